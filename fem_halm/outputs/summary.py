"""A solve's summary: as strict JSON, and as the tables and sentences that the terminal and the report share."""

import json
import math
import os
from collections.abc import Mapping
from typing import Any

from fem_halm.outputs.tables import Column, Table
from fem_halm.outputs.text import Units, digits_to_tell_apart, labelled, printable, unit

Summary = Mapping[str, Any]

_QUANTITIES = {"outflow": "rate", "rate": "rate", "pressure": "pressure", "velocity": "velocity"}
_ITERATIONS = {
    "outer": "outer",
    "newton": "Newton",
    "krylov": "Krylov",
    "pressure_update": "in pressure updates",
    "coarse_newton": "Newton on coarser meshes",
}


def to_json(obj: Any) -> str:
    """JSON that any parser accepts: NaN and infinities become null."""
    return json.dumps(_plain(obj), indent=2, allow_nan=False)


def summary_text(summary: Summary, units: Units) -> str:
    """What the terminal shows after a solve, with no final line end. Notes are left out: they are said earlier."""
    listed = facts(summary)
    width = max((len(name) for name in listed), default=0)
    lines = "\n".join(f"{name:<{width}}  {printable(text)}" for name, text in listed.items())
    return "\n\n".join(filter(None, [verdict(summary), *(t.text() for t in tables(summary, units).values()), lines]))


def verdict(summary: Summary) -> str:
    history = summary.get("history") or [{}]
    outer = summary.get("iterations", {}).get("outer")
    steps = "" if outer is None else f" {outer} iteration{'' if outer == 1 else 's'}"
    residual = summary.get("residual", history[-1].get("residual", ""))
    reached = "" if residual == "" else f" (residual {_number(residual, '.1e')})"
    if summary["converged"]:
        return f"Converged{steps and ' in'}{steps}{reached}."
    return f"DID NOT CONVERGE{steps and ' after'}{steps}{reached}. These numbers are the last iterate, not a solution."


def tables(summary: Summary, units: Units) -> dict[str, Table]:
    """Boundaries, wells and probes in the user's units, by title."""
    kinds = {"boundaries": "Boundary", "wells": "Well", "probes": "Probe"}
    return {key.capitalize(): _table(kind, summary[key], units) for key, kind in kinds.items() if summary.get(key)}


def facts(summary: Summary) -> dict[str, str]:
    """All else that is worth a line."""
    lines = {}
    if errors := summary.get("errors"):
        lines["L2 errors"] = ", ".join(f"{name} {_number(error, '.3e')}" for name, error in errors.items())
    if inertia := summary.get("inertia"):
        lines["Inertia"] = (
            f"{_number(100 * _float(inertia['dissipation_share']), '.3g')}% of the dissipation; "
            f"largest Forchheimer number {_number(inertia['forchheimer_number'], '.3g')}"
        )
    if "energy" in summary:
        lines["Energy"] = _number(summary["energy"], ".10g")
        if bound := summary.get("bound"):
            lines["Energy"] += ", a rigorous lower bound" if bound["rigorous"] else ", not a rigorous bound"
            lines["Energy"] += f": {'; '.join(bound['reasons'])}" if bound.get("reasons") else ""
    if "mass_balance" in summary:
        lines["Mass balance"] = _number(summary["mass_balance"], ".1e")
    if iterations := summary.get("iterations"):
        counts = [(iterations[key], name) for key, name in _ITERATIONS.items() if iterations.get(key)]
        lines["Iterations"] = ", ".join(f"{count:,} {name}" for count, name in counts) or "none"
    nouns = {"cells": "cell", "dofs": "unknown", "ranks": "rank"}
    size = [
        f"{summary[key]:,} {noun}{'' if summary[key] == 1 else 's'}" for key, noun in nouns.items() if key in summary
    ]
    if size:
        lines["Size"] = ", ".join(size)
    if "preconditioner" in summary:
        lines["Preconditioner"] = summary["preconditioner"]
    if seconds := summary.get("seconds"):
        lines["Time"] = ", ".join(f"{name} {_number(time, '.2f')} s" for name, time in seconds.items())
    return lines


def _table(kind: str, items: Mapping[str, Mapping[str, Any]], units: Units) -> Table:
    columns = [Column("name", kind)]
    rows: list[dict[str, Any]] = [{"name": name} for name in items]
    has_units = not any("value" in item for item in items.values())  # the s-Laplacian has none
    for key in dict.fromkeys(key for item in items.values() for key in item):
        label, scale = unit(units, _QUANTITIES.get(key) if has_units else None)
        given = [_plain(item.get(key)) for item in items.values()]
        vector = any(isinstance(value, list) for value in given)
        values = [[_float(part) / scale for part in (v if isinstance(v, list) else [v])] for v in given]
        flat = [part for value in values for part in value]
        level = key in ("pressure", "value")
        digits = digits_to_tell_apart(flat, 6) if level else 4 if vector else 6
        # Beside the column's largest, round-off through a closed wall is shown as the zero that it is.
        noise = 1e-13 * max((abs(part) for part in flat if math.isfinite(part)), default=0.0)
        for row, value in zip(rows, values, strict=True):
            parts = [0.0 if abs(part) <= noise else part for part in value]
            row[key] = f"({', '.join(_number(part, f'.{digits}g') for part in parts)})" if vector else parts[0]
        columns.append(Column(key, labelled(key.capitalize(), label), f".{digits}g"))
    return Table(columns, rows)


def _float(value: float | None) -> float:
    return math.nan if value is None else float(value)


def _number(value: float | None, specification: str) -> str:
    return format(value, specification) if math.isfinite(_float(value)) else "undefined"


def _plain(obj: Any) -> Any:
    if hasattr(obj, "tolist"):  # NumPy's arrays and scalars
        obj = obj.tolist()
    if isinstance(obj, Mapping):
        return {_plain(key): _plain(value) for key, value in obj.items()}
    if isinstance(obj, list | tuple):
        return [_plain(value) for value in obj]
    if isinstance(obj, float) and not math.isfinite(obj):
        return None
    return os.fspath(obj) if isinstance(obj, os.PathLike) else obj
