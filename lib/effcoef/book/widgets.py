"""Controls for a view: a slider over precomputed frames, which needs no Python, and a live explorer, which does."""

import inspect
import os
import warnings
from base64 import b64encode
from collections.abc import Callable, Sequence
from functools import partial
from html import escape
from typing import Any, NamedTuple

import ipywidgets
from IPython import get_ipython
from matplotlib.figure import Figure

from ..core.checks import one_of
from . import views
from .cells import as_cell
from .figures import pdf, png
from .output import HIDDEN, NOTHING, shorten_errors, show
from .parameters import as_number
from .running import CHAPTER


class Range(NamedTuple):
    """The values of a slider."""

    low: float
    high: float
    step: float


Control = Range | list[str] | None
"""A slider, a list of choices, or None for a button that counts its presses."""

EPS = Range(0.025, 0.5, 0.005)
ANGLE = Range(0, 180, 5)
CONTROLS: dict[str, dict[str, Control]] = {
    "misfit": {"eps": Range(0.001, 1.5, 0.001), "contrast": Range(1, 50, 0.5)},
    "periodic": {"eps": EPS, "loads": list(views.LOADS), "strategy": ["ME", "MS", "MV"]},
    "checkerboard": {"eps": EPS, "contrast": Range(1, 40, 0.5), "draw": None},
    "noise": {"level": Range(0, 0.1, 0.005), "loads": list(views.LOADS)},
    "directions": {"first": ANGLE, "second": ANGLE, "third": ANGLE},
    "wall": {"eps": EPS, "contrast": Range(1, 100, 1)},
    "contacts": {"place": Range(0.05, 0.95, 0.05), "anisotropy": Range(1, 10, 0.5), "angle": ANGLE},
}
"""For each view, the control of each of its settings."""
CAPTIONS = {"eps": "ε", "level": "noise", "place": "fifth contact", "draw": "realization"}
WIDGET = "application/vnd.jupyter.widget-view+json"
HOW_TO_GET_IT = "Run this cell in Jupyter to get the explorer. If no controls appear, install ipywidgets 8 or later."
LIVE = "effcoef-live"
STILL = "effcoef-still"
WORKING = f".{LIVE}:not(.jupyter-widgets-disconnected)"
WHICHEVER_WORKS = f"""<style>
.jp-OutputArea-child:has({WORKING}) + * .{STILL},
.jp-OutputArea-child:has(> .lm-Panel):has(+ * .{STILL}):not(:has({WORKING})),
body:not(:has(.jp-OutputArea)):has({WORKING}) .{STILL}
{{ display: none !important }}
</style>"""
"""Jupyter saves a widget without the Python behind it. This style shows it while it works, and else that line."""

SHOW_FRAME = (
    "const images = this.closest('.effcoef-slider').querySelectorAll('img');"
    "images.forEach((image, k) => image.style.display = k == this.value ? 'block' : 'none');"
    "this.ariaValueText = this.nextElementSibling.value = images[this.value].dataset.value;"
)
"""The script that a slider runs when it moves."""
UNTRUSTED = (
    "<style>.effcoef-untrusted { display: none } .effcoef-slider label { display: flex !important; gap: 0.7em }</style>"
    '<em class="effcoef-untrusted">A slider appears here once you trust this notebook, or run it.</em>'
)
"""Jupyter strips scripts from a notebook that it did not run. It strips this style too, and so hides the control."""


def slider(view: Callable[[float], Figure], values: Sequence[float], label: str, alt: str, *, name: str = "") -> None:
    """Show `view` at each of `values`, under a plain range input. With one value there is no control.

    LaTeX gets every frame. Given a `name`, the `save` folder gets each as a PDF, under that name and its value.
    """
    label = escape(label)
    html = ""
    if len(values) > 1:
        html += (
            f'<label style="display:none">{label} '
            f'<input type="range" min="0" max="{len(values) - 1}" value="0" autocomplete="off" '
            f'aria-valuetext="{values[0]:.3g}" oninput="{SHOW_FRAME}" '
            'data-lm-suppress-shortcuts="true"> '  # Or JupyterLab takes the arrow keys for itself.
            f'<output aria-hidden="true">{values[0]:.3g}</output></label>{UNTRUSTED}'
        )
    frames = []
    for k, value in enumerate(values):
        figure = view(value)
        data = b64encode(png(figure)).decode()
        frames.append(HIDDEN | {"image/png": data})
        if name:
            CHAPTER.save(f"{name}-{value:g}.pdf", partial(pdf, figure))
        shown = "block" if k == 0 else "none"
        html += (
            f'<img src="data:image/png;base64,{data}" data-value="{value:.3g}" '
            f'alt="{escape(alt)}, at {label} = {value:.3g}" style="max-width:100%;display:{shown}">'
        )
    frames[0]["text/html"] = f'<div class="effcoef-slider">{html}</div>'
    for frame in frames:
        show(frame)


