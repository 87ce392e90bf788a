"""Any convex UFL energy under a linear constraint."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager

import firedrake as fd
import numpy as np
import ufl
from pyadjoint import no_annotations
from ufl.algorithms import expand_derivatives, extract_coefficients
from ufl.core.expr import Expr

from fem_halm.discretisation import elements, internals, numbering
from fem_halm.discretisation.boundaries import Ids, Labels
from fem_halm.discretisation.derivatives import Term
from fem_halm.discretisation.internals import Mesh, Space
from fem_halm.discretisation.transfer import Coarsening
from fem_halm.errors import InputError
from fem_halm.fluids.phase import Phase
from fem_halm.models.checks import require_finite, require_mesh, require_shape
from fem_halm.models.contract import Datum, Dependence, Dual, Equations, Model, Names, Solution
from fem_halm.models.expressions import Coefficient, Number, guarded
from fem_halm.summary import Derived


def _depends(expression: Expr | ufl.Form, u: fd.Function) -> bool:
    return u in extract_coefficients(expression)


def split_gradient(energy: ufl.Form, u: fd.Function) -> tuple[ufl.Form, np.ndarray]:
    varying: list[ufl.Integral] = []
    constant: list[ufl.Integral] = []
    for integral in guarded(energy).integrals():
        slope = expand_derivatives(fd.derivative(ufl.Form([integral]), u))
        if not slope.empty():
            (varying if _depends(slope, u) else constant).extend(slope.integrals())
    if not varying:
        raise InputError("energy is linear in u; it must be strictly convex")
    load = fd.assemble(ufl.Form(constant)) if constant else fd.Function(u.function_space())
    return ufl.Form(varying), np.array(numbering.values(load))


class ConstrainedEnergy:
    """Minimise `energy`, a convex UFL functional of the Function `u`, subject to div u = `source`.

    `bcs` are Firedrake's DirichletBCs. For another linear constraint give `constraint`, a UFL expression in `u`
    that must vanish; the Lagrangian is energy + ∫ multiplier · constraint. `multiplier_space` may be left out if
    `u` is a Raviart–Thomas field. If the energy is singular or flat at u = 0, write |u|² + δ² for |u|² with a
    Constant δ, and pass that as `smoothing`: the solver scales it to u and drives it to zero.
    """

    reported_names = Names("u", "multiplier")
    fluid_phase: Phase | None = None
    _offset: Expr | None = None

    @no_annotations
    def __init__(
        self,
        energy: ufl.Form,
        u: fd.Function,
        bcs: Sequence[fd.DirichletBC] | fd.DirichletBC = (),
        *,
        source: Coefficient | None = None,
        constraint: Expr | None = None,
        multiplier_space: Space | None = None,
        smoothing: fd.Constant | None = None,
    ) -> None:
        _require_energy(energy, u)
        if constraint is not None and source is not None:
            raise InputError("give source or constraint, not both; source=g stands for constraint=g - div(u)")
        if not isinstance(smoothing, fd.Constant | None) or (smoothing is not None and smoothing.ufl_shape):
            raise InputError(f"smoothing must be the scalar Constant that the energy is written in, not {smoothing!r}")
        space = u.function_space()
        self.energy, self.u, self.multiplier_space = energy, u, _multiplier_space(multiplier_space, space)
        self._mesh, self._regularisation, self._bcs = space.mesh(), smoothing, _conditions(bcs, u)
        self._source = require_shape("source", 0.0 if source is None else source, self._mesh, ())
        self._is_divergence = constraint is None
        self._constraint = _mass_balance(self._source, u) if constraint is None else constraint
        self._is_standard = (
            self._is_divergence
            and elements.is_raviart_thomas(space)
            and self.multiplier_space == elements.divergence_space(space)
        )
        self._require_constraint()

    def _require_constraint(self) -> None:
        constraint, shape = self._constraint, self.multiplier_space.value_shape
        if not isinstance(constraint, Expr) or constraint.ufl_shape != shape or not _depends(constraint, self.u):
            raise InputError("constraint must be an expression in u, with the shape of multiplier_space")
        require_shape("constraint", constraint, self._mesh, shape)
        if not self._is_divergence and _depends(expand_derivatives(self._constraint_forms()[0]), self.u):
            raise InputError("constraint must be linear in u")

    def penalised_energy(self, multiplier: Expr, order: float, epsilon: float) -> ufl.Form:
        """F(u) + (λ, Bu − g) + ‖Bu − g‖^r* / (r* ε^(r*−1)): what an outer iteration minimises with scaling off."""
        if internals.is_real(self.multiplier_space):
            raise InputError("with a Real multiplier the penalty is a power of an integral, which is no UFL form")
        conjugate = fd.Constant(order / (order - 1))
        measure = fd.dx(domain=self._mesh, degree=2 * elements.degree_of(self.u.function_space()) + 2)
        violation = self._constraint
        if self._is_divergence and not isinstance(self._source, fd.Constant):
            violation = fd.project(self._source, self.multiplier_space) - fd.div(self.u)
        if self._offset is not None:
            multiplier = multiplier - self._offset
        penalty = fd.inner(violation, violation) ** (conjugate / 2) / (
            conjugate * fd.Constant(epsilon) ** (conjugate - 1)
        )
        return self.energy + (fd.inner(multiplier, violation) + penalty) * measure

    def _reread(self) -> None:
        """Before each solve: the mesh may have moved since the last, and any Function or Constant have changed."""
        elements.require_usable(self._mesh)
        require_finite("source", self._source, self._mesh)

    def discrete_equations(self) -> Equations:
        self._reread()
        (fixed, lift), (drag, load), (constraint, data) = self._imposed(), self._gradient(), self._constraint_forms()
        return Equations(
            drag=drag,
            load=load,
            constraint=constraint,
            data=data,
            fixed=fixed,
            lift=lift,
            is_divergence=self._is_standard,
            is_pointwise=self._is_pointwise(),
            offset=self._offset,
            regularisation=self._regularisation,
        )

    def coarsened(self, move: Coarsening) -> Model | None:
        return None

    def derive_quantities(
        self, solution: Solution, boundaries: Mapping[str, Ids] | None = None, thickness: float = 1
    ) -> Derived:
        return Derived(thickness * float(fd.assemble(self.energy)))

    def reported_field(self, u: fd.Function) -> fd.Function:
        return u

    def dual_problem(self, solution: Solution) -> Dual | None:
        return None

    def taped_data(self) -> list[Datum]:
        values = [("a value in bcs", internals.boundary_value(condition)[0]) for condition in self._bcs]
        return [("energy", self.energy), ("source" if self._is_divergence else "constraint", self._constraint), *values]

    def taped_dependence(self, multiplier: fd.Function) -> Dependence:
        u, space, data = self.u, self.u.function_space(), self._constraint_forms()[1]
        momentum = self._gradient_terms()
        if not self._is_divergence:  # B itself may hold data
            momentum.append(Term(fd.derivative(ufl.replace(data, {data.arguments()[0]: multiplier}), u), space))
        reason = "bcs: a value that Firedrake projects cannot be differentiated; give a Function on u's space"
        return Dependence(
            momentum=momentum,
            mass=[Term(data, self.multiplier_space)],
            lift=self._lift_terms(),
            offset=[] if self._offset is None else [Term(self._offset, self.multiplier_space)],
            reported=Term(u, space),
            obstacles=[(reason, value) for value, projected in map(internals.boundary_value, self._bcs) if projected],
        )

    @contextmanager
    def taped_visit(self) -> Iterator[None]:
        members, u = dict(vars(self)), self.u.copy(deepcopy=True)
        numbers = [(each, float(each)) for each in members.values() if isinstance(each, Number) and not each.ufl_shape]
        try:
            yield
        finally:
            vars(self).update(members)
            self.u.assign(u)
            for number, value in numbers:
                number.assign(value)

    def _gradient_terms(self) -> list[Term]:
        """`_gradient`, as the data enter it."""
        return [Term(fd.derivative(guarded(self.energy), self.u), self.u.function_space())]

    def _lift_terms(self) -> list[Term]:
        """`_imposed`, as the data enter it. Where two conditions meet, the later one holds."""
        space, terms = self.u.function_space(), []
        ones, left = numbering.function(space, 1.0), np.ones(internals.owned_count(space), dtype=bool)
        for condition in reversed(self._bcs):
            condition.set(marks := fd.Function(space), ones)
            own, value = left & (numbering.values(marks) != 0), ufl.as_ufl(internals.boundary_value(condition)[0])
            if value.ufl_shape != self.u.ufl_shape:  # it is one component's, which `own` picks out
                value = value * ufl.as_tensor(np.ones(self.u.ufl_shape).tolist())
            terms.append(Term(value, space, 1.0 * own))
            left &= ~own
        return terms

    def _is_pointwise(self) -> bool:
        derivatives = ufl.algorithms.analysis.extract_type(self.energy, ufl.classes.CompoundDerivative)
        return not any(_depends(derivative, self.u) for derivative in derivatives) and not any(
            "interior" in integral.integral_type() for integral in self.energy.integrals()
        )

    def _gradient(self) -> tuple[ufl.Form, np.ndarray]:
        """The part of F′(u) that varies with u, and the rest, which is assembled once."""
        return split_gradient(self.energy, self.u)

    def _constraint_forms(self) -> tuple[ufl.Form, ufl.Form]:
        """B, and a linear form that is −g where u = 0."""
        test, trial = fd.TestFunction(self.multiplier_space), fd.TrialFunction(self.u.function_space())
        degree = elements.degree_of(self.u.function_space()) + elements.degree_of(self.multiplier_space)
        curvature = elements.curvature_degree(self._mesh)
        if not self._is_divergence:
            whole = fd.inner(self._constraint, test) * fd.dx(domain=self._mesh, degree=degree + curvature + 4)
            return fd.derivative(whole, self.u, trial), whole
        uniform = ufl.checks.is_cellwise_constant(self._source)
        data = self._source * test * fd.dx(domain=self._mesh, degree=degree + curvature + (0 if uniform else 6))
        return -fd.div(trial) * test * fd.dx(degree=degree + (-1 if self._is_standard else curvature + 2)), data

    def _imposed(self) -> tuple[np.ndarray, np.ndarray]:
        """Which of this rank's unknowns are fixed, and the field that has their values and is zero elsewhere."""
        space = self.u.function_space()
        lift, fixed, ones = fd.Function(space), fd.Function(space), numbering.function(space, 1.0)
        for condition in self._bcs:
            try:
                condition.apply(lift)
            except LookupError as error:  # an id that the mesh lacks
                raise InputError(f"bcs: {error}") from error
            condition.set(fixed, ones)
        return numbering.values(fixed) != 0, np.array(numbering.values(lift))


