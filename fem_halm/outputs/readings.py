"""Readings by their paths in the JSON, and those that say most of each place."""

from collections.abc import Collection, Iterator

from fem_halm.summary import Legend, Reading
from fem_halm.syntax.wording import Key

PLACES = "wells", "probes", "boundaries"
LEVELS = "head", "bottom_hole_pressure", "pressure"  # in the order of preference
RATES = "mass_rate", "rate", "mass_outflow", "outflow"


def numbers_in(table: Reading, above: Key = ()) -> Iterator[tuple[Key, float]]:
    for name, value in table.items():
        if isinstance(value, dict | list):
            parts = value if isinstance(value, dict) else dict(zip("xyz", value, strict=False))
            yield from numbers_in(parts, (*above, name))
        elif value is not None:
            yield (*above, name), value


def leading(keys: Collection[Key], names: tuple[str, ...], legend: Legend) -> list[Key]:
    """For each well, probe, and boundary with a condition: the first of the readings with these names that it has."""
    places = dict.fromkeys(key[:2] for group in PLACES for key in keys if key[0] == group)
    found = (next(((*place, name) for name in names if (*place, name) in keys), None) for place in places)
    return [key for key in found if key and (key[0] != "boundaries" or key[1] in legend.ports)]
