"""HTML for pages with no Python behind them: a slider over precomputed frames, and a gallery."""

from base64 import b64encode
from collections.abc import Callable, Iterable, Sequence
from html import escape
from typing import Any

from matplotlib.figure import Figure

from .figures import png

_SHOW = (
    "const images = this.closest('.effcoef-slider').querySelectorAll('img');"
    "images.forEach((image, k) => image.style.display = k == this.value ? 'block' : 'none');"
    "this.nextElementSibling.value = images[this.value].dataset.value;"
)


def _show(html: str) -> None:
    from IPython.display import HTML, display

    display(HTML(html))


def slider(view: Callable[[float], Figure], values: Sequence[float], label: str, alt: str) -> None:
    """Show `view` at each of `values`, under a plain range input. With one value there is no control."""
    images = "".join(
        f'<img src="data:image/png;base64,{b64encode(png(view(value))).decode()}" data-value="{value:.3g}" '
        f'alt="{escape(alt)}, at {escape(label)} = {value:.3g}" '
        f'style="max-width:100%;display:{"none" if k else "block"}">'
        for k, value in enumerate(values)
    )
    control = (
        f'<label>{escape(label)} <input type="range" min="0" max="{len(values) - 1}" value="0" autocomplete="off" '
        f'oninput="{_SHOW}"> <output>{values[0]:.3g}</output></label>'
    )
    _show(f'<div class="effcoef-slider">{control * (len(values) > 1)}{images}</div>')


def gallery(items: Iterable[Sequence[Any]]) -> None:
    """Show linked thumbnails, each from a title, an address, an alt text and a base64 PNG."""
    cards = "".join(
        f'<a href="{escape(address)}"><img src="data:image/png;base64,{data}" alt="{escape(alt)}">{escape(title)}</a>'
        for title, address, alt, data in items
    )
    _show(f'<div class="effcoef-gallery">{cards}</div>')
