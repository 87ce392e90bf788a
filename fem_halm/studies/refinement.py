"""A refinement study: one case on meshes whose cells halve, with errors, rates and extrapolated results."""

import math
from collections.abc import Sequence
from functools import partial

import firedrake as fd
import numpy as np

from fem_halm.cases.legend import legend_of
from fem_halm.discretisation import numbering
from fem_halm.errors import InputError
from fem_halm.limits import MAX_CELLS
from fem_halm.models.contract import spaces
from fem_halm.simulation.checkpoint import Saved
from fem_halm.simulation.meshing import require_room
from fem_halm.simulation.posed_case import Answer
from fem_halm.solvers.start import State
from fem_halm.studies import richardson
from fem_halm.studies.quantities import is_aside, quantities
from fem_halm.studies.series import Row, Series
from fem_halm.studies.variants import Variant
from fem_halm.summary import FLOWS, TOTALS

_ROUND_OFF = 1e-12
_MARGIN = 10  # by which a solve's relative error may exceed its residual


def require_possible(variants: Sequence[Variant], levels: int) -> None:
    for case in (variant.case for variant in variants):
        most = 1 + int(math.log2(MAX_CELLS / case.geometry.cell_count)) // case.geometry.dimension - case.refine
        if levels > most:
            raise InputError(
                f"{case.path}: --levels {levels} would pass the limit of {MAX_CELLS:,} cells, since each level has "
                f"{2**case.geometry.dimension} times the cells of the last; give at most {most}"
            )


def study(series: Series, variants: Sequence[Variant], levels: int) -> Row:
    try:
        for variant in variants:
            require_room(variant.case, variant.case.cell_count(levels - 1), series.run.comm)
    except InputError:
        series.note(f"Level {levels} will not fit in memory. The study will stop at the finest level that does.")
    found: dict[str, list[Row]] = {"levels": [], "extrapolation": []}
    for number, variant in enumerate(variants):
        labels = {"variant": number, "vary": variant.values} if variant.given else {}
        rows = _levels(series, variant, number, labels, levels)
        limits = _extrapolation(rows, variant)
        series.note(*(f"With {variant.label}: {text}" if labels else text for text in _warnings(rows, limits)))
        found["levels"] += rows
        found["extrapolation"] += [{**labels, **limit} for limit in limits]
    return found


def _levels(series: Series, variant: Variant, number: int, labels: Row, levels: int) -> list[Row]:
    """Up to the first that fails. None starts from the last, so that its counts are those of `solve`."""
    case, steps = series.without_accuracy(variant.case), [f"{number}-{extra}" for extra in range(levels)]
    titles = [f"level {extra + 1} of {levels}" + f" with {variant.label}" * bool(labels) for extra in range(levels)]
    rows: list[Row] = []
    while len(rows) < levels and (row := series.done(steps[len(rows)], titles[len(rows)], case)):
        rows.append(row)
    coarser = series.restore(steps[len(rows) - 1], case, len(rows) - 1) if 0 < len(rows) < levels else None
    # Without the last solution there is nothing to compare the next with, so that level is solved again.
    first = len(rows) - (0 < len(rows) < levels and coarser is None)
    for extra in range(first, levels):
        pose, own = partial(series.pose, case, extra), {**labels, "level": extra + 1}
        solved = series.solve(steps[extra], titles[extra], own, pose, is_interim=extra + 1 < levels)
        if solved is None:
            break
        answer, row = solved
        posed, outcome = answer.posed, answer.outcome
        state = State(outcome.state.u, numbering.values(outcome.multiplier))  # with the model's offset
        if extra == len(rows):
            row |= _measures(answer, state, coarser)
            rows.append(row | {"rates": _rates(rows[-1], row) if rows else {}})
        coarser = posed, state
        series.run.record(steps[extra], rows[extra], coarser)
    return rows


