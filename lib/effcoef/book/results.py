"""Run a chapter's sweeps, and keep their results in the notebook as data."""

import json
import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from IPython.display import DisplayHandle, display

from ..core.checks import InputError
from ..support.parallel import ordered_map
from .running import RUN

KEY = "effcoef"
NOTHING = {"text/html": "<span hidden></span>"}
EXECUTED = "EFFCOEF_EXECUTED"
"""The environment variable through which the build tells a page where the chapters that it reads are."""


def sweep(function: Callable[[Any], Any], items: Iterable[Any], workers: int | None = None) -> list[Any]:
    """``[function(item) for item in items]``, on all cores and with a progress bar. The workers' warnings come back."""
    items = list(items)
    results = []
    place = DisplayHandle()  # A widget's bar would stay at 0% in a stored notebook.
    place.display(NOTHING, raw=True)
    for result, doubts in ordered_map(partial(_with_warnings, function), items, 1 if len(items) == 1 else workers):
        for doubt in doubts:
            warnings.warn(doubt, stacklevel=2)
        results.append(result)
        place.update({"text/html": f'<progress value="{len(results)}" max="{len(items)}"></progress>'}, raw=True)
    place.update(NOTHING, raw=True)
    return results


def _with_warnings(function: Callable[[Any], Any], item: Any) -> tuple[Any, list[str]]:
    with warnings.catch_warnings(record=True) as caught:
        result = function(item)
    return result, [str(warning.message) for warning in caught]


def mean_and_error(name: str, values: Sequence[float]) -> dict[str, float | None]:
    """The columns `name` and `name`_se: the mean of some values, and its standard error."""
    error = float(np.std(values, ddof=1) / np.sqrt(len(values))) if len(values) > 1 else None
    return {name: float(np.mean(values)), f"{name}_se": error}


def record(**results: Any) -> None:
    """Store results in the metadata of an invisible output of the running cell, for `collect`."""
    results = {"parameters": RUN.parameters, "warnings": RUN.warnings, **results}
    text = json.dumps(results, default=lambda array: array.tolist())
    plain = json.loads(text, parse_constant=lambda _: None)  # A notebook cannot hold NaN or infinity.
    display(NOTHING, metadata={KEY: plain}, raw=True)


def _outputs(notebook: str | os.PathLike[str]) -> Iterable[tuple[Mapping[str, Any], Mapping[str, Any]]]:
    try:
        cells = json.loads(Path(notebook).read_text(encoding="utf-8"))["cells"]
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(
            f"Cannot read {notebook} as a notebook. Name the output of papermill, or run make book."
        ) from None
    return [(cell["metadata"], output) for cell in cells for output in cell.get("outputs", [])]


def collect(notebook: str | os.PathLike[str]) -> dict[str, Any]:
    """The results of an executed chapter, by name. A table is a list of dictionaries, one for each row.

    Beside them stand the ``parameters`` that the chapter ran with, and the ``warnings`` that it gave.

    Parameters
    ----------
    notebook
        The path of papermill's output.
    """
    results: dict[str, Any] = {}
    for _, output in _outputs(notebook):
        results.update(output.get("metadata", {}).get(KEY, {}))
    if not results:
        raise InputError(f"{notebook} holds no results. Name the executed copy that papermill wrote.")
    return results


def built_chapter(name: str) -> Path:
    """Where the build has put an executed chapter."""
    return Path(os.environ.get(EXECUTED, "../_build/jupyter_execute/book"), f"{name}.ipynb")


def named_figures(notebook: str | os.PathLike[str]) -> dict[str, tuple[str, str]]:
    """The alt text and the base64 PNG of each named figure in an executed chapter."""
    figures = {}
    for metadata, output in _outputs(notebook):
        settings = metadata.get("mystnb", {})
        data = output.get("data", {})
        if "figure" in settings and "image/png" in data:
            figures[settings["figure"]["name"]] = (settings["image"]["alt"], "".join(data["image/png"]).strip())
    return figures
