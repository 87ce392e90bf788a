"""`asm`, and strongly anisotropic media."""

import json

import firedrake as fd
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import fem_halm
from fem_halm.readers.gmsh import script
from fem_halm.solvers import krylov
from tests.meshes import write_duct

pytestmark = pytest.mark.usefixtures("no_bracket")

DUCT = """
mesh.file = "m.msh"
fluid = {viscosity = 1, density = 1}
medium = {permeability = 1, forchheimer = 1}
boundary = {xmin.inflow_rate = 1, xmax.pressure = 0}
"""
CONVERTER = """
mesh = {file = "converter.geo", unit = "mm"}
fluid = {viscosity = "3.5e-5 Pa s", density = "0.5 kg/m^3"}
medium.permeability = 1e-4
boundary = {inlet.inflow_rate = "200 m3/h", outlet.pressure = "1013 mbar"}
region.monolith.forchheimer = 10
"""


def turned(values, degrees):
    rotation = Rotation.from_euler("z", degrees, degrees=True).as_matrix()[: len(values), : len(values)]
    tensor = rotation @ np.diag(values) @ rotation.T
    return (tensor + tensor.T) / 2


@pytest.mark.parametrize(
    ("cell", "settings"),
    [
        ("triangle", {"mesh.degree": 2, "interface.section.resistance": 3}),
        ("triangle", {"mesh.axisymmetric": True, "boundary": {"ymin": {"pressure": 1}, "ymax": {"pressure": 0}}}),
        ("quadrilateral", {"mesh.degree": 2, "solver.order": 2}),
        ("quadrilateral", {"boundary.xmax": {"inflow_rate": -1}}),
        ("tetrahedron", {"boundary.xmin.spread": "manifold", "solver.order": 2}),
    ],
    ids=str,
)
def test_the_traces_stand_for_the_whole_jacobian(write_case, tmp_path, cell, settings):
    """With an overlap that takes in every trace, the first subdomain's solve is a direct one."""
    write_duct(tmp_path / "m.msh", cell=cell)
    case = fem_halm.load_case(write_case(DUCT), settings | {"medium.forchheimer": 0})
    found = fem_halm.solve(case, preconditioner="asm", solver_parameters={"asm_pc_asm_overlap": 50}).summary
    assert found["preconditioner"] == "asm" and found["iterations"]["most_krylov"] <= 2
    direct = fem_halm.solve(case, preconditioner="direct").summary
    for name, reading in direct["boundaries"].items():
        assert found["boundaries"][name] == pytest.approx(reading, abs=1e-7)


def uniform_flow(mesh, tensor):
    """The pressure falls along x, and the velocity is the tensor's first column."""
    return fem_halm.DarcyForchheimer(mesh, permeability=tensor, pressure={"all": -fd.SpatialCoordinate(mesh)[0]})


@pytest.mark.parametrize(
    ("is_simplex", "degrees", "ratio", "expected"),
    [(True, 30, 1e4, "asm"), (False, 30, 1e4, "asm"), (False, 0, 1e4, "amg"), (True, 30, 3, "amg")],
)
def test_auto_takes_it_where_the_cells_do_not_follow_the_tensor(is_simplex, degrees, ratio, expected):
    tensor = turned([1, 1 / ratio], degrees)
    result = fem_halm.solve(uniform_flow(fd.UnitSquareMesh(64, 64, quadrilateral=not is_simplex), tensor))
    assert fd.norm(result.velocity - fd.Constant(tensor[0])) < 1e-6
    assert (result.summary["preconditioner"], result.summary["notes"]) == (expected, [])
    assert result.summary["iterations"]["most_krylov"] <= 40


def test_the_set_up_follows_inertia_along_the_easy_direction():
    """That leaves the Hessian's diagonal all but unchanged."""
    medium = {"permeability": turned([1, 1e-6], 30), "forchheimer": 1e8}
    problem = fem_halm.DarcyForchheimer(fd.UnitSquareMesh(48, 48), **medium, pressure={3: 1, 4: 0})
    summary = fem_halm.solve(problem, preconditioner="asm").summary
    assert summary["iterations"]["most_krylov"] <= 40


