from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fem_halm.arrays import Ball, Box, Norm, Status, high_order_prox, proximal_point
from fem_halm.errors import InputError

CENTRE = np.random.default_rng(1).normal(size=20)


@given(st.floats(1.2, 6), st.floats(-3, 3), st.sampled_from(["fixed-point", "bisection"]))
def test_the_high_order_prox_of_a_norm_has_its_closed_form(order, log_epsilon, method):
    epsilon, length = 10**log_epsilon, np.linalg.norm(CENTRE)
    result = high_order_prox(Norm(2), CENTRE, order=order, epsilon=epsilon, method=method if order >= 2 else None)
    assert result.success
    assert result.x == pytest.approx(CENTRE * max(0, 1 - epsilon ** (-1 / (order - 1)) / length), abs=1e-9)


@pytest.mark.parametrize("p", [2, 3, 4])
def test_the_fixed_point_has_rate_one_minus_one_over_p(p):
    """Theorem 4.6, on an indicator, for which its bound is attained."""
    target = np.clip(CENTRE, -0.1, 0.1)
    seen, exact = [], np.linalg.norm(CENTRE - target) ** p
    result = high_order_prox(Box(-0.1, 0.1), CENTRE, order=p + 1, subgradient=[10 * exact], callback=seen.append)
    sizes = np.array([np.linalg.norm(x - CENTRE) ** p for x in seen[:15]])
    assert np.log(sizes / exact) == pytest.approx(np.log(10) * (1 - 1 / p) ** np.arange(1, 16))
    assert result.x == pytest.approx(target) and np.linalg.norm(result.subgradient) == pytest.approx(exact)


def test_bisection_halves_its_step_and_agrees_with_the_fixed_point():
    result = high_order_prox(Norm(1), CENTRE, method="bisection", subgradient=[1e4])
    moves = np.abs(np.diff([record["step"] for record in result.history]))
    assert moves[-20:-10] / moves[-21:-11] == pytest.approx(0.5, rel=1e-3)
    assert result.x == pytest.approx(high_order_prox(Norm(1), CENTRE).x, abs=1e-10)


@pytest.mark.parametrize("method", ["fixed-point", "bisection"])
def test_a_minimiser_is_its_own_prox(method):
    result = high_order_prox(Ball(10), CENTRE, method=method)
    assert result.success and result.nit == 1 and np.array_equal(result.x, CENTRE)


@pytest.mark.parametrize("options", [{}, {"method": "bisection"}, {"averaging": True}, {"acceleration": True}])
def test_the_proximal_point_method_minimises_a_nonsmooth_function(options):
    def soft(point, step):
        return Norm(1).prox((point + step * CENTRE) / (1 + step), step / (1 + step))

    def lasso(x):
        return np.abs(x).sum() + np.sum((x - CENTRE) ** 2) / 2

    result = proximal_point(lasso, np.ones(20), prox=soft, epsilon=0.1, **options)
    assert result.success and result.x == pytest.approx(np.sign(CENTRE) * np.maximum(abs(CENTRE) - 1, 0), abs=1e-7)
    assert options or all(new["fun"] <= old["fun"] + 1e-14 for old, new in pairwise(result.history))


@pytest.mark.parametrize("order", [1.5, 2, 3])
@pytest.mark.parametrize("hess", [None, lambda x: np.eye(20)])
def test_smooth_and_prox_steps_agree(order, hess):
    options = {"x0": np.zeros(20), "order": order, "epsilon": 1, "max_iterations": 3}
    smooth = proximal_point(lambda x: np.sum((x - CENTRE) ** 2) / 2, jac=lambda x: x - CENTRE, hess=hess, **options)
    by_prox = proximal_point(None, prox=lambda point, step: (point + step * CENTRE) / (1 + step), **options)
    assert smooth.x == pytest.approx(by_prox.x, abs=1e-9)


def test_failures_are_reported():
    assert high_order_prox(lambda point, step: point * np.nan, CENTRE).status == Status.NOT_FINITE
    assert high_order_prox(Norm(1), CENTRE, max_iterations=2).status == Status.ITERATION_LIMIT
    assert proximal_point(lambda x: np.nan, [1.0]).status == Status.NOT_FINITE
    assert proximal_point(lambda x: x[0], [1.0], max_iterations=5).status == Status.ITERATION_LIMIT
    with pytest.raises(InputError, match="bisection"):
        high_order_prox(Norm(1), CENTRE, order=1.5, method="fixed-point")
    with pytest.raises(InputError, match="Euclidean"):
        proximal_point(Norm(1), CENTRE, norm="separable")
