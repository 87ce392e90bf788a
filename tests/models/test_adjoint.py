"""Gradients through `firedrake.adjoint`. Run as a script, it prints some Taylor orders."""

import json
import sys

import firedrake as fd
import firedrake.adjoint as ad
import numpy as np
import pytest

import fem_halm
from fem_halm.solvers.newton import Newton
from fem_halm.solvers.sensitivity import Sensitivity

MESH = fd.UnitSquareMesh(4, 4)
X, Y = fd.SpatialCoordinate(MESH)
AIR = fem_halm.Fluid(name="air", temperature=293)


def cells(expression):
    return fd.Function(fd.FunctionSpace(MESH, "DG", 0)).interpolate(expression)


def real(value):
    return fd.Function(fd.FunctionSpace(MESH, "R", 0), val=float(value))


def solve(model, **options):
    return fem_halm.solve(model, **{"tolerance": 1e-11, "error_estimate": False, **options})


def measure(result):
    return fd.assemble(((1 + X) * fd.inner(result.u, result.u) + (result.multiplier + Y) ** 2) * fd.dx(degree=3))


def reduced(forward, *controls):
    """On a tape of its own."""
    with ad.set_working_tape():
        ad.continue_annotation()
        try:
            return ad.ReducedFunctional(forward(), [ad.Control(control) for control in controls])
        finally:
            ad.pause_annotation()


def channel(log_k, **changes):
    given = {"permeability": fd.exp(log_k), "forchheimer": 1, "pressure": {1: 6, 2: 0}}
    return fem_halm.DarcyForchheimer(MESH, **given | changes)


def driven():
    controls = m, beta, source, head, inflow = *map(cells, (X * Y, 1 + X, Y, 2 + Y)), real(0.4)
    model = channel(m, forchheimer=beta, source=source, pressure={2: head}, inflow_rate={1: inflow})
    return lambda: measure(solve(model, preconditioner="amg")), controls


def floating():
    controls = m, rate, g, force = cells(X * Y), real(0.5), real(-1), cells(Y)
    drives = {"pressure": None, "inflow_rate": {1: rate}, "source": -rate, "gravity": [0, g], "force": [force, 0]}
    return lambda: measure(solve(channel(m, permeability=[fd.exp(m), 1 + m], **drives))), controls


def s_laplacian():
    controls = a, source = cells(1 + X * Y), cells(1 + X)
    return lambda: measure(solve(fem_halm.SLaplacian(MESH, s=3, coefficient=a, source=source, value={1: 0}))), controls


def custom():
    space = fd.FunctionSpace(MESH, "RT", 1)
    controls = a, inflow = cells(1 + X), fd.Function(space).interpolate(fd.as_vector([1 + Y, X]))
    u = fd.Function(space)
    energy, condition = fd.inner(u, u) * fd.dx(degree=2), fd.DirichletBC(space, inflow, 1)
    model = fem_halm.ConstrainedEnergy(energy, u, condition, constraint=1 - a * fd.div(u))
    return lambda: measure(solve(model)), controls


def chained():
    """One model is solved twice, and the first pressure is the second source."""
    m, source = cells(X * Y), cells(0)
    model = channel(m, source=source)

    def forward():
        source.assign(solve(model).pressure)
        return measure(solve(model))

    return forward, (m,)


def direction(control):
    return fd.Function(control.function_space()).assign(2 * control)


def taylor_orders(problem):
    """For each control alone, so that none can hide behind another."""
    forward, controls = problem()
    functional, still = reduced(forward, *controls), [fd.Function(each.function_space()) for each in controls]
    moves = ([*still[:place], direction(each), *still[place + 1 :]] for place, each in enumerate(controls))
    return [ad.taylor_test(functional, list(controls), move) for move in moves]


@pytest.mark.parametrize("problem", [driven, floating, s_laplacian, custom, chained])
def test_taylor_remainders_are_of_second_order(problem):
    assert min(taylor_orders(problem)) > 1.95


