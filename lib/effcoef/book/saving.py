"""Write a chapter's figures and tables into the folder that its parameter `save` names."""

import hashlib
import itertools
import os
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path

from ..core.checks import InputError
from .running import RUN

LEDGER = ".effcoef-saved"
"""A file in that folder with the checksum of all that chapters wrote there. Nothing else is ever replaced."""


def prepare_folder(folder: str) -> None:
    """Make the folder, and try it before anything is computed."""
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"save: cannot write into {folder} ({error.strerror}). Name another folder.") from None


def save(name: str, content: Callable[[], bytes]) -> None:
    """Write a file, if the chapter has a folder for it. A file of someone else's keeps its name and its content."""
    folder = RUN.parameters.get("save")
    if folder is None:
        return
    wanted = Path(folder, name)
    ledger = Path(folder, LEDGER)
    data = content()
    try:
        written = ledger.read_text(encoding="utf-8").splitlines() if ledger.exists() else []
        others = (wanted.with_stem(f"{wanted.stem}-{k}") for k in itertools.count(2))
        path = next(path for path in itertools.chain([wanted], others) if _is_free(path, written))
        path.write_bytes(data)
        with ledger.open("a", encoding="utf-8") as file:
            print(_entry(path), file=file)
    except OSError as error:
        raise InputError(f"save: cannot write {wanted} ({error.strerror}). Name another folder.") from None
    if path != wanted:
        warnings.warn(f"{wanted} is not as a chapter wrote it, and stays. The new one is {path.name}.", stacklevel=2)


def _is_free(path: Path, written: list[str]) -> bool:
    """Whether a path holds nothing, or just what a chapter once wrote there."""
    return not os.path.lexists(path) or (path.is_file() and _entry(path) in written)


def _entry(path: Path) -> str:
    return f"{hashlib.sha256(path.read_bytes()).hexdigest()}  {path.name}"
