"""The book's look: one colour for each method, and published values as hollow markers over our lines."""

import io
from collections.abc import Iterable, Mapping, Sequence
from itertools import cycle
from typing import Any, TypeAlias

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from IPython import get_ipython
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from ..core.specimens import SQUARE
from ..core.tensors import Array
from ..paper.comparison import HALF_WIDTH_95, published
from ..plots import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, SKY
from .cells import has_whole_cells, sampled

Rows: TypeAlias = Iterable[Mapping[str, Any]] | pd.DataFrame
"""A dictionary for each row of a table, or a DataFrame."""

STYLE: dict[Any, Any] = {
    "figure.figsize": (6.4, 3.9),
    "figure.dpi": 110,
    "figure.constrained_layout.use": True,
    "figure.facecolor": "white",
    "font.size": 10.5,
    "axes.titlesize": 10.5,
    "axes.grid": True,
    "grid.color": "#e6e6e6",
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": matplotlib.rcsetup.cycler(color=[BLUE, ORANGE, GREEN, RED, PURPLE, SKY, GREY]),
    "legend.fontsize": 9.5,
    "lines.markersize": 4,
    "image.cmap": "cividis",
}
SERIES = {
    "ME": (BLUE, "o", "ME"),
    "MS": (ORANGE, "s", "MS"),
    "MV": (GREEN, "^", "MV"),
    "homogenized": (GREY, "D", r"$A_\bigstar$"),
    "ME-uniform": (PURPLE, "v", "ME, uniform loads"),
    "ME-designed": (RED, "P", "ME, designed loads"),
    "ME-wall": ("#000000", "*", "ME, boundary-layer correction"),
    "ME-sum": (SKY, "X", "ME, sum"),
}
"""The colour, the marker and the label of each method."""
SPARE_STYLES = [(RED, "P"), ("#000000", "*"), (SKY, "X"), ("#882255", "<"), ("#999933", ">")]
"""For a reader's own series, in turn."""
LONE_STEP = 1.12
"""Series that have one abscissa between them are drawn this factor apart, so that none hides another."""
LABELS = {
    "eps": r"length scale $\varepsilon$",
    "err_star": r"error of the tensor, $\mathrm{Err}_\bigstar$",
    "err_q": r"error of the potential, $\mathrm{Err}_Q$",
}
MATERIAL_PIXELS = 320
"""Along a side of a material's picture: eight to a period at the finest period that an explorer offers."""
SHADE = 0.17
"""The opacity of a band."""
WIDEST_PLAIN_RANGE = 300
"""Over a larger ratio, three labels in each decade would crowd an axis."""


def use_style() -> None:
    """Apply the style to every later figure, and show figures in the notebook whatever MPLBACKEND says."""
    shell = get_ipython()
    is_for_notebooks = any(word in matplotlib.get_backend() for word in ("inline", "ipympl", "widget"))
    if hasattr(shell, "kernel") and not is_for_notebooks:
        shell.run_line_magic("matplotlib", "inline")
    plt.close(plt.figure())  # Loading the inline backend resets some settings, so it goes first.
    matplotlib.rcParams.update(STYLE)


def curves(
    ax: Axes,
    rows: Rows,
    y: str,
    series: Sequence[str] | None = None,
    *,
    x: str = "eps",
    figure: int | None = None,
    log: bool = False,
    **style: Any,
) -> None:
    """Draw a column of some series or all, under the points that the paper's `figure` has at the same abscissae.

    A series is shaded from the column ``y + "_low"`` to ``y + "_high"`` if it has them. The column ``y + "_se"`` gives
    95% intervals. Periods at which the boundary cuts the cells give much larger errors than the others, so they get a
    dotted line of their own.
    """
    frame = pd.DataFrame(rows)
    names = frame["series"].unique() if series is None else series
    is_lone = frame[x].nunique() == 1
    is_whole = has_whole_cells(frame[x].to_numpy()) if x == "eps" else np.ones(len(frame), bool)
    is_cut = ~is_whole & is_whole.any()
    spare = cycle(SPARE_STYLES)
    overlaid = False
    banded = False
    for place, name in enumerate(names):
        colour, marker, label = SERIES.get(name) or (*next(spare), name)
        shift = LONE_STEP ** (place - (len(names) - 1) / 2) if is_lone and not figure else 1
        look = {"color": colour, "marker": marker, "markersize": 7 if is_lone else None, "label": label} | style
        dotted = look | {"linestyle": ":", "label": None}
        for chosen, own_look in ((~is_cut, look), (is_cut, dotted)):
            own = frame[chosen & (frame["series"] == name)]
            if chosen.any():
                banded |= _draw_line(ax, shift * own[x].to_numpy(), own, y, own_look)
            if figure:
                overlaid |= _overlay(ax, figure, name, own[x])

    if is_cut.any():
        ax.plot([], [], ":", color="black", label="boundary cuts the cells")
    if banded:
        ax.fill_between([], [], color=SERIES["ME"][0], alpha=SHADE, linewidth=0, label="ME, range over eigenbases")
    if overlaid:
        ax.plot([], [], "o", color="black", mfc="none", ms=9, label="published (hollow)")
    ax.set(xlabel=LABELS.get(x, x), ylabel=LABELS.get(y, y))
    if log:
        log_axes(ax)
    if is_lone:
        _lone_axes(ax, frame[x].iloc[0], log)
    ax.legend()


