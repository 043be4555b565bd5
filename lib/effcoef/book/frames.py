"""A slider over precomputed frames, for pages with no Python behind them."""

from base64 import b64encode
from collections.abc import Callable, Sequence
from functools import partial
from html import escape

from matplotlib.figure import Figure

from .figures import pdf, png
from .output import HIDDEN, show
from .saving import save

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
            save(f"{name}-{value:g}.pdf", partial(pdf, figure))
        shown = "block" if k == 0 else "none"
        html += (
            f'<img src="data:image/png;base64,{data}" data-value="{value:.3g}" '
            f'alt="{escape(alt)}, at {label} = {value:.3g}" style="max-width:100%;display:{shown}">'
        )
    frames[0]["text/html"] = f'<div class="effcoef-slider">{html}</div>'
    for frame in frames:
        show(frame)
