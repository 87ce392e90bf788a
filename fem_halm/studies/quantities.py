"""The numbers that people want from a solve: flows, pressures and probes."""

from collections.abc import Collection
from typing import NamedTuple

from fem_halm.outputs.readings import numbers_in
from fem_halm.outputs.text import heading
from fem_halm.summary import Json, Legend

GROUPS = ("boundaries", "interfaces", "wells", "probes")


class Quantity(NamedTuple):
    group: str  # one of GROUPS
    name: str
    field: str  # such as outflow, pressure or velocity
    component: str = ""

    @property
    def key(self) -> str:
        return ".".join(filter(None, self))

    @property
    def title(self) -> str:
        return " ".join(filter(None, (self.name, heading(self.field).lower(), self.component)))


def quantities(summary: Json) -> dict[Quantity, float]:
    found = {Quantity(*key): value for group in GROUPS for key, value in numbers_in(summary.get(group, {}), (group,))}
    return {
        each: value
        for each, value in found.items()
        if each.field != "rate" or {"bottom_hole_pressure", "mass_rate"} & summary[each.group][each.name].keys()
    }


def is_aside(quantity: Quantity, among: Collection[Quantity], legend: Legend) -> bool:
    """Of a well with a radius: what is given, and the pressure of its cells."""
    has_radius = quantity._replace(field="bottom_hole_pressure") in among
    return has_radius and (quantity.field == "pressure" or quantity[:3] in legend.exact)
