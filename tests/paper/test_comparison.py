import csv

import pytest

from effcoef import paper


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
def test_a_point_that_stops_agreeing_is_a_new_miss(figure, x, value, error, agrees):
    points = paper.compare(figure, [{"series": "ME", "eps": x, "y": value, "y_se": error}], "y")
    assert len(points) == 1 and len(paper.new_misses(points)) == (not agrees)
