"""The build's cache and its sharing of cores, on tiny notebooks."""

import os
import shutil
import subprocess
import sys
import threading
import time

import execution
import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook
from site_hooks import with_parameters


def notebook(code="x = 1", prose="Words."):
    cells = [new_markdown_cell(prose), new_code_cell(code, metadata={"tags": ["parameters"]})]
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    return new_notebook(cells=cells, metadata={"kernelspec": kernel})


@pytest.fixture
def built_again(tmp_path, monkeypatch):
    """Build with a stand-in for the kernel, over a library of one file, and tell which chapters ran."""

    def execute(book, cores, executed):
        text = f"ran {book.cells[1].source}"
        if book.cells[1].source == "read":
            text = f"read {len(nbformat.read(executed / 'one.ipynb', 4).cells)} cells"
        book.cells[1].outputs = [nbformat.v4.new_output("stream", text=text)]
        book.metadata.language_info = {"name": "python"}

    (tmp_path / "lib").mkdir()
    (tmp_path / "lib/solver.py").write_text("a = 1")
    monkeypatch.setattr(execution, "LIBRARY", tmp_path / "lib")
    monkeypatch.setattr(execution.metadata, "distributions", list)
    monkeypatch.setattr(execution, "execute", execute)

    def run(**changed):
        lines = []
        chapters = {"one": notebook(), "two": notebook(), "audit": notebook()} | changed
        execution.run_chapters(chapters, tmp_path / "cache", tmp_path / "out", lines.append)
        return {line.split()[1] for line in lines}

    assert run() == {"one", "two", "audit"}
    return run


def test_new_prose_and_captions_get_the_old_outputs(built_again, tmp_path):
    edited = notebook(prose="Better words.")
    edited.cells[1].metadata["mystnb"] = {"figure": {"caption": "New."}}
    assert built_again(one=edited) == set()
    prose, code = nbformat.read(tmp_path / "out/one.ipynb", 4).cells
    assert prose.source == "Better words." and code.metadata.mystnb.figure.caption == "New."
    assert code.outputs[0].text == "ran x = 1"


def test_new_code_or_parameters_rerun_that_chapter_and_the_pages_that_read_it(built_again):
    assert built_again(one=notebook("x = 2")) == {"one", "audit"}
    assert built_again(two=with_parameters(notebook(), {"x": "3"})) == {"two", "audit"}
    assert built_again() == set()


def test_a_page_follows_its_chapters_code_and_reads_it_without_this_builds_parameters(built_again, tmp_path):
    def page():
        return {"one_paper": notebook("read")}

    assert built_again(**page()) == {"one_paper", "audit"}
    assert built_again(one=with_parameters(notebook(), {"x": "3"}), **page()) == {"one", "audit"}
    assert built_again(one=with_parameters(notebook("x = 2"), {"x": "3"}), **page()) == {
        "one",
        "one_paper",
        "audit",
    }
    assert nbformat.read(tmp_path / "out/one_paper.ipynb", 4).cells[1].outputs[0].text == "read 2 cells"
    assert nbformat.read(tmp_path / "out/one.ipynb", 4).cells[2].source.startswith('# Parameters\nx = "3"')


def test_a_new_tag_reruns_that_chapter(built_again):
    """Such a cell must lose the outputs that it had."""
    tagged = notebook()
    tagged.cells[1].metadata.tags.append("skip-execution")
    assert built_again(one=tagged) == {"one", "audit"}


