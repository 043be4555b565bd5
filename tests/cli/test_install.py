import json
import shutil
import subprocess
import sys
import sysconfig
from importlib import metadata
from pathlib import Path

import pytest
from packaging.requirements import Requirement

import effcoef

pytestmark = pytest.mark.xdist_group("install")


def run(*line, **options):
    return subprocess.run([str(part) for part in line], check=True, stdout=subprocess.PIPE, **options).stdout


def needed_by(name):
    """The installed packages that one needs without its extras, directly or not."""
    for need in map(Requirement, metadata.requires(name) or []):
        if need.marker is None or need.marker.evaluate({"extra": ""}):
            yield metadata.distribution(need.name)
            yield from needed_by(need.name)


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    """It holds links to the library's declared dependencies, which are slow to unpack again, and nothing else.

    pyamg is left out, as it is wherever it has no wheel.
    """
    folder = tmp_path_factory.mktemp("env")
    run(sys.executable, "-m", "venv", "--without-pip", folder)
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": folder}))
    tops = {package.locate_file(file.parts[0]) for package in needed_by("effcoef") for file in package.files}
    for top in tops:
        if top.name not in ("..", "__pycache__") and not top.name.startswith("pyamg"):
            (packages / top.name).symlink_to(top)
    yield folder
    shutil.rmtree(folder)


@pytest.fixture(scope="module")
def installed(request, root, tmp_path_factory, environment):
    """The folder of the commands, once the project is installed from a wheel or from git, and its source is gone."""
    copy = tmp_path_factory.mktemp("source")
    shutil.copytree(root / "lib", copy / "lib", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(root / name, copy)
    if request.param == "wheel":
        run(sys.executable, "-m", "build", "--wheel", copy)
        (target,) = copy.glob("dist/*.whl")
    else:
        for step in (
            ["init"],
            ["add", "."],
            ["-c", "user.name=test", "-c", "user.email=test@example.org", "commit", "-m", "Copy"],
        ):
            run("git", *step, cwd=copy)
        target = f"git+{copy.as_uri()}"
    pip = [sys.executable, "-m", "pip", "--python", environment / "bin/python"]
    run(*pip, "install", "--no-compile", "--no-deps", target)  # pip must not change what the links point to.
    shutil.rmtree(copy)
    yield environment / "bin"
    run(*pip, "uninstall", "--yes", "effcoef")
    assert not (environment / "bin/effcoef").exists()


@pytest.mark.parametrize("installed", ["wheel", "git"], indirect=True)
def test_the_first_example_runs_outside_the_checkout_and_without_pyamg(installed, tmp_path):
    assert not [package for package in needed_by("effcoef") if "jupyter" in package.name]
    assert b"No module" in subprocess.run([installed / "python", "-c", "import pyamg"], capture_output=True).stderr
    table = run(installed / "effcoef", "simulate", "periodic", "--eps", "0.1", cwd=tmp_path)
    result = json.loads(run(installed / "effcoef", "identify", "-", "--json", input=table, cwd=tmp_path))
    # From a separate fine-scale finite-element solve, with its mesh error extrapolated away.
    assert result["coefficient"][0][0] == pytest.approx(19.1864, rel=1e-4)


@pytest.mark.parametrize("installed", ["wheel"], indirect=True)
def test_mypy_knows_the_names_and_their_types(installed, tmp_path):
    lines = [
        "import effcoef as ec",
        "measured = ec.measure(ec.Checkerboard(0.1), samples=4)",
        "print(ec.identify(measured, noise=0.01).coefficient, measured.energies.shape, ec.__version__)",
        "result: ec.forward.solve.Solution",
        "ec.identfy(measured)",
        "ec.identify(measured, nois=0.01)",
        "measured.energies.shap",
    ]
    (tmp_path / "program.py").write_text("\n".join(lines))
    mypy = [sys.executable, "-m", "mypy", "--python-executable", installed / "python", "--output", "json"]
    report = subprocess.run([*mypy, "program.py"], cwd=tmp_path, capture_output=True).stdout
    errors = [error for error in map(json.loads, report.splitlines()) if error["severity"] == "error"]
    found = [(error["line"], error["code"]) for error in errors]
    assert found == [(5, "attr-defined"), (6, "call-arg"), (7, "union-attr")]


@pytest.mark.parametrize("installed", ["wheel"], indirect=True)
def test_one_version_is_shown_everywhere(installed, root, tmp_path):
    code = "from importlib.metadata import version; print(version('effcoef'))"
    assert run(installed / "python", "-c", code, cwd=tmp_path, text=True).strip() == effcoef.__version__
    assert run(installed / "effcoef", "--version", text=True).strip() == f"effcoef {effcoef.__version__}"
    assert f"version: {effcoef.__version__}" in (root / "CITATION.cff").read_text(encoding="utf-8").splitlines()


@pytest.mark.parametrize(
    "system, machine, python, has_wheel",
    [
        ("linux", "x86_64", "3.14", True),
        ("darwin", "arm64", "3.11", True),
        ("win32", "AMD64", "3.12", True),
        ("linux", "aarch64", "3.11", False),
        ("win32", "ARM64", "3.13", False),
        ("linux", "x86_64", "3.15", False),
    ],
)
def test_pyamg_is_asked_for_only_where_it_has_a_wheel(root, system, machine, python, has_wheel):
    """The wheels are those of pyamg 5.4.1."""
    platform = {"sys_platform": system, "platform_machine": machine}
    platform |= {"python_version": python, "python_full_version": f"{python}.0"}
    (pinned,) = (line for line in (root / "requirements.txt").read_text().splitlines() if line.startswith("pyamg"))
    (declared,) = (line for line in metadata.requires("effcoef") if line.startswith("pyamg"))
    assert [Requirement(line).marker.evaluate(platform) for line in (pinned, declared)] == [has_wheel] * 2
