"""A solve's summary: as strict JSON, and as the tables and sentences that the terminal and the report share."""

import json
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace

import numpy as np

from fem_halm.outputs.headline import TITLES, headline
from fem_halm.outputs.precision import EXACT, bracketed, doubt_of, rounded
from fem_halm.outputs.readings import LEVELS, PLACES, RATES, leading, numbers_in
from fem_halm.outputs.tables import Column, Table
from fem_halm.outputs.text import digits_to_tell_apart, heading, labelled, printable
from fem_halm.summary import (
    FLOWS,
    TOTALS,
    Accuracy,
    Balance,
    Derived,
    Json,
    Legend,
    Readings,
    Summary,
    duration,
    figure,
)

_MOST_ROWS, _MOST_COLUMNS = 25, 4  # of the table of times
_ITERATIONS = {
    "outer": "outer",
    "newton": "Newton",
    "krylov": "Krylov",
    "pressure_update": "in pressure updates",
    "coarse_newton": "Newton on coarser meshes",
}


def to_json(obj: object) -> str:
    """JSON that any parser accepts: NaN and infinities become null."""
    return json.dumps(_plain(obj), indent=2, allow_nan=False)


def summary_text(summary: Summary, legend: Legend) -> str:
    """What the terminal shows after a solve, with no final line end. Notes are left out: they are said earlier."""
    parts = [_listed(headline(summary, legend)), verdict(summary)]
    parts += [*(table.text() for table in tables(summary, legend).values()), _listed(facts(summary, legend))]
    return "\n\n".join(filter(None, parts))


def _listed(lines: Mapping[str, str]) -> str:
    width = max(map(len, lines), default=0)
    return "\n".join(f"{name:<{width}}  {printable(text)}" for name, text in lines.items())


def verdict(summary: Summary) -> str:
    progress = summary.progress
    if progress.time is not None:
        reached = f"{duration(progress.time)} in {_counted(progress.steps or 0, 'step')}"
        if progress.converged:
            return f"Reached {reached}, and each converged."
        return f"DID NOT CONVERGE after reaching {reached}. These numbers are not those of the end."
    steps = f"{_counted(progress.iterations.outer, 'iteration')} (residual {figure(progress.residual, '.1e')})"
    if progress.converged:
        return f"Converged in {steps}." + " The ACCURACY asked for was NOT REACHED." * bool(summary.shortfall)
    return f"DID NOT CONVERGE after {steps}. These numbers are the last iterate, not a solution."


def tables(summary: Summary, legend: Legend) -> dict[str, Table]:
    """Boundaries, interfaces, wells and probes in the user's units, by title."""
    groups = [
        ("Boundaries", "Boundary", summary.derived.boundaries if summary.derived else None),
        ("Interfaces", "Interface", summary.interfaces),
        ("Wells", "Well", summary.wells),
        ("Probes", "Probe", summary.probes),
    ]
    readings = [reading for _, _, items in groups for reading in (items or {}).values()]
    keys = {key for reading in readings for key in reading}
    doubts = {key: doubt_of(key, summary.accuracy, readings) for key in keys}
    found = {title: _table(title.lower(), kind, items, legend, doubts) for title, kind, items in groups if items}
    return found | ({"Times": _times(summary.times, legend)} if len(summary.times or ()) > 1 and summary.times else {})


def _times(reports: Sequence[Json], legend: Legend) -> Table:
    """Some of the reports, with the first few readings that are not given."""
    reports = [reports[round(place)] for place in np.linspace(0, len(reports) - 1, min(len(reports), _MOST_ROWS))]
    last = reports[-1]
    paths = [path for keys in (LEVELS, RATES) for path in leading(dict(numbers_in(last)), keys, legend)]
    paths = sorted((path for path in paths if path not in legend.exact), key=lambda path: PLACES.index(path[0]))
    columns, rows = [Column("time", "Time")], [dict[str, object](time=duration(each["time"])) for each in reports]
    found = [dict(numbers_in(report)) for report in reports]
    for path in [*paths[:_MOST_COLUMNS], ("mean_pressure",)][:_MOST_COLUMNS]:
        (label, scale), key = legend.unit(path[-1]), ".".join(path)
        values = [_float(each.get(path)) / scale for each in found]
        title = f"{path[1]} {heading(path[-1]).lower()}" if len(path) > 1 else heading(key)
        columns.append(Column(key, labelled(title, label), f".{digits_to_tell_apart(values, 5)}g"))
        for row, value in zip(rows, values, strict=True):
            row[key] = value
    return Table(columns, rows)


