"""The solution at points."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fem_halm.discretisation import elements, numbering
from fem_halm.discretisation.levels import GeometryLevel
from fem_halm.models.darcy_forchheimer import DarcyForchheimer
from fem_halm.models.s_laplacian import SLaplacian
from fem_halm.simulation.result import Result


def probe(
    points: Mapping[str, tuple[float, ...]],
    problem: DarcyForchheimer | SLaplacian,
    level: GeometryLevel,
    result: Result,
) -> dict[str, dict[str, Any]]:
    """Averages over the permeable cells that touch each point, so that no partition decides between them.

    At degree 1 the multiplier is constant in a cell. The law gives its gradient there, which carries it from the
    cell's centre to the point with second-order accuracy.
    """
    mesh, found = level.mesh, {}
    corners = numbering.cell_corners(mesh)
    slopes = numbering.at_centres(problem._slope(result.u), mesh) if problem._degree == 1 else None
    fields = [(f.function_space(), numbering.cell_values(f)) for f in (result.multiplier, result.u)]
    for name, coordinates in points.items():
        point = np.array(coordinates, dtype=float)
        total = np.zeros(2 + len(point))
        for cell in np.flatnonzero(np.isin(level.numbers, level.geometry.touching(point)) & problem._live_cells):
            own = corners[[cell]]
            place = elements.reference_points(own, point[None, None])[0]
            scalar, vector = (
                elements.evaluate(space, own, unknowns[[cell]], place)[0, 0] for space, unknowns in fields
            )
            if slopes is not None:
                scalar = scalar + slopes[cell] @ (point - own[0].mean(axis=0))
            total += np.concatenate([[1], scalar, vector])
        count, scalar, *vector = level.comm.allreduce(total)
        found[name] = {
            problem._names[1]: float(scalar / count) if count else None,
            problem._names[0]: [float(part / (count or 1)) for part in vector],
        }
    return found
