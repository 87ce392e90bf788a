"""The papers' theorems, and iterates from an independent code (the two CSV files)."""

from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

from fem_halm.arrays import Ball, finite_neuron, fit, minimize, proximal_point

POINTS = np.random.default_rng(0).uniform(-1, 1, (100, 10))


def iterates(solver, *arguments, count, **options):
    seen = []
    options = {"tolerance": 1e-15, "max_iterations": count, **options}
    solver(*arguments, callback=lambda intermediate_result: seen.append(intermediate_result), **options)
    return seen


def location(shift=0.0, **options):
    return fit(np.tile(np.eye(10), (100, 1)), POINTS.ravel() + shift, np.eye(1, 10), shift, **options)


def reference_runs(name):
    table = np.loadtxt(Path(__file__).with_name(f"{name}_iterates.csv"), delimiter=",", skiprows=1)
    return [(*key, table[np.all(table[:, :3] == key, axis=1), 4:]) for key in np.unique(table[:, :3], axis=0)]


@pytest.mark.parametrize("name", ["location", "finite_neuron"])
def test_iterates_match_the_reference(name):
    solver = {"location": location, "finite_neuron": finite_neuron}[name]
    solutions = {s: solver(s=s, tolerance=1e-14) for s in (1.5, 3)}
    for s, order, epsilon, expected in reference_runs(name):
        found = []
        for step in iterates(solver, s=s, order=order, epsilon=epsilon, count=len(expected)):
            error = step.x - solutions[s].x
            size = np.linalg.norm(error) if name == "location" else np.mean(np.abs(np.cumsum(error)) ** s) ** (1 / s)
            found.append((size, abs(step.multipliers - solutions[s].multipliers)[0]))
        resolved = expected > 1e-10
        assert np.array(found)[resolved] == pytest.approx(expected[resolved], rel=1e-3), (s, order, epsilon)


def test_a_slow_outer_iteration_is_not_taken_for_a_stall():
    assert location(s=3, order=2, epsilon=1, tolerance=1e-15, max_iterations=15).nit == 15


def multiplier_errors(solver, count, **options):
    exact = solver(s=3, tolerance=1e-14).multipliers
    return np.array([abs(step.multipliers - exact)[0] for step in iterates(solver, s=3, count=count, **options)])


def test_corollary_4_2_on_a_dual_that_is_2_uniformly_convex():
    linear = multiplier_errors(finite_neuron, 8, order=2, epsilon=0.1)
    assert linear[4:] / linear[3:-1] == pytest.approx(linear[3] / linear[2], rel=1e-2)
    quadratic = multiplier_errors(finite_neuron, 4, order=3, epsilon=1)
    assert np.log(quadratic[3] / quadratic[2]) / np.log(quadratic[2] / quadratic[1]) == pytest.approx(2, abs=0.01)
    slow = multiplier_errors(finite_neuron, 1000, order=1.5, epsilon=0.1)
    assert np.log2(slow[499] / slow[999]) == pytest.approx(1, abs=0.02)  # the gap falls like n^−β, β = 2


@pytest.mark.parametrize("solver", [finite_neuron, lambda **options: location(1.0, **options)])
def test_the_explicit_update_stalls_where_the_stable_one_does_not(solver):
    options = {"order": 4, "epsilon": 1e-2}
    assert multiplier_errors(solver, 14, dual_update="stable", **options)[-1] < 1e-11
    assert np.median(multiplier_errors(solver, 14, dual_update="explicit", **options)[-4:]) > 1e-8