def _measures(answer: Answer, state: State, coarser: Saved | None) -> Row:
    """The cell size, the L2 distances to the coarser level's solution, and the sizes of the solution."""
    posed, outcome, ring = answer.posed, answer.outcome, answer.posed.site.ring
    level, model, geometry = posed.level, posed.model, posed.level.geometry
    measure = fd.dx(domain=level.mesh, degree=2 * posed.case.degree + 1)

    def fields(u: np.ndarray, multiplier: np.ndarray) -> tuple[fd.Function, fd.Function]:
        return answer.terms.fields(*map(numbering.function, spaces(model), (u, multiplier)))

    def norm(function: fd.Function, less: fd.Function | None = None) -> float:
        function = function if less is None else fd.Function(function).assign(function - less)
        return math.sqrt(fd.assemble((1 if ring is None else ring) * fd.inner(function, function) * measure))

    size, volume = (float(posed.comm.allreduce(numbering.cell_volumes(level.mesh, r).sum())) for r in (None, ring))
    per_box = math.factorial(geometry.dimension) if geometry.cell in ("triangle", "tetrahedron") else 1
    # The tolerance is relative to what drives the flow. A reference pressure adds only its round-off.
    drive = outcome.state.scales.pressure * math.sqrt(volume) * (outcome.flows and posed.options.scaling)
    names, (vector, scalar) = model.reported_names, fields(state.u, state.multiplier)
    solved = numbering.function(model.multiplier_space, outcome.state.multiplier)
    found: Row = {
        "h": (size * per_box / level.cell_count) ** (1 / geometry.dimension),
        "volume": volume,
        "scales": dict(
            zip(names, (norm(vector) * outcome.flows, max(drive, norm(solved), 1e-3 * norm(scalar))), strict=True)
        ),
    }
    if coarser is not None:
        moved = posed.guess(*coarser)
        assert moved is not None
        found["differences"] = dict(
            zip(names, map(norm, (vector, scalar), fields(moved.u, moved.multiplier)), strict=True)
        )
    return found


def error_of(row: Row, field: str) -> float | None:
    """The true error if it is known, and otherwise the distance to the level before."""
    return row.get("errors", {}).get(field, row.get("differences", {}).get(field))


def significant_error(row: Row, field: str) -> float | None:
    """None also where all that is left is the solver's own error."""
    error, scale = error_of(row, field), row["scales"].get(field)
    return error if error and scale and error > max(_MARGIN * row["residual"], _ROUND_OFF) * scale else None


def _rates(coarse: Row, fine: Row) -> dict[str, float]:
    pairs = {field: (significant_error(coarse, field), significant_error(fine, field)) for field in fine["scales"]}
    return {field: math.log2(before / after) for field, (before, after) in pairs.items() if before and after}


def _extrapolation(rows: list[Row], variant: Variant) -> list[Row]:
    if len(rows) < 2:
        return []
    table, finest = [quantities(row) for row in rows], rows[-1]
    scales = {field: scale / math.sqrt(finest["volume"]) for field, scale in finest["scales"].items()}
    speed, case = next(iter(scales.values())), variant.case
    section = case.thickness * finest["volume"] ** (1 - 1 / case.geometry.dimension)
    flows = [abs(values["outflow"]) for values in finest["boundaries"].values()]
    flows += [abs(well["rate"]) for well in finest.get("wells", {}).values()]
    scales |= dict.fromkeys(FLOWS[:3], speed and max(flows, default=0.0) + 1e-3 * speed * section)
    scales |= dict.fromkeys(FLOWS[3:], max((abs(v) for q, v in table[-1].items() if q.field in FLOWS[3:]), default=0))
    scales |= dict.fromkeys(TOTALS, max((abs(v) for q, v in table[-1].items() if q.field in TOTALS), default=0))
    scales["bottom_hole_pressure"] = scales["pressure_jump"] = scales.get("pressure", 0.0)
    scales["head"] = max((abs(value) for quantity, value in table[-1].items() if quantity.field == "head"), default=0)
    accuracy = max(_MARGIN * case.resolved["solver"]["tolerance"], _ROUND_OFF)
    limits, legend = [], legend_of(case)
    for quantity in (quantity for quantity in table[-1] if all(quantity in values for values in table)):
        if is_aside(quantity, table[-1], legend):
            continue
        noise = accuracy * scales[quantity.field] or math.inf
        limit = richardson.extrapolate([values[quantity] for values in table], noise, 2 * case.degree)
        is_of_a_well = (quantity.group, quantity.field) == ("wells", "pressure")
        if is_of_a_well and finest["wells"][quantity.name]["rate"]:  # singular, however it may look
            limit = {"finest": limit["finest"], "change": limit["change"], "status": "not converging"}
        limits.append({"quantity": quantity.key, **limit})
    return limits


def _warnings(rows: list[Row], limits: list[Row]) -> list[str]:
    found = []
    finest = rows[-1] if rows else {}
    for field, rate in finest.get("rates", {}).items():
        if rate < richardson.SLOWEST_RATE and not (field == "velocity" and "completions" in finest):  # it is singular
            known = field in finest.get("errors", {})
            advice = "Add levels, or check that [exact] solves this case" if known else "Add levels"
            found.append(f"The levels are not yet converging in the {field}: its rate is {rate:.2f}. {advice}.")
    if names := [limit["quantity"] for limit in limits if limit["status"] in richardson.NOT_CONVERGING]:
        wells = [name.startswith("wells.") and name.endswith(".pressure") for name in names]
        found.append(
            f"The levels are not yet converging in {', '.join(names)}; no limit is given there."
            + " Add levels." * (not all(wells))
            + " A well has no radius, so its pressure never converges." * any(wells)
        )
    return found
