"""How a solution changes with the model's data: one linear solve with its Jacobian, which is symmetric."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

import numpy as np
from firedrake.petsc import PETSc

from fem_halm.discretisation import matrices
from fem_halm.discretisation.levels import Level
from fem_halm.errors import ConvergenceError, InputError
from fem_halm.models.contract import Model
from fem_halm.options import Options
from fem_halm.solvers.forcing import RowWeights
from fem_halm.solvers.inner import Goal
from fem_halm.solvers.krylov import Gmres
from fem_halm.solvers.petsc_options import PetscOptions, reason_name
from fem_halm.solvers.preconditioners import Preconditioner
from fem_halm.solvers.regularisation import Regularisation
from fem_halm.solvers.system import System

_TIGHTEST = 1e-11  # of the Krylov solve's relative tolerances; round-off may keep it from less
_SLACK = 1e3  # the factor by which the true residual may exceed the one that GMRES reckons


class Changes(NamedTuple):
    """In the parts of a model's `Dependence`, at a fixed solution; or a functional's derivatives by those."""

    momentum: np.ndarray
    mass: np.ndarray
    lift: np.ndarray
    offset: np.ndarray


@contextmanager
def linearised(model: Model, level: Level, options: Options, u: np.ndarray) -> Iterator["Sensitivity"]:
    """About the solution `u`, which is left in the model's own."""
    with PetscOptions(options.petsc) as petsc:
        system = System(model, level.is_connected, lenient=False)
        _linearise(system, u)
        preconditioner = Preconditioner(system, level, options.preconditioner, options.order, petsc)
        yield Sensitivity(preconditioner, max(options.tolerance, _TIGHTEST))
        preconditioner.discard()


def _linearise(system: System, u: np.ndarray) -> None:
    regularisation = Regularisation(system)

    def diagonal(ratio: float) -> np.ndarray:
        regularisation.set(ratio, u)
        with regularisation.for_hessian(u):
            system.linearise(u)
        return np.array(system.hessian.diagonal())

    is_at_rest = system.equations.regularisation is not None and not system.max(u)
    smoothed, own = diagonal(1.0) if is_at_rest else None, diagonal(0.0)
    if smoothed is not None and system.max(smoothed - own) > 1e-8 * system.max(own):
        raise InputError("nothing flows, and this law is singular or flat at rest, so the solve has no derivative")


class Sensitivity:
    """The multiplier is the one that users see: with its offset, and of mean zero in closed pieces. Collective."""

    def __init__(self, preconditioner: Preconditioner, tolerance: float) -> None:
        self.system, self._iterations = preconditioner.system, 0
        self._preconditioner, self._tolerance, self._weights = preconditioner, tolerance, RowWeights(self.system)

    def forward(self, changes: Changes) -> tuple[np.ndarray, np.ndarray]:
        """Those in u and in the multiplier."""
        system, lift = self.system, changes.lift
        u, multiplier = self._solve(
            -changes.momentum - system.hessian.apply(lift), -changes.mass - system.constrain(lift)
        )
        return u + lift, system.floating.centred(multiplier + changes.offset)

    def backward(self, by_u: np.ndarray, by_multiplier: np.ndarray) -> Changes:
        """The transpose of `forward`."""
        system = self.system
        u, multiplier = self._solve(by_u, by_multiplier)
        reaction = by_u - system.hessian.apply(u) - system.adjoint(multiplier)
        return Changes(-u, -multiplier, reaction * ~system.free, system.floating.balanced(by_multiplier))

    def _solve(self, momentum: np.ndarray, mass: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Hu + Bᵗλ = momentum where u is free, and Bu = mass less its means in the closed pieces."""
        system, preconditioner = self.system, self._preconditioner
        while True:
            preconditioner.update(None)
            assert preconditioner.schur is not None
            right = np.concatenate([momentum * system.free, system.floating.balanced(mass)])
            self._weights.use_energy_norm(preconditioner.schur)
            self._weights.weigh(right)
            solution, reason = self._krylov(right)
            if reason > 0:
                u, multiplier = system.split(solution)
                return u * system.free, system.floating.centred(multiplier)
            if not preconditioner.may_escalate:
                raise ConvergenceError(
                    f"the linear solve for a derivative ended with {reason_name(PETSc.KSP.ConvergedReason, reason)} "
                    f'after {self._iterations} iterations; solve with preconditioner="direct", or a looser tolerance'
                )
            preconditioner.give_way()

    def _krylov(self, right: np.ndarray) -> tuple[np.ndarray, int]:
        """The user's options for Newton's inexact steps would spoil this solve, so only the preconditioner has them."""
        comm, solution = self.system.comm, np.zeros_like(right)
        vectors = matrices.vector(right, comm), matrices.vector(solution, comm)
        jacobian, ksp = matrices.shell(self._multiply, len(right), comm), PETSc.KSP().create(comm)
        ksp.setOperators(jacobian)
        most = 300 if self._preconditioner.may_escalate else 1000
        Gmres.suiting(self._preconditioner, most, may_be_short=False)._replace(type="fgmres").apply(ksp, {})
        ksp.setTolerances(rtol=self._tolerance)
        matrices.precondition(ksp, partial(self._precondition, Goal(ksp, self._weights.values)))
        ksp.solve(*vectors)
        reason, self._iterations = ksp.getConvergedReason(), ksp.getIterationNumber()
        residual = vectors[0].duplicate()
        jacobian.mult(vectors[1], residual)
        if reason > 0 and not (residual - vectors[0]).norm() <= _SLACK * self._tolerance * vectors[0].norm():
            reason = PETSc.KSP.ConvergedReason.DIVERGED_BREAKDOWN
        ksp.destroy()
        jacobian.destroy()
        return solution, reason

    def _multiply(self, x: np.ndarray, out: np.ndarray) -> None:
        system = self.system
        (u, multiplier), (momentum, mass) = system.split(x), system.split(out)
        momentum[:] = (system.hessian.apply(u) + system.adjoint(multiplier)) * system.free
        system.constrain(u, mass)
        out *= self._weights.values

    def _precondition(self, goal: Goal, x: np.ndarray, out: np.ndarray) -> None:
        split = self.system.split
        self._preconditioner.inverse.apply(*split(x / self._weights.values), *split(out), goal)
