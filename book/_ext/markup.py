"""Turn the chapters' plain Markdown, which any front end shows, into the MyST from which the site is built."""

import re
from base64 import b64decode
from pathlib import Path

from nbformat import NotebookNode
from nbformat.v4 import new_code_cell

from effcoef.book.output import HIDDEN
from effcoef.book.prose import CAPTION, DOWNLOAD, LINKED

DEFINITION = re.compile(r"^\[(.+)\]: (\S+)$\n?", re.MULTILINE)
"""Markdown shows nothing of a line ``[some words]: page.ipynb``. The site makes a link of those words."""
EQUATION = re.compile(r'<a id="equation-([\w-]+)"></a>\n\n(\$\$.*?\$\$)', re.DOTALL)
BOX = re.compile(r"^> \*\*(.+)\*\*\n>\n((?:>.*\n?)+)", re.MULTILINE)
FOLDED = re.compile(r"<details>\n<summary>(.*?)</summary>\n\n(.*?)\n\n</details>", re.DOTALL)
SECTION = re.compile(r"(\]\((?:\w+\.ipynb)?#)([^)]+)")
"""A link names a section as JupyterLab does, by its heading with hyphens. The site drops capitals and punctuation."""
GALLERY = re.compile(r"(?:^- \[Figure \d+\. .*\n?)+", re.MULTILINE)
"""A list of links to the paper's figures, which the site shows as pictures."""
CARD = re.compile(r"- \[(Figure (\d+)\. .*)\]\((\w+)\.ipynb\)")
FIGURES = "figures"
"""The site's folder of PDFs, and of the gallery's pictures."""


class MarkupError(Exception):
    """A cell's Markdown cannot be given to the site."""


def as_myst(text: str) -> str:
    """A Markdown cell with its links, its numbered equations, its boxes and its folded solutions."""
    text = SECTION.sub(lambda link: link[1] + re.sub(r"[^\w-]", "", link[2].lower()), text)
    links = DEFINITION.findall(text)
    text = DEFINITION.sub("", text)
    for words, target in links:
        text = _linked(text, words, target)
    text = GALLERY.sub(_gallery, text)
    text = EQUATION.sub(r"\2 (\1)", text)
    text = BOX.sub(lambda box: _admonition(box[1], "tip", re.sub(r"(?m)^> ?", "", box[2])), text)
    return FOLDED.sub(lambda folded: _admonition(folded[1], "dropdown", folded[2]), text)


def _linked(text: str, words: str, target: str) -> str:
    """Make a link of some words, which may run over two lines. An equation's name gets its number instead."""
    between = r"(?:\s|\n>)+"
    pattern = r"(?<!\w)" + between.join(map(re.escape, words.split())) + r"(?!\w)"
    found = re.findall(pattern, text)
    if len(found) != 1:
        raise MarkupError(f"The words of the link [{words}] stand {len(found)} times in their cell. Make that once.")
    if target.startswith("#equation-"):
        return re.sub(pattern, rf"\g<0> {{eq}}`{target.removeprefix('#equation-')}`", text)
    return re.sub(pattern, rf"[\g<0>]({target})", text)


def _gallery(links: re.Match[str]) -> str:
    picture = rf'<img src="../{FIGURES}/paper-\2.png" alt="Our version of \1">'
    cards = CARD.sub(rf'<a href="\3.html#paper-\2">{picture}\1</a>', links[0])
    return f'<div class="effcoef-gallery">\n{cards.strip()}\n</div>\n'


def _admonition(title: str, kind: str, body: str) -> str:
    return f"````{{admonition}} {title}\n:class: {kind}\n\n{body.strip()}\n````\n"


def prepare_for_site(notebook: NotebookNode, site: Path) -> None:
    """Rewrite an executed chapter for MyST-NB, and put its figures' files into the `site`."""
    (site / FIGURES).mkdir(parents=True, exist_ok=True)
    unseen = new_code_cell(metadata={"tags": ["remove-cell"]})
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            cell.source = as_myst(cell.source)
        if "figure" in cell.metadata.get("mystnb", {}):  # Tell its folded code from the cell that gathers its numbers.
            cell.metadata.mystnb.setdefault("code_prompt_show", "Show the code of the figure")
        name = cell.metadata.get("mystnb", {}).get("figure", {}).get("name", "")
        for output in list(cell.get("outputs", [])):
            metadata = output.get("metadata", {})
            if name.startswith("paper-") and "image/png" in output.get("data", {}):
                (site / FIGURES / f"{name}.png").write_bytes(b64decode(output.data["image/png"]))
            if LINKED in metadata:
                output.data["text/markdown"] = metadata[LINKED]
            if output.get("data", {}).get("text/html") == HIDDEN["text/html"]:  # It would be numbered as a figure.
                cell.outputs.remove(output)
                unseen.outputs.append(output)
            if CAPTION in metadata:
                settings = cell.metadata.setdefault("mystnb", {})
                settings.setdefault("figure", {})["caption"] = metadata[CAPTION] + _download(metadata, site)
                cell.outputs.remove(output)
    notebook.cells.append(unseen)


def _download(metadata: NotebookNode, site: Path) -> str:
    """Write a figure's PDF, if it has one, and return the link that ends its caption."""
    if DOWNLOAD not in metadata:
        return ""
    address = f"{FIGURES}/{metadata[DOWNLOAD]['name']}"
    (site / address).write_bytes(b64decode(metadata[DOWNLOAD]["data"]))
    return f' <a href="../{address}" download>Download as PDF.</a>'
