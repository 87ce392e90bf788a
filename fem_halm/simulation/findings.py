"""What is reported of a solve: its readings and its bracket, in the user's terms."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, cast

from fem_halm.accuracy.estimate import Estimate, Setting, estimate
from fem_halm.accuracy.ports import ports_of, throughput
from fem_halm.discretisation.boundaries import Ids, Labels
from fem_halm.fluids.compressible import CompressiblePhase
from fem_halm.fluids.phase import Phase, Trace
from fem_halm.geometry.wells import Places
from fem_halm.models.contract import FlowModel, Model
from fem_halm.simulation.conversion import Conversion
from fem_halm.simulation.states import checked_terms
from fem_halm.simulation.terms import Terms
from fem_halm.solvers.solver import Outcome
from fem_halm.summary import Derived, Reading, Readings, Throughput


@dataclass(frozen=True, eq=False)
class Context:
    """What a case knows besides its model."""

    setting: Setting
    boundaries: Mapping[str, Ids] | None = None  # those to list; by default the mesh's
    wells: Readings | None = None  # as the solver has them
    places: Mapping[str, Places] | None = None
    mass_unit: tuple[str, float] = ("kg/s", 1.0)
    reach: tuple[float, ...] = ()  # in time, that of the scalar so far


class Findings(NamedTuple):
    derived: Derived
    wells: Readings | None
    throughput: Throughput | None
    estimate: Estimate | None
    terms: Terms


def findings(model: Model, outcome: Outcome, context: Context, is_bracketed: bool) -> Findings:
    """Refuses a solution that its fluid cannot have. Collective."""
    derived = model.derive_quantities(outcome, context.boundaries, context.setting.thickness)
    found, ports = in_users_terms(model, outcome, context, derived), ports_of(derived.conditions, context.wells)
    bracket = estimate(model, outcome, derived.energy, ports, context.setting) if is_bracketed else None
    if bracket and isinstance(model.fluid_phase, CompressiblePhase):
        shown, inertial = ports_of(found.derived.conditions, found.wells), derived.own["inertia"]["dissipation_share"]
        bracket = Conversion(cast(FlowModel, model), outcome, ports, shown, inertial).of(bracket)
    return found._replace(estimate=bracket)


def in_users_terms(model: Model, outcome: Outcome, context: Context, derived: Derived) -> Findings:
    """With no bracket. Collective."""
    own = Findings(derived, context.wells, throughput(ports_of(derived.conditions, context.wells)), None, Terms(model))
    return own if model.fluid_phase is None else _converted(cast(FlowModel, model), outcome, context, own)


def _converted(model: FlowModel, outcome: Outcome, context: Context, own: Findings) -> Findings:
    phase, derived = model.fluid_phase, own.derived
    assert phase is not None and derived.boundaries is not None
    named = Labels(model.u.function_space().mesh()).named() if context.boundaries is None else context.boundaries
    traces = model.boundary_traces(outcome, [*named.values(), *derived.conditions])
    in_wells = {
        name: _well_traces(phase, well, (context.places or {})[name]) for name, well in (own.wells or {}).items()
    }
    names = {ids: name for name, ids in named.items()}
    ends = {f"on boundary {names.get(ids, ids)}": traces[ids] for ids in derived.conditions}
    ends |= {f"in well {name}": found[-1] for name, found in in_wells.items()}
    terms = checked_terms(model, outcome, ends, own.derived, own.throughput, context.mass_unit, context.reach)
    derived = replace(
        derived,
        boundaries={name: _boundary(terms, each, traces[named[name]]) for name, each in derived.boundaries.items()},
        conditions={ids: _boundary(terms, each, traces[ids]) for ids, each in derived.conditions.items()},
    )
    wells = own.wells and {name: _well(terms, well, in_wells[name]) for name, well in own.wells.items()}
    return Findings(derived, wells, throughput(ports_of(derived.conditions, wells)), None, terms)


def _boundary(terms: Terms, reading: Reading, trace: Trace) -> Reading:
    assert terms.phase is not None
    pressure, work = (terms.mean_pressure(trace), trace.mean(trace.works)) if len(trace.sizes) else (None, 0.0)
    return terms.phase.flows("outflow", reading["outflow"], pressure) | terms.phase.levels(pressure, work)


def _well_traces(phase: Phase, well: Reading, places: Places) -> list[Trace]:
    """In its cells; and then at its bottom, if it has one."""
    pairs = zip(("pressure", "bottom_hole_pressure"), places, strict=True)
    return [Trace.at(well[key], place @ phase.gravity) for key, place in pairs if key in well]


def _well(terms: Terms, well: Reading, traces: list[Trace]) -> Reading:
    """Its head, and the volume of its rate, are those at its bottom if it has one."""
    assert terms.phase is not None
    pressures = dict(zip(("pressure", "bottom_hole_pressure"), map(terms.mean_pressure, traces), strict=False))
    own = terms.mean_pressure(traces[-1])
    return terms.phase.flows("rate", well["rate"], own) | terms.phase.levels(own, traces[-1].works[0]) | pressures
