"""Arrays that are assembled or interpolated from UFL, and their derivatives with respect to its Functions."""

from dataclasses import dataclass

import firedrake as fd
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives, extract_coefficients
from ufl.core.expr import Expr

from fem_halm.discretisation import numbering
from fem_halm.discretisation.internals import Space


def change(source: ufl.Form | Expr, field: fd.Function, direction: Expr) -> ufl.Form | Expr | None:
    """The derivative in that direction; None if it is zero by its form."""
    if field not in extract_coefficients(source):
        return None
    slope = expand_derivatives(ufl.derivative(source, field, direction))
    return None if (slope.empty() if isinstance(slope, ufl.Form) else isinstance(slope, ufl.classes.Zero)) else slope


def entries(field: fd.Function | fd.Cofunction) -> np.ndarray:
    """A copy of the unknowns that this rank owns, on a space that may be mixed."""
    return np.concatenate([numbering.values(part) for part in field.subfunctions])


def filled(space: Space, unknowns: np.ndarray) -> fd.Function | fd.Cofunction:
    """The inverse of `entries`. On a dual space it is a Cofunction."""
    field = fd.Function(space)
    ends = np.cumsum([len(numbering.values(part)) for part in field.subfunctions])
    for part, own in zip(field.subfunctions, np.split(unknowns, ends[:-1]), strict=True):
        numbering.assign(part, own)
    return field


def any_direction(field: fd.Function) -> fd.Function:
    """One along which no derivative vanishes by chance."""
    generator = np.random.default_rng(field.comm.rank)
    return filled(field.function_space(), generator.uniform(1, 2, len(entries(field))))


@dataclass(frozen=True, eq=False)
class Term:
    """`factors` times the unknowns of `source`: a linear form on `space`, or an expression to interpolate into it.

    Arrays hold the unknowns that this rank owns. Every method is collective.
    """

    source: ufl.Form | Expr
    space: Space
    factors: np.ndarray | float = 1.0

    def forward(self, field: fd.Function, direction: fd.Function) -> np.ndarray | float:
        """Its change when `field` moves in that direction."""
        slope = change(self.source, field, direction)
        if slope is None:
            return 0.0
        if isinstance(slope, ufl.Form):
            made = fd.assemble(slope)
        else:
            made = direction if self._is(field) else fd.Function(self.space).interpolate(slope)
        return np.where(self.factors, self.factors * numbering.values(made), 0.0)

    def backward(self, field: fd.Function, weights: np.ndarray) -> np.ndarray | float:
        """The transpose of that, applied to `weights`."""
        weights, test = self.factors * weights, fd.TestFunction(field.function_space())
        if self._is(field):
            return weights
        if field not in extract_coefficients(self.source):
            return 0.0
        if isinstance(self.source, ufl.Form):
            tested = ufl.replace(self.source, {self.source.arguments()[0]: numbering.function(self.space, weights)})
            slope = change(tested, field, test)
        elif (slope := change(self.source, field, test)) is not None:
            slope = fd.interpolate(slope, filled(self.space.dual(), weights))
        return 0.0 if slope is None else entries(fd.assemble(slope))

    def is_ambiguous(self, field: fd.Function) -> bool:
        """Whether its change jumps at nodes that cells share. `forward` then takes one side, and `backward` a mean."""
        if isinstance(self.source, ufl.Form):
            return False
        direction, weights = any_direction(field), numbering.values(any_direction(fd.Function(self.space)))
        ahead = weights * self.forward(field, direction)
        back = entries(direction) * self.backward(field, weights)
        gap, size = field.comm.allreduce(np.array([ahead.sum() - back.sum(), np.abs(ahead).sum()]))
        return bool(abs(gap) > 1e-10 * size)

    def _is(self, field: fd.Function) -> bool:
        return self.source is field and field.function_space() == self.space
