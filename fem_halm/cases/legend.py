"""How a case's results are shown: in the units that its author thinks in."""

from fem_halm.cases.case import Case
from fem_halm.cases.physics import Physics
from fem_halm.summary import Legend
from fem_halm.syntax.units import KINDS, factor, is_absolute, measures, respelled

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
    kinds = kinds_of(physics)
    units = {
        name: case.own_units.get(kind) or (labels[kind], factor(labels[kind], kind)) for name, kind in kinds.items()
    }
    for name in units.keys() & {"pressure_drop", "pressure_jump"}:  # a difference is neither absolute nor gauge
        units[name] = (respelled(label) if is_absolute(label := units[name][0]) else label, units[name][1])
    if case.timing:
        units |= {
            "cumulative_volume": _amount(units["rate"], "m³"),
            "cumulative_mass": _amount(units["mass_rate"], "kg"),
        }
        units["balance"] = units[
            "cumulative_mass" if physics.given_flow("mass_rate") != "outflow" else "cumulative_volume"
        ]
    units["error"] = ("% of the bracket, by cell", 0.01)
    if {"flow_rate", "pressure_drop"} <= units.keys():
        units["energy"] = ("W", 1.0)
    units["map"] = (f"depth of the top, {units['length'][0]}", units["length"][1])
    pictures = {**physics.pictures, "error": "share", "map": "depth"}
    ports = frozenset(condition.name for condition in case.conditions)
    return Legend(physics.title, units, pictures, physics.remarks, physics.vector, _exact(case), ports)


def _amount(rate: tuple[str, float], si: str) -> tuple[str, float]:
    """The unit of what passes at a rate in this one."""
    amount, _, time = rate[0].rpartition("/")
    return (amount, rate[1] * factor(time, "time")) if amount and measures(time, "time") else (si, 1.0)


def kinds_of(physics: Physics) -> dict[str, str]:
    """Of `units.KINDS`, for each result that has a unit."""
    kinds = {"length": "length", **physics.kinds}
    if "rate" in kinds.values():  # then what flows is a volume
        kinds |= {"outflow": "rate", "rate": "rate", "flow_rate": "rate", "flow": "rate"}
    if "pressure" in kinds:
        kinds |= dict.fromkeys(["pressure_drop", "mean_pressure", "bottom_hole_pressure", "pressure_jump"], "pressure")
    if "head" in kinds:
        kinds["head_loss"] = "head"
    if "mass_rate" in kinds:
        kinds |= dict.fromkeys(["mass_outflow", "mass_flow", "mass_flow_rate"], "mass rate")
    return kinds


def _exact(case: Case) -> frozenset[tuple[str, str, str]]:
    """What is given; and the flow through a boundary that has all the given values, which the balance fixes."""
    physics, wells = case.physics, case.physics.given_in_wells()
    held = {marker for condition in case.conditions if condition.kind == physics.scalar for marker in condition.markers}
    found = {("wells", name, key) for name, keys in wells.items() for key in keys}
    flows = [physics.given_flow(each.kind) for each in case.conditions if each.kind != physics.scalar]
    flows += [keys[0].replace("rate", "outflow") for keys in wells.values()]
    conserved = physics.given_flow("mass_rate")
    for name, markers in case.boundaries.items():
        kinds = {each.kind for each in case.conditions if not set(each.markers).isdisjoint(markers)}
        if held.issuperset(markers):
            found |= {("boundaries", name, physics.scalar), ("boundaries", name, "head")}
        if held.isdisjoint(markers):
            found |= {("boundaries", name, key) for key in ({*map(physics.given_flow, kinds)} or {"outflow"})}
        elif held.issubset(markers) and set(flows) <= {conserved} and not case.timing:
            found |= {("boundaries", name, "outflow"), ("boundaries", name, conserved)}
    return frozenset(found)
