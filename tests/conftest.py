import gc
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

from effcoef.cli.main import main
from effcoef.support import parallel

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=100)
settings.load_profile("seeded")

ROOT = Path(__file__).parent.parent


def pytest_collection_finish():
    gc.freeze()  # Or every search for garbage goes through all the modules and all the tests.


@pytest.fixture(autouse=True, scope="session")
def patience():
    """What a fit writes to standard error must not depend on how busy the machine is."""
    parallel.PATIENCE = float("inf")


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def shared():
    """The maintainers' folder of the paper's values and the tank's tables, which users do not have."""
    if not (folder := ROOT.parent / "shared").is_dir():
        pytest.skip("The folder of reference data is not beside this checkout.")
    return folder


@pytest.fixture
def cli(capsys):
    """Run the command line in this process. The result is like that of subprocess.run."""

    def run(*arguments):
        code = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return subprocess.CompletedProcess(arguments, code, out, err)

    return run


@pytest.fixture(scope="session")
def command():
    """The start of a command line that runs effcoef in a process of its own."""
    return [sys.executable, "-m", "effcoef"]
