"""A rerun is a document that stands alone: it states its case and its warnings, and can be handed on."""

import html
import re
import subprocess
import sys

import nbformat
import pytest

import effcoef as ec
from effcoef.book import views
from effcoef.book.cells import as_cell
from effcoef.book.parameters import parse_parameters
from effcoef.book.running import CHAPTER, one_of_each_kind

FORMULA = "2 + cos(2*pi*(x + y))"
RAW_MARKUP = r"\{admonition\}|:class:|\{eq\}|\{cite\}|\(periodic-cell\)|\]: |\]\(|\*\*|&gt; |&lt;|\|--|\.ipynb|\.md\b"


@pytest.mark.new_kernel
def test_a_rerun_as_html_has_its_formula_and_its_figures_and_no_raw_markup_or_dead_link(
    rerun, tmp_path, tmp_path_factory, monkeypatch
):
    monkeypatch.setenv("MPLBACKEND", "Agg")
    folder = tmp_path_factory.mktemp("saved") / "new"
    results = rerun("periodic", cell=FORMULA, eps="[0.25, 0.2]", save=folder, workers=1)
    assert results["parameters"]["eps"] == [0.25, 0.2] and results["parameters"]["cell"] == FORMULA
    line = [sys.executable, "-m", "nbconvert", "--to", "html", "--no-input", "out.ipynb"]
    subprocess.run(line, check=True, capture_output=True)

    body = (tmp_path / "out.html").read_text(encoding="utf-8").partition("<body")[2]
    body = re.sub(r"<(style|script).*?</\1>", "", body, flags=re.DOTALL)
    comparisons = r"(?<!<pre>)<code>[^<a-w\n]*&[lg]t;[^<a-w\n]*</code>"  # In x and y, and meant to be shown.
    text = re.sub(r"<.*?>", "", re.sub(comparisons, "", body), flags=re.DOTALL)
    assert f"The cell is {FORMULA}." in html.unescape(text).rpartition("Summary")[2]
    assert not re.findall(RAW_MARKUP, re.sub(r"\$\$.*?\$\$", "", text, flags=re.DOTALL))
    anchors = {f"#{name}" for name in re.findall(r'\bid="(.*?)"', body)}
    assert anchors >= set(re.findall(r'href="(.*?)"', body)) != set()
    assert re.search(r"<details>\s*<summary>Solution</summary>\s*<p>", body)

    cells = nbformat.read(tmp_path / "out.ipynb", 4).cells
    figures = [output for cell in cells for output in cell.get("outputs", []) if "text/html" not in output.data]
    assert sum("image/png" in output.data for output in figures) == text.count("Figure.") == 2
    assert "At ε = 0.2, these errors are" in text and "At ε = 0.25, they are" in text
    pictures = {path.stem.removeprefix("periodic-") for path in folder.glob("*.pdf")}
    assert pictures == {"cell", "errors", "fields-0.25", "fields-0.2"}
    assert len(list(folder.glob("*.csv"))) == body.count("<table class") - 1  # The summary repeats a table's rows.
    slopes = (folder / "periodic-errors.csv").read_text().splitlines()
    assert [line.split(",")[1] for line in slopes if line.split(",")[3]][1:] == ["ME", "MS", "MV", "ME-uniform"]


def test_a_rerun_at_one_period_of_an_isotropic_cell_says_only_what_is_true_of_it(rerun, summary, said, tmp_path):
    """A quarter turn leaves this cell as it is, so its limit is isotropic."""
    results = rerun("periodic", cell="2 + cos(2*pi*x)*cos(2*pi*y)", eps=0.125)
    assert [row["series"] for row in results["errors"] if row.get("remark")] == ["ME"] and not results["warnings"]
    assert re.search(r"\| ME \|[^A-Z]* undetermined \|", summary())
    assert "**Parameters.** `eps = 0.125`, `P = 3`, `rotation = 22.5`." in summary() and "contrast" not in summary()

    prose = [cell.source for cell in nbformat.read(tmp_path / "out.ipynb", 4).cells if cell.cell_type == "markdown"]
    assert not re.findall("fits approach|jagged|they are [\\d.]+% and", "\n".join(prose + said()), re.M)
    stored = (tmp_path / "out.ipynb").read_text(encoding="utf-8")
    assert stored.count("data:image/png") == 1  # The slider's one frame, which the explorer does not repeat.