@pytest.mark.parametrize("norm", ["euclidean", "separable"])
def test_theorems_3_1_to_3_3_for_the_proximal_point_method(norm):
    """F = ‖x‖⁴/4 in either norm is (4, μ)-uniformly convex with μ = 1/3."""
    if norm == "euclidean":
        fun, jac = lambda x: (x @ x) ** 2 / 4, lambda x: x @ x * x
        hess = lambda x: x @ x * np.eye(3) + 2 * np.outer(x, x)  # noqa: E731
    else:
        fun, jac, hess = lambda x: np.sum(x**4) / 4, lambda x: x**3, lambda x: np.diag(3 * x**2)
    x0, p, mu = np.array([0.6, -0.5, 0.4]), 4, 1 / 3

    def gaps(order, count):
        options = {"order": order, "epsilon": 1, "norm": norm, "tolerance": 1e-300}
        steps = iterates(proximal_point, fun, x0, jac=jac, hess=hess, count=count, **options)
        return np.array([fun(x0)] + [step.fun for step in steps])

    linear = gaps(4, 8)
    assert linear[1:] / linear[:-1] == pytest.approx(1 / 16)
    assert np.all(linear[1:] / linear[:-1] <= 1 / (1 + 4 / 3 * mu ** (1 / 3) + mu ** (4 / 3) / 3))
    fast = gaps(6, 4)
    assert np.all(fast[1:] / fast[:-1] ** (5 / 3) <= 3 * (p**2 / mu**6) ** (1 / 3))
    assert np.all(np.diff(fast[1:] / fast[:-1]) < 0) and fast[-1] / fast[-2] < 1e-3
    slow, n, beta = gaps(2, 120), np.arange(121), 2
    constant = (4 / 3) ** 1.5 * mu**0.5
    assert np.all(slow <= slow[0] / (1 + n / (beta + 1) * np.log(1 + constant * slow[0] ** (1 / beta))) ** beta)
    assert np.log2(slow[60] / slow[120]) == pytest.approx(beta, abs=0.15)


CURVATURES = np.logspace(0, 4, 12)
TARGET = 1 / CURVATURES
QUADRATIC = {
    "fun": lambda x: CURVATURES @ x**2 / 2,
    "x0": np.zeros(12),
    "jac": lambda x: CURVATURES * x,
    "hess": lambda x: np.diag(CURVATURES),
    "constraints": LinearConstraint(np.eye(12), TARGET, TARGET),
}  # its multipliers are all −1


def dual_gaps(count, **options):
    steps = iterates(minimize, count=count, restart=False, **QUADRATIC, **options)
    return np.array([np.sum((step.multipliers + 1) ** 2 / CURVATURES) / 2 for step in steps])


def growing(k):
    return (2 - 1 / k) * (np.eye(12) + 0.05)


@pytest.mark.parametrize(
    "penalty", [{"epsilon": 1}, {"penalty_matrix": growing}, {"penalty_matrix": np.linspace(1, 2, 12)}]
)
def test_he_and_yuans_two_bounds(penalty):
    given, k = penalty.get("penalty_matrix", np.ones(12)), np.arange(1, 101)
    distance = np.linalg.inv(given(1) if callable(given) else np.diag(given)).sum()
    plain, fast = dual_gaps(100, **penalty), dual_gaps(100, acceleration=True, **penalty)
    assert np.all(plain <= distance / (2 * k))
    assert np.all(fast <= distance / (k + 1) ** 2)
    assert plain[-1] > distance / 101**2  # so the second bound does tell them apart


def test_a_matrix_penalty_takes_the_step_of_1_5():
    H = growing(1)
    x = np.linalg.solve(np.diag(CURVATURES) + H, H @ TARGET)
    (step,) = iterates(minimize, count=1, penalty_matrix=H, **QUADRATIC)
    assert step.x == pytest.approx(x) and step.multipliers == pytest.approx(H @ (x - TARGET))


def test_acceleration_keeps_x_in_a_convex_set():
    target, plane = np.array([2.0, 2, 0]), LinearConstraint([[0, 0, 1]], 0.6, 0.6)
    options = {"jac": lambda x: 2 * (x - target), "constraints": plane, "acceleration": True, "tolerance": 1e-8}
    steps = iterates(minimize, lambda x: np.sum((x - target) ** 2), np.zeros(3), domain=Ball(), count=100, **options)
    assert max(np.linalg.norm(step.x) for step in steps) <= 1 + 1e-14
    assert steps[-1].success and steps[-1].x == pytest.approx([0.32**0.5, 0.32**0.5, 0.6], abs=1e-7)


