"""Readers have downloaded the chapters of the released commits. They must run unchanged on today's library."""

import json
import subprocess

import nbformat
import pytest

from effcoef.book import collect
from effcoef.book.build import run_chapters


@pytest.mark.released
@pytest.mark.parametrize("commit", ["138258f", "894c3ee", "1cfc24e"])
def test_the_released_chapters_run_without_a_warning(root, tmp_path, commit):
    def git(*arguments):
        return subprocess.check_output(["git", *arguments], cwd=root, encoding="utf-8")

    paths = [path for path in git("ls-tree", "--name-only", commit, "book/").split() if path.endswith(".ipynb")]
    chapters = {
        path[len("book/") : -len(".ipynb")]: nbformat.reads(git("show", f"{commit}:{path}"), 4) for path in paths
    }
    # The build skips cells with this tag, which a reader runs. The first release's introduction has its imports in one.
    for cell in chapters["introduction"].cells:
        if "book.start(" in cell.source:
            cell.metadata.tags = [tag for tag in cell.metadata.get("tags", []) if tag != "remove-cell"]
    run_chapters(chapters, root / "_build/released", tmp_path)
    warned = [
        (name, output.text)
        for name, notebook in chapters.items()
        for cell in notebook.cells
        for output in cell.get("outputs", [])
        if output.get("name") == "stderr" and not {"remove-output", "remove-cell"} & set(cell.metadata.get("tags", []))
    ]
    assert not warned
    assert not [name for name, notebook in chapters.items() if "**Warning.**" in nbformat.writes(notebook)]
    verdicts = [point["verdict"] for point in collect(tmp_path / "reproduction.ipynb")["points"]]
    assert (len(verdicts), verdicts.count("agrees")) == (151, 128)  # The counts in each commit's README.


@pytest.mark.parametrize(
    "name, parameters",
    [
        ("one_dimension", {}),
        ("periodic", {}),
        ("checkerboard", {"samples": 3, "batches": 2, "workers": 1}),
        ("noise", {"samples": 3, "batches": 2}),
    ],
)
def test_a_rerun_records_every_released_result_and_column(root, rerun, name, parameters):
    recorded = json.loads((root / "tests/released/1cfc24e/recorded.json").read_bytes())[name]
    results = rerun(name, eps=0.3, **parameters)
    assert set(recorded) <= set(results)
    for key, columns in recorded.items():
        assert not columns or set(columns) <= set().union(*results[key])
