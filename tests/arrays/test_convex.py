"""The functions g: their kernels against finite differences, and whole solves against closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, linprog

from fem_halm.arrays import Ball, Box, Composite, Max, Norm, Prox, SecondOrderCone, SemidefiniteCone, minimize
from fem_halm.arrays.penalty import PowerPenalty

USERS_L1 = Prox(lambda v, t: np.sign(v) * np.maximum(abs(v) - t, 0), lambda z: abs(z).sum())
USERS_BALL = Prox(lambda v, t: v / max(1, np.linalg.norm(v)), lambda z: 0 if z @ z <= 1 + 1e-12 else np.inf)
FUNCTIONS = [Box(-0.5, 1), Box(0, 0), Ball(2, 0.3), SecondOrderCone(), SemidefiniteCone(), Max(2), USERS_L1]
FUNCTIONS += [Norm(p, 1.5) for p in (1, 2, np.inf)]
METHODS = [{}, {"order": 3}, {"order": 3, "norm": "euclidean"}, {"inner": "lbfgs", "tol": 1e-7}]
RANDOM = np.random.default_rng(3)


@pytest.mark.parametrize("g", FUNCTIONS, ids=lambda g: type(g).__name__)
@given(st.integers(0, 10**6), st.sampled_from([1.5, 2, 3, 4.5]), st.booleans())
def test_the_penaltys_value_gradient_and_slope_agree(g, seed, order, euclidean):
    z, centre, move, sizes = np.random.default_rng(seed).normal(size=(4, 12))
    sizes = np.exp(np.append(np.full(9, sizes[0]), sizes[9:]))
    blocks = [(slice(0, 9), g.sized(9)), (slice(9, 12), Box(-np.inf, 0).sized(3))]
    penalty = PowerPenalty(blocks, centre, order, 0.7, euclidean, (sizes, 1.3 / sizes), z)
    here, ahead, behind = penalty(z), penalty(z + 1e-6 * move), penalty(z - 1e-6 * move)
    assert (ahead.value - behind.value) / 2e-6 == pytest.approx(here.multiplier @ move, rel=1e-5, abs=1e-6)
    slope = penalty.slope(z, here, here.multiplier).times(move)
    assert (ahead.multiplier - behind.multiplier) / 2e-6 == pytest.approx(slope, rel=1e-3, abs=1e-5)


@pytest.mark.parametrize("g", FUNCTIONS, ids=lambda g: type(g).__name__)
@given(st.integers(0, 10**6))
def test_no_other_point_beats_the_prox(g, seed):
    point, *others = np.random.default_rng(seed).normal(size=(6, 9))
    nearest = g.prox(point, 0.6)
    for other in others:
        rival = g.domain().prox(nearest + 0.01 * other)
        costs = [g.value(z) + np.sum((z - point) ** 2) / 1.2 for z in (nearest, rival)]
        assert costs[0] <= costs[1] + 1e-12


@pytest.mark.parametrize("method", METHODS, ids=str)
class TestSolves:
    A, b = RANDOM.normal(size=(30, 5)), RANDOM.normal(size=30)

    @pytest.mark.parametrize("g", [Norm(1), USERS_L1, Norm(np.inf)])
    def test_regression_equals_the_linear_programme(self, g, method):
        spare = np.ones((30, 1)) if getattr(g, "p", 1) == np.inf else np.eye(30)
        cost = np.append(np.zeros(5), np.ones(spare.shape[1]))
        rows = np.block([[self.A, -spare], [-self.A, -spare]])
        exact = linprog(cost, rows, np.append(self.b, -self.b), bounds=(None, None))
        result = minimize(None, np.zeros(5), constraints=Composite(g, self.A, offset=-self.b), **method)
        assert result.success and result.fun == pytest.approx(exact.fun, rel=1e-6)

    def test_the_two_norm_gives_least_squares(self, method):
        result = minimize(None, np.zeros(5), constraints=Composite(Norm(2), self.A, offset=-self.b), **method)
        assert result.success and result.x == pytest.approx(np.linalg.lstsq(self.A, self.b, rcond=None)[0], abs=1e-6)

    @pytest.mark.parametrize(
        "ball",
        [Composite(Ball()), Composite(USERS_BALL), Composite(SecondOrderCone(), np.eye(4, 3, -1), offset=[1, 0, 0, 0])],
    )
    def test_a_linear_function_on_a_ball(self, ball, method):
        cost = np.array([1.0, -2, 2])
        result = minimize(lambda x: cost @ x, np.zeros(3), jac=lambda x: cost, constraints=ball, **method)
        assert result.success and result.x == pytest.approx(-cost / 3, abs=1e-6) and result.fun == pytest.approx(-3)

    def test_a_semidefinite_programme_finds_the_least_eigenvalue(self, method):
        C = self.A[:5] + self.A[:5].T
        terms = [Composite(SemidefiniteCone()), LinearConstraint(np.eye(5).ravel(), 1, 1)]
        result = minimize(lambda x: C.ravel() @ x, np.zeros(25), jac=lambda x: C, constraints=terms, **method)
        assert result.success and result.fun == pytest.approx(np.linalg.eigvalsh(C)[0], rel=1e-6)

    def test_a_nonlinear_minimax_problem(self, method):
        """Charalambous and Bandler's CB2."""

        def pieces(x):
            return [x[0] ** 2 + x[1] ** 4, (2 - x[0]) ** 2 + (2 - x[1]) ** 2, 2 * np.exp(x[1] - x[0])]

        result = minimize(None, [2, 2], constraints=Composite(Max(), pieces), **method)
        assert result.success and result.fun == pytest.approx(1.9522245, rel=1e-6)
        assert result.multipliers.sum() == pytest.approx(1)

    def test_blocks_add_up_with_a_nonconvex_objective(self, method):
        """Rockafellar's (1.6): on the unit disc, −x₀² + max(x₁, −2x₁) + |x₀ − 2| is least at (1, 0)."""
        terms = [Composite(Ball()), Composite(Max(), [[0, 1], [0, -2]]), Composite(Norm(1), [1, 0], offset=-2)]
        result = minimize(lambda x: -(x[0] ** 2), [0.3, 0.5], constraints=terms, **method)
        assert result.success and result.x == pytest.approx([1, 0], abs=1e-6)
        assert [len(part) for part in result.v] == [2, 2, 1]
