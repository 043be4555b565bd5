"""Save plots and tables so that a later run can replace them, and can never replace anything else."""

import hashlib
import io
import itertools
import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from ..core.checks import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CHECKSUMS = ".effcoef-saved"
"""A file in each folder, with the checksums of what effcoef wrote there. A mark inside a picture would not do, since
it survives the user's edits."""


def save(wanted: Path, data: bytes) -> None:
    """Write a file. If someone else's file has that name, it stays, and the new one gets a number."""
    numbered = (wanted.with_stem(f"{wanted.stem}-{k}") for k in itertools.count(2))
    try:
        path = next(filter(_is_free, itertools.chain([wanted], numbered)))
        path.write_bytes(data)
        with path.with_name(CHECKSUMS).open("ab") as checksums:
            checksums.write(_checksum_line(path) + b"\n")
    except OSError as error:
        raise InputError(f"Cannot write {wanted} ({error.strerror}). Name another folder.") from None
    if path != wanted:
        warnings.warn(f"{wanted} is not as effcoef wrote it, and stays. The new one is {path.name}.", stacklevel=2)


def plot_path(text: str) -> Path:
    """The file that --plot names. A solve can take minutes, so one that cannot be written is refused before it."""
    from matplotlib.backend_bases import FigureCanvasBase

    path = Path(text if os.path.splitext(text)[1] else f"{text}.png")
    if path.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise InputError(f"Cannot write the plot {path}: its format is not known. Name a png, pdf or svg file.")
    try:
        if not path.parent.is_dir():
            raise InputError(f"Cannot write the plot {path}. Name a file in a folder that exists.")
        if not _is_free(path):
            raise InputError(
                f"The plot would overwrite {path}, which is not a plot as effcoef wrote it. "
                "Give the plot another name, or move that file away."
            )
    except OSError as error:
        raise InputError(f"Cannot write the plot {path}: {error.strerror}. Give it another name.") from None
    return path


def save_plot(path: Path, draw: Callable[[], "Figure"]) -> None:
    """Save the figure of a result. A plot that fails must not cost that result."""
    picture = io.BytesIO()
    try:
        draw().savefig(picture, format=path.suffix[1:].lower(), dpi=150)
        save(path, picture.getvalue())
    except (InputError, OSError) as error:
        warnings.warn(f"The plot {path} was not written. {error}", stacklevel=1)


def _is_free(path: Path) -> bool:
    """Whether a path holds nothing, or just what `save` once put there."""
    if not os.path.lexists(path):
        return True
    checksums = path.with_name(CHECKSUMS)
    return path.is_file() and checksums.is_file() and _checksum_line(path) in checksums.read_bytes().splitlines()


def _checksum_line(path: Path) -> bytes:
    return os.fsencode(f"{hashlib.sha256(path.read_bytes()).hexdigest()}  {path.name}")
