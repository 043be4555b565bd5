"""The option --plot: where the picture may go, and writing it there."""

import io
import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..core.checks import InputError
from ..support import ledger


def plot_path(text: str) -> Path:
    """The file that --plot names. A solve can take minutes, so one that cannot be written is refused before it."""
    from matplotlib.backend_bases import FigureCanvasBase

    path = Path(text if os.path.splitext(text)[1] else f"{text}.png")
    if path.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise InputError(f"Cannot write the plot {path}: its format is not known. Name a png, pdf or svg file.")
    try:
        if not path.parent.is_dir():
            raise InputError(f"Cannot write the plot {path}. Name a file in a folder that exists.")
        if not ledger.is_free(path):
            raise InputError(
                f"The plot would overwrite {path}, which is not a plot as effcoef wrote it. "
                "Give the plot another name, or move that file away."
            )
    except OSError as error:
        raise InputError(f"Cannot write the plot {path}: {error.strerror}. Give it another name.") from None
    return path


def save_plot(draw: Callable[[Any], Any], result: Any, path: Path) -> None:
    """Write the figure that `draw` makes of a result. A plot that fails now must not cost that result."""
    picture = io.BytesIO()
    try:
        draw(result).savefig(picture, format=path.suffix[1:].lower(), dpi=150)
        ledger.write(path, picture.getvalue())
    except (InputError, OSError) as error:
        warnings.warn(f"The plot {path} was not written. {error}", stacklevel=1)
