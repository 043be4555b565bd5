"""The last digit of a reading is a noise. The tables are exact readings of known tensors, written to fixed decimals."""

import io
from pathlib import Path

import numpy as np
import pytest

import effcoef as ec
from effcoef.support.quantities import last_places

SQUARE = ec.Box(1, 1, electrodes=ec.read_electrodes(Path(__file__).with_name("cases") / "square-8.csv"))
CORNERS = ec.Box(1, 1, electrodes=ec.Electrodes([(0, 0), (1, 0), (1, 1), (0, 1)]))


def holds(fit, tensor):
    low, high = fit.interval()
    return bool(((low <= tensor) & (tensor <= high)).all())


def random_tensor(seed):
    random = np.random.default_rng(seed)
    axes = np.linalg.qr(random.normal(size=(2, 2))).Q
    return random.uniform(0.5, 2) * axes @ np.diag([30 ** random.random(), 1]) @ axes.T


def written(tensor, decimals, columns="r", cells="{:.{}f}"):
    """The readings between neighbours and their reciprocals, as a meter's table."""
    exact = ec.measure(tensor, specimen=SQUARE)
    pairs = [*zip(exact.loads, exact.probes, strict=True), *zip(exact.probes, exact.loads, strict=True)]
    contacts = ["-".join(pair).replace("e", "").replace("-", ",") for pair in pairs]
    rows = [f"{row},{cells.format(r, decimals)}" for row, r in zip(contacts, np.tile(exact.powers, 2), strict=True)]
    return ec.read_measurements(io.StringIO("\n".join([f"a,b,m,n,{columns}", *rows])), specimen=SQUARE)


@pytest.mark.parametrize("stated", ["", "--noise 0.001"])
def test_three_decimals_hold_the_truth(answer, stated):
    result = answer(f"identify rounded.csv --electrodes square-8.csv {stated}")
    low, high = np.array(result["interval"])
    assert ((low <= np.diag([10, 1])) & (np.diag([10, 1]) <= high)).all() and high[0, 0] - low[0, 0] < 0.4
    assert not result["warnings"]


def test_readings_of_zero_blame_no_electrode(answer):
    result = answer("identify rounded-turned.csv --electrodes square-8.csv")
    assert result["principal_values"] == pytest.approx([30, 1], rel=0.02) and not result["warnings"]


def test_of_100_tables_90_hold_the_truth_and_at_most_5_are_blamed():
    held = blamed = 0
    for seed in range(100):
        tensor = random_tensor(seed)
        fit = ec.identify(written(tensor, 3 + seed % 2), strict=False)
        held += fit.std is not None and holds(fit, tensor)
        blamed += bool(fit.warnings) or "residuals also show" in str(fit)
    assert held >= 90 and blamed <= 5


@pytest.mark.parametrize("columns, cells", [("i (mA),u (mV)", "1,{:.{}f}"), ("r,i,u", "{0:.{1}f},1,{0:.6f}")])
def test_the_digit_is_that_of_the_column_that_holds_the_reading(columns, cells):
    fit = ec.identify(written(np.diag([10, 1]), 3, columns, cells))
    assert holds(fit, np.diag([10, 1])) and not fit.warnings


def test_differences_of_rounded_potentials_blame_no_reading():
    centres = [(0.25, 0), (0.75, 0), (1, 0.25), (1, 0.75), (0.75, 1), (0.25, 1), (0, 0.75), (0, 0.25)]
    specimen = ec.Box(1, 1, electrodes=ec.Electrodes(centres, 0.1))
    tensor = np.array([[8, 2], [2, 1.5]])
    loads, probes = zip(*[(f"e{k}-e{k + 1}", f"e{m}-e8") for k in range(1, 8) for m in range(1, 8)], strict=True)
    volts = np.pad(ec.measure(tensor, loads, probes=probes, specimen=specimen).powers.reshape(7, 7), [(0, 0), (0, 1)])
    for name, rows in {"I.csv": (np.eye(8) - np.eye(8, k=1))[:7], "V.csv": volts}.items():
        np.savetxt(name, rows, "%.3f", ",", header="e1,e2,e3,e4,e5,e6,e7,e8", comments="")
    fit = ec.identify(ec.read_voltages("I.csv", "V.csv", specimen=specimen, ignore_contact=True))
    assert holds(fit, tensor) and not fit.warnings


def test_numbers_typed_into_python_are_rounded_too():
    exact = ec.measure(np.diag([10, 1]), specimen=SQUARE)
    typed = ec.Measurements(exact.loads, -exact.powers.round(3) / 2, probes=exact.probes, specimen=SQUARE)
    assert holds(ec.identify(typed), np.diag([10, 1]))


def test_a_stated_noise_is_no_smaller_than_the_rounding_of_an_energy():
    """The power of nx is 1/A11, and rounding to 0.001 has the standard deviation 0.001/√12."""
    table = io.StringIO("load,power\nnx,0.052\nny,0.085\nnx+ny,0.136\n")
    fit = ec.identify(ec.read_measurements(table), noise=1e-4)
    assert fit.std[0, 0] == pytest.approx(0.001 / 12**0.5 / 0.052**2, rel=0.01)


def test_an_anisotropy_that_hangs_on_a_reading_of_zero_is_refused():
    table = io.StringIO("a,b,m,n,r\n1,2,4,3,0.000\n2,3,1,4,0.823\n")
    with pytest.raises(ec.InputError, match="depends on row 2"):
        ec.identify(ec.read_measurements(table, specimen=CORNERS), symmetry="diagonal")


@pytest.mark.parametrize(
    "values, place",
    [([0.39, 0.02, 0.003, 0], 1e-3), ([0.2206], 1e-4), ([1200, -3400, 5600], 100), ([1, 2, 0.5], 0), ([0, 0], 0)],
)
def test_the_last_place_is_the_finest_that_any_value_shows(values, place):
    for unit in (1, 1e-3, 1e-6):
        assert last_places(unit * np.array(values)) == pytest.approx(unit * place, rel=1e-12, abs=0)
