"""The book's Sphinx extension: run the chapters with their parameters, and hand Sphinx the executed notebooks."""

import json
import os
import re
import shutil
import unicodedata
from pathlib import Path
from typing import Any

import nbformat
import pandas as pd
from nbformat import NotebookNode
from sphinx.application import Sphinx
from sphinx.config import Config
from sphinx.errors import ConfigError
from sphinx.search.en import SearchEnglish
from sphinx.util import logging

from effcoef.book import collect
from execution import ChapterError, run_chapters, usable_cores
from markup import MarkupError, prepare_for_site

PARAMETERS = "EFFCOEF_PARAMETERS"
"""The environment variable that holds settings such as ``periodic.eps=0.07 noise.seed=3``."""
COLUMNS = ["figure", "series", "x", "published", "computed"]
"""Of reproduction.csv, which sets our values beside the published ones."""


class SearchInProse(SearchEnglish):
    """The words of the search index, without LaTeX's commands and without accents. query.js drops a query's."""

    def split(self, input: str) -> list[str]:
        prose = re.sub(r"\\[A-Za-z]+", " ", input)
        return super().split(re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", prose)))


def chapter_settings(text: str, source: Path) -> dict[str, dict[str, str]]:
    """The parameters that a text gives to each chapter."""
    chapters = sorted(path.stem for path in source.glob("book/*.ipynb"))
    settings: dict[str, dict[str, str]] = {}
    for item in filter(None, re.split(r"\s+(?=[\w.]+=)", text.strip())):
        match = re.fullmatch(r"(\w+)\.(\w+)=(.+)", item)
        if not match or match[1] not in chapters:
            raise ConfigError(
                f"{item!r} is not chapter.name=value, such as periodic.eps=0.07. Chapters: {', '.join(chapters)}."
            )
        chapter, name, value = match.groups()
        if name == "save":
            raise ConfigError(f"The site's build keeps no {item!r}. Give save to papermill, or take the site's PDFs.")
        settings.setdefault(f"book/{chapter}", {})[name] = value
    return settings


def with_parameters(notebook: NotebookNode, parameters: dict[str, str]) -> NotebookNode:
    """The notebook with the cell that papermill would add."""
    from papermill.parameterize import parameterize_notebook

    notebook.metadata["papermill"] = {}
    for cell in notebook.cells:
        cell.metadata.setdefault("tags", [])
    if not any("parameters" in cell.metadata.tags for cell in notebook.cells):
        raise ConfigError(f"{', '.join(parameters)} was given to a chapter that has no parameters.")
    return parameterize_notebook(notebook, parameters)


def _show_warnings(_: Sphinx, config: Config) -> None:
    """The book's own chapters must give no warning. With a reader's parameters, one belongs on the page."""
    if os.environ.get(PARAMETERS, "").strip():
        config.nb_output_stderr = "show"


def _executed(app: Sphinx) -> Path:
    return Path(app.outdir).parent / "jupyter_execute" / "book"


def _run(app: Sphinx, *_: Any) -> list[str]:
    """Bring every chapter's outputs up to date, and have Sphinx read them all again."""
    source = Path(app.srcdir)
    settings = chapter_settings(os.environ.get(PARAMETERS, ""), source)
    chapters = {}
    for path in sorted(source.glob("book/*.ipynb")):
        notebook = nbformat.read(path, as_version=4)
        parameters = settings.get(f"book/{path.stem}")
        chapters[path.stem] = with_parameters(notebook, parameters) if parameters else notebook
    shutil.rmtree(_executed(app), ignore_errors=True)
    log = logging.getLogger(__name__).info
    log("running the chapters that have changed")
    try:
        run_chapters(chapters, source / "_build" / "cache", _executed(app), log)
    except ChapterError as error:
        raise SystemExit(f"\n{error}") from None  # Jupyter Book would bury any other exception under its traceback.
    return [f"book/{name}" for name in chapters]


def _read_executed(app: Sphinx, name: str, source: list[str]) -> None:
    path = _executed(app).parent / f"{name}.ipynb"
    if path.exists():
        notebook = nbformat.read(path, as_version=4)
        try:
            prepare_for_site(notebook, Path(app.outdir))
        except MarkupError as error:
            raise SystemExit(f"\nIn {name}: {error}") from None
        source[0] = nbformat.writes(notebook)


def _link_equations(_app: Sphinx, _kind: str, _name: str, _thing: Any, _options: Any, lines: list[str]) -> None:
    """Turn a docstring's "equation (label)" into that equation's number, with a link."""
    lines[:] = re.sub(r"([Ee]quation\s+)\(([a-z][\w-]*)\)", r"\1:eq:`\2`", "\n".join(lines)).split("\n")


def _hide_private(
    _app: Sphinx, _kind: str, _name: str, _thing: Any, _options: Any, signature: str, returns: str
) -> Any:
    """Leave out the arguments that begin with an underscore, and a star that has none after it."""
    return signature and re.sub(r", _\w+=(\(.*?\)|[^,)])*", "", signature).replace(", *)", ")"), returns


def _write_as_script(app: Sphinx, name: str, _: str, context: dict[str, Any], doctree: Any) -> None:
    """Write a page's text and source for `pages.js`. Opened from disk, the site can read no file but a script."""
    if doctree:
        source = Path(app.env.doc2path(name)).read_text(encoding="utf-8")
        page = json.dumps({"html": re.sub(r"<img [^>]*>", "", context["body"]), "source": source})
        Path(app.outdir, f"_static/{name.replace('/', '-')}.js").write_text(f"document.currentScript.page = {page};")


def _write_on_all_cores(app: Sphinx, _: Any) -> None:
    """Jupyter Book has no option for this. One of its extensions cannot read in parallel, so we wait for that."""
    app.parallel = usable_cores()


def _write_table(app: Sphinx, error: Exception | None) -> None:
    page = _executed(app) / "reproduction.ipynb"
    if error is None and page.exists():
        points = pd.DataFrame(collect(page)["points"], columns=COLUMNS)
        points.to_csv(Path(app.outdir, "reproduction.csv"), index=False, lineterminator="\n")


def setup(app: Sphinx) -> dict[str, Any]:
    """Connect the extension."""
    app.add_search_language(SearchInProse)
    app.connect("config-inited", _show_warnings)
    app.connect("env-get-outdated", _run)
    app.connect("source-read", _read_executed)
    app.connect("autodoc-process-docstring", _link_equations)
    app.connect("autodoc-process-signature", _hide_private)
    app.connect("env-updated", _write_on_all_cores)
    app.connect("html-page-context", _write_as_script)
    app.connect("build-finished", _write_table)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
