"""Rates, pressures and heads that change at given times, and are constant between them."""

import re
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Generic, TypeVar

from fem_halm.cases.schema import Stepwise
from fem_halm.errors import InputError
from fem_halm.syntax.toml import Raw
from fem_halm.syntax.wording import Key, dotted, shown

if TYPE_CHECKING:
    from fem_halm.cases.values import Values

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Schedule(Generic[T]):
    """Each item holds from its time to the next, and the last to the end of the run. The first time is 0."""

    times: tuple[float, ...]
    items: tuple[T, ...]

    @classmethod
    def of(cls, item: T) -> "Schedule[T]":
        return cls((0.0,), (item,))

    @property
    def last(self) -> T:
        return self.items[-1]

    def at(self, time: float) -> T:
        return self.items[bisect_right(self.times, time) - 1]


def read_schedule(key: Key, raw: Raw, values: "Values", read: Callable[[Raw], T]) -> Schedule[T]:
    """`read` takes one value of that key. A plain value holds at all times."""
    if not isinstance(raw, Stepwise):
        return Schedule.of(read(raw))
    if values.end is None:
        raise InputError(
            f"{dotted(key)} changes in time, but the case is steady; add a [time] table, or give one value"
        )
    times = _read_times(key, raw, values)
    items = values.each((*key, "values"), key, raw.values, read)
    count = bisect_right(times, values.end * (1 - 1e-12))
    if late := len(times) - count:
        values.notes.append(
            f"{dotted(key)} has {late:,} change{'s' * (late > 1)} at or after time.end, with no effect."
        )
    if any(map(_has_unit, raw.values)) and any(each and not isinstance(each, str) for each in raw.values):
        values.notes.append(f"{dotted((*key, 'values'))} has a value with no unit, which is taken in SI.")
    values.changes.update(times[1:count])
    return Schedule(times[:count], tuple(items[:count]))


def _has_unit(raw: Raw) -> bool:
    return isinstance(raw, str) and bool(re.match(r"\s*[-+]?[\d.]+(?:[eE][-+]?\d+)?\s*[^\W\deE]", raw))


def _read_times(key: Key, raw: Stepwise, values: "Values") -> tuple[float, ...]:
    if len(raw.times) != len(raw.values):
        raise InputError(
            f"{dotted(key)} has {len(raw.times)} times and {len(raw.values)} values; give each value the time at "
            "which it starts"
        )
    name, times = dotted((*key, "times")), values.times((*key, "times"), raw.times)
    if times[0] != 0:
        raise InputError(
            f"{name} must start at 0, not {shown(raw.times[0])}; add 0, with the value that holds at first"
        )
    for (earlier, later), written in zip(pairwise(times), raw.times[1:], strict=True):
        if later <= earlier:
            raise InputError(f"{name} must increase, but {shown(written)} is no later than the time before it")
    return times
