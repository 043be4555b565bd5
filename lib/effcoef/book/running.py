"""Follow a chapter's cells in its kernel, so that each shows its warnings and none shows an outdated result."""

import ast
import dis
import re
import sys
import textwrap
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from types import CodeType
from typing import Any

from IPython.core.error import InputRejected
from IPython.core.interactiveshell import ExecutionInfo, ExecutionResult, InteractiveShell

from ..support import saving
from .output import KEY, NOTHING, shorten_errors, show

PARAMETERS = "# Parameters"
"""How a chapter's own parameters cell begins, and the one that papermill adds."""
NUMBER = r"\b\d[\d.]*(?:e[+-]?\d+)?"


class OutOfOrder(InputRejected):
    """A cell needs a value that no longer follows from the cells above it."""

    def _render_traceback_(self) -> list[str]:
        return [str(self)]


@dataclass(eq=False)
class Execution:
    """One run of a cell. It is out of date once that cell has failed, or has run again."""

    rank: int = 0
    """How many cells had run before this one first did."""
    assigned: set[str] = field(default_factory=set)
    inputs: dict[str, "Execution"] = field(default_factory=dict)
    sources: set["Execution"] = field(default_factory=set)
    """Every earlier execution that its values follow from."""
    warnings: list[str] = field(default_factory=list)
    is_out_of_date: bool = False


class Chapter:
    """A chapter's parameters, and the execution that gave each name its value. IPython calls it around each cell."""

    def __init__(self) -> None:
        self.parameters: dict[str, Any] = {}
        self.current = self.opening = Execution()
        self.by_name: dict[str, Execution] = {}
        self.by_cell: dict[str, Execution] = {}

    def begin(self, shell: InteractiveShell) -> None:
        """Take the running cell for the one that reads the parameters, and follow all later ones."""
        self.opening = self.current
        if self not in shell.ast_transformers:
            self.visit(ast.parse(shell.user_ns["In"][-1]))
            shell.ast_transformers.append(self)
            shell.events.register("pre_run_cell", self._before_cell)
            shell.events.register("post_run_cell", self._after_cell)
        warnings.showwarning = lambda message, *_, **__: self.current.warnings.append(str(message))
        warnings.simplefilter("always", UserWarning, append=True)  # A cell that runs again must warn again.
        shorten_errors(shell)

    def visit(self, cell: ast.Module) -> ast.Module:
        """Refuse a cell of the book that needs an old value. A reader's own cell may want one, and is only told."""
        assigned, imported, read = names_in(cell)
        self.by_name |= dict.fromkeys(imported, Execution())  # An import is never out of date.
        self.current.assigned |= assigned
        old = []
        for name in sorted((read - assigned) & self.by_name.keys()):
            maker = self.current.inputs[name] = self.by_name[name]
            self.current.sources |= {maker, *maker.sources}
            if any(source.is_out_of_date or self._is_overtaken(source) for source in (maker, *maker.sources)):
                old.append(name)
        if old:
            line = f"Run the chapter from the top: '{old[0]}' comes from a cell that failed, or is out of date."
            if "book" in read:
                raise OutOfOrder(line)
            if any(isinstance(statement, ast.Expr) for statement in cell.body):  # Only such a cell shows anything.
                print(line, file=sys.stderr)
        return cell

    def save(self, name: str, content: Callable[[], bytes]) -> None:
        """Write a file into the folder that the parameter `save` names, if it names one."""
        if folder := self.parameters.get("save"):
            saving.save(Path(folder, name), content())

    def _is_overtaken(self, source: Execution) -> bool:
        """Whether a cell that is newer than the running one has since assigned a name that `source` read."""
        makers = [self.by_name[name] for name, maker in source.inputs.items() if self.by_name[name] is not maker]
        return any(maker.rank > self.current.rank for maker in makers)

    def _before_cell(self, info: ExecutionInfo) -> None:
        earlier = self.by_cell.get(info.cell_id)
        self.current = Execution(earlier.rank if earlier else len(self.by_cell))
        if earlier:
            earlier.is_out_of_date = True
        if info.raw_cell.startswith(PARAMETERS):
            self.opening.is_out_of_date = True

    def _after_cell(self, result: ExecutionResult) -> None:
        self.current.is_out_of_date = not result.success
        self.by_name |= dict.fromkeys(self.current.assigned, self.current)
        if result.info.cell_id:  # papermill names no cell, and runs none twice.
            self.by_cell[result.info.cell_id] = self.current
        if self.current.warnings:  # `collect` gets them all.
            show(NOTHING, metadata={KEY: {"warnings": list(dict.fromkeys(self.current.warnings))}})
        for text in one_of_each_kind(self.current.warnings):
            print(textwrap.fill(f"Warning: {text}", 80), file=sys.stderr)


CHAPTER = Chapter()


def one_of_each_kind(texts: Iterable[str]) -> list[str]:
    """Of warnings that differ only in their numbers, the one with the largest percentage."""
    worst_last = sorted(texts, key=_first_percentage)
    return list({re.sub(NUMBER, "#", text): text for text in worst_last}.values())


def _first_percentage(text: str) -> float:
    found = re.search(f"({NUMBER})%", text)
    return float(found[1]) if found else 0.0


def names_in(cell: ast.Module) -> tuple[set[str], set[str], set[str]]:
    """The global names that a cell assigns, those that it imports, and those that it or its functions read."""
    try:
        code = compile(cell, "cell", "exec", flags=ast.PyCF_ALLOW_TOP_LEVEL_AWAIT)
    except SyntaxError:  # IPython is about to show it.
        return set(), set(), set()
    stored = {step.argval for step in dis.get_instructions(code) if step.opname == "STORE_NAME"}
    imported = stored & {node.asname or node.name for node in ast.walk(cell) if isinstance(node, ast.alias)}
    return stored - imported, imported, set(_read(code))


def _read(code: CodeType) -> Iterator[str]:
    for step in dis.get_instructions(code):
        if step.opname in ("LOAD_NAME", "LOAD_GLOBAL"):
            yield step.argval
        elif isinstance(step.argval, CodeType):
            yield from _read(step.argval)
