"""A cell's outputs, in a form for each reader: HTML for Jupyter and the site, Markdown for LaTeX, text for a script."""

import re
from typing import Any

import numpy as np
from IPython import get_ipython
from IPython.display import display

KEY = "effcoef"
"""Under this key, an output's metadata hold the data that `collect` reads."""
HIDDEN = {"text/html": "<span hidden></span>"}
NOTHING = HIDDEN | {"text/latex": ""}
TEX_SYMBOLS = {sign: rf"\string {sign}" for sign in "αβγδεζηθκλμνξπρστφχψω∞∎≈≤≥"}
TEX_SYMBOLS |= {"★": r"\star", "∮": r"\ointop\nolimits", "₁": "{}_1", "₂": "{}_2", "\N{FIGURE SPACE}": r"\hphantom{0}"}
"""In math mode, the characters that the text fonts of nbconvert's LaTeX lack, and would leave out in silence."""


def show(forms: dict[str, Any], **options: Any) -> None:
    """Add an output, given by its MIME types, to the running cell. A script prints its plain text, if it has any."""
    if get_ipython():
        display(forms, raw=True, **options)
    elif "text/plain" in forms:
        print(forms["text/plain"], end="\n\n")


def show_markdown(text: str, metadata: dict[str, Any] | None = None) -> None:
    """Add a text to the running cell's outputs."""
    show({"text/markdown": text, "text/plain": text}, metadata=metadata)


def define_tex_symbols() -> None:
    """Add an output that only LaTeX sees, after which XeLaTeX can print each of `TEX_SYMBOLS`."""
    lines = [rf"\catcode`{sign}=\active \def {sign}{{\ensuremath{{{name}}}}}" for sign, name in TEX_SYMBOLS.items()]
    show(HIDDEN | {"text/latex": "\n".join([r"\ifXeTeX", *lines, r"\fi"])})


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
