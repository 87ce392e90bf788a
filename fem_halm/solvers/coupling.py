"""Whether the Hessian's diagonal can stand for it, as `amg` has it do.

It cannot where the medium is strongly anisotropic and the cells do not follow its axes, nor on very flat simplices.
"""

import numpy as np

from fem_halm.discretisation import elements
from fem_halm.solvers.system import System

_SAMPLE = 1000  # cells on each rank
# It cannot if this share of the cells have a least eigenvalue this far below the reference cell's.
_SHARE, _BELOW = 0.05, 0.02


def is_far_from_diagonal(system: System) -> bool:
    blocks = system.hessian.blocks
    chosen = np.random.default_rng(0).choice(len(blocks), min(len(blocks), _SAMPLE), replace=False)
    points, weights = elements.gauss(
        system.mesh.topological_dimension, elements.degree_of(system.space) + 2, elements.is_simplex(system.mesh)
    )
    basis = elements.basis(system.space, points)
    reference = _least_eigenvalues(np.einsum("aip,bip,p->ab", basis, basis, weights)[None])
    are_far = _least_eigenvalues(blocks[chosen]) < _BELOW * reference
    far, cells = system.comm.allreduce(np.array([are_far.sum() / max(len(chosen), 1), 1]) * len(blocks))
    return bool(far > _SHARE * cells)


def _least_eigenvalues(blocks: np.ndarray) -> np.ndarray:
    """Of matrices scaled to have a unit diagonal; 1 for those that cannot be."""
    with np.errstate(all="ignore"):
        scales = 1 / np.sqrt(np.einsum("nii->ni", blocks))
        scaled = blocks * scales[:, None] * scales[:, :, None]
    scaled[~np.isfinite(scaled).all(axis=(1, 2))] = np.eye(blocks.shape[1])
    return np.linalg.eigvalsh(scaled)[:, 0]
