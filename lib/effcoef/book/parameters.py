"""Read a chapter's parameters the way their author meant them. papermill passes many of them as text."""

import ast
import difflib
import gc
import os
import re
import sys
import tempfile
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
from IPython import get_ipython

from ..core.checks import InputError, finite, positive, whole
from ..support.quantities import typed_number
from .cells import as_cell
from .figures import use_style
from .output import define_tex_symbols
from .running import CHAPTER, PARAMETERS, names_in

INJECTED = f"{PARAMETERS}\n"
OWN = f"{PARAMETERS}:"
"""How the cell that papermill adds begins, and how a chapter's own parameters do."""


def start(names: str = "") -> SimpleNamespace:
    """Begin a chapter, and return the checked parameters `names` of the notebook or the script that calls this."""
    shell = get_ipython()
    if shell:
        CHAPTER.begin(shell)
    use_style()
    define_tex_symbols()
    gc.freeze()  # The modules stay to the end. Searching them for garbage, again and again, costs a chapter a second.

    values = sys._getframe(1).f_globals
    history = values.get("In", [])[:-1] if names else []
    own = [source for source in history if source.startswith(OWN)]
    injected = [source for source in history[-1:] if source.startswith(INJECTED)]
    for source in own[-1:] + injected:
        _check_cell(source, names.split())
    checked = parse_parameters(names.split(), values)

    CHAPTER.parameters = {name: _plain(value) for name, value in vars(checked).items()}
    return checked


def _check_cell(source: str, names: list[str]) -> None:
    """Refuse a parameters cell with a misspelt name or a lost line. A name that the cell goes on to use is a helper."""
    assigned, _, read = names_in(ast.parse(source))
    unknown = min(assigned - read - set(names), default=None)
    if unknown:
        close = [known for known in names if difflib.get_close_matches(unknown.lower(), [known.lower()], cutoff=0.5)]
        hint = f" Did you mean {close[0]}?" if close else ""
        raise InputError(f"This chapter has no parameter {unknown!r}.{hint} Its parameters are: {', '.join(names)}.")
    missing = [name for name in names if name not in assigned]
    if missing and source.startswith(OWN):
        raise InputError(f"The parameters cell no longer sets {missing[0]}. Put its line back.")


def parse_parameters(names: Iterable[str], values: dict[str, Any]) -> SimpleNamespace:
    """Check the `values` of a chapter's parameters."""
    read: dict[str, Any] = {}
    for name in names:
        if name not in values:
            raise InputError(f"{name} has no value. Check its spelling in the parameters cell, and run that first.")
        value = values[name]
        is_none = value is None or (isinstance(value, str) and value.strip() == "None")
        read[name] = None if is_none and name in OPTIONAL else READERS[name](value, name)
    return SimpleNamespace(**read)


def _plain(value: Any) -> Any:
    """A parameter as data. A cell that is a function or an image has none but its kind."""
    return value if isinstance(value, str | int | float | list | tuple | None) else f"<{type(value).__name__}>"


def as_number(value: Any, name: str) -> float:
    """A number, which may be written as text."""
    if not isinstance(value, str):
        return finite(value, name)
    try:
        return typed_number(value)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _between(low: float, high: float, meaning: str, value: Any, name: str) -> float:
    number = as_number(value, name)
    if not low <= number <= high:
        raise InputError(f"{name} is {meaning}: from {low} to {high}, not {number:g}.")
    return number


_fraction = partial(_between, 0, 1, "a share of the whole")
_contrast = partial(_between, 1, 1000, "the ratio of the largest conductivity to the smallest")


def _whole(value: Any, name: str, least: int = 1) -> int:
    if isinstance(value, int):
        return whole(value, name, least)
    number = as_number(value, name)
    return whole(int(number) if number.is_integer() else number, name, least)


def _may_hold_a_decimal_comma(text: str) -> bool:
    """As 0,1 and 2,5e-2 and 1/2,5 may. In 0.1,0.2 and 1/4,1/8 and 1e-1,1e-2 a comma can only part a list."""
    if not re.search(r"[./eE]", text):
        return re.search(r"\d,\d", text) is not None
    parts = re.split(r";|,\s", text)
    return any(re.fullmatch(r"\d+,\d+[eE][+-]?\d+|\d+/\d+,\d+|\d*,\d+", part.strip()) for part in parts)


def _items(value: Any, name: str) -> list[float]:
    """The entries of a list of positive numbers, which may be written as text."""
    if isinstance(value, str):
        text = value.strip().strip("[]()").strip()
        if name != "values" and _may_hold_a_decimal_comma(text):
            raise InputError(
                f"{name} = {value!r} is ambiguous: its comma may be a decimal comma or may part a list. "
                "Write 0.1 for one value, or '[0.1, 0.2]' for several."
            )
        value = [part.strip(" '\"") for part in re.split("[,;]", text) if part.strip()]
    items = value if isinstance(value, Iterable) else [value]
    return [positive(as_number(item, name), name) for item in items]


def _several(value: Any, name: str) -> list[float]:
    """One positive number or a list of them, largest first and without repeats."""
    values = _items(value, name)
    if not values:
        raise InputError(f"{name} is an empty list. Give at least one value.")
    return sorted(set(values), reverse=True)


def _two(value: Any, name: str) -> tuple[float, ...]:
    """Two positive numbers, in the order given."""
    values = tuple(_items(value, name))
    if len(values) != 2:
        raise InputError(f"{name} needs two numbers, such as '[4, 16]', and has {len(values)}.")
    return values


def _cell(value: Any, _: str) -> Any:
    """Left for `as_cell`, since only the chapter knows its dimension. As text, a 0 is not taken for no cell."""
    if isinstance(value, np.ndarray):
        return as_cell(value)  # It says what to do with an array, which a chapter could not even test for None.
    return str(value) if isinstance(value, int | float | list) else value


def _folder(value: Any, name: str) -> str:
    """A folder, which is made and tried before anything is computed."""
    if not isinstance(value, str | os.PathLike) or not str(value).strip():
        raise InputError(f"{name} must name a folder, as 'figures' or './2026' does, not {value!r}.")
    folder = Path(value).expanduser()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"{name}: cannot write into {folder} ({error.strerror}). Name another folder.") from None
    return str(folder)


READERS: dict[str, Callable[[Any, str], Any]] = {
    "eps": _several,
    "noise": _several,
    "sigma": _several,
    "distances": _several,
    "contrast": _contrast,
    "grading": _contrast,
    "rotation": as_number,
    "P": partial(_whole, least=3),
    "seed": partial(_whole, least=0),
    "samples": _whole,
    "batches": _whole,
    "trials": _whole,
    "workers": _whole,
    "pixels": partial(_whole, least=8),
    "values": _two,
    "probability": _fraction,
    "porosity": _fraction,
    "cell": _cell,
    "save": _folder,
}
"""A parameter's name means the same in every chapter."""
OPTIONAL = ("eps", "P", "workers", "cell", "values", "sigma", "save")
"""The parameters that may be None, which leaves the choice to the chapter."""
