"""Steps in time: the backward differentiation formula of order 2, and the choice of their sizes.

A period is a stretch of time over which no rate or pressure changes. Each starts with a backward Euler step.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

MEMORY = 4  # steps, from which the next is guessed
_LOCAL = 8.0  # one step's error over tolerance^1.5, which makes the errors of all add up to about the tolerance
_SAFETY, _REJECTED = 0.9, 2.0  # of the size that the error allows; and of the error that is allowed
_GROWTH, _CUT = 2.0, 0.25  # from one size to the next. The formula is stable below 1 + √2
_RUNGS = 4  # sizes for each doubling. With only these, round-off does not change the steps
_SAME = 1e-9  # relative


class Formula(NamedTuple):
    """Over a step, whatever is conserved gains `carry` times its last gain, and `span` times its rate at the end."""

    carry: float
    span: float
    sizes: tuple[float, ...]  # its own, and then those of the steps before it from which it may be predicted

    @property
    def error_share(self) -> float | None:
        """The error, as a part of what a prediction from two steps misses; None if there are not yet two."""
        return self.span / sum(self.sizes[:3]) if len(self.sizes) > 2 else None

    def predicted(self, changes: Sequence[np.ndarray]) -> np.ndarray | float:
        """The change of any quantity, by a polynomial through its latest `changes`."""
        count = min(len(changes), len(self.sizes) - 1)
        ends = 1 - np.cumsum([0, *self.sizes[: count + 1]]) / self.sizes[0]  # of the steps, going back
        powers = -np.diff(ends[:, None] ** np.arange(1, count + 1), axis=0)
        weights = np.linalg.solve(powers[1:].T, powers[0])
        return sum((weight * change for weight, change in zip(weights, changes, strict=False)), 0.0)


def backward_euler(size: float) -> Formula:
    """It is of order 1, but never overshoots."""
    return Formula(0.0, size, (size,))


@dataclass(frozen=True)
class Clock:
    """How far a period has come."""

    wish: float  # for the next size
    elapsed: float = 0.0
    count: int = 0
    sizes: tuple[float, ...] = ()  # of the last steps, the latest first

    def formula(self, size: float) -> Formula:
        """A period's first step predicts nothing, since it holds the jump in all that is not stored."""
        if not self.count:
            return backward_euler(size)
        ratio = size / self.sizes[0]
        carry, span = ratio**2 / (1 + 2 * ratio), size * (1 + ratio) / (1 + 2 * ratio)
        return Formula(carry, span, (size, *self.sizes[: self.count - 1]))

    def size_towards(self, stop: float) -> float:
        """Of equal steps that land on that elapsed time."""
        left = stop - self.elapsed
        return left / math.ceil(left / self.wish * (1 - _SAME))

    def after(self, size: float, wish: float) -> "Clock":
        return Clock(wish, self.elapsed + size, self.count + 1, (size, *self.sizes[: MEMORY - 1]))

    def retrying(self, wish: float) -> "Clock":
        return replace(self, wish=wish)


@dataclass(frozen=True)
class Pace:
    """The rule for one period, whose results are wanted from the elapsed time `horizon` on.

    Just after a change no step is short enough to be accurate; but diffusion forgets what it got wrong then.
    """

    horizon: float
    tolerance: float
    fixed: float | None = None  # a size that is kept whatever the error

    def start(self) -> Clock:
        return Clock(self.fixed or self.horizon * math.sqrt(self.tolerance) / 3)

    def allowed(self, elapsed: float) -> float:
        """The relative error of a step that ends then."""
        return _LOCAL * self.tolerance**1.5 * max(self.horizon / elapsed, 1) ** 2

    def rejects(self, excess: float | None) -> bool:
        """`excess` is a step's error over what is allowed, if that is known."""
        return excess is not None and not excess <= _REJECTED

    def next_size(self, size: float, excess: float | None) -> float:
        if self.fixed:
            return min(self.fixed, _GROWTH * size)
        if excess is None:
            return size
        wanted = size * min(max(_SAFETY * max(excess, 1e-9) ** (-1 / 3), _CUT), _GROWTH)
        return self.horizon * 2 ** (math.floor(_RUNGS * math.log2(wanted / self.horizon) + _SAME) / _RUNGS)

    def after_failure(self, size: float) -> float:
        return _CUT * size
