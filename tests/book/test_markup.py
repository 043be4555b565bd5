"""What the site's build adds to the chapters' plain Markdown and to their outputs."""

import nbformat
import pytest
from markup import MarkupError, as_myst, prepare_for_site
from matplotlib.figure import Figure

from effcoef.book import prose
from effcoef.book.results import EXECUTED


@pytest.mark.parametrize(
    "plain, myst",
    [
        ("See *A\nrod*.\n\n[A rod]: rod.ipynb#top", "See *[A\nrod](rod.ipynb#top)*."),
        ("A fit, and fits.\n\n[fit]: fit.md", "A [fit](fit.md), and fits."),
        ('<a id="equation-a-b"></a>\n\n$$\nx\n$$\n\n$$\ny\n$$', "$$\nx\n$$ (a-b)\n\n$$\ny\n$$"),
        ("By the sum.\n\n[the sum]: #equation-sum", "By the sum {eq}`sum`."),
        (
            "> **Learn**\n>\n> - this;\n> - that.\n\nOn.",
            "````{admonition} Learn\n:class: tip\n\n- this;\n- that.\n````\n\nOn.",
        ),
        ("[It](wall.ipynb#The-rate,-proved), [so](#Why?).", "[It](wall.ipynb#the-rate-proved), [so](#why)."),
        ("> A quotation.", "> A quotation."),
        (
            "<details>\n<summary>Solution</summary>\n\nOne.\n\nTwo.\n\n</details>",
            "````{admonition} Solution\n:class: dropdown\n\nOne.\n\nTwo.\n````",
        ),
    ],
)
def test_plain_markdown_becomes_myst(plain, myst):
    assert as_myst(plain).strip() == myst


def test_a_list_of_the_papers_figures_becomes_a_gallery():
    myst = as_myst("See:\n\n- [Figure 7. Loads](periodic_paper.ipynb)\n- [Figure 12. Noise](noise_paper.ipynb)")
    assert myst.startswith('See:\n\n<div class="effcoef-gallery">') and "](" not in myst
    assert '<a href="noise_paper.html#paper-12"><img src="../figures/paper-12.png"' in myst


@pytest.mark.parametrize("text, count", [("A bar.", 0), ("A rod is a rod.", 2)])
def test_a_link_whose_place_is_unclear_is_refused(text, count):
    with pytest.raises(MarkupError, match=f"{count} times"):
        as_myst(f"{text}\n\n[rod]: rod.ipynb")


def test_only_the_site_gets_an_outputs_links_and_a_figures_pdf(monkeypatch, tmp_path):
    cell = nbformat.v4.new_code_cell(metadata={"mystnb": {"figure": {"name": "one"}}})

    def show(text, metadata):
        cell.outputs.append(nbformat.v4.new_output("display_data", {"text/markdown": text}, metadata=metadata))

    def texts():
        return [output.data["text/markdown"].strip() for output in cell.outputs]

    monkeypatch.setattr(prose, "_show_markdown", show)
    monkeypatch.setenv(EXECUTED, str(tmp_path))
    prose.caption("\n  [A rod](rod.ipynb)\n  of $a$.\n", figure=Figure(label="rod"))
    prose.say("\n  Two\n  [lines](../docs/wall.md#top).\n")
    assert texts() == ["**Figure.** A rod of $a$.", "Two\nlines."]

    notebook = nbformat.v4.new_notebook(cells=[cell])
    prepare_for_site(notebook, tmp_path)
    assert cell.metadata.mystnb.figure.caption.startswith('[A rod](rod.ipynb) of $a$. <a href="../figures/rod.pdf"')
    assert texts() == ["Two\n[lines](../docs/wall.md#top)."]
    assert (tmp_path / "figures/rod.pdf").read_bytes().startswith(b"%PDF")