def test_so_they_are_on_two_ranks(run_command):
    done = run_command(sys.executable, __file__, ranks=2)
    assert done.returncode == 0, done.stderr
    ranks, orders = json.loads(done.stdout.splitlines()[-1])
    assert ranks == 2 and len(orders) == 11 and all(order > 1.95 for order in orders)


def outflow(model, **options):
    return fd.assemble(solve(model, **options).velocity[0] * fd.dx)


def test_the_gradient_of_a_uniform_flow_in_closed_form():
    """With u/K + u² = 6, each part of the square adds u/(1 + 2u) of its area to du/d(ln K) at K = 1."""
    m = cells(0)
    functional = reduced(lambda: outflow(channel(m)), m)
    assert functional.derivative()[0].dat.data_ro == pytest.approx(np.full(32, 2 / 5 / 32), rel=1e-9)
    assert functional.tlm([cells(X)]) == pytest.approx(1 / 5, rel=1e-9)
    assert functional([cells(np.log(0.2))]) == pytest.approx(1, rel=1e-9)
    assert functional.derivative()[0].dat.data_ro == pytest.approx(np.full(32, 5 / 7 / 32), rel=1e-9)


def test_a_gradient_takes_one_linear_solve(monkeypatch):
    forward, controls = driven()
    functional, calls = reduced(forward, *controls), []
    for owner, name in ((Sensitivity, "_krylov"), (Newton, "solve")):
        own = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *given, own=own, name=name: calls.append(name) or own(*given))
    functional.derivative()
    assert calls == ["_krylov"]


def test_a_replay_leaves_the_users_objects_alone():
    model = channel(m := cells(0))
    functional = reduced(lambda: outflow(model), m)
    before = model.u.dat.data_ro.copy()
    functional([cells(1)])
    functional.derivative()
    assert not m.dat.data_ro.any() and np.array_equal(model.u.dat.data_ro, before)


def test_the_gradient_follows_a_tape_that_is_put_back():
    m = cells(0)
    functional = reduced(lambda: outflow(channel(m)), m)
    saved = functional.tape.checkpoint_block_vars(functional.controls)
    functional([cells(1)])
    functional.tape.restore_block_vars(saved)
    assert functional.derivative()[0].dat.data_ro.sum() == pytest.approx(2 / 5, rel=1e-9)


def test_a_model_is_one_block_and_a_case_is_none(write_case):
    case = write_case("""
        mesh = {size = [1, 1], cells = 2, cell = "triangle"}
        fluid.viscosity = 1
        medium.permeability = 3
        boundary = {xmin.pressure = 1, xmax.pressure = 0}
    """)
    m = cells(0)

    def forward():
        solve(fem_halm.load_case(case))
        return outflow(channel(m))

    blocks = reduced(forward, m).tape.get_blocks()
    assert [str(block).partition("(")[0] for block in blocks] == ["solve", "assemble"]


def test_firedrake_adjoint_is_not_imported_for_a_plain_solve(run_command):
    script = """if True:
        import sys, firedrake, fem_halm
        model = fem_halm.DarcyForchheimer(firedrake.UnitSquareMesh(2, 2), permeability=1, pressure={1: 1, 2: 0})
        fem_halm.solve(model, error_estimate=False)
        print("firedrake.adjoint" in sys.modules)
    """
    assert run_command(sys.executable, "-c", script).stdout.split() == ["False"]


@pytest.mark.parametrize(
    ("control", "changes", "complaint"),
    [
        (lambda: fd.Constant(1), lambda c: {"forchheimer": c}, "forchheimer cannot .* a Constant"),
        (lambda: ad.AdjFloat(1), lambda c: {"forchheimer": c}, "forchheimer cannot .* a number"),
        (lambda: real(1), lambda c: {"forchheimer": [[c, 0], [0, 1]]}, "full tensor"),
        (lambda: real(0), lambda c: {"forchheimer": [c, 1]}, "where an entry is zero"),
        (lambda: cells(fd.conditional(Y < 0.5, 0, 1)), lambda c: {"permeability": c}, "where it is zero"),
        (lambda: real(1), lambda c: {"fluid": AIR, "pressure": {1: 2e5 * c, 2: 1e5}}, "with a fluid"),
        (lambda: fd.Function(MESH.coordinates), lambda c: {"source": c.sub(0)}, r"write w\[i\]"),
    ],
    ids=["constant", "number", "tensor", "no-inertia", "impermeable", "fluid", "component"],
)
def test_what_has_no_derivative_is_refused(control, changes, complaint):
    control = control()
    with pytest.raises(fem_halm.InputError, match=complaint):
        reduced(lambda: outflow(channel(cells(0), **changes(control))), control).derivative()