def test_a_short_basis_is_lengthened(monkeypatch):
    monkeypatch.setattr(krylov, "_LARGE", 0)
    tensor = turned([1, 1e-3], 30)
    problem = uniform_flow(fd.UnitSquareMesh(32, 32), tensor)
    result = fem_halm.solve(problem, preconditioner="amg", max_iterations=4)
    assert fd.norm(result.velocity - fd.Constant(tensor[0])) < 1e-6
    with pytest.raises(fem_halm.ConvergenceError):
        fem_halm.solve(problem, preconditioner="amg", max_iterations=4, solver_parameters={"ksp_gmres_restart": 6})


def test_an_energy_with_a_boundary_term():
    """Firedrake assembles its Hessian. The drop of 3 is u across the square, and 2 u at the outlet."""
    mesh = fd.UnitSquareMesh(8, 8)
    space, normal = fd.FunctionSpace(mesh, "RT", 1), fd.FacetNormal(mesh)
    u = fd.Function(space)
    energy = fd.dot(u, u) / 2 * fd.dx + 3 * fd.dot(u, normal) * fd.ds(1) + fd.dot(u, normal) ** 2 * fd.ds(2)
    problem = fem_halm.ConstrainedEnergy(energy, u, fd.DirichletBC(space, 0, (3, 4)))
    summary = fem_halm.solve(problem, preconditioner="asm").summary
    assert fd.norm(u - fd.Constant([1, 0])) < 1e-7
    assert summary["preconditioner"] == "asm" and summary["iterations"]["most_krylov"] <= 10


@pytest.mark.parametrize("kind", ["gmres", "bcgs"])
def test_krylov_methods_that_are_not_flexible(kind):
    tensor = turned([1, 1e-3], 30)
    problem = uniform_flow(fd.UnitSquareMesh(32, 32), tensor)
    result = fem_halm.solve(problem, preconditioner="asm", max_iterations=4, solver_parameters={"ksp_type": kind})
    assert fd.norm(result.velocity - fd.Constant(tensor[0])) < 1e-6


def test_on_a_gmsh_mesh_it_is_level_in_epsilon(root):
    case, classical = fem_halm.load_case(root / "demos/packed_column.toml"), {"order": 2, "preconditioner": "asm"}
    found = [fem_halm.solve(case, epsilon=epsilon, **classical).summary for epsilon in (1e-2, 1e-5, 1e-8)]
    counts = [summary["iterations"]["most_krylov"] for summary in found]
    assert {summary["preconditioner"] for summary in found} == {"asm"}
    assert max(counts) <= min(min(counts) + 5, 40)


@pytest.mark.skipif(not script.gmsh_commands(), reason="needs Gmsh")
@pytest.mark.parametrize(("degrees", "ranks"), [(0, 1), (30, 2)])
def test_the_converter(root, tmp_path, write_case, answer, fem_halm_process, degrees, ranks):
    (tmp_path / "converter.geo").write_text(
        (root / "benchmarks/converter.geo").read_text() + "Mesh.MeshSizeMax = 10;\n"
    )
    case = write_case(CONVERTER + f"region.monolith.permeability = {turned([3e-8, 3e-11, 3e-11], degrees).tolist()}")
    command = "solve", case, "--no-output", "--set", "solver.error_estimate=false"
    direct = answer(*command, "--set", "solver.preconditioner=direct")
    found = json.loads(fem_halm_process(*command, "--json", ranks=ranks).stdout)
    assert (found["converged"], found["preconditioner"], found["ranks"]) == (True, "asm", ranks)
    assert found["iterations"]["most_krylov"] <= 30
    assert found["pressure_drop"] == pytest.approx(direct["pressure_drop"], rel=1e-7)
