"""The solution at points."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import firedrake as fd
import numpy as np

from fem_halm.discretisation import elements, internals, numbering
from fem_halm.discretisation.internals import Space
from fem_halm.discretisation.levels import GeometryLevel
from fem_halm.models.contract import FluxModel, Solution
from fem_halm.simulation.terms import Terms
from fem_halm.summary import Json, Readings


class _Touch(NamedTuple):
    """A cell of this rank's that has a point."""

    point: int
    cell: int
    reach: np.ndarray  # from its centre to the point
    tables: list[tuple[np.ndarray, np.ndarray]]  # for the multiplier and the field: its nodes, and their weights there


def _touch(number: int, point: np.ndarray, cell: int, corners: np.ndarray, spaces: Sequence[Space]) -> _Touch:
    place, tables = elements.reference_points(corners[None], point[None, None])[0], []
    for space in spaces:
        nodes = internals.cell_nodes(space)[cell]
        units = np.eye(len(nodes) * space.block_size).reshape(-1, len(nodes), *space.shape)
        tables.append((nodes, elements.evaluate(space, corners[None].repeat(len(units), 0), units, place)[:, 0]))
    return _Touch(number, cell, point - corners.mean(axis=0), tables)


class Probes:
    """Averages over the permeable cells that touch each point, so that no partition decides between them.

    At degree 1 the multiplier is constant in a cell. The law gives its gradient there, which carries it from the
    cell's centre to the point with second-order accuracy. The methods are collective.
    """

    def __init__(self, points: Mapping[str, Sequence[float]], model: FluxModel, level: GeometryLevel) -> None:
        self._names, self._points, self._model = list(points), np.array(list(points.values()), dtype=float), model
        self._u, corners = fd.Function(model.u.function_space()), numbering.cell_corners(level.mesh)
        spaces = model.multiplier_space, model.reported_field(self._u).function_space()
        touching = level.keeper.tell(lambda: [level.geometry.touching(point) for point in self._points])
        self._touches = [
            _touch(number, point, int(cell), corners[cell], spaces)
            for number, point in enumerate(self._points)
            for cell in np.flatnonzero(np.isin(level.numbers, touching[number]) & model.live_cells)
        ]
        is_lowest = elements.degree_of(self._u.function_space()) == 1
        self._slopes = numbering.sampler(model.slope(self._u), level.mesh) if is_lowest else None

    def read(self, solution: Solution, terms: Terms) -> Readings:
        numbering.assign(self._u, numbering.values(solution.u))
        slopes, totals = self._slopes and self._slopes(), np.zeros((len(self._points), 2 + self._points.shape[1]))
        fields = [each.dat.data_ro_with_halos for each in (solution.multiplier, self._model.reported_field(solution.u))]
        for number, cell, reach, tables in self._touches:
            scalar, vector = (
                own[nodes].ravel() @ weights for own, (nodes, weights) in zip(fields, tables, strict=True)
            )
            if slopes is not None:
                scalar = scalar + slopes[cell] @ reach
            totals[number] += np.concatenate([[1], scalar, vector])
        rows = zip(self._names, self._points, self._u.comm.allreduce(totals), strict=True)
        return {name: self._reading(point, total, terms) for name, point, total in rows}

    def _reading(self, point: np.ndarray, total: np.ndarray, terms: Terms) -> Json:
        names, (scalars, vectors) = (
            self._model.reported_names,
            terms.at(point[None], *np.split(total[1:] / (total[0] or 1), [1])),
        )
        value = float(scalars[0]) if total[0] else None
        levels = terms.phase.levels(value, point @ terms.phase.gravity) if terms.phase else {names.multiplier: value}
        return levels | {names.field: vectors.ravel().tolist()}
