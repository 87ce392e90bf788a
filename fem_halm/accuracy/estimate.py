"""A converged solution's error bracket."""

import math
from dataclasses import dataclass, replace

import firedrake as fd
import numpy as np

from fem_halm.accuracy import drive
from fem_halm.accuracy.gap import Gap, Rules, measure_gap
from fem_halm.accuracy.given import GivenHeads, given_heads
from fem_halm.accuracy.head import Fit
from fem_halm.accuracy.ports import Ports, throughput
from fem_halm.accuracy.rules import IsConstant, choose_rules
from fem_halm.discretisation import elements, internals, numbering
from fem_halm.models.contract import Dual, Model
from fem_halm.models.expressions import is_constant_in_cells, is_linear
from fem_halm.solvers.petsc_options import PetscOptions
from fem_halm.solvers.solver import Outcome
from fem_halm.summary import Accuracy, Bracket

_EQUAL = 1e-9  # of the heads' size
_ROUND_OFF = 1e-13
_BALANCED = 1e-8  # of the throughflow: the largest imbalance of a cell under which a bracket counts as guaranteed
JUMP = "the given values jump, or are not finite, at some point of the boundary"


@dataclass(frozen=True, eq=False)
class Setting:
    """What a case knows besides its model."""

    thickness: float = 1.0
    well_source: fd.Function | None = None
    is_constant: IsConstant = is_constant_in_cells


@dataclass(frozen=True, eq=False)
class Estimate:
    accuracy: Accuracy
    shares: np.ndarray  # of the mesh's part of the width, for this rank's cells; zero if that part is the smaller
    is_linear: bool


def estimate(model: Model, outcome: Outcome, energy: float, ports: Ports, setting: Setting) -> Estimate | None:
    """None unless the solve converged and the model has a dual problem. `energy` is the reported one. Collective."""
    dual = model.dual_problem(outcome) if outcome.progress.converged else None
    if dual is None:
        return None
    fluxes = outcome.u.function_space()
    given = given_heads(
        elements.continuous_space(fluxes.mesh(), elements.degree_of(fluxes)), fluxes, dual, _noise(outcome)
    )
    quantity = drive.bracketed_quantity(dual, given, ports, setting.well_source) if outcome.flows else None
    rules, reasons = choose_rules(dual, fluxes, setting.is_constant, for_energy=quantity is None)
    if not outcome.flows:
        return _at_rest(fluxes, energy, reasons)
    gap = _least_gap(dual, outcome, given, rules)
    if not gap.duality < gap.energy / 2 and drive.is_cut_off(dual, given):  # then u and the gap are both noise
        return _at_rest(fluxes, energy, [])
    if not outcome.mass_balance <= _BALANCED:
        reasons.append("solver.tolerance leaves the cells out of balance")
    if given.jumps:  # then no continuous head has those values
        gap, reasons = gap.opened(), [JUMP, *reasons]
    elif not math.isfinite(gap.below + gap.above):
        gap, reasons = gap.opened(), ["the gap overflows", *reasons]
    total, slack = fluxes.comm.allreduce(gap.cells.sum()), outcome.unsettled_work + _ROUND_OFF * gap.dissipation
    gap = replace(gap, below=gap.below + slack, above=gap.above + slack)
    brackets, relative = _brackets(dual, gap, energy, quantity, given, ports, setting.thickness)
    accuracy = Accuracy(
        relative=relative,
        velocity_error=math.sqrt(2 * gap.duality / gap.dissipation),
        guaranteed=not reasons,
        reasons=reasons,
        energy=brackets["energy"],
        flow_rate=brackets.get("flow_rate"),
        pressure_drop=brackets.get("pressure_drop"),
    )
    return Estimate(accuracy, gap.cells / total if total > 2 * slack else 0 * gap.cells, dual.law.growth == 2)


def _at_rest(fluxes: internals.Space, energy: float, reasons: list[str]) -> Estimate:
    """Nothing flows, so the true energy is zero."""
    accuracy = Accuracy(0.0, (min(energy, 0.0), max(energy, 0.0)), 0.0, not reasons, reasons)
    return Estimate(accuracy, np.zeros(internals.cell_count(fluxes.mesh())), is_linear=True)


def _noise(outcome: Outcome) -> float:
    """Heads that differ by less are equal. They are differences of multipliers, whose round-off they keep."""
    own = [np.abs(part).max(initial=0) for part in (outcome.state.multiplier, numbering.values(outcome.multiplier))]
    return float(np.max(outcome.u.comm.allgather(own), axis=0) @ [_EQUAL, _ROUND_OFF])


def _least_gap(dual: Dual, outcome: Outcome, given: GivenHeads, rules: Rules) -> Gap:
    multiplier = numbering.function(outcome.multiplier.function_space(), outcome.state.multiplier)
    with PetscOptions({}) as options:
        fit = Fit(dual.law, given, multiplier, options)
        fit.begin()
        for _ in range(3):
            gap = measure_gap(dual, outcome.u, _lifted(fit.head, dual, outcome.u.function_space()), rules)
            if not fit.improve(gap.duality):
                break
        fit.close()
    return gap


def _lifted(head: fd.Function, dual: Dual, fluxes: internals.Space) -> fd.Function:
    """If the given heads are curved, `head` has their values at its nodes only. One degree more takes in the rest."""
    if all(map(is_linear, dual.heads.values())):
        return head
    space = elements.continuous_space(fluxes.mesh(), elements.degree_of(fluxes) + 1)
    given, inner = given_heads(space, fluxes, dual, 0.0), numbering.values(fd.Function(space).interpolate(head))
    return numbering.function(space, np.where(given.fixed, given.values, inner))


def _brackets(
    dual: Dual, gap: Gap, energy: float, quantity: str | None, given: GivenHeads, ports: Ports, thickness: float
) -> tuple[dict[str, Bracket], float]:
    """By their keys; and the leading one's relative width."""
    below, above, dissipation = thickness * gap.below, thickness * gap.above, thickness * gap.dissipation
    low, high = sorted([energy - dual.law.sign * below, energy + dual.law.sign * above])
    brackets, through = {"energy": (low, high)}, throughput(ports)
    if quantity is None or through is None:
        # Counted from the mean given head, so that no datum flatters it; and not near zero by mere cancellation.
        middle = gap.reported + dual.head_work + (gap.above - gap.below) / 2
        least = min(gap.energy, gap.dissipation - gap.energy) / 2
        return brackets, _relative(gap.below + gap.above, max(abs(middle), least))
    if quantity == "flow_rate":
        low, high = brackets[quantity] = drive.flow_rate_bracket(through, given, below, above)
        return brackets, _relative(high - low, (low + high) / 2)
    low, high = brackets[quantity] = drive.pressure_drop_bracket(through, dissipation, dual.law.growth, below, above)
    loss = dissipation / through.flow_rate - through.pressure_drop + (low + high) / 2  # gravity may cancel it
    return brackets, _relative(high - low, max(abs(low + high) / 2, loss))


def _relative(width: float, middle: float) -> float:
    """At most 2, which is that of a bracket from zero, or one with no far end."""
    return width / middle if width < 2 * middle else 2.0
