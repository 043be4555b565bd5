"""Materials that are only a function: their jumps are followed, and what is too thin to follow is refused."""

import numpy as np
import pytest

import effcoef as ec
from effcoef.meshes import hierarchy


def ring(width, value=1e-3, radius=0.5, centre=0):
    """A film in a conductor of 1."""
    return lambda x: np.where(abs(np.hypot(*(x - centre)) - radius) < width / 2, value, 1.0)


def on_the_disk(width, value=1e-3):
    return ec.measure(ring(width, value), "nx", specimen=ec.Disk(1))


THIN_CELL = ring(4e-4, radius=0.3, centre=0.5)
FILMS = {
    "missed": lambda: on_the_disk(4e-4),
    "cut into slivers": lambda: on_the_disk(1e-4, 1e-4),
    "in each cell": lambda: ec.measure(ec.Periodic(THIN_CELL, 0.1), "nx"),
}


@pytest.mark.parametrize("periods", [21, 200])
def test_a_laminate_is_exact_at_any_period(periods):
    """Its layers are in series: 0.3 of 1 and 0.7 of 10."""
    layers = ec.Periodic(lambda y: np.where(y[0] % 1 < 0.3, 1.0, 10.0), 1 / periods)
    measured = ec.measure(layers, "nx")
    assert measured.powers[0] == pytest.approx(0.37, rel=1e-6) and not measured.warnings


@pytest.mark.parametrize("measure", FILMS.values(), ids=FILMS)
def test_a_thin_curved_film_is_refused(measure, monkeypatch):
    monkeypatch.setitem(hierarchy.MOST_UNKNOWNS, 2, 60_000)  # It ends the same way, only sooner.
    with pytest.raises(ec.InputError, match="too thin for the mesh"):
        measure()


def test_homogenize_finds_it_by_the_same_search():
    with pytest.raises(ec.InputError, match="too thin for the mesh"):
        ec.homogenize(THIN_CELL)
