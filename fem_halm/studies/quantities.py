"""The numbers that people want from a solve: flows, pressures and probes."""

from typing import NamedTuple

from fem_halm.summary import Json

GROUPS = ("boundaries", "wells", "probes")


class Quantity(NamedTuple):
    group: str  # boundaries, wells or probes
    name: str
    field: str  # outflow, pressure, velocity, value or flux
    component: str = ""

    @property
    def key(self) -> str:
        return ".".join(filter(None, self))

    @property
    def title(self) -> str:
        return " ".join(filter(None, self[1:]))


def quantities(summary: Json) -> dict[Quantity, float]:
    found: dict[Quantity, float] = {}
    for group in GROUPS:
        for name, fields in summary.get(group, {}).items():
            for field, value in fields.items():
                if isinstance(value, list):
                    found |= {Quantity(group, name, field, axis): v for axis, v in zip("xyz", value, strict=False)}
                elif value is not None and field != "rate":  # a well's rate is an input
                    found[Quantity(group, name, field)] = value
    return found
