"""Models read their coefficients and mesh at each solve."""

import copy

import firedrake as fd
import pytest

import fem_halm
from fem_halm.models.expressions import Number
from fem_halm.solvers import start

pytestmark = pytest.mark.usefixtures("no_bracket")


@pytest.fixture
def mesh():
    return fd.UnitSquareMesh(4, 4)


def side(problem, name="2", **options):
    return fem_halm.solve(problem, **options).summary["boundaries"][name]


def uniform(kind, mesh, value):
    """Something that can be assigned to. A `Number` is a Constant that shares the kernels of other tests."""
    return Number(value) if kind == "Constant" else fd.Function(fd.FunctionSpace(mesh, kind, 0)).assign(value)


@pytest.mark.parametrize("kind", ["Constant", "R"])
def test_every_coefficient_of_a_flow(mesh, kind):
    """(μ/K + ρβu) u = Δp + ρg + f, one change at a time."""
    values = {"K": 1, "beta": 0, "mu": 1, "rho": 1, "g": 0, "f": 0, "inlet": 1}
    held = {name: uniform(kind, mesh, value) for name, value in values.items()}
    K, beta, mu, rho, g, f, inlet = held.values()
    fluid = {"viscosity": mu, "density": rho, "gravity": [g, 0], "force": [f, 0]}
    problem = fem_halm.DarcyForchheimer(mesh, permeability=K, forchheimer=beta, pressure={1: inlet, 2: 0}, **fluid)
    for name, value in {"K": 4, "beta": 2, "mu": 3, "g": 5, "rho": 7, "f": -1, "inlet": 1e3}.items():
        held[name].assign(value)
        values[name] = value
        K, beta, mu, rho, g, f, inlet = values.values()
        u = side(problem)["outflow"]
        assert (mu / K + rho * beta * u) * u == pytest.approx(inlet + rho * g + f), name


def test_rates_inflows_and_sources(mesh):
    rate, speed, source = (fd.Constant(1) for _ in range(3))
    conditions = {"inflow_rate": {1: 2 * rate}, "inflow_velocity": {3: speed}, "pressure": {2: 0}}
    problem = fem_halm.DarcyForchheimer(mesh, permeability=1, source=source, **conditions)
    assert side(problem)["outflow"] == pytest.approx(4)
    for part, value in ((rate, 10), (speed, 300), (source, 4000)):
        part.assign(value)
    assert side(problem)["outflow"] == pytest.approx(4320)


@pytest.mark.parametrize("warm", [False, True])
def test_zeros_come_and_go(mesh, warm):
    y = fd.SpatialCoordinate(mesh)[1]
    permeability = fd.Function(fd.FunctionSpace(mesh, "DG", 0)).interpolate(fd.conditional(y < 0.5, 0, 1))
    problem, result = fem_halm.DarcyForchheimer(mesh, permeability=permeability, pressure={1: 1, 2: 0}), None
    for new, outflow in ((permeability, 0.5), (1, 1), (fd.conditional(y > 0.25, 0, 3), 0.75), (0, 0), (2, 2)):
        permeability.interpolate(new)
        result = fem_halm.solve(problem, initial=result if warm else None)
        assert result.summary["boundaries"]["2"]["outflow"] == pytest.approx(outflow)
        assert fd.assemble(problem.energy) == pytest.approx(-outflow / 2)


def test_a_closed_axis_opens():
    mesh, permeability = fd.UnitSquareMesh(4, 4, quadrilateral=True), fd.Constant([0, 1])
    problem = fem_halm.DarcyForchheimer(mesh, permeability=permeability, pressure={1: 1, 2: 0})
    assert side(problem)["outflow"] == 0
    permeability.assign([5, 0])
    assert side(problem)["outflow"] == pytest.approx(5)
    mesh.coordinates.dat.data[:, 1] += mesh.coordinates.dat.data_ro[:, 0] / 10
    with pytest.raises(fem_halm.InputError, match="zero along some axes only"):
        side(problem)


def test_still_water_starts_and_stops(mesh):
    y, gravity = fd.SpatialCoordinate(mesh)[1], fd.Constant([0, -10])
    problem = fem_halm.DarcyForchheimer(mesh, permeability=1, gravity=gravity, pressure={(3, 4): 1e5 - 10 * y})
    result = None
    for pull, outflow in ((-10, 0), (-13, 3), (-10, 0)):
        gravity.assign([0, pull])
        result = fem_halm.solve(problem, initial=result)
        assert result.summary["boundaries"]["3"]["outflow"] == pytest.approx(outflow, abs=1e-9)


def test_the_s_laplacian(mesh):
    """σ = a Δu^(s−1)."""
    a, left = Number(1), Number(2)
    problem = fem_halm.SLaplacian(mesh, s=3, coefficient=a, value={1: left, 2: 0})
    assert side(problem)["outflow"] == pytest.approx(4)
    a.assign(3)
    left.assign(4)
    assert side(problem)["outflow"] == pytest.approx(48)
    a.assign(0)
    with pytest.raises(fem_halm.InputError, match="coefficient must be finite and positive"):
        fem_halm.solve(problem)


def test_a_custom_energy(mesh):
    space, resistance, speed = fd.FunctionSpace(mesh, "RT", 1), fd.Constant(1), fd.Constant([1, 0])
    u = fd.Function(space)
    walls = fd.DirichletBC(space, speed, (1, 3, 4))
    problem = fem_halm.ConstrainedEnergy(resistance * fd.dot(u, u) / 2 * fd.dx, u, walls)
    assert fem_halm.solve(problem).summary["energy"] == pytest.approx(0.5)
    resistance.assign(3)
    speed.assign([2, 0])
    mesh.coordinates.dat.data[:] *= [5, 7]
    assert fem_halm.solve(problem).summary["energy"] == pytest.approx(3 * 4 / 2 * 35)
    resistance.assign(-1)
    with pytest.raises(fem_halm.InputError, match="not convex"):
        fem_halm.solve(problem)


