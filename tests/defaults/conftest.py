import json
import shutil
from pathlib import Path

import pytest


@pytest.fixture(autouse=True)
def among_the_cases(tmp_path, monkeypatch):
    """Each test runs in a copy of the folder of made-up inputs."""
    shutil.copytree(Path(__file__).with_name("cases"), tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def answer(cli):
    """The JSON of a command line that must succeed."""

    def run(line):
        done = cli(*line.split(), "--json")
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    return run


@pytest.fixture
def refusal(cli):
    """The one line of a command line that must be refused."""

    def run(line):
        done = cli(*line.split())
        assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1), done.stderr
        return done.stderr

    return run
