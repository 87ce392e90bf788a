"""Smooth solutions, whose data no space holds: the bracket holds their energy, and narrows at twice the degree."""

import math

import firedrake as fd
import pytest

import fem_halm
from fem_halm.models.expressions import Number


def box(cell, count):
    if cell == "tetrahedron":
        return fd.UnitCubeMesh(count, count, count)
    square = fd.UnitSquareMesh(count, count, quadrilateral=cell != "triangle")
    return fd.ExtrudedMesh(square, count) if cell == "hexahedron" else square


def flow(mesh, degree):
    """With a curved pressure on some sides, and an uneven inflow on another. Also the true energy and velocity."""
    x, y, *_ = position = fd.SpatialCoordinate(mesh)
    pressure = fd.exp(x) * fd.sin(2 * y) + position[len(position) - 1] ** 2
    velocity = fd.as_vector([2 + fd.sin(x + y), fd.exp(x * y), x * y][: len(position)])
    speed, normal = fd.sqrt(fd.dot(velocity, velocity)), fd.FacetNormal(mesh)
    force = (1 + 2 * speed) * velocity + fd.grad(pressure)
    conditions = {"pressure": {"all": pressure}, "inflow_velocity": {1: velocity[0]}}
    data = {"force": force, "source": fd.div(velocity), "degree": degree, **conditions}
    model = fem_halm.DarcyForchheimer(mesh, permeability=1, forchheimer=2, **data)
    density = speed**2 / 2 + 2 * speed**3 / 3 - fd.dot(force, velocity) + fd.div(pressure * velocity)
    inlet = pressure * fd.dot(velocity, normal) * (fd.ds_v if mesh.extruded else fd.ds)(1, degree=12)
    return model, fd.assemble(density * fd.dx(degree=12) - inlet), velocity


def laplacian(mesh, degree):
    x, y = fd.SpatialCoordinate(mesh)
    value, s = fd.exp(x) + fd.sin(y), Number(3.0)
    size = fd.sqrt(fd.dot(fd.grad(value), fd.grad(value)))
    flux = -(size ** (s - 2)) * fd.grad(value)
    model = fem_halm.SLaplacian(mesh, s=3, source=fd.div(flux), value={"all": value}, degree=degree)
    return model, fd.assemble((size**s / s - fd.div(flux) * value) * fd.dx(degree=12)), flux


CASES = [
    *((flow, cell, degree) for cell in ("triangle", "quadrilateral") for degree in (1, 2, 3)),
    (flow, "tetrahedron", 1),
    (flow, "hexahedron", 1),
    (laplacian, "triangle", 2),
    (laplacian, "quadrilateral", 1),
]


@pytest.mark.parametrize(("problem", "cell", "degree"), CASES)
def test_it_holds_the_energy_and_narrows_at_twice_the_degree(problem, cell, degree):
    widths = []
    for count in (2, 4, 8):
        model, truth, _ = problem(box(cell, count), degree)
        accuracy = fem_halm.solve(model, tolerance=1e-12).summary["accuracy"]
        low, high = accuracy["energy"]
        assert low <= truth <= high and not accuracy["guaranteed"]
        widths.append(high - low)
    assert math.log2(widths[-2] / widths[-1]) == pytest.approx(2 * degree, abs=0.35)


def test_the_velocity_error_is_above_the_true_one():
    model, _, velocity = flow(box("triangle", 8), 1)
    result = fem_halm.solve(model)
    error = fd.errornorm(velocity, result.velocity) / fd.norm(result.velocity)
    assert error < result.summary["accuracy"]["velocity_error"] < 3 * error
