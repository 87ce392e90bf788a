"""Files of measurements, as the runs of a case that they need and the readings to compare with each."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fem_halm.cases.case import Case
from fem_halm.cases.load import resolved_value
from fem_halm.errors import InputError
from fem_halm.readers.measurements import Column, read_measurements
from fem_halm.studies.fitting.headings import Headings
from fem_halm.studies.fitting.noise import Readings
from fem_halm.studies.fitting.template import Template, Unit, with_unit
from fem_halm.studies.fitting.unknowns import Unknown
from fem_halm.studies.quantities import Quantity
from fem_halm.syntax.toml import Raw
from fem_halm.syntax.unit_doubts import notes_on
from fem_halm.syntax.units import factor
from fem_halm.syntax.wording import about, shown, written

MAX_RUNS = 1000
MAX_READINGS = 1_000_000


class Run(NamedTuple):
    settings: dict[str, Raw]
    title: str  # the first row that asks for it
    case: Case  # at the first guess


@dataclass(frozen=True, eq=False)
class Curve:
    """The readings in one column of one file."""

    path: Path
    quantity: Quantity
    unit: Unit
    values: np.ndarray  # in SI
    lines: np.ndarray
    runs: np.ndarray  # for each, the number of its run
    times: np.ndarray | None  # in s
    along: list[Column]  # the time and the keys that are set, as the file has them

    @property
    def order(self) -> np.ndarray:
        """By what is set, and then by time."""
        keys = [column.values for column in self.along]
        return np.lexsort(keys) if keys else np.arange(len(self.values))


@dataclass(frozen=True, eq=False)
class Experiment:
    runs: list[Run]
    curves: list[Curve]
    notes: list[str]

    @cached_property
    def fields(self) -> dict[str, Unit]:
        """The quantities that were measured, each with the first unit that it came in."""
        first = {curve.quantity.field: curve.unit for curve in reversed(self.curves)}
        return {curve.quantity.field: first[curve.quantity.field] for curve in self.curves}

    @cached_property
    def readings(self) -> Readings:
        groups = [np.full(len(each.values), list(self.fields).index(each.quantity.field)) for each in self.curves]
        values = np.concatenate([curve.values for curve in self.curves])
        order = [own[curve.order] for curve, own in self.by_curve(np.arange(len(values)))]
        return Readings(values, np.concatenate(groups), np.concatenate(order))

    def by_curve(self, values: np.ndarray) -> list[tuple[Curve, np.ndarray]]:
        """From one value for each reading."""
        ends = np.cumsum([len(curve.values) for curve in self.curves])
        return list(zip(self.curves, np.split(values, ends[:-1]), strict=True))


def read_experiment(template: Template, paths: Sequence[Path], unknowns: Sequence[Unknown]) -> Experiment:
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("a file of measurements is named twice; name each once")
    reader = _Reader(template, [unknown.key for unknown in unknowns])
    curves = [curve for path in paths for curve in reader.read(path)]
    count = sum(len(curve.values) for curve in curves)
    if count < len(unknowns):
        raise InputError(f"{len(unknowns)} keys cannot be found from {count} reading{'s' * (count > 1)}; fit fewer")
    if count > MAX_READINGS:
        raise InputError(f"there are {count:,} readings, above the limit of {MAX_READINGS:,}; thin them out")
    notes = [*reader.notes, *reader.headings.notes]
    if getattr(template.case, "timing", None) and len(reader.runs) > 1:
        notes.append(
            f"The rows set keys in {len(reader.runs)} ways, and each is a run of its own from time 0. For a value that "
            "changes during one run, give the case its times and values instead."
        )
    return Experiment(list(reader.runs.values()), curves, list(dict.fromkeys(notes)))


class _Reader:
    def __init__(self, template: Template, sought: list[str]) -> None:
        self._template, self._sought, self.headings = template, sought, Headings(template)
        self.runs: dict[frozenset, Run] = {}
        self.notes: list[str] = []

    def read(self, path: Path) -> list[Curve]:
        headings = self.headings
        columns, others, lines = read_measurements(path, headings.is_meant)
        columns = [column._replace(unit="") if column.unit in ("-", "–", "1") else column for column in columns]
        with about(path):
            self._pass_over(path, others)
            measured = [column for column in columns if headings.result(column.name)]
            clock = next((column for column in columns if headings.is_time(column.name)), None)
            keys = self._keys([each for each in columns if each is not clock and not headings.result(each.name)])
            along = [*[clock] * (clock is not None), *keys.values()]
            rows = self._usable(path, measured, along, lines)
            times = self._times(path, clock, rows, lines)
            if times is not None:
                rows &= times >= 0
            runs = self._runs(path, keys, rows, lines)
            for column in columns:
                self._note_unit(path, column)
            curves = []
            for column in (each for each in measured if (rows & ~np.isnan(each.values)).any()):
                quantity, unit = self._measure(column)
                own = rows & ~np.isnan(column.values)
                values, when = column.values[own] * unit.size + unit.zero, None if times is None else times[own]
                beside = [each._replace(values=each.values[own]) for each in along if each]
                curves.append(Curve(path, quantity, unit, values, lines[own], runs[own], when, beside))
            if not curves:
                raise InputError("no row has a measurement together with all that it depends on; fill the gaps")
        return curves

    def _pass_over(self, path: Path, others: list[str]) -> None:
        texts = []
        for heading in others:
            with about(shown(heading)):
                texts.append(shown(heading) + self.headings.pass_over(heading))
        if texts:
            self.notes.append(f"{path.name}: ignoring the column{'s' * (len(texts) > 1)} {', '.join(texts[:30])}.")

    def _keys(self, columns: list[Column]) -> dict[str, Column]:
        keys: dict[str, Column] = {}
        for column in columns:
            with about(shown(column.heading)):
                key = self.headings.key(column.name)
                if key in keys:
                    raise InputError(f"another column sets {key} too; keep one")
                if any(f"{sought}.".startswith(f"{key}.") for sought in self._sought):
                    raise InputError("this column sets a key that --for is to find; remove one of the two")
                if isinstance(held := resolved_value(self._template.case, key), dict) and "times" in held:
                    raise InputError("the case gives this key at each time, so no row can set it; remove the column")
            keys[key] = column
        return keys

    def _usable(self, path: Path, measured: list[Column], along: list, lines: np.ndarray) -> np.ndarray:
        """Marks the rows that have a reading, and all that it depends on."""
        if not measured:
            raise InputError(
                "no column is a measurement; head one with a path in the results, such as pressure_drop (kPa), "
                "boundaries.outlet.outflow (L/min) or probes.near.head (m)"
            )
        rows = np.any([~np.isnan(column.values) for column in measured], axis=0)
        for column in along:
            gaps = rows & np.isnan(column.values)
            self._leave_out(path, lines[gaps], f"with nothing under {shown(column.heading)}")
            rows &= ~gaps
        return rows

    def _leave_out(self, path: Path, lines: np.ndarray, why: str) -> None:
        if len(lines):
            which = f"line {lines[0]}" if len(lines) == 1 else f"{len(lines):,} rows, from line {lines[0]},"
            self.notes.append(f"{path.name}: leaving out {which} {why}.")

    def _times(self, path: Path, clock: Column | None, rows: np.ndarray, lines: np.ndarray) -> np.ndarray | None:
        timing = getattr(self._template.case, "timing", None)
        if timing is None:
            return None
        if clock is None:
            raise InputError("the case has [time], so each row needs its time; head a column like time (min)")
        with about(shown(clock.heading)):
            times = clock.values * (factor(clock.unit, "time") if clock.unit else 1.0)
        self._leave_out(path, lines[rows & (times < 0)], "with a time before 0, where the run starts")
        if (late := rows & (times > timing.end * (1 + 1e-9))).any():
            last = f"{clock.values[late].max():.12g} {clock.unit or 's'}"
            raise InputError(f'line {lines[late][0]} is after time.end; remove it, or use --set "time.end={last}"')
        return np.minimum(times, timing.end)

    def _runs(self, path: Path, keys: dict[str, Column], rows: np.ndarray, lines: np.ndarray) -> np.ndarray:
        """For each row, the number of its run."""
        table = np.column_stack([np.zeros(len(rows)), *(column.values for column in keys.values())])[rows]
        distinct, firsts, which = np.unique(table, axis=0, return_index=True, return_inverse=True)
        units = {key: self.headings.in_the_case(column.unit) for key, column in keys.items()}
        numbers, runs = [], np.full(len(rows), -1)
        for (_, *values), line in zip(distinct.tolist(), lines[rows][firsts], strict=True):
            settings = {key: _setting(value, units[key]) for key, value in zip(keys, values, strict=True)}
            if max(len(distinct) - 1, len(self.runs)) >= MAX_RUNS:
                raise InputError(f"the rows set keys in over {MAX_RUNS:,} ways, which is the limit; average them")
            if (identity := frozenset(settings.items())) not in self.runs:
                with about(f"line {line}"):
                    self.runs[identity] = Run(settings, f"line {line} of {path.name}", self._case_with(settings))
            numbers.append(list(self.runs).index(identity))
        runs[rows] = np.array(numbers, dtype=int)[which.ravel()]
        return runs

    def _case_with(self, settings: dict[str, Raw]) -> Case:
        case = self._template.case_with(settings)
        for key, raw in settings.items():
            if not isinstance(resolved_value(case, key), int | float):
                raise InputError(f"{key} = {written(raw)} is not a number with a unit; check the unit in its heading")
        for key in self._sought:
            if resolved_value(case, key) is None:
                raise InputError(f"what it sets replaces {key}, which --for is to find; remove one of the two")
        return case

    def _measure(self, column: Column) -> tuple[Quantity, Unit]:
        quantity = self.headings.result(column.name)
        assert quantity is not None
        with about(shown(column.heading)):
            return self.headings.measured_in(quantity, column.unit)

    def _note_unit(self, path: Path, column: Column) -> None:
        self.notes += notes_on(column.unit)
        if not column.unit and self._template.case.physics.kinds:
            self.notes.append(f"{path.name}: {shown(column.heading)} has no unit, so it is taken in SI.")


def _setting(value: float, unit: str) -> Raw:
    """Some keys take only whole numbers."""
    return int(value) if not unit and value.is_integer() and abs(value) < 1e9 else with_unit(value, unit)