def test_a_mesh_that_does_not_converge_is_in_the_record_and_the_summary(rerun, summary):
    """Squares of 1 and 100 that meet at their corners have a singular flux, which no mesh here resolves."""
    line = "unit_cell = p.cell or partial(paper.periodic_cell, contrast=p.contrast)"
    results = rerun("periodic", edits={line: "unit_cell = ec.Pixels([[100, 1], [1, 100]])"}, eps=0.5)
    assert {row["mesh"] for row in results["errors"]} == {"not converged"}
    for words in ("The bounds are", "The discretization error of the energies"):
        assert words in summary() and words in " ".join(results["warnings"])


def test_the_noise_chapter_ends_with_the_warnings_about_its_homogenized_tensor(rerun, summary):
    """The same squares, whose bounds lie far apart."""
    edits = {
        "p.cell or partial(paper.periodic_cell, contrast=p.contrast)": "ec.Pixels([[100, 1], [1, 100]])",
        "ec.steklov_loads(p.P or 3)": "ec.uniform_loads()",
    }
    sections = ["The material and the loads", "Noise in the measured energies"]
    sections += ["Noise amplification and the choice of loads", "Noise in the coefficient", "Summary"]
    rerun("noise", edits=edits, sections=sections, eps=0.5, noise=0.01, sigma=0.1, samples=2, batches=2)
    assert "The bounds are" in summary()


def test_a_rod_with_a_cusp_that_no_mesh_follows_is_refused():
    """Its harmonic mean rests on the last 1e-6 of the way to the cusp."""
    with pytest.raises(ec.InputError, match="too thin"):
        views.misfit(0.3, cell=as_cell("1e-6 + abs(sin(pi*x))", dimension=1))


def test_the_warnings_of_workers_reach_the_summary(rerun, summary):
    """The slider, which `sections` leaves out, would give the same warning in the kernel itself."""
    sections = [
        "The material and its realizations",
        "Stochastic homogenization of a stationary and ergodic material",
        "Monte Carlo estimate of the mean energies",
        "Fitting the effective coefficient",
        "Errors of the tensor and of the potential",
        "Bias and statistical error",
        "Tables of the fitted tensors and their errors",
        "Summary",
    ]
    results = rerun("checkerboard", sections=sections, values="[1, 1000]", eps=0.25, samples=4, batches=2, workers=2)
    errors = re.findall(r"energies is estimated at ([\d.]+)%", " ".join(results["warnings"]))
    assert f"energies is estimated at {max(errors, key=float)}%" in summary()
    assert "under 10 batches" in summary()


def test_of_warnings_that_differ_in_their_figures_the_worst_is_shown():
    texts = ["ME at ε = 0.1: off by 9.5%.", "MS at ε = 0.1: off by 1%.", "ME at ε = 0.25: off by 12%."]
    assert one_of_each_kind(texts) == [texts[1], texts[2]]


def test_warnings_that_only_begin_alike_are_both_shown():
    opening = "No constant tensor of this symmetry explains the data: the residual is 5% rms."
    texts = [f"{opening} Check the leads.", f"{opening} Check the geometry."]
    assert one_of_each_kind(texts) == texts


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(CHAPTER, "parameters", {"save": str(tmp_path)})
    return tmp_path


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.glob("[!.]*") if path.is_file()}


def test_a_second_run_replaces_the_files_of_the_first(folder):
    CHAPTER.save("a.csv", lambda: b"first")
    CHAPTER.save("a.csv", lambda: b"second")
    assert contents(folder) == {"a.csv": b"second"}


@pytest.mark.parametrize("was_ours", [False, True])
def test_a_file_that_someone_wrote_or_changed_stays(folder, was_ours):
    if was_ours:
        CHAPTER.save("a.csv", lambda: b"first")
    (folder / "a.csv").write_bytes(b"theirs")
    (folder / "a-2.csv").mkdir()
    for content in (b"second", b"third"):
        with pytest.warns(UserWarning, match="a-3.csv"):
            CHAPTER.save("a.csv", lambda content=content: content)
    assert contents(folder) == {"a.csv": b"theirs", "a-3.csv": b"third"}


def test_a_folder_that_is_a_file_is_refused(tmp_path):
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(ec.InputError, match="save: cannot write into"):
        parse_parameters(["save"], {"save": tmp_path / "notes"})
    assert (tmp_path / "notes").read_text() == "mine"
