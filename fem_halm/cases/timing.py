"""The `[time]` table."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from fem_halm.cases.checks import FINITE, require
from fem_halm.cases.fluid import CaseFluid
from fem_halm.cases.schema import CONSTANT, FIELD, Property, Table, Value, optional, required
from fem_halm.cases.values import Values
from fem_halm.errors import InputError
from fem_halm.limits import MAX_STEPS, MAX_TIMES
from fem_halm.syntax.formulas import Field
from fem_halm.syntax.wording import shown

_STARTS = ("initial_pressure", "initial_head", "initial")
_TOLERANCE, _TOLERANCES = 1e-3, (1e-7, 1.0)
_ENDS = 1e-12, 1e18  # s


class TimeTable(Table):
    end: Value = required(CONSTANT.format("2 day"))
    report: list[Value] | None = optional(
        f'a list of up to {MAX_TIMES:,} times, such as ["1 min", "1 h"]', max_length=MAX_TIMES
    )
    initial_pressure: Property | None = optional(FIELD.format("200 bar"))
    initial_head: Property | None = optional(FIELD.format("12 m"))
    initial: Literal["steady"] | None = optional("steady")
    initial_depth: Value | None = optional(CONSTANT.format("2000 m"))
    tolerance: Value | None = optional('a fraction such as 0.001, or in quotes a percentage such as "0.1 %"')
    step: Value | None = optional(CONSTANT.format("10 s"))


@dataclass(frozen=True, eq=False)
class Initial:
    """The pressure at time 0. With a `datum` it is the one at that point, of a fluid at rest under gravity."""

    key: str
    pressure: Field | None  # None: that of the manufactured solution
    datum: tuple[float, ...] | None = None


@dataclass(frozen=True, eq=False)
class Timing:
    end: float
    reports: tuple[float, ...]  # in order, and the end is the last
    tolerance: float
    step: float | None  # if the user fixed it
    initial: Initial | None  # None: the steady state of the first rates and pressures


def read_timing(table: TimeTable, values: Values, fluid: CaseFluid, active: Field, is_manufactured: bool) -> Timing:
    values.end = end = values.above(("time", "end"), table.end, "time")
    if not _ENDS[0] <= end <= _ENDS[1]:
        raise InputError(f"time.end must be from {_ENDS[0]:g} to {_ENDS[1]:g} s, not {shown(table.end)}")
    reports, pace = _reports(table, values, end), _pace(table, values, end)
    return Timing(end, reports, *pace, _initial(table, values, fluid, active, is_manufactured))


def _reports(table: TimeTable, values: Values, end: float) -> tuple[float, ...]:
    times = values.times(("time", "report"), table.report) if table.report else ()
    if min(times, default=0) < 0:
        raise InputError("time.report has a time before 0, where the run starts; remove it")
    if late := sum(time > end * (1 + 1e-12) for time in times):
        values.notes.append(f"time.report has {late:,} time{'s' * (late > 1)} after time.end, which the run stops at.")
    return *sorted({time for time in times if time < end * (1 - 1e-12)}), end


def _pace(table: TimeTable, values: Values, end: float) -> tuple[float, float | None]:
    if table.step is not None:
        if table.tolerance is not None:
            raise InputError("time.step fixes the steps, and time.tolerance lets the solver choose them; keep one")
        step = values.above(("time", "step"), table.step, "time")
        if end > MAX_STEPS * step:
            raise InputError(f"time.step would make {end / step:.3g} steps, above the limit of {MAX_STEPS:,}; raise it")
        values.notes.append("time.step is given, so nothing checks the error of the steps. To see it, halve them.")
        return _TOLERANCE, step
    if table.tolerance is None:
        values.default(("time", "tolerance"), _TOLERANCE)
        return _TOLERANCE, None
    tolerance = values.constant(("time", "tolerance"), table.tolerance, "fraction")
    if not _TOLERANCES[0] <= tolerance <= _TOLERANCES[1]:
        raise InputError(
            f"time.tolerance must be from {_TOLERANCES[0]:g} to {_TOLERANCES[1]:g}, not {shown(table.tolerance)}"
        )
    return tolerance, None


def _initial(
    table: TimeTable, values: Values, fluid: CaseFluid, active: Field, is_manufactured: bool
) -> Initial | None:
    given = [name for name in _STARTS if getattr(table, name) is not None]
    if is_manufactured:
        if given:
            raise InputError(f"time.{given[0]} is derived when exact.manufactured is true; remove it")
        return Initial("exact.pressure", None)
    if not given:
        raise InputError(
            'time.initial_pressure is missing; give one such as "200 bar", or an initial_head, or initial = "steady"'
        )
    if len(given) > 1:
        raise InputError(f"time has {' and '.join(given)}, but a run has one start; keep one")
    (name,), key = given, f"time.{given[0]}"
    if table.initial_depth is not None and (name != "initial_pressure" or not any(fluid.gravity or ())):
        raise InputError("time.initial_depth says where initial_pressure holds under fluid.gravity; remove it")
    if name == "initial":
        values.record(("time", name), table.initial)
        return None
    if str(getattr(table, name)).strip().lower() == "steady":
        raise InputError(f'{key} takes a value; for a steady start write initial = "steady" instead')
    level = values.field(("time", name), getattr(table, name), name.removeprefix("initial_"))
    require(key, level, FINITE, values.geometry, active)
    datum = _datum(table, values, fluid, level)
    return Initial(key, fluid.pressure_of(level, datum) if name == "initial_head" else level, datum)


def _datum(table: TimeTable, values: Values, fluid: CaseFluid, level: Field) -> tuple[float, ...] | None:
    """The top of the mesh, unless a depth is given. A pressure that varies is taken as it is."""
    if not isinstance(level, float) and table.initial_depth is not None:
        raise InputError("time.initial_depth is for an initial_pressure that is one number; remove it")
    if not isinstance(level, float) or not any(fluid.gravity or ()):
        return None
    top = np.where(np.array(fluid.gravity) > 0, *values.geometry.bounds()).tolist()
    axis = int(np.abs(np.array(fluid.gravity)).argmax())
    if table.initial_depth is not None:
        top[axis] = values.constant(("time", "initial_depth"), table.initial_depth, "length")
    elif table.initial_pressure is not None:
        values.notes.append(
            f"The fluid starts at rest, with time.initial_pressure at the top of the mesh, where {'xyz'[axis]} "
            f"is {top[axis]:.6g} m. If it holds elsewhere, give time.initial_depth."
        )
    return tuple(top)
