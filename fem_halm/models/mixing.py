"""Anderson's (1965) acceleration of a fixed-point iteration. SciPy's cannot take turns with another loop."""

from collections import deque

import numpy as np
from mpi4py import MPI

from fem_halm.discretisation.least_squares import best_mixture

_DEPTH = 6
_REACH = 1.0  # the most by which a mixture may differ from the plain step, in any entry
_LEAST = 0.05  # of the plain step. A mixture that moves less could pass for convergence


class Mixing:
    """Each rank has its own entries, with a weight for each."""

    def __init__(self, comm: MPI.Comm) -> None:
        self._comm = comm
        self._past: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=_DEPTH)

    def next(self, present: np.ndarray, wanted: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Collective."""
        self._past.append((wanted, weights * (wanted - present)))
        if len(self._past) == 1:
            return wanted
        targets, misses = (np.diff(part, axis=0) for part in zip(*self._past, strict=True))
        step = best_mixture(misses, self._past[-1][1], self._comm, 1e-8) @ targets
        mixed = wanted - step * min(1, _REACH / max(self._comm.allgather(np.abs(step).max(initial=1e-300))))
        moved, missed = self._comm.allreduce(np.sum((weights * ([mixed, wanted] - present)) ** 2, axis=1))
        if moved >= _LEAST**2 * missed:
            return mixed
        self._past.clear()
        return wanted
