import csv

import numpy as np
import pytest

import effcoef as ec
from effcoef import paper
from effcoef.paper.cases import other_bases


def test_the_restated_values_are_the_papers(shared):
    with open(shared / "paper/published.csv") as file:
        rows = list(csv.DictReader(file))
    ours = {(*key, round(x, 6)): value for key, values in paper.PUBLISHED.items() for x, value in values.items()}
    assert len(rows) == len(ours) == 151
    for row in rows:
        values = tuple(float(row[name]) for name in ("value", "low", "high") if row[name])
        assert ours[int(row["figure"]), row["series"], round(float(row["x"]), 6)] == (
            values if row["low"] else values[0]
        )


@pytest.mark.parametrize(
    "figure, x, value, error, agrees",
    [
        (6, 0.1, 0.13095 * 1.029, None, True),
        (6, 0.1, 0.13095 * 1.031, None, False),
        (5, 0.025, 0.001, None, True),
        (5, 0.025, 0.00101, None, False),
        (12, 0.1, 0.001 + 3e-4 + 4e-5, 1e-4, True),
        (12, 0.1, 0.001 + 3e-4 + 6e-5, 1e-4, False),
    ],
)
def test_a_point_agrees_up_to_its_tolerance(figure, x, value, error, agrees):
    (point,) = paper.compare(figure, [{"series": "ME", "eps": x, "y": value, "y_se": error}], "y")
    assert point["standing"].endswith("tolerance") == agrees


@pytest.mark.parametrize(
    "figure, x, value, ends, standing",
    [
        (6, 0.1, 0.132, (0.1, 0.2), "within tolerance"),
        (5, 0.025, 0.00095, (0, 1), "within absolute tolerance"),
        (6, 0.1, 0.14, (0.13, 0.15), "within range over eigenbases"),
        (6, 0.1, 0.14, (0.131, 0.15), "unexplained"),
        (6, 0.1, 0.14, (None, None), "unexplained"),
        (6, 0.1, np.nan, (None, None), "unexplained"),
    ],
)
def test_a_point_has_the_first_standing_that_applies(figure, x, value, ends, standing):
    """The paper's values are 0.13095 in Figure 6 and 0.000502 in Figure 5."""
    (point,) = paper.compare(figure, [{"series": "ME", "eps": x, "y": value, "y_low": ends[0], "y_high": ends[1]}], "y")
    assert point["standing"] == standing


@pytest.mark.parametrize("count, bases", [(3, 5), (5, 30)])
def test_rotated_energies_are_those_of_the_rotated_loads(count, bases):
    """The expected values come from solving again under each rotated load."""
    tensor = [[3, 0.7], [0.7, 1]]
    mesh = ec.Resolution(order=4, divisions=6)
    rotated = other_bases(ec.measure(tensor, ec.steklov_loads(count, rotation=10), resolution=mesh), 10)
    assert len({measured.loads for measured in rotated}) == bases
    for measured in rotated[1::3]:
        assert measured.energies == pytest.approx(ec.measure(tensor, measured.loads, resolution=mesh).energies)
