"""A converged solution's error bracket."""

import math
from dataclasses import dataclass, replace

import firedrake as fd
import numpy as np

from fem_halm.accuracy.drive import Drive, is_cut_off, single_drive
from fem_halm.accuracy.gap import Gap, Rules, measure_gap
from fem_halm.accuracy.given import GivenHeads, given_heads
from fem_halm.accuracy.head import Fit
from fem_halm.accuracy.ports import Ports
from fem_halm.accuracy.rules import IsConstant, choose_rules
from fem_halm.discretisation import elements, internals, numbering
from fem_halm.models.contract import Dual, Model
from fem_halm.models.expressions import is_constant_in_cells, is_linear
from fem_halm.solvers.petsc_options import PetscOptions
from fem_halm.solvers.solver import Outcome
from fem_halm.summary import Accuracy

_EQUAL = 1e-9  # of the heads' size
_ROUND_OFF = 1e-13
_LAST_DIGITS = 4e-15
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
    space = elements.continuous_space(fluxes.mesh(), elements.degree_of(fluxes))
    given = given_heads(space, fluxes, dual, _noise(outcome))
    drive = single_drive(dual, given, ports, setting.well_source) if outcome.flows else None
    rules, reasons = choose_rules(dual, fluxes, setting.is_constant, for_energy=drive is None)
    if not outcome.flows:
        return _at_rest(fluxes, energy, reasons)
    gap = _least_gap(dual, outcome, given, rules)
    if not gap.duality < gap.energy / 2 and is_cut_off(dual, given):  # then u and the gap are both noise
        return _at_rest(fluxes, energy, [])
    if not outcome.mass_balance <= _BALANCED:
        reasons.append("solver.tolerance leaves the cells out of balance")
    if given.jumps:  # then no continuous head has those values
        gap, reasons = gap.opened(), [JUMP, *reasons]
    elif not (math.isfinite(gap.below + gap.above) and gap.dissipation > 0):
        gap, reasons = gap.opened(), ["the energy is too large or too small for floating point", *reasons]
    with_datum = (abs(energy) + sum(abs(port.inflow * port.pressure) for port in ports.values())) / setting.thickness
    slack = outcome.unsettled_work + _ROUND_OFF * gap.dissipation + _LAST_DIGITS * with_datum
    total = fluxes.comm.allreduce(gap.cells.sum())
    gap = replace(gap, below=gap.below + slack, above=gap.above + slack)
    accuracy = _of_the_energy(dual, gap, energy, setting.thickness, reasons)
    if drive is not None:
        accuracy = _led_by(drive, accuracy, gap, dual.law.growth, setting.thickness)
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


def _of_the_energy(dual: Dual, gap: Gap, energy: float, thickness: float, reasons: list[str]) -> Accuracy:
    low, high = sorted(energy + dual.law.sign * thickness * step for step in (-gap.below, gap.above))
    # Counted from the mean given head, so that no datum flatters it; and not near zero by mere cancellation.
    middle = gap.reported + dual.head_work + (gap.above - gap.below) / 2
    least = min(gap.energy, gap.dissipation - gap.energy) / 2
    error = math.sqrt(2 * gap.duality / gap.dissipation) if math.isfinite(gap.duality) else math.inf
    return Accuracy(_relative(gap.below + gap.above, max(abs(middle), least)), (low, high), error, not reasons, reasons)


def _led_by(drive: Drive, accuracy: Accuracy, gap: Gap, growth: float, thickness: float) -> Accuracy:
    """With the bracket of whichever is not given, the flow rate or the pressure drop."""
    below, above, dissipation = (thickness * part for part in (gap.below, gap.above, gap.dissipation))
    if drive.loss is not None:
        low, high = drive.flow_rate(below, above)
        return replace(accuracy, flow_rate=(low, high), relative=_relative(high - low, (low + high) / 2))
    low, high = drive.pressure_drop(below, above, dissipation, growth)
    hydrostatic, middle = drive.through.pressure_drop - dissipation / drive.through.flow_rate, (low + high) / 2
    size = max(abs(middle), middle - hydrostatic)  # the loss to friction, if gravity cancels some of that
    return replace(accuracy, pressure_drop=(low, high), relative=_relative(high - low, size))


def _relative(width: float, middle: float) -> float:
    """At most 2, which is that of a bracket from zero, or one with no far end."""
    return width / middle if width < 2 * middle else 2.0
