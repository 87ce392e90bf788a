"""Newton's method on the subproblem's two equations, by PETSc's SNES."""

from collections.abc import Callable

import numpy as np
from firedrake.petsc import PETSc

from fem_halm.discretisation import matrices
from fem_halm.solvers.line_search import step_length
from fem_halm.solvers.penalty import Penalty
from fem_halm.solvers.preconditioners import Preconditioner
from fem_halm.solvers.smoothing import Smoothing
from fem_halm.solvers.system import System

_LOOSEST, _TIGHTEST = 1e-2, 1e-5  # the range of a Krylov solve's relative tolerance
_ROUND_OFF = 1e-11  # below this, a residual that stops falling has reached round-off
_LONG = 1.5  # a step length above this would leave the constraint hardly better met, or worse
_LARGE = 500_000  # unknowns; above this the Krylov basis starts short, since it is much of the memory
_REASON = PETSc.SNES.ConvergedReason


class _Shell:
    def __init__(self, action: Callable[[np.ndarray, np.ndarray], None]) -> None:
        self.action = action

    def mult(self, _: object, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.action(x.array_r, y.array_w)

    apply = mult


class Newton:
    """Solves F′(u) + Bᵗ(λ + d(z)) = 0 and Bu − g = ε|d|^(r−2)d for `u` and `z`, where λ is `centre`."""

    def __init__(self, system: System, penalty: Penalty, smoothing: Smoothing, preconditioner: Preconditioner) -> None:
        self.system, self.penalty, self.smoothing, self.preconditioner = system, penalty, smoothing, preconditioner
        self.steps = self.krylov_iterations = self.most_krylov_iterations = 0
        self.centre = np.zeros(system.multiplier_size)
        self.first_forcing = _LOOSEST  # the first Krylov solve's relative tolerance
        self._state = np.zeros(system.size + system.multiplier_size)
        self.u, self.z = self._split(self._state)
        self._weights, self._work = np.empty_like(self._state), np.zeros_like(self._state)
        self._linear = self._unloaded = self._stalled = False
        self._size, self._energy = np.inf, 0.0
        self._vector = matrices.vector(self._state, system.comm)

        jacobian = PETSc.Mat().createPython([self._vector.getSizes()] * 2, _Shell(self._multiply), system.comm)
        jacobian.setUp()
        self.snes = PETSc.SNES().create(system.comm)
        self.snes.setFunction(self._function, self._vector.duplicate())
        self.snes.setJacobian(self._jacobian, jacobian)
        self.snes.setConvergenceTest(self._test)
        defaults = {
            "snes_linesearch_type": "none",  # the step length is chosen in the pre-check
            "snes_max_linear_solve_fail": 10**6,
            "snes_max_funcs": 10**6,
            # Only the flexible kind keeps its accuracy with the other preconditioners, but it stores twice as much.
            "ksp_type": "gmres" if preconditioner.name == "amg" else "fgmres",
            "ksp_gmres_restart": 10 if system.dofs > _LARGE else 100,
            "ksp_max_it": 100 if preconditioner.may_escalate else 300,
        }
        if "ksp_type" not in preconditioner.options.given or preconditioner.options.given["ksp_type"] == "gmres":
            defaults["ksp_pc_side"] = "right"
        preconditioner.options.configure(self.snes, "", defaults)
        self.snes.setLineSearchPreCheck(self._search)
        self.snes.ksp.pc.setType("python")
        self.snes.ksp.pc.setPythonContext(_Shell(self._precondition))

    def close(self) -> None:
        """SNES holds this object's methods, and so keeps it and all its matrices alive."""
        self.snes.destroy()

    def _split(self, array: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return array[: self.system.size], array[self.system.size :]

    def solve(self, tolerance: float, steps: int) -> bool:
        """At most `steps` Newton steps. Says whether they reached the tolerance, or round-off."""
        self._tolerance, self._steps_allowed, self._size = tolerance, steps, np.inf
        self._vector.stateIncrease()
        self.snes.solve(None, self._vector)
        return self.snes.getConvergedReason() == _REASON.CONVERGED_FNORM_ABS

    def step_from_rest(self, loaded: bool) -> None:
        """One step with the Hessian at u = 0: Darcy's law. Without the load, it only meets the constraint."""
        self._linear, self._unloaded = True, not loaded
        self.linearise(np.zeros_like(self.u), self.z)
        try:
            self.solve(0.0, 1)
        finally:
            self._linear, self._unloaded, self._energy = False, False, 0.0

    def linearise(self, u: np.ndarray, z: np.ndarray) -> None:
        with self.smoothing.for_hessian():
            self.system.linearise(u)
        self.penalty.linearise(z)
        self.preconditioner.update(self.penalty.diagonal)

    def _function(self, _: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        system, (u, z), out = self.system, self._split(x.array_r), f.array_w
        momentum, mass = self._split(out)
        system.adjoint(self.centre + self.penalty.shift(z), momentum)
        momentum += system.hessian.apply(u) if self._unloaded else system.gradient(u)
        system.constrain(u, mass)
        mass -= system.g
        mass -= self.penalty.violation(z)
        momentum *= system.free
        self._residual = system.residual(u, momentum, mass)
        self._previous, self._size = self._size, self._residual.worst

    def _test(self, snes: PETSc.SNES, step: int, _: tuple[float, float, float]) -> int:
        if step:
            self._count(snes.ksp)
            self._stalled = self._size > self._previous / 3
        if not np.isfinite(self._size):
            return _REASON.DIVERGED_FUNCTION_NANORINF
        if self._size <= self._tolerance or self._previous / 2 < self._size < _ROUND_OFF:
            return _REASON.CONVERGED_FNORM_ABS
        return _REASON.CONVERGED_ITS if step >= self._steps_allowed else _REASON.ITERATING

    def _count(self, ksp: PETSc.KSP) -> None:
        self.steps += 1
        self.krylov_iterations += ksp.getIterationNumber()
        self.most_krylov_iterations = max(self.most_krylov_iterations, ksp.getIterationNumber())
        if (
            ksp.getIterationNumber() > 25
            and self.system.dofs > _LARGE
            and "ksp_gmres_restart" not in self.preconditioner.options.given
        ):
            ksp.setGMRESRestart(40)
        if ksp.getConvergedReason() < 0:
            self.preconditioner.escalate()

    def _jacobian(self, snes: PETSc.SNES, x: PETSc.Vec, *_: PETSc.Mat) -> None:
        if not self._linear:
            self.linearise(*self._split(x.array_r))
        residual, schur = snes.getFunction()[0].array, self.preconditioner.schur
        assert schur is not None
        # Dividing each row by the root of the diagonal of H, or of the Schur complement, gives an energy norm, which
        # is blind to the contrast between cells. Eisenstat and Walker's second forcing term is taken in that norm.
        rows, columns = self._split(self._weights)
        np.sqrt(np.abs(schur.weight), out=rows)
        np.divide(schur.live, np.sqrt(np.abs(schur.diagonal)), out=columns)
        before, self._energy = self._energy, self.system.norm(np.multiply(residual, self._weights, out=self._work))
        expected = (self._energy / before) ** 2 if before else self.first_forcing
        enough = 0.3 * self._tolerance / self._size
        wanted = min(max(expected, enough, _TIGHTEST), _LOOSEST)
        if "ksp_rtol" not in self.preconditioner.options.given:
            snes.ksp.setTolerances(rtol=wanted)
        # The last step instead minimises the very norm that will judge it, as does a step after one that stalled.
        if (enough >= wanted or (self._stalled and self._size < 1e-3)) and all(self._residual.weights):
            np.multiply(self.system.free, self._residual.weights[0], out=rows)
            np.multiply(schur.live, self._residual.weights[1], out=columns)
        residual *= self._weights
        if 0 < (size := self.system.max(residual)) < np.inf:  # PETSc's absolute thresholds assume numbers near 1
            residual /= size
            self._weights /= size
        self._weights[self._weights == 0] = 1  # rows that are zero anyway

    def _multiply(self, x: np.ndarray, out: np.ndarray) -> None:
        system, penalty = self.system, self.penalty
        (u, z), (momentum, mass) = self._split(x), self._split(out)
        system.hessian.apply(u, momentum)
        momentum += system.adjoint(penalty.shift_slope(z), self._split(self._work)[0])
        system.constrain(u, mass)
        if penalty.violation_slope is not None:
            mass -= penalty.violation_slope(z)
        momentum *= system.free
        out *= self._weights

    def _precondition(self, x: np.ndarray, out: np.ndarray) -> None:
        u, z = self._split(out)
        self.preconditioner.inverse.apply(*self._split(np.divide(x, self._weights, out=self._work)), u, z)
        if self.penalty.order < 2:
            z /= self.penalty.stretch

    def _search(self, x: PETSc.Vec, y: PETSc.Vec) -> bool:
        """Shortens or lengthens the step in u to where the Lagrangian, with the new multiplier, is least."""
        if self._unloaded or self._size < 1e-7:
            return False
        system, (u, z), (back, z_back) = self.system, self._split(x.array_r), self._split(y.array)
        multiplier = self.centre + self.penalty.shift(z) - self.penalty.shift_slope(z_back)
        work = system.dot(multiplier, system.constrain(back))

        def slope(length: float) -> float:
            return -system.dot(back, system.gradient(u - length * back)) - work

        initial = -system.dot(back, system.gradient(u)) - work
        if not initial < 0:
            return False
        if self._linear:
            self.smoothing.set(0.0)
        with np.errstate(all="ignore"):
            length = step_length(slope, initial)
        excess = (length - 1) * system.constrain(back) if length > _LONG and not self._linear else None
        back *= length
        if excess is not None:  # the part of the step that mends the constraint must not be lengthened with the rest
            schur = self.preconditioner.plain_schur
            back -= schur.weight * system.adjoint(schur.solve(excess, _LOOSEST)[0])
        return True
