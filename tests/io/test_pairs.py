import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import effcoef as ec
from effcoef.core.loads import combination
from effcoef.electrodes.currents import currents


@given(st.lists(st.integers(-999, 999), min_size=2, max_size=12).filter(any))
def test_the_currents_of_a_weighted_sum_are_its_weights(weights):
    formula = combination(weights, [f"e{k + 1}" for k in range(len(weights))])
    assert currents(f"({formula})/4", len(weights)) == pytest.approx(np.array(weights) / 4)


@pytest.mark.parametrize("load", ["e1*e2", "e1^2-e2^2", "x*(e1-e2)", "e1-e2+1", "e1-e5", "e1-e1", "steklov(1)", "3"])
def test_other_formulas_are_not_currents(load):
    assert currents(load, 4) is None


@pytest.mark.parametrize(
    "centres, options, message",
    [
        ([(0, 0), (1, 0), (0, 0)], {}, "1 and 3 are at one point"),
        ([(0, 0), (1, 0)], {"contact": 1}, "plays no part"),
        ([(0, 0, 0), (1, 0, 0)], {"widths": 0.1}, "Leave the widths out"),
    ],
)
def test_bad_point_contacts_are_refused(centres, options, message):
    with pytest.raises(ec.InputError, match=message):
        ec.Electrodes(centres, **options)


@pytest.mark.parametrize("probe", [None, "e2-e3"])
def test_a_voltage_at_a_driven_point_is_refused(probe):
    square = ec.Box(1, 1, electrodes=ec.Electrodes([(0, 0), (1, 0), (1, 1), (0, 1)]))
    with pytest.raises(ec.InputError, match="carries current"):
        ec.Measurements("e1-e2", -1, probes=probe, specimen=square)
