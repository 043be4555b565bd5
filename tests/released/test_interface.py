"""A program written against a released commit keeps working. Each `interface.json` was recorded from its commit."""

import ast
import dataclasses
import inspect
import json
import pkgutil
import re
from pathlib import Path

import numpy as np
import pytest

HERE = Path(__file__).parent
RELEASED = {path.parent.name: json.loads(path.read_bytes()) for path in sorted(HERE.glob("*/interface.json"))}
TABLE = HERE / "138258f/checkerboard.csv"
VARIADIC = {inspect.Parameter.VAR_POSITIONAL: "*", inspect.Parameter.VAR_KEYWORD: "**"}
NEW_DEFAULTS = {("effcoef:homogenize", "boundary")}
"""Each has its upgrade step in CHANGELOG.md."""


def for_each(part):
    """Run a test on each name in a part of the records. What a later release repeats unchanged is tried once."""
    cases = {}
    for commit, interface in RELEASED.items():
        for name, recorded in interface[part].items():
            cases.setdefault((name, *recorded), pytest.param(name, recorded, id=f"{commit}-{name}"))
    return pytest.mark.parametrize("name, recorded", cases.values())


@for_each("signatures")
def test_a_released_call_still_binds_with_the_same_defaults(name, recorded):
    signature = inspect.signature(pkgutil.resolve_name(name))
    now = {VARIADIC.get(p.kind, "") + p.name: p for p in signature.parameters.values()}
    in_order = [key for key, p in now.items() if p.kind is not p.KEYWORD_ONLY]
    positional = True
    for place, text in enumerate(recorded):
        key, _, default = text.partition("=")
        positional = positional and not key.startswith("*")
        if key == "*":
            continue
        parameter = now.pop(key)
        if positional:
            assert in_order[place] == key
        if default == "...":
            assert parameter.default is not parameter.empty
        elif default and (name, key) not in NEW_DEFAULTS:
            assert repr(parameter.default) == default
    required = [key for key, p in now.items() if p.default is p.empty and p.kind not in VARIADIC]
    assert not required


@for_each("attributes")
def test_a_released_class_keeps_its_attributes(name, recorded):
    kind = pkgutil.resolve_name(name)
    fields = {field.name for field in dataclasses.fields(kind)}
    assert set(recorded) <= fields | set(dir(kind))


@pytest.mark.parametrize("name", sorted({name for interface in RELEASED.values() for name in interface["values"]}))
def test_a_released_constant_or_error_is_still_there(name):
    assert pkgutil.resolve_name(name) is not None


@for_each("flags")
def test_a_released_command_keeps_its_flags(name, recorded, cli, capsys):
    with pytest.raises(SystemExit):
        cli(name, "--help")
    assert set(recorded) <= set(re.findall(r"--[a-z-]+", capsys.readouterr().out))


@pytest.mark.parametrize(
    "line, keys",
    [
        (
            ["identify", TABLE],
            "coefficient std covariance amplification residual residuals contact twin converged warnings interval "
            "principal_values principal_axes loads resistivity sheet_resistance bias error probes",
        ),
        (["homogenize", "periodic"], "coefficient error voigt reuss lower upper fractions warnings boundary"),
        (
            ["homogenize", "layers.npy", "--phases", "0=1,1=10", "--divisions", 1],
            "coefficient error voigt reuss lower upper fractions warnings boundary shape voxel",
        ),
        (
            ["select", TABLE, "--candidate", "a=7.7", "--candidate", "b=9"],
            "names residuals probabilities best next_load tied error warnings",
        ),
    ],
)
def test_a_released_command_keeps_its_json_keys(cli, line, keys, tmp_path, monkeypatch):
    """These are the keys of 894c3ee, which has all those of 138258f."""
    monkeypatch.chdir(tmp_path)
    np.save("layers.npy", [[0, 1], [0, 1]])
    assert set(keys.split()) <= set(json.loads(cli(*line, "--json").stdout))


def test_an_isotropic_stiffness_keeps_its_json_keys(cli, tmp_path):
    """A uniform stress s stores -s·C⁻¹s/2: 1/(2E) in tension, and (1 + ν)/E in shear."""
    (tmp_path / "plate.csv").write_text('load,energy\n"(nx, 0)",-0.25\n"(ny, nx)",-0.625\n')
    result = json.loads(cli("identify", tmp_path / "plate.csv", "--symmetry", "isotropic", "--json").stdout)
    assert (result["young"], result["poisson"]) == pytest.approx((2, 0.25))


@for_each("chapters")
def test_a_released_chapter_keeps_its_parameters(name, recorded, root):
    cells = json.loads((root / f"book/{name}.ipynb").read_text(encoding="utf-8"))["cells"]
    source = "".join(
        line for cell in cells if "parameters" in cell["metadata"].get("tags", []) for line in cell["source"]
    )
    assigned = {statement.targets[0].id for statement in ast.parse(source).body}
    assert set(recorded) <= assigned