def facts(summary: Summary, legend: Legend) -> dict[str, str]:
    """All else that is worth a line."""
    lines, progress = {}, summary.progress
    if summary.errors:
        lines["L2 errors"] = ", ".join(f"{name} {figure(error, '.3e')}" for name, error in summary.errors.items())
    if summary.derived:
        lines |= _remarks(summary.derived, summary.accuracy, legend)
    counts = asdict(progress.iterations)
    lines["Mass balance"] = figure(progress.mass_balance, ".1e")
    if summary.balance:
        lines["Mass balance"] = _balance(summary.balance, legend)
        counts["outer"] = 0  # those are the last step's
    lines["Iterations"] = ", ".join(f"{counts[key]:,} {name}" for key, name in _ITERATIONS.items() if counts[key])
    sizes = progress.cells, progress.dofs, progress.ranks
    lines["Size"] = ", ".join(map(_counted, sizes, ("cell", "unknown", "rank")))
    if summary.accuracy and len(meshes := summary.accuracy.meshes or []) > 1:
        first, degree = _counted(meshes[0]["cells"], "cell"), meshes[-1]["degree"]
        raised = f", and from degree {meshes[0]['degree']} to {degree}" * (degree > meshes[0]["degree"])
        lines["Refined"] = f"in {_counted(len(meshes) - 1, 'step')} from {first}{raised}"
    lines["Preconditioner"] = progress.preconditioner
    if summary.seconds:
        lines["Time"] = f"total {summary.seconds.total:.2f} s, solve {summary.seconds.solve:.2f} s"
    return lines


def _balance(balance: Balance, legend: Legend) -> str:
    label, unit = legend.unit("balance")
    entered, left, stored = (figure(part / unit, ".6g") for part in (balance.entered, balance.left, balance.stored))
    return f"{entered} entered, {left} left, {stored} stored ({label}); error {figure(balance.error, '.1e')}"


def _remarks(derived: Derived, accuracy: Accuracy | None, legend: Legend) -> dict[str, str]:
    """The energy has the digits that its bracket supports, and is left out if the headline has it."""
    if accuracy is None:
        return legend.remarks(derived)
    is_exact = accuracy.relative < EXACT
    energy = float(f"{derived.energy:.6g}") if is_exact else bracketed(derived.energy, accuracy.energy)[0]
    lines = legend.remarks(replace(derived, energy=energy))
    return {name: text for name, text in lines.items() if name != TITLES[accuracy.leading[0]]}


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _table(title: str, kind: str, items: Readings, legend: Legend, doubts: Mapping[str, float]) -> Table:
    columns = [Column("name", kind)]
    rows: list[dict[str, object]] = [{"name": name} for name in items]
    for key in dict.fromkeys(key for item in items.values() for key in item):
        label, scale = legend.unit(key)
        given = [item.get(key) for item in items.values()]
        vector = any(isinstance(value, list) for value in given)
        values = [[_float(part) / scale for part in (v if isinstance(v, list) else [v])] for v in given]
        flat = [part for value in values for part in value]
        digits = 4 if vector else 6 if key in FLOWS + TOTALS else digits_to_tell_apart(flat, 6)
        # Beside the column's largest, round-off through a closed wall is shown as the zero that it is.
        noise = 1e-13 * max((abs(part) for part in flat if math.isfinite(part)), default=0.0)
        for row, value in zip(rows, values, strict=True):
            is_exact = (title, row["name"], key) in legend.exact
            doubt = 0.0 if is_exact else doubts.get(key, 0.0) / scale
            parts = [0.0 if abs(part) <= noise else rounded(part, doubt) for part in value]
            row[key] = f"({', '.join(figure(part, f'.{digits}g') for part in parts)})" if vector else parts[0]
        columns.append(Column(key, labelled(heading(key), label), f".{digits}g"))
    return Table(columns, rows)


def _float(value: float | None) -> float:
    return math.nan if value is None else float(value)


def _plain(obj: object) -> object:
    if hasattr(obj, "tolist"):  # NumPy's arrays and scalars
        obj = obj.tolist()
    if isinstance(obj, Mapping):
        return {_plain(key): _plain(value) for key, value in obj.items()}
    if isinstance(obj, list | tuple):
        return [_plain(value) for value in obj]
    if isinstance(obj, float) and not math.isfinite(obj):
        return None
    return os.fspath(obj) if isinstance(obj, os.PathLike) else obj


def with_notes(text: str, notes: list[str]) -> str:
    """A command's answer as it is saved, so that whoever reads it later sees the doubts too."""
    return "\n\n".join([text, *(f"Note: {note}" for note in notes)]) + "\n"
