"""What every chapter's source must keep to, so that it reads well on the site and in JupyterLab."""

import ast
import re
from pathlib import Path

import nbformat
import pytest
from markup import as_myst

from effcoef.book.running import names_in
from effcoef.book.widgets import CONTROLS

CHAPTERS = {path.stem: nbformat.read(path, 4).cells for path in sorted(Path(__file__).parents[2].glob("book/*.ipynb"))}
EXPERIMENTS = ["one_dimension", "periodic", "checkerboard", "noise"]
FOLDED = {"hide-input", "remove-input", "remove-cell"}
ASKS = r"make lab|\b(?:[Rr]e)?[Rr]un (?:this|the|it)\b|\b[Ee]dit|\bChange (?:the method|its)|code to change|-p \w"
each_chapter = pytest.mark.parametrize("cells", CHAPTERS.values(), ids=CHAPTERS)


def code(cells):
    return [cell for cell in cells if cell.cell_type == "code"]


def has_parameters(cells):
    return any("parameters" in cell.metadata.get("tags", []) for cell in cells)


def prose(cells):
    return "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")


@each_chapter
def test_visible_cells_are_narrow_and_hold_no_scaffolding(cells):
    for cell in code(cells):
        if not FOLDED & set(cell.metadata.get("tags", [])):
            assert not [line for line in cell.source.splitlines() if len(line) > 80]
            assert not re.findall(r"book\.(?:check|say|record|table|Table|explorer)\w*", cell.source)


@each_chapter
def test_no_check_is_a_bare_assert(cells):
    nodes = [node for cell in code(cells) for node in ast.walk(ast.parse(cell.source))]
    assert not [ast.unparse(node) for node in nodes if isinstance(node, ast.Assert)]


@each_chapter
def test_markdown_holds_nothing_that_only_the_site_would_show(cells):
    assert not re.findall(r"```\{\w+\}|\{\w+\}`|\$\$ \(|^: |^:::|^\(.*\)=$", prose(cells), re.MULTILINE)


@pytest.mark.parametrize("name", [name for name, cells in CHAPTERS.items() if has_parameters(cells)])
def test_a_chapter_that_is_rerun_elsewhere_has_no_link_that_would_die(name):
    assert not re.findall(
        r"\]\([^)]*\)|href=", re.sub(r"\$\$.*?\$\$|\$.*?\$", "", prose(CHAPTERS[name]), flags=re.DOTALL)
    )


@pytest.mark.parametrize("name", [name for name, cells in CHAPTERS.items() if has_parameters(cells)])
def test_a_chapter_opens_with_its_objectives_and_how_to_run_it_and_ends_with_what_it_found(name):
    opening, parameters, *rest = CHAPTERS[name]
    assert has_parameters([parameters])
    assert "> **Objectives**" in opening.source and "docs/install.md#open-a-chapter" in opening.source
    assert re.findall(r"^## (.*)", prose(rest), re.MULTILINE)[-1] in ("Conclusions", "Summary")


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_an_experiment_is_short_and_a_third_of_it_is_in_sight(name):
    lines = [len(cell.source.splitlines()) for cell in code(CHAPTERS[name])]
    folded = [FOLDED & set(cell.metadata.get("tags", [])) for cell in code(CHAPTERS[name])]
    visible = sum(count for count, tags in zip(lines, folded, strict=True) if not tags)
    assert sum(lines) <= 250 and 3 * visible >= sum(lines)


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_an_experiment_leaves_the_published_values_to_a_page_without_parameters(name):
    source = "\n".join(cell.source for cell in CHAPTERS[name])
    assert not re.findall(r"PUBLISHED|agreement\.|Figure \d|book\.say", source)
    assert not has_parameters(CHAPTERS[f"{name}_paper"])


def test_each_explorer_is_in_a_chapter_after_a_picture_and_a_line_on_how_to_get_it():
    found = set()
    for cells in CHAPTERS.values():
        for place, cell in enumerate(cells):
            for name in re.findall(r'book\.explorer\(\s*"(\w+)"', cell.source):
                found.add(name)
                picture, line = cells[place - 2 : place]
                assert "book.slider(" in picture.source or "mystnb" in picture.metadata
                assert "`make lab`" in line.source and "remove-cell" in cell.metadata.tags
    assert found == set(CONTROLS)


@each_chapter
def test_a_paragraph_that_tells_the_reader_to_run_something_links_to_how(cells):
    """Folded solutions answer an exercise that has the link."""
    for cell in (cell for cell in cells if cell.cell_type == "markdown"):
        text = re.sub(r":class: dropdown.*?````", "", as_myst(cell.source), flags=re.DOTALL)
        unlinked = [part for part in text.split("\n\n") if re.search(ASKS, part) and "docs/install.md" not in part]
        assert not unlinked


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_an_experiment_opens_with_its_parameters_and_a_picture_of_its_material_and_ends_with_its_summary(name):
    question, parameters, start, definition, material, picture, *middle, heading, summary = CHAPTERS[name]
    assert has_parameters([parameters]) and re.findall(r"book\.(\w+)\(", start.source) == ["start"]
    assert definition.source.startswith("## The material") and picture.metadata.mystnb.figure.name.endswith("-material")
    assert heading.source.startswith("## Summary") and "book.summary(" in summary.source


@pytest.mark.parametrize("name", CHAPTERS)
def test_a_name_that_passes_between_cells_is_assigned_by_one_earlier_cell(name):
    """Otherwise a cell that runs again would read another value than it did. In an experiment, that is every name."""
    cells = [names_in(ast.parse(cell.source)) for cell in code(CHAPTERS[name])]
    if has_parameters(CHAPTERS[name]) and name not in EXPERIMENTS:
        cells = cells[1:]  # The next cell may give a parameter its checked value.
    makers = {}
    for place, (assigned, _, _) in enumerate(cells):
        for variable in assigned:
            makers.setdefault(variable, []).append(place)
    for place, (assigned, _, read) in enumerate(cells):
        for variable in (read - assigned) & makers.keys():
            assert len(makers[variable]) == 1 and makers[variable][0] < place, variable
    assert name not in EXPERIMENTS or not [variable for variable, places in makers.items() if len(places) > 1]


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_an_experiments_cell_that_shows_anything_uses_the_book_and_so_is_refused_when_out_of_date(name):
    for cell in code(CHAPTERS[name]):
        tree = ast.parse(cell.source)
        assert "book" in names_in(tree)[2] or not any(isinstance(statement, ast.Expr) for statement in tree.body)


@pytest.mark.parametrize("name", CHAPTERS)
def test_a_link_names_its_section_as_jupyterlab_does(name):
    for page, section in re.findall(r"\]\((?:(\w+)\.ipynb)?#([^)]+)\)", prose(CHAPTERS[name])):
        headings = re.findall(r"^#+ (.*)", prose(CHAPTERS[page or name]), re.MULTILINE)
        assert section in [heading.replace(" ", "-") for heading in headings]
