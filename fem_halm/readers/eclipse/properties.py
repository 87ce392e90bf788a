"""Which cells are active, and their properties and regions in SI."""

from collections import Counter
from collections.abc import Callable, Collection, Mapping

import numpy as np

from fem_halm.errors import InputError
from fem_halm.geometry.base import Region
from fem_halm.readers.eclipse import keywords
from fem_halm.readers.eclipse.deck import Deck

_MAX_REGIONS = 10_000  # an array with more numbers than this is only a field
_FIELDS = (*keywords.PERMEABILITIES, "PORO", "NTG", *keywords.SATURATIONS)


def porous_cells(deck: Deck) -> np.ndarray:
    """The cells that neither ACTNUM nor a zero factor of the pore volume rules out."""
    arrays = deck.arrays
    porous = np.ones(arrays.shape, bool)
    if "ACTNUM" in arrays:
        arrays.require("ACTNUM", np.isin(arrays["ACTNUM"], (0, 1)), "it must be 0 or 1")
        porous &= arrays["ACTNUM"] == 1
    computed = np.isnan(arrays["PORV"]) if "PORV" in arrays else True
    for factor in (arrays.get("PORO", 1.0), arrays.get("NTG", 1.0), _pore_multiplier(deck)):
        porous &= ~(computed & np.equal(factor, 0))
    if "PORV" in arrays:
        arrays.require("PORV", ~(porous & (arrays["PORV"] < 0)), "it must not be negative")
        porous &= arrays["PORV"] != 0
    for name, most, rule in (
        ("PORO", 1.0, "it must be a fraction from 0 to 1"),
        ("NTG", np.inf, "it must be 0 or more"),
    ):
        if name in arrays:
            arrays.require(name, ~porous | ((arrays[name] >= 0) & (arrays[name] <= most)), rule)
    return porous


def _pore_multiplier(deck: Deck) -> np.ndarray | float:
    multiplier = deck.pore_multiplier
    for region, (factor, array, place) in deck.pore_rules.items():
        multiplier = multiplier * np.where(deck.arrays.readable(array, place) == region, factor, 1.0)
    return multiplier


def below_minimum(deck: Deck, porous: np.ndarray, volumes: Callable[[], np.ndarray]) -> np.ndarray:
    """The cells that MINPV or MINPVV deactivates. `volumes` gives the bulk volumes in m³."""
    arrays = deck.arrays
    if "MINPVV" not in arrays and deck.minimum_pore_volume <= 0:
        return np.zeros(arrays.shape, bool)
    pores = volumes() / deck.units.volume
    pores = pores * arrays.get("PORO", np.nan) * arrays.get("NTG", 1.0) * _pore_multiplier(deck)
    if "PORV" in arrays:
        pores = np.where(np.isnan(arrays["PORV"]), pores, arrays["PORV"])
    if "PORO" not in arrays and np.isnan(pores[porous]).any():
        place = arrays.places.get("MINPVV") or deck.places.get("MINPV") or deck.places["MINPORV"]
        raise place.error("needs pore volumes; give PORO, or remove it")
    return porous & (pores < np.fmax(arrays.get("MINPVV", 0.0), deck.minimum_pore_volume))


def pore_factors(deck: Deck, active: np.ndarray, volumes: Callable[[], np.ndarray]) -> dict[str, np.ndarray]:
    """As a field MULTPV, what the deck multiplies the pore volumes of PORO and NTG by; nothing if that is 1."""
    arrays, factors = deck.arrays, _pore_multiplier(deck)
    if "PORV" in arrays and "PORO" in arrays:
        with np.errstate(all="ignore"):
            given = arrays["PORV"] * deck.units.volume / (volumes() * arrays["PORO"] * arrays.get("NTG", 1.0))
        factors = np.where(np.isfinite(given), given, factors)
    if np.all(np.isclose(factors, 1, rtol=1e-5) | ~active):
        return {}
    return {"MULTPV": np.where(active, factors, 0.0).ravel()}


def cell_fields(deck: Deck, active: np.ndarray) -> dict[str, np.ndarray]:
    """Flat arrays in SI, with 0 where an inactive cell has no usable value. Takes them out of the deck."""
    arrays = deck.arrays
    if not active.any():
        raise InputError(f"{deck.path} has no active cell; check ACTNUM, PORO, NTG, MINPV and the cells' sizes")
    for name in (name for name in keywords.OFF_DIAGONALS if name in arrays):
        rule = "a grid's permeability must be diagonal, so remove it and give the full tensor in the case"
        arrays.require(name, ~active | (arrays[name] == 0), rule)
    fields = {name: np.nan_to_num(arrays.pop(name), posinf=0, neginf=0).ravel() for name in deck.extras}
    for name in [name for name in (*_FIELDS, *_region_names(arrays)) if name in arrays]:
        values = arrays[name]
        usable, rule = np.isfinite(values), "every active cell needs a finite value"
        if name in keywords.PERMEABILITIES:
            usable, rule = usable & (values >= 0), "every active cell needs a finite permeability, 0 or more"
        elif keywords.is_region(name):
            usable, rule = usable & (values == np.floor(values)), "every active cell needs a whole number"
        elif name in ("PORO", "NTG"):
            usable &= values >= 0
        arrays.require(name, usable | ~active, rule)
        values[~usable] = 0.0
        if name in keywords.PERMEABILITIES:
            values *= keywords.MILLIDARCY
        fields[name] = arrays.pop(name).ravel()
    if "ACTNUM" in arrays or not active.all():
        fields["ACTNUM"] = active.ravel().astype(float)
    return fields


def permeabilities(fields: Mapping[str, np.ndarray], count: int) -> list[np.ndarray]:
    """Along i, j and k, for `count` cells. PERMX stands in for a missing one, and 1 for that."""
    along_i = fields.get("PERMX", np.ones(count))
    return [fields.get(name, along_i) for name in keywords.PERMEABILITIES]


def _region_names(names: Collection[str]) -> list[str]:
    return [name for name in dict.fromkeys((*keywords.REGIONS, *names)) if name in names and keywords.is_region(name)]


def regions(deck: Deck, fields: Mapping[str, np.ndarray]) -> tuple[Region, ...]:
    """One for each number that active cells have in each region array: "FIPNUM=2", and "2" if no other has a 2.

    For that short name, the arrays of the REGIONS section give way to the others.
    """
    found = []
    for name in _region_names(fields):
        cells = np.flatnonzero(fields["ACTNUM"]) if "ACTNUM" in fields else np.arange(len(fields[name]))
        cells = cells[np.argsort(fields[name][cells], kind="stable")]
        labels, starts = np.unique(fields[name][cells], return_index=True)
        if len(labels) <= _MAX_REGIONS:
            parts = np.split(cells, starts[1:])
            found += [(name, str(int(label)), part) for label, part in zip(labels, parts, strict=True)]
    uses = Counter(label for _, label, _ in found)
    early_uses = Counter(label for name, label, _ in found if name not in deck.late_regions)
    return tuple(
        Region((f"{name}={label}", *[label] * ((uses if name in deck.late_regions else early_uses)[label] == 1)), cells)
        for name, label, cells in found
    )
