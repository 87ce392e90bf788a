"""Steps in time: the backward differentiation formula of order 2, and the choice of their sizes.

A period is a stretch of time over which no rate or pressure changes. Each starts with a backward Euler step.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

_LOCAL = 8.0  # one step's error over tolerance^1.5, which makes the errors of all add up to about the tolerance
_SAFETY, _REJECTED = 0.9, 2.0  # of the size that the error allows; and of the error that is allowed
_GROWTH, _CUT = 2.0, 0.25  # from one size to the next. The formula is stable below 1 + √2
_RUNGS = 4  # sizes for each doubling. With only these, round-off does not change the steps
_SAME = 1e-9  # relative


class Formula(NamedTuple):
    """Over a step, whatever is conserved gains `carry` times its last gain, and `span` times its rate at the end."""

    carry: float
    span: float
    weights: tuple[float, ...]  # of the latest changes in any quantity, which so predict the next
    error_share: float | None  # the error, as a part of what that prediction misses; None if it is too rough


@dataclass(frozen=True)
class Clock:
    """How far a period has come."""

    wish: float  # for the next size
    elapsed: float = 0.0
    count: int = 0
    sizes: tuple[float, ...] = ()  # of the last two steps, the latest first

    def formula(self, size: float) -> Formula:
        """A period's first step predicts nothing, since it holds the jump in all that is not stored."""
        if not self.count:
            return Formula(0.0, size, (), None)
        ratio = size / self.sizes[0]
        carry, span = ratio**2 / (1 + 2 * ratio), size * (1 + ratio) / (1 + 2 * ratio)
        if self.count < 3:
            return Formula(carry, span, (ratio,) * (self.count - 1), None)
        last, before = self.sizes
        bend = (size + last) / (last + before)
        return Formula(carry, span, (ratio * (1 + bend), -size / before * bend), span / (size + last + before))

    def size_towards(self, stop: float) -> float:
        """Of equal steps that land on that elapsed time."""
        left = stop - self.elapsed
        return left / math.ceil(left / self.wish * (1 - _SAME))

    def after(self, size: float, wish: float) -> "Clock":
        return Clock(wish, self.elapsed + size, self.count + 1, (size, *self.sizes[:1]))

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