@pytest.mark.parametrize(
    ("kind", "name", "value", "message"),
    [
        ("Constant", "permeability", -1, "permeability must be finite and not negative"),
        ("DG", "permeability", -1, "permeability must be finite and not negative"),
        ("DG", "permeability", float("nan"), "permeability must be finite"),
        ("Constant", "forchheimer", -1, "forchheimer must be finite and not negative"),
        ("Constant", "viscosity", 0, "viscosity must be finite and positive"),
        ("Constant", "density", float("inf"), "density must be finite and positive"),
        ("Constant", "source", float("nan"), "source must be finite"),
        ("DG", "source", float("nan"), "source.* not finite"),
    ],
)
def test_values_are_checked_again(mesh, kind, name, value, message):
    part = uniform(kind, mesh, 1)
    problem = fem_halm.DarcyForchheimer(mesh, **{"permeability": 1, name: part}, pressure={2: 0}, inflow_rate={1: 3})
    part.assign(value)
    with pytest.raises(fem_halm.InputError, match=message):
        fem_halm.solve(problem)
    part.dat.data[:] = 1
    assert side(problem)["outflow"] == pytest.approx(3 + (name == "source"))


def test_a_stretched_mesh(mesh):
    flow = fem_halm.DarcyForchheimer(mesh, permeability=1, inflow_velocity={1: 1}, pressure={2: 0})
    diffusion = fem_halm.SLaplacian(mesh, s=3, inflow={1: 4}, value={2: 0})
    for length, height in ((1, 1), (2, 3)):
        mesh.coordinates.dat.data[:] *= [length, height]
        assert side(flow, "1") == pytest.approx({"outflow": -height, "pressure": length})
        assert side(diffusion, "1") == pytest.approx({"outflow": -4 * height, "value": 2 * length})


HIERARCHIES = {
    "triangles": lambda: fd.MeshHierarchy(fd.UnitSquareMesh(4, 4), 2),
    "quadrilaterals": lambda: fd.MeshHierarchy(fd.UnitSquareMesh(4, 4, quadrilateral=True), 2),
    "extruded": lambda: fd.ExtrudedMeshHierarchy(fd.MeshHierarchy(fd.UnitIntervalMesh(4), 2), 1, base_layer=4),
}


@pytest.mark.parametrize("preconditioner", ["multigrid", "asm"])
@pytest.mark.parametrize("moved", ["finest", "all"])
@pytest.mark.parametrize("kind", HIERARCHIES)
def test_a_moved_hierarchy(monkeypatch, kind, moved, preconditioner):
    monkeypatch.setattr(start, "_WORTH_NESTING", 100)
    meshes = list(HIERARCHIES[kind]())
    problem = fem_halm.DarcyForchheimer(meshes[-1], permeability=1, forchheimer=1, pressure={1: 12, 2: 0})
    before = fem_halm.solve(problem, preconditioner=preconditioner).summary
    for mesh in meshes if moved == "all" else meshes[-1:]:
        mesh.coordinates.dat.data[:] = [2, 3] * mesh.coordinates.dat.data_ro + 10
    after = fem_halm.solve(problem, preconditioner=preconditioner).summary
    assert [summary["boundaries"]["2"]["outflow"] for summary in (before, after)] == pytest.approx([3, 6])
    assert after["preconditioner"] == preconditioner
    assert after["iterations"]["most_krylov"] <= 2 * before["iterations"]["most_krylov"]
    assert bool(after["iterations"]["coarse_newton"]) == (moved == "all")


def test_a_formula_need_be_valid_on_the_finest_mesh_alone(monkeypatch):
    """The viscosity is negative only about x = 1/8, where a coarse cell has its centre."""
    monkeypatch.setattr(start, "_WORTH_NESTING", 100)
    mesh = HIERARCHIES["quadrilaterals"]()[-1]
    viscosity = fd.conditional(abs(fd.SpatialCoordinate(mesh)[0] - 0.125) < 1e-3, -1, 2)
    problem = fem_halm.DarcyForchheimer(mesh, permeability=1, viscosity=viscosity, pressure={1: 1, 2: 0})
    assert side(problem)["outflow"] == pytest.approx(0.5)


@pytest.mark.parametrize("model", ["flow", "diffusion", "custom"])
def test_earlier_results_do_not_change(mesh, model):
    source, u = fd.Constant(1), fd.Function(fd.FunctionSpace(mesh, "RT", 1))
    problem = {
        "flow": lambda: fem_halm.DarcyForchheimer(mesh, permeability=1, source=source, pressure={"all": 0}),
        "diffusion": lambda: fem_halm.SLaplacian(mesh, s=3, source=source, value={"all": 0}),
        "custom": lambda: fem_halm.ConstrainedEnergy(fd.dot(u, u) * fd.dx, u, source=source),
    }[model]()
    results = []
    results.append(fem_halm.solve(problem, callback=results.append))

    def contents():
        return [(fd.norm(result.u), fd.norm(result.multiplier), copy.deepcopy(result.summary)) for result in results]

    before = contents()
    source.assign(5)
    later = fem_halm.solve(problem, initial=results[-1])
    assert fd.assemble(fd.div(later.u) * fd.dx) == pytest.approx(5)
    assert contents() == before
