"""Integrals that quadrature bounds for certain."""

import firedrake as fd
import numpy as np
from ufl.core.expr import Expr

from fem_halm.discretisation import elements, numbering
from fem_halm.discretisation.quadrature import trapezoidal_rule

_SAMPLES = 4e6  # the number of points that the trapezoidal rule may use over the whole mesh


def power_from_above(flux: fd.Function, weight: Expr, exponent: float, corners: np.ndarray) -> float:
    """∫ a|σ/a|^q/q, for a `weight` a that is constant and a `flux` σ that is affine in each cell.

    The integrand is then convex, and lies below its chords.
    """
    mesh, (count, dimension) = flux.function_space().mesh(), corners.shape[1:]
    cells = mesh.comm.allreduce(len(corners))
    divisions = int(np.clip((_SAMPLES / cells) ** (1 / dimension) - 1, 1, 32))
    points, weights = trapezoidal_rule(dimension, count == dimension + 1, divisions)
    at_corners = elements.evaluate(
        flux.function_space(), corners, numbering.cell_values(flux), elements.vertices(count, dimension)
    )
    shapes = elements.corner_shapes(count, points)[0]
    squares = sum((at_corners[:, :, axis] @ shapes.T) ** 2 for axis in range(dimension))
    coefficient = numbering.at_centres(weight, mesh)
    volumes = numbering.cell_volumes(mesh)
    means = (squares / coefficient[:, None] ** 2) ** (exponent / 2) @ weights
    return float(mesh.comm.allreduce((volumes * coefficient) @ means)) / exponent
