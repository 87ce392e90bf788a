"""A constrained energy as the outer loop's `Problem`."""

import numpy as np

from fem_halm.method.loop import Measure
from fem_halm.options import Options
from fem_halm.solvers.newton import Newton
from fem_halm.solvers.penalty import Penalty
from fem_halm.solvers.preconditioners import Preconditioner
from fem_halm.solvers.schur import Schur
from fem_halm.solvers.smoothing import Smoothing
from fem_halm.solvers.system import Residual, System

_EXACT = 1e-13  # the residual of a subproblem that is solved exactly
_MOST_STEPS = 100


class Subproblem:
    def __init__(self, system: System, preconditioner: Preconditioner, options: Options) -> None:
        self.system, self.preconditioner, self.options = system, preconditioner, options
        self.penalty, self.smoothing = Penalty(system), Smoothing(system)
        self.newton = Newton(system, self.penalty, self.smoothing, preconditioner)
        self.u = self.newton.u
        self.update_iterations = 0
        # Below order 2 a step from d = 0 does not see the constraint, so one step is never enough.
        self.loose = options.subproblem == "inexact" and options.order >= 2
        self._last = np.zeros(system.size), np.zeros(system.multiplier_size)

    def start_from_rest(self) -> np.ndarray:
        """Finds a field of the right size, and returns a multiplier to match, by Newton steps with ε = 0."""
        system, newton = self.system, self.newton
        self.u[:] = system.lift
        self.smoothing.set(1.0)
        if system.demand_size > 0 or system.max(system.lift) > 0:
            newton.step_from_rest(loaded=False)
            self.smoothing.set(1.0, self.u)
            # That multiplier drives the flow against the Hessian at rest; scale it to the real drag.
            linear = system.dot(self.u, system.hessian.apply(self.u))
            newton.z *= system.dot(self.u, system.gradient(self.u) - system.load) / linear if linear else 0.0
            if system.load_size > 0:
                newton.solve(0.0, 1)
        elif system.load_size > 0:
            newton.step_from_rest(loaded=True)
        self.smoothing.set(1.0, self.u)
        return system.floating.centred(newton.z.copy())

    def start_from(self, u: np.ndarray, smoothing: float) -> None:
        self.u[:] = np.where(self.system.free, u, self.system.lift)
        self.smoothing.set(smoothing, self.u)
        self.newton.first_forcing = 1e-3

    def remember(self, multiplier: np.ndarray) -> None:
        """Makes this the iterate from which the next one's changes are measured."""
        self._last = self.u.copy(), multiplier.copy()

    def choose_scales(self, multiplier: np.ndarray) -> None:
        """Measures the multiplier and the violation in their typical sizes, which makes ε dimensionless."""
        system = self.system
        root = np.sqrt(system.volume)
        speed = system.field_norm(self.u) / root
        if speed > 0:
            drop = abs(system.dot(self.u, system.gradient(self.u) - system.load)) * system.extent / (speed * root**2)
            self.penalty.pressure = max(system.multiplier_norm(multiplier) / root, drop) or 1.0
            self.penalty.rate = speed / system.extent

    def minimise(self, multiplier: np.ndarray, order: float, epsilon: float) -> bool:
        newton, tolerance = self.newton, self.options.tolerance
        self.penalty.choose(order, epsilon)
        newton.centre, newton.z[:] = multiplier, 0
        if self.loose:
            newton.solve(tolerance, 1)
            estimate = multiplier + newton.z
            return self.smoothing.tighten(self.u, lambda: self._judge(estimate).worst, tolerance)
        while self.smoothing.ratio > 0:
            newton.solve(self.smoothing.gate(_EXACT), _MOST_STEPS)
            self.smoothing.reduce(self.u)
        return newton.solve(min(_EXACT, tolerance / 100), _MOST_STEPS)

    def _judge(self, multiplier: np.ndarray) -> Residual:
        self.residual = self.system.judge(self.u, multiplier)
        return self.residual

    def explicit_step(self) -> np.ndarray:
        if self.loose:  # d itself: (4.2) would return zero, since a step from d = 0 leaves Bu = g
            return self.newton.z
        return self.penalty.explicit_step(self.system.constrain(self.u) - self.system.g, self.newton.z)

    def _schur(self) -> Schur:
        if self.preconditioner.schur is None:  # the start was already a solution
            self.newton.linearise(self.u, self.newton.z)
        return self.preconditioner.plain_schur

    def stable_multiplier(self) -> np.ndarray:
        """Solves (B W Bᵗ) λ = −B W F′(u), as a correction to λ + d.

        F′(u) lies in the range of Bᵗ, so every positive weight W gives the λ of (5.3).
        """
        system, schur = self.system, self._schur()
        estimate = self.newton.centre + self.penalty.shift(self.newton.z)
        momentum = system.adjoint(estimate) + system.gradient(self.u)
        correction, iterations = schur.solve(system.constrain(schur.weight * momentum), 0.1 if self.loose else 1e-6)
        self.update_iterations += iterations
        return system.floating.centred(estimate - correction)

    def measure(self, multiplier: np.ndarray) -> Measure:
        system, residual = self.system, self._judge(multiplier)
        changes = {
            "velocity_change": system.field_norm(self.u - self._last[0]),
            "pressure_change": system.multiplier_norm(system.floating.centred(multiplier - self._last[1])),
        }
        self.remember(multiplier)
        converged = residual.worst <= self.options.tolerance and self.smoothing.ratio == 0
        return Measure(residual.total, residual.mass, converged, changes)

    def conserve(self) -> None:
        """Meets the constraint to round-off, by the least change to u."""
        system, schur = self.system, self._schur()
        for _ in range(3):  # where W spans many decades, one solve's own round-off is too large
            if self.residual.mass_balance <= 1e-14:
                return
            violation = system.constrain(self.u) - system.g
            correction, iterations = schur.solve(violation, min(0.1, max(1e-15 / self.residual.mass, 1e-10)))
            self.update_iterations += iterations
            self.u -= schur.weight * system.adjoint(correction)
            self._judge(self._last[1])
