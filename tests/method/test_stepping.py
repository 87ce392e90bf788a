import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fem_halm.method.stepping import MEMORY, Clock, Pace

sizes = st.lists(st.floats(0.3, 2), min_size=2, max_size=8).map(np.cumprod)


def clock_after(sizes):
    clock = Clock(1.0)
    for size in sizes:
        clock = clock.after(size, size)
    return clock


@given(sizes, st.lists(st.floats(-1, 1), min_size=3, max_size=3))
def test_the_formula_is_exact_for_parabolas(sizes, coefficients):
    curve, times = np.polynomial.Polynomial(coefficients), np.cumsum([0, *sizes])
    formula, gains = clock_after(sizes[:-1]).formula(sizes[-1]), np.diff(curve(times))
    assert formula.carry * gains[-2] + formula.span * curve.deriv()(times[-1]) == pytest.approx(gains[-1], abs=1e-8)


@given(sizes)
def test_a_prediction_is_exact_to_its_degree_and_ignores_the_first_step(sizes):
    degree, times = min(len(sizes) - 2, MEMORY), np.cumsum([0, *sizes]) / sum(sizes)
    changes = np.diff((1 + times) ** degree)
    changes[0] += 100
    predicted = clock_after(sizes[:-1]).formula(sizes[-1]).predicted(changes[-2::-1])
    assert predicted == pytest.approx(changes[-1], rel=1e-6, abs=1e-9)


@given(st.floats(1e-3, 1e3), st.floats(1e-3, 1e3))
def test_equal_steps_land_on_a_stop(wish, left):
    size = Clock(wish, elapsed=5.0).size_towards(5.0 + left)
    assert size <= wish * (1 + 1e-8)
    assert left / size == pytest.approx(round(left / size), rel=1e-9)


@given(st.floats(1e-6, 1e6), st.floats(0, 1e9))
def test_a_size_changes_within_bounds_and_a_rejected_one_falls(size, excess):
    pace = Pace(horizon=1.0, tolerance=1e-3)
    following = pace.next_size(size, excess)
    assert 0.2 * size < following <= (1 + 1e-6) * (0.75 if pace.rejects(excess) else 2) * size
    assert 4 * math.log2(following) == pytest.approx(round(4 * math.log2(following)), abs=1e-9)
