"""What the built-in models share: a Raviart–Thomas flux, with the multiplier or the inflow given on boundaries."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace

import firedrake as fd
import numpy as np
import ufl
from pyadjoint import no_annotations
from ufl.core.expr import Expr

from fem_halm.discretisation import elements, numbering
from fem_halm.discretisation.boundaries import Facets, Ids, Labels, everywhere, outflow_form
from fem_halm.discretisation.derivatives import Term
from fem_halm.discretisation.network import Network
from fem_halm.errors import InputError
from fem_halm.fluids.phase import Trace
from fem_halm.models.checks import require_finite
from fem_halm.models.conditions import Conditions, parse_conditions
from fem_halm.models.contract import Datum, Dependence, Dual, Equations, Law, Solution
from fem_halm.models.energy import ConstrainedEnergy, split_gradient
from fem_halm.models.expressions import Coefficient, Number, coefficient, guarded, ring_divergence, uniform_value
from fem_halm.models.openings import Openings
from fem_halm.summary import Derived, Json, Reading

__all__ = ["Conditions", "FluxEnergy", "parse_conditions"]  # all that a model's own file needs


class FluxEnergy(ConstrainedEnergy, ABC):
    """`energy` plus ∮ p u·n where the multiplier p is given. Boundaries with no condition are closed.

    The multiplier is solved for less `potential` and less its mean on those boundaries, so that neither a deep
    reservoir's pressure nor its hydrostatic part costs any digits. `blocked` is, in each cell, 1 along the axes
    along which nothing flows. Subclasses may use `_bulk`, which is `energy` alone, and the space's `_degree`.
    They check their coefficients' values in `_reread`, and `_state` anew whatever they have derived from those.
    """

    link_network: Network | None = None
    _ring: Expr | None = None  # as in `Equations`; a subclass that sets it weighs its own energy
    _walls: np.ndarray | bool = False  # as in `Openings`

    @no_annotations
    def __init__(
        self,
        energy: ufl.Form,
        u: fd.Function,
        source: Coefficient,
        given: dict[Ids, Expr],
        inflow: dict[Ids, Expr],
        rates: dict[Ids, Expr],
        potential: Expr | None = None,
        blocked: fd.Function | None = None,
        regularisation: fd.Constant | None = None,
    ) -> None:
        super().__init__(energy, u, source=source, smoothing=regularisation)
        self._given, self._inflow, self._rates = given, inflow, rates
        self._degree = elements.degree_of(u.function_space())
        self._data_degree = 2 * self._degree + 4
        self._level, self._driven = Number(0.0), Number(1.0)
        self._state(energy, potential, blocked)

    def _state(self, bulk: ufl.Form, potential: Expr | None, blocked: fd.Function | None) -> None:
        self._known_moments: tuple[np.ndarray, np.ndarray] | None = None  # kept for one solve, as the openings are
        self._bulk, self._openings = bulk, Openings(self.u.function_space(), blocked, self._ring, self._walls)
        self._potential = ufl.zero() if potential is None else potential
        self._offset = self._potential + self._level
        self.energy = bulk
        for ids, value in self._given.items():
            drive = self._weight * self._driven * (value - self._offset)
            self.energy += outflow_form(drive, self.u, self._mesh, ids, self._data_degree)

    @property
    def _weight(self) -> Expr | int:
        return 1 if self._ring is None else self._ring

    def _reread(self) -> None:
        super()._reread()
        for value in (*self._given.values(), *self._inflow.values(), *self._rates.values()):
            require_finite("a boundary condition's value", value, self._mesh)
        self._openings = Openings(self.u.function_space(), self._openings.blocked, self._ring, self._walls)
        self._known_moments = None

    def discrete_equations(self) -> Equations:
        equations = super().discrete_equations()
        return replace(equations, sealed=None if self._openings.blocked is None else ~self.live_cells, ring=self._ring)

    def _constraint_forms(self) -> tuple[ufl.Form, ufl.Form]:
        if self._ring is None:
            return super()._constraint_forms()
        test, trial = fd.TestFunction(self.multiplier_space), fd.TrialFunction(self.u.function_space())
        degree = 2 * self._degree + 1 + elements.curvature_degree(self._mesh)
        data = self._ring * self._source * test * fd.dx(degree=degree + 4)
        return -self._ring * ring_divergence(trial, self._mesh) * test * fd.dx(degree=degree), data

    def penalised_energy(self, multiplier: Expr, order: float, epsilon: float) -> ufl.Form:
        if self._ring is not None:
            raise InputError("on an axisymmetric mesh the penalty is of a projection, which is no UFL form")
        return super().penalised_energy(multiplier, order, epsilon)

    def derive_quantities(
        self, solution: Solution, boundaries: Mapping[str, Ids] | None = None, thickness: float = 1
    ) -> Derived:
        named = Labels(self._mesh).named() if boundaries is None else boundaries
        energy, own = self._assess(solution, thickness)
        return replace(self.read_boundaries(solution, named, thickness), energy=energy, own=own)

    def read_boundaries(self, solution: Solution, boundaries: Mapping[str, Ids], thickness: float) -> Derived:
        conditions = [*self._given, *self._inflow, *self._rates]
        readings = self._boundary_values(solution, [*boundaries.values(), *conditions], thickness)
        listed = {name: dict(readings[ids]) for name, ids in boundaries.items()}
        return Derived(np.nan, listed, {}, {ids: readings[ids] for ids in conditions})

    def dual_problem(self, solution: Solution) -> Dual | None:
        if (law := self._law_at(solution.u)) is None:
            return None
        work = self._mesh.comm.allreduce(self._excess_moments() @ numbering.values(solution.u))
        return Dual(
            law=law,
            source=self._source,
            heads={ids: self._driven * (value - self._offset) for ids, value in self._given.items()},
            inflows=self._inflow,
            rates=tuple(self._rates.values()),
            offset=self._offset,
            is_level=self._offset is self._level,
            open_facets={ids: self._openings.on(ids) for ids in self._given},
            live=None if self._openings.blocked is None else numbering.cell_function(self._mesh, self.live_cells),
            connects=self.connects,
            head_work=float(self._driven) * float(work),
        )

    def _law_at(self, u: fd.Function) -> Law | None:
        """A model that states this gets an error bracket."""
        return None

    @abstractmethod
    def _assess(self, solution: Solution, thickness: float) -> tuple[float, dict[str, Json]]:
        """The energy to report, and what else this model has to say."""

    @property
    def live_cells(self) -> np.ndarray:
        return self._openings.live_cells

    def is_open(self, ids: Ids) -> bool:
        return bool(self._mesh.comm.allreduce(int(self._openings.on(ids).any())))

    def connects(self, first: Ids, second: Ids) -> bool:
        return self._openings.connect(first, second)

    def forced_cells(self) -> np.ndarray:
        return numbering.at_centres(self._source, self._mesh) != 0

    def boundary_traces(self, solution: Solution, parts: Sequence[Ids]) -> dict[Ids, Trace]:
        assert self.fluid_phase is not None
        facets, gravity, moments = self._facets, self.fluid_phase.gravity, self._boundary_moments(solution)
        work = fd.dot(coefficient(gravity), fd.SpatialCoordinate(self._mesh)) if gravity.any() else Number(0.0)
        works, found = self._moments({everywhere(self._mesh): work}), {}
        for ids in parts:
            mask = self._openings.on(ids)
            own = np.array([*facets.samples(moments, mask), facets.samples(works, mask)[1]])
            found[ids] = Trace(*np.hstack(self._mesh.comm.allgather(own)))
        return found

    def _boundary_moments(self, solution: Solution) -> np.ndarray:
        """∮ p φ·n. Where the flow is fixed, the force that fixes it is the momentum equation's residual."""
        if self._known_moments is None:
            natural = self._natural
            self._known_moments = natural, np.where(natural, self._given_moments(), self._offset_moments())
        natural, known = self._known_moments
        return known - solution.reaction[: len(known)] * ~natural

    def _boundary_values(self, solution: Solution, parts: list[Ids], thickness: float) -> dict[Ids, Reading]:
        facets, u, found = self._facets, numbering.values(solution.u), dict[Ids, Reading]()
        moments = self._boundary_moments(solution)
        for ids in dict.fromkeys(parts):
            mask = self._openings.places(ids)
            area = facets.area(mask)
            mean = facets.mean_times_area(moments, mask) / area if area else None
            found[ids] = {"outflow": thickness * facets.outflow(u, mask) + 0.0, self.reported_names.multiplier: mean}
        return found

    @property
    def _facets(self) -> Facets:
        return self._openings.facets

    @property
    def _natural(self) -> np.ndarray:
        """The unknowns on the boundaries where the multiplier is given."""
        return self._facets.mask(tuple(name for ids in self._given for name in ids))

    def _moments(self, values: Mapping[Ids, Expr]) -> np.ndarray:
        """∮ value φ·n on each of these boundaries, and zero elsewhere."""
        facets = self._facets
        parts = (np.where(facets.mask(ids), facets.moments(p, ids, self._data_degree), 0) for ids, p in values.items())
        return sum(parts, np.zeros(len(facets.outer)))

    def _given_moments(self) -> np.ndarray:
        return self._moments(self._given)

    def _offset_moments(self) -> np.ndarray:
        return self._moments({everywhere(self._mesh): self._offset})

    def _excess_moments(self) -> np.ndarray:
        """Of the given multiplier less the offset."""

        def excess(value: Expr) -> Expr:
            uniform = isinstance(value, fd.Constant) and self._offset is self._level
            return Number(float(value) - float(self._level)) if uniform else value - self._offset

        return self._moments({ids: excess(value) for ids, value in self._given.items()})

    def _other_heads(self) -> list[float]:
        """Those that are given elsewhere than on boundaries."""
        return []

    def _take_out_level(self) -> None:
        """Takes out the mean of the given heads, and all of them if they differ from it only by round-off."""
        facets, natural = self._facets, self._natural
        heads = [value - self._potential for ids, value in self._given.items() if facets.area(facets.mask(ids))]
        self._level.assign(0.0)
        self._driven.assign(1.0)
        if all(isinstance(head, fd.Constant) for head in heads):
            numbers = [*map(float, heads), *self._other_heads()] or [0.0]
            self._level.assign((min(numbers) + max(numbers)) / 2)
            return
        potential = natural * self._offset_moments()
        for _ in range(2):  # the second pass removes the first one's round-off
            mean = facets.mean_times_area(self._excess_moments(), natural) / facets.area(natural)
            self._level.assign(float(self._level) + mean)
        level = natural * facets.flux * float(self._level)
        excess = self._mesh.comm.allreduce(np.sum(self._excess_moments() ** 2 - 1e-28 * (level**2 + potential**2)))
        self._driven.assign(float(not excess <= 0))

    def _gradient(self) -> tuple[ufl.Form, np.ndarray]:
        self._take_out_level()
        drag, load = split_gradient(self._bulk, self.u)
        return drag, load + float(self._driven) * self._excess_moments()

    def _imposed(self) -> tuple[np.ndarray, np.ndarray]:
        facets = self._facets
        lift = np.zeros(len(facets.outer))
        for ids, value in (*self._inflow.items(), *self._rates.items()):
            mask = self._openings.on(ids)
            if area := facets.area(mask):
                field = facets.normal_field(value, ids, self._data_degree)
                lift[mask] = -field[mask] / (area if ids in self._rates else 1)
            elif self._mesh.comm.allreduce(int((facets.mask(ids) & facets.axis).any())):
                raise InputError("an inflow is given on the axis, which has no area; move it")
            elif facets.area(facets.mask(ids)):
                raise InputError("an inflow is given on a boundary that touches only impermeable cells; move it")
            elif ids in self._rates and uniform_value(value, self._mesh):
                raise InputError('a rate is given on "all", but no boundary is left for it to pass')
        return (facets.outer & ~self._natural) | self._openings.stopped, lift

    def taped_data(self) -> list[Datum]:
        return [("coefficient", self._bulk), *self._taped_drives()]

    def _taped_drives(self) -> list[Datum]:
        values = *self._given.values(), *self._inflow.values(), *self._rates.values()
        return [("source", self._source), *(("a boundary's value", value) for value in values)]

    def taped_dependence(self, multiplier: fd.Function) -> Dependence:
        return replace(super().taped_dependence(multiplier), levelled=[p - self._offset for p in self._given.values()])

    def _gradient_terms(self) -> list[Term]:
        """The level may be held, since the solution is the same for any. Heads that are equal count too."""
        facets, space = self._facets, self.u.function_space()
        terms = [Term(fd.derivative(guarded(self._bulk), self.u), space)]
        for ids, value in self._given.items():
            terms.append(
                Term(facets.moment_form(value - self._offset, ids, self._data_degree), space, facets.mask(ids))
            )
        return terms

    def _lift_terms(self) -> list[Term]:
        facets, terms = self._facets, []
        for ids, value in (*self._inflow.items(), *self._rates.items()):
            mask = self._openings.on(ids)
            if area := facets.area(mask):
                form, factors = facets.normal_form(value, ids, self._data_degree)
                terms.append(Term(form, facets.space, -factors * mask / (area if ids in self._rates else 1)))
        return terms
