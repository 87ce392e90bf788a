"""Darcy–Forchheimer flow: Lee and Park's (6.6), for the Darcy velocity."""

from functools import cached_property

import firedrake as fd
import numpy as np
import ufl
from ufl.core.expr import Expr

from fem_halm.discretisation import elements, numbering
from fem_halm.discretisation.internals import Mesh
from fem_halm.discretisation.periodicity import periodic_projection
from fem_halm.discretisation.transfer import Coarsening
from fem_halm.errors import InputError
from fem_halm.models.checks import require_finite, require_shape, require_sign
from fem_halm.models.contract import Law, Names, Solution
from fem_halm.models.expressions import TINY, Coefficient, coefficient, is_uniform, is_zero
from fem_halm.models.flux import Conditions, FluxEnergy, parse_conditions
from fem_halm.models.inertia import Directed, Stretch, importance
from fem_halm.models.permeability import damped, resistance
from fem_halm.summary import Json


class DarcyForchheimer(FluxEnergy):
    """(μ K⁻¹ + ρ β |u|) u + ∇p = ρ g + f and div u = q, in any consistent units.

    Coefficients are numbers, sequences of them, or UFL expressions. `permeability` is a scalar, a diagonal or a
    full tensor; nothing flows where it is zero. `pressure`, `inflow_velocity` and `inflow_rate` map a boundary id,
    a tuple of ids, or "all" (every boundary not otherwise listed) to a value. Other boundaries are closed.
    """

    reported_names = Names("velocity", "pressure")

    def __init__(
        self,
        mesh: Mesh,
        *,
        permeability: Coefficient,
        forchheimer: Coefficient = 0.0,
        viscosity: Coefficient = 1.0,
        density: Coefficient = 1.0,
        gravity: Coefficient | None = None,
        force: Coefficient | None = None,
        source: Coefficient = 0.0,
        pressure: Conditions | None = None,
        inflow_velocity: Conditions | None = None,
        inflow_rate: Conditions | None = None,
        degree: int = 1,
    ) -> None:
        u = fd.Function(elements.flux_space(mesh, degree), name="velocity")
        vector = (mesh.geometric_dimension,)
        self._permeability = require_shape("permeability", permeability, mesh, (), vector, 2 * vector)
        forchheimer, self._stretch = forchheimer if isinstance(forchheimer, Directed) else (forchheimer, Stretch())
        self._forchheimer = require_shape("forchheimer", forchheimer, mesh, ())
        self._viscosity = require_shape("viscosity", viscosity, mesh, ())
        self._density = require_shape("density", density, mesh, ())
        self._gravity = None if gravity is None else require_shape("gravity", gravity, mesh, vector)
        self._force = None if force is None else require_shape("force", force, mesh, vector)
        energy, potential, blocked = self._read_medium(u)
        given, inflow, rates = parse_conditions(
            mesh, pressure=pressure, inflow_velocity=inflow_velocity, inflow_rate=inflow_rate
        )
        if not all(map(is_uniform, rates.values())):
            raise InputError("inflow_rate takes numbers and Constants; for what varies use inflow_velocity")
        super().__init__(energy, u, source, given, inflow, rates, potential, blocked)

    def _reread(self) -> None:
        super()._reread()
        self._state(*self._read_medium(self.u))

    def _read_medium(self, u: fd.Function) -> tuple[ufl.Form, Expr | None, fd.Function | None]:
        """The energy, the hydrostatic pressure and the blocked axes, for the coefficients' present values."""
        mesh, degree = u.function_space().mesh(), elements.degree_of(u.function_space())
        require_sign("forchheimer", self._forchheimer, mesh, zero=True, degree=degree)
        require_sign("viscosity", self._viscosity, mesh, degree=degree)
        require_sign("density", self._density, mesh, degree=degree)
        require_finite("gravity", self._gravity, mesh)
        require_finite("force", self._force, mesh)
        self._resistance, blocked = resistance(self._permeability, mesh, degree)
        potential, weight = (None, None) if self._gravity is None else _split(self._density * self._gravity, mesh)
        measure = self._measure(mesh, degree)
        energy = (self._viscous(u) / 2 + self._inertial(u) / 3) * measure
        forces = [force for force in (self._force, weight) if force is not None]
        self._unbalanced = sum(forces[1:], forces[0]) if forces else None
        if forces:
            energy -= fd.dot(self._unbalanced, u) * measure
        return energy, potential, blocked

    def _measure(self, mesh: Mesh, degree: int) -> ufl.Measure:
        return fd.dx(domain=mesh, degree=elements.product_degree(mesh, degree))

    def _viscous(self, u: Expr) -> Expr:
        return self._viscosity * fd.dot(self._resistance * u, u)

    def _inertial(self, u: Expr) -> Expr:
        return self._density * self._forchheimer * self._stretch.cubed_length(u)

    @cached_property
    def material(self) -> Expr:
        return self._permeability

    def slope(self, u: Expr) -> Expr:
        slope = -self._viscosity * self._resistance * u - self._density * self._forchheimer * self._stretch.drag(u)
        if self._gravity is not None:
            slope += self._density * self._gravity
        return slope if self._force is None else slope + self._force

    def _law_at(self, u: fd.Function) -> Law:
        """Inertia is the same in all directions for the stretched velocity, so the law is worked out in that."""
        stretch, shrink, inertia = self._stretch, self._stretch.inverse, self._density * self._forchheimer
        stretched, mobility = stretch(u), stretch.around(self._permeability / self._viscosity)
        speed, resistance = _length(stretched), self._viscosity * self._resistance
        secant = damped(mobility, inertia * speed)
        along = secant * stretched
        turning = inertia * fd.outer(along, along) / (speed + inertia * fd.dot(stretched, along))  # Sherman–Morrison
        return Law(
            energy=self._viscous(u) / 2 + self._inertial(u) / 3,
            drag=resistance * u + inertia * speed * stretch(stretched),
            mobility=shrink.around((secant if secant.ufl_shape else secant * fd.Identity(len(u))) - turning),
            stiffness=_trace(resistance) + 2 * _trace(stretch.around(inertia * speed)),
            conjugate=lambda drive: _conjugate(shrink(drive), speed, mobility, inertia),
            growth=2 if is_zero(self._forchheimer, self._mesh) else 3,
            coefficients=(self._permeability, self._viscosity, inertia),
            force=self._unbalanced,
            measure=self._measure(self._mesh, self._degree),
        )

    def coarsened(self, move: Coarsening) -> "DarcyForchheimer | None":
        if self._openings.blocked is not None:  # coarse cells would open or close paths
            return None
        return DarcyForchheimer(
            move.mesh,
            permeability=move(self._permeability, geometric=len(self._permeability.ufl_shape) < 2),
            forchheimer=Directed(move(self._forchheimer, geometric=True), Stretch(move(self._stretch.matrix))),
            viscosity=move(self._viscosity),
            density=move(self._density),
            gravity=move(self._gravity),
            force=move(self._force),
            source=move(self._source),
            pressure={ids: move(value) for ids, value in self._given.items()},
            inflow_velocity={ids: move(value) for ids, value in self._inflow.items()},
            inflow_rate={ids: move(value) for ids, value in self._rates.items()},
            degree=self._degree,
        )

    def _dissipations(self, solution: Solution) -> np.ndarray:
        """The viscous and the inertial one, in each of this rank's cells."""
        test = fd.TestFunction(fd.VectorFunctionSpace(self._mesh, "DG", 0, dim=2))
        density = self._viscous(self.u) * test[0] + self._inertial(self.u) * test[1]
        return fd.assemble(density * self._measure(self._mesh, self._degree)).dat.data_ro.reshape(-1, 2).T

    def _assess(self, solution: Solution, thickness: float) -> tuple[float, dict[str, Json]]:
        """F(u) as the user posed it, and how much inertia mattered."""
        comm = self._mesh.comm
        linear, quadratic, inertia = importance(self._dissipations(solution), comm, solution.flows)
        # The work that the pressure taken out does on the inflows.
        taken_out = comm.allreduce((self._offset_moments() * ~self._natural) @ numbering.values(solution.u))
        return thickness * float(linear / 2 + quadratic / 3 + solution.load_work - taken_out), {"inertia": inertia}


