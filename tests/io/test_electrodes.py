from pathlib import Path

import numpy as np
import pytest

import effcoef as ec

CASES = Path(__file__).parent / "cases/contacts"
L_SHAPE = [(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)]
UNEVEN = ([(0.4, 0), (1.5, 0), (2, 0.5), (1.5, 1), (1, 1.6), (0.4, 2), (0, 1)], [0.3, 0.2, 0.4, 0.15, 0.3, 0.25, 0.5])
TENSOR = np.array([[3.0, 1.0], [1.0, 2.0]])
PAIRS = ["e1-e3", "e2-e6", "e7-e4", "e5-e1", "e3-e6", "e1-e2"]


@pytest.mark.parametrize("kind, contact", [("equipotential", 0), ("equipotential", 0.3), ("patch", 0)])
def test_a_bar_between_full_electrodes_obeys_ohms_law(kind, contact):
    electrodes = ec.Electrodes([(0, 0.5), (2, 0.5)], 1, kind=kind, contact=contact)
    power = ec.measure(4, "3*(e1-e2)", specimen=ec.Box(2, 1, thickness=0.1, electrodes=electrodes)).powers[0]
    assert power == pytest.approx(9 * (2 / 4 + 2 * contact) / 0.1, rel=1e-8)


def test_two_quarter_arcs_on_a_disk_have_the_resistance_of_a_square():
    """A conformal map takes the disk to a square, with the arcs as opposite sides."""
    disk = ec.Disk(1, electrodes=ec.Electrodes([(1, 0), (-1, 0)], np.pi / 2))
    assert ec.measure(1, "e1-e2", specimen=disk).powers[0] == pytest.approx(1, rel=1e-3)


def test_patches_on_a_disk_match_their_fourier_series():
    disk = ec.Disk(1, electrodes=ec.Electrodes([(1, 0), (-1, 0)], 0.4, kind="patch"))
    k = np.arange(1, 20001, 2)
    series = np.sum(4 / (np.pi * k) * np.sinc(0.2 * k / np.pi) ** 2)
    assert ec.measure(1, "e1-e2", specimen=disk).powers[0] == pytest.approx(series, rel=1e-4)


@pytest.mark.parametrize("contact", [0, 0.05])
def test_a_rotated_tensor_is_recovered_on_an_l_from_a_finer_mesh(contact):
    specimen = ec.Polygon(L_SHAPE, electrodes=ec.Electrodes(*UNEVEN, contact=contact))
    measured = ec.measure(TENSOR, PAIRS, specimen=specimen, resolution=ec.Resolution(order=3, divisions=14))
    assert ec.tensor_error(ec.identify(measured).coefficient, TENSOR) < 0.005
    unknown = ec.Polygon(L_SHAPE, electrodes=ec.Electrodes(*UNEVEN))
    fit = ec.identify(ec.Measurements(PAIRS, measured.energies, specimen=unknown), fit_contact=True)
    assert fit.converged and ec.tensor_error(fit.coefficient, TENSOR) < 0.005
    assert fit.contact == pytest.approx(contact, abs=2e-4)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_units_do_not_matter_with_a_contact_resistance(scale):
    specimen = ec.Polygon(L_SHAPE, electrodes=ec.Electrodes(*UNEVEN, contact=0.05 / scale))
    fit = ec.identify(ec.measure(scale * TENSOR, PAIRS, specimen=specimen))
    assert ec.tensor_error(fit.coefficient / scale, TENSOR) < 1e-6


def test_designed_patterns_beat_simple_pairs():
    specimen = ec.Polygon(L_SHAPE, electrodes=ec.Electrodes(*UNEVEN))
    designed, simple = (
        ec.amplification(g, TENSOR, specimen=specimen) for g in (ec.design(TENSOR, specimen=specimen), PAIRS[:3])
    )
    assert designed < 0.8 * simple


@pytest.mark.parametrize(
    "centres, message", [([(0.5, 0.5), (0, 0.5)], "Electrode 1 is 0.5 away"), ([(0.4, 0), (0.5, 0)], "1 and 2 touch")]
)
def test_misplaced_electrodes_are_refused(centres, message):
    with pytest.raises(ec.InputError, match=message):
        ec.Box(1, 1, electrodes=ec.Electrodes(centres, 0.2))


def test_contacts_buried_in_a_large_block_are_refused(cli):
    """They are 0.2 apart and 0.1 deep. On the surface they would give 76 Ω m for a block of 100."""
    options = ["--electrodes", CASES / "buried-contacts.csv", "--domain", "box:25,25,15", "--symmetry", "isotropic"]
    done = cli("identify", CASES / "buried.csv", *options)
    assert (done.returncode, done.stdout) == (2, "")
    assert "Electrode 1 is 0.1 away" in done.stderr and "at most 0.02. Buried" in done.stderr


@pytest.mark.parametrize("sides, width", [((25, 25), None), ((25, 25), 0.05), ((25, 25, 15), None)])
@pytest.mark.parametrize("outwards", [-1, 1])
def test_a_miss_is_judged_against_the_nearest_contact(sides, width, outwards):
    def line(apart, miss):
        centres = [(10 + k * apart, *[12.5] * (len(sides) - 2), sides[-1] + outwards * miss) for k in range(4)]
        return ec.Box(*sides, electrodes=ec.Electrodes(centres, width))

    line(apart=2, miss=0.05)
    line(apart=0.2, miss=0.01)
    with pytest.raises(ec.InputError, match=r"0\.05 away"):
        line(apart=0.2, miss=0.05)


@pytest.mark.parametrize("radius, count, places", [(1, 64, 2), (0.15, 128, 3)])
def test_a_crowded_ring_may_be_typed_to_few_places(radius, count, places):
    angles = 0.1 + 2 * np.pi * np.arange(count) / count
    centres = np.round(radius * np.c_[np.cos(angles), np.sin(angles)], places)
    assert len(ec.Disk(radius, electrodes=ec.Electrodes(centres)).electrodes.centres) == count


def test_contacts_that_touch_are_named_as_such_though_they_are_rounded():
    with pytest.raises(ec.InputError, match="1 and 2 touch"):
        ec.Disk(1, electrodes=ec.Electrodes([(0.707, 0.707), (0.707, 0.7071), (-1, 0), (0, -1)]))


@pytest.mark.parametrize(
    "sides, centres, widths, message",
    [
        ((1, 1, 1), [(0, 0), (1, 1)], None, "have no z"),
        ((1, 1, 1), [(0, 0), (1, 1)], 0.1, "have no z"),
        ((1, 1), [(0, 0, 0), (1, 1, 0)], None, "have a z"),
    ],
)
def test_electrodes_of_another_dimension_are_refused(sides, centres, widths, message):
    with pytest.raises(ec.InputError, match=message):
        ec.Box(*sides, electrodes=ec.Electrodes(centres, widths))
