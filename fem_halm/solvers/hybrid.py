"""The Jacobian, reduced to the multiplier's traces on the facets (Arnold and Brezzi, 1985).

Each cell gets its own copies of the unknowns on its facets, and a trace holds the two copies equal. All but the traces
and the nodes can then be eliminated cell by cell. What is left is symmetric, positive definite and like a Laplacian.
It has the whole of H and D in it, where the Schur complement has only H's diagonal.
"""

from collections.abc import Callable

import numpy as np
from firedrake.petsc import PETSc

from fem_halm.discretisation import forms, internals, matrices, numbering
from fem_halm.discretisation.matrices import Product
from fem_halm.solvers.drift import has_drifted
from fem_halm.solvers.inner import Goal, WeightedSolver
from fem_halm.solvers.schur import Schur
from fem_halm.solvers.system import System

_LEAST = 1e-13  # added to the diagonal of each cell's scaled matrix, which a flat energy could leave singular
_ROUND_OFF = 1e-14  # added to that of the traces' matrix for its PC, which must be definite at any contrast
_HUGE = 1e100  # the unit if there are no traces
_MARGIN = 0.1  # of the residual that the outer GMRES may leave
_NO_FLUX = 1e-9  # of the most in its cell: a basis function that passes less is a higher moment on its facet


class Traces:
    """What does not change with the Hessian. Arrays over the copies have a row for each of this rank's cells.

    This rank's traces are followed by its nodes. `ties` takes them to the forces that they put on the copies. Where
    the multiplier is 1, so are those that `are_means` marks, and the others are 0.
    """

    def __init__(self, system: System) -> None:
        self.system, space, comm = system, system.space, system.comm
        self.unknowns, self.rows = internals.cell_nodes(space), internals.cell_nodes(system.multipliers)
        self.free = self.copied(system.free) > 0
        self.constraint = forms.bilinear(system.equations.constraint).blocks * self.free[:, None]
        shared = self.are_shared = system.free & (self.summed(np.ones(self.unknowns.shape)) > 1)
        self.cells = numbering.owners(space)[0][shared]  # one of each trace's two
        self.count = len(self.cells)
        self.signs, has_flux = self._signs()
        size = self.count + system.multiplier_size - system.cell_rows
        self.are_means = np.r_[self.summed(1.0 * has_flux)[shared] > 0, np.ones(size - self.count, dtype=bool)]
        columns = self.copied(shared * ((comm.exscan(size) or 0) + np.cumsum(shared))) - 1
        entries = self.signs * (columns >= 0)
        for node, outflows in enumerate(self._manifolds(), comm.allreduce(size) - self._node_count):
            columns[outflows != 0], entries[outflows != 0] = node, outflows[outflows != 0]
        self.ties = matrices.from_columns(columns.reshape(-1, 1), entries.reshape(-1, 1), size, comm)

    def copied(self, owned: np.ndarray) -> np.ndarray:
        return numbering.with_ghosts(self.system.space, owned)[self.unknowns]

    def summed(self, copies: np.ndarray) -> np.ndarray:
        return numbering.summed(self.system.space, self.unknowns, copies)

    def _signs(self) -> tuple[np.ndarray, np.ndarray]:
        """Opposite for an unknown's two copies: its outflow from the cell, if it has one."""
        system = self.system
        outflows = -np.einsum("nr,nrc->nc", system.ones[self.rows], self.constraint)
        has_flux = np.abs(outflows) > _NO_FLUX * np.abs(outflows).max(axis=1, keepdims=True, initial=0)
        signs = np.full(self.unknowns.shape, -1.0)
        signs[numbering.owners(system.space)] = 1
        return np.where(has_flux, outflows, signs), has_flux

    @property
    def _node_count(self) -> int:
        return self.system.network.node_count if self.system.network else 0

    def _manifolds(self) -> list[np.ndarray]:
        """The nodes' rows of B."""
        system = self.system
        places = np.arange(system.multiplier_size) - system.cell_rows
        return [self.copied(system.adjoint(1.0 * (places == node))) * self.free for node in range(self._node_count)]


