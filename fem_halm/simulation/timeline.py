"""A run's periods, over each of which no rate or pressure changes, and the times at which its steps must end."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from fem_halm.cases.timing import Timing
from fem_halm.method.stepping import Pace

SAME = 1e-12  # relative: times that differ by less, as "1 day" and "24 h" may, are one
_EARLIEST = 1e-3  # of the run: from so long after a change, if not sooner, its curves are accurate


class Stop(NamedTuple):
    time: float
    is_report: bool


class Period(NamedTuple):
    start: float
    stops: list[Stop]  # in order. The last is its end
    pace: Pace

    @property
    def end(self) -> float:
        return self.stops[-1].time

    @property
    def middle(self) -> float:
        return (self.start + self.end) / 2


def periods(timing: Timing, changes: Sequence[float], needed: Sequence[float] = ()) -> list[Period]:
    """Results are `needed` at some times besides the reports, though no step need end there."""
    found, needed, reports = [], sorted(needed), _distinct(timing.reports)
    for start, end in pairwise([0.0, *_distinct(changes), timing.end]):
        own = reports[bisect_right(reports, start * (1 + SAME)) : bisect_right(reports, end * (1 + SAME))]
        inner = own[: bisect_left(own, end * (1 - SAME))]
        stops = [*(Stop(time, True) for time in inner), Stop(end, len(own) > len(inner))]
        firsts = [stops[0].time, *needed[bisect_right(needed, start * (1 + SAME)) :][:1]]
        horizon = min(min(firsts) - start, _EARLIEST * timing.end)
        found.append(Period(start, stops, Pace(horizon, timing.tolerance, timing.step)))
    return found


def _distinct(times: Sequence[float]) -> list[float]:
    return [time for before, time in pairwise([-1.0, *times]) if time > before * (1 + SAME)]
