"""Darcy–Forchheimer flow: Lee and Park's (6.6), for the Darcy velocity."""

from dataclasses import replace
from functools import cached_property

import firedrake as fd
import numpy as np
import ufl
from pyadjoint import no_annotations
from ufl.core.expr import Expr

from fem_halm.discretisation import elements, numbering
from fem_halm.discretisation.boundaries import Ids
from fem_halm.discretisation.derivatives import Term
from fem_halm.discretisation.internals import Mesh
from fem_halm.discretisation.periodicity import periodic_projection
from fem_halm.discretisation.quadrature import corner_measure
from fem_halm.discretisation.transfer import Coarsening
from fem_halm.errors import InputError
from fem_halm.fluids.fluid import Fluid
from fem_halm.models import rings
from fem_halm.models.checks import require_finite, require_shape, require_sign
from fem_halm.models.compression import Compression, uniform_gravity
from fem_halm.models.contract import Datum, Dependence, Dual, Equations, Law, Names, Solution
from fem_halm.models.drag import Drag
from fem_halm.models.expressions import Coefficient, Number, coefficient, is_uniform, is_zero
from fem_halm.models.flux import Conditions, FluxEnergy, parse_conditions
from fem_halm.models.inertia import Directed, Stretch, directed, importance, inertia_obstacles, require_inertia
from fem_halm.models.permeability import bounded, permeability_obstacles, resistance
from fem_halm.summary import Json

_LEAST_SPEED = 1e-3  # of the greatest, for the bracket's linear solve where nothing else would resist


