"""Least squares with a few unknowns, on vectors of which each rank has a part."""

import numpy as np

from fem_halm.parallel import Communicator


def best_mixture(rows: np.ndarray, target: np.ndarray, comm: Communicator, cutoff: float) -> np.ndarray:
    """The shares of the `rows` that come nearest to `target`. `cutoff` is the scaled normal equations' rcond."""
    gram, right = (comm.allreduce(rows @ other) for other in (rows.T, target))
    sizes = np.sqrt(gram.diagonal()) + 1e-300
    return np.asarray(np.linalg.lstsq(gram / sizes / sizes[:, None], right / sizes, rcond=cutoff)[0] / sizes)
