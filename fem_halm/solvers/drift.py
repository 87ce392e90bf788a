"""When a preconditioner's set-up no longer suits its matrix."""

import numpy as np

from fem_halm.solvers.system import System

# The diagonal has moved by the first factor in as many entries as this share of all unknowns, or by the second in any.
_DRIFT, _SHARE = (2, 8), 1e-2


def has_drifted(system: System, now: np.ndarray, before: np.ndarray) -> bool:
    """From the matrix's diagonals, or their reciprocals."""
    ratio = np.divide(now, before, out=np.ones_like(now), where=before != 0)
    drifted, strayed = (system.comm.allreduce(np.count_nonzero((ratio > f) | (ratio < 1 / f))) for f in _DRIFT)
    return bool(strayed or drifted > _SHARE * system.dofs)
