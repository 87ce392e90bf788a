"""The connected pieces of the domain in which nothing fixes the multiplier's level."""

from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from fem_halm.discretisation import connectivity, numbering
from fem_halm.discretisation.internals import Space
from fem_halm.discretisation.network import Network


class Pieces(NamedTuple):
    """How many there are, and the piece of each of this rank's unknowns and multipliers."""

    total: int
    unknowns: np.ndarray
    multipliers: np.ndarray


def label(space: Space, multipliers: Space, free: np.ndarray, network: Network | None) -> Pieces:
    if network is None:
        total, cells = connectivity.label_cells(space, free)
    else:
        total, cells, links, nodes = network.pieces(free)
    unknowns, rows = (cells[numbering.owners(each)[0]].repeat(each.block_size) for each in (space, multipliers))
    if network is None:
        return Pieces(total, unknowns, rows)
    return Pieces(total, network.extended(unknowns, links), network.with_nodes(rows, nodes))


class FloatingPieces:
    """`label` gives each of this rank's multiplier unknowns its floating piece, or `count` if it is in none.

    With no `pieces`, there is one. `anchors` marks the free unknowns through which a constant multiplier does work,
    which are those where it is given; and the multipliers that store something. `ones` is the multiplier that is 1
    everywhere, and `volumes` its moments.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        pieces: Pieces | None,
        anchors: tuple[np.ndarray, np.ndarray],
        ones: np.ndarray,
        volumes: np.ndarray,
    ) -> None:
        self.comm, self.ones, self.volumes = comm, ones, volumes
        open_ends, stores = anchors
        if pieces is None:
            self.count = int(not self.comm.allreduce(int(open_ends.any() or stores.any())))
            self.label, self.inside = np.zeros(len(ones), dtype=np.int8), np.full(len(ones), bool(self.count))
            return
        anchored = np.concatenate([pieces.unknowns[open_ends], pieces.multipliers[stores]])
        floating = self._sum(anchored, None, pieces.total) == 0
        self.count = int(floating.sum())
        self.label = np.where(floating, np.cumsum(floating) - 1, self.count)[pieces.multipliers]
        self.inside = self.label < self.count

    def _sum(self, labels: np.ndarray, weights: np.ndarray | None, count: int) -> np.ndarray:
        sums = np.bincount(labels, weights, count).astype(float)
        self.comm.Allreduce(MPI.IN_PLACE, sums)
        return sums

    def totals(self, moments: np.ndarray) -> np.ndarray:
        """The integral over each piece of the function with these moments."""
        return self._sum(self.label, self.ones * moments, self.count + 1)[:-1]

    def _mean(self, integrals: np.ndarray) -> np.ndarray:
        """At each unknown, the sum of `integrals` over its piece, per volume; 0 outside the pieces."""
        sums = self._sum(self.label, integrals, self.count + 1)[:-1]
        return np.append(sums / self.totals(self.volumes), 0)[self.label]

    def means(self, moments: np.ndarray) -> np.ndarray:
        """The multiplier that is, in each piece, the mean of the function with these moments, and 0 elsewhere."""
        return self._mean(self.ones * moments) * self.ones

    def balanced(self, moments: np.ndarray) -> np.ndarray:
        """The moments of the same function less its means."""
        return moments - self._mean(self.ones * moments) * self.volumes if self.count else moments

    def centred(self, multiplier: np.ndarray) -> np.ndarray:
        """The multiplier with mean zero in each piece."""
        return multiplier - self._mean(multiplier * self.volumes) * self.ones if self.count else multiplier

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
