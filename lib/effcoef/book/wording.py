"""How a chapter states its material and its parameters."""

import inspect
import textwrap
from typing import Any

import numpy as np

from ..core.materials import Checkerboard
from ..forward.drawn import has_own_draw
from ..forward.pixels import Pixels
from ..paper import cosine_cell, periodic_cell


def typed(value: Any) -> str:
    """A value, much as a reader would type it."""
    if isinstance(value, np.ndarray):
        return typed(value.tolist())
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(typed, value))}]"
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def described(material: Any) -> str:
    """A random material or a periodic cell, in Markdown."""
    if has_own_draw(material):
        return _described_function(material.draw, "Each board is drawn by")
    if isinstance(material, Checkerboard):
        first, second = map(typed, material.values)
        return f"Cells conduct {first} with probability {material.probability:g}, and {second} otherwise."
    if isinstance(material, Pixels):
        size = " by ".join(map(str, material.labels.shape))
        values = np.linalg.eigvalsh(material.table)
        return f"The cell is an image of {size} pixels, which conduct from {values.min():.6g} to {values.max():.6g}."
    if hasattr(material, "formulas"):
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
