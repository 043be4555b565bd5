"""How a chapter says that something is amiss: by a failed check, a remark in a table, a warning or a short error."""

import re
import sys
import textwrap
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..core.checks import InputError
from ..inverse.fit import Fit
from ..support.findings import PoorFit, PoorlyDetermined
from .output import KEY, NOTHING, show, typed

NUMBER = r"\b\d[\d.]*(?:e[+-]?\d+)?"
KIND_LENGTH = 60
"""Warnings are of one kind if they agree for so many characters, but for their numbers."""
REMARKS = {PoorlyDetermined: "undetermined", PoorFit: "inexact"}
"""Of exact data, these warnings are findings on the method. Each has its word for a table."""


class CheckError(AssertionError):
    """A chapter computed something other than what its text claims."""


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


def remark(fit: Fit, name: str) -> str:
    """The word for a fit's first finding, if any. Its other warnings are issued, under its `name`."""
    for text in fit.warnings:
        if not isinstance(text, tuple(REMARKS)) and text not in fit.measurements.warnings:
            warnings.warn(f"{name}: {text}", stacklevel=2)
    words = [word for text in fit.warnings for kind, word in REMARKS.items() if isinstance(text, kind)]
    return words[0] if words else ""


def report_warnings(texts: list[str]) -> None:
    """Show a cell's warnings, and keep them all in its output for `collect`."""
    if texts:
        show(NOTHING, metadata={KEY: {"warnings": list(dict.fromkeys(texts))}})
    for text in one_of_each_kind(texts):
        print(textwrap.fill(f"Warning: {text}", 80), file=sys.stderr)


def one_of_each_kind(texts: Iterable[str]) -> list[str]:
    """Of warnings that differ only in their numbers, the one with the largest percentage."""
    worst_last = sorted(texts, key=_first_percentage)
    return list({re.sub(NUMBER, "#", text)[:KIND_LENGTH]: text for text in worst_last}.values())


def _first_percentage(text: str) -> float:
    found = re.search(f"({NUMBER})%", text)
    return float(found[1]) if found else 0.0


def shorten_errors(shell: Any) -> None:
    """Show a refusal, a failed check or an unknown name in one line. IPython's ``%tb`` still gives the traceback."""
    shell.set_custom_exc((InputError, CheckError, NameError), _show_briefly)


def _show_briefly(shell: Any, kind: type, error: Any, traceback: Any, tb_offset: Any = None) -> None:
    remedy = ". Mend its spelling, or run the chapter from the top." if kind is NameError else ""
    error._render_traceback_ = lambda: [f"{kind.__name__}: {error}{remedy}"]
    shell.showtraceback((kind, error, traceback))
    del error._render_traceback_