def explorer(name: str, **given: Any) -> ipywidgets.VBox:
    """The ipywidgets explorer of a view, by its name in `CONTROLS`.

    Keywords go to the view. One that has a control sets where that starts, or with None takes the control away.
    """
    if shell := get_ipython():
        shorten_errors(shell)
    view: Callable[..., Figure] = getattr(views, one_of(name, "name", CONTROLS))
    settings = _settings(name, given)
    image = ipywidgets.Image(format="png", layout={"width": "760px", "max_width": "100%"})
    message = ipywidgets.HTML(layout={"min_height": "2em"})

    def update(**changes: Any) -> None:
        settings.update(changes)
        message.value = "Computing…"
        try:
            with warnings.catch_warnings(record=True) as caught:
                image.value = png(view(**settings))
            sentences = dict.fromkeys(str(warning.message) for warning in caught)
            message.value = escape(" ".join(sentences))
        except Exception as error:  # Jupyter would hide a callback's traceback in its log.
            message.value = f"<b>These settings could not be computed.</b> {escape(str(error))}"

    widgets = [_widget(key, control, settings, update) for key, control in CONTROLS[name].items() if key in settings]
    controls = ipywidgets.HBox(widgets, layout={"flex_flow": "row wrap"})
    controls.add_class(LIVE)  # A box that the front end cannot draw would keep its own class, but has no children.
    if _is_interactive():
        update()
    box = ipywidgets.VBox([controls, image, message])
    box._ipython_display_ = lambda: _show(box)
    return box


def _widget(key: str, control: Control, settings: dict[str, Any], update: Callable[..., None]) -> ipywidgets.Widget:
    """The widget of one setting, which calls `update` with each new value."""
    caption = CAPTIONS.get(key, key)
    if control is None:
        button = ipywidgets.Button(description=f"New {caption}")
        button.on_click(lambda _: update(**{key: settings[key] + 1}))
        return button
    if isinstance(control, Range):
        widget = ipywidgets.FloatSlider(
            settings[key],
            min=min(control.low, settings[key]),
            max=max(control.high, settings[key]),
            step=control.step,
            description=caption,
            continuous_update=False,
            readout_format=".3g",
        )
    else:
        widget = ipywidgets.Dropdown(options=control, value=settings[key], description=caption)
    widget.observe(lambda change: update(**{key: change.new}), "value")
    return widget


def _settings(name: str, given: dict[str, Any]) -> dict[str, Any]:
    """The view's arguments: those given, checked, and the defaults of the other controls."""
    parameters = inspect.signature(getattr(views, name)).parameters
    settings = {key: parameters[key].default for key in CONTROLS[name]} | given
    settings = {one_of(key, "A keyword", parameters): value for key, value in settings.items() if value is not None}
    for key, control in CONTROLS[name].items():
        if isinstance(control, Range) and key in settings:
            settings[key] = as_number(settings[key], key)
        elif isinstance(control, list) and key in settings:
            spellings = {choice.lower(): choice for choice in control}
            settings[key] = spellings.get(str(settings[key]).lower()) or one_of(settings[key], key, control)
    if "cell" in settings:
        settings["cell"] = as_cell(settings["cell"], dimension=1 if name == "misfit" else 2)
    return settings


def _is_interactive() -> bool:
    """Whether the running cell has a reader before it. Under papermill it has none."""
    request = getattr(get_ipython(), "parent_header", {})
    return request.get("content", {}).get("allow_stdin", True) or "VOILA_KERNEL_ID" in os.environ


def _show(box: ipywidgets.VBox) -> None:
    """Show the explorer to a reader who can use it, and a hint for when it is not live."""
    if _is_interactive():
        show(NOTHING | {WIDGET: {"version_major": 2, "version_minor": 0, "model_id": box.model_id}})
    show(NOTHING | {"text/html": f'{WHICHEVER_WORKS}<p class="{STILL}"><em>{HOW_TO_GET_IT}</em></p>'})