@pytest.mark.parametrize("norm", ["euclidean", "separable"])
def test_the_ergodic_iterate_keeps_the_bound_of_oikonomidis_theorem_4_3(norm):
    options = {"order": 3, "epsilon": 0.01, "norm": norm, "averaging": True, "restart": False}
    steps, k = iterates(minimize, count=60, **QUADRATIC, **options), np.arange(1, 61)
    weights, primal, dual = k**3 - (k - 1) ** 3, *((2, 2) if norm == "euclidean" else (1.5, 3))
    assert steps[-1].x_ergodic == pytest.approx(weights @ [step.x for step in steps] / 60**3)
    violations = [np.linalg.norm(step.x_ergodic - TARGET, primal) for step in steps]
    assert np.all(violations <= 0.01 * (2 * 12 ** (1 / dual) + 1) ** 3 * 9 / k**2)


@pytest.mark.parametrize("norm", ["euclidean", "separable"])
def test_the_implicit_penalty_is_the_classical_one_that_gives_the_same_step(norm):
    (step,) = iterates(minimize, count=1, order=3, epsilon=0.5, norm=norm, **QUADRATIC)
    classical = step.multipliers / (step.x - TARGET)
    assert step.history[0]["implicit_penalty"] == pytest.approx(classical.min())
    lengths = np.linalg.norm(step.multipliers) if norm == "euclidean" else np.abs(step.multipliers)
    assert classical == pytest.approx(np.broadcast_to(1 / (0.5 * lengths), 12))


@pytest.mark.parametrize("stopping", ["exact", "rockafellar-b", "rockafellar-c"])
@pytest.mark.parametrize("dual_step", [1, 0.6, 0.9])
def test_rockafellars_local_linear_rate(dual_step, stopping):
    """min x₁² − x₂² with sin x₂ = 0 has the threshold r̄ = 2; with r = 10 the rate is |1 − r′/(r − r̄)|."""
    constraint = NonlinearConstraint(lambda x: np.sin(x[1]), 0, 0, jac=lambda x: [0, np.cos(x[1])])
    options = {"epsilon": 0.1, "dual_step": dual_step, "stopping": stopping, "multipliers": [0.5]}
    problem = {"jac": lambda x: [2 * x[0], -2 * x[1]], "constraints": constraint}
    steps = iterates(minimize, lambda x: x[0] ** 2 - x[1] ** 2, [1, 0.1], count=5, **problem, **options)
    assert abs(steps[4].multipliers / steps[3].multipliers) == pytest.approx(abs(1 - 10 * dual_step / 8), rel=0.01)


@pytest.mark.parametrize("stopping", ["power", "rockafellar-a", "rockafellar-b", "rockafellar-c"])
def test_each_stopping_rule_is_met_and_saves_work(stopping):
    problem = {**QUADRATIC, "fun": lambda x: x @ x / 2 + np.sum(np.exp(x)), "jac": lambda x: x + np.exp(x)}
    options = {"inner": "gradient", "epsilon": 0.25, "count": 6, "x0": np.linspace(-1, 1, 12)}
    steps, previous = iterates(minimize, stopping=stopping, **problem | options), 0
    for k, step in enumerate(steps, 1):
        size, change = np.linalg.norm(step.jac + step.multipliers), np.linalg.norm(step.multipliers - previous)
        if stopping == "power":
            assert size <= 1e-3 / k**2
        else:
            assert 2 * size <= 1e-3 / 2 ** (k - 1) * min(1, change ** "abc".index(stopping[-1]))
        previous = step.multipliers
    assert steps[-1].inner_iterations < 0.7 * iterates(minimize, **problem | options)[-1].inner_iterations
