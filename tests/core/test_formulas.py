from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import effcoef as ec
from effcoef.core.loads import MAX_LENGTH, parse


class Scope:
    values = {"x": 0.3, "y": -1.7, "nx": 0.6, "ny": 0.8, "theta": 2.1}

    def variable(self, name):
        return self.values.get(name, 1.0)

    def mode(self, number, rotation):
        return number + rotation


def value(text):
    with np.errstate(all="ignore"):
        return [term(Scope()) for term in parse(text)]


@pytest.mark.parametrize(
    "text, expected",
    [
        ("0.42*(nx+ny)", [0.588]),
        ("COS(2*θ)", [np.cos(4.2)]),
        ("−x^2 + 1e-1", [0.01]),
        ("2^3^2", [512]),
        ("steklov(2, -22.5)", [-20.5]),
        ("(nx, 0)", [0.6, 0]),
        ("1 + 9*(x < 0.5)", [10]),
        ("(x > 0) - (y > 0) + (nx < ny)", [2]),
        ("(x < 0.3) + (x > 0.3)", [0]),
        ("(x <= 0.3) + 2*(x >= 0.3) + 4*(x <= 0.2) + 8*(x >= 0.4)", [3]),
        ("0.3 ≤ x < 0.5", [1]),
        ("(0 < x < 0.5, 0 < x < 0.2)", [1, 0]),
        ("1 + x < 2*nx", [0]),
    ],
)
def test_values_worked_by_hand(text, expected):
    assert value(text) == pytest.approx(expected)


def test_a_comparison_does_not_hide_an_undefined_value():
    with pytest.raises(ec.InputError, match="must be finite"):
        ec.measure(1, "nx*(1 + (sqrt(x - 0.5) < 0.2))")


leaves = st.sampled_from(list(Scope.values.items())) | st.floats(0, 10).map(lambda v: (repr(v), v))
operations = {"+": np.add, "-": np.subtract, "*": np.multiply}
trees = st.recursive(
    leaves,
    lambda inner: (
        st.builds(
            lambda a, o, b: (f"({a[0]}{o}{b[0]})", operations[o](a[1], b[1])), inner, st.sampled_from("+-*"), inner
        )
        | inner.map(lambda a: (f"sin({a[0]})", np.sin(a[1])))
    ),
    max_leaves=12,
)


@given(trees)
def test_a_random_formula_has_the_value_of_its_tree(tree):
    assert value(tree[0]) == pytest.approx([tree[1]])


pieces = ["nx", "e1", "steklov", "sin", "1", "9e999", "1j", "if", "not", "lambda", *"()+-*/^<>,. "]


@given(st.text(max_size=30) | st.lists(st.sampled_from(pieces), max_size=12).map("".join))
def test_any_text_is_a_formula_or_an_input_error(text):
    with suppress(ec.InputError):
        assert len(value(text)) in (1, 2)


@pytest.mark.parametrize(
    "text",
    ["__import__('os')", "x.real", "open(1)", "x if y else 1", "[x]", "1j*nx", "", "2nx", "0,5*nx", "(0,5*nx)"]
    + [
        "(0), (nx)",
        "steklov(0)",
        "steklov(1.5)",
        "steklov(x)",
        "x//2",
        "x << 2",
        "x <> 2",
        "x == 2",
        "x =< 2",
        "sin(x=2)",
        "x is 2",
        "0 < x in y",
        "nx # ny",
        "sin(*x)",
        "(" * 300 + "x" + ")" * 300,
    ]
    + ["-" * 5000 + "x", "x+" * 3000 + "x", "9" * 400 + "*nx"],
    ids=lambda text: text[:20],
)
def test_what_is_not_on_the_whitelist_is_refused(text):
    with pytest.raises(ec.InputError, match="The load"):
        parse(text)


def test_a_huge_power_overflows_at_once_and_is_refused():
    with pytest.raises(ec.InputError, match="finite"):
        ec.measure(1, "9^9^9^9*nx")


def test_the_length_limit_is_stated_and_holds_a_pattern_on_the_most_electrodes():
    assert len(value("".join(f"-1.234567891e-05*e{k}" for k in range(1, 257)))) == 1
    with pytest.raises(ec.InputError, match=f"{MAX_LENGTH:,}"):
        parse("x" + " " * MAX_LENGTH)
