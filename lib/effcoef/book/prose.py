"""What a chapter states as it runs: Markdown that follows the parameters, and the checks that keep its text true."""

import inspect
import os
import re
import textwrap
from base64 import b64encode
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..forward.discretization import has_own_draw
from ..forward.pixels import Checkerboard, Pixels
from ..paper import cosine_cell, periodic_cell
from .cells import FormulaCell
from .figures import pdf
from .output import CheckError, escaped, show, typed
from .results import EXECUTED
from .running import CHAPTER, one_of_each_kind

CAPTION = "effcoef_caption"
LINKED = "effcoef_linked"
DOWNLOAD = "effcoef_download"
"""The keys, in an output's metadata, of what only the site shows: a caption, a text with its links, and a PDF."""
PAGE_LINK = re.compile(r"\[([^\[\]]*)\]\((?:[\w./]+\.(?:ipynb|md))?(?:#[\w-]+)?\)")
"""A link to a page of the book, which would lead nowhere from a rerun."""


def say(text: str) -> None:
    """Show prose whose numbers come from the computation."""
    text = inspect.cleandoc(text)
    _show_markdown(PAGE_LINK.sub(r"\1", text), {LINKED: text})


def caption(text: str, *, figure: Figure | None = None) -> None:
    """Caption the figure just shown. JupyterLab shows it as an output, and the site numbers it.

    Given the `figure`, the chapter's `save` folder and the site get it as a PDF, named by the figure's label.
    """
    line = " ".join(text.split())
    metadata: dict[str, Any] = {CAPTION: line}
    if figure is not None:
        name = f"{figure.get_label() or 'figure'}.pdf"
        CHAPTER.save(name, lambda: pdf(figure))
        if EXECUTED in os.environ:
            metadata[DOWNLOAD] = {"name": name, "data": b64encode(pdf(figure)).decode()}
    _show_markdown("**Figure.** " + PAGE_LINK.sub(r"\1", line), metadata)


def summary(result: str, *, material: Any = None, **parameters: Any) -> None:
    """State the `material` and the `parameters` that were used, the warnings on the way to the `result`, and that."""
    paragraphs = [] if material is None else [f"**Material.** {_described(material)}"]
    settings = ", ".join(f"`{name} = {typed(np.array(value).squeeze())}`" for name, value in parameters.items())
    paragraphs.append(f"**Parameters.** {settings}.")
    texts = sorted(text for execution in (CHAPTER.current, *CHAPTER.current.sources) for text in execution.warnings)
    paragraphs += [f"**Warning.** {escaped(text)}" for text in one_of_each_kind(texts)]
    _show_markdown("\n\n".join([*paragraphs, f"**Result.** {inspect.cleandoc(result)}"]))


def check(holds: Any, claim: str) -> None:
    """Stop unless `holds` is true, in every entry if it is an array. `claim` says what should be so."""
    if np.size(holds) == 0:
        raise CheckError(f"This chapter's check had nothing to check. {claim}")
    if not np.all(holds):
        raise CheckError(f"This chapter's check failed. {claim}")


def check_close(what: str, found: Any, expected: Any, tolerance: float) -> None:
    """Stop unless `found` is `expected`, to a `tolerance` relative to the largest expected entry."""
    found = np.asarray(found, dtype=float)
    expected = np.asarray(expected, dtype=float)
    gap = np.max(abs(found - expected)) / np.max(abs(expected))
    check(
        gap <= tolerance,
        f"{what} should be {typed(expected)} to within {tolerance:g}, but is {typed(found)}: off by {gap:.2g}.",
    )


def _show_markdown(text: str, metadata: dict[str, Any] | None = None) -> None:
    show({"text/markdown": text, "text/plain": text}, metadata=metadata)


def _described(material: Any) -> str:
    """A random material or a periodic cell, in Markdown."""
    if has_own_draw(material):
        return _described_function(material.draw, "Each realization is drawn by")
    if isinstance(material, Checkerboard):
        first, second = map(typed, material.values)
        return f"Cells conduct {first} with probability {material.probability:g}, and {second} otherwise."
    if isinstance(material, Pixels):
        size = " by ".join(map(str, material.labels.shape))
        values = np.linalg.eigvalsh(material.table)
        return f"The cell is an image of {size} pixels, which conduct from {values.min():.6g} to {values.max():.6g}."
    if isinstance(material, FormulaCell):
        names = "" if len(material.formulas) == 1 else ", for A11, A12 and A22"
        return f"The cell is `{'`, `'.join(material.formulas)}`{names}."
    return _described_function(material, "The cell is")


def _described_function(cell: Any, opening: str) -> str:
    function = getattr(cell, "func", cell)
    settings = "".join(f", with `{name} = {typed(value)}`" for name, value in getattr(cell, "keywords", {}).items())
    if function in (cosine_cell, periodic_cell):
        return f"The cell is the paper's{settings}."
    try:
        source = textwrap.dedent(inspect.getsource(function)).strip()
    except (OSError, TypeError):
        return f"{opening} a Python function{settings}."
    return f"{opening} this function{settings}:\n\n```python\n{source}\n```"