def _require_energy(energy: ufl.Form, u: fd.Function) -> None:
    if not isinstance(u, fd.Function) or len(u.function_space()) > 1 or internals.is_real(u.function_space()):
        raise InputError("u must be a Firedrake Function on a space that is not mixed, nor Real")
    if not isinstance(energy, ufl.Form) or energy.arguments() or not _depends(energy, u):
        raise InputError("energy must be a UFL functional of u, such as inner(u, u) / 2 * dx")
    mesh = u.function_space().mesh()
    elements.require_usable(mesh)
    require_mesh("part of energy", energy, mesh)
    _require_outer_markers(energy, mesh)


def _require_outer_markers(energy: ufl.Form, mesh: Mesh) -> None:
    """Firedrake integrates over no facet at all if `ds` is given an inner one's id."""
    ids = [
        i.subdomain_id() for i in energy.integrals() if i.integral_type() in ("exterior_facet", "exterior_facet_vert")
    ]
    markers = {int(marker) for part in ids if not isinstance(part, str) for marker in np.ravel(part)} - {fd.UNMARKED}
    if markers and (wrong := markers - set(Labels(mesh).outer)):
        raise InputError(f"energy has ds({min(wrong)}), but no outer facet has that id; inner facets take dS")


def _multiplier_space(given: Space | None, space: Space) -> Space:
    if given is None:
        if not elements.is_raviart_thomas(space):
            raise InputError(
                "multiplier_space is needed, since u is not in a Raviart–Thomas space on a domain in 2-D or 3-D"
            )
        return elements.divergence_space(space)
    if not isinstance(given, ufl.FunctionSpace) or len(given) > 1 or given.mesh() is not space.mesh():
        raise InputError("multiplier_space must be a function space on u's mesh that is not mixed")
    if internals.is_real(given) and given.value_shape:
        raise InputError("a Real multiplier_space must be scalar, since Firedrake has no test functions on another")
    return given


def _conditions(bcs: Sequence[fd.DirichletBC] | fd.DirichletBC, u: fd.Function) -> list[fd.DirichletBC]:
    found = list(bcs) if isinstance(bcs, Iterable) else [] if bcs is None else [bcs]
    for condition in found:
        space = condition.function_space() if isinstance(condition, fd.DirichletBC) else None
        if space is None or u.function_space() not in (space, space.parent):
            raise InputError("bcs must be DirichletBCs on u's function space, or on its components")
    return found


def _mass_balance(source: Expr, u: fd.Function) -> Expr:
    if u.ufl_shape[-1:] != (u.function_space().mesh().geometric_dimension,):
        raise InputError(f"u has shape {u.ufl_shape}, and so no divergence; give a constraint")
    if _depends(source, u):
        raise InputError("source must not depend on u; if it is linear in u, give constraint=source - div(u)")
    return source - fd.div(u)
