import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fem_halm.studies.richardson import extrapolate


@given(st.floats(-10, 10), st.floats(0.1, 10), st.sampled_from([1, -1]), st.floats(0.5, 4), st.integers(3, 5))
def test_a_power_law_gives_its_limit_and_rate(limit, size, sign, rate, levels):
    values = [limit + sign * size * 2 ** (-rate * level) for level in range(levels)]
    found = extrapolate(values, 1e-12, 2)
    assert found["status"] == "converging"
    assert (found["limit"], found["rate"]) == pytest.approx((limit, rate), abs=1e-6)
    assert found["error"] >= abs(values[-1] - limit)


@pytest.mark.parametrize(
    ("values", "status"),
    [
        ([1, 2], "needs 3 levels"),
        ([1, 2, 1.5], "oscillating"),
        ([1, 2, 4], "not converging"),
        ([1, 1, 2], "not converging"),
        ([math.log(2**level) for level in range(4)], "not converging"),
    ],
)
def test_no_limit_is_given_without_convergence(values, status):
    found = extrapolate(values, 1e-9, 2)
    assert found["status"] == status
    assert not found.keys() & {"limit", "error"}


def test_changes_within_the_noise_are_not_extrapolated():
    found = extrapolate([5, 5 + 3e-10, 5 - 1e-10], 1e-9, 2)
    assert (found["status"], found["limit"]) == ("settled", 5 - 1e-10)
    assert "rate" not in found


def test_a_drifting_rate_widens_the_error():
    values = [1 + 2.0**-level + 4.0 * 16.0**-level for level in range(4)]
    found = extrapolate(values, 1e-12, 2)
    assert found["status"] == "rate not steady"
    assert found["error"] > abs(values[-1] - 1)
