"""A chapter's tables: the book's symbols as headings, digits aligned on the point, and ± for standard errors."""

import math
import re
from collections.abc import Mapping
from functools import partial
from html import escape
from numbers import Integral
from typing import Any

import pandas as pd

from .figures import SERIES, Rows
from .output import escaped, show
from .running import CHAPTER

SYMBOLS = {name: label for name, (_, _, label) in SERIES.items()} | {
    "eps": "ε",
    "err_star": "Err_{★}",
    "err_q": "Err_{Q}",
    "homogenized": "A_{★}",
    "mesh_error": "discretization error",
    "series": "method",
}
"""How the methods, and the keys that all chapters share, are written."""

MOST_UNFOLDED_ROWS = 14
"""A longer table would not fit on a laptop's screen."""
PLAIN_RANGE = (1e-4, 1e6)
"""Outside it, the zeros of a number are hard to count, and its column is written with powers of ten."""
DIGIT_SPACE = "\N{FIGURE SPACE}"
POINT_SPACE = "\N{PUNCTUATION SPACE}"


def table(
    rows: Rows,
    columns: str | Mapping[str, str] | None = None,
    *,
    across: str | None = None,
    digits: int = 3,
    formats: Mapping[str, str] | None = None,
    title: str = "",
    name: str | None = None,
) -> None:
    """Show a table. A long one is folded, and a blank column is left out.

    Parameters
    ----------
    rows
        A dictionary for each row, or a DataFrame. A key ``y_se`` is shown as ± beside ``y``.
    columns
        The keys to show, parted by spaces, or a dictionary from key to heading. By default, all of them.
        In any text, ``_{...}`` is a subscript and ``^{...}`` a superscript.
    across
        A key whose values are spread over columns. There is then one row for each value of the first column.
    digits
        Significant digits.
    formats
        A format such as ``".1%"`` for some keys, in place of `digits`.
    title
        A line above the table, which stays in sight when it is folded.
    name
        The name under which the chapter's `save` folder gets the table, as CSV with every digit.
    """
    frame = pd.DataFrame(rows, dtype=object)
    if frame.empty:
        return
    if columns is None:
        columns = {key: key for key in frame if not key.endswith("_se") and key != across}
    elif isinstance(columns, str):
        columns = {key: key for key in columns.split()}
    if unknown := [key for key in columns if key not in frame]:
        raise KeyError(f"No row has the key {unknown[0]!r}. They have: {', '.join(frame)}.")

    filled = [key for key in columns if any(value != "" for value in frame[key].dropna())]
    texts = pd.DataFrame({key: _texts(frame, key, digits, (formats or {}).get(key)) for key in filled})
    if across is not None:
        texts = _spread(texts, frame[[filled[0], across]])
    sides = ["left" if _is_text(frame[key]) else "right" for key in texts.columns.get_level_values(0)]
    texts = texts.rename(columns=columns, level=0).rename(columns=_symbols)
    markdown = _markdown(texts, sides, title)
    show({"text/html": _html(texts, sides, title), "text/markdown": markdown, "text/plain": markdown})
    if name is not None:
        saved = frame.filter([each for key in (across, *columns) for each in (key, f"{key}_se")])
        CHAPTER.save(f"{name}.csv", lambda: saved.to_csv(index=False, lineterminator="\n").encode())


def _spread(texts: pd.DataFrame, places: pd.DataFrame) -> pd.DataFrame:
    """Pivot the texts. The two columns of `places` name each one's row and group, which keep their order."""
    first, across = places
    wide = texts.drop(columns=first).set_axis(pd.MultiIndex.from_frame(places)).unstack(fill_value="")
    order = pd.MultiIndex.from_product([texts.columns[1:], places[across].unique()])
    wide = wide.reindex(index=places[first].unique(), columns=order)
    wide.insert(0, (first, ""), texts[first][~places[first].duplicated().to_numpy()].to_numpy())
    return wide


def _html(texts: pd.DataFrame, sides: list[str], title: str) -> str:
    """Each entry carries its own alignment, since a rerun is read without the site's style sheet."""
    columns = []
    for (heading, column), side in zip(texts.items(), sides, strict=True):
        entry = partial(_block, side)
        if isinstance(heading, tuple):  # The first column has no group, and its heading goes in the lower row.
            upper, lower = heading if heading[1] else heading[::-1]
            columns.append(column.map(entry).rename((_block("center", upper), entry(lower))))
        else:
            columns.append(column.map(entry).rename(entry(heading)))
    grid = pd.concat(columns, axis=1).to_html(index=False, escape=False, border=0)
    html = f'<div style="overflow-x:auto">{grid.replace("dataframe", "effcoef", 1)}</div>'
    if len(texts) > MOST_UNFOLDED_ROWS:
        summary = f"{_as_html(title or 'The table')} ({len(texts)} rows)"
        return f'<details class="effcoef-table"><summary>{summary}</summary>{html}</details>'
    return f'<p class="effcoef-title">{_as_html(title)}</p>{html}' if title else html


