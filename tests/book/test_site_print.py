"""Printing a page. That everything fits on A4 is tested with each page, in test_site.py."""

import pytest

pytestmark = pytest.mark.xdist_group("browser")
STATE = """() => ({
    ink: getComputedStyle(document.querySelector('article p')).color.match(/\\d+/g).map(Number),
    folded: document.querySelectorAll('details.effcoef-table:not([open]), .toggle-hidden').length,
})"""
MID_GREY = 128


@pytest.mark.parametrize("folded", ['<details class="effcoef-table">', '<div class="dropdown admonition">'])
def test_a_dark_page_prints_in_dark_ink_and_unfolded_and_is_then_as_before(newcomer, site, built, folded):
    pages = [path for path in built.glob("book/*.html") if folded in path.read_text(encoding="utf-8")]
    shortest = min(pages, key=lambda path: path.stat().st_size)
    newcomer.goto(f"{site}/book/{shortest.name}")
    before = newcomer.evaluate(STATE)
    assert min(before["ink"]) > MID_GREY and before["folded"] > 0

    newcomer.evaluate(f"addEventListener('beforeprint', () => window.printed = ({STATE})())")
    newcomer.pdf(format="A4", page_ranges="1")
    printed = newcomer.evaluate("window.printed")
    assert max(printed["ink"]) < MID_GREY and printed["folded"] == 0
    assert newcomer.evaluate(STATE) == before

    newcomer.emulate_media(media="print")
    assert newcomer.locator("details.hide:visible").count() == 0 < newcomer.locator("details.hide").count()
