"""How a case's results are shown: in the units that its author thinks in."""

from fem_halm.cases.case import Case
from fem_halm.summary import Legend
from fem_halm.syntax.units import KINDS, factor

# ECLIPSE's METRIC, FIELD and LAB systems, by their unit of length, for these kinds.
_DECK_KINDS = ("length", "pressure", "rate", "velocity", "permeability")
_DECKS = {
    "m": ("m", "bar", "m³/day", "m/day", "mD"),
    "ft": ("ft", "psi", "bbl/day", "ft/day", "mD"),
    "cm": ("cm", "atm", "cm³/h", "cm/h", "mD"),
}


def legend_of(case: Case) -> Legend:
    labels = {kind: si for kind, (si, _) in KINDS.items()}
    if case.geometry.depth:
        labels.update(zip(_DECK_KINDS, _DECKS.get(case.mesh_file.length_unit or "m", _DECKS["m"]), strict=True))
    labels |= case.units
    physics = case.physics
    kinds = {"length": "length", **physics.kinds}
    if "rate" in kinds.values():  # then what flows is a volume
        kinds |= {"outflow": "rate", "rate": "rate", "flow_rate": "rate"}
    if "pressure" in kinds:
        kinds["pressure_drop"] = kinds["bottom_hole_pressure"] = "pressure"
    units = {name: (labels[kind], factor(labels[kind], kind)) for name, kind in kinds.items()}
    units["error"] = ("% of the bracket, by cell", 0.01)
    if {"flow_rate", "pressure_drop"} <= units.keys():
        units["energy"] = ("W", 1.0)
    units["map"] = (f"depth of the top, {units['length'][0]}", units["length"][1])
    pictures = {**physics.pictures, "error": "share", "map": "depth"}
    return Legend(physics.title, units, pictures, physics.remarks, physics.vector, _exact(case))


def _exact(case: Case) -> frozenset[tuple[str, str, str]]:
    """What is given; and the flow through a boundary that has all the given values, which the balance fixes."""
    scalar, wells = case.physics.scalar, case.resolved.get("well", {})
    held = {marker for condition in case.conditions if condition.kind == scalar for marker in condition.markers}
    is_all_held = not any("pressure" in well for well in wells.values())
    found = {("wells", name, "rate" if "rate" in well else "bottom_hole_pressure") for name, well in wells.items()}
    for name, markers in case.boundaries.items():
        if held.issuperset(markers):
            found.add(("boundaries", name, scalar))
        if held.isdisjoint(markers) or (is_all_held and held.issubset(markers)):
            found.add(("boundaries", name, "outflow"))
    return frozenset(found)
