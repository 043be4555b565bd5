"""Made-up tables with one fault each. The buried contacts of the same set are in io/test_electrodes.py."""

import json

import numpy as np
import pytest

import effcoef as ec

ISOTROPIC = "--symmetry isotropic"
REALIZATION = "one-board.csv --electrodes square-12.csv"


def disk(contacts):
    return f"--domain disk:1 --electrodes ring-{contacts}.csv"


@pytest.fixture
def identify(cli, root, monkeypatch):
    monkeypatch.chdir(root / "tests/io/cases/diagnoses")
    return lambda line: json.loads(cli("identify", *line.split(), "--json").stdout)


def holds(result, value):
    low, high = np.array(result["interval"])
    return (low <= value * np.eye(2)) & (value * np.eye(2) <= high)


@pytest.mark.parametrize(
    "line, words, absent",
    [
        (f"patch.csv {disk(16)}", ["noise would not make", "inhomogeneous"], "channel"),
        (f"patch.csv {disk(16)} --bulk", ["varies at a large scale"], "channel"),
        (f"swapped-leads.csv {disk(16)}", ["electrodes 3 and 4 swapped"], "inhomogeneous"),
        (f"repeats.csv {disk(4)} {ISOTROPIC}", ["No constant tensor", "sheet resistance of 0.816"], "channel"),
        (f"anisotropic.csv {disk(16)} {ISOTROPIC}", ["less symmetric than assumed"], "offset"),
        (f"anisotropic.csv {disk(16)} {ISOTROPIC} --bulk", ["less symmetric than assumed"], "offset"),
        (f"gains.csv {disk(16)}", ["its own gain"], "offset"),
        ("hall.csv --electrodes corners.csv --symmetry diagonal", ["Reciprocal readings", "rows 6 and 7"], "may be"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_one_warning_names_the_cause(identify, line, words, absent):
    (warning,) = identify(line)["warnings"]
    assert all(word in warning for word in words) and absent not in warning


def test_a_faint_channel_is_not_dead(identify):
    result = identify(f"faint-channel.csv {disk(6)}")
    assert len(result["residuals"]) == 9 and not result["warnings"]
    assert result["principal_values"] == pytest.approx([20, 1], rel=1e-3)


def test_the_channels_gains_are_in_the_intervals(identify):
    """Gains of 2% on 13 channels leave about 2%/√13 on their mean."""
    result = identify(f"gains.csv {disk(16)}")
    assert holds(result, 1).all() and result["std"][0][0] == pytest.approx(0.02 / 13**0.5, rel=0.25)


@pytest.mark.parametrize("stated", ["--noise 0.005", ""])
def test_eight_specimens_have_their_own_scatter_in_the_interval(identify, stated):
    """The reference is the standard error of the eight specimens' mean resistivities, with Student's 2.365."""
    result = identify(f"eight-samples.csv {ISOTROPIC} {stated}")
    energies = np.loadtxt("eight-samples.csv", delimiter=",", skiprows=1, usecols=1).reshape(8, 3)
    specimens = (energies * [1, 1, 2]).mean(axis=1)
    error = specimens.std(ddof=1) / 8**0.5 / abs(specimens.mean())
    value = result["coefficient"][0][0]
    assert result["interval"][1][0][0] / value - 1 == pytest.approx(2.365 * error, rel=0.03)
    assert ["scatter by a similar amount" in warning for warning in result["warnings"]] == [True] * bool(stated)


def test_the_scatter_of_repeats_is_not_blamed_on_the_specimen(identify):
    (warning,) = identify(f"eight-samples.csv {ISOTROPIC} --noise 0.0001")["warnings"]
    assert "scatter by a similar amount" in warning


def test_swapped_leads_are_not_taken_for_a_microstructure(identify):
    assert "electrodes 3 and 4 swapped" in identify(f"swapped-leads.csv {disk(16)} --bulk")["warnings"][0]


@pytest.mark.parametrize("stated", ["--noise 0.002", ""])
def test_one_realization_is_warned_of_and_gets_wide_intervals(identify, stated):
    result = identify(f"{REALIZATION} {stated}")
    assert "widened" in result["warnings"][0] and holds(result, 8).all()


@pytest.mark.parametrize("stated", ["--noise 0.002", ""])
def test_one_realization_gives_the_statistical_error_of_such_specimens(identify, stated):
    """That is ln 2 / 20, and a tenth more at this contrast.

    This one is rare: 175 of its 400 cells have the value 16, which is 2.5 standard deviations too few. So it
    takes an interval of three std to hold the homogenized value, 8, and the 95% interval does not.
    """
    result = identify(f"{REALIZATION} {stated} --bulk")
    values = np.diag(result["coefficient"])
    std = np.diag(result["std"])
    assert std / values == pytest.approx([0.04, 0.04], rel=0.15) and not result["warnings"]
    assert (abs(values - 8) < 3 * std).all()
    own = ec.identify(ec.measure(ec.Checkerboard(0.05).draw(ec.Box(1, 1), seed=4, index=12)))
    assert values == pytest.approx(own.coefficient.diagonal(), rel=0.015)


@pytest.mark.parametrize("options, rows", [("--guess 3,1,2", 10), ("--readings --electrodes square-12.csv", 54)])
def test_a_plan_for_the_homogenized_tensor_is_filled_in_and_fitted(identify, cli, tmp_path, options, rows):
    (tmp_path / "plan.csv").write_text(cli("design", "--bulk", *options.split()).stdout)
    table = cli(
        "simulate", "checkerboard", "--values", "2,2", "--samples", 1, "--eps", 0.25, "--loads", tmp_path / "plan.csv"
    ).stdout
    (tmp_path / "table.csv").write_text(table)
    result = identify(f"{tmp_path / 'table.csv'} --bulk")
    assert len(result["residuals"]) == rows and not result["warnings"]
    assert result["coefficient"] == pytest.approx(2 * np.eye(2), abs=4e-3)
    assert np.max(result["std"]) < 0.01
