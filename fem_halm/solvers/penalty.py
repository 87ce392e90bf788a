"""The L^r* penalty, written as a second equation so that Newton's method sees no infinite Hessian.

With d the change in the multiplier, the subproblem is F′(u) + Bᵗ(λ + d) = 0 and Bu − g = ε |d|^(r−2) d. For r ≥ 2
the unknown z is d. For r < 2 it is |d|^(r−2) d, which makes the second equation linear and d = |z|^(r*−2) z.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import firedrake as fd
import numpy as np

from fem_halm.discretisation import elements, forms, numbering
from fem_halm.errors import InputError
from fem_halm.models.expressions import TINY
from fem_halm.solvers.system import System

Linear = Callable[[np.ndarray], np.ndarray]


class _Power:
    """The moments of |z|^(exponent−2) z against the multiplier space, and their derivative."""

    def __init__(self, system: System) -> None:
        self.system, self.pointwise = system, system.is_lowest
        self._by_form = 0 if self.pointwise else system.cell_rows  # the rest are cells' or nodes' own values

    def moments(self, z: np.ndarray, exponent: float) -> np.ndarray:
        first, rest = np.split(z, [self._by_form])
        rest = self.system.mass[self._by_form :] * np.sign(rest) * np.abs(rest) ** (exponent - 1)
        if self.pointwise:
            return rest
        return np.concatenate([numbering.values(fd.assemble(self._form_at(first, exponent))), rest])

    def slope(self, z: np.ndarray, exponent: float) -> tuple[Linear, np.ndarray]:
        """The derivative, and its diagonal."""
        count = self._by_form
        diagonal = (exponent - 1) * self.system.mass[count:] * np.abs(z[count:]) ** (exponent - 2)
        if self.pointwise:
            return lambda step: diagonal * step, diagonal
        matrix = forms.bilinear(fd.derivative(self._form_at(z[:count], exponent), self._form[0]))
        whole = np.concatenate([matrix.diagonal(), diagonal])
        return lambda step: np.concatenate([matrix.apply(step[:count]), diagonal * step[count:]]), whole

    def _form_at(self, z: np.ndarray, exponent: float) -> fd.Form:
        function, constant, form = self._form
        numbering.assign(function, z)
        constant.assign(exponent)
        return form

    @cached_property
    def _form(self) -> tuple:
        space = self.system.multipliers
        z, exponent = fd.Function(space), fd.Constant(2.0)
        integrand = (
            self.system.weight * (fd.inner(z, z) + TINY) ** (exponent / 2 - 1) * fd.inner(z, fd.TestFunction(space))
        )
        return z, exponent, integrand * fd.dx(degree=2 * elements.degree_of(space) + 2)


class Scales(NamedTuple):
    """The units in which the penalty measures the multiplier and the violation."""

    pressure: float = 1.0
    rate: float = 1.0


class Penalty:
    """Order r and weight ε."""

    slack = 1.0

    def __init__(self, system: System) -> None:
        self.system, self._power = system, _Power(system)
        self.scales = Scales()
        self.order, self.epsilon = 3.0, 0.0  # with ε = 0 the subproblem is the constrained problem itself

    def choose(self, order: float, epsilon: float) -> None:
        if order < 2 and not self.system.equations.is_divergence and not self._power.pointwise:
            raise InputError("an order below 2 needs a multiplier that is piecewise constant, or the default one")
        self.order, self.epsilon = order, epsilon

    @property
    def _conjugate(self) -> float:
        return self.order / (self.order - 1)

    def shift(self, z: np.ndarray) -> np.ndarray:
        """d."""
        if self.order >= 2:
            return z
        return self.scales.pressure * self._power.moments(z / self.scales.pressure, self._conjugate) / self.system.mass

    def violation(self, z: np.ndarray) -> np.ndarray | float:
        """ε |d|^(r−2) d, as moments."""
        if self.epsilon == 0:
            return 0.0
        return self.epsilon * self.scales.rate * self._power.moments(z / self.scales.pressure, max(self.order, 2))

    def explicit_step(self, violation: np.ndarray, z: np.ndarray) -> np.ndarray:
        """(4.2). For r = 2 that is the subproblem's own d, as it is where the multiplier varies within cells."""
        if self.order == 2 or not self._power.pointwise:
            return self.shift(z)
        ratio = violation / (self.system.mass * self.epsilon * self.scales.rate)
        return self.scales.pressure * np.sign(ratio) * np.abs(ratio) ** (self._conjugate - 1)

    def linearise(self, z: np.ndarray) -> None:
        """Sets the Jacobian's blocks [[H, Bᵗ `shift_slope`], [B, −`violation_slope`]].

        In the unknown δd = `stretch` δz it is nearly [[H, Bᵗ], [B, −`diagonal`]], which preconditioners take.
        """
        weight, mass = self.epsilon * self.scales.rate / self.scales.pressure, self.system.mass
        self.shift_slope: Linear = lambda step: step
        self.stretch: np.ndarray | float = 1.0
        self.violation_slope: Linear | None = None
        self.diagonal: np.ndarray | None = None
        if self.order < 2:
            slope, diagonal = self._power.slope(z / self.scales.pressure, self._conjugate)
            self.shift_slope = lambda step: slope(step) / mass
            self.violation_slope = lambda step: weight * mass * step
            self.stretch = np.maximum(diagonal / mass, 1e-14)
            self.diagonal = weight * mass / self.stretch
        elif self.epsilon and (self.order == 2 or self.system.max(z)):
            slope, diagonal = self._power.slope(z / self.scales.pressure, self.order)
            self.violation_slope = lambda step: weight * slope(step)
            self.diagonal = weight * diagonal
