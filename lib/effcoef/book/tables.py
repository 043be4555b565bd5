"""A chapter's tables: the book's symbols as headings, digits aligned on the point, and ± for standard errors."""

import csv
import io
import math
import re
from collections.abc import Iterable, Mapping
from html import escape
from numbers import Integral, Real
from typing import Any

from .figures import SERIES, Row, as_records
from .frames import show_html
from .saving import save

SYMBOLS = {
    "eps": "ε",
    "err_star": "Err_{★}",
    "err_q": "Err_{Q}",
    "homogenized": "A_{★}",
    "mesh_error": "mesh's error",
}
"""How the keys that all chapters share are written."""

MOST_UNFOLDED_ROWS = 14
"""A longer table would not fit on a laptop's screen."""
PLAIN_RANGE = (1e-4, 1e6)
"""Outside it, the zeros of a number are hard to count, and its column is written with powers of ten."""
DIGIT_SPACE = "\N{FIGURE SPACE}"
POINT_SPACE = "\N{PUNCTUATION SPACE}"


def table(
    rows: Iterable[Row] | Any,
    columns: str | Mapping[str, str] | None = None,
    *,
    across: str | None = None,
    digits: int = 3,
    formats: Mapping[str, str] | None = None,
    title: str = "",
    name: str | None = None,
) -> None:
    """Show a table. A long one is folded.

    Parameters
    ----------
    rows
        A dictionary for each row, or a DataFrame. A key ``y_se`` is shown as ± beside ``y``. None is left blank.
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
    records = as_records(rows)
    show_html(table_html(records, columns, across=across, digits=digits, formats=formats, title=title))
    if name is not None:
        save(f"{name}.csv", lambda: _csv(records, columns, across))


def _csv(records: list[Row], columns: str | Mapping[str, str] | None, across: str | None) -> bytes:
    """The columns that are shown, under their keys, and each standard error beside its value."""
    present = {key for record in records for key in record}
    shown = [across, *_headings(records, columns, across)]
    keys = [name for key in shown for name in (key, f"{key}_se") if name in present]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(keys)
    for record in records:
        writer.writerow("" if _missing(record.get(key)) else record[key] for key in keys)
    return text.getvalue().encode()


def table_html(
    rows: Iterable[Row] | Any,
    columns: str | Mapping[str, str] | None = None,
    *,
    across: str | None = None,
    digits: int = 3,
    formats: Mapping[str, str] | None = None,
    title: str = "",
) -> str:
    """What `table` shows."""
    records = as_records(rows)
    headings = _headings(records, columns, across)
    if across is None:
        head = ""
        content = [(key, heading, records) for key, heading in headings.items()]
    else:
        head, content = _spread(records, headings, across)

    names = []
    cells = []  # (columns, rows)
    for key, heading, own in content:
        texts, numeric = _column(own, key, digits, (formats or {}).get(key))
        style = ' style="text-align:right"' if numeric else ' style="text-align:left"'
        names.append(f"<th{style}>{_markup(heading)}</th>")
        cells.append([f"<td{style}>{_markup(text)}</td>" for text in texts])
    lines = [f"<tr>{''.join(line)}</tr>" for line in zip(*cells, strict=True)]
    html = (
        '<div style="overflow-x:auto"><table class="effcoef">'
        f"<thead>{head}<tr>{''.join(names)}</tr></thead><tbody>{''.join(lines)}</tbody></table></div>"
    )
    if len(lines) > MOST_UNFOLDED_ROWS:
        summary = f"{_markup(title or 'The table')} ({len(lines)} rows)"
        return f'<details class="effcoef-table"><summary>{summary}</summary>{html}</details>'
    return f'<p class="effcoef-title">{_markup(title)}</p>{html}' if title else html


def _headings(records: list[Row], columns: str | Mapping[str, str] | None, across: str | None) -> dict[str, str]:
    present = dict.fromkeys(key for record in records for key in record)
    if columns is None:
        columns = {key: key for key in present if not key.endswith("_se") and key != across}
    elif isinstance(columns, str):
        columns = {key: key for key in columns.split()}
    for key in columns:
        if records and key not in present:
            raise KeyError(f"No row has the key {key!r}. They have: {', '.join(present)}.")
    return dict(columns)


def _spread(records: list[Row], headings: dict[str, str], across: str) -> tuple[str, list[tuple[str, str, list[Row]]]]:
    """An upper line of headings, and the key, the heading and the records of each column below it."""
    first, *quantities = headings
    labels = dict.fromkeys(record[first] for record in records)
    groups = dict.fromkeys(record[across] for record in records)
    found = {(record[first], record[across]): record for record in records}
    if len(found) < len(records):
        raise ValueError(f"Some rows share their {first} and their {across}, so they would share a cell.")
    head = "<th></th>"
    content: list[tuple[str, str, list[Row]]] = [(first, headings[first], [{first: label} for label in labels])]
    for key in quantities:
        head += f'<th colspan="{len(groups)}" class="group" style="text-align:center">{_markup(headings[key])}</th>'
        for group in groups:
            content.append((key, str(group), [found.get((label, group), {}) for label in labels]))
    return f"<tr>{head}</tr>", content


def _column(records: list[Row], key: str, digits: int, form: str | None) -> tuple[list[str], bool]:
    """The texts of a column, and whether they are numbers."""
    values = [record.get(key) for record in records]
    if any(isinstance(value, str | bool) for value in values):
        return ["" if _missing(value) else str(value) for value in values], False
    sizes = [abs(value) for value in values if value and math.isfinite(value) and not isinstance(value, Integral)]
    if form is None and sizes and not PLAIN_RANGE[0] <= min(sizes) <= max(sizes) < PLAIN_RANGE[1]:
        form = f".{digits - 1}e"

    texts = []
    margins = []
    for value, record in zip(values, records, strict=True):
        error = record.get(f"{key}_se")
        if not error or _missing(error):  # A value that did not vary may still be inexact, so it gets no ± 0.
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
    return texts, True


def _missing(value: Any) -> bool:
    return value is None or (isinstance(value, Real) and math.isnan(value))


def _decimals(value: float, digits: int) -> int:
    """How many decimals show a value to some significant digits."""
    exponent = int(f"{value:.{digits - 1}e}".partition("e")[2] or 0)
    return max(0, digits - 1 - exponent)


def _number(value: Any, digits: int, form: str | None) -> str:
    if value is None:
        return ""
    if not math.isfinite(value):
        return "–" if math.isnan(value) else str(value).replace("inf", "∞").replace("-", "−")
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


def _markup(text: str) -> str:
    if text in SYMBOLS:
        text = SYMBOLS[text]
    elif text in SERIES:
        text = SERIES[text][2]
    text = re.sub(r"^([AC])(\d\d)$", r"\1_{\2}", text)  # An entry of a tensor or of a stiffness.
    html = re.sub(r"_\{(.*?)\}", r"<sub>\1</sub>", escape(text))
    return re.sub(r"\^\{(.*?)\}", r"<sup>\1</sup>", html)
