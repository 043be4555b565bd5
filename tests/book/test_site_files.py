"""Search and the download button, which read other files of the site, both from a server and from disk."""

import pytest

pytestmark = pytest.mark.xdist_group("browser")
# Each result has a description or a snippet.
SEARCH_DONE = """() => document.querySelector('.search-summary')?.textContent
    && [...document.querySelectorAll('ul.search li')].every(result => result.children.length > 1)"""


@pytest.fixture(params=["server", "disk"])
def address(request, site, built):
    return site if request.param == "server" else built.as_uri()


def search(page, address, query):
    """The text of each snippet."""
    page.goto(f"{address}/search.html?q={query}")
    page.wait_for_function(SEARCH_DONE)
    return page.locator("ul.search p.context").all_text_contents()


def test_search_finds_a_chapter_and_quotes_it(page, address):
    search(page, address, "saline")
    result = page.locator("ul.search li:has(a[href^='book/tank.html'])").first
    assert "saline" in result.locator(".context .highlighted").first.text_content().lower()
    assert not page.problems


def test_snippets_typeset_their_formulas(page, address):
    snippets = search(page, address, "misfit")
    assert not [snippet for snippet in snippets if "\\" in snippet]
    assert page.locator("p.context mjx-container").count() > 0 == page.locator("mjx-merror").count()
    assert not page.problems


def test_snippets_leave_out_folded_code(page, site):
    """The chapter on the tank has this word only in the folded code of its figures."""
    search(page, site, "caption")
    snippet = page.locator("ul.search li:has(a[href='book/tank.html']) p.context").text_content()
    assert snippet.strip() and "caption" not in snippet


@pytest.mark.parametrize("source", ["book/selection.ipynb", "docs/files.md"])
def test_the_download_button_saves_the_pages_source(page, address, built, source):
    page.goto(f"{address}/{source.partition('.')[0]}.html")
    page.get_by_label("Download this page").click()
    with page.expect_download() as started:
        page.locator("a.btn-download-source-button").click()
    original = built / "_sources" / source
    assert started.value.suggested_filename == original.name
    assert started.value.path().read_text(encoding="utf-8") == original.read_text(encoding="utf-8")
    assert not page.problems
