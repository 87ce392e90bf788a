"""UFL as the models need it: numbers that compile once, and derivatives that exist at zero and for constants."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import TypeAlias

import firedrake as fd
import numpy as np
import ufl
from pyadjoint import AdjFloat
from ufl.algorithms.map_integrands import map_integrand_dags
from ufl.checks import is_cellwise_constant
from ufl.core.expr import Expr
from ufl.corealg.multifunction import MultiFunction
from ufl.corealg.traversal import traverse_unique_terminals

from fem_halm.discretisation import internals, numbering
from fem_halm.discretisation.internals import Mesh

Coefficient: TypeAlias = Expr | float | Sequence | np.ndarray

# Lost in any sum with a physical value, yet its power −2 is still finite.
TINY = 1e-100


class Number(fd.Constant):
    """UFL orders a product's factors by their repr. A Constant's shows its value, so a new value could mean a new
    form, and a compilation.
    """

    origin: AdjFloat | None = None  # what it was made from, if that is on the tape of `firedrake.adjoint`

    def __repr__(self) -> str:
        return f"Number({self.count():012d})"


def coefficient(value: Coefficient) -> Expr:
    """Numbers become Constants, so that changing one compiles nothing."""
    if isinstance(value, ufl.classes.Zero):  # UFL would drop the integrals that it multiplies
        return Number(np.zeros(value.ufl_shape))
    if isinstance(value, Expr):
        return value
    if isinstance(value, list | tuple) and np.asarray(value, dtype=object).size:
        return ufl.as_tensor([coefficient(entry) for entry in value])
    number = Number(value)
    number.origin = value if isinstance(value, AdjFloat) else None
    return number


def variables(datum: Expr | ufl.Form | float) -> list[fd.Function | fd.Constant | AdjFloat]:
    """Those in it that are the user's, and that a tape can follow."""
    if isinstance(datum, ufl.Form):
        return [part for integral in datum.integrals() for part in variables(integral.integrand())]
    parts = traverse_unique_terminals(datum) if isinstance(datum, Expr) else [datum]
    origins = (part.origin if isinstance(part, Number) else part for part in parts)
    return [part for part in origins if isinstance(part, fd.Function | fd.Constant | AdjFloat)]


def polynomial(function: Callable, samples: np.ndarray, argument: Expr) -> Expr:
    """A smooth function of an argument whose values are like these, by Chebyshev's interpolation."""
    middle, reach = (samples.max() + samples.min()) / 2, 0.51 * np.ptp(samples)
    if reach <= 1e-14 * abs(middle):
        return Number(float(function(middle)))
    for degree in (3, 8, 18):
        series = np.polynomial.chebyshev.chebinterpolate(lambda t: function(middle + reach * t), degree)
        if np.abs(series[-2:]).sum() <= 1e-11 * np.abs(series[1:]).sum():
            break
    scaled, (*lower, total) = (argument - Number(middle)) / Number(reach), np.polynomial.chebyshev.cheb2poly(series)
    return reduce(lambda higher, term: higher * scaled + Number(term), lower[::-1], Number(total))


def is_uniform(expression: Expr) -> bool:
    """Whether it is made of numbers, Constants and Real Functions alone."""
    return all(
        internals.is_real(part.function_space())
        if isinstance(part, fd.Function)
        else not isinstance(part, ufl.classes.GeometricQuantity)
        for part in traverse_unique_terminals(expression)
    )


def is_constant_in_cells(expression: Expr) -> bool:
    """By its form. UFL's own test misses the piecewise constants of an extruded mesh."""
    return all(
        part.ufl_element().embedded_superdegree == 0 if isinstance(part, fd.Function) else is_cellwise_constant(part)
        for part in traverse_unique_terminals(expression)
    )


def is_linear(expression: Expr) -> bool:
    """Quadrature is exact for such data. Judged by the expression's form, so a disguised line counts as curved."""
    if is_cellwise_constant(expression) or isinstance(expression, ufl.classes.SpatialCoordinate):
        return True
    parts = expression.ufl_operands
    if isinstance(expression, ufl.classes.Indexed):
        return is_linear(parts[0])
    if isinstance(expression, ufl.classes.Sum):
        return all(map(is_linear, parts))
    if isinstance(expression, ufl.classes.Product | ufl.classes.Dot | ufl.classes.Division):
        pairs = [parts] if isinstance(expression, ufl.classes.Division) else [parts, parts[::-1]]
        return any(is_linear(first) and is_cellwise_constant(second) for first, second in pairs)
    return False


def uniform_value(expression: Expr, mesh: Mesh) -> np.ndarray:
    """The present value of a uniform expression. Collective."""
    if isinstance(expression, fd.Constant | fd.Function):
        return expression.dat.data_ro.reshape(expression.ufl_shape)
    return np.concatenate(mesh.comm.allgather(numbering.at_centres(expression, mesh)[:1]))[0]


def sampled(expression: Expr, mesh: Mesh) -> np.ndarray:
    """Its values at the cells' centres; a single row if it is uniform."""
    if isinstance(expression, ufl.classes.ListTensor):
        return np.stack(np.broadcast_arrays(*(sampled(part, mesh) for part in expression.ufl_operands)), axis=1)
    return uniform_value(expression, mesh)[None] if is_uniform(expression) else numbering.at_centres(expression, mesh)


def is_zero(expression: Expr, mesh: Mesh) -> bool:
    """For certain, and everywhere."""
    return is_constant_in_cells(expression) and not mesh.comm.allreduce(int(sampled(expression, mesh).any()))


class _Guard(MultiFunction):
    expr = MultiFunction.reuse_if_untouched

    def sqrt(self, _: Expr, operand: Expr) -> Expr:
        return ufl.sqrt(operand + TINY)

    def power(self, _: Expr, base: Expr, exponent: Expr) -> Expr:
        return (base if isinstance(exponent, ufl.classes.IntValue) else base + TINY) ** exponent


def guarded(form: ufl.Form) -> ufl.Form:
    """UFL's derivative of |u|³ is 0/0 at u = 0, where every solve starts. That of the guarded form is 0."""
    return map_integrand_dags(_Guard(), form)


def gradient(scalar: Expr, mesh: Mesh) -> Expr:
    return fd.grad(scalar) if ufl.domain.extract_domains(scalar) else ufl.zero(mesh.geometric_dimension)


def divergence(vector: Expr, mesh: Mesh) -> Expr:
    total = sum(gradient(vector[axis], mesh)[axis] for axis in range(mesh.geometric_dimension))
    return ufl.algorithms.expand_derivatives(ufl.as_ufl(total)) + Number(0.0)


def ring_divergence(vector: Expr, mesh: Mesh) -> Expr:
    """Of an axisymmetric field, whose first component is along the radius."""
    own = fd.div(vector) if isinstance(vector, ufl.classes.FormArgument) else divergence(vector, mesh)
    return own + vector[0] / fd.SpatialCoordinate(mesh)[0]
