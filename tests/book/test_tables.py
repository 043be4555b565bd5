import re

import numpy as np
import pytest
from matplotlib.figure import Figure

from effcoef import book
from effcoef.book import agreement, figures, tables


@pytest.fixture
def shown(monkeypatch):
    """The HTML of a table, and its cells. Padding is written _ for a digit and , for a point."""

    def show(*arguments, **options):
        pages = []
        monkeypatch.setattr(tables, "show", pages.append)
        book.table(*arguments, **options)
        html = pages[0]["text/html"].replace(tables.DIGIT_SPACE, "_").replace(tables.POINT_SPACE, ",")
        return html, [re.findall("<div[^>]*>(.*?)</div>", line) for line in re.findall("(?s)<tr.*?</tr>", html)]

    return show


def test_symbols_head_the_columns_and_points_line_up(shown):
    _, cells = shown([{"eps": 2.0, "err_q": 0.09996}, {"eps": 0.025, "err_q": -0.0012345}])
    assert cells == [["ε", "Err<sub>Q</sub>"], ["2,___", "0.100__"], ["0.025", "−0.00123"]]


def test_a_standard_error_decides_the_digits(shown):
    _, cells = shown([{"y": 0.123456, "y_se": 0.00345}, {"y": 7.0, "y_se": None}])
    assert cells == [["y"], ["0.1235 ± 0.0034"], ["7,____ _ ,____"]]


def test_series_spread_over_columns(shown):
    rows = [{"eps": 0.5, "series": "ME", "y": 1}, {"eps": 0.5, "series": "homogenized", "y": 2}]
    _, cells = shown([*rows, {"eps": 0.1, "series": "ME", "y": 3}], "eps y", across="series")
    assert cells == [["", "y"], ["ε", "ME", "A<sub>★</sub>"], ["0.5", "1", "2"], ["0.1", "3", ""]]
    with pytest.raises(ValueError, match="duplicate"):
        shown(rows * 2, "eps y", across="series")


def test_odd_values(shown):
    rows = [{"y": y, "z": -1e-9, "name": "<b>"} for y in (2.5e-7, np.inf, np.nan)]
    _, cells = shown(rows, digits=2, formats={"z": ".1%"})
    assert cells[1] == ["2.5×10<sup>−7</sup>", "0.0%", "&lt;b&gt;"]
    assert [line[0] for line in cells[2:]] == ["∞", "–"]


def test_only_a_long_table_folds(shown):
    assert "<details" not in shown([{"y": 1}] * 14)[0]
    assert "<summary>All (15 rows)" in shown([{"y": 1}] * 15, title="All")[0]


@pytest.mark.parametrize("holds", [False, [True, False], [], np.nan < 1])
def test_a_failed_check_says_its_claim(holds):
    with pytest.raises(AssertionError, match="It should fall"):
        book.check(holds, "It should fall.")


@pytest.mark.parametrize("found", [2.03, np.nan])
def test_a_failed_comparison_gives_both_values(found):
    book.check_close("The mean", 2.01, 2, 0.01)
    with pytest.raises(AssertionError, match=f"The mean should be 2 to within 0.01, but is {found}"):
        book.check_close("The mean", found, 2, 0.01)


def test_one_entry_that_is_off_fails_a_comparison_of_many():
    with pytest.raises(AssertionError, match=r"off by 0\.015"):
        book.check_close("The tensor", [[2, 0], [0, 1.03]], [[2, 0], [0, 1]], 0.01)


def test_a_value_that_did_not_vary_is_not_said_to_be_exact(shown):
    """A computed limit is the same in every batch, and has an error all the same."""
    _, cells = shown([{"y": 4.308, "y_se": 0.015}, {"y": 4.894, "y_se": 0.0}], formats={"y": ".3f"})
    assert cells == [["y"], ["4.308 ± 0.015"], ["4.894 _ ,___"]]


def test_every_entry_of_a_tensor_gets_its_subscript(shown):
    _, (headings, _) = shown([{"A11": 1, "A23": 2, "C33": 3, "A11 of": 4}])
    assert headings == ["A<sub>11</sub>", "A<sub>23</sub>", "C<sub>33</sub>", "A11 of"]


def test_a_blank_column_is_left_out(shown):
    assert shown([{"y": 1, "remark": ""}, {"y": 2, "remark": np.nan}])[1] == [["y"], ["1"], ["2"]]


def test_outside_jupyter_a_table_is_printed_as_markdown_in_which_a_readers_text_stays_text(capsys):
    rows = [{"eps": 0.5, "series": name, "err_q": 2e-7} for name in ("homogenized", "a|b*")]
    book.table(rows, "eps err_q", across="series", digits=1, title="Errors")
    title, _, headings, _, values, _ = capsys.readouterr().out.splitlines()
    assert title == "Errors"
    assert [text.strip() for text in headings.split("|")[1:-1]] == ["ε", "Err~Q~, A~★~", "Err~Q~, a&#124;b&#42;"]
    assert values.replace(" ", "") == "|0.5|2×10^−7^|2×10^−7^|"


def test_a_build_with_no_published_case_says_so():
    assert agreement.summary([]) == "The paper has no point at these parameters."


@pytest.mark.parametrize(
    "periods, lines",
    [
        ([0.4, 0.3, 0.2, 1 / 6], {"-": [0.2, 1 / 6], ":": [0.4, 0.3]}),
        ([0.4, 0.3], {"-": [0.4, 0.3]}),
        ([0.2, 0.1], {"-": [0.2, 0.1]}),
    ],
)
def test_whole_and_cut_cells_never_share_a_line(periods, lines):
    ax = Figure().subplots()
    figures.curves(ax, [{"series": "ME", "eps": period, "err_star": period} for period in periods], "err_star")
    assert {line.get_linestyle(): list(line.get_xdata()) for line in ax.lines if len(line.get_xdata())} == lines
