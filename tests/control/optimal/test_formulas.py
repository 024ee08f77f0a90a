import contextlib

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from pytest import approx

import fmu_observers as fo
from fmu_observers.control.optimal.formulas import read_constraints, read_cost

ROW = {"time": np.array([2.0]), "x[1]": np.array([3.0]), "u": np.array([-0.5])}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-x[1]^2", -9),
        ("x[ 1 ]**2/time - 1e-1*u", 4.55),
        ("max(u, 0) + abs(u) + .5E1", 5.5),
        ("cos(pi*time)\n + exp (0)", 2),
        ("7", 7),
    ],
)
def test_a_cost_is_ordinary_arithmetic(cart, text, value):
    assert read_cost("cost", text, cart).along(ROW) == approx([value])


def test_a_chain_of_comparisons_gives_a_constraint_each(cart):
    formulas = read_constraints("path", "0 <= u < x[1] == 5", cart)
    assert [formula.excess(ROW)[0] for formula in formulas] == [0.5, 0, 2]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("powr <= 1", "Did you mean 'power'"),
        ("sqr(u) <= 1", "Did you mean 'sqrt'"),
        ("u = 1", "equality as =="),
        ("2u <= 1", "products with"),
        ("u != 1", "Compare with"),
        ("u", "is a comparison"),
        ("1 <= 2", "names no variable"),
        ("u <= 1 and u >= 0", "list of texts"),
        ("max(u) <= 1", "takes 2 arguments"),
        ("__import__('os') <= 1", "no function"),
        ("u % 2 <= 1", "Use variables"),
        ("u+" * 4000 + "u <= 1", "too many terms|cannot be read"),
        ("u+" * 6000, "over 10,000 characters"),
        (lambda v: v, "takes text"),
    ],
    ids=lambda value: str(value)[:12].strip("<"),
)
def test_a_bad_constraint_is_explained(cart, text, message):
    with pytest.raises(fo.InputError, match=f"(?s)`path`.*({message})"):
        read_constraints("path", text, cart)


PIECES = ["u", "x[1]", "1e400", "2.", "exp(", "der(x[1])", "'", "\0", *"()[]+-*/^<>=,. "]


@settings(max_examples=300)
@given(st.lists(st.sampled_from(PIECES), max_size=8).map("".join))
def test_any_text_is_read_or_refused(cart, text):
    with contextlib.suppress(fo.InputError):
        assert set(read_cost("cost", text, cart).names) <= set(cart.variables)
