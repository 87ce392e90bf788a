"""Data that can jump: the comparisons on which an expression switches from one branch to another."""

from collections.abc import Iterable

import ufl
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_pre_traversal

from fem_halm.models.expressions import Number, is_constant_in_cells

_COMPARISONS = ufl.classes.GT, ufl.classes.GE, ufl.classes.LT, ufl.classes.LE


def switches(expressions: Iterable[Expr]) -> list[Expr]:
    """Those that can switch within a cell."""
    parts = (part for expression in expressions for part in unique_pre_traversal(expression))
    return list(dict.fromkeys(p for p in parts if isinstance(p, _COMPARISONS) and not is_constant_in_cells(p)))


def step_at(switch: Expr, expression: Expr) -> Expr:
    """By how much the expression differs between the switch's two branches."""
    always, never = (ufl.gt(Number(value), 0) for value in (1.0, -1.0))
    return ufl.replace(expression, {switch: always}) - ufl.replace(expression, {switch: never})


def signature(conditions: list[Expr]) -> Expr:
    """A number that changes wherever any of these does."""
    return sum(ufl.conditional(condition, (2 + place) ** 0.5, 0) for place, condition in enumerate(conditions))
