"""Newton's method on the subproblem's two equations, by PETSc's SNES."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from firedrake.petsc import PETSc

from fem_halm.discretisation import matrices
from fem_halm.solvers.forcing import LOOSEST, ForcingTerm, RowWeights
from fem_halm.solvers.inner import Goal
from fem_halm.solvers.krylov import Gmres
from fem_halm.solvers.line_search import step_length
from fem_halm.solvers.petsc_options import reason_name
from fem_halm.solvers.preconditioners import Preconditioner
from fem_halm.solvers.regularisation import Regularisation
from fem_halm.solvers.stalling import Fall
from fem_halm.solvers.system import Residual
from fem_halm.summary import Iterations

LONG = 1.5  # a step length above this would leave the constraint hardly better met, or worse
_WILD = 100  # times u: a step this large must at least lead downhill
_REASON = PETSc.SNES.ConvergedReason


@dataclass(frozen=True, eq=False)
class Task:
    """At most `steps` Newton steps towards `tolerance`, on the subproblem whose λ is `centre`."""

    centre: np.ndarray | float = 0.0
    tolerance: float = 0.0
    steps: int = 1
    residual: Residual | None = None  # at the start, if it has been measured
    at_rest: bool = False  # with the Hessian at u = 0, as in Darcy's law
    loaded: bool = True  # if not, a step at rest only meets the constraint
    longest: float = np.inf  # the step length
    loosest: float = LOOSEST  # the relative tolerance of a Krylov solve


class Relaxation(Protocol):
    """What z does to the two equations. `Penalty` says more."""

    order: float
    slack: float  # as `Preconditioner.update` has it

    @property
    def stretch(self) -> np.ndarray | float: ...

    @property
    def shift_slope(self) -> Callable[[np.ndarray], np.ndarray]: ...

    @property
    def violation_slope(self) -> Callable[[np.ndarray], np.ndarray] | None: ...

    @property
    def diagonal(self) -> np.ndarray | None: ...

    def shift(self, z: np.ndarray) -> np.ndarray: ...

    def violation(self, z: np.ndarray) -> np.ndarray | float: ...

    def linearise(self, z: np.ndarray) -> None: ...


class Newton:
    """Solves F′(u) + Bᵗ(λ + d(z)) = 0 and Bu − g = ε|d|^(r−2)d for `u` and `z`, and adds its steps to `counts`."""

    def __init__(
        self, preconditioner: Preconditioner, penalty: Relaxation, regularisation: Regularisation, counts: Iterations
    ) -> None:
        self.system = system = preconditioner.system
        self.preconditioner, self.penalty = preconditioner, penalty
        self.regularisation, self.counts = regularisation, counts
        self._forcing, self._weights, self._fall = self._fresh_forcing(LOOSEST), RowWeights(system), Fall()
        self._state = np.zeros(system.size + system.multiplier_size)
        self.u, self.z = system.split(self._state)
        self._vector, self._work = matrices.vector(self._state, system.comm), np.zeros_like(self._state)

        self.breakdown: str | None = None  # PETSc's reason, if it gave up on the last solve
        self._may_be_short, self._inner_iterations = True, 0
        self._gmres = self._suitable_gmres()
        self.snes = self._create_snes()
        # Most line searches of PETSc's compare residuals, so all of those must be weighed as the Jacobian's rows are.
        # The critical-point search takes the residual for a gradient.
        self._weighs_trials = self.snes.getLineSearch().getType() not in ("none", "cp")

    def _create_snes(self) -> PETSc.SNES:
        system, options = self.system, self.preconditioner.options
        jacobian = matrices.shell(self._multiply, len(self._state), system.comm)
        snes = PETSc.SNES().create(system.comm)
        snes.setFunction(self._function, self._vector.duplicate())
        # SNES takes the residual's norm after the update, and before it asks for the Jacobian.
        snes.setUpdate(self._prepare_step)
        snes.setJacobian(lambda _, __, operator, ___: operator.assemble(), jacobian)
        defaults = {
            "snes_linesearch_type": "none",  # the step length is chosen in the pre-check
            "snes_max_linear_solve_fail": 10**6,
            "snes_max_funcs": 10**6,
            **{f"ksp_{key}": value for key, value in self._gmres._asdict().items()},
        }
        if options.given.get("ksp_type", "gmres") == "gmres":
            defaults["ksp_pc_side"] = "right"
        options.configure(snes, "", defaults)
        if "newton" not in snes.getType() and snes.getType() != "ksponly":
            raise options.refusal(f"{snes.getType()} takes no Newton steps, which a saddle point needs; use newtonls")
        if any(options.given.get(key, False) is not False for key in ("snes_mf", "snes_mf_operator")):
            raise options.refusal("the Jacobian is exact and applied without assembly already; do not difference it")
        snes.setConvergenceTest(self._test)
        snes.setLineSearchPreCheck(self._search)
        snes.ksp.setPostSolve(self._count)
        matrices.precondition(snes.ksp, self._precondition)
        return snes

    def close(self) -> None:
        """SNES holds this object's methods, and so keeps it and all its matrices alive."""
        self.snes.destroy()

    def move_to(self, u: np.ndarray, gain: float = 1e-3) -> None:
        """A good guess deserves a closer first Krylov solve: by the factor that a Newton step may `gain` from it."""
        self.u[:], self._forcing = u, self._fresh_forcing(gain)

    def _fresh_forcing(self, gain: float) -> ForcingTerm:
        """A linear problem's step gains all that its Krylov solve does."""
        return ForcingTerm(first=0.0 if self.system.is_linear else gain)

    def solve(self, task: Task) -> bool:
        """Says whether the steps reached the tolerance, or round-off."""
        self._task, self._known = task, task.residual
        self._weights.values[:] = 1
        if task.at_rest:
            self.linearise(np.zeros_like(self.u), self.z)
        self._vector.stateIncrease()
        self.snes.solve(None, self._vector)
        if task.at_rest:  # that step says nothing of how the next will go
            self._forcing = self._fresh_forcing(LOOSEST)
        self.breakdown = _breakdown(self.snes)
        return self.snes.getConvergedReason() == _REASON.CONVERGED_FNORM_ABS

    def linearise(self, u: np.ndarray, z: np.ndarray) -> None:
        self.penalty.linearise(z)
        with self.regularisation.for_hessian(u):
            self.system.linearise(u)
            self.preconditioner.update(self.penalty.diagonal, self.penalty.slack)

    def _function(self, _: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        system, task = self.system, self._task
        (u, z), (momentum, mass) = system.split(x.array_r), system.split(f.array_w)
        system.adjoint(task.centre + self.penalty.shift(z), momentum)
        momentum += system.gradient(u) if task.loaded else system.hessian.apply(u)
        system.constrain(u, mass)
        mass -= system.g
        mass -= self.penalty.violation(z)
        momentum *= system.free
        self._residual, self._known = self._known or system.residual(u, momentum, mass), None
        if self._weighs_trials:
            f.array[:] *= self._weights.values

    def _test(self, snes: PETSc.SNES, step: int, _: tuple[float, float, float]) -> int:
        size = self._residual.worst
        if step:
            self._adapt(snes.ksp)
            self._fall = Fall(self._size_before, size)
        if not np.isfinite(size):
            return _REASON.DIVERGED_FUNCTION_NANORINF
        if size <= self._task.tolerance or (step and self._fall.ends_in_round_off):
            return _REASON.CONVERGED_FNORM_ABS
        return _REASON.CONVERGED_ITS if step >= self._task.steps else _REASON.ITERATING

    def _count(self, ksp: PETSc.KSP, *_: PETSc.Vec) -> None:
        iterations, counts = ksp.getIterationNumber() + self._inner_iterations, self.counts
        self._inner_iterations = 0
        counts.newton += 1
        counts.krylov += iterations
        counts.most_krylov = max(counts.most_krylov, iterations)

    def _suitable_gmres(self) -> Gmres:
        return Gmres.suiting(self.preconditioner, 100 if self.preconditioner.may_escalate else 300, self._may_be_short)

    def _adapt(self, ksp: PETSc.KSP) -> None:
        """A Krylov solve that failed is first put down to a short basis, and then to the preconditioner."""
        has_failed = ksp.getConvergedReason() < 0
        if has_failed and not self._gmres.is_short:
            self.preconditioner.escalate()
        elif has_failed or self._gmres.is_outgrown(ksp.getIterationNumber()):
            self._may_be_short = False

    def _prepare_step(self, snes: PETSc.SNES, _: int) -> None:
        """Linearises, and chooses the Krylov solve's tolerance and norm."""
        if not self._task.at_rest:
            self.linearise(self.u, self.z)
        if (gmres := self._suitable_gmres()) != self._gmres:
            gmres.apply(snes.ksp, self.preconditioner.options.given)
            self._gmres = gmres
        with snes.getFunction()[0] as vector:
            self._weigh(snes, vector)

    def _weigh(self, snes: PETSc.SNES, vector: np.ndarray) -> None:
        size = self._size_before = self._residual.worst
        if self._weighs_trials:
            vector /= self._weights.values
        schur, weights = self.preconditioner.schur, self._weights
        assert schur is not None
        weights.use_energy_norm(schur)
        enough = 0.3 * self._task.tolerance / size
        wanted = self._forcing.next(
            self.system.norm(np.multiply(vector, weights.values, out=self._work)), enough, self._task.loosest
        )
        if "ksp_rtol" not in self.preconditioner.options.given:
            snes.ksp.setTolerances(rtol=wanted)
        is_last = enough >= wanted
        if (is_last or self._fall.has_stalled(size)) and all(self._residual.weights):
            weights.use_judging_norm(schur, self._residual)
        weights.weigh(vector)

    def _multiply(self, x: np.ndarray, out: np.ndarray) -> None:
        system, penalty = self.system, self.penalty
        (u, z), (momentum, mass) = system.split(x), system.split(out)
        system.hessian.apply(u, momentum)
        momentum += system.adjoint(penalty.shift_slope(z), system.split(self._work)[0])
        system.constrain(u, mass)
        if penalty.violation_slope is not None:
            mass -= penalty.violation_slope(z)
        momentum *= system.free
        out *= self._weights.values

    def _precondition(self, x: np.ndarray, out: np.ndarray) -> None:
        u, z = self.system.split(out)
        right = self.system.split(np.divide(x, self._weights.values, out=self._work))
        goal = Goal(self.snes.ksp, self._weights.values)
        self._inner_iterations += self.preconditioner.inverse.apply(*right, u, z, goal)
        if self.penalty.order < 2:
            z /= self.penalty.stretch

    def _search(self, x: PETSc.Vec, y: PETSc.Vec) -> bool:
        """Shortens or lengthens the step in u to where the Lagrangian, with the new multiplier, is least."""
        system, task = self.system, self._task
        if not task.loaded or self._size_before < 1e-7:
            return False
        (u, z), (back, z_back) = system.split(x.array_r), system.split(y.array)
        multiplier = task.centre + self.penalty.shift(z) - self.penalty.shift_slope(z_back)
        work = system.dot(multiplier, system.constrain(back))

        def slope(length: float) -> float:
            return -system.dot(back, system.gradient(u - length * back)) - work

        initial = -system.dot(back, system.gradient(u)) - work
        if not initial < 0:
            is_wild = system.max(back) > _WILD * system.max(u) > 0
            if is_wild:  # a flat energy has magnified the Krylov solve's error, so take the step again with less
                y.set(0)
                self._forcing = ForcingTerm(first=0.0)
            return is_wild
        if task.at_rest:
            self.regularisation.set(0.0)
        with np.errstate(all="ignore"):
            length = min(step_length(slope, initial), task.longest)
        excess = (length - 1) * system.constrain(back) if length > LONG and not task.at_rest else None
        back *= length
        if excess is not None:  # the part of the step that mends the constraint must not be lengthened with the rest
            schur = self.preconditioner.plain_schur
            back -= schur.weight * system.adjoint(schur.solve(excess, LOOSEST)[0])
        return True


def _breakdown(snes: PETSc.SNES) -> str | None:
    """Running out of Krylov iterations is none, since the step may still be of use."""
    linear, reason = snes.ksp.getConvergedReason(), snes.getConvergedReason()
    if linear < 0 and linear != PETSc.KSP.ConvergedReason.DIVERGED_MAX_IT:
        return f"KSP ended with {reason_name(PETSc.KSP.ConvergedReason, linear)}"
    return f"SNES ended with {reason_name(_REASON, reason)}" if reason < 0 else None
