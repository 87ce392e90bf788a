"""Lee and Park's section 6.2, against NumPy code that shares nothing with this project."""

import csv
import itertools
from pathlib import Path

import firedrake as fd
import numpy as np
import pytest

import fem_halm

pytestmark = pytest.mark.usefixtures("no_bracket")

with Path(__file__).with_name("darcy_forchheimer_iterates.csv").open() as file:
    ROWS = [{key: float(value) for key, value in row.items()} for row in csv.DictReader(file)]
ITERATES = {key: list(rows) for key, rows in itertools.groupby(ROWS, lambda row: (row["r"], row["epsilon"]))}
AS_IN_THE_PAPER = {"subproblem": "exact", "scaling": False}


@pytest.fixture(scope="module")
def problem():
    mesh = fd.UnitSquareMesh(16, 16, quadrilateral=True)
    x, y = fd.SpatialCoordinate(mesh)
    velocity = fd.as_vector([fd.exp(x) * fd.sin(y), fd.exp(x) * fd.cos(y)])
    force = (1 + 10 * fd.exp(x)) * velocity + fd.grad(x * y * (1 - x) * (1 - y))
    return fem_halm.DarcyForchheimer(mesh, permeability=1, forchheimer=10, force=force, pressure={"all": 0})


@pytest.fixture(scope="module")
def solution(problem):
    return fem_halm.solve(problem, tolerance=1e-13)


def iterates(problem, count, **options):
    found = []
    try:
        fem_halm.solve(problem, max_iterations=count, tolerance=1e-30, callback=found.append, **options)
    except fem_halm.ConvergenceError as error:
        assert len(error.history) == count
    return found


def errors(result, solution):
    return [fd.errornorm(solution.velocity, result.velocity), fd.errornorm(solution.pressure, result.pressure)]


@pytest.mark.parametrize(("order", "epsilon"), ITERATES)
def test_iterates_match_the_reference(problem, solution, order, epsilon):
    rows = [row for row in ITERATES[order, epsilon] if row["velocity_error"] > 1e-10]
    found = iterates(problem, len(rows), order=order, epsilon=epsilon, **AS_IN_THE_PAPER)
    expected = [[row["velocity_error"], row["pressure_error"]] for row in rows]
    np.testing.assert_allclose([errors(result, solution) for result in found], expected, rtol=1e-2)


def test_stable_update_reaches_round_off_where_the_explicit_one_stalls(problem, solution):
    stable = iterates(problem, 3, order=3, epsilon=1e-2, **AS_IN_THE_PAPER)
    explicit = iterates(problem, 6, order=3, epsilon=1e-2, dual_update="explicit", **AS_IN_THE_PAPER)
    assert max(errors(stable[2], solution)) < 1e-12
    assert errors(explicit[0], solution) == pytest.approx(errors(stable[0], solution), rel=1e-3)
    assert min(errors(result, solution)[1] for result in explicit) > 1e-9


@pytest.mark.parametrize("order", [1.5, 2, 3])
def test_subproblem_minimises_the_penalised_energy(problem, order):
    first, second = iterates(problem, 2, order=order, epsilon=1.0, **AS_IN_THE_PAPER)
    form = problem.penalised_energy(first.pressure, order, 1.0)

    def energy(change):
        problem.u.assign(second.velocity)
        problem.u.dat.data[:] += change
        return fd.assemble(form)

    least, random = energy(0), np.random.default_rng(0)
    towards_first = first.velocity.dat.data_ro - second.velocity.dat.data_ro
    for change in [0.05 * towards_first, *1e-7 * random.standard_normal((5, len(towards_first)))]:
        assert min(energy(change), energy(-change)) > least


@pytest.mark.parametrize(
    "options",
    [
        {"order": 2},
        {"order": 4, "dual_update": "explicit"},
        {"subproblem": "exact"},
        {"subproblem": "exact", "order": 2, "dual_update": "explicit", "epsilon": 1e-9, "preconditioner": "amg"},
        {"acceleration": True, "epsilon": 1.0},
        {"adaptive_penalty": True, "epsilon": 1.0},
        {"averaging": True, "order": 2, "epsilon": 1.0},
        {"solver_parameters": {"ksp_type": "preonly", "pc_type": "lu"}},
    ],
    ids=str,
)
def test_every_variant_reaches_the_same_solution(problem, solution, options):
    assert max(errors(fem_halm.solve(problem, **options), solution)) < 1e-6


@pytest.mark.parametrize("schedule", ["acceleration", "adaptive_penalty"])
def test_schedules_beat_a_weak_fixed_penalty(problem, schedule):
    options = {"order": 2, "epsilon": 30.0, **AS_IN_THE_PAPER}
    plain, helped = (
        iterates(problem, 20, **options, **extra)[-1] for extra in ({}, {schedule: True, "restart": False})
    )
    assert helped.summary["residual"] < plain.summary["residual"] / 2


def test_failure_carries_the_history(problem):
    with pytest.raises(fem_halm.ConvergenceError, match=r"residual is .*max_iterations") as caught:
        fem_halm.solve(problem, max_iterations=2)
    assert [step["iteration"] for step in caught.value.history] == [1, 2]
    assert not caught.value.result.converged


def test_a_solution_is_a_start_that_needs_no_step(problem, solution):
    assert fem_halm.solve(problem, initial=solution).summary["iterations"]["newton"] == 0


def test_petsc_options_are_passed_and_checked(problem):
    assert "ksp_monitr" in fem_halm.solve(problem, solver_parameters={"ksp_monitr": None}).summary["notes"][0]
    with pytest.raises(fem_halm.InputError, match="nonesuch"):
        fem_halm.solve(problem, solver_parameters={"ksp_type": "nonesuch"})
    limited = fem_halm.solve(problem, preconditioner="amg", solver_parameters={"ksp_max_it": 2})
    assert limited.summary["iterations"]["most_krylov"] == 2


def test_multigrid_without_a_hierarchy_says_so(problem):
    summary = fem_halm.solve(problem, preconditioner="multigrid").summary
    assert summary["preconditioner"] == "amg"
    assert "needs a coarser mesh" in summary["notes"][0]
