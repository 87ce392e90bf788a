"""The trapezoidal rule, which bounds the integral of a convex function from above."""

import math

import firedrake as fd
import numpy as np
import ufl

from fem_halm.discretisation import elements, internals
from fem_halm.discretisation.internals import Mesh
from fem_halm.geometry.grid import box


def trapezoidal_rule(dimension: int, simplex: bool, divisions: int) -> tuple[np.ndarray, np.ndarray]:
    """The corners of equal parts of the reference cell, with weights that sum to 1."""
    names = {2: ("quadrilateral", "triangle"), 3: ("hexahedron", "tetrahedron")}
    grid = box([divisions] * dimension, [divisions] * dimension, names[dimension][simplex])
    parts = grid.corners(np.arange(grid.cell_count))
    if simplex:  # keep the cube's simplex x ≥ y ≥ z, and shear it onto the reference cell
        parts = -np.diff(parts[np.all(np.diff(parts.mean(axis=1)) < 0, axis=1)], append=0)
    points, uses = np.unique(np.rint(parts).reshape(-1, dimension), axis=0, return_counts=True)
    return points / divisions, uses / uses.sum()


def trapezoidal_measure(mesh: Mesh) -> ufl.Measure:
    """On affine cells it overstates a convex function of any field that is linear along each of the cell's axes."""
    return _measure(mesh, 4 if mesh.topological_dimension == 2 else 2, 0.0)


def corner_measure(mesh: Mesh) -> ufl.Measure:
    """On boxes it makes the mass matrix of degree 1 diagonal, which is the two-point scheme."""
    return _measure(mesh, 1, 0.0)


def dense_measure(mesh: Mesh) -> ufl.Measure:
    """For data that jumps within cells. Its points reach almost to their faces, so it sees any plane that cuts one."""
    return _measure(mesh, 8 if mesh.topological_dimension == 2 else 4, 1e-6)


def _measure(mesh: Mesh, divisions: int, inset: float) -> ufl.Measure:
    dimension, simplex = mesh.topological_dimension, elements.is_simplex(mesh)
    points, weights = trapezoidal_rule(dimension, simplex, divisions)
    points, volume = points + inset * (weights @ points - points), 1 / math.factorial(dimension) if simplex else 1.0
    return fd.dx(domain=mesh, degree=1, scheme=internals.quadrature_rule(points, volume * weights))
