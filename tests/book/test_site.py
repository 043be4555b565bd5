import csv
import functools
import re
from pathlib import Path
from urllib.parse import unquote, urldefrag

import nbformat
import pytest
from bs4 import BeautifulSoup

from effcoef import book, paper
from effcoef.paper.comparison import STANDINGS

pytestmark = pytest.mark.xdist_group("browser")
ROOT = Path(__file__).parents[2]
TOC = (ROOT / "_toc.yml").read_text()
PAGES = re.findall(r"(?:file|root): (\S+)", TOC)
WRAPPED = """all => all.filter(code => {
    const height = code.offsetHeight;
    code.style.whiteSpace = 'pre';
    return code.offsetHeight !== height || code.scrollWidth > code.clientWidth;
}).map(code => code.textContent)"""
UNFOLD = """() => {
    document.querySelectorAll('details').forEach(box => box.open = true);
    document.querySelectorAll('.toggle-hidden').forEach(box => box.classList.remove('toggle-hidden'));
}"""
# The symbols themselves, against each box that could cut them. A table may scroll, and takes its formulas along.
FORMULAS = """all => all.map(symbols => {
    const [container, formula] = [symbols.parentElement, symbols.closest('.math')];
    const right = element => element.getBoundingClientRect().right;
    const size = element => parseFloat(getComputedStyle(element).fontSize);
    const edge = Math.min(right(container), right(formula), right(formula.closest('table, article')));
    const scrolled = formula.matches('div') ? container.scrollWidth - container.clientWidth : 0;
    return {
        name: formula.id || container.textContent.slice(0, 40),
        hidden: Math.round(Math.max(right(symbols) - edge, scrolled)),
        scale: size(symbols) / size(container),
    };
})"""
LEAST_SCALE = 0.795  # 80%, less the rounding of a type size.
# Two frames on, the page has answered its last change of size.
WRONG_CUES = """async all => {
    await new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)));
    return all.filter(table => {
        const cue = getComputedStyle(table.parentElement, '::after');
        const isWide = table.offsetWidth > table.parentElement.clientWidth + 1;
        return isWide !== (cue.content !== 'none' && cue.visibility === 'visible');
    }).map(table => table.rows[0].textContent);
}"""
A4_WIDTH = 680  # 210 mm, less the two margins of 15 mm in print.css.
CUT_OFF = """all => all.filter(part => {
    const edge = Math.min(part.parentElement.getBoundingClientRect().right, innerWidth);
    return part.getBoundingClientRect().right > edge + 1 || part.scrollWidth > part.clientWidth + 1;
}).map(part => part.textContent.slice(0, 80))"""
LEFTOVERS = (
    r"it/s\]|runs/s|%\||\w+Warning|Traceback| at 0x[0-9a-f]+|<Figure|VBox\(|np\.float64|<IPython|\{(eq|numref|doc)\}"
)


def test_every_chapter_and_doc_is_in_the_contents(root):
    files = [*root.glob("book/*.ipynb"), *root.glob("book/*.md"), *root.glob("docs/*.md")]
    assert {path.relative_to(root).with_suffix("").as_posix() for path in files} == set(PAGES)


@functools.cache
def anchors(path):
    return set(re.findall(r'\bid="([^"]+)"', path.read_text()))


def unreadable_formulas(article):
    """The formulas that are cut off, must be scrolled, or have shrunk too far. Each needs breaking into lines."""
    formulas = article.locator("mjx-math").evaluate_all(FORMULAS)
    return [formula for formula in formulas if formula["hidden"] > 1 or formula["scale"] < LEAST_SCALE]


