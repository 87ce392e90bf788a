import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from fem_halm.solvers.line_search import step_length


@given(st.floats(-12, 12), st.floats(0.1, 10), st.floats(0, 1))
def test_finds_the_least_of_a_sum_of_powers(log_root, power, share):
    root, trials = 10.0**log_root, []

    def slope(t):
        trials.append(t)
        with np.errstate(over="ignore"):
            return share * t / root + (1 - share) * np.float64(t / root) ** power - 1

    length = step_length(slope, -1.0)
    assert len(trials) <= 12
    assert abs(slope(length)) <= 0.1


def test_keeps_a_good_newton_step():
    assert step_length(lambda t: 1.05 * t - 1, -1.0) == 1


def test_steps_back_from_overflow():
    assert 0 < step_length(lambda t: float("nan") if t > 1e-3 else 1e4 * t - 1, -1.0) < 1e-3
