"""What the book's notebooks share. It needs the ``book`` extra."""

from .figures import curves, material_figure
from .parameters import start
from .prose import caption, check, check_close, say, summary
from .results import collect, mean_and_error, record, remark, sweep
from .tables import table
from .widgets import explorer, slider

__all__ = [
    "caption",
    "check",
    "check_close",
    "collect",
    "curves",
    "explorer",
    "material_figure",
    "mean_and_error",
    "record",
    "remark",
    "say",
    "slider",
    "start",
    "summary",
    "sweep",
    "table",
]
