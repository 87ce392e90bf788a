"""The refusal of a solution whose pressures its fluid cannot have."""

from collections.abc import Mapping
from itertools import chain
from typing import NamedTuple

import numpy as np

from fem_halm.discretisation import numbering
from fem_halm.errors import InputError
from fem_halm.fluids.compressible import CompressiblePhase
from fem_halm.fluids.phase import Phase, Trace
from fem_halm.fluids.validity import beyond
from fem_halm.models.contract import FlowModel, FluxModel
from fem_halm.simulation.terms import Terms
from fem_halm.solvers.solver import Outcome
from fem_halm.summary import Derived, Throughput
from fem_halm.syntax.wording import point


class _State(NamedTuple):
    pressure: float
    scalar: float
    work: float
    place: str


def checked_terms(
    model: FlowModel,
    outcome: Outcome,
    ends: Mapping[str, Trace],
    derived: Derived,
    through: Throughput | None,
    mass_unit: tuple[str, float],
    earlier: tuple[float, ...],
) -> Terms:
    """`ends` are where fluid enters and leaves, by their places in words; all is in the solver's terms. Collective.

    In time, the scalar may also have any value between the `earlier` ones.
    """
    phase = model.fluid_phase
    if not isinstance(phase, CompressiblePhase) or not outcome.progress.converged:
        return Terms(model)
    mesh, comm, live = outcome.u.function_space().mesh(), outcome.u.comm, model.live_cells
    scalars, centres = numbering.at_centres(outcome.multiplier, mesh), numbering.cell_corners(mesh).mean(axis=1)
    is_afloat = afloat(outcome) & live
    _require_anchored(model, outcome, is_afloat)
    forced = comm.allgather(_span(scalars[model.forced_cells() & live]))
    low, high = _span(np.concatenate([*(end.scalars for end in ends.values()), *forced, earlier])) or (0.0, 0.0)
    chosen = live & ~is_afloat
    own = _cell_extremes(phase, np.clip(scalars[chosen], low, high), centres[chosen])
    states = [*chain(*(_end_extremes(phase, *each) for each in ends.items())), *chain(*comm.allgather(own))]
    for extreme in (min, max) if states else ():
        state = extreme(states, key=lambda state: state.pressure)
        if not phase.span[0] * (1 - 1e-9) <= state.pressure <= phase.span[1] * (1 + 1e-9):
            is_by_mass = extreme is min and not (model.has_volume_rates or earlier)
            share = _passable_share(phase, high, state, derived) if is_by_mass else None
            capacity = share * through.flow_rate * phase.density if share and through else None
            raise _refusal(phase, state.pressure, state.place, share, capacity, mass_unit)
    return Terms(model, (low, high))


def scalar_span(model: FluxModel, outcome: Outcome) -> tuple[float, ...]:
    """Over the cells that pass something. Collective."""
    scalars = numbering.at_centres(outcome.multiplier, outcome.u.function_space().mesh())
    return _span(np.concatenate(outcome.u.comm.allgather(_span(scalars[model.live_cells]))))


def _span(values: np.ndarray) -> tuple[float, ...]:
    return (float(values.min()), float(values.max())) if len(values) else ()


def _extremes(phase: Phase, scalars: np.ndarray, works: np.ndarray) -> dict[int, tuple[float, float, float]]:
    """The states of the lowest and the highest pressure, by their indices."""
    pressures = np.asarray(phase.pressure(scalars, works))
    found = (int(pressures.argmin()), int(pressures.argmax())) if len(scalars) else ()
    return {index: (float(pressures[index]), float(scalars[index]), float(works[index])) for index in found}


def _end_extremes(phase: Phase, place: str, end: Trace) -> list[_State]:
    return [_State(*state, place) for state in _extremes(phase, end.scalars, end.works).values()]


def _cell_extremes(phase: Phase, scalars: np.ndarray, centres: np.ndarray) -> list[_State]:
    found = _extremes(phase, scalars, centres @ phase.gravity)
    return [_State(*state, f"at {point(centres[cell], 6)}") for cell, state in found.items()]


def afloat(outcome: Outcome) -> np.ndarray:
    """Marks this rank's cells in which nothing fixes the multiplier's level."""
    inside = outcome.floating.inside[: len(outcome.state.multiplier)]
    return numbering.cell_values(numbering.function(outcome.multiplier.function_space(), inside))[:, 0] > 0


def _require_anchored(model: FlowModel, outcome: Outcome, is_afloat: np.ndarray) -> None:
    if not outcome.floating.count or not outcome.flows:
        return
    losses = model.dissipations(outcome).sum(axis=0)[: len(is_afloat)]
    there, total = outcome.u.comm.allreduce(np.array([losses[is_afloat].sum(), losses.sum()]))
    if there > 1e-9 * total:
        raise InputError(
            "fluid flows in a closed piece of the domain that has no given pressure, and a compressible fluid's "
            "density depends on that; give that piece a boundary or a well with a pressure"
        )


def _passable_share(phase: CompressiblePhase, top: float, state: _State, derived: Derived) -> float | None:
    """Of the flow, that would just bring this state to the lowest pressure, if the flow kept to its paths."""
    room, drop = top - float(phase.scalar(phase.span[0], state.work)), top - state.scalar
    if not 0 < room < drop:
        return None
    ratio, inertial = room / drop, derived.own["inertia"]["dissipation_share"]
    return float(2 * ratio / (1 - inertial + np.sqrt((1 - inertial) ** 2 + 4 * inertial * ratio)))


def _refusal(
    phase: CompressiblePhase,
    pressure: float,
    place: str,
    share: float | None,
    capacity: float | None,
    mass_unit: tuple[str, float],
) -> InputError:
    most = ""
    if share and capacity:
        most = f" It can pass about {capacity / mass_unit[1]:.3g} {mass_unit[0]}, or {100 * share:.3g}% of this flow."
    if pressure < phase.reference and phase.branch.low == 0:
        return InputError(
            f"this is more flow than the medium can pass: the pressure {place} would have to fall below vacuum.{most} "
            "Lower the rates, or raise the given pressures"
        )
    if fault := beyond(phase.fluid, phase.reference, pressure):
        return InputError(f"the pressure {place} would be {fault.removeprefix('which is ')}.{most}".rstrip("."))
    return InputError(
        f"this is more flow than the medium can pass: the pressure {place} would have to rise above "
        f"{phase.span[1]:.3g} Pa. Check the rates, the permeability and their units"
    )
