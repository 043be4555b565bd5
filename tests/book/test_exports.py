"""A chapter as a script, and a rerun as LaTeX."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import execution
import nbformat
import pytest
from nbconvert import LatexExporter, ScriptExporter
from nbconvert.writers import FilesWriter

from effcoef.book.output import TEX_SYMBOLS

BOOK = Path(__file__).parents[2] / "book"
CHAPTERS = sorted(path.stem for path in BOOK.glob("*.ipynb"))
READ_OTHERS = [name for name in CHAPTERS if name.endswith("_paper") or name in execution.LAST]
IN_LATIN_MODERN = set("±×−–—°ā²½àéöü‘’“”…·\N{FIGURE SPACE}\N{PUNCTUATION SPACE}")


def run_as_script(chapter, folder, **edits):
    source, resources = ScriptExporter().from_filename(BOOK / f"{chapter}.ipynb")
    for name, value in edits.items():
        source = re.sub(rf"(?m)^{name} = .*", f"{name} = {value!r}", source, count=1)
    script = folder / f"{chapter}{resources['output_extension']}"
    script.write_text(source, encoding="utf-8")
    assert script.suffix == ".py"
    environment = os.environ | {"MPLBACKEND": "Agg", "PYTHONUTF8": "1"}
    done = subprocess.run([sys.executable, script], cwd=folder, env=environment, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr
    assert not re.search(r"<IPython|<span|text/html| object at ", done.stdout)
    return done.stdout


@pytest.mark.parametrize("chapter", CHAPTERS)
def test_a_chapter_is_exported_as_python(chapter):
    info = nbformat.read(BOOK / f"{chapter}.ipynb", 4).metadata.language_info
    assert (info.file_extension, info.nbconvert_exporter) == (".py", "python")


def test_a_script_prints_its_tables_and_its_summary_and_saves_its_figures(tmp_path):
    """The layers 2 + sin 2πx have the limit diag(√3, 2)."""
    text = run_as_script("periodic", tmp_path, eps=[0.5, 0.25], cell="2 + sin(2*pi*x)", save="saved", workers=2)
    assert re.search(r"A~★~ *\| +1\.7321 \| +0\.0000 \| +2\.0000 \|", text.rpartition("**Result.**")[2])
    assert (tmp_path / "saved/periodic-errors.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.settings
@pytest.mark.parametrize("chapter", [name for name in CHAPTERS if name not in READ_OTHERS])
def test_every_chapter_runs_as_a_script(chapter, tmp_path):
    assert "**Figure.**" in run_as_script(chapter, tmp_path)


def as_latex(folder):
    """The LaTeX of the last rerun, which is also written beside it."""
    if not shutil.which("pandoc"):
        pytest.skip("pandoc is not installed.")
    latex, resources = LatexExporter().from_filename(folder / "out.ipynb")
    FilesWriter(build_directory=str(folder)).write(latex, resources, "out")
    assert not re.search(r"IPython\.core|<table|\\&\\#\d+;", latex)
    return latex


def test_a_rerun_as_latex_has_all_its_tables_and_figures(rerun, tmp_path):
    rerun("periodic", cell="2 + sin(2*pi*x)", eps="[0.5, 0.25]", workers=1)
    latex = as_latex(tmp_path)
    assert latex.count(r"\adjustimage") == 2 + 2  # Two figures, and the slider's frames
    assert latex.count(r"\begin{longtable}") == 1 + 4  # One in the prose, and four that are computed
    assert re.search(r"A\\textsubscript\{★\} & 1\.7321 & 0\.0000 & 2\.0000 &", latex.rpartition("Summary")[2])
    assert not set(re.findall(r"[^\x00-\x7f]", latex)) - IN_LATIN_MODERN - set(TEX_SYMBOLS)


@pytest.mark.settings
@pytest.mark.skipif(not shutil.which("xelatex"), reason="XeLaTeX is not installed.")
@pytest.mark.parametrize("chapter", [name for name in CHAPTERS if name not in (*READ_OTHERS, "introduction")])
def test_every_rerun_becomes_a_pdf_with_all_its_characters(rerun, tmp_path, chapter):
    rerun(chapter)
    as_latex(tmp_path)
    line = ["xelatex", "-interaction=nonstopmode", "out.tex"]
    done = subprocess.run(line, cwd=tmp_path, capture_output=True, timeout=120)
    log = (tmp_path / "out.log").read_text(encoding="utf-8", errors="replace")
    assert done.returncode == 0 and not re.findall("Missing character.*", log)
