import io
import json
import re
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import effcoef as ec

ANGLES = 2 * np.pi * np.arange(8) / 8
DISK = ec.Disk(1, electrodes=ec.Electrodes(np.c_[np.cos(ANGLES), np.sin(ANGLES)], 0.3))
TENSOR = np.array([[3.0, 0.5], [0.5, 2.0]])
CURRENTS = np.array([np.cos(k * ANGLES) for k in (1, 2, 3, 4)] + [np.sin(k * ANGLES) for k in (1, 2, 3)])


def table(values, unit=""):
    header = ",".join(f"E{k}{unit}" for k in range(1, values.shape[1] + 1))
    return io.StringIO("\n".join([header, *(",".join(f"{v:.12e}" for v in row) for row in values)]))


@pytest.fixture(scope="module")
def voltages():
    resistances = -2 * ec.measure(TENSOR, [f"e{k}-e8" for k in range(1, 8)], specimen=DISK).cross
    return np.c_[CURRENTS[:, :7] @ resistances, np.zeros(7)]


def test_cross_terms_reveal_what_symmetric_patterns_hide(voltages):
    measured = ec.read_voltages(table(CURRENTS), table(1000 * (voltages + 5), " (mV)"), specimen=DISK)
    assert ec.tensor_error(ec.identify(measured).coefficient, TENSOR) < 1e-6
    with pytest.raises(ec.UndeterminedError, match="A12"):
        ec.identify(ec.Measurements(measured.loads, measured.energies, specimen=DISK))


def test_swapped_channels_are_named(voltages):
    with pytest.warns(UserWarning, match="Channels 2 and 3 look swapped"):
        ec.read_voltages(table(CURRENTS), table(voltages[:, [0, 2, 1, 3, 4, 5, 6, 7]]), specimen=DISK)


def test_mismatched_tables_are_refused(voltages):
    for currents, volts, message in [
        (CURRENTS, voltages[:5], "7 patterns"),
        (CURRENTS, voltages[:, :7], "e1 to e8"),
        (CURRENTS + 0.1, voltages, "row 2.*balance"),
        (CURRENTS, -voltages, "row 2.*signs"),
    ]:
        with pytest.raises(ec.InputError, match=message):
            ec.read_voltages(table(currents), table(volts), specimen=DISK)


NEIGHBOURS = np.eye(8) - np.roll(np.eye(8), 1, axis=1)
DIFFERENCES = ",".join(f"e{k}-e{k % 8 + 1} (V)" for k in range(1, 9))


@pytest.fixture(scope="module")
def network():
    """The potentials of a random network of resistors with a current between each two neighbours."""
    conductances = np.random.default_rng(0).uniform(0.5, 1, (8, 8)) * (0.1 + abs(NEIGHBOURS))
    conductances += conductances.T
    return NEIGHBOURS @ np.linalg.pinv(np.diag(conductances.sum(axis=1)) - conductances)


def read(values, header=None, currents=NEIGHBOURS, specimen=DISK, **options):
    text = table(values).getvalue()
    if header:
        text = header + text[text.index("\n") :]
    with warnings.catch_warnings(action="ignore"):
        return ec.read_voltages(table(currents), io.StringIO(text), specimen=specimen, **options)


def assert_true_to(measured, potentials):
    """Each reading is the network's, whose row k is the pattern from electrode k + 1 to the next."""
    for load, probe, value in zip(measured.loads, measured.probes, measured.powers, strict=True):
        a, b, m, n = (int(number) - 1 for number in re.findall(r"\d+", load + probe))
        volts = potentials[a] if b == (a + 1) % 8 else -potentials[b]
        assert value == pytest.approx(volts[m] - volts[n], abs=1e-9)


def test_differences_and_columns_from_zero_give_what_potentials_do(network):
    expected = read(network).cross
    assert read(network @ NEIGHBOURS.T, DIFFERENCES).cross == pytest.approx(expected)
    assert read(network, ",".join(f"V{k}" for k in range(8))).cross == pytest.approx(expected)


@given(st.lists(st.integers(0, 63), min_size=1, max_size=30), st.booleans(), st.booleans())
def test_any_gaps_leave_true_readings(network, gaps, as_differences, ignore_contact):
    leads = 100 * NEIGHBOURS if ignore_contact else 0
    values = 0.002 * (network + leads + np.arange(8)[:, None])
    if as_differences:
        values = values @ NEIGHBOURS.T
    values.flat[gaps] = np.nan
    measured = read(values, DIFFERENCES if as_differences else None, 0.002 * NEIGHBOURS, ignore_contact=ignore_contact)
    assert not measured.warnings
    if measured.probes is None:  # A ring of differences can lose one in each row and still give them all.
        assert measured.cross == pytest.approx(0.002**2 * read(network).cross)
    else:
        assert_true_to(measured, network)


def test_a_dead_channel_is_named_and_left_out_but_a_ground_is_not(network):
    assert not read(network - network[:, [4]]).warnings
    measured = read(network * (np.arange(8) != 4))
    assert len(measured.warnings) == 1 and "channel e5 is dead" in measured.warnings[0]
    assert_true_to(measured, network)
    (warning,) = read(network @ NEIGHBOURS.T * (np.arange(8) != 4), DIFFERENCES).warnings
    assert "channel e5-e6 is dead" in warning


@pytest.mark.parametrize("factors", [(1, -1), (1, 0), (1, 2, 3), (1, 1, -1)])
def test_offsets_cancel_between_patterns_at_several_currents(network, factors):
    currents = np.vstack([factor * NEIGHBOURS for factor in factors])
    values = np.vstack([factor * network for factor in factors]) + np.arange(8)
    measured = read(values, currents=currents)
    assert measured.cross == pytest.approx(read(network).cross) and not measured.warnings
    assert_true_to(read(values, currents=currents, ignore_contact=True), network)


