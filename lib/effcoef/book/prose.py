"""Prose that a chapter writes as it runs, so that it follows the parameters. It is plain Markdown."""

import os
import re
from base64 import b64encode
from inspect import cleandoc
from typing import Any

from IPython.display import Markdown, display
from matplotlib.figure import Figure

from .figures import pdf
from .results import EXECUTED
from .running import RUN
from .saving import save
from .tables import table_html
from .wording import described, typed

CAPTION = "effcoef_caption"
LINKED = "effcoef_linked"
DOWNLOAD = "effcoef_download"
"""The keys, in an output's metadata, of what only the site shows: a caption, a text with its links, and a PDF."""
PAGE_LINK = re.compile(r"\[([^\[\]]*)\]\((?:[\w./]+\.(?:ipynb|md))?(?:#[\w-]+)?\)")
"""A link to a page of the book, which would lead nowhere from a rerun."""


def say(text: str) -> None:
    """Show prose whose numbers come from the computation."""
    text = cleandoc(text)
    display(Markdown(PAGE_LINK.sub(r"\1", text)), metadata={LINKED: text})


def caption(text: str, *, figure: Figure | None = None) -> None:
    """Caption the figure just shown. JupyterLab shows it as an output, and the site numbers it.

    Given the `figure`, the chapter's `save` folder and the site get it as a PDF, named by the figure's label.
    """
    line = " ".join(text.split())
    metadata: dict[str, Any] = {CAPTION: line}
    if figure is not None:
        name = f"{figure.get_label() or 'figure'}.pdf"
        save(name, lambda: pdf(figure))
        if EXECUTED in os.environ:
            metadata[DOWNLOAD] = {"name": name, "data": b64encode(pdf(figure)).decode()}
    display(Markdown("**Figure.** " + PAGE_LINK.sub(r"\1", line)), metadata=metadata)


def headline(text: str | None = None, *, material: Any = None, **table: Any) -> None:
    """With no text, keep a place at the top of a chapter. With one, write the chapter's result into that place.

    Under the text come a table, if its arguments are given, the `material`, the parameters and the warnings.
    """
    if text is None:
        RUN.keep_a_place()
        return
    paragraphs = [cleandoc(text)]
    if table:
        paragraphs.append(table_html(**table))
    if material is not None:
        paragraphs.append(f"**Material.** {described(material)}")
    settings = ", ".join(f"`{name} = {typed(value)}`" for name, value in RUN.parameters.items())
    RUN.show("\n\n".join([*paragraphs, f"**Parameters.** {settings}."]))
