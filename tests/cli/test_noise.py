"""Tables as meters write them. All are made up, from a disk of conductivity 2 or a square of 400 and 100."""

import json
import re

import numpy as np
import pytest

SQUARE = "--electrodes corners.csv --domain rectangle:0.01,0.01 --thickness 5e-4 --symmetry diagonal"
ISOTROPIC = "--symmetry isotropic"
CLIPPED = "--currents clipped-currents.csv --voltages clipped-voltages.csv --electrodes clipped-electrodes.csv"


def disk(contacts):
    return f"--domain disk:0.05 --thickness 0.01 --electrodes ring-{contacts}.csv"


@pytest.fixture
def identify(cli, root, monkeypatch):
    monkeypatch.chdir(root / "tests/io/cases/noise")
    return lambda line, *more: cli("identify", *line.split(), *more)


@pytest.mark.parametrize(
    "line, values, tolerance, std, warning",
    [
        (f"proportional.csv {disk(32)} {ISOTROPIC} --noise 0.05", [2.001, 2.001], 5e-4, 0.05 * 2 / 464**0.5, None),
        (f"steady.csv {disk(16)} {ISOTROPIC}", [1.96, 1.96], 3e-3, 0.018, "reciprocal reading confirms this"),
        (f"offsets.csv {disk(16)}", [2, 2], 2e-3, 6e-4, "channel seems to have its own offset"),
        (f"overload.csv {disk(8)}", [2, 2], 1e-3, None, "row 9: an overload value"),
        (f"sweep.csv {SQUARE}", [400, 100], 1e-3, None, None),
        (f"sweep-through-zero.csv {SQUARE}", [400, 100], 1e-3, None, None),
        (f"reversal.csv {SQUARE}", [400, 100], 1e-3, None, None),
        (f"ratio-25.csv {SQUARE}", [2500, 100], 1e-3, 22, None),
        (f"{CLIPPED} --electrode-kind patch --domain disk:1", [2, 2], 1e-3, None, "look clipped at 0.4"),
    ],
    ids=lambda value: value.split()[0] if isinstance(value, str) else "",
)
def test_a_meters_table_gives_the_right_tensor(identify, line, values, tolerance, std, warning):
    """For the two noisy disks, the values are those of least squares with the true weights."""
    result = json.loads(identify(line, "--json").stdout)
    assert result["principal_values"] == pytest.approx(values, rel=tolerance)
    assert result["std"] is None if std is None else result["std"][0][0] == pytest.approx(std, rel=0.05)
    assert [warning in text for text in result["warnings"]] == ([True] if warning else [])


@pytest.mark.parametrize(
    "line, code, words, absent",
    [
        (
            f"steady.csv {disk(16)} {ISOTROPIC}",
            0,
            "of each reading, plus a constant 0.2 Ω",
            "(?<!this )(?<!one )specimen",
        ),
        (
            f"ratio-100.csv {SQUARE}",
            2,
            "row 2, at only 1e-14 times row 3. Unless the latter is wrong, so small a signal",
            "symmetry",
        ),
        (f"wrong-sign.csv {SQUARE}", 2, "sign opposite", "symmetry"),
        (f"one-unit.csv {SQUARE}", 0, "current in mA; voltage in V, as no unit was given", "sheet conductance"),
        (f"unequal.csv {SQUARE} {ISOTROPIC}", 0, "van der Pauw's formula gives a sheet resistance of 20 Ω", "thin"),
        (
            f"cube.csv --electrodes cube-corners.csv --domain rectangle:0.002,0.002 --thickness 0.002 {ISOTROPIC}",
            2,
            "not a thin sheet: it is 0.002 thick",
            "explains",
        ),
    ],
    ids=lambda value: str(value).split()[0],
)
def test_a_message_names_the_cause(identify, line, code, words, absent):
    done = identify(line)
    said = done.stdout + done.stderr
    assert done.returncode == code and words in said and not re.search(absent, said)


def test_the_thick_sheets_remedy_gives_the_cubes_conductivity(identify, tmp_path):
    (tmp_path / "top.csv").write_text("x (mm),y (mm),z (mm)\n0,0,2\n2,0,2\n2,2,2\n0,2,2\n")
    done = identify(f"cube.csv --domain box:0.002,0.002,0.002 {ISOTROPIC} --json --electrodes", tmp_path / "top.csv")
    result = json.loads(done.stdout)
    assert result["coefficient"] == pytest.approx(100 * np.eye(3), rel=0.01) and not result["warnings"]


@pytest.mark.parametrize(
    "table, taken, has_resistance",
    [
        ("a,b,m,n,r (mohm)\n1,2,4,3,220.6\n", "resistance in mohm; lengths in m. The tensor is in S,", True),
        ("a,b,m,n,i,u (mV)\n1,2,4,3,1,220.6\n", "current in A, as no unit was given; voltage in mV", True),
        ("load,power (mW)\nnx,1000\n", "power in mW; lengths in m. The tensor is in SI units", False),
    ],
)
def test_a_report_gives_its_units_and_names_a_sheet_conductance(identify, tmp_path, table, taken, has_resistance):
    (tmp_path / "table.csv").write_text(table)
    contacts = "--electrodes corners.csv --domain rectangle:0.01,0.01" if has_resistance else "--domain square"
    report = identify(f"{contacts} {ISOTROPIC}", tmp_path / "table.csv").stdout
    assert taken in report and "the tensor is a sheet conductance" in report
    assert ("Sheet resistance" in report) == has_resistance
    result = json.loads(identify(f"{contacts} {ISOTROPIC} --json", tmp_path / "table.csv").stdout)
    assert result["sheet_resistance"] == pytest.approx(1, rel=1e-3)