@pytest.mark.parametrize("name", PAGES)
def test_a_page_is_whole_on_a_phone_a_laptop_and_paper(page, site, built, name):
    page.set_viewport_size({"width": 375, "height": 700})
    page.goto(f"{site}/{name}.html")
    article = page.locator("article.bd-article")
    if formulas := article.locator(".math").count():
        page.evaluate("MathJax.startup.promise.then(() => document.fonts.ready).then(() => null)")
        assert article.locator(".math:has(mjx-container)").count() == formulas
        assert article.locator("mjx-merror, [data-mjx-error]").count() == 0
    without_code = "a.querySelectorAll('.cell_input, pre, code').forEach(e => e.remove())"
    prose = article.evaluate(f"a => {{ a = a.cloneNode(true); {without_code}; return a.textContent }}")
    outputs = " ".join(article.locator(".cell_output").all_text_contents())
    assert "$" not in prose and not re.search(LEFTOVERS, outputs + prose * (name != "docs/api"))
    assert (
        article.locator("img").evaluate_all("all => all.filter(i => !i.naturalWidth || i.alt.length < 20).length") == 0
    )
    assert page.locator("script[type*='widget-view'], .jupyter-widgets").count() == 0
    links = set(page.locator("a[href]").evaluate_all("all => all.map(a => a.href)"))
    for address, fragment in (urldefrag(link) for link in links if link.startswith("http://127.0.0.1")):
        target = built / unquote(address.removeprefix(f"{site}/"))
        assert target.is_file() and (not fragment or unquote(fragment) in anchors(target)), (address, fragment)
    assert any(link.endswith((f"_sources/{name}.ipynb", f"_sources/{name}.md")) for link in links)
    page.evaluate(UNFOLD)
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    assert unreadable_formulas(article) == []
    assert article.locator(".cell_output pre, .highlight-text pre").evaluate_all(CUT_OFF) == []
    assert article.locator("table").evaluate_all(WRONG_CUES) == []
    for heading in article.locator("th", has_text=re.compile("^(computed|Our verdict)$")).all():
        box = heading.bounding_box()
        assert box["x"] + box["width"] <= 375
    sliders = article.locator(".effcoef-slider").all()
    chapter = ROOT / f"{name}.ipynb"
    assert len(sliders) == (chapter.read_text(encoding="utf-8").count("book.slider(") if chapter.exists() else 0)
    for slider in sliders:
        before = slider.locator("img:visible").get_attribute("src"), slider.locator("output").text_content()
        assert slider.locator("input").get_attribute("aria-valuetext") == before[1]
        slider.locator("input").press("ArrowRight")
        assert slider.locator("input").get_attribute("aria-valuetext") == slider.locator("output").text_content()
        assert slider.locator("img:visible").get_attribute("src") != before[0]
        assert slider.locator("output").text_content() != before[1]
    assert "book.explorer(" not in "".join(article.locator(".cell_input").all_text_contents())

    page.set_viewport_size({"width": 1280, "height": 900})
    wrapped = article.locator(".cell > .cell_input pre").evaluate_all(WRAPPED)
    assert not wrapped

    page.set_viewport_size({"width": A4_WIDTH, "height": 900})
    page.emulate_media(media="print")
    assert article.locator("table, pre").evaluate_all(CUT_OFF) == []
    assert page.locator(":is(input, button, details.hide > summary):visible").count() == 0
    assert article.locator(".effcoef-slider :is(img, output):visible").count() == 2 * len(sliders)
    assert not page.problems


def test_a_wide_tables_cue_follows_its_scrolling(page, site):
    page.set_viewport_size({"width": 375, "height": 700})
    page.goto(f"{site}/docs/benchmarks.html")
    frame = page.locator("article .more-right").first.element_handle()
    shown = "frame => ['::before', '::after'].map(side => getComputedStyle(frame, side).visibility)"
    assert frame.evaluate(shown) == ["hidden", "visible"]
    frame.evaluate("frame => new Promise(done => { frame.onscroll = () => done(); frame.scrollLeft = 1e4 })")
    assert frame.evaluate(shown) == ["visible", "hidden"]


def test_a_first_visit_has_no_error_and_follows_the_systems_theme(newcomer, site):
    newcomer.goto(f"{site}/book/bibliography.html")
    assert newcomer.locator("html").get_attribute("data-theme") == "dark"
    assert not newcomer.problems


def test_the_first_screen_has_the_boundary_value_problem(page, site):
    page.goto(f"{site}/book/introduction.html", wait_until="networkidle")
    equation = page.locator("article.bd-article div.math").first
    box = equation.bounding_box()
    assert "div" in equation.text_content() and box["y"] + box["height"] <= page.viewport_size["height"]


def test_wherever_the_score_is_quoted_so_is_that_of_the_stated_settings(built):
    executed = built.parent / "jupyter_execute/book"
    points = book.collect(executed / "reproduction.ipynb")["points"]
    scores = book.collect(executed / "conventions.ipynb")
    agreeing = sum(point["standing"] == STANDINGS[0] for point in points)
    quoting = []
    for path in [ROOT / "README.md", *ROOT.glob("book/*.ipynb"), *ROOT.glob("docs/*.md")]:
        text = path.read_text(encoding="utf-8")
        if path.stem != "reproduction" and re.search(r"\d+ of (the )?151", text.replace("27 of", "")):
            quoting.append(path.stem)
            assert f"{agreeing} of 151" in text and "inferred" in text
            assert f"{scores['stated']} of the 109" in text and f"{scores['inferred']} are" in text
    assert sorted(quoting) == ["README", "introduction"]


def test_each_point_outside_tolerance_has_a_comment(built):
    comments = book.collect(built.parent / "jupyter_execute/book/audit.ipynb")["comments"]
    assert len(comments) == 30 and all("](" in comment for comment in comments)


