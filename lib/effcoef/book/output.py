"""A cell's outputs, in a form for each reader: HTML for Jupyter and the site, Markdown for LaTeX, text for a script."""

import re
from typing import Any

import numpy as np
from IPython import get_ipython
from IPython.core.interactiveshell import InteractiveShell
from IPython.display import display

from ..core.checks import InputError

KEY = "effcoef"
"""Under this key, an output's metadata hold the data that `collect` reads."""
HIDDEN = {"text/html": "<span hidden></span>"}
NOTHING = HIDDEN | {"text/latex": ""}
TEX_SYMBOLS = {sign: rf"\string {sign}" for sign in "αβγδεζηθκλμνξπρστφχψω∞∎≈≤≥"}
TEX_SYMBOLS |= {"★": r"\star", "∮": r"\ointop\nolimits", "₁": "{}_1", "₂": "{}_2", "\N{FIGURE SPACE}": r"\hphantom{0}"}
"""In math mode, the characters that the text fonts of nbconvert's LaTeX lack, and would leave out in silence."""


class CheckError(AssertionError):
    """A chapter computed something other than what its text claims."""


def show(forms: dict[str, Any], **options: Any) -> None:
    """Add an output, given by its MIME types, to the running cell. A script prints its plain text, if it has any."""
    if get_ipython():
        display(forms, raw=True, **options)
    elif "text/plain" in forms:
        print(forms["text/plain"], end="\n\n")


def define_tex_symbols() -> None:
    """Add an output that only LaTeX sees, after which XeLaTeX can print each of `TEX_SYMBOLS`."""
    lines = [rf"\catcode`{sign}=\active \def {sign}{{\ensuremath{{{name}}}}}" for sign, name in TEX_SYMBOLS.items()]
    show(HIDDEN | {"text/latex": "\n".join([r"\ifXeTeX", *lines, r"\fi"])})


def shorten_errors(shell: InteractiveShell) -> None:
    """Show a refusal, a failed check or an unknown name in one line. IPython's ``%tb`` still gives the traceback."""
    shell.set_custom_exc((InputError, CheckError, NameError), _show_briefly)


def _show_briefly(shell: InteractiveShell, kind: type, error: Any, traceback: Any, tb_offset: Any = None) -> None:
    remedy = ". Mend its spelling, or run the chapter from the top." if kind is NameError else ""
    error._render_traceback_ = lambda: [f"{kind.__name__}: {error}{remedy}"]
    shell.showtraceback((kind, error, traceback))
    del error._render_traceback_


def escaped(text: str) -> str:
    """Plain text as Markdown. It may quote a formula, whose stars would be taken for emphasis."""
    return re.sub(r"[*_`<\[$\\|~^]", lambda mark: f"&#{ord(mark[0])};", text)


def typed(value: Any) -> str:
    """A value, much as a reader would type it."""
    if isinstance(value, np.ndarray):
        return typed(value.tolist())
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(typed, value))}]"
    return f"{value:.6g}" if isinstance(value, float) else str(value)
