"""Run a chapter's sweeps, and keep their results in the notebook as data."""

import json
import os
import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np

from ..core.checks import InputError
from ..inverse.fit import Fit
from ..support.findings import PoorFit, PoorlyDetermined
from ..support.parallel import ordered_map
from .output import KEY, NOTHING, show
from .running import CHAPTER

EXECUTED = "EFFCOEF_EXECUTED"
"""The environment variable through which the build tells a page where the chapters that it reads are."""
REMARKS = {PoorlyDetermined: "undetermined", PoorFit: "inexact"}
"""Of exact data, these warnings are findings on the method. Each has its word for a table."""


def sweep(function: Callable[[Any], Any], items: Iterable[Any], workers: int | None = None) -> list[Any]:
    """``[function(item) for item in items]``, on all cores and with a progress bar. The workers' warnings come back."""
    __tracebackhide__ = True
    items = list(items)
    results = []
    bar = uuid4().hex  # A widget's bar would stay at 0% in a stored notebook.
    show(NOTHING, display_id=bar)
    try:
        for result, caught in ordered_map(partial(_with_warnings, function), items, 1 if len(items) == 1 else workers):
            for warning in caught:
                warnings.warn(warning, stacklevel=2)
            results.append(result)
            html = f'<progress value="{len(results)}" max="{len(items)}"></progress>'
            show({"text/html": html}, display_id=bar, update=True)
    except InputError:
        raise
    except Exception:  # A worker's traceback is long, and shows none of the reader's lines. Meet the error here.
        pass
    finally:
        show(NOTHING, display_id=bar, update=True)
    for item in items[len(results) :]:
        results.append(function(item))
    return results


def _with_warnings(function: Callable[[Any], Any], item: Any) -> tuple[Any, list[str]]:
    with warnings.catch_warnings(record=True) as caught:
        result = function(item)
    return result, [str(warning.message) for warning in caught]


def remark(fit: Fit, name: str) -> str:
    """The word for a fit's first finding, if any. Its other warnings are issued, under its `name`."""
    for text in fit.warnings:
        if not isinstance(text, tuple(REMARKS)) and text not in fit.measurements.warnings:
            warnings.warn(f"{name}: {text}", stacklevel=2)
    words = [word for text in fit.warnings for kind, word in REMARKS.items() if isinstance(text, kind)]
    return words[0] if words else ""


def mean_and_error(name: str, values: Sequence[float]) -> dict[str, float | None]:
    """The columns `name` and `name`_se: the mean of some values, and its standard error."""
    error = float(np.std(values, ddof=1) / np.sqrt(len(values))) if len(values) > 1 else None
    return {name: float(np.mean(values)), f"{name}_se": error}


def record(**results: Any) -> None:
    """Store results in the metadata of an invisible output of the running cell, for `collect`."""
    results = {"parameters": CHAPTER.parameters, "warnings": [], **results}
    text = json.dumps(results, default=lambda array: array.tolist())
    plain = json.loads(text, parse_constant=lambda _: None)  # A notebook cannot hold NaN or infinity.
    show(NOTHING, metadata={KEY: plain})


def cells_of(notebook: str | os.PathLike[str]) -> list[dict[str, Any]]:
    """The cells of a notebook, as its file has them."""
    try:
        return json.loads(Path(notebook).read_text(encoding="utf-8"))["cells"]
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(f"Cannot read {notebook} as a notebook. Name papermill's output, or run make book.") from None


def collect(notebook: str | os.PathLike[str]) -> dict[str, Any]:
    """The results of an executed chapter, by name. A table is a list of dictionaries, one for each row.

    Beside them stand the ``parameters`` that the chapter ran with, and the ``warnings`` that it gave.

    Parameters
    ----------
    notebook
        The path of papermill's output.
    """
    results: dict[str, Any] = {}
    given = []
    for output in chain.from_iterable(cell.get("outputs", []) for cell in cells_of(notebook)):
        stored = output.get("metadata", {}).get(KEY, {})
        results.update(stored)
        given += stored.get("warnings", [])
    if results.keys() <= {"warnings"}:
        raise InputError(f"{notebook} holds no results. Name the executed copy that papermill wrote.")
    if given:
        results["warnings"] = list(dict.fromkeys(given))
    return results


def built_chapter(name: str) -> Path:
    """Where the build has put an executed chapter."""
    return Path(os.environ.get(EXECUTED, "../_build/jupyter_execute/book"), f"{name}.ipynb")