def test_overloaded_and_clipped_voltages_are_named_and_left_out(network):
    overloaded = network.copy()
    overloaded[2, 5] = 9.9e37
    for values, words in ((overloaded, "row 4: an overload"), (network.clip(-0.2, 0.2), "look clipped at 0.2")):
        measured = read(values)
        assert len(measured.warnings) == 1 and words in measured.warnings[0]
        assert_true_to(measured, network)


def test_a_source_of_voltage_is_no_clipping(network):
    grounded = network - network.min(axis=1, keepdims=True)
    peaks = grounded.max(axis=1, keepdims=True)
    assert not read(grounded / peaks, currents=NEIGHBOURS / peaks).warnings


def test_a_channel_that_reads_noise_is_named(network):
    noisy = network.copy()
    noisy[:, 4] = np.random.default_rng(1).normal(scale=0.01, size=8)
    assert "Channel 5 looks dead or faulty" in read(noisy).warnings[0]


def test_a_swap_that_turns_a_power_negative_is_put_back(network):
    measured = read(network[:, [0, 2, 1, 3, 4, 5, 6, 7]])
    (warning,) = measured.warnings
    assert "Channels 2 and 3 look swapped" in warning and measured.cross == pytest.approx(read(network).cross)


@pytest.mark.parametrize("sign, step, first", [(1, 0, "e1-e2"), (-1, 0, "e2-e1"), (-1, 1, "e1-e8")])
def test_differences_given_as_potentials_are_recognised(network, sign, step, first):
    with pytest.raises(ec.InputError, match=f"differences between neighbours.*{first}"):
        read(sign * np.roll(network @ NEIGHBOURS.T, step, axis=1))


def test_voltages_that_cannot_be_used_are_refused(network, voltages):
    points = ec.Disk(1, electrodes=ec.Electrodes(DISK.electrodes.centres))
    with pytest.raises(ec.InputError, match="row 2.*contact 1, which carries current.*--contact ignore"):
        read(network, specimen=points)
    with pytest.raises(ec.InputError, match="no pattern has voltages at two electrodes that carry no current"):
        read(voltages[3:4], currents=CURRENTS[3:4], ignore_contact=True)
    with pytest.raises(ec.InputError, match="row 2.*real part"):
        read(network + 0.01j)
    with pytest.raises(ec.InputError, match="up to 9"):
        read(network, DIFFERENCES.replace("e8-e1", "e8-e9"))


@pytest.fixture
def tank(cli, shared):
    """The expected values are from a separate finite-element fit of equipotential electrodes to the same tables."""

    def run(name, *options):
        files = {"electrodes": "electrodes", "currents": "currents", "voltages": f"{name}-voltages"}
        paths = [part for key, stem in files.items() for part in (f"--{key}", shared / f"tank/{stem}.csv")]
        done = cli("identify", *paths, "--domain", "disk:0.15", "--thickness", 0.016, "--json", *options)
        return json.loads(done.stdout), done.stderr

    return run


def test_a_contact_resistance_at_rest_does_not_stall_the_fit(tank):
    """Rounding ends the last step early. With the resistance at 0, the tensor is that of perfect contacts."""
    fitted, perfect = (tank("empty", *options)[0]["coefficient"] for options in (["--contact", "fit"], []))
    assert np.array(fitted) == pytest.approx(np.array(perfect), abs=1e-4)


def test_the_empty_tank_is_uniform_and_isotropic(tank):
    result, warnings = tank("empty", "--symmetry", "isotropic", "--contact", "fit")
    assert result["coefficient"][0][0] == pytest.approx(0.386, abs=0.005) and result["residual"] < 0.025
    assert result["contact"] == 0 and len(result["residuals"]) == 31 and not warnings
    result, warnings = tank("empty")
    assert result["principal_values"][0] / result["principal_values"][1] < 1.02 and not warnings


@pytest.mark.parametrize("symmetry", ["isotropic", "full"])
def test_the_phantom_draws_the_warning(tank, symmetry):
    result, warnings = tank("phantom", "--symmetry", symmetry)
    assert "Without electrode" not in warnings
    assert "No constant tensor" in warnings and result["residual"] == pytest.approx(0.078, abs=0.003)


@pytest.mark.parametrize("name, expected", [("empty", [0.4000, 0.4013]), ("phantom", [0.3256, 0.3298])])
def test_three_powers_of_the_tank(cli, shared, name, expected):
    done = cli("identify", shared / f"tank/{name}-powers.csv", "--domain", "disk:0.15", "--thickness", 0.016, "--json")
    assert np.diag(json.loads(done.stdout)["coefficient"]) == pytest.approx(expected, rel=1e-3)


def test_the_chapter_restates_the_tanks_powers_rightly(root, shared):
    cells = json.loads((root / "book/tank.ipynb").read_text())["cells"]
    blocks = next(s for cell in cells if "microwatts = " in (s := "".join(cell["source"]))).split('"""')[1::2]
    currents, *voltages = (
        np.loadtxt(shared / f"tank/{n}.csv", delimiter=",", skiprows=1)
        for n in ("currents", "empty-voltages", "phantom-voltages")
    )
    for block, volts in zip(blocks, voltages, strict=True):
        assert np.array(block.split(), dtype=float) == pytest.approx(1e6 * (currents * volts).sum(axis=1), rel=1e-4)
