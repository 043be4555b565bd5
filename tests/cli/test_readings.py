"""Readings on the command line. The made-up cases have exact answers, by images and by a cosine series."""

import json

import numpy as np
import pytest

import effcoef as ec

SHEET = "--domain rectangle:0.01,0.01"
PADS = f"{SHEET} --electrodes square-pads.csv --currents square-currents.csv --symmetry isotropic"
FLAKE = "--domain flake-outline.csv --electrodes flake-points.csv"
FLAKES_TENSOR = [[3, 1], [1, 2]]


@pytest.fixture
def fitted(cli, root, monkeypatch):
    """The JSON of a fit, in the folder of the made-up cases."""
    monkeypatch.chdir(root / "tests/io/cases/contacts")

    def run(line, *more):
        done = cli("identify", *line.split(), *more, "--json")
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    return run


@pytest.mark.parametrize(
    "line, exact, tolerance",
    [
        (
            f"square-readings.csv {SHEET} --electrodes square-points.csv --symmetry diagonal",
            np.diag([4, 1]) / 100,
            1e-3,
        ),
        (f"flake-readings.csv {FLAKE}", FLAKES_TENSOR, 1e-3),
        ("flake.ohm --domain flake-outline.csv", FLAKES_TENSOR, 1e-3),
        (
            "block-readings.csv --domain box:2,1.5,1 --electrodes block-points.csv --symmetry diagonal",
            np.diag([4, 2, 0.5]),
            1e-2,
        ),
    ],
)
def test_point_contacts_give_the_exact_tensor(fitted, line, exact, tolerance):
    result = fitted(line)
    assert result["coefficient"] == pytest.approx(np.array(exact), rel=tolerance)
    assert result["resistivity"] == pytest.approx(np.linalg.inv(exact), rel=tolerance)
    assert result["error"] < tolerance
    assert not result["warnings"]


def test_the_json_has_the_sheet_resistance_and_the_probes(fitted):
    result = fitted(f"flake-readings.csv {FLAKE} --thickness 0.1")
    assert result["sheet_resistance"] == pytest.approx(5**-0.5, rel=1e-3)  # 1/√det, whatever the thickness
    assert (result["loads"][0], result["probes"][0]) == ("e1-e2", "e5-e3")


@pytest.mark.parametrize("leads", ["leads", "uneven"])
def test_resistance_in_the_leads_is_named_and_can_be_ignored(fitted, leads):
    line = f"{PADS} --voltages square-voltages-{leads}.csv"
    assert any("--contact ignore" in warning for warning in fitted(line)["warnings"])
    result = fitted(f"{line} --contact ignore")
    assert result["coefficient"][0][0] == pytest.approx(0.01, rel=5e-3)
    assert not result["warnings"]


def test_a_plan_of_readings_is_filled_in_and_fitted(cli, fitted, tmp_path):
    plan = cli("design", "--readings", *FLAKE.split(), "--guess", "19,0,12").stdout
    assert plan.startswith("a,b,m,n,r,") and plan.count("\n") == 6
    (tmp_path / "plan.csv").write_text(plan, encoding="utf-8")
    filled = cli("simulate", "periodic", "--eps", 0.1, "--loads", tmp_path / "plan.csv").stdout
    (tmp_path / "filled.csv").write_text(filled, encoding="utf-8")
    result = fitted("", tmp_path / "filled.csv")
    assert ec.tensor_error(result["coefficient"], np.diag([19.3378, 11.8312])) < 0.05  # The paper's limit


@pytest.mark.parametrize(
    "line, message",
    [
        ("design --readings", "needs --electrodes"),
        (f"design {FLAKE}", "--readings"),
        (f"design --readings {SHEET} --electrodes square-points.csv", "fifth contact"),
        (f"identify square-readings.csv {SHEET} --electrodes square-points.csv", "fifth contact"),
        (f"design --readings --wall {FLAKE}", "electrodes"),
        (f"identify flake-readings.csv {FLAKE} --wall", "electrodes"),
    ],
)
def test_what_readings_cannot_give_is_refused(cli, fitted, line, message):
    done = cli(*line.split())
    assert done.returncode == 2 and message in done.stderr


@pytest.mark.parametrize("table", ["readings", "differences", "blanked"])
def test_the_second_tank(fitted, shared, tmp_path, table):
    """A separate fit of the complete electrode model gave 0.0189 S/m, and principal values within 1.5%."""
    kit = shared / "kit4"
    header, *rows = (kit / "readings.csv").read_text().splitlines()
    blanked = [row.rpartition(",")[0] + "," if "7" in row.split(",")[:4] else row for row in rows]
    (tmp_path / "blanked.csv").write_text("\n".join([header, *blanked]))
    data = {
        "readings": [kit / "readings.csv"],
        "differences": ["--currents", kit / "currents.csv", "--voltages", kit / "differences.csv", "--contact=ignore"],
        "blanked": [tmp_path / "blanked.csv"],
    }
    result = fitted("--domain disk:0.14 --thickness 0.07", "--electrodes", kit / "electrodes.csv", *data[table])
    largest, least = result["principal_values"]
    assert np.sqrt(largest * least) == pytest.approx(0.0189, rel=0.01)
    assert largest / least < 1.03


def test_the_chapter_restates_the_second_tanks_means_rightly(root, shared):
    text = (root / "book/tank.ipynb").read_text(encoding="utf-8")
    a, b, m, _, milliamperes, volts = np.loadtxt(shared / "kit4/readings.csv", delimiter=",", skiprows=1).T
    distances = np.minimum((m - a) % 16, (a - m) % 16)
    for distance in range(2, 9):
        chosen = ((b - a) % 16 == 1) & (distances == distance)
        assert f"{distance}: {np.mean(-1000 * volts[chosen] / milliamperes[chosen]):#.4g}" in text
