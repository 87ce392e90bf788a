"""The s-Laplacian's energy bound.

By weak duality, every flux with div σ = f and the right inflow has −F(σ) ≤ min ∫ a|∇u|^s/s − ∫ f u − ∮ inflow u.
"""

from typing import Any

import firedrake as fd
import numpy as np
from ufl import classes
from ufl.checks import is_cellwise_constant

from fem_halm.discretisation import elements, numbering
from fem_halm.geometry.grid import box
from fem_halm.models.s_laplacian import SLaplacian

_ROUND_OFF = 1e-12  # of the throughflow
_SAMPLES = 4e6  # the number of points that the trapezoidal rule may use over the whole mesh


def energy_bound(
    problem: SLaplacian, flux: fd.Function, imbalance: float, smoothed: bool
) -> tuple[float, dict[str, Any]]:
    """−F(σ) by Gauss quadrature; and whether a bound is certain, with its value or the reasons why not."""
    mesh, degree = problem._mesh, problem._data_degree
    work = mesh.comm.allreduce(problem._given_moments() @ numbering.values(flux))
    estimate = -float(fd.assemble(problem._density(flux) * fd.dx(degree=degree)) + work)
    corners = numbering.cell_corners(mesh)
    data = problem._source, problem._coefficient, *problem._inflow.values()
    obstacles = {
        "the source, the coefficient or an inflow varies within cells": not all(map(is_cellwise_constant, data)),
        "a boundary value is not linear": not all(map(_is_linear, problem._given.values())),
        "the quadrature error is bounded at degree 1 only": problem._degree > 1,
        "some quadrilaterals are not parallelograms": mesh.comm.allreduce(int(not elements.are_affine(corners))),
        "smoothing is left": smoothed,
        "the constraint is not met to round-off": not imbalance <= _ROUND_OFF,
    }
    reasons = [reason for reason, holds in obstacles.items() if holds]
    if reasons:
        return estimate, {"rigorous": False, "reasons": reasons}
    return estimate, {"rigorous": True, "reasons": [], "value": -float(_upper_integral(problem, flux, corners) + work)}


def _is_linear(expression: Any) -> bool:
    """Quadrature is exact for such data. Judged by the expression's form, so a disguised line counts as curved."""

    if is_cellwise_constant(expression) or isinstance(expression, classes.SpatialCoordinate):
        return True
    parts = expression.ufl_operands
    if isinstance(expression, classes.Indexed):
        return _is_linear(parts[0])
    if isinstance(expression, classes.Sum):
        return all(map(_is_linear, parts))
    if isinstance(expression, classes.Product | classes.Division):
        pairs = [parts] if isinstance(expression, classes.Division) else [parts, parts[::-1]]
        return any(_is_linear(first) and is_cellwise_constant(second) for first, second in pairs)
    return False


def _upper_integral(problem: SLaplacian, flux: fd.Function, corners: np.ndarray) -> float:
    """∫ a|σ/a|^s*/s* from above. σ is affine in each cell, so the integrand is convex and lies below its chords."""
    mesh, (count, dimension) = problem._mesh, corners.shape[1:]
    cells = mesh.comm.allreduce(len(corners))
    divisions = int(np.clip((_SAMPLES / cells) ** (1 / dimension) - 1, 1, 32))
    points, weights = _trapezoidal_rule(dimension, count == dimension + 1, divisions)
    at_corners = elements.evaluate(
        flux.function_space(), corners, numbering.cell_values(flux), elements.vertices(count, dimension)
    )
    shapes = elements.corner_shapes(count, points)[0]
    conjugate = float(problem._conjugate)
    squares = sum((at_corners[:, :, axis] @ shapes.T) ** 2 for axis in range(dimension))
    coefficient = numbering.at_centres(problem._coefficient, mesh)
    volumes = numbering.cell_volumes(mesh)
    means = (squares / coefficient[:, None] ** 2) ** (conjugate / 2) @ weights
    return float(mesh.comm.allreduce((volumes * coefficient) @ means)) / conjugate


def _trapezoidal_rule(dimension: int, simplex: bool, divisions: int) -> tuple[np.ndarray, np.ndarray]:
    """The corners of equal parts of the reference cell, with weights that sum to 1."""
    names = {2: ("quadrilateral", "triangle"), 3: ("hexahedron", "tetrahedron")}
    grid = box([divisions] * dimension, [divisions] * dimension, names[dimension][simplex])
    parts = grid.corners(np.arange(grid.cell_count))
    if simplex:  # keep the cube's simplex x ≥ y ≥ z, and shear it onto the reference cell
        parts = -np.diff(parts[np.all(np.diff(parts.mean(axis=1)) < 0, axis=1)], append=0)
    points, uses = np.unique(np.rint(parts).reshape(-1, dimension), axis=0, return_counts=True)
    return points / divisions, uses / uses.sum()