def test_the_mesh_is_refused():
    mesh = fd.UnitSquareMesh(2, 2)
    shift = fd.Function(mesh.coordinates.function_space())

    def forward():
        mesh.coordinates.assign(mesh.coordinates + shift)
        return outflow(fem_halm.DarcyForchheimer(mesh, permeability=1, pressure={1: 1, 2: 0}))

    with pytest.raises(fem_halm.InputError, match="mesh's coordinates"):
        reduced(forward, shift).derivative()


def test_the_models_energy_is_refused_for_a_control_that_moves_its_level():
    model = channel(m := cells(0), pressure={1: (head := real(6)), 2: 0})

    def energy():
        solve(model)
        return fd.assemble(model.energy)

    assert reduced(energy, m).derivative()[0].dat.data_ro.sum() == pytest.approx(-2, rel=1e-9)  # −u²/2K
    with pytest.raises(fem_halm.InputError, match="energy leaves out their mean"):
        reduced(energy, head).derivative()


def test_hessians_are_refused():
    m = cells(0)
    functional = reduced(lambda: outflow(channel(m)), m)
    functional.derivative()
    with pytest.raises(fem_halm.InputError, match="no Hessian"):
        functional.hessian([cells(1)])


def test_a_singular_law_at_rest_is_refused():
    a, source = cells(1), cells(0)
    model = fem_halm.SLaplacian(MESH, s=3, coefficient=a, source=source, value={1: 0})
    with pytest.raises(fem_halm.InputError, match="nothing flows"):
        reduced(lambda: measure(solve(model)), source).derivative()


def test_data_that_changed_off_the_tape_is_refused():
    m, source = cells(0), cells(0)

    def forward():
        first = outflow(model := channel(m, source=source))
        source.dat.data[:] = 1
        return first + outflow(model)

    functional = reduced(forward, m)
    for use in (functional.derivative, lambda: functional([m])):
        with pytest.raises(fem_halm.InputError, match="source had another value"):
            use()


def test_a_value_that_the_tape_has_dropped_is_refused():
    """As a schedule of checkpoints may, after which pyadjoint hands over the Function as it is now."""
    m, source = cells(0), cells(0)
    functional = reduced(lambda: outflow(channel(m, source=source)), m)
    source.block_variable.checkpoint = None
    source.assign(1)
    with pytest.raises(fem_halm.InputError, match="dropped its value of source"):
        functional.derivative()


def unconverged(model):
    with pytest.raises(fem_halm.ConvergenceError) as caught:
        solve(model, max_iterations=1, tolerance=1e-14)
    return caught.value.result


def test_a_solve_that_did_not_converge_is_refused():
    m = cells(X * Y)
    functional = reduced(lambda: measure(unconverged(channel(m))), m)
    for use in (functional.derivative, lambda: functional([m])):
        with pytest.raises(fem_halm.ConvergenceError, match="did not converge has no derivative"):
            use()


def test_but_a_second_try_may_start_from_it():
    model = channel(m := cells(X * Y))
    functional = reduced(lambda: outflow(model, initial=unconverged(model)), m)
    assert functional([cells(0)]) == pytest.approx(2, rel=1e-9)
    assert functional.derivative()[0].dat.data_ro.sum() == pytest.approx(2 / 5, rel=1e-9)


if __name__ == "__main__":
    found = [order for problem in (driven, floating, custom) for order in taylor_orders(problem)]
    sys.stdout.flush()
    MESH.comm.barrier()
    fd.PETSc.Sys.Print(json.dumps([MESH.comm.size, found]))
