"""The site offers the whole project, for a reader who has no clone."""

import subprocess
import tarfile

import pytest


def test_the_archive_has_every_committed_file_and_nothing_compiled(root, built):
    if not (root / ".git").exists():
        pytest.skip("This is no clone, so it has no list of committed files.")
    committed = subprocess.run(["git", "ls-files"], cwd=root, check=True, capture_output=True, text=True).stdout
    with tarfile.open(built / "effcoef.tar.gz") as archive:
        names = archive.getnames()
    assert set(committed.splitlines()) <= set(names)
    assert not [name for name in names if "__pycache__" in name or name.startswith((".venv", "_build"))]
