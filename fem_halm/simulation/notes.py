"""What to tell the user of a solved case, beyond its numbers."""

import re
from functools import cache
from typing import cast

import numpy as np

from fem_halm.accuracy.estimate import JUMP, JUMP_INSIDE, LOOSE
from fem_halm.cases.meshes import links_in
from fem_halm.cases.physics import Posed
from fem_halm.cases.site import Site
from fem_halm.cases.solved import Solved
from fem_halm.discretisation import numbering
from fem_halm.geometry.base import Geometry
from fem_halm.geometry.linked_grid import LinkedGrid
from fem_halm.models.contract import FlowModel, FluxModel
from fem_halm.simulation.states import afloat
from fem_halm.simulation.terms import Terms
from fem_halm.solvers.solver import Outcome
from fem_halm.summary import Accuracy, Derived, Readings, percent
from fem_halm.syntax.wording import dotted

_WIDE = 0.05
_FIGURE = re.compile(r"(?<![\w.])-?\d[\d.,]*(e[+-]\d+)?")
ALIGN = "A formula jumps within cells: put their faces where it does."


def notes_on(site: Site, posed: Posed, outcome: Outcome, derived: Derived, wells: Readings, terms: Terms) -> list[str]:
    """On the solve and its solution. Collective."""
    case = site.case
    notes = [*outcome.notes, *_idle(site, posed.model, outcome)]
    if case.solver.get("error_estimate", True):
        if case.timing:
            notes.append("The error bracket does not apply in time. To see the mesh's error, run fem-halm study.")
        elif why := links_in(case.geometry):
            notes.append(f"There is no error bracket, since {why}. To see the mesh's error, raise mesh.refine.")
    if case.refine and (count := site.root.keeper.tell(lambda: _gain_count(case.geometry))):
        notes.append(
            f"{count:,} connections have a multiplier above 1, or a transmissibility that the deck sets. Where that "
            "passes more than the rock does, the gain fades with mesh.refine, since only the cells at the face keep it."
        )
    if outcome.progress.converged and not (case.is_trial or site.is_manufactured):
        notes += case.physics.doubts(_solved(site, posed, outcome, derived, wells, terms))
    return notes


def _gain_count(geometry: Geometry) -> int:
    return geometry.connections.gain_count if isinstance(geometry, LinkedGrid) else 0


def kind_of(note: str) -> str:
    """The same for notes that differ only in their figures."""
    return _FIGURE.sub("", note)


def advice(accuracy: Accuracy | None, is_case: bool) -> list[str]:
    """What would narrow a wide bracket."""
    if accuracy is None or accuracy.relative <= _WIDE:
        return []
    name = accuracy.leading[0].replace("_", " ")
    if accuracy.is_open:
        cure = (
            " The flow between two different values that touch can grow without limit as the mesh is refined. To close "
            "the bracket, leave a closed stretch between them, or let the value change smoothly."
        )
        reason = accuracy.reasons[0]
        return [f"The error bracket of the {name} has no far end, since {reason}.{cure if reason == JUMP else ''}"]
    return [f"The error bracket of the {name} is {percent(accuracy.relative)} wide. {_cure(accuracy, is_case)}"]


def _cure(accuracy: Accuracy, is_case: bool) -> str:
    if LOOSE in accuracy.reasons:
        return "Lower the solver's tolerance first, since its error is part of that."
    if JUMP_INSIDE in accuracy.reasons:
        return f"{ALIGN} Otherwise only far smaller cells narrow it."
    fix = "Refine it further"
    if is_case and not accuracy.meshes:
        fix = 'Set mesh.accuracy, such as "2 %", or raise mesh.refine'
    return (
        f"The mesh is coarse for this problem. {fix} to narrow it; on rough rock it narrows slowly. If the medium "
        f"is strongly anisotropic, and the cells do not follow it, raise {'mesh.degree' if is_case else 'the degree'}."
    )


def _idle(site: Site, model: FluxModel, outcome: Outcome) -> list[str]:
    """On conditions that can drive nothing."""
    case, level = site.case, site.level
    ids = {dotted(("boundary", each.name)): level.boundary_ids(each.markers) for each in case.conditions}
    closed = [key for key in ids if not model.is_open(ids[key])]
    notes = [f"{key} touches no permeable cell, so it has no effect." for key in closed]
    given = [dotted(("boundary", each.name)) for each in case.conditions if each.kind == case.physics.scalar]
    given = [key for key in given if key not in closed]
    is_whole = level.is_connected and not level.comm.allreduce(int(not model.live_cells.all()))
    if len(given) < 2 or (is_whole and outcome.flows):
        return notes
    cut_off = [
        key for key in given if not model.connects(ids[key], sum((ids[other] for other in ids if other != key), ()))
    ]
    if cut_off:
        ends = " to ".join(cut_off) if len(cut_off) == 2 else f"{' or '.join(cut_off)} to another boundary's condition"
        notes.append(
            f"No permeable path joins {ends}, so there is no flow between them. If there should be, look for a layer "
            "that passes nothing, or for parts of the mesh that are not joined."
        )
    return notes


def _solved(site: Site, posed: Posed, outcome: Outcome, derived: Derived, wells: Readings, terms: Terms) -> Solved:
    level, live = site.level, posed.model.live_cells

    def dissipation_shares() -> np.ndarray:
        parts = cast(FlowModel, posed.model).dissipations(outcome).sum(axis=0) * outcome.flows
        return parts[: len(live)][live] / (level.comm.allreduce(parts.sum()) or 1)

    in_cells = cache(lambda: terms.in_cells(outcome))
    scalars = in_cells()[0] if terms.phase else numbering.at_centres(outcome.multiplier, level.mesh)
    return Solved(
        site=site,
        cells=level.numbers[live],
        scalar=scalars[live],
        anchored=~afloat(outcome)[live],
        boundaries=derived.boundaries or {},
        wells=wells,
        completions=posed.completions(),
        walls=posed.bores.walls if posed.bores else {},
        phase=terms.phase,
        vector=lambda: in_cells()[1][live],
        dissipation_shares=dissipation_shares,
    )
