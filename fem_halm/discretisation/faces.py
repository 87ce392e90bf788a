"""Chosen facets of a level, inner ones too, and the values of its fields at Gauss's points on them.

No rank holds its neighbours' cells, so Firedrake cannot integrate over inner facets here. Every rank knows all the
points; arrays over them are flat, facet by facet.
"""

from functools import cached_property

import firedrake as fd
import numpy as np
import scipy.sparse as sp

from fem_halm.discretisation import elements, internals, numbering
from fem_halm.discretisation.internals import Space
from fem_halm.discretisation.levels import GeometryLevel
from fem_halm.geometry.patches import Patches
from fem_halm.geometry.topology import positions

_TRACE = 1e-6  # a basis function with less than this share of the largest value at a point vanishes on that facet


class Faces:
    """Each facet leads from its cell in `facets` to that in `ahead`, or with None to the outside.

    Side 0 is behind, and side 1 ahead. Every method is collective.
    """

    def __init__(
        self, level: GeometryLevel, facets: Patches, ahead: np.ndarray | None, degree: int, is_axisymmetric: bool
    ) -> None:
        self.level, self.comm, self._degree = level, level.comm, degree
        self._cells = [facets.cells] if ahead is None else [facets.cells, ahead]
        self.sides = range(len(self._cells))
        reference, weights = elements.gauss(facets.dimension, degree + 1, facets.is_simplex)
        self._points = facets.points(reference)
        self.points = self._points.reshape(-1, facets.dimension + 1)
        self._sizes = np.outer(facets.sizes, weights / weights.sum()).ravel()
        self.areas = self._sizes * (2 * np.pi * self.points[:, 0] if is_axisymmetric else 1)
        normals = elements.normal(facets.corners[:, 1 : facets.dimension + 1] - facets.corners[:, :1])
        outward = np.einsum("nd,nd->n", normals, facets.centres - level.centres(facets.cells))
        self._normals = normals * (np.sign(outward) / np.linalg.norm(normals, axis=1))[:, None]

    def held(self, side: int) -> tuple[np.ndarray, np.ndarray]:
        """The points whose cells on that side are this rank's, a row a facet; and the places of those cells."""
        order, count = np.argsort(self.level.numbers), self._points.shape[1]
        found = positions(np.append(self.level.numbers[order], self.level.cell_count), self._cells[side])
        facets = np.flatnonzero(found >= 0)
        return facets[:, None] * count + np.arange(count), order[found[facets]]

    def _tabulated(self, space: Space, points: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Shape (facets, points, functions): the cells' basis functions, or of a flux their normal components."""
        if not len(cells):
            return np.zeros((*points.shape, internals.nodes_per_cell(space)))
        corners = numbering.cell_corners(self.level.mesh)[cells]
        reference = elements.reference_points(corners, self.points[points])
        table = elements.basis(space, reference.reshape(points.size, -1))
        table = table.reshape(*table.shape[:2], *points.shape)
        if not space.value_shape:
            return table[:, 0].transpose(1, 2, 0)
        slopes = elements.corner_shapes(corners.shape[1], reference)[1]
        jacobians = np.einsum("nki,npkj->npij", corners - corners[:, :1], slopes)
        normals = self._normals[points[:, 0] // points.shape[1]]
        found = np.einsum("ni,npij,fjnp->npf", normals, jacobians, table, optimize=True)
        return found / np.linalg.det(jacobians)[..., None]

    def traces(self, space: Space, side: int, columns: np.ndarray, count: int) -> sp.csr_array:
        """From `count` unknowns to the values on that side, in this rank's cells, whose unknowns are `columns`."""
        points, cells = self.held(side)
        table = self._tabulated(space, points, cells)
        facet, point, function = np.nonzero(np.abs(table) > _TRACE * np.abs(table).max(axis=2, keepdims=True))
        places = points[facet, point], columns[cells[facet], function]
        return sp.csr_array((table[facet, point, function], places), (len(self.points), count))

    @cached_property
    def normal(self) -> sp.csr_array:
        """From the flux's unknowns that this rank owns to u·n. Each point's row is empty on all ranks but one."""
        space = elements.flux_space(self.level.mesh, self._degree)
        nodes, (owned, total) = internals.cell_nodes(space), internals.node_counts(space)
        behind, *ahead = (self.traces(space, side, nodes, total)[:, :owned] for side in self.sides)
        return sp.csr_array(behind + sum(part * (np.diff(behind.indptr) == 0)[:, None] for part in ahead))

    @cached_property
    def unknowns(self) -> np.ndarray:
        """Marks those of the flux that lie here."""
        return np.bincount(self.normal.indices, minlength=self.normal.shape[1]) > 0

    def speeds(self, u: np.ndarray) -> np.ndarray:
        return self.comm.allreduce(self.normal @ u)

    def means(self, moments: np.ndarray) -> np.ndarray:
        """At each point, the mean over its facet of the p whose ∮ p φ·n are these; the traces are orthogonal."""
        squares = self.normal.power(2).T @ self._sizes
        unit = np.divide(self.normal.T @ self._sizes, squares, out=np.zeros(len(squares)), where=squares > 0)
        rows, columns = self.normal.nonzero()
        count, facets = self._points.shape[1], np.zeros(len(unit), dtype=int)
        facets[columns] = rows // count
        totals = self.comm.allreduce(np.bincount(facets, unit * moments, len(self._points)))
        return (totals / self.areas.reshape(-1, count).sum(axis=1)).repeat(count)

    def values(self, scalar: fd.Function, side: int) -> np.ndarray:
        points, cells = self.held(side)
        table, found = self._tabulated(scalar.function_space(), points, cells), np.zeros(len(self.points))
        found[points] = np.einsum("npf,nf->np", table, numbering.cell_values(scalar)[cells])
        return self.comm.allreduce(found)

    def in_cells(self, rows: np.ndarray, side: int) -> np.ndarray:
        """At each point, the row of its cell on that side, from a row for each of this rank's cells."""
        (points, cells), found = self.held(side), np.zeros((len(self.points), *rows.shape[1:]))
        found[points] = rows[cells, None]
        return self.comm.allreduce(found)

    def by_cell(self, parts: np.ndarray) -> np.ndarray:
        """For this rank's cells, the sums of one part for each point, which the two sides share."""
        held, count = map(self.held, self.sides), len(self.level.numbers)
        return np.mean([np.bincount(cells, parts[points].sum(axis=1), count) for points, cells in held], axis=0)
