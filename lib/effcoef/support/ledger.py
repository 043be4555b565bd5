"""Write files so that a later run can replace them, and can never replace anything else."""

import hashlib
import os
from pathlib import Path

LEDGER = ".effcoef-saved"
"""A file in each folder, with the checksums of what effcoef wrote there. A mark inside a picture would not do, since
it survives the user's edits."""


def is_free(path: Path) -> bool:
    """Whether a path holds nothing, or just what `write` once put there."""
    if not os.path.lexists(path):
        return True
    ledger = path.with_name(LEDGER)
    return path.is_file() and ledger.is_file() and _entry(path) in ledger.read_bytes().splitlines()


def write(path: Path, data: bytes) -> None:
    """Write a file at a free path, and record its checksum."""
    if not is_free(path):
        raise FileExistsError(0, "another file has that name", str(path))
    path.write_bytes(data)
    with path.with_name(LEDGER).open("ab") as ledger:
        ledger.write(_entry(path) + b"\n")


def _entry(path: Path) -> bytes:
    return os.fsencode(f"{hashlib.sha256(path.read_bytes()).hexdigest()}  {path.name}")
