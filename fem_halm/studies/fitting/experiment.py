"""Files of measurements, as the runs of a case that they need and the readings to compare with each."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fem_halm.cases.case import Case
from fem_halm.cases.load import resolved_value
from fem_halm.errors import InputError
from fem_halm.keeper import ON_EVERY_RANK
from fem_halm.limits import require_memory
from fem_halm.readers.measurements import Column, read_measurements
from fem_halm.studies.fitting.headings import OVERALL, Headings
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
_KEPT = 200  # bytes for each cell of each run, at the few points that a search holds at once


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
    curves: list[Curve] = field(metadata=ON_EVERY_RANK)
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

    def times_of(self, run: int) -> np.ndarray:
        own = [curve.times[curve.runs == run] for curve in self.curves if curve.times is not None]
        return np.unique(np.concatenate([[], *own]))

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
    cells = sum(run.case.cell_count() * run.case.degree**3 for run in reader.runs.values())
    require_memory(_KEPT * cells, f"keeping the solutions of {len(reader.runs):,} runs")
    notes = [*reader.notes, *reader.headings.notes]
    if template.case.timing and len(reader.runs) > 1:
        notes.append(
            f"The rows set keys in {len(reader.runs)} ways, and each is a run of its own from time 0. For a value that "
            "changes during one run, give the case its times and values instead."
        )
    if not template.case.timing and len(reader.runs) == 1 and any(map(_varies, curves)):
        notes.append(
            "No column sets a key to different values, so every row is the same solve, and what varies between them is "
            "taken for noise. For a rate that was set, head its column with the key, as in boundary.inlet.inflow_rate."
        )
    return Experiment(list(reader.runs.values()), curves, list(dict.fromkeys(notes)))


def _varies(curve: Curve) -> bool:
    """By more than repeated readings would."""
    return bool(np.ptp(curve.values) > 0.2 * np.abs(curve.values).max())


class _Sheet(NamedTuple):
    """A file's columns, by what they are for."""

    path: Path
    lines: np.ndarray
    measured: list[Column]
    clock: Column | None
    keys: dict[str, Column]

    @property
    def along(self) -> list[Column]:
        return [*([self.clock] if self.clock else []), *self.keys.values()]


class _Reader:
    def __init__(self, template: Template, sought: list[str]) -> None:
        self._template, self._sought, self.headings = template, sought, Headings(template)
        self.runs: dict[frozenset, Run] = {}
        self.notes: list[str] = []

    def read(self, path: Path) -> list[Curve]:
        columns, others, lines, notes = read_measurements(path, self.headings.is_meant)
        self.notes += [f"{path.name}: {note}" for note in notes]
        with about(path):
            self._pass_over(path, others)
            sheet = self._sheet(path, columns, lines)
            rows = self._usable(sheet)
            times = self._times(sheet, rows)
            rows &= times is None or times >= 0
            runs, curves = self._runs(sheet, rows), []
            for column in sheet.measured:
                quantity, unit = self._measure(column)
                own = rows & ~np.isnan(column.values)
                if times is not None and quantity.field in OVERALL:  # nothing flows yet at time 0
                    own &= times > 0
                values, when = column.values[own] * unit.size + unit.zero, None if times is None else times[own]
                along = [each._replace(values=each.values[own]) for each in sheet.along]
                curves += [Curve(path, quantity, unit, values, lines[own], runs[own], when, along)] * bool(own.any())
            if not curves:
                raise InputError("no row has a measurement together with all that it depends on; fill the gaps")
        return curves

    def _sheet(self, path: Path, columns: list[Column], lines: np.ndarray) -> _Sheet:
        measured, clock, set_ones = [], None, []
        for column in columns:
            own = column._replace(unit="") if column.unit in ("-", "–", "1") else column
            self._note_unit(path, own)
            if self.headings.result(own.name):
                measured.append(own)
            elif self.headings.is_time(own.name):
                clock = own
            else:
                set_ones.append(own)
        keys = self._keys(set_ones)
        if not measured:
            raise InputError(
                "no column is a measurement; head one with a path in the results, such as pressure_drop (kPa), "
                "boundaries.outlet.outflow (L/min) or probes.near.head (m)"
            )
        for key in [key for key, column in keys.items() if np.isnan(column.values).all()]:
            self.notes.append(f"{path.name}: there is nothing under {shown(keys.pop(key).heading)}, so it is not set.")
        return _Sheet(path, lines, measured, clock, keys)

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

    def _usable(self, sheet: _Sheet) -> np.ndarray:
        """Marks the rows that have a reading, and all that it depends on."""
        rows = np.any([~np.isnan(column.values) for column in sheet.measured], axis=0)
        for column in sheet.along:
            gaps = rows & np.isnan(column.values)
            self._leave_out(sheet.path, sheet.lines[gaps], f"with nothing under {shown(column.heading)}")
            rows &= ~gaps
        return rows

    def _leave_out(self, path: Path, lines: np.ndarray, why: str) -> None:
        if len(lines):
            which = f"line {lines[0]}" if len(lines) == 1 else f"{len(lines):,} rows, from line {lines[0]},"
            self.notes.append(f"{path.name}: leaving out {which} {why}.")

    def _times(self, sheet: _Sheet, rows: np.ndarray) -> np.ndarray | None:
        path, lines, _, clock, _ = sheet
        timing = self._template.case.timing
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

    def _runs(self, sheet: _Sheet, rows: np.ndarray) -> np.ndarray:
        """For each row, the number of its run."""
        path, lines, _, _, keys = sheet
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
