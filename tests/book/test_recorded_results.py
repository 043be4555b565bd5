"""A rerun gives every result that the manual has promised for it."""

import json

import pytest


@pytest.mark.parametrize(
    "name, parameters",
    [
        ("one_dimension", {}),
        ("periodic", {}),
        ("checkerboard", {"samples": 3, "batches": 2, "workers": 1}),
        ("noise", {"samples": 3, "batches": 2}),
    ],
)
def test_a_rerun_records_every_released_result_and_column(root, rerun, name, parameters):
    recorded = json.loads((root / "tests/released/1cfc24e/recorded.json").read_bytes())[name]
    results = rerun(name, eps=0.3, **parameters)
    assert set(recorded) <= set(results)
    for key, columns in recorded.items():
        assert not columns or set(columns) <= set().union(*results[key])
