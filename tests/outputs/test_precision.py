import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fem_halm.outputs.precision import bracketed, rounded


@pytest.mark.parametrize(
    ("value", "bracket", "texts"),
    [
        (84.7669, (84.7669, 100.6), ["85", "84", "101"]),
        (10270.1, (10238.0, 10270.1), ["10270", "10238", "10271"]),
        (0.10301, (0.10298, 0.10341), ["0.1030", "0.1029", "0.1035"]),
        (-2.5718e-9, (-2.5745e-9, -2.4911e-9), ["-2.57e-09", "-2.58e-09", "-2.49e-09"]),
        (2.8424, (2.8424, math.inf), ["2.8", "2.8", "∞"]),
        (0.0, (-0.0305, 0.0), ["0", "-0.0305", "0"]),
    ],
)
def test_the_digits(value, bracket, texts):
    assert [f"{figure}" for figure in bracketed(value, bracket)] == texts


@given(st.floats(-1, 1), st.integers(-30, 30), st.floats(-9, 1), st.floats(0, 1))
def test_what_is_printed_holds_the_bracket_and_little_more(mantissa, power, width, share):
    value = math.copysign(abs(mantissa) + 0.1, mantissa) * 10.0**power
    low, high = value - share * abs(value) * 10**width, value + (1 - share) * abs(value) * 10**width
    middle, first, last = (float(f"{figure}") for figure in bracketed(value, (low, high)))
    slack = 1e-15 * abs(value)
    assert first - slack <= low and high <= last + slack and first <= middle <= last
    assert last - first <= 1.501 * (high - low)


def test_no_doubt_leaves_a_value_alone():
    assert (rounded(1.2345678, 0), rounded(1.2345678, 0.02), rounded(0.0012345, 5)) == (1.2345678, 1.23, 0.0012)
