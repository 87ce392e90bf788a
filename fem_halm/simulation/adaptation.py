"""Solves a case on finer and finer meshes, until its bracket is as narrow as mesh.accuracy asks."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fem_halm import limits
from fem_halm.accuracy.estimate import JUMP_INSIDE, Estimate
from fem_halm.cases.meshes import links_in
from fem_halm.errors import InputError, is_out_of_memory
from fem_halm.keeper import Keeper
from fem_halm.simulation.meshing import Meshing, Step, lack_of_room
from fem_halm.simulation.notes import ALIGN
from fem_halm.simulation.posed_case import Answer, PosedCase
from fem_halm.solvers.solver import Outcome
from fem_halm.solvers.stalling import failure
from fem_halm.solvers.start import State
from fem_halm.summary import percent

Solve = Callable[[PosedCase, State | None], Outcome]

BULK = 0.7  # Dörfler's marking: the fewest cells that hold this share of the gap
_SMALLEST = 1e-9  # the least size of a cell, over its distance from the origin or the mesh's size


class DeadEnd(Exception):
    """Why no finer mesh can be solved."""


class NothingLeft(DeadEnd):
    """The mesh's error is below the solver's."""


def solve_to_accuracy(posed: PosedCase, start: State | None, solve: Solve, say: Callable[[str], None]) -> Answer:
    """Without mesh.accuracy, one solve. If that accuracy cannot be had, the best answer, with its `shortfall`."""
    asked, answer = posed.case.accuracy, posed.answer(solve(posed, start))
    if asked is None or not answer.outcome.progress.converged:
        return answer
    while (relative := estimate_of(answer).accuracy.relative) > asked:
        try:
            finer = PosedCase(posed.case, refined(answer, _steps(answer, asked)))
            degree = f" at degree {finer.case.degree}" * (finer.case.degree > 1)
            hint = f" {ALIGN}" * (JUMP_INSIDE in estimate_of(answer).accuracy.reasons)
            say(f"The bracket is {percent(relative)} wide.{hint} Solving on {finer.level.cell_count:,} cells{degree}.")
            answer = _solved(finer, answer, solve)
        except DeadEnd as end:
            shortfall = f"mesh.accuracy is {percent(asked)}, but the bracket is still {percent(relative)} wide: {end}."
            return replace(answer, shortfall=shortfall)
    if answer.posed.unresolved:
        doubt = "The bracket is as narrow as mesh.accuracy asks, but may not hold: the cells miss part of a formula."
        return replace(answer, shortfall=f"{doubt} Raise mesh.refine, or put cells' faces where the formula jumps.")
    return answer


def estimate_of(answer: Answer) -> Estimate:
    if answer.estimate is None:
        case = answer.posed.case
        why = links_in(case.geometry) or f"the {case.model} model has none"
        raise InputError(f"{case.path}: there is no error bracket to refine by, since {why}; use mesh.refine")
    return answer.estimate


def refined(answer: Answer, steps: list[Step]) -> Meshing:
    """After the first of these steps that fits in memory."""
    posed, lack = answer.posed, None
    for step in steps:
        meshing = posed.meshing.after(step)
        size = meshing.level.cell_count, posed.case.geometry.cell, step.degree, posed.comm
        if lack_of_room(*size):
            limits.release_memory()
        if (lack := lack_of_room(*size)) is None:
            return meshing
    raise DeadEnd(f"{lack}. Ask for less, or go on with --resume where there is more memory")


def cutting_step(answer: Answer, bulk: float | None) -> Step:
    """At the same degree: the simplices that hold the `bulk` of the gap are cut; other cells, or with None, all."""
    level, accuracy = answer.posed.level, estimate_of(answer).accuracy
    if accuracy.is_open:
        raise DeadEnd(f"no mesh can close the bracket, since {accuracy.reasons[0]}")
    shares = level.table(estimate_of(answer).shares).rows(np.arange(level.cell_count * (level.comm.rank == 0)))[:, 0]
    marked = Keeper(level.comm).keep(lambda: _marked(answer.posed.meshing, shares, bulk))
    return Step(answer.posed.case.degree, marked, answer.mesh_record())


def _marked(meshing: Meshing, shares: np.ndarray, bulk: float | None) -> np.ndarray:
    if not shares.any():
        raise NothingLeft(
            "what is left of the bracket is the solver's error, and not the mesh's. Lower solver.tolerance"
        )
    if bulk is None or meshing.geometry.cell not in ("triangle", "tetrahedron"):
        return np.ones(len(shares), dtype=bool)
    _require_size(meshing, int(shares.argmax()))
    return _bulk(shares, bulk)


def _bulk(shares: np.ndarray, bulk: float) -> np.ndarray:
    """Cells whose shares tie are all marked, so that a symmetric mesh stays so."""
    ordered = np.sort(shares)[::-1]
    return shares >= (1 - 1e-6) * ordered[np.searchsorted(np.cumsum(ordered), bulk)]


def _require_size(meshing: Meshing, cell: int) -> None:
    geometry = meshing.level.geometry
    size = np.ptp(geometry.corners(np.array([cell]))[0], axis=0).max()
    if size < _SMALLEST * np.abs(meshing.geometry.bounds()).max():
        raise DeadEnd(f"{geometry.describe(cell)} is as small as round-off allows; the solution is too singular there")


def _steps(answer: Answer, asked: float) -> list[Step]:
    """The better first. Raising the degree pays if cutting cells until the end would cost more."""
    case, found = answer.posed.case, estimate_of(answer)
    excess, degree, cell = found.accuracy.relative / asked, case.degree, case.geometry.cell
    needed = 1.3 * (1 - 1 / excess) / (1 - 4.0**-degree)  # the share of the gap to cut, with a margin
    cut = cutting_step(answer, min(max(needed, 0.3), BULK))
    if degree == limits.HIGHEST_DEGREE or case.is_two_point or not found.suits_higher_degree:
        return [cut]
    raised = replace(cut, degree=degree + 1, marked=None)
    dearer = limits.solve_memory(1, cell, degree + 1) / limits.solve_memory(1, cell, degree)
    return [raised, cut] if excess > dearer ** _rate(answer) else [cut, raised]


def _rate(answer: Answer) -> float:
    """The power of the number of cells with which the width falls: as in the last step, or at best."""
    case, steps, now = answer.posed.case, answer.posed.meshing.steps, answer.mesh_record()
    best = 2 * case.degree / case.geometry.dimension
    if not steps or steps[-1].marked is None:
        return best
    before = steps[-1].solved
    return min(math.log(before["relative"] / now["relative"]) / math.log(now["cells"] / before["cells"]), best)


def _solved(finer: PosedCase, last: Answer, solve: Solve) -> Answer:
    where = f"on {finer.level.cell_count:,} cells"
    try:
        answer = finer.answer(solve(finer, finer.guess(last.posed, last.outcome.state)))
    except Exception as error:
        if finer.comm.size > 1 or not is_out_of_memory(error):  # other ranks know nothing of this one's allocation
            raise
        raise DeadEnd(f"memory ran out {where}. Ask for less, or go on with --resume where there is more") from None
    if not answer.outcome.progress.converged:
        raise DeadEnd(f"{where}, {failure(answer.outcome.progress, finer.options).rstrip('.')}")
    return answer
