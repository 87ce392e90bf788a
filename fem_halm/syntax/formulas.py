"""Fields: constants, cell values and formulas in x, y and z, with the arithmetic that joins them."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from fem_halm.geometry.base import Geometry
from fem_halm.keeper import Absent
from fem_halm.limits import require_memory

_OPERATORS: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "negate": operator.neg,
}
# Each function that a backend must know, with its number of arguments.
FUNCTIONS = {
    **dict.fromkeys("sin cos tan asin acos atan sinh cosh tanh exp log log10 sqrt abs sign erf".split(), 1),
    "atan2": 2,
    "min": 2,
    "max": 2,
    "where": 3,
}
_NUMPY_NAMES = {"min": "minimum", "max": "maximum"} | {f"a{name}": f"arc{name}" for name in "sin cos tan tan2".split()}


class Backend(Protocol):
    """Makes the parts of a formula. What it returns must support + - * / ** and negation."""

    def number(self, value: float) -> Any: ...

    def coordinate(self, axis: int) -> Any: ...

    def time(self, end: float) -> Any:
        """That of a run which ends then."""

    def cells(self, values: np.ndarray) -> Any:
        """One value for each cell of the case's geometry."""

    def call(self, name: str, *arguments: Any) -> Any:
        """One of FUNCTIONS. `where(mask, a, b)` is a where mask > 0, and b elsewhere."""


@dataclass(frozen=True, eq=False)
class Formula:
    """A field that depends on position. Its steps are in postfix order, so that a long sum needs no recursion."""

    steps: tuple[tuple[str, Any], ...]  # a leaf with its value, or an operation with its number of arguments

    def evaluate(self, backend: Backend) -> Any:
        stack: list[Any] = []
        for name, detail in self.steps:
            if name in ("number", "coordinate", "time", "cells"):
                stack.append(getattr(backend, name)(detail))
            elif name == "exponent":
                stack.append(detail)
            else:
                stack[-detail:] = [_apply(backend, name, stack[-detail:])]
        return stack[0]


# A constant; one value for each cell of the geometry; or, only if it depends on x, y or z, a formula.
Field = float | np.ndarray | Formula


def coordinate(axis: int) -> Formula:
    return Formula((("coordinate", axis),))


def clock(end: float) -> Formula:
    return Formula((("time", end),))


def combine(name: str, *arguments: Field) -> Field:
    """An operator or function of fields, worked out at once unless one of them depends on position."""
    if name == "where" and isinstance(arguments[0], float):
        return arguments[1] if arguments[0] > 0 else arguments[2]
    if any(isinstance(argument, Formula) for argument in arguments):
        parts = [_steps(argument) for argument in arguments]
        if name == "^" and isinstance(power := arguments[1], float):
            parts[1] = (("exponent", int(power) if power.is_integer() and abs(power) < 1e6 else power),)
        return Formula((*sum(parts, ()), (name, len(arguments))))
    arrays = [np.asarray(argument, dtype=float) for argument in arguments]
    require_memory(2 * max(array.nbytes for array in arrays), "a formula of cell values")
    with np.errstate(all="ignore"):
        values = _apply(_NumPy(), name, arrays)
    return values if values.ndim else float(values)


def sample(field: Field, geometry: Geometry, cells: np.ndarray) -> np.ndarray:
    """The field's values at the centres of `cells`."""
    return at_points(field, cells, geometry.centres(cells) if isinstance(field, Formula) else None)


def at_points(field: Field, cells: np.ndarray, points: np.ndarray | None) -> np.ndarray:
    """The field's values at one point in each of `cells`. Only a formula needs the points."""
    if isinstance(field, np.ndarray | Absent):
        return field[cells]
    if not isinstance(field, Formula):
        return np.full(len(cells), float(field))
    with np.errstate(all="ignore"):
        return np.array(field.evaluate(_NumPy(cells, points)), dtype=float)


def _where(mask: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.where(mask > 0, first, second)


def numpy_function(name: str) -> Callable[..., np.ndarray]:
    """One of FUNCTIONS."""
    if name == "where":
        return _where
    if name == "erf":
        from scipy.special import erf

        return erf
    return getattr(np, _NUMPY_NAMES.get(name, name))


def anywhere(mask: Field) -> bool:
    """Whether a constant or cell values are anywhere other than zero."""
    return bool(np.asarray(mask).any())


def has_cell_values(field: Field) -> bool:
    return any(name == "cells" for name, _ in _steps(field))


def has_time(field: Field) -> bool:
    return any(name == "time" for name, _ in _steps(field))


def _steps(field: Field) -> tuple[tuple[str, Any], ...]:
    if isinstance(field, Formula):
        return field.steps
    return (("cells" if isinstance(field, np.ndarray | Absent) else "number", field),)


def _apply(backend: Backend, name: str, arguments: list[Any]) -> Any:
    return _OPERATORS[name](*arguments) if name in _OPERATORS else backend.call(name, *arguments)


@dataclass(frozen=True, eq=False)
class _NumPy:
    chosen: Any = None
    points: Any = None

    def number(self, value: float) -> Any:
        return np.float64(value)

    def coordinate(self, axis: int) -> Any:
        return self.points[:, axis]

    def time(self, end: float) -> Any:
        return np.full(len(self.chosen), end)

    def cells(self, values: np.ndarray) -> Any:
        return values[self.chosen]

    def call(self, name: str, *arguments: Any) -> Any:
        return numpy_function(name)(*arguments)