def test_a_changed_library_reruns_everything(built_again, tmp_path):
    """Even if the file keeps its size and its date."""
    before = (tmp_path / "lib/solver.py").stat()
    (tmp_path / "lib/solver.py").write_text("a = 2")
    os.utime(tmp_path / "lib/solver.py", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert len(built_again()) == 3


def test_an_upgraded_package_reruns_everything(built_again, monkeypatch):
    numpy = execution.metadata.distribution("numpy")
    monkeypatch.setattr(execution.metadata, "distributions", lambda: [numpy])
    assert len(built_again()) == 3


@pytest.mark.parametrize("kept", [0, 0.5])
def test_a_damaged_entry_is_run_again(built_again, tmp_path, kept):
    entry, *_ = tmp_path.glob("cache/**/output.pkl")
    entry.write_bytes(entry.read_bytes()[: int(kept * entry.stat().st_size)])
    assert len(built_again()) == 1


def test_outputs_are_not_kept_if_the_library_changes_under_them(built_again, tmp_path, monkeypatch):
    monkeypatch.setattr(execution, "execute", lambda *_: (tmp_path / "lib/solver.py").write_text("a = 3"))
    with pytest.raises(execution.ChapterError, match="changed while"):
        built_again(one=notebook("x = 2"))
    assert len(list(tmp_path.glob("cache/**/output.pkl"))) == 3


def test_the_cache_does_not_grow_without_end(built_again, tmp_path):
    for value in range(2, 10):
        built_again(one=notebook(f"x = {value}"))
    assert len(list(tmp_path.glob("cache/**/output.pkl"))) == 3 * execution.KEPT_VERSIONS


@pytest.mark.parametrize("cores, count", [(1, 13), (2, 13), (6, 13), (6, 3), (6, 1)])
def test_chapters_fill_the_cores_and_no_more(monkeypatch, tmp_path, cores, count):
    running, busy, order, lock = {}, [], [], threading.Lock()

    def execute(book, share, _):
        name = book.cells[1].source
        with lock:
            running[name] = share
            order.append(name)
            busy.append(sum(running.values()))
        deadline = time.monotonic() + 10
        while max(busy) < cores and time.monotonic() < deadline:
            time.sleep(0.001)
        time.sleep(0.01)
        with lock:
            del running[name]
        book.metadata.language_info = {"name": "python"}

    monkeypatch.setattr(execution, "usable_cores", lambda: cores)
    monkeypatch.setattr(execution, "software_digest", str)
    monkeypatch.setattr(execution, "execute", execute)
    names = [*"abcdefghijkl", "checkerboard"][-count:]
    execution.run_chapters({name: notebook(name) for name in names}, tmp_path / "cache", tmp_path / "out", len)
    assert len(busy) == count and max(busy) == cores and "checkerboard" in order[:cores]


def test_a_failure_is_told_in_words_and_the_other_chapters_are_kept(tmp_path):
    chapters = {
        "good": notebook("import os; print(os.listdir(), os.environ['LOKY_MAX_CPU_COUNT'])"),
        "bad": notebook("class CheckError(Exception): pass\nraise CheckError('It should fall.')"),
        "killed": notebook("import os; os._exit(9)"),
    }
    with pytest.raises(execution.ChapterError) as raised:
        execution.run_chapters(chapters, tmp_path / "cache", tmp_path / "out")
    assert set(str(raised.value).split("\n\n")) == {
        "The chapter bad failed. It should fall.",
        "The chapter killed failed. Its Python was killed, perhaps for want of memory.",
    }
    assert len(list(tmp_path.glob("cache/**/output.pkl"))) == 1
    assert chapters["good"].cells[1].outputs[0].text.startswith("[] ")


@pytest.mark.skipif(not shutil.which("make"), reason="make is not installed.")
@pytest.mark.parametrize(
    "fault, message",
    [
        ("sys.version_info = (3, 9, 0)", "needs Python 3.11 or later, and this is 3.9"),
        ("if 'venv' in sys.argv: os.makedirs('.venv/bin'); sys.exit('No ensurepip')", "No ensurepip"),
    ],
)
def test_make_with_an_unfit_python_says_so_and_leaves_no_venv(root, tmp_path, fault, message):
    for name in ("Makefile", "requirements.txt", "pyproject.toml"):
        shutil.copy(root / name, tmp_path)
    (tmp_path / "old.py").write_text(f"import os, sys\n{fault}\nexec(sys.argv[2])\n")
    line = ["make", "install", f"PYTHON={sys.executable} old.py"]
    done = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode and message in done.stderr and not (tmp_path / ".venv").exists()
