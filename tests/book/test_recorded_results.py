"""A rerun records every result that the manual of 62673e4 lists for it."""

import pytest

FEW = {"samples": 3, "batches": 2, "workers": 1}


@pytest.mark.parametrize(
    "name, parameters, keys",
    [
        ("one_dimension", {}, "fits"),
        ("periodic", {}, "errors points"),
        ("checkerboard", FEW, "errors points each_batch pooled"),
        ("noise", FEW, "noisy_energies noisy_coefficient factors noise_free points"),
    ],
)
def test_a_rerun_records_its_documented_results(rerun, name, parameters, keys):
    results = rerun(name, eps=0.3, **parameters)
    assert {*keys.split(), "homogenized", "homogenized_error", "parameters", "warnings"} <= set(results)
    assert all({"eps", "series", "err_star", "err_q"} <= set(row) for row in results.get("errors", []))
