"""What a run in time has found so far: its readings after each step, and all that has passed each boundary and well."""

from array import array
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace

import numpy as np

from fem_halm.method.stepping import Formula
from fem_halm.outputs.curves import Curves
from fem_halm.outputs.readings import numbers_in
from fem_halm.simulation.timeline import SAME
from fem_halm.summary import Balance, Json, Reading
from fem_halm.syntax.wording import Key

_FLOWS = {"boundaries": "outflow", "wells": "rate"}


@dataclass(eq=False)
class Course:
    """The first row is of time 0. Amounts are masses for a compressible fluid, and otherwise volumes."""

    times: array = field(default_factory=lambda: array("d"))
    columns: dict[Key, array] = field(default_factory=dict)  # NaN where a reading does not apply
    periods: list[tuple[float, float]] = field(default_factory=list)  # each one's start, and when it becomes accurate
    row: Json = field(default_factory=dict)  # the latest, as in the JSON
    reports: list[Json] = field(default_factory=list)
    passed: dict[str, tuple[float, float]] = field(default_factory=dict)  # in all, and over the last step
    entered: float = 0.0
    left: float = 0.0
    rejected: int = 0  # steps
    notes: dict[str, str] = field(default_factory=dict)  # the first of each kind

    def add(self, time: float, readings: Json, inflows: dict[str, float], formula: Formula) -> None:
        """`inflows` has each way in or out just once."""
        for name, inflow in inflows.items():
            amount = self._integrate(name, inflow, formula)[1]
            self.entered, self.left = self.entered + max(amount, 0), self.left + max(-amount, 0)
        self.row = row = {"time": time, **readings}
        for group in _FLOWS.keys() & readings.keys():
            row[group] = {name: self._with_total(group, name, each, formula) for name, each in readings[group].items()}
        values = dict(numbers_in({key: value for key, value in row.items() if key != "time"}))
        for path in [path for path in values if path not in self.columns]:
            self.columns[path] = array("d", [np.nan] * len(self.times))
        for path, column in self.columns.items():
            column.append(values.get(path, np.nan))
        self.times.append(time)

    def report(self) -> None:
        self.reports.append({"time": 0, "boundaries": {}, "wells": {}, "probes": {}} | self.row)

    def _with_total(self, group: str, name: str, reading: Reading, formula: Formula) -> Reading:
        key = "cumulative_mass" if f"mass_{_FLOWS[group]}" in reading else "cumulative_volume"
        return {**reading, key: self._integrate(f"{group}.{name}", conserved(reading, _FLOWS[group]), formula)[0]}

    def _integrate(self, name: str, rate: float, formula: Formula) -> tuple[float, float]:
        total, last = self.passed.get(name, (0.0, 0.0))
        amount = formula.carry * last + formula.span * rate
        self.passed[name] = total + amount, amount
        return self.passed[name]

    def balance(self, stored: float, moved: float) -> Balance:
        """`moved` is what the cells have gained or lost, without regard to sign."""
        error = abs(self.entered - self.left - stored) / (max(self.entered, self.left, moved) or 1.0)
        return Balance(self.entered, self.left, stored, error)

    @property
    def shown_times(self) -> list[float]:
        """Those that have a frame."""
        return [0.0, *(report["time"] for report in self.reports if report["time"])]

    @property
    def paths(self) -> list[str]:
        return [".".join(path) for path in self.columns]

    def at(self, path: str, times: Sequence[float] | np.ndarray) -> np.ndarray:
        """By a spline through each period's rows. At a change, the value just before it."""
        from scipy.interpolate import CubicSpline  # slow to import

        known, values = np.array(self.times), np.array(list(self.columns.values())[self.paths.index(path)])
        times, starts = np.asarray(times, dtype=float), [start for start, _ in self.periods]
        own, wanted = (np.searchsorted(starts, each * (1 - SAME)) for each in (known, times))
        found = np.full(len(times), np.nan)
        for period in np.unique(wanted):
            rows, chosen = (own == period) & np.isfinite(values), wanted == period
            if rows.sum() > 1:
                found[chosen] = CubicSpline(known[rows], values[rows])(times[chosen])
            elif rows.any():
                found[chosen] = values[rows]
        return found

    def curves(self) -> Curves:
        """Without the rows just after each change, whose steps are too rough."""
        times, (starts, accurate) = np.array(self.times), np.array(self.periods).T
        numbers = np.searchsorted(starts, times * (1 - SAME))
        kept = times >= np.append(0.0, accurate)[numbers] * (1 - SAME)
        columns = {path: np.array(column)[kept] for path, column in self.columns.items()}
        return Curves(times[kept], columns, starts, numbers[kept] - 1)

    def as_json(self) -> Json:
        parts = {part.name: getattr(self, part.name) for part in fields(self)}
        return parts | {"columns": list(self.columns.items())}

    @classmethod
    def from_json(cls, stored: Json) -> "Course":
        columns = {tuple(path): array("d", np.array(values, dtype=float)) for path, values in stored["columns"]}
        return replace(cls(**stored), times=array("d", stored["times"]), columns=columns)


def conserved(reading: Reading, key: str) -> float:
    """A flow, by mass if that is reported."""
    return float(reading.get(f"mass_{key}", reading[key]))
