"""Whether the Hessian's diagonal can stand for it, as `amg` has it do.

It cannot where the medium is strongly anisotropic and the cells do not follow its axes, nor on very flat simplices.
"""

import numpy as np

from fem_halm.discretisation import elements
from fem_halm.solvers.system import System

_SAMPLE = 6000  # rows of cells' matrices, on each rank
# It cannot if this share of the cells have a least eigenvalue this far below the reference cell's.
_SHARE, _BELOW = 0.05, 0.02


def is_far_from_diagonal(system: System) -> bool:
    """Judged by a sample of the cells."""
    blocks = system.hessian.blocks
    count = min(len(blocks), _SAMPLE // blocks.shape[1])
    sample = blocks[np.random.default_rng(0).choice(len(blocks), count, replace=False)]
    far = np.count_nonzero(_least_eigenvalues(sample) < _BELOW * _least_eigenvalues(_reference_mass(system)[None]))
    return bool(system.comm.allreduce((far / max(count, 1) - _SHARE) * len(blocks)) > 0)


def _reference_mass(system: System) -> np.ndarray:
    mesh, degree = system.mesh, elements.degree_of(system.space)
    points, weights = elements.gauss(mesh.topological_dimension, degree + 2, elements.is_simplex(mesh))
    basis = elements.basis(system.space, points)
    return np.tensordot(basis * weights, basis, ([1, 2], [1, 2]))


def _least_eigenvalues(blocks: np.ndarray) -> np.ndarray:
    """Of matrices scaled to have a unit diagonal; 1 for those that cannot be."""
    with np.errstate(all="ignore"):
        scales = 1 / np.sqrt(np.einsum("nii->ni", blocks))
        scaled = blocks * scales[:, None] * scales[:, :, None]
    scaled[~np.isfinite(scaled).all(axis=(1, 2))] = np.eye(blocks.shape[1])
    return np.linalg.eigvalsh(scaled)[:, 0]
