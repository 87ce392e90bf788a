"""A reservoir grid whose cells meet only through their connections."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from fem_halm.geometry.connections import NO_FACE, OUTSIDE, Connections
from fem_halm.geometry.grid import KUHN, Grid, cube
from fem_halm.geometry.patches import Patches
from fem_halm.geometry.search import holds, shares_of, spans

_TETRAHEDRA = KUHN[3] @ [4, 2, 1]  # of a hexahedron, by its corners


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LinkedGrid(Grid):
    """Flow within a cell is that in its box, which `frames` holds. Searches and pictures go by its true corners."""

    reason: str  # why no conforming mesh stands for it
    active: np.ndarray
    connections: Connections  # those on the sides among them
    halves: np.ndarray  # (cells, 3): as `Connections.halves`, for each box along i, j and k
    shapes: Callable[[np.ndarray], np.ndarray] | None = None  # the true corners of cells, if they are not the boxes'
    _pieces: tuple[np.ndarray, np.ndarray] | None = None  # for the first connections: the parent's, and their shares

    def transmissibilities(self, permeability: Callable[[Grid], np.ndarray]) -> np.ndarray:
        """Of `connections`. `permeability` gives a grid's, with one row a cell, along its i, j and k.

        What a multiplier or an edit adds to a connection's resistance is a barrier, which refinement keeps.
        """
        if not isinstance(self._parent, LinkedGrid) or self._pieces is None:
            return self.connections.transmissibilities(permeability(self))
        (rows, shares), parent = self._pieces, self._parent
        resistances = self.connections.resistances(permeability(self))
        with np.errstate(divide="ignore", invalid="ignore"):
            whole = 1 / parent.transmissibilities(permeability)[rows]
            rock, own = parent.connections.resistances(permeability(parent))[rows], resistances[: len(rows)]
            own[:] = np.where(whole >= rock, own + (whole - rock) / shares, own * whole / rock)
            own[np.isnan(own)] = (whole / shares)[np.isnan(own)]  # the rock passes nothing
            return 1 / resistances

    def corners(self, cells: np.ndarray) -> np.ndarray:
        if self._parent is None:
            return super().corners(cells) if self.shapes is None else self.shapes(cells)
        corners = self._parent.corners(self.parents(cells)).reshape(-1, 2, 2, 2, 3)
        for axis, index in enumerate(self.indices(cells)):
            ends = np.moveaxis(corners, 1 + axis, 1)
            ends[np.arange(len(index)), 1 - (index & 1)] = ends.mean(axis=1)
        return corners.reshape(-1, 8, 3)

    def bounds(self) -> np.ndarray:
        return self._parent.bounds() if self._parent else self._bounds

    @cached_property
    def _bounds(self) -> np.ndarray:
        cells = np.flatnonzero(self.active)
        batches = (self.corners(batch).reshape(-1, 3) for batch in np.array_split(cells, 1 + len(cells) // 2**15))
        lows, highs = zip(*((points.min(axis=0), points.max(axis=0)) for points in batches), strict=True)
        return np.array([np.min(lows, axis=0), np.max(highs, axis=0)])

    def outer_facets(self, markers: tuple[int, ...]) -> Patches:
        return self.faces(np.flatnonzero(np.isin(self.connections.markers, markers)))

    def faces(self, rows: np.ndarray) -> Patches:
        """Those of these connections, which are on the sides."""
        chosen = self.connections[rows]
        cells = chosen.cells.max(axis=1)
        on_side = cube(3).T[chosen.axes] == (chosen.cells[:, 1:] == OUTSIDE)
        return Patches(self.corners(cells)[on_side].reshape(-1, 4, 3), 2, cells)

    def pierce(self, x: float, y: float, low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
        near = self._near(np.array([x, y, low]), np.array([x, y, high]))
        near = near[self.active[near]]
        with np.errstate(all="ignore"):  # a pinched cell has flat tetrahedra
            crossed, start, stop = spans(self.corners(near)[:, _TETRAHEDRA].reshape(-1, 4, 3), x, y, low, high)
        cells, places = np.unique(near.repeat(len(_TETRAHEDRA))[crossed], return_inverse=True)
        return cells, np.bincount(places, shares_of(start[crossed], stop[crossed]), len(cells))

    def _holding(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        corners, found = self.corners(cells), np.zeros(len(cells), dtype=bool)
        with np.errstate(all="ignore"):
            for tetrahedron in _TETRAHEDRA:
                found |= holds(corners[:, tetrahedron], points)
        return found & self.active[cells]

    def coarsened(self) -> Grid | None:
        return self._parent

    def refined(self) -> "LinkedGrid":
        boxes = super().refined()
        cells = np.arange(boxes.cell_count)
        active, halves = self.active[parents := boxes.parents(cells)], self.halves[parents] / 2
        pieces, children, rows, shares = self.connections.halved()
        indices = [2 * index.reshape(-1, 2) for index in self.indices(pieces.cells.ravel())]
        numbers = boxes.numbers([index + children[..., axis] for axis, index in enumerate(indices)], np.array(0))
        parts = [replace(pieces, cells=np.where(pieces.cells == OUTSIDE, OUTSIDE, numbers).astype(np.int32))]
        for axis, index in enumerate(boxes.indices(cells)):
            first = np.flatnonzero(active & (index & 1 == 0))
            parts.append(Connections.of(first, first + boxes.strides[axis], axis, halves[first, axis, None]))
        fine = LinkedGrid(
            **{each.name: getattr(boxes, each.name) for each in fields(Grid)},
            reason=self.reason,
            active=active,
            connections=Connections.joined(parts),
            halves=halves,
            _pieces=(rows, shares),
        )
        assert fine.frames is not None
        for batch in np.array_split(cells, 1 + len(cells) // 2**15):  # each box is centred on its cell
            fine.frames[batch, 0] += fine.corners(batch).mean(axis=1) - fine.centres(batch)
        return fine

    def box_resistances(self, permeability: np.ndarray, transmissibilities: np.ndarray) -> np.ndarray:
        """Of half of each box along i, j and k: never more than that of all the connections of one of its faces."""
        links, most = self.connections, self.halves * permeability
        for cells in links.cells.T:
            has_face = (cells != OUTSIDE) & (links.axes != NO_FACE)
            places = 3 * cells[has_face].astype(np.int64) + links.axes[has_face]
            most = np.maximum(most, np.bincount(places, transmissibilities[has_face], most.size).reshape(-1, 3))
        return np.divide(1, most, out=np.zeros_like(most), where=most > 0)
