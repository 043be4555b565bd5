"""pyGIMLi's other names for a column. The file holds the exact readings of a unit disk of conductivity 2."""

import io
import re
from pathlib import Path

import pytest

import effcoef as ec

TEXT = (Path(__file__).parent / "cases/contacts/rho.ohm").read_text()


def read(text):
    return ec.read_measurements(io.StringIO(text), specimen=ec.Disk(1))


def test_rho_is_the_resistance():
    assert ec.identify(read(TEXT), symmetry="isotropic").coefficient[0, 0] == pytest.approx(2, rel=1e-4)


@pytest.mark.parametrize("columns", ["Z k", "rhoa/Ohmm k", "rhoa(Ohmm) k", "rs k", "rhos k", "r z"])
def test_each_name_gives_the_same_readings(columns):
    text = re.sub(r"(?m)^(\d \d \d \d .*)", r"\1 1", TEXT).replace("rho", columns)
    assert read(text).energies == pytest.approx(read(TEXT).energies)


def test_a_reading_of_zero_is_left_out_with_a_word():
    with pytest.warns(UserWarning, match="row 12: a reading of 0.*1 in all"):
        assert len(read(TEXT.replace("5 4 0.0457860", "5 4 0")).loads) == 8