def _draw_line(ax: Axes, xs: Array, rows: pd.DataFrame, y: str, look: dict[str, Any]) -> bool:
    """Draw one line with its intervals and its range, and tell whether it has a range."""
    colour = look["color"]
    ys, errors, low, high = rows.reindex(columns=[y, f"{y}_se", f"{y}_low", f"{y}_high"]).to_numpy(float).T
    ax.plot(xs, ys, **look)
    has_range = len(xs) > 0 and not np.isnan([low, high]).any()
    has_errors = len(xs) > 0 and not np.isnan(errors).any()
    if has_range:
        _shade(ax, xs, low, high, colour)
    if has_errors and (has_range or len(xs) == 1):  # A shading would be lost in the range, or have no width.
        ax.errorbar(xs, ys, HALF_WIDTH_95 * errors, fmt="none", color=colour, elinewidth=2.5)
    elif has_errors:
        _shade(ax, xs, ys - HALF_WIDTH_95 * errors, ys + HALF_WIDTH_95 * errors, colour)
    return has_range


def _shade(ax: Axes, xs: Array, low: Array, high: Array, colour: str) -> None:
    outline = 0 if len(xs) > 1 else 8  # At a single abscissa, only the outline has any width.
    ax.fill_between(xs, low, high, color=colour, alpha=SHADE, linewidth=outline)


def _overlay(ax: Axes, figure: int, series: str, xs: Iterable[float]) -> bool:
    """Draw the paper's points at these abscissae, and tell whether it has any."""
    colour, marker, _ = SERIES[series]
    found = False
    for at in xs:
        if point := published(figure, series, at):
            value, error = point
            bar = None if error is None else HALF_WIDTH_95 * error
            ax.errorbar(at, value, bar, color=colour, marker=marker, mfc="none", ms=9, elinewidth=0.8, capsize=3)
            found = True
    return found


def _lone_axes(ax: Axes, at: float, log: bool) -> None:
    """Centre the one abscissa. A plain ordinate starts at zero, or it would magnify the least difference."""
    ax.set_xticks([at], [f"{at:.4g}"])
    ax.set_xticks([], minor=True)
    ax.set_xlim(at / 2, at * 2 if log else at * 1.5)
    if not log:
        ax.update_datalim([(at, 0)])
        ax.autoscale_view(scalex=False)


def log_axes(ax: Axes, which: str = "xy") -> None:
    """Logarithmic axes, with ticks at 1, 2 and 5 written as plain numbers where the range is short."""
    for name in which:
        ax.set(**{f"{name}scale": "log"})
        axis = getattr(ax, f"{name}axis")
        low, high = axis.get_data_interval()
        if high < WIDEST_PLAIN_RANGE * low:
            multiples = (1, 2, 5) if high > 3 * low else range(1, 10)
            axis.set_major_locator(LogLocator(subs=multiples))
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            axis.set_minor_formatter(NullFormatter())


def unit_grid(count: int = 120) -> Array:
    """The centres of a grid of pixels on the unit square, shape (2, count, count)."""
    centres = (np.arange(count) + 0.5) / count
    return np.array(np.meshgrid(centres, centres))


def picture(ax: Axes, values: Array, title: str, *, reach: float | None = None, **style: Any) -> AxesImage:
    """Show values on `unit_grid`. With `reach`, the colours diverge from zero up to that size."""
    if reach is not None:
        style = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
    ax.set(title=title, xticks=[], yticks=[])
    ax.spines[:].set_visible(False)
    return ax.imshow(values, origin="lower", extent=(0, 1, 0, 1), **style)


def material_figure(material: Any, label: str) -> Figure:
    """Show one period of a cell, or one realization of a random material. Each different entry gets a panel."""
    field = material.draw(SQUARE, seed=(1,), index=0) if hasattr(material, "draw") else material
    values = sampled(field, unit_grid(MATERIAL_PIXELS))
    entries = {"$A_{11}$": values[..., 0, 0], "$A_{12}$": values[..., 0, 1], "$A_{22}$": values[..., 1, 1]}
    if not entries["$A_{12}$"].any():
        del entries["$A_{12}$"]
        if np.array_equal(values[..., 0, 0], values[..., 1, 1]):
            entries = {"conductivity": values[..., 0, 0]}
    figure, (axes,) = plt.subplots(1, len(entries), figsize=(1.2 + 2.1 * len(entries), 2.2), squeeze=False, label=label)
    for ax, (name, entry) in zip(axes, entries.items(), strict=True):
        figure.colorbar(picture(ax, entry, name))
    plt.show()
    return figure


def png(figure: Figure) -> bytes:
    """A figure's picture, at the figure's own size."""
    buffer = io.BytesIO()
    with matplotlib.rc_context(STYLE | {"figure.constrained_layout.use": False}):
        figure.savefig(buffer, format="png", dpi=100, pil_kwargs={"compress_level": 3})
    return buffer.getvalue()


def pdf(figure: Figure) -> bytes:
    """A figure that has been shown, as a PDF. It holds no date, so that the same figure gives the same file."""
    buffer = io.BytesIO()
    figure.set_layout_engine("none")  # Laying it out again would take longer than drawing it.
    figure.savefig(buffer, format="pdf", dpi=200, metadata={"CreationDate": None})
    return buffer.getvalue()
