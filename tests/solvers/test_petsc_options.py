"""A PETSc option works or is refused with the reason; and what a failed solve says."""

from dataclasses import replace

import firedrake as fd
import pytest

import fem_halm
from fem_halm.options import Options
from fem_halm.solvers.stalling import failure
from fem_halm.summary import Iterations, Progress

pytestmark = pytest.mark.usefixtures("no_bracket")


@pytest.fixture(scope="module")
def mesh():
    return fd.UnitSquareMesh(8, 8)


@pytest.fixture
def flow(mesh):
    """u + 1000 u² = 4002, so that Darcy's law overshoots two thousandfold."""
    return fem_halm.DarcyForchheimer(mesh, permeability=1, forchheimer=1000, pressure={1: 4002, 2: 0})


def outflow(problem, **options):
    summary = fem_halm.solve(problem, **options).summary
    assert summary["iterations"]["newton"] > 0
    return summary["boundaries"]["2"]["outflow"]


@pytest.mark.parametrize("options", [{}, {"preconditioner": "amg"}, {"subproblem": "exact"}], ids=str)
@pytest.mark.parametrize("search", ["bt", "cp", "secant", "bisection", "nleqerr", "basic"])
def test_line_searches(mesh, flow, search, options):
    options = {"solver_parameters": {"snes_linesearch_type": search}, **options}
    assert outflow(flow, **options) == pytest.approx(2)
    for s in (1.5, 4):
        assert outflow(fem_halm.SLaplacian(mesh, s=s, value={1: 3, 2: 0}), **options) == pytest.approx(3 ** (s - 1))


@pytest.mark.parametrize(
    "given",
    [{"snes_type": "ksponly"}, {"snes_type": "vinewtonrsls"}, {"ksp_type": "bcgs"}, {"ksp_monitor": False}],
    ids=str,
)
def test_other_options_that_work(flow, given):
    assert outflow(flow, solver_parameters=given) == pytest.approx(2)


@pytest.mark.parametrize(
    ("given", "reason"),
    [
        ({"snes_type": "newtontr"}, "does not have a multiply transpose"),
        ({"snes_type": "qn"}, "takes no Newton steps"),
        ({"snes_linesearch_type": "backtrack"}, "Unable to find requested Line Search type backtrack"),
        ({"snes_mf_operator": True}, "Jacobian is exact"),
        ({"snes_fd": True}, "not assembled"),
        ({"pc_type": "python", "pc_python_type": "firedrake.AssembledPC"}, "needs a Firedrake solver"),
        ({"mg_levels": {"pc_type": "python", "pc_python_type": "firedrake.ASMStarPC"}}, "needs a Firedrake solver"),
        ({"pc_type": "python", "pc_python_type": "nowhere.Nothing"}, "nowhere"),
        ({"snes_max_it": 0}, "DIVERGED_MAX_IT"),
        ({"ksp_type": "minres"}, "DIVERGED_INDEFINITE_PC"),
        ({"ksp_max_it": "many"}, "has no integer value"),
        ({"pc_type": "lu", "pc_factor_mat_solver_type": "nonesuch"}, "Could not locate solver type nonesuch"),
    ],
    ids=str,
)
def test_refusals_give_the_reason(flow, given, reason):
    with pytest.raises(fem_halm.InputError, match=reason):
        fem_halm.solve(flow, solver_parameters=given)


@pytest.mark.parametrize(
    ("key", "note"),
    [("snes_rtol", "steers"), ("snes_lag_jacobian", "steers"), ("mat_type", "store"), ("mg_levels_pc_type", "Nothing")],
)
def test_options_without_effect_get_a_note(flow, key, note):
    (found,) = fem_halm.solve(flow, solver_parameters={key: 2 if "tol" not in key else 0.1}).summary["notes"]
    assert key in found and note in found


def test_a_stall_is_put_down_to_the_options(flow):
    with pytest.raises(fem_halm.ConvergenceError, match="without the PETSc options ksp_max_it, or") as caught:
        fem_halm.solve(flow, solver_parameters={"ksp_max_it": 0, "snes_rtol": 0.1})
    assert "direct" not in str(caught.value)


STALL = Progress(False, 8, 24, 1, "direct", Iterations(outer=13), 1e-3, 0.0, [], net_balance=0.0)


def test_advice_names_no_setting_in_use():
    assert "direct" not in failure(STALL, Options())
    assert 'preconditioner = "direct"' in failure(replace(STALL, preconditioner="amg"), Options())
    assert "order" not in failure(STALL, Options.given({"averaging": True}))
    assert "averaging" not in failure(STALL, Options(order=1.5))


def test_a_failure_names_the_measure_that_is_unmet():
    small = replace(STALL, residual=1e-9)
    assert "The net balance is 3.0e-09" in failure(replace(small, net_balance=3e-9), Options())
    assert "within a tenth" in failure(replace(small, mass_balance=2e-9), Options())
    assert "still regularised" in failure(small, Options())


def test_the_net_balance_is_what_the_boundaries_leave_over(mesh):
    flow = fem_halm.DarcyForchheimer(mesh, permeability=1, inflow_velocity={1: 1}, pressure={2: 0})
    with pytest.raises(fem_halm.ConvergenceError) as caught:
        fem_halm.solve(flow, order=2, epsilon=1, subproblem="exact", max_iterations=1)
    summary = caught.value.result.summary
    flows = [summary["boundaries"][name]["outflow"] for name in "12"]
    assert summary["net_balance"] == pytest.approx(abs(sum(flows)) / (sum(map(abs, flows)) / 2))


@pytest.mark.parametrize("preconditioner", ["direct", "amg"])
@pytest.mark.parametrize("search", ["bt", "cp", "bisection"])
def test_line_searches_in_si_units(mesh, search, preconditioner):
    """1e9 u + 1e9 u² = 1e5."""
    rock = {"permeability": 1e-12, "forchheimer": 1e6, "viscosity": 1e-3, "density": 1e3}
    problem = fem_halm.DarcyForchheimer(mesh, **rock, pressure={1: 1e5, 2: 0})
    found = outflow(problem, preconditioner=preconditioner, solver_parameters={"snes_linesearch_type": search})
    assert found == pytest.approx((1.0004**0.5 - 1) / 2)