class Hybrid:
    """Solves for the traces by a GMRES of its own, with the PC that `invert(compliances, matrix)` makes.

    One sweep would not do for the outer GMRES. It leaves the copies apart, and in an anisotropic medium their mean
    has far more energy than either.
    """

    def __init__(self, schur: Schur, traces: Traces, invert: Callable[[np.ndarray, PETSc.Mat], PETSc.PC]) -> None:
        self.system, self._schur, self._traces, self._invert = schur.system, schur, traces, invert
        self._pull, self._gap = Product.of(traces.ties), Product.of(traces.ties, transposed=True)
        self._set_up(*self._eliminate(schur.shift))

    def _set_up(self, compliances: np.ndarray, matrix: PETSc.Mat) -> None:
        diagonal = np.array(matrix.getDiagonal().array_r)
        definite = matrices.add_diagonal(matrix.copy(), _ROUND_OFF * diagonal)
        self._solver = WeightedSolver(matrix, self._invert(compliances, definite), self._schur.options, "asm_")
        self._set_up_for = diagonal * self._unit

    def refresh(self, shift: np.ndarray | None) -> None:
        """Follows the Hessian and D, which costs less than a second solve would. The PC is kept while it still suits.

        H's diagonal cannot tell that: it is blind to a change along the direction of easy flow.
        """
        compliances, matrix = self._eliminate(shift)
        if has_drifted(self.system, matrix.getDiagonal().array * self._unit, self._set_up_for):
            del self._solver
            PETSc.garbage_cleanup(self.system.comm)
            self._set_up(compliances, matrix)
        else:
            self._solver.take(matrix)
        PETSc.garbage_cleanup(self.system.comm)

    def _eliminate(self, shift: np.ndarray | None) -> tuple[np.ndarray, PETSc.Mat]:
        system, traces = self.system, self._traces
        hessians = system.hessian.blocks * (traces.free[:, None] & traces.free[:, :, None])
        self._diagonals = np.einsum("nii->ni", hessians).copy()
        # The copy in the tighter cell is the one to trust.
        self._shares = self._diagonals * traces.copied(_reciprocal(traces.summed(self._diagonals)))
        columns = numbering.global_nodes(system.space, traces.unknowns).reshape(-1, 1)
        sharing = matrices.from_rows(columns, self._shares.reshape(-1, 1), system.space)
        self._share, self._join = Product.of(sharing), Product.of(sharing, transposed=True)
        give = self._schur.pinned * self._schur.diagonal + (0 if shift is None else shift)
        self._inverses = _inverses(hessians, traces.constraint, give[traces.rows])
        compliances = self._inverses[:, : hessians.shape[1], : hessians.shape[1]]
        matrix, self._unit = _trace_matrix(traces, compliances, give[system.cell_rows :])
        return compliances, matrix

    def apply(self, momentum: np.ndarray, mass: np.ndarray, u: np.ndarray, multiplier: np.ndarray, goal: Goal) -> int:
        traces, width, cells = self._traces, self._traces.unknowns.shape[1], self.system.cell_rows
        right = np.hstack([self._share(momentum).reshape(-1, width), mass[traces.rows]])
        gaps = self._gap(np.einsum("nij,nj->ni", self._inverses[:, :width], right).ravel())
        gaps[traces.count :] -= mass[cells:]
        size = self.system.norm(np.concatenate([momentum, mass]) * goal.weights)
        weights = self._unit * self._effects(*self.system.split(goal.weights))
        solved, iterations = self._solver.solve(gaps / self._unit, weights, _MARGIN * goal.reduction() * size)
        right[:, :width] -= self._pull(solved).reshape(-1, width)
        local = np.einsum("nij,nj->ni", self._inverses, right)
        self._join(local[:, :width].ravel(), u)
        multiplier[traces.rows], multiplier[cells:] = local[:, width:], solved[traces.count :]
        return max(iterations - 1, 0)

    def _effects(self, momentum: np.ndarray, mass: np.ndarray) -> np.ndarray:
        """About what a unit gap at each trace leaves of the Jacobian's residual, if its rows have these weights."""
        traces = self._traces
        squares = (traces.copied(momentum) * self._diagonals) ** 2
        squares += np.einsum("nr,nrc->nc", mass[traces.rows] ** 2, traces.constraint**2)
        effects = np.sqrt(traces.summed(squares * ((1 - self._shares) / traces.signs) ** 2)[traces.are_shared])
        return np.r_[effects, mass[self.system.cell_rows :]]


def _trace_matrix(traces: Traces, compliances: np.ndarray, nodes_give: np.ndarray) -> tuple[PETSc.Mat, float]:
    """And the unit that it is in, since hypre has absolute thresholds."""
    comm = traces.system.comm
    matrix = matrices.block_diagonal(compliances, comm).ptap(traces.ties)
    diagonal = np.array(matrix.getDiagonal().array_r)
    unit = min(comm.allgather(diagonal[diagonal > 0].min(initial=_HUGE)))
    added = np.where(diagonal > 0, 0.0, unit)
    added[traces.count :] += nodes_give
    matrices.add_diagonal(matrix, added).scale(1 / unit)
    return matrix, unit


def _reciprocal(values: np.ndarray) -> np.ndarray:
    return np.divide(1, values, out=np.zeros(values.shape), where=values > 0)


def _inverses(hessians: np.ndarray, constraints: np.ndarray, gives: np.ndarray) -> np.ndarray:
    """Of each cell's [[H, Bᵗ], [B, −D]], with zeros in the rows and columns where that has nothing."""
    weights = _reciprocal(np.einsum("nii->ni", hessians))
    scales = np.sqrt(np.hstack([weights, _reciprocal(np.einsum("nrc,nc->nr", constraints**2, weights) + gives)]))
    corner = -gives[:, None] * np.eye(gives.shape[1])
    blocks = np.block([[hessians, constraints.transpose(0, 2, 1)], [constraints, corner]])
    products = scales[:, None] * scales[:, :, None]
    blocks *= products
    np.einsum("nii->ni", blocks)[:, : weights.shape[1]] += _LEAST
    np.einsum("nii->ni", blocks)[scales == 0] = 1
    return np.linalg.inv(blocks) * products
