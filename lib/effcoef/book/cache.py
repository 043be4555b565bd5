"""Executed chapters, filed under a digest of everything that their outputs can depend on."""

import hashlib
import json
import platform
import sys
from importlib import metadata
from pathlib import Path
from typing import Any

import nbformat
from nbformat import NotebookNode

LIBRARY = Path(__file__).parent.parent
KEPT_VERSIONS = 4
"""Enough to undo an edit, or to go back from a build with other parameters, without a rerun."""


def digest(*parts: Any) -> str:
    """A short name for some plain data, which changes whenever they do."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:24]


def software_digest() -> str:
    """The digest of every file of the library, the version of every installed package, and Python itself."""
    files = {}
    for path in LIBRARY.rglob("*"):
        if path.is_file() and "__pycache__" not in path.parts:
            files[path.relative_to(LIBRARY).as_posix()] = hashlib.sha256(path.read_bytes()).hexdigest()
    packages = sorted(_description(package) for package in metadata.distributions())
    return digest(files, packages, sys.version, platform.machine())


def _description(package: metadata.Distribution) -> str:
    """The text that holds a package's name and version. Parsing them all would cost each chapter 0.2 s."""
    return package.read_text("METADATA") or f"{package.name} {package.version}"


def code_cells(notebook: NotebookNode) -> list[NotebookNode]:
    """The cells that run. Parameters are among them."""
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def code_digest(notebook: NotebookNode) -> str:
    """The digest of a chapter without its prose and captions. Tags count, as some of them skip a cell."""
    return digest([(cell.source, cell.metadata.get("tags", [])) for cell in code_cells(notebook)])


def restore(notebook: NotebookNode, path: Path) -> bool:
    """Put the outputs stored at a path into a notebook, if there are any. A damaged file counts as none."""
    try:
        stored = nbformat.reader.reads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError, nbformat.ValidationError):
        return False
    for cell, executed in zip(code_cells(notebook), code_cells(stored), strict=True):
        cell.outputs = executed.outputs
        cell.execution_count = executed.execution_count
    notebook.metadata.language_info = stored.metadata.language_info
    path.touch()
    return True


def store(notebook: NotebookNode, path: Path) -> None:
    """Keep an executed notebook, and forget the versions beside it that were used longest ago."""
    path.parent.mkdir(parents=True, exist_ok=True)
    nbformat.write(notebook, path)
    newest_first = sorted(path.parent.glob("*.ipynb"), key=lambda version: -version.stat().st_mtime_ns)
    for version in newest_first[KEPT_VERSIONS:]:
        version.unlink(missing_ok=True)
