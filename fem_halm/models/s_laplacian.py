"""The s-Laplacian, as the least complementary energy of its flux."""

from dataclasses import replace
from functools import cached_property

import firedrake as fd
import numpy as np
from pyadjoint import no_annotations
from ufl.checks import is_cellwise_constant
from ufl.core.expr import Expr

from fem_halm.discretisation import elements, numbering
from fem_halm.discretisation.internals import Mesh
from fem_halm.discretisation.transfer import Coarsening
from fem_halm.method.settings import require_above
from fem_halm.models import bound
from fem_halm.models.checks import require_sign
from fem_halm.models.contract import Datum, Equations, Law, Names, Solution
from fem_halm.models.expressions import TINY, Coefficient, Number, is_linear
from fem_halm.models.flux import Conditions, FluxEnergy, parse_conditions
from fem_halm.summary import Json

_ROUND_OFF = 1e-12  # of the throughflow
# For the bracket's linear solve, the flux counts as at least this share of the largest, and as so much that the
# mobility varies by at most this factor.
_LEAST_FLUX, _CONTRAST = 1e-3, 1e8


def flux_of(slope: Expr, s: float, coefficient: Expr) -> Expr:
    """σ, from ∇u."""
    return -coefficient * (fd.dot(slope, slope) + TINY) ** Number(s / 2 - 1) * slope


class SLaplacian(FluxEnergy):
    """−div(a |∇u|^(s−2) ∇u) = f, in the flux σ = −a |∇u|^(s−2) ∇u. The multiplier of div σ = f is u.

    `coefficient` is a and `source` is f. `value` and `inflow` (−σ·n) map a boundary id, a tuple of ids, or "all"
    (every boundary not otherwise listed) to a number or UFL expression. Other boundaries are closed.
    """

    reported_names = Names("flux", "value")

    @no_annotations
    def __init__(
        self,
        mesh: Mesh,
        *,
        s: float,
        source: Coefficient = 0.0,
        coefficient: Coefficient = 1.0,
        value: Conditions | None = None,
        inflow: Conditions | None = None,
        degree: int = 1,
    ) -> None:
        require_above("s", s, 1)
        flux = fd.Function(elements.flux_space(mesh, degree), name="flux")
        self._s_given, self._s, self._coefficient = s, float(s), require_sign("coefficient", coefficient, mesh)
        self._conjugate, self._stiffening, delta = Number(s / (s - 1)), Number(0.0), Number(0.0)
        density = self._density(flux, delta) + self._stiffening * fd.dot(flux, flux) / 2
        energy = density * fd.dx(degree=elements.product_degree(mesh, degree))
        given, inflows = parse_conditions(mesh, value=value, inflow=inflow)
        super().__init__(energy, flux, source, given, inflows, {}, regularisation=delta)

    def _reread(self) -> None:
        super()._reread()
        require_sign("coefficient", self._coefficient, self._mesh, degree=self._degree)

    def _density(self, flux: Expr, delta: Expr | float = 0) -> Expr:
        """a |σ/a|^s* / s*, with |σ|² + δ² for |σ|²."""
        square = (fd.dot(flux, flux) + delta**2) / self._coefficient**2
        return self._coefficient * square ** (self._conjugate / 2) / self._conjugate

    def discrete_equations(self) -> Equations:
        stiffening = self._stiffening if float(self._conjugate) > 2 else None
        return replace(super().discrete_equations(), stiffening=stiffening, needs_exact_constraint=True)

    def taped_data(self) -> list[Datum]:
        return [*super().taped_data(), ("s", self._s_given)]

    @cached_property
    def material(self) -> Expr:
        return self._coefficient

    def slope(self, u: Expr) -> Expr:
        scaled = u / self._coefficient
        return -((fd.dot(scaled, scaled) + TINY) ** (self._conjugate / 2 - 1)) * scaled

    def _law_at(self, u: fd.Function) -> Law:
        a, s, power = self._coefficient, Number(self._s), float(self._conjugate) - 1
        sizes = numbering.at_centres(fd.as_vector([fd.dot(u, u), fd.dot(u, u) / a**2]), self._mesh)
        flux, ratio = np.sqrt(np.max(self._mesh.comm.allgather(sizes.max(axis=0, initial=TINY)), axis=0))
        least = flux * max(_LEAST_FLUX, _CONTRAST ** (-1 / max(power - 1, 1)))
        square, slope = fd.dot(u, u) + Number(least**2), Number(ratio**power)  # the square of a slope could underflow
        secant = (square / a**2) ** (self._conjugate / 2 - 1) / a
        return Law(
            energy=self._density(u),
            drag=-self.slope(u),
            mobility=(fd.Identity(len(u)) + (s - 2) * fd.outer(u, u) / square) / secant,
            stiffness=Number(max(power, 1)) * secant,
            conjugate=lambda drive: a * (slope * fd.sqrt(fd.dot(drive / slope, drive / slope))) ** s / s,
            growth=power + 1,
            coefficients=(a,),
            measure=fd.dx(domain=self._mesh, degree=self._data_degree),
            sign=-1,
        )

    def coarsened(self, move: Coarsening) -> "SLaplacian | None":
        if move.blurs(self._coefficient):
            return None
        return SLaplacian(
            move.mesh,
            s=self._s,
            source=move(self._source),
            coefficient=move(self._coefficient, geometric=True),
            value={ids: move(value) for ids, value in self._given.items()},
            inflow={ids: move(value) for ids, value in self._inflow.items()},
            degree=self._degree,
        )

    def _assess(self, solution: Solution, thickness: float) -> tuple[float, dict[str, Json]]:
        """−F(σ) by Gauss quadrature; and whether a bound is certain, with its value or the reasons why not.

        By weak duality, a flux with div σ = f and the right inflow has −F(σ) ≤ min ∫ a|∇u|^s/s − ∫ f u − ∮ inflow u.
        """
        flux, comm, corners = solution.u, self._mesh.comm, numbering.cell_corners(self._mesh)
        work = comm.allreduce(self._given_moments() @ numbering.values(flux))
        estimate = -thickness * float(fd.assemble(self._density(flux) * fd.dx(degree=self._data_degree)) + work)
        data = self._source, self._coefficient, *self._inflow.values()
        obstacles = {
            "the source, the coefficient or an inflow varies within cells": not all(map(is_cellwise_constant, data)),
            "a boundary value is not linear": not all(map(is_linear, self._given.values())),
            "the quadrature error is bounded at degree 1 only": self._degree > 1,
            "the cells are curved": elements.is_curved(self._mesh),
            "some quadrilaterals are not parallelograms": comm.allreduce(int(not elements.are_affine(corners))),
            "smoothing is left": solution.is_regularised,
            "the constraint is not met to round-off": not solution.mass_balance <= _ROUND_OFF,
        }
        if reasons := [reason for reason, holds in obstacles.items() if holds]:
            return estimate, {"bound": {"rigorous": False, "reasons": reasons}}
        upper = bound.power_from_above(flux, self._coefficient, float(self._conjugate), corners)
        return estimate, {"bound": {"rigorous": True, "reasons": [], "value": -thickness * float(upper + work)}}
