"""Write a chapter's figures and tables into the folder that its parameter `save` names."""

import itertools
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path

from ..core.checks import InputError
from ..support import ledger
from .running import RUN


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
    data = content()
    try:
        others = (wanted.with_stem(f"{wanted.stem}-{k}") for k in itertools.count(2))
        path = next(filter(ledger.is_free, itertools.chain([wanted], others)))
        ledger.write(path, data)
    except OSError as error:
        raise InputError(f"save: cannot write {wanted} ({error.strerror}). Name another folder.") from None
    if path != wanted:
        warnings.warn(f"{wanted} is not as a chapter wrote it, and stays. The new one is {path.name}.", stacklevel=2)