def test_each_verdict_on_a_claim_links_to_a_section():
    (cell,) = [c for c in nbformat.read(ROOT / "book/audit.ipynb", 4).cells if "## Verdicts" in c.source]
    claims = re.findall(r"^\| \*\*(.*?) \| (.*) \|$", cell.source, re.MULTILINE)
    assert all(re.search(r"^\*\*.*\]\(\w+\.ipynb\S*\)", verdict) for _, verdict in claims)
    cited = " ".join(claim for claim, _ in claims)
    results = ["Remark 1", "Remark 2", "Remark 6", "Remark 9", "Lemma 7", *(f"Proposition {k}" for k in (3, 4, 5, 8))]
    figures = [f"Figure {k}" for k in (1, 2, *range(5, 13))]  # Figures 3 and 4 only show the materials.
    assert [name for name in results + figures if f"{name}." not in cited] == []


def test_each_of_the_papers_figures_is_in_the_gallery_and_offered_as_a_pdf(page, site, built):
    page.goto(f"{site}/book/introduction.html")
    links = page.locator(".effcoef-gallery a").evaluate_all("all => all.map(a => a.getAttribute('href'))")
    assert len(links) == 12
    for number, link in enumerate(links, start=1):
        name, anchor = urldefrag(link)
        html = (built / "book" / name).read_text(encoding="utf-8")
        (figure,) = re.findall(rf'<figure[^>]* id="{anchor}">.*?</figure>', html, re.DOTALL)
        assert re.search(rf"paper’s Figure {number}\b", figure) and f'"../figures/figure-{number}.pdf"' in figure
        assert (built / f"figures/figure-{number}.pdf").read_bytes().startswith(b"%PDF")


def test_the_phone_menu_opens(page, site):
    page.set_viewport_size({"width": 375, "height": 700})
    page.goto(f"{site}/index.html")
    page.wait_for_url("**/introduction.html")
    page.locator("button.primary-toggle:visible").click()
    page.locator("nav a[href='tank.html']:visible").first.click()
    page.wait_for_url("**/tank.html")
    assert not page.problems


def test_a_tap_on_a_section_closes_the_phones_drawer_and_goes_there(page, site):
    page.set_viewport_size({"width": 390, "height": 700})
    page.goto(f"{site}/book/method.html", wait_until="networkidle")
    page.locator("button.secondary-toggle:visible").click()
    page.locator("dialog[open] a[href='#conclusions']").click()
    page.wait_for_function("Math.abs(document.getElementById('conclusions').getBoundingClientRect().top) < 600")
    assert page.locator("dialog[open]").count() == 0


@pytest.mark.parametrize("way", ["tap", "keyboard"])
def test_a_figure_is_enlarged_and_closed_again(page, site, way):
    page.set_viewport_size({"width": 390, "height": 700})
    page.goto(f"{site}/book/introduction.html")
    figure, enlarged = page.locator("figure img").first, page.locator("dialog[open] img")
    figure.click() if way == "tap" else figure.press("Enter")
    assert enlarged.bounding_box()["width"] > 2 * figure.bounding_box()["width"]
    enlarged.click() if way == "tap" else page.keyboard.press("Escape")
    assert enlarged.count() == 0 and not page.problems


def test_a_citation_leads_to_its_entry_and_an_entry_to_its_archive(built):
    for path in built.glob("*/*.html"):
        article = BeautifulSoup(path.read_text(encoding="utf-8"), "html.parser").article
        assert not article or not article.select("a[href$='bibliography.html']"), path.name
    entries = BeautifulSoup((built / "book/bibliography.html").read_text(encoding="utf-8"), "html.parser")
    numbers = entries.article.find_all(string=re.compile("arXiv:|doi:|HAL "))
    assert numbers and all(number.find_parent("a") for number in numbers)
    assert (built / "book" / entries.find("link", rel="icon")["href"]).is_file()


def test_the_reproduction_table_has_every_published_point(built):
    with open(built / "reproduction.csv") as file:
        rows = list(csv.DictReader(file))
    assert list(rows[0]) == ["figure", "series", "x", "published", "computed"] and len(rows) == 151
    expected = {(*key, x) for key, values in paper.PUBLISHED.items() for x in values}
    assert {(int(row["figure"]), row["series"], float(row["x"])) for row in rows} == expected
    assert all(float(row["computed"]) != float(row["published"]) for row in rows)


def test_the_computed_values_are_within_half_a_per_cent_of_the_released_ones(built):
    def computed(folder):
        with open(folder / "reproduction.csv") as file:
            return {(row["figure"], row["series"], row["x"]): float(row["computed"]) for row in csv.DictReader(file)}

    assert computed(built) == pytest.approx(computed(ROOT / "tests/released/62673e4"), rel=0.005)
