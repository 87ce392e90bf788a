"""Finds where a convex function of the step length stops falling, from its slope alone."""

import math
from collections.abc import Callable

_CLOSE = 0.1  # the slope at the step taken, as a share of that at the start
_TRIALS = 30


def step_length(slope: Callable[[float], float], initial: float) -> float:
    """`initial` < 0 is the slope at 0. The full step is tried first.

    The rise of the slope, 1 − slope(t)/initial, must reach 1. For energies made of powers it is nearly a power of
    t, so secants on logarithms find that in a step or two, even if Darcy's law overshot a thousandfold.
    """
    low, high = -math.inf, math.inf  # a bracket of log t
    at, previous = 0.0, None
    for _ in range(_TRIALS):
        rise = 1 - slope(math.exp(at)) / initial
        if abs(rise - 1) <= _CLOSE:
            return math.exp(at)
        low, high = (at, high) if rise < 1 else (low, at)
        if 0 < rise < math.inf:
            power = 2.0 if rise > 2 else 1.0
            if previous is not None:
                power = min(max((math.log(rise) - previous[1]) / (at - previous[0]), 0.05), 20)
            previous = at, math.log(rise)
            at -= math.log(rise) / power
        else:  # overflow, or a rise lost in round-off
            at += 10 if rise <= 0 else -10
        if high - low < 0.01:
            break
        if math.isfinite(high - low) and not low + (high - low) / 20 < at < high - (high - low) / 20:
            at = (low + high) / 2
        at = min(max(at, -600), 600)
        if previous is not None and at == previous[0]:
            break
    return math.exp(low) if math.isfinite(low) else math.exp(at)