def _block(side: str, text: str) -> str:
    return f'<div style="text-align:{side}">{_as_html(text)}</div>'


def _markdown(texts: pd.DataFrame, sides: list[str], title: str) -> str:
    """A table as a script prints it, and as nbconvert gives it to pandoc for LaTeX."""
    names = [name if isinstance(name, str) else ", ".join(filter(None, name)) for name in texts]
    cells = texts.map(_as_markdown).set_axis(map(_as_markdown, names), axis=1)
    grid = cells.to_markdown(index=False, colalign=sides, disable_numparse=True)
    return f"{_as_markdown(title)}\n\n{grid}".lstrip()


def _is_text(column: pd.Series) -> bool:
    return any(isinstance(value, str | bool) for value in column)


def _texts(frame: pd.DataFrame, key: str, digits: int, form: str | None) -> list[str]:
    """The entries of one column, each with its standard error if it has one."""
    values = frame[key]
    if _is_text(values):
        return ["" if pd.isna(value) else _symbols(value) for value in values]
    sizes = [abs(value) for value in values if value and math.isfinite(value) and not isinstance(value, Integral)]
    if form is None and sizes and not PLAIN_RANGE[0] <= min(sizes) <= max(sizes) < PLAIN_RANGE[1]:
        form = f".{digits - 1}e"

    texts = []
    margins = []
    for value, error in zip(values, frame.get(f"{key}_se", [None] * len(values)), strict=True):
        if pd.isna(error) or error == 0:  # A value that did not vary may still be inexact, so it gets no ± 0.
            texts.append(_number(value, digits, form))
            margins.append("")
        else:
            own_form = form or f".{_decimals(error, 2)}f"
            texts.append(_number(value, digits, own_form))
            margins.append(_number(error, digits, own_form))
    texts = _aligned(texts)
    if any(margins):
        for k, margin in enumerate(_aligned(margins)):
            texts[k] += f" ± {margin}" if margins[k] else f" {DIGIT_SPACE} {margin}"
    return texts


def _decimals(value: float, digits: int) -> int:
    """How many decimals show a value to some significant digits."""
    exponent = int(f"{value:.{digits - 1}e}".partition("e")[2] or 0)
    return max(0, digits - 1 - exponent)


def _number(value: Any, digits: int, form: str | None) -> str:
    if pd.isna(value):
        return "–"
    if math.isinf(value):
        return "∞" if value > 0 else "−∞"
    if form is not None:
        text = format(value, form)
    elif isinstance(value, Integral):
        text = str(value)
    else:
        text = f"{value:.{_decimals(value, digits)}f}"
        if "." in text and float(text) == value:  # An exact value, such as a parameter, needs no trailing zeros.
            text = text.rstrip("0").rstrip(".")
    if not re.search("[1-9]", text):
        text = text.removeprefix("-")
    mantissa, _, exponent = text.partition("e")
    if exponent:
        text = f"{mantissa}×10^{{{int(exponent)}}}" if value else "0"
    return text.replace("-", "−")


def _aligned(texts: list[str]) -> list[str]:
    """Pad numbers on the right, so that their decimal points line up in a right-aligned column."""
    if any("×" in text for text in texts):
        return texts
    decimals = [len(re.findall(r"\d", text.partition(".")[2])) for text in texts]
    most = max(decimals, default=0)
    padded = []
    for text, own in zip(texts, decimals, strict=True):
        point = POINT_SPACE if most and not own else ""
        padded.append(text + point + DIGIT_SPACE * (most - own))
    return padded


def _symbols(name: object) -> str:
    """A key, a method or an entry of a tensor, as the book writes it."""
    return SYMBOLS.get(str(name)) or re.sub(r"^([AC])(\d\d)$", r"\1_{\2}", str(name))


def _as_html(text: str) -> str:
    html = re.sub(r"_\{(.*?)\}", r"<sub>\1</sub>", escape(text))
    return re.sub(r"\^\{(.*?)\}", r"<sup>\1</sup>", html)


def _as_markdown(text: str) -> str:
    subscripts = re.sub(r"&#95;\{(.*?)\}", r"~\1~", escaped(text))
    return re.sub(r"&#94;\{(.*?)\}", r"^\1^", subscripts)
