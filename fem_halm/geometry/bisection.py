"""Cuts some simplices of a mesh, and as many others as keep it conforming, by Rivara's longest-edge bisection.

Edges are ranked by length and then by their ends' numbers. Every cell and facet is cut across its own first edge in
that ranking, so neighbours cut the facet between them alike, and the cells keep their quality.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from fem_halm.geometry.topology import positions

_BASE = 2**31  # an edge's key is its lower vertex times this, plus its higher


class Pieces(NamedTuple):
    """Old points keep their numbers, and children are in the order of their parents."""

    points: np.ndarray
    cells: np.ndarray
    parents: np.ndarray
    facets: np.ndarray
    facet_parents: np.ndarray


def bisect(points: np.ndarray, cells: np.ndarray, facets: np.ndarray, marked: np.ndarray) -> Pieces:
    """Halves every edge of the `marked` cells. `facets` are cut as their cells are."""
    cuts = _Cuts(points, _edges(cells[marked]))
    cells, parents = cuts.apply(cells)
    facets, facet_parents = cuts.apply(facets)
    return Pieces(cuts.points, cells, parents, facets, facet_parents)


class _Cuts:
    """The edges that are halved, and their midpoints."""

    def __init__(self, points: np.ndarray, edges: np.ndarray) -> None:
        self.points, self._edges, self._middles = points, np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.int64)
        self._add(edges)

    def apply(self, simplices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The pieces that have no halved edge left, and the row that each is from. Cutting may halve more edges."""
        parents = np.arange(len(simplices))
        while len(rows := self._with_halved_edges(simplices)):
            first, second, edges = self._longest(simplices[rows])
            self._add(edges)
            middles, others = self._middles[positions(self._edges, edges)], simplices[rows]
            others[np.arange(len(rows)), first] = middles
            simplices, parents = np.vstack([simplices, others]), np.append(parents, parents[rows])
            simplices[rows, second] = middles
        order = np.argsort(parents, kind="stable")
        return simplices[order], parents[order]

    def _add(self, edges: np.ndarray) -> None:
        new = np.setdiff1d(edges, self._edges)
        edges, middles = np.append(self._edges, new), np.append(self._middles, len(self.points) + np.arange(len(new)))
        order = np.argsort(edges)
        self._edges, self._middles = edges[order], middles[order]
        self.points = np.vstack([self.points, (self.points[new // _BASE] + self.points[new % _BASE]) / 2])

    def _with_halved_edges(self, simplices: np.ndarray) -> np.ndarray:
        is_end = np.zeros(len(self.points), dtype=bool)
        is_end[self._edges // _BASE] = is_end[self._edges % _BASE] = True
        rows = np.flatnonzero(is_end[simplices].sum(axis=1) > 1)
        return rows[(positions(self._edges, _edges(simplices[rows])) >= 0).any(axis=1)]

    def _longest(self, simplices: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The places of the ends of each one's longest edge, and its key."""
        edges = _edges(simplices)
        spans = self.points[edges // _BASE] - self.points[edges % _BASE]
        lengths = (spans * spans).sum(axis=2)  # summed in one order, so that any machine cuts a checkpoint's mesh alike
        chosen = np.where(lengths == lengths.max(axis=1, keepdims=True), edges, _BASE**2).argmin(axis=1)
        first, second = _pairs(simplices)[chosen].T
        return first, second, edges[np.arange(len(edges)), chosen]


def _pairs(simplices: np.ndarray) -> np.ndarray:
    return np.array(list(combinations(range(simplices.shape[1]), 2)))


def _edges(simplices: np.ndarray) -> np.ndarray:
    first, second = (simplices[:, ends].astype(np.int64) for ends in _pairs(simplices).T)
    return np.minimum(first, second) * _BASE + np.maximum(first, second)
