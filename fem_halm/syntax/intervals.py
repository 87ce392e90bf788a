"""Interval arithmetic: bounds on all the values that a formula takes in a box, which no sampling can give."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import numpy as np

from fem_halm.syntax.formulas import Formula, numpy_function

# The functions that never fall, with their domains.
_RISING = {
    **dict.fromkeys("atan sinh tanh exp sign erf".split(), (-np.inf, np.inf)),
    **dict.fromkeys("log log10 sqrt".split(), (0.0, np.inf)),
    "asin": (-1.0, 1.0),
}


@dataclass(frozen=True, eq=False)
class Interval:
    """Bounds, to round-off, on the values that are defined. Nothing is known between −∞ and ∞."""

    low: np.ndarray
    high: np.ndarray

    def __neg__(self) -> "Interval":
        return Interval(-self.high, -self.low)

    def __add__(self, other: "Interval") -> "Interval":
        return _known(self.low + other.low, self.high + other.high)

    def __sub__(self, other: "Interval") -> "Interval":
        return self + -other

    def __mul__(self, other: "Interval") -> "Interval":
        return _at_corners(lambda a, b: np.where((a == 0) | (b == 0), 0.0, a * b), self, other)

    def __truediv__(self, other: "Interval") -> "Interval":
        low, high = other.low + 0.0, -(0.0 - other.high)  # a zero takes the sign of the values next to it
        return self * _unknown_where((low < 0) & (high > 0), _hull(1 / low, 1 / high))

    def __abs__(self) -> "Interval":
        return Interval(np.maximum(np.maximum(self.low, -self.high), 0), np.maximum(self.high, -self.low))

    def __pow__(self, power: "Interval | float") -> "Interval":
        if isinstance(power, Interval):
            size = _at_corners(np.power, abs(self), power)
            return Interval(np.where(self.low < 0, -size.high, size.low), size.high)
        if power < 0:
            return _exactly(1.0) / self**-power
        base = abs(self) if power % 2 == 0 else self if power % 2 == 1 else self.within(0, np.inf)
        return Interval(base.low**power, base.high**power)

    def within(self, least: float, most: float) -> "Interval":
        return Interval(np.clip(self.low, least, most), np.clip(self.high, least, most))

    def reaches(self, phase: float, period: float) -> np.ndarray:
        """Whether it holds `phase` plus some multiple of `period`."""
        return np.ceil((self.low - phase) / period) <= np.floor((self.high - phase) / period)


def enclose(formula: Formula, cells: np.ndarray, low: np.ndarray, high: np.ndarray) -> Interval:
    """Bounds in boxes, which have one row of `low` and `high` each, and take the cell values of `cells`."""
    with np.errstate(all="ignore"):
        return formula.evaluate(_Boxes(cells, low, high))


@dataclass(frozen=True, eq=False)
class _Boxes:
    """A `formulas.Backend`."""

    chosen: np.ndarray
    low: np.ndarray
    high: np.ndarray

    def number(self, value: float) -> Interval:
        return _exactly(value)

    def coordinate(self, axis: int) -> Interval:
        return Interval(self.low[:, axis], self.high[:, axis])

    def time(self, end: float) -> Interval:
        return _exactly(end)

    def cells(self, values: np.ndarray) -> Interval:
        return _exactly(values[self.chosen])

    def call(self, name: str, *arguments: Interval) -> Interval:
        if name in _OTHERS:
            return _OTHERS[name](*arguments)
        return _rising(name, arguments[0].within(*_RISING[name]))


def _exactly(values: np.ndarray | float) -> Interval:
    return _known(np.asarray(values, dtype=float), np.asarray(values, dtype=float))


def _known(low: np.ndarray, high: np.ndarray) -> Interval:
    return Interval(np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high))


def _unknown_where(mask: np.ndarray, elsewhere: Interval) -> Interval:
    return Interval(np.where(mask, -np.inf, elsewhere.low), np.where(mask, np.inf, elsewhere.high))


def _hull(*values: np.ndarray) -> Interval:
    return _known(reduce(np.minimum, values), reduce(np.maximum, values))


def _at_corners(function: Callable[[np.ndarray, np.ndarray], np.ndarray], a: Interval, b: Interval) -> Interval:
    return _hull(*(function(first, second) for first in (a.low, a.high) for second in (b.low, b.high)))


def _rising(name: str, *arguments: Interval) -> Interval:
    function = numpy_function(name)
    return Interval(function(*(each.low for each in arguments)), function(*(each.high for each in arguments)))


def _wave(name: str, crest: float, angle: Interval) -> Interval:
    ends = _hull(numpy_function(name)(angle.low), numpy_function(name)(angle.high))
    low = np.where(angle.reaches(crest + np.pi, 2 * np.pi), -1.0, ends.low)
    return Interval(low, np.where(angle.reaches(crest, 2 * np.pi), 1.0, ends.high))


def _atan2(y: Interval, x: Interval) -> Interval:
    jumps = (x.low <= 0) & (y.low <= 0) & (y.high >= 0)
    return _unknown_where(jumps, _at_corners(np.arctan2, y, x)).within(-np.pi, np.pi)


def _where(mask: Interval, first: Interval, second: Interval) -> Interval:
    may_hold, may_fail = mask.high > 0, mask.low <= 0
    low = np.minimum(np.where(may_hold, first.low, np.inf), np.where(may_fail, second.low, np.inf))
    return Interval(low, np.maximum(np.where(may_hold, first.high, -np.inf), np.where(may_fail, second.high, -np.inf)))


_OTHERS: dict[str, Callable[..., Interval]] = {
    "abs": abs,
    "acos": lambda value: _exactly(np.pi / 2) - _rising("asin", value.within(-1, 1)),
    "atan2": _atan2,
    "cos": lambda angle: _wave("cos", 0.0, angle),
    "cosh": lambda value: _rising("cosh", abs(value)),
    "max": lambda a, b: _rising("max", a, b),
    "min": lambda a, b: _rising("min", a, b),
    "sin": lambda angle: _wave("sin", np.pi / 2, angle),
    "tan": lambda angle: _unknown_where(angle.reaches(np.pi / 2, np.pi), _rising("tan", angle)),
    "where": _where,
}
