"""The prolongations and curls of a mesh hierarchy, restricted to the unknowns that are free."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from firedrake.petsc import PETSc

from fem_halm.discretisation import elements, matrices, transfer
from fem_halm.discretisation.levels import Level
from fem_halm.discretisation.matrices import Product
from fem_halm.discretisation.transfer import Coarsening
from fem_halm.solvers.system import System

_COARSEST = 256  # cells
_FACTORISED = {2: 1_000_000, 3: 150_000}  # unknowns, by dimension


@dataclass(frozen=True)
class Stage:
    """One level, with the prolongation from the next."""

    level: Level
    curl: PETSc.Mat
    prolongation: PETSc.Mat
    coarse_free: np.ndarray


def _keep_free(matrix: PETSc.Mat, free: np.ndarray) -> np.ndarray:
    """Zeroes the columns that reach a fixed row, so that the rest span a subspace, and says which are left."""
    reach = np.random.default_rng(0).uniform(1, 2, len(free)) * ~free  # random, so that no sum cancels
    kept = Product.of(matrix, transposed=True)(reach) == 0
    matrices.scale(matrix, None, kept)
    return kept


def useful_levels(system: System, finest: Level) -> list[Level]:
    """At least two. They end early where the next would blur the medium, if the last can then be factorised."""
    stiffness = np.einsum("nii->n", system.hessian.blocks)[:, None]
    levels, most = [finest], _FACTORISED[system.mesh.topological_dimension]
    while below := levels[-1].coarser:
        cells = levels[-1].cell_count
        fits = system.dofs * cells <= most * finest.cell_count
        if len(levels) > 1 and (cells <= _COARSEST or (fits and Coarsening(below, finest).blurs_values(stiffness))):
            break
        levels.append(below)
    return levels


def stages(system: System, levels: list[Level]) -> list[Stage]:
    """From the finest of `levels` down to the last but one."""
    found, space, free = [], system.space, system.free
    for fine, coarse in pairwise(levels):
        coarse_space = elements.flux_space(coarse.mesh, elements.degree_of(space))
        curl, prolongation = transfer.curl(space), transfer.Transfer(coarse, fine).prolongation(coarse_space, space)
        _keep_free(curl, free)
        space, free = coarse_space, _keep_free(prolongation, free)
        found.append(Stage(fine, curl, prolongation, free))
    return found
