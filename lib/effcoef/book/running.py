"""What the kernel keeps about the running chapter: its parameters, its warnings, and the opening that shows them."""

import re
import sys
import warnings
from dataclasses import dataclass, field
from typing import Any

from IPython.display import DisplayHandle, Markdown

from ..core.checks import InputError
from .checks import CheckError

WAITING = "*The result appears here when the chapter has run.*"
FAILED = "*A cell has failed, so there is no result. Mend it, and run the cells from there down.*"
NUMBER = r"\b\d[\d.]*(?:e[+-]?\d+)?"
KIND_LENGTH = 60
"""Warnings are of one kind if they agree for so many characters, but for their numbers."""


@dataclass
class Run:
    """One pass through a chapter, in which a reader may run some cells again."""

    parameters: dict[str, Any] = field(default_factory=dict)
    opening: str | None = None
    """The Markdown at the top of the chapter, if it keeps a place for its result."""
    place: DisplayHandle = field(default_factory=DisplayHandle)
    running_cell: str = ""
    warnings_by_cell: dict[str, list[str]] = field(default_factory=dict)

    @property
    def warnings(self) -> list[str]:
        """Every warning, without repeats."""
        return list(dict.fromkeys(text for texts in self.warnings_by_cell.values() for text in texts))

    def begin(self, shell: Any) -> None:
        """Forget any earlier pass, and listen to the cells that follow."""
        self.parameters = {}
        self.opening = None
        self.warnings_by_cell = {}
        shell.events.register("pre_run_cell", self._before_cell)
        shell.events.register("post_run_cell", self._after_cell)
        warnings.showwarning = self._keep_warning
        warnings.simplefilter("always", UserWarning, append=True)  # A cell that runs again must warn again.
        shell.set_custom_exc((InputError, CheckError), _show_briefly)

    def keep_a_place(self) -> None:
        """Make the running cell's next output the chapter's opening."""
        self.opening = WAITING
        self.place = DisplayHandle()
        self.place.display(Markdown(WAITING))

    def show(self, opening: str) -> None:
        """Put a text into that place, with the warnings so far."""
        self.opening = opening
        paragraphs = [opening, *(f"**Warning.** {_escaped(text)}" for text in one_of_each_kind(self.warnings))]
        self.place.update(Markdown("\n\n".join(paragraphs)))

    def _before_cell(self, info: Any) -> None:
        self.running_cell = info.cell_id or info.raw_cell
        self.warnings_by_cell[self.running_cell] = []

    def _after_cell(self, result: Any) -> None:
        if self.opening is None:
            return
        if not result.success:
            self.show(FAILED)
        elif self.warnings_by_cell.get(self.running_cell):
            self.show(self.opening)

    def _keep_warning(self, message: Any, *_: Any, **__: Any) -> None:
        """Until the result is written, the opening alone shows a warning. Otherwise its cell does too."""
        own = self.warnings_by_cell.setdefault(self.running_cell, [])
        if self.opening != WAITING and _kind(str(message)) not in map(_kind, own):
            print(f"Warning: {message}", file=sys.stderr)
        own.append(str(message))


RUN = Run()


def one_of_each_kind(texts: list[str]) -> list[str]:
    """Of warnings that differ only in their figures, the one with the largest percentage, and their count."""
    kinds: dict[str, list[str]] = {}
    for text in texts:
        kinds.setdefault(_kind(text), []).append(text)
    shown = []
    for alike in kinds.values():
        count = f" (One of {len(alike):,} such warnings.)" if len(alike) > 1 else ""
        shown.append(max(alike, key=_first_percentage) + count)
    return shown


def _kind(text: str) -> str:
    return re.sub(NUMBER, "#", text)[:KIND_LENGTH]


def _first_percentage(text: str) -> float:
    found = re.search(f"({NUMBER})%", text)
    return float(found[1]) if found else 0.0


def _escaped(text: str) -> str:
    """Plain text as Markdown. A warning may quote a formula, whose stars would be taken for emphasis."""
    return re.sub(r"[*_`<\[$\\]", lambda mark: f"&#{ord(mark[0])};", text)


def _show_briefly(shell: Any, kind: type, error: Any, traceback: Any, tb_offset: Any = None) -> None:
    """Show a refusal or a failed check as its message alone. IPython's ``%tb`` still gives the traceback."""
    error._render_traceback_ = lambda: [f"{kind.__name__}: {error}"]
    shell.showtraceback((kind, error, traceback))
    del error._render_traceback_