def _conjugate(drive: Expr, guess: Expr, mobility: Expr, inertia: Expr) -> Expr:
    """At least f*(drive); exactly that if the mobility K/μ is a scalar, or if `guess` is the speed that is driven.

    For any speed t, the flow w with (μ K⁻¹ + ρ β t) w = drive splits the drive into a viscous and an inertial
    part. The conjugates of the two terms of f, each at its own part, add up to at least f*.
    """
    size = _length(drive)
    if not mobility.ufl_shape:
        speed = _driven_speed(size, mobility, inertia)
        return speed * (size / 2 + inertia * speed**2 / 6)
    secant = _length(damped(mobility, inertia * guess) * drive / size)  # what a scalar would have to be
    speed = _driven_speed(size, secant / ufl.max_value(1 - inertia * guess * secant, 1e-12), inertia)
    flow = damped(mobility, inertia * speed) * drive
    product = speed * _length(flow)
    return fd.dot(flow, drive - inertia * speed * flow) / 2 + 2 * inertia * product * fd.sqrt(product) / 3


def _trace(tensor: Expr) -> Expr:
    """Of a full or diagonal one; a scalar stays as it is."""
    rank = len(tensor.ufl_shape)
    return fd.tr(tensor) if rank == 2 else sum(tensor) if rank else tensor


def _length(vector: Expr) -> Expr:
    return fd.sqrt(fd.dot(vector, vector) + TINY)


def _driven_speed(slope: Expr, mobility: Expr, inertia: Expr) -> Expr:
    """The w with w/mobility + inertia w² = slope."""
    return 2 * mobility * slope / (1 + fd.sqrt(1 + 4 * inertia * mobility**2 * slope))


def _split(weight: Expr, mesh: Mesh) -> tuple[Expr | None, Expr | None]:
    """ρg as the gradient of a pressure, and a force for what no pressure on this mesh can balance."""
    if not is_uniform(weight):  # so perhaps not a gradient
        return None, weight
    periodic, x = periodic_projection(mesh), fd.SpatialCoordinate(mesh)
    if not periodic.any():
        return fd.dot(weight, x), None
    along = coefficient(periodic) * weight
    return fd.dot(weight - along, x), along
