"""The keywords whose records join cells, or part them."""

import re
from collections.abc import Callable
from fnmatch import fnmatchcase

import numpy as np

from fem_halm.readers.eclipse.deck import Deck, Pinch, RegionRule
from fem_halm.readers.eclipse.operations import region_array
from fem_halm.readers.eclipse.scanner import Place, Record

Factors = dict[str, tuple[float, Place]]  # MULTFLT's, by a fault's name or a pattern

_AXES = str.maketrans("IJK", "XYZ")


def pinch(place: Place, record: Record, metres: float) -> Pinch:
    items, default = place.padded(record, 5), Pinch()
    return Pinch(
        metres * _factor(place, items, 0, default.thickness / metres),
        place.choice(items, 1, ("GAP", "NOGAP")) == "GAP",
        metres * _factor(place, items, 2, default.widest_gap),
        place.choice(items, 3, ("TOPBOT", "ALL")) == "ALL",
        place.choice(items, 4, ("TOP", "ALL")) == "ALL",
    )


def scale_faults(deck: Deck, factors: Factors) -> None:
    """By one section's MULTFLT, whose last record for a fault counts."""
    last: Factors = {}
    for pattern, (factor, place) in factors.items():
        names = [name for name in deck.faults if fnmatchcase(name, pattern.replace("[", "[[]"))]
        if not names and factor != 1:
            raise place.error(f"names the fault {pattern[:40]!r}, which no FAULTS defines; check the name")
        last |= dict.fromkeys(names, (factor, place))
    for name, (factor, place) in last.items():
        for multiplier, box in deck.faults[name] if factor != 1 else ():
            deck.arrays.writable(multiplier, place)[box] *= factor


def fault_factor(place: Place, record: Record) -> tuple[str, float]:
    return (record[0] or "").upper(), _factor(place, place.padded(record, 3), 1)


def _fault(deck: Deck, place: Place, record: Record) -> None:
    items = place.padded(record, 8)
    face = (items[7] or "").upper().translate(_AXES).removesuffix("+")
    if not re.fullmatch("[XYZ]-?", face):
        raise place.error(f"has the face {(items[7] or '')[:40]!r}; use X, Y or Z, or X-, Y- or Z-")
    box = deck.arrays.parse_box(items[1:7], deck.arrays.whole, place)
    deck.faults.setdefault((items[0] or "").upper(), []).append((f"MULT{face}", box))


def _threshold(deck: Deck, place: Place, record: Record) -> None:
    if place.number(record, 1, 0.0) > 0:
        raise place.error("holds flow back below a threshold, which is not supported; remove it, or use MULTFLT")


def _between_regions(deck: Deck, place: Place, record: Record) -> None:
    items = place.padded(record, 6)
    regions = place.integer(items, 0, -1), place.integer(items, 1, -1)
    directions = place.choice(items, 3, ("XYZ", "X", "Y", "Z", "XY", "XZ", "YZ"))
    kinds = place.choice(items, 4, ("ALL", "NNC", "NONNC", "NOAQUNNC")).replace("NOAQUNNC", "ALL")
    before = [rule.array for rule in deck.region_rules if not 0 <= rule.regions[0] == rule.regions[1]]
    array = region_array(place, items[5]) or (before or ["MULTNUM"])[-1]
    axes = tuple(map("XYZ".index, directions))
    deck.region_rules.append(RegionRule(regions, _factor(place, items, 2), axes, kinds, array, place))


def _pores_of_region(deck: Deck, place: Place, record: Record) -> None:
    items = place.padded(record, 3)
    if (region := place.integer(items, 0)) > 0:
        deck.pore_rules[region] = _factor(place, items, 1, 1.0), region_array(place, items[2]) or "MULTNUM", place


def _pair(deck: Deck, place: Place, record: Record) -> None:
    indices = np.array([float(place.integer(record, item)) for item in range(6)]).reshape(2, 3)[:, ::-1] - 1
    if not ((indices >= 0) & (indices < deck.arrays.shape)).all():
        size = " x ".join(map(str, deck.arrays.shape[::-1]))
        raise place.error(f"names a cell outside the grid of {size}; check its indices")
    first, second = sorted(np.ravel_multi_index(tuple(indices.T.astype(int)), deck.arrays.shape).tolist())
    value = _factor(place, record, 6, 1.0 if place.keyword == "EDITNNC" else 0.0)
    deck.pairs.setdefault(place.keyword, []).append((first, second, value))


def _factor(place: Place, record: Record, item: int, default: float | None = None) -> float:
    if (value := place.number(record, item, default)) < 0:
        raise place.error(f"has {value:g} as item {item + 1}; it must be 0 or more")
    return value


RECORDS: dict[str, Callable[[Deck, Place, Record], None]] = {
    "FAULTS": _fault,
    "THPRESFT": _threshold,
    "MULTREGT": _between_regions,
    "MULTREGP": _pores_of_region,
    **dict.fromkeys(("NNC", "EDITNNC", "EDITNNCR"), _pair),
}
