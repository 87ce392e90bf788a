"""Firedrake's cells and unknowns as NumPy arrays. "Cells" are those this rank owns, in Firedrake's order."""

from collections.abc import Callable

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from ufl.core.expr import Expr

from fem_halm.discretisation import elements
from fem_halm.discretisation.exchange import CellTable
from fem_halm.discretisation.internals import (
    Mesh,
    Space,
    cell_count,
    cell_nodes,
    interpolator,
    is_real,
    node_counts,
    owned_count,
)


def global_nodes(space: Space, nodes: np.ndarray) -> np.ndarray:
    """The numbers that PETSc's vectors give to local `nodes` of a space with one unknown a node."""
    if space.comm.size == 1:
        return nodes
    first = space.comm.exscan(owned_count(space)) or 0
    return with_ghosts(space, first + np.arange(owned_count(space))).astype(PETSc.IntType)[nodes]


def with_ghosts(space: Space, owned: np.ndarray) -> np.ndarray:
    if space.comm.size == 1:
        return owned
    return np.array(function(space, owned).dat.data_ro_with_halos).reshape(-1)


def summed(space: Space, nodes: np.ndarray, parts: np.ndarray) -> np.ndarray:
    """For each owned node, the sum of the `parts` that any rank lists for it by local `nodes`."""
    owned, total = node_counts(space)
    sums = np.bincount(nodes.ravel(), parts.ravel(), total).astype(float, copy=False)
    if space.comm.size == 1:
        return sums
    numbers = global_nodes(space, np.arange(total))
    return CellTable.of(space.comm, space.dim(), numbers, sums).rows(numbers[:owned])[:, 0]


def function(space: Space, owned: np.ndarray | float, name: str | None = None) -> fd.Function:
    made = fd.Function(space, name=name)
    assign(made, owned)
    return made


def values(function: fd.Function | fd.Cofunction) -> np.ndarray:
    """A read-only view of the unknowns that this rank owns."""
    return function.dat.data_ro.reshape(-1)[: owned_count(function.function_space())]


def assign(function: fd.Function, owned: np.ndarray | float) -> None:
    space = function.function_space()
    function.dat.data_wo.reshape(-1)[:] = space.comm.bcast(owned) if is_real(space) else owned


def cell_values(function: fd.Function) -> np.ndarray:
    """Each cell's unknowns."""
    return function.dat.data_ro_with_halos.take(cell_nodes(function.function_space()), axis=0)


def owners(space: Space) -> tuple[np.ndarray, np.ndarray]:
    """For each owned node, one cell that has it, and its place in that cell."""
    nodes, (owned, total) = cell_nodes(space), node_counts(space)
    place = np.zeros(total, dtype=PETSc.IntType)
    place[nodes.reshape(-1)] = np.arange(nodes.size, dtype=PETSc.IntType)
    place = place[:owned]
    cells = place // nodes.shape[1]
    return cells, place - cells * nodes.shape[1]


def corner_coordinates(mesh: Mesh) -> fd.Function:
    """Coordinates whose nodes are the cells' corners."""
    if elements.has_corner_nodes(mesh):
        return mesh.coordinates
    return fd.Function(fd.VectorFunctionSpace(mesh, "DG", 1, variant="equispaced")).interpolate(mesh.coordinates)


def cell_corners(mesh: Mesh) -> np.ndarray:
    """Shape (cells, corners, dimension), in the order of the reference cell's vertices."""
    return cell_values(corner_coordinates(mesh))


def cell_function(mesh: Mesh, data: np.ndarray) -> fd.Function:
    """The piecewise constant function with one row of `data` on each cell."""
    shape = data.shape[1:]
    space = fd.TensorFunctionSpace(mesh, "DG", 0, shape=shape) if shape else fd.FunctionSpace(mesh, "DG", 0)
    return function(space, data.reshape(-1))


def at_centres(expression: Expr, mesh: Mesh) -> np.ndarray:
    """One row for each cell."""
    shape = (cell_count(mesh), *expression.ufl_shape)
    if not (isinstance(expression, fd.Function) and _has_a_row_a_cell(expression.function_space())):
        expression = cell_function(mesh, np.zeros(shape)).interpolate(expression)
    return values(expression).reshape(shape)


def sampler(expression: Expr, mesh: Mesh) -> Callable[[], np.ndarray]:
    """`at_centres` for one expression whose coefficients change, without the set-up that it repeats at each call."""
    shape = (cell_count(mesh), *expression.ufl_shape)
    target = cell_function(mesh, np.zeros(shape))
    run = interpolator(expression, target)

    def sample() -> np.ndarray:
        run()
        return values(target).reshape(shape)

    return sample


def _has_a_row_a_cell(space: Space) -> bool:
    """Not so a Real space, nor one that is Real along an extrusion, nor a tensor's that keeps half its entries."""
    if space.ufl_element().embedded_superdegree > 0 or is_real(space):
        return False
    mesh = space.mesh()
    return not mesh.comm.allreduce(int(owned_count(space) != cell_count(mesh) * space.value_size))


def ring_of(mesh: Mesh) -> Expr:
    """The length of the circle that a point of an axisymmetric mesh stands for."""
    return 2 * np.pi * fd.SpatialCoordinate(mesh)[0]


def cell_volumes(mesh: Mesh, ring: Expr | None = None) -> np.ndarray:
    test, degree = fd.TestFunction(fd.FunctionSpace(mesh, "DG", 0)), 1 + elements.curvature_degree(mesh)
    return values(fd.assemble(test * fd.dx(degree=degree) if ring is None else ring * test * fd.dx(degree=degree + 1)))


def cell_means(scalar: fd.Function) -> np.ndarray:
    mesh, degree = scalar.function_space().mesh(), elements.degree_of(scalar.function_space())
    if degree == 0:
        return at_centres(scalar, mesh)
    measure = fd.dx(degree=degree + 1 + elements.curvature_degree(mesh))
    return values(fd.assemble(scalar * fd.TestFunction(fd.FunctionSpace(mesh, "DG", 0)) * measure)) / cell_volumes(mesh)
