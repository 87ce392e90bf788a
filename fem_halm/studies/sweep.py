"""A sweep: one solve for each value of a key, each starting from the last that converged."""

import math
from collections.abc import Sequence
from functools import partial

from fem_halm.accuracy.ports import Ports, ports_of, throughput
from fem_halm.cases.case import Case
from fem_halm.simulation.checkpoint import Saved
from fem_halm.studies.series import Row, Series
from fem_halm.studies.variants import Variant


def solve_each(series: Series, variants: Sequence[Variant]) -> Row:
    rows: list[Row] = []
    last: Saved | None = None
    for number, variant in enumerate(variants):
        step, case, labels = str(number), variant.case, {"vary": variant.values}
        if row := series.done(step, variant.label, case):
            last = series.restore(step, case) or last
        elif solved := series.solve(step, variant.label, labels, partial(series.pose, case), last):
            answer, row = solved
            last = answer.posed, answer.outcome.state
            series.run.record(step, row, last)
        else:
            row = series.failures[-1]
        rows.append(dict(row))
    orient([(row, v.case) for row, v in zip(rows, variants, strict=True) if row["converged"]])
    return {"solves": rows}


def orient(solves: list[tuple[Row, Case]]) -> None:
    """Inlets and outlets become those of the strongest flow, so that a curve keeps its sign through zero."""
    ports = [
        ports_of({("boundary", each.name): row["boundaries"][each.name] for each in case.conditions}, row.get("wells"))
        for row, case in solves
    ]
    strongest: Ports = max(
        reversed(ports),
        key=lambda found: sum(max(port.mass_inflow or port.inflow, 0) for port in found.values()),
        default={},
    )
    for (row, _), own in zip(solves, ports, strict=True):
        through = throughput(own, like=strongest)
        for key, value in through.as_json().items() if through else ():
            if key in row.get("accuracy", {}):
                row["accuracy"] = _with_bracket_of(value, key, row)
            row[key] = value


def _with_bracket_of(value: float, key: str, row: Row) -> Row:
    """The row's accuracy, once `value` replaces its own. That has a bracket only if it is the same or reversed."""
    accuracy = dict(row["accuracy"])
    if math.isclose(value, -row[key], rel_tol=1e-6):
        accuracy[key] = [end and -end for end in reversed(accuracy[key])]
    elif not math.isclose(value, row[key], rel_tol=1e-6):
        del accuracy[key]
    return accuracy