class DarcyForchheimer(FluxEnergy):
    """(μ K⁻¹ + ρ β |u|) u + ∇p = ρ g + f and div u = q, in any consistent units.

    Coefficients are numbers, sequences of them, or UFL expressions. `permeability` and `forchheimer` are each a
    scalar, a diagonal or a full tensor; nothing flows where the first is zero. `pressure`, `inflow_velocity`,
    `inflow_rate` and `mass_rate` map a boundary id, a tuple of ids, or "all" (every boundary not otherwise listed) to a
    value. Other boundaries are closed. A compressible `fluid` stands in for the viscosity and the density.
    """

    reported_names = Names("velocity", "pressure")
    _is_two_point = False

    @no_annotations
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
        mass_rate: Conditions | None = None,
        fluid: Fluid | None = None,
        axisymmetric: bool = False,
    ) -> None:
        u = fd.Function(elements.flux_space(mesh, degree), name="velocity")
        vector = (mesh.geometric_dimension,)
        self._ring = numbering.ring_of(mesh) if axisymmetric else None
        self._permeability = require_shape("permeability", permeability, mesh, (), vector, 2 * vector)
        self._directed = forchheimer
        if not isinstance(forchheimer, Directed):
            self._directed = require_shape("forchheimer", forchheimer, mesh, (), vector, 2 * vector)
        self._force = None if force is None else require_shape("force", force, mesh, vector)
        given, inflow, rates, masses = parse_conditions(
            mesh, pressure=pressure, inflow_velocity=inflow_velocity, inflow_rate=inflow_rate, mass_rate=mass_rate
        )
        if not all(map(is_uniform, [*rates.values(), *masses.values()])):
            raise InputError("inflow_rate takes numbers and Constants, as does mass_rate; else use inflow_velocity")
        self._pressures, self._compression = given, _compression_of(fluid, u, gravity, given)
        if compression := self._compression:
            if not all(isinstance(value, float) and value == 1 for value in (viscosity, density)):
                raise InputError("fluid has its own viscosity and density; give those, or it")
            self.fluid_phase = phase = compression.phase
            viscosity, density, gravity = phase.viscosity, phase.density, None
            self._force, source = compression.force(self._force), compression.source(coefficient(source))
            inflow, rates = compression.inflows(self, inflow), compression.inflows(self, rates)
        self._viscosity = require_shape("viscosity", viscosity, mesh, ())
        self._density = require_shape("density", density, mesh, ())
        self._gravity = None if gravity is None else require_shape("gravity", gravity, mesh, vector)
        if masses and not is_uniform(self._density):
            raise InputError("mass_rate needs a density that is the same everywhere, or a fluid")
        rates |= {ids: mass / self._density for ids, mass in masses.items()}
        self._delta, self._stiffening = Number(0.0), Number(0.0)
        energy, potential, blocked = self._read_medium(u)
        super().__init__(energy, u, source, self._scalars(), inflow, rates, potential, blocked)

    def _scalars(self) -> dict[Ids, Expr]:
        """The multiplier where the pressure is given."""
        if self._compression is None:
            return self._pressures
        return {ids: self._compression.scalar_on(pressure, ids) for ids, pressure in self._pressures.items()}

    def _reread(self) -> None:
        self._given = self._scalars()
        super()._reread()
        self._state(*self._read_medium(self.u))

    def _read_medium(self, u: fd.Function) -> tuple[ufl.Form, Expr | None, fd.Function | None]:
        """The energy, the hydrostatic pressure and the blocked axes, for the coefficients' present values."""
        mesh, degree = u.function_space().mesh(), elements.degree_of(u.function_space())
        given = self._directed
        self._forchheimer, self._stretch = given if isinstance(given, Directed) else directed(given, mesh)
        require_sign("forchheimer", self._forchheimer, mesh, zero=True, degree=degree)
        require_sign("viscosity", self._viscosity, mesh, degree=degree)
        require_sign("density", self._density, mesh, degree=degree)
        require_finite("gravity", self._gravity, mesh)
        require_finite("force", self._force, mesh)
        if self._ring is not None:
            rings.require_axisymmetric(mesh, self._gravity if self.fluid_phase is None else self.fluid_phase.gravity)
        is_lowest_ring = self._ring is not None and degree == 1 and not self._is_two_point
        self._reconstruction = rings.reconstruction(mesh) if is_lowest_ring else None
        u = self._dragged(u)
        self._bounded, self._is_flat = bounded(self._permeability, mesh)  # the energy is, at rest
        self._resistance, blocked = resistance(self._bounded, mesh, degree)
        potential, weight = (None, None) if self._gravity is None else _split(self._density * self._gravity, mesh)
        measure, density = self._measure(mesh, degree), self._viscous(u) / 2 + self._inertial(u) / 3
        if self._is_flat:
            require_inertia(Directed(self._forchheimer, self._stretch), self._bounded, mesh)
            density = self._viscous(u) / 2 + self._inertial(u, self._delta) / 3 + self._stiffening * fd.dot(u, u) / 2
        energy = self._weight * density * measure
        forces = [force for force in (self._force, weight) if force is not None]
        self._unbalanced = sum(forces[1:], forces[0]) if forces else None
        if forces:
            energy -= self._weight * fd.dot(self._unbalanced, u) * measure
        return energy, potential, blocked

    def _measure(self, mesh: Mesh, degree: int) -> ufl.Measure:
        if self._is_two_point:
            return corner_measure(mesh)
        exactness = elements.product_degree(mesh, degree)
        return fd.dx(domain=mesh, degree=exactness if self._ring is None else 2 * degree + 1)

    def _dragged(self, u: fd.Function) -> Expr:
        """The velocity that the energy is of."""
        return u if self._reconstruction is None else self._reconstruction.velocity(u)

    @property
    def _is_reconstructed(self) -> bool:
        """Whether that is the flow, of which u has only the fluxes."""
        return self._reconstruction is not None and self._reconstruction.is_conforming

    def reported_field(self, u: fd.Function) -> fd.Function:
        if not self._is_reconstructed:
            return u
        return fd.Function(elements.nodal_space(self._mesh, 1, True), name=u.name()).interpolate(self._dragged(u))

    def _is_pointwise(self) -> bool:
        """Even on a ring, where the energy takes derivatives of u: they only rebuild the velocity from its fluxes."""
        return True

    @property
    def _mu(self) -> Expr:
        return self._viscosity * (self._compression.viscous if self._compression else 1)

    @property
    def _rho_beta(self) -> Expr:
        return self._density * self._forchheimer * (self._compression.inertial if self._compression else 1)

    def _viscous(self, u: Expr) -> Expr:
        return self._mu * fd.dot(self._resistance * u, u)

    def _inertial(self, u: Expr, delta: Expr | int = 0) -> Expr:
        return self._rho_beta * self._stretch.cubed_length(u, delta)

    def discrete_equations(self) -> Equations:
        equations = super().discrete_equations()
        if self._is_flat:
            equations = replace(equations, regularisation=self._delta, stiffening=self._stiffening)
        return replace(equations, follower=self._compression.follower(self) if self._compression else None)

    def taped_data(self) -> list[Datum]:
        if self._compression is not None:
            raise InputError(
                "a solve with a fluid cannot be differentiated; give a viscosity and a density instead, "
                "or call it under stop_annotating()"
            )
        medium = [("permeability", self._permeability), ("forchheimer", self._directed), ("force", self._force)]
        fluid = [("viscosity", self._viscosity), ("density", self._density), ("gravity", self._gravity)]
        return [*self._taped_drives(), *medium, *fluid]

    def taped_dependence(self, multiplier: fd.Function) -> Dependence:
        found = super().taped_dependence(multiplier)
        if self._is_reconstructed:
            found = replace(found, reported=Term(self._dragged(self.u), elements.nodal_space(self._mesh, 1, True)))
        obstacles = permeability_obstacles(self._permeability, self._openings.blocked)
        return replace(found, obstacles=obstacles + inertia_obstacles(self._directed))

    @property
    def has_volume_rates(self) -> bool:
        return self._compression is not None and self._compression.has_volume_rates

    def follow_pressure(self, solution: Solution) -> None:
        """It has nothing to update but its cells."""

    def forced_cells(self) -> np.ndarray:
        return super().forced_cells() | (self._force is not None)

    def dual_problem(self, solution: Solution) -> Dual | None:
        dual = super().dual_problem(solution)
        if dual is None or self._compression is None:
            return dual
        return replace(dual, lag=self._compression.lag(dual.law.energy, solution, self.slope(solution.u)))

    @cached_property
    def material(self) -> Expr:
        return self._permeability

    def slope(self, u: Expr) -> Expr:
        u = self._dragged(u) if self._is_reconstructed and isinstance(u, fd.Function) else u
        slope = -self._mu * self._resistance * u - self._rho_beta * self._stretch.drag(u)
        if self._gravity is not None:
            slope += self._density * self._gravity
        return slope if self._force is None else slope + self._force

    def _law_at(self, u: fd.Function) -> Law:
        dragged = self._dragged(u)
        u = dragged if self._is_reconstructed else u
        drag = Drag(self._mu * self._resistance, self._bounded / self._mu, self._rho_beta, self._stretch)
        least_speed = None
        if self._is_flat:
            fastest = max(self._mesh.comm.allgather(numbering.at_centres(drag.speed(u), self._mesh).max(initial=0)))
            least_speed = Number(_LEAST_SPEED * fastest)
        stretch = self._stretch.matrix
        return Law(
            energy=self._viscous(u) / 2 + self._inertial(u) / 3,
            drag=drag(u),
            mobility=drag.tangent_mobility(u, least_speed),
            stiffness=drag.stiffness(u),
            conjugate=lambda drive: drag.conjugate(drive, u),
            growth=2 if is_zero(self._forchheimer, self._mesh) else 3,
            coefficients=(self._bounded, self._mu, self._rho_beta, *[stretch] * (stretch is not None)),
            force=self._unbalanced,
            measure=self._measure(self._mesh, self._degree),
            ring=self._ring,
            surplus=None if u is dragged else self._net_energy(u) - self._net_energy(dragged),
            velocity=u,
        )

    def _net_energy(self, u: Expr) -> Expr:
        work = 0 if self._unbalanced is None else fd.dot(self._unbalanced, u)
        return self._viscous(u) / 2 + self._inertial(u) / 3 - work

    def coarsened(self, move: Coarsening) -> "DarcyForchheimer | None":
        if self._openings.blocked is not None or self._is_flat:  # coarse cells would open or close paths
            return None
        is_diagonal = len(self._permeability.ufl_shape) < 2
        if move.blurs(*[self._permeability] * is_diagonal, self._forchheimer):
            return None
        return DarcyForchheimer(
            move.mesh,
            permeability=move(self._permeability, geometric=is_diagonal),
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
            axisymmetric=self._ring is not None,
        )

    def dissipations(self, solution: Solution) -> np.ndarray:
        """The viscous and the inertial one, in each of this rank's cells."""
        test = fd.TestFunction(fd.VectorFunctionSpace(self._mesh, "DG", 0, dim=2))
        u = self._dragged(solution.u)
        density = self._weight * (self._viscous(u) * test[0] + self._inertial(u) * test[1])
        return fd.assemble(density * self._measure(self._mesh, self._degree)).dat.data_ro.reshape(-1, 2).T

    def _assess(self, solution: Solution, thickness: float) -> tuple[float, dict[str, Json]]:
        """F(u) as the user posed it, and how much inertia mattered."""
        comm = self._mesh.comm
        linear, quadratic, inertia = importance(self.dissipations(solution), comm, solution.flows)
        # The work that the pressure taken out does on the inflows.
        taken_out = comm.allreduce((self._offset_moments() * ~self._natural) @ numbering.values(solution.u))
        return thickness * float(linear / 2 + quadratic / 3 + solution.load_work - taken_out), {"inertia": inertia}


