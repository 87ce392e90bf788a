"""The connected pieces of the domain in which nothing fixes the multiplier's level."""

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI

from fem_halm.discretisation import numbering
from fem_halm.discretisation.numbering import Space


def _components(first: np.ndarray, second: np.ndarray, count: int) -> tuple[int, np.ndarray]:
    from scipy.sparse.csgraph import connected_components  # slow to import, and boxes do without

    return connected_components(sp.coo_array((np.ones(len(first), dtype=bool), (first, second)), (count, count)), False)


def _label_cells(space: Space, free: np.ndarray) -> tuple[int, np.ndarray]:
    """Numbers the pieces alike on every rank. Cells that share a free unknown are in one piece."""
    comm, nodes = space.comm, numbering.cell_nodes(space)
    free = numbering.with_ghosts(space, free).reshape(-1, space.block_size).max(axis=1) > 0
    cells = np.broadcast_to(np.arange(len(nodes), dtype=nodes.dtype)[:, None], nodes.shape)
    holder = np.zeros(len(free), dtype=nodes.dtype)
    holder[nodes] = cells
    others = holder[nodes]
    joined = free[nodes] & (others != cells)
    count, labels = _components(cells[joined], others[joined], len(nodes))
    if comm.size == 1:
        return count, labels
    labels = labels.astype(np.int64) + (comm.exscan(count) or 0)
    owned = space.node_set.size
    own_label = labels[holder[:owned]].repeat(space.block_size) if len(nodes) else np.zeros(0)
    owners_label = numbering.with_ghosts(space, own_label)[:: space.block_size].astype(np.int64)
    ghost = (nodes >= owned) & free[nodes]
    pairs = np.unique([labels[cells[ghost]], owners_label[nodes[ghost]]], axis=1)
    first, second = np.hstack(comm.allgather(pairs))
    count, merged = _components(first, second, comm.allreduce(count))
    return count, merged[labels]


class FloatingPieces:
    """`label` gives each of this rank's multiplier unknowns its floating piece, or `count` if it is in none.

    `open_ends` marks the free unknowns of `space` through which a constant multiplier does work: those of the
    boundaries where it is given. `ones` is the multiplier that is 1 everywhere, and `volumes` its moments.
    """

    def __init__(
        self,
        space: Space,
        multipliers: Space,
        free: np.ndarray,
        open_ends: np.ndarray,
        ones: np.ndarray,
        volumes: np.ndarray,
        connected: bool,
    ) -> None:
        self.comm, self.ones, self.volumes = space.comm, ones, volumes
        if connected:
            self.count = int(not self.comm.allreduce(int(open_ends.any())))
            self.label, self.inside = np.zeros(len(ones), dtype=np.int8), np.full(len(ones), bool(self.count))
            return
        total, labels = _label_cells(space, free)
        cells = numbering.owners(space)[0].repeat(space.block_size)
        floating = self._sum(labels[cells[open_ends]], None, total) == 0
        self.count = int(floating.sum())
        renumbered = np.where(floating, np.cumsum(floating) - 1, self.count)
        self.label = renumbered[labels[numbering.owners(multipliers)[0]]].repeat(multipliers.block_size)
        self.inside = self.label < self.count

    def _sum(self, labels: np.ndarray, weights: np.ndarray | None, count: int) -> np.ndarray:
        sums = np.bincount(labels, weights, count).astype(float)
        self.comm.Allreduce(MPI.IN_PLACE, sums)
        return sums

    def totals(self, moments: np.ndarray) -> np.ndarray:
        """The integral over each piece of the function with these moments."""
        return self._sum(self.label, self.ones * moments, self.count + 1)[:-1]

    def means(self, moments: np.ndarray) -> np.ndarray:
        """The multiplier that is, in each piece, the mean of the function with these moments, and 0 elsewhere."""
        return np.append(self.totals(moments) / self.totals(self.volumes), 0)[self.label] * self.ones

    def balanced(self, moments: np.ndarray) -> np.ndarray:
        """The moments of the same function less its means."""
        if not self.count:
            return moments
        return moments - np.append(self.totals(moments) / self.totals(self.volumes), 0)[self.label] * self.volumes

    def centred(self, multiplier: np.ndarray) -> np.ndarray:
        """The multiplier with mean zero in each piece."""
        if not self.count:
            return multiplier
        sums = self._sum(self.label, multiplier * self.volumes, self.count + 1)[:-1]
        return multiplier - np.append(sums / self.totals(self.volumes), 0)[self.label] * self.ones

    def pins(self, strength: np.ndarray) -> np.ndarray:
        """Marks, in each piece, the unknown of greatest `strength`. Holding it makes a matrix regular."""
        marks = np.zeros(len(self.label), dtype=bool)
        if not self.count:
            return marks
        candidates = np.flatnonzero(self.inside & (np.abs(self.ones) > 1e-8))
        best = np.zeros(self.count)
        np.maximum.at(best, self.label[candidates], strength[candidates])
        self.comm.Allreduce(MPI.IN_PLACE, best, MPI.MAX)
        candidates = candidates[strength[candidates] == best[self.label[candidates]]]
        pieces, first = np.unique(self.label[candidates], return_index=True)
        ranks = np.full(self.count, self.comm.size, dtype=np.int64)
        ranks[pieces] = self.comm.rank
        self.comm.Allreduce(MPI.IN_PLACE, ranks, MPI.MIN)
        marks[candidates[first][ranks[pieces] == self.comm.rank]] = True
        return marks
