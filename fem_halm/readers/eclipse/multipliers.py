"""What MULTX to MULTZ-, the faults and MULTREGT multiply each connection by."""

import numpy as np

from fem_halm.geometry.connections import NO_FACE, Connections
from fem_halm.geometry.lattice import cell_name
from fem_halm.readers.eclipse import keywords
from fem_halm.readers.eclipse.deck import Deck, RegionRule


def of_faces(deck: Deck, links: Connections, layer: int) -> np.ndarray:
    """`layer` is the number of cells in one."""
    factors = _of_both_ends(deck, links.cells, links.axes)
    if deck.pinch and deck.pinch.least_multiplier:
        rows = np.flatnonzero((links.axes == 2) & (links.cells[:, 1] - links.cells[:, 0] > layer))
        owners, faces = faces_between(links[rows], layer)
        each = _of_both_ends(deck, np.column_stack([faces, faces + layer]), np.full(len(faces), 2))
        factors[rows] = np.inf
        np.minimum.at(factors, rows[owners], each)
    return factors


def faces_between(links: Connections, layer: int) -> tuple[np.ndarray, np.ndarray]:
    """For each face that a vertical connection crosses: its row, and the cell above that face."""
    upper, lower = links.cells.T.astype(np.int64)
    counts = (lower - upper) // layer
    owners = np.arange(len(links)).repeat(counts)
    return owners, upper[owners] + layer * (np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners])


def _of_both_ends(deck: Deck, cells: np.ndarray, axes: np.ndarray) -> np.ndarray:
    factors = np.ones(len(axes))
    for name, values in deck.multipliers.items():
        axis, is_far = keywords.MULTIPLIERS[name]
        owners = cells[axes == axis, int(not is_far)]
        own = values.ravel()[owners]
        if (wrong := ~(np.isfinite(own) & (own >= 0))).any():
            cell = cell_name(np.unravel_index(owners[wrong.argmax()], values.shape))
            raise deck.error(name, f"makes {name} {own[wrong.argmax()]:g} in {cell}; it must be finite, and 0 or more")
        factors[axes == axis] *= own
    return factors


def of_regions(deck: Deck, links: Connections, neighbours: np.ndarray, fields: dict[str, np.ndarray]) -> np.ndarray:
    """Of the records for a pair of regions the last counts, whichever array it names. One for a region with itself
    acts within it and on all its borders, besides the others.
    """
    factors, rules = np.ones(len(links)), deck.region_rules
    for array in dict.fromkeys(rule.array for rule in rules):
        if array not in fields:
            for rule in (rule for rule in rules if rule.array == array and rule.factor != 1):
                raise rule.place.error(f"goes by {array}, which the deck does not give; give it, or name another array")
            continue
        labels, regions = np.unique(fields[array], return_inverse=True)
        keys, kinds = np.unique(np.sort(regions[links.cells], axis=1) @ [len(labels), 1], return_inverse=True)
        low, high = labels[np.array(np.divmod(keys, len(labels)))]
        for last in _last_rules(rules, low, high):
            for number in np.unique(last[last >= 0]):
                rule = rules[number]
                applies = (last == number)[kinds] & np.isin(links.axes, (*rule.axes, NO_FACE)) & (rule.array == array)
                factors[applies & {"ALL": True, "NNC": ~neighbours, "NONNC": neighbours}[rule.kinds]] *= rule.factor
    return factors


def _last_rules(rules: list[RegionRule], low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """For pairs of regions: the last record for the pair, for the first with itself, and for the second; or −1."""
    last = np.full((3, len(low)), -1)
    for number, rule in enumerate(rules):
        one, other = rule.regions
        if 0 <= one == other:
            last[1, low == one] = last[2, (high == one) & (low != high)] = number
        else:
            fits = [((a == one) | (one < 0)) & ((b == other) | (other < 0)) for a, b in ((low, high), (high, low))]
            last[0, (fits[0] | fits[1]) & (low != high)] = number
    return last