def _compression_of(
    fluid: Fluid | Compression | None, u: fd.Function, gravity: Coefficient | None, pressures: dict[Ids, Expr]
) -> Compression | None:
    """A case brings its own, whose pressures may be in wells."""
    if isinstance(fluid, Compression | None):
        return fluid
    if not isinstance(fluid, Fluid):
        raise InputError(f'fluid must be a fem_halm.Fluid, such as Fluid(name="air", temperature=293), not {fluid!r}')
    mesh, degree = u.function_space().mesh(), elements.degree_of(u.function_space())
    gravity = uniform_gravity(gravity, mesh.geometric_dimension)
    if (periodic_projection(mesh) @ gravity).any():
        raise InputError("with a fluid, gravity may not lie along a period of the mesh")
    return Compression.of(fluid, mesh, degree, gravity, pressures)


def _split(weight: Expr, mesh: Mesh) -> tuple[Expr | None, Expr | None]:
    """ρg as the gradient of a pressure, and a force for what no pressure on this mesh can balance."""
    if not is_uniform(weight):  # so perhaps not a gradient
        return None, weight
    periodic, x = periodic_projection(mesh), fd.SpatialCoordinate(mesh)
    if not periodic.any():
        return fd.dot(weight, x), None
    along = coefficient(periodic) * weight
    return fd.dot(weight - along, x), along
