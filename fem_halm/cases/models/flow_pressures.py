"""Checks on all the pressures that a case of flow gives, on its boundaries, in its wells and at its start."""

from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from fem_halm.cases.case import Condition
from fem_halm.cases.values import Values
from fem_halm.errors import InputError
from fem_halm.fluids.fluid import Fluid
from fem_halm.fluids.named import is_liquid_in_a_room
from fem_halm.fluids.validity import require_given
from fem_halm.syntax.formulas import at_points, sample
from fem_halm.syntax.units import ATMOSPHERE
from fem_halm.syntax.wording import dotted, shown

if TYPE_CHECKING:
    from fem_halm.cases.models.darcy_forchheimer import Flow


def checked_pressures(flow: "Flow", conditions: Sequence[Condition], values: Values) -> float:
    """For a compressible fluid the highest, and otherwise zero."""
    law = flow.fluid.law
    if (law is None and not values.gauges) or not (
        conditions or flow.wells or flow.timing
    ):  # `upscale` needs no pressure
        return 0.0
    given = _given(flow, conditions, values)
    if law is None:
        _note_other_zeros(given, values)
        return 0.0
    reference = require_given(law, given)
    if values.own_units and law.branch(reference).is_gas != flow.fluid.is_gas:
        raise InputError("the fluid's phase changes what a standard volume of it weighs; give a mass_rate in kg/s")
    _note_vapour(law, reference, values)
    return reference


def _note_vapour(law: Fluid, pressure: float, values: Values) -> None:
    """Of a named fluid that the user may think of as a liquid."""
    name = values.resolved["fluid"].get("name")
    if name and law.branch(pressure).is_gas and is_liquid_in_a_room(name):
        values.notes.append(
            f"fluid.name is {shown(name)}, which is no liquid here: at this temperature and {pressure:.6g} Pa, the "
            f"highest given pressure, it is a vapour of {law.density(pressure):.3g} kg/m³."
        )


def _given(flow: "Flow", conditions: Sequence[Condition], values: Values) -> dict[str, np.ndarray]:
    found: defaultdict[str, list[np.ndarray]] = defaultdict(list)
    for condition in conditions:
        if condition.kind == "pressure" and condition.value is not None:
            facets = values.geometry.outer_facets(condition.markers)
            facets = facets[sample(flow.active, values.geometry, facets.cells) > 0]
            pressures = at_points(condition.value, facets.cells, facets.centres)
            found[f"the pressure of {dotted(('boundary', condition.name))}"].append(pressures)
    for well in (well for schedule in flow.well_schedules for well in schedule.items):
        if well.bore and well.bore.pressure is not None:
            found[f"the pressure of {dotted(('well', well.name))}"].append(np.array([well.bore.pressure]))
    if (initial := flow.timing and flow.timing.initial) and initial.pressure is not None:
        cells = np.arange(values.geometry.cell_count)
        cells = cells[sample(flow.active, values.geometry, cells) > 0]
        found[initial.key].append(sample(initial.pressure, values.geometry, cells))
    return {key: np.concatenate(parts) for key, parts in found.items()}


def _note_other_zeros(given: dict[str, np.ndarray], values: Values) -> None:
    """An incompressible fluid's pressures may count from any zero, but all from the same."""
    gauged = dotted(values.gauges[0])
    tables = (table for kind in ("boundary", "well") for table in values.resolved.get(kind, {}).values())
    if any("head" in table for table in tables) or "initial_head" in values.resolved.get("time", {}):
        raise InputError(
            f"{gauged} is a gauge pressure, but beside a head, pressures count from the air's already; leave out the g"
        )
    marked = {f"the pressure of {dotted(key[:2])}" for key in values.gauges} | set(map(dotted, values.gauges))
    if low := [key for key, own in given.items() if key not in marked and own.min(initial=np.inf) < ATMOSPHERE / 2]:
        values.notes.append(
            f"{gauged} is a gauge pressure, so every pressure is taken as absolute, and {low[0]} is then under half an "
            'atmosphere. For the open air write "0 barg".'
        )
