"""A compressible fluid at one temperature, in the unknowns that make it nearly an incompressible one.

The flow is the mass flux over the density ρ₀ at a reference pressure p₀. The scalar is the pseudo-pressure

    χ = ∫ (ρ/ρ₀)(μ₀/μ) dp,    from p₀ to p*,

where p* is the pressure that the fluid at a point would have if it stood at rest down to the domain's lowest level.
So χ is the same throughout a fluid at rest, and gravity leaves the law, which becomes

    (a μ₀ K⁻¹ + b ρ₀ β |v|) v + ∇χ = c f,    with a = (ρ*²/μ*)/(ρ²/μ),  b = a μ₀/μ,  c = a (ρ/ρ₀)(μ₀/μ).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from fem_halm.fluids.fluid import Branch, Fluid
from fem_halm.fluids.phase import Phase, Values
from fem_halm.summary import Json

_POINTS = 1500  # of the table, on each side of p₀
_LOWEST = 1e-9  # of p₀
_HIGHEST = 1e9  # Pa, unless p₀ comes near
_DENSEST = 1e12  # of ρ₀


def _spline(knots: np.ndarray, values: np.ndarray, slopes: np.ndarray) -> Callable[..., np.ndarray]:
    from scipy.interpolate import CubicHermiteSpline  # slow to import

    return CubicHermiteSpline(knots, values, slopes)


class Factors(NamedTuple):
    viscous: np.ndarray  # a
    inertial: np.ndarray  # b
    force: np.ndarray  # c


class _Integral:
    """∫ slope dp from the pressure at `origin`, continued as a straight line beyond the ends.

    `pressures` has the knots at its even places, and their midpoints between.
    """

    def __init__(self, pressures: np.ndarray, slopes: np.ndarray, origin: int) -> None:
        knots = pressures[::2]
        steps = np.diff(knots) * (slopes[:-1:2] + 4 * slopes[1::2] + slopes[2::2]) / 6
        below, above = np.split(steps, [origin])
        values = np.concatenate([-np.cumsum(below[::-1])[::-1], [0], np.cumsum(above)])
        self._forward, self._slopes = _spline(knots, values, slopes[::2]), slopes[[0, -1]]
        self._knots, self._values = knots, values

    def __call__(self, pressures: Values) -> np.ndarray:
        within = np.clip(pressures, *self._knots[[0, -1]])
        return self._forward(within) + (pressures - within) * np.where(pressures < within, *self._slopes)

    def slope(self, pressures: Values) -> np.ndarray:
        return self._forward(np.clip(pressures, *self._knots[[0, -1]]), 1)

    def inverse(self, values: Values) -> np.ndarray:
        within = np.clip(values, *self._values[[0, -1]])
        pressures = np.interp(within, self._values, self._knots)
        for _ in range(2):  # Newton's method
            step = (self._forward(pressures) - within) / self._forward(pressures, 1)
            pressures = np.clip(pressures - step, *self._knots[[0, -1]])
        return pressures + (values - within) / np.where(values < within, *self._slopes)


class _Table(NamedTuple):
    pressures: np.ndarray
    densities: Callable[..., np.ndarray]
    viscosities: Callable[..., np.ndarray]
    scalar: _Integral
    enthalpy: _Integral  # ∫ dp/ρ


@lru_cache(maxsize=2)  # a run in time poses its model anew for each period
def _tabulated(fluid: Fluid, reference: float) -> _Table:
    """Its steps are finest near p₀, in the logarithm of the pressure."""
    (low, high, *_), own_density = fluid.branch(reference), float(fluid.density(reference))
    ends = max(low, _LOWEST * reference), min(high, max(_HIGHEST, 100 * reference))
    steps = [np.sinh(np.linspace(0, np.arcsinh(np.log(end / reference)), _POINTS)) for end in ends]
    knots = np.unique(np.clip(reference * np.exp(np.concatenate(steps)), *ends))
    with np.errstate(over="ignore"):
        knots = knots[fluid.density(knots) < _DENSEST * own_density]
    pressures = np.interp(np.arange(2 * len(knots) - 1) / 2, np.arange(len(knots)), knots)
    densities, viscosities = fluid.density(pressures), fluid.viscosity(pressures)
    slopes = densities / own_density * float(fluid.viscosity(reference)) / viscosities, 1 / densities
    density, viscosity = (
        _spline(pressures, values, np.gradient(values, pressures, edge_order=2)) for values in (densities, viscosities)
    )
    origin = int(np.searchsorted(knots, reference))
    return _Table(pressures, density, viscosity, *(_Integral(pressures, each, origin) for each in slopes))


@dataclass(frozen=True, eq=False, kw_only=True)
class CompressiblePhase(Phase):
    """The fluid in the phase that it has at `reference`. Beyond that phase's pressures its properties are held."""

    fluid: Fluid
    reference: float  # p₀
    floor: float  # the greatest work in the domain

    @cached_property
    def branch(self) -> Branch:
        return self.fluid.branch(self.reference)

    @cached_property
    def density(self) -> float:
        return float(self.fluid.density(self.reference))

    @cached_property
    def viscosity(self) -> float:
        return float(self.fluid.viscosity(self.reference))

    @cached_property
    def _table(self) -> _Table:
        return _tabulated(self.fluid, self.reference)

    @property
    def span(self) -> tuple[float, float]:
        """The pressures that the table covers."""
        return float(self._table.pressures[0]), float(self._table.pressures[-1])

    @property
    def zero(self) -> str:
        return "that of the highest given one"

    def _moved(self, pressures: Values, work: Values) -> Values:
        """The pressures where, at rest, the work is that much greater."""
        enthalpy = self._table.enthalpy
        return enthalpy.inverse(enthalpy(pressures) + work) if self.gravity.any() else pressures

    def pressure(self, scalars: Values, works: Values) -> Values:
        return self._moved(self._table.scalar.inverse(scalars), works - self.floor)

    def scalar(self, pressures: Values, works: Values) -> Values:
        return self._table.scalar(self._moved(pressures, self.floor - works))

    def enthalpy(self, pressures: Values) -> Values:
        """Less the work, it is the same throughout a fluid at rest."""
        return self._table.enthalpy(pressures)

    def scalar_of_enthalpy(self, enthalpies: Values) -> Values:
        """For a work of zero."""
        return self._table.scalar(self._table.enthalpy.inverse(enthalpies + self.floor))

    def _properties(self, pressures: Values) -> tuple[np.ndarray, np.ndarray]:
        """ρ/ρ₀ and μ₀/μ."""
        within = np.clip(pressures, *self.span)
        return self._table.densities(within) / self.density, self.viscosity / self._table.viscosities(within)

    def expansion(self, pressures: Values) -> Values:
        """The velocity over the flow."""
        return 1 / self._properties(pressures)[0]

    def sound_speed(self, pressures: Values) -> Values:
        """At one temperature."""
        return np.maximum(self._table.densities(np.clip(pressures, *self.span), 1), 1e-300) ** -0.5

    def squeezed(self, scalars: np.ndarray, works: np.ndarray) -> tuple[np.ndarray, ...]:
        """The pressures and their slopes in the scalar; ρ/ρ₀ and its slopes in the pressure."""
        table = self._table
        pressures = np.asarray(self._moved(lowest := table.scalar.inverse(scalars), works - self.floor))
        stretch = 1 / table.scalar.slope(lowest)
        if self.gravity.any():
            stretch *= table.enthalpy.slope(lowest) / table.enthalpy.slope(pressures)
        return (
            pressures,
            stretch,
            table.densities(pressures) / self.density,
            table.densities(pressures, 1) / self.density,
        )

    def factors(self, scalars: np.ndarray, works: Values) -> Factors:
        lowest = self._table.scalar.inverse(scalars)
        (density, fluidity), viscous = self._properties(self._moved(lowest, works - self.floor)), np.ones(len(scalars))
        if self.gravity.any():
            below = self._properties(lowest)
            viscous = below[0] ** 2 * below[1] / (density**2 * fluidity)
        return Factors(viscous, viscous * fluidity, viscous * density * fluidity)

    def flows(self, key: str, flow: float, pressure: float | None) -> Json:
        volume = flow if pressure is None else flow * float(self.expansion(pressure))
        return {key: volume, f"mass_{key}": flow * self.density}
