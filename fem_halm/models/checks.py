"""Checks on coefficients given from Python. Shapes are checked once, and values at each solve."""

import firedrake as fd
import numpy as np
import ufl
from ufl.checks import is_cellwise_constant
from ufl.core.expr import Expr

from fem_halm.discretisation import elements
from fem_halm.discretisation.internals import Mesh
from fem_halm.errors import InputError
from fem_halm.models.expressions import Coefficient, coefficient, is_uniform, sampled


def require_shape(name: str, value: Coefficient, mesh: Mesh, *shapes: tuple[int, ...]) -> Expr:
    try:
        expression = coefficient(value)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} must be a number, a sequence of numbers or a UFL expression, not {value!r}"
        ) from error
    if expression.ufl_shape not in shapes:
        raise InputError(f"{name} has shape {expression.ufl_shape}; it must be {' or '.join(map(str, shapes))}")
    if ufl.algorithms.extract_arguments(expression):
        raise InputError(f"{name} holds a test or trial function; it must be known")
    require_mesh(name, expression, mesh)
    return expression


def require_mesh(name: str, expression: Expr | ufl.Form, mesh: Mesh) -> None:
    if set(ufl.domain.extract_domains(expression)) - {mesh}:
        raise InputError(f"{name} is defined on another mesh; interpolate it onto the model's own")


def require_finite(name: str, expression: Expr | None, mesh: Mesh) -> None:
    """One that varies may be singular at a point, so the solver judges it by its integrals."""
    if expression is not None and is_uniform(expression) and not np.isfinite(sampled(expression, mesh)).all():
        raise InputError(f"{name} must be finite")


def require_sign(name: str, value: Coefficient, mesh: Mesh, zero: bool = False, degree: int = 1) -> Expr:
    expression = require_shape(name, value, mesh, ())
    data = sampled(expression, mesh)
    wrong = mesh.comm.allreduce(int(not np.all(np.isfinite(data) & (data >= 0 if zero else data > 0))))
    if wrong or holds_within_cells(ufl.lt(expression, 0) if zero else ufl.le(expression, 0), mesh, degree):
        raise InputError(f"{name} must be finite and {'not negative' if zero else 'positive'} everywhere")
    return expression


def holds_within_cells(condition: Expr, mesh: Mesh, degree: int) -> bool:
    """Whether it varies within cells, and holds at any point where an energy of this degree is evaluated."""
    if is_cellwise_constant(condition):
        return False
    measure = fd.dx(domain=mesh, degree=elements.product_degree(mesh, degree))
    return bool(fd.assemble(ufl.conditional(condition, 1, 0) * measure))
