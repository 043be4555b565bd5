import pickle
import re

import nbformat
import numpy as np
import pytest
from site_hooks import chapter_settings
from sphinx.errors import ConfigError

import effcoef as ec
from effcoef.book.cells import as_cell, sampled
from effcoef.book.parameters import OWN, parse_parameters


@pytest.mark.parametrize(
    "given, meant",
    [
        (0.07, [0.07]),
        ("1/6", [1 / 6]),
        (["1e-2", 0.1], [0.1, 0.01]),
        ("[0.1, 0.2]", [0.2, 0.1]),
        ("0.1,0.2", [0.2, 0.1]),
    ]
    + [("1e-1,1e-2", [0.1, 0.01]), ("[1,1/2,1/4]", [1, 0.5, 0.25]), ("[4,2,1,0.1]", [4, 2, 1, 0.1])]
    + [("[1/4,1/8]", [0.25, 0.125]), (2, [2]), (None, None), ("None", None)],
)
def test_eps_means_what_the_user_meant(given, meant):
    assert parse_parameters(["eps"], {"eps": given}).eps == meant


@pytest.mark.parametrize(
    "name, given, message",
    [
        ("eps", "0,1", "ambiguous"),
        ("eps", "[1,5]", "ambiguous"),
        ("eps", "small", "not a number"),
        ("eps", "1/0", "not a number"),
    ]
    + [("eps", 0, "greater than 0"), ("eps", [], "empty"), ("eps", True, "number"), ("contrast", "2,5", "ambiguous")]
    + [("eps", text, "ambiguous") for text in ("2,5e-2", "[1,5E-1; 1e-2]", "1/2,5", "[0.2, 0,1]")]
    + [("save", 2026, "./2026"), ("save", True, "folder"), ("cell", np.ones((2, 2)), "Pixels")]
    + [("samples", 2.5, "whole"), ("P", 2, "at least 3"), ("seed", None, "number")],
)
def test_an_unclear_value_is_refused(name, given, message):
    with pytest.raises(ec.InputError, match=message):
        parse_parameters([name], {name: given})


def test_each_chapters_parameters_are_checked_and_documented(root):
    manual = (root / "docs/rerunning.md").read_text()
    for path in root.glob("book/*.ipynb"):
        cells = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
        assert not any(cell.outputs for cell in cells)
        if "parameters" in cells[0].metadata.get("tags", []):
            assert cells[0].source.startswith(OWN)
            names = re.findall(r"^(\w+) =", cells[0].source, re.MULTILINE)
            assert f'book.start("{" ".join(names)}"' in re.sub(r"\(\s+", "(", cells[1].source)
            assert f"| `{path.stem}` | {', '.join(f'`{name}`' for name in names)} |" in manual


def test_the_sites_parameters(root):
    found = chapter_settings("periodic.eps=[0.1, 0.2] noise.seed=3", root)
    assert found == {"book/periodic": {"eps": "[0.1, 0.2]"}, "book/noise": {"seed": "3"}}
    with pytest.raises(ConfigError, match="Chapters: audit, checkerboard"):
        chapter_settings("eps=0.1", root)
    with pytest.raises(ConfigError, match="Give save to papermill"):
        chapter_settings("periodic.save=figures", root)


@pytest.mark.parametrize("given", ["[16, 4]", "16,4", "[16,4]", ["1.6e1", 4], (16, "8/2")])
def test_two_values_keep_their_order(given):
    assert parse_parameters(["values"], {"values": given}).values == (16, 4)


@pytest.mark.parametrize(
    "given, meant",
    [
        ("2 + cos(2*pi*x)", [[2, 0], [0, 2]]),
        ("3 + Sin(2*π*Y)^2", [[4, 0], [0, 4]]),
        (5, [[5, 0], [0, 5]]),
        ("[3 + sin(2*pi*x), 1/2, 2]", [[4, 0.5], [0.5, 2]]),
        ("['3', 'sin(2*pi*y)', '2']", [[3, -1], [-1, 2]]),
        (["3", 0, "2 + sin(2*pi*(x - y))"], [[3, 0], [0, 2]]),
        ("1 + 9*((x-0.5)^2 + (y-0.5)^2 < 0.13)", [[10, 0], [0, 10]]),
        ("[1 + x, 0, 1 + 9*(0.2 < y < 0.7)]", [[1.25, 0], [0, 1]]),
        ("1 + cos(pi*x)^2", [[1.5, 0], [0, 1.5]]),
        ("2 + cos(8*pi*((x-0.5)^2 + (y-0.5)^2))", [[1, 0], [0, 1]]),
        ("1 + (y > 0.5 + SIN (2*pi*x)*cos(pi/3)/4)", [[2, 0], [0, 2]]),
    ],
)
def test_a_cell_is_what_its_formulas_say(given, meant):
    """At x = 1/4 and y = 3/4, by hand. Workers get a cell by pickle."""
    cell = pickle.loads(pickle.dumps(as_cell(given)))
    assert sampled(cell, np.array([[0.25], [0.75]]))[0] == pytest.approx(np.array(meant))
    assert np.array(cell(np.array([[2.25], [-0.25]]))) == pytest.approx(np.array(cell(np.array([[0.25], [0.75]]))))


@pytest.mark.parametrize(
    "given, dimension, message",
    [
        ("2 + cos(x)", 2, "period 1 in x"),
        ("[2, 0, 2 + sin(pi*y)]", 2, "period 1 in y"),
        ("1 + 9*(cos(x) > 0.7)", 2, "period 1 in x"),
        ("(2 + cos(2*pi*x) * cos(y)) * (1 + (x < 0.5))", 2, "period 1 in y"),
        ("2 + cos(2*pi*y)", 1, "cannot use .* pi, x, sin"),
        ("2 + nx", 2, "cannot use"),
        ("2 + steklov(1)", 2, "cannot use"),
        ("2,5", 2, "decimal points"),
        ("2 + cos(2 pi x)", 2, "Write it like"),
        ("[2, 3]", 2, "2 formulas"),
        ("[2, 0, 3]", 1, "3 formulas"),
        ("cos(2*pi*x)", 2, r"^cell must be .*positive.* but is -0\.\d+ at x = 0\.[2-7]\d, y = "),
        ("[1, 2, 1]", 2, r"positive.* but is \[\[1, 2\], \[2, 1\]\]"),
        ("sqrt(cos(2*pi*x))", 2, "finite"),
    ],
)
def test_a_cell_that_is_no_periodic_conductivity_is_refused(given, dimension, message):
    with pytest.raises(ec.InputError, match=message):
        as_cell(given, dimension)


@pytest.mark.parametrize(
    "s", ["sin(2*pi*(x-y))", "sin(2*pi*(3*x-y))", "cos(2*pi*x) + cos(2*pi*y)", "sin(2*pi*x) - sin(2*pi*y)", "x - y"]
)
def test_abs_gives_one_of_the_two_phases_even_where_it_is_zero_over_zero(s):
    round_places = np.mgrid[0:1:49j, 0:1:49j]
    values = sampled(as_cell(f"5.5 + 4.5*({s})/abs({s})"), round_places)[..., 0, 0]
    assert set(values.round(9).ravel()) == {1, 10}


def test_sharp_phases_can_be_written_with_abs():
    """Layers of 1 and 10 have the harmonic mean 20/11, although the formula is 0/0 where they meet."""
    cell = as_cell("5.5 + 4.5*sin(2*pi*x)/abs(sin(2*pi*x))")
    assert ec.homogenize(cell).coefficient == pytest.approx(np.diag([20 / 11, 5.5]), abs=1e-4)
