"""The book's Sphinx extension: pass parameters to chapters, and put the reproduction page after its sources."""

import csv
import os
import re
from pathlib import Path
from typing import Any

import jupyter_client
import nbformat
from papermill.parameterize import parameterize_notebook
from sphinx.errors import ConfigError

from .results import EXECUTED, collect

PARAMETERS = "EFFCOEF_PARAMETERS"
"""The environment variable that holds settings such as ``periodic.eps=0.07 noise.seed=3``."""
LAST = "book/reproduction"
COLUMNS = ("figure", "series", "x", "published", "computed")


class EncryptingManager(jupyter_client.AsyncKernelManager):
    """Starts kernels with encrypted channels. Without that, each one warns in the build's log."""

    def __init__(self, **options: Any) -> None:
        super().__init__(transport_encryption="auto", **options)


def chapter_settings(text: str, source: Path) -> dict[str, dict[str, str]]:
    """The parameters that a text gives to each chapter."""
    settings: dict[str, dict[str, str]] = {}
    for item in filter(None, re.split(r"\s+(?=[\w.]+=)", text.strip())):
        match = re.fullmatch(r"(\w+)\.(\w+)=(.+)", item)
        if not match or not (source / "book" / f"{match[1]}.ipynb").exists():
            chapters = ", ".join(sorted(path.stem for path in source.glob("book/*.ipynb")))
            raise ConfigError(f"{item!r} is not chapter.name=value, such as periodic.eps=0.07. Chapters: {chapters}.")
        settings.setdefault(f"book/{match[1]}", {})[match[2]] = match[3]
    return settings


def setup(app: Any) -> dict[str, Any]:
    """Connect the extension."""
    settings = chapter_settings(os.environ.get(PARAMETERS, ""), Path(app.srcdir))
    executed = Path(app.outdir).parent / "jupyter_execute"
    os.environ[EXECUTED] = str(executed / "book")

    # MyST-NB has no setting for the kernel manager, and nbclient looks this name up each time.
    jupyter_client.AsyncKernelManager = EncryptingManager  # type: ignore[misc]

    # Thebe is not used, yet it adds its script to every page, and twice, which is an error in the browser.
    for listener in list(app.events.listeners["env-before-read-docs"]):
        if listener.handler.__name__ == "init_thebe_core":
            app.disconnect(listener.id)

    def inject(_: Any, name: str, source: list[str]) -> None:
        if name in settings:
            notebook = nbformat.reads(source[0], as_version=4)
            notebook.metadata["papermill"] = {}
            for cell in notebook.cells:
                cell.metadata.setdefault("tags", [])
            source[0] = nbformat.writes(parameterize_notebook(notebook, settings[name]))

    def write_table(_: Any, error: Exception | None) -> None:
        if error is None:
            with open(Path(app.outdir, "reproduction.csv"), "w", newline="") as file:
                writer = csv.DictWriter(file, COLUMNS, extrasaction="ignore", lineterminator="\n")
                writer.writeheader()
                writer.writerows(collect(executed / f"{LAST}.ipynb")["points"])

    app.connect("source-read", inject)
    app.connect("env-before-read-docs", lambda _, __, names: names.sort(key=lambda name: name == LAST))
    app.connect("build-finished", write_table)
    return {"parallel_read_safe": False, "parallel_write_safe": True}
