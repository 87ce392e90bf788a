"""What a medium stores as its pressure rises, from `[medium]`, the regions and the grid."""

from typing import NamedTuple

from fem_halm.cases.checks import FRACTION, NOT_NEGATIVE, extremes
from fem_halm.cases.fluid import CaseFluid, acceleration_of
from fem_halm.cases.medium import Medium
from fem_halm.cases.open_regions import OPEN
from fem_halm.cases.regions import Layered, Part
from fem_halm.errors import InputError
from fem_halm.syntax.formulas import Field, anywhere, combine
from fem_halm.syntax.toml import Raw
from fem_halm.syntax.wording import Key

_SOFT = 1e-6  # per Pa: the pores would double over 10 bar


class Capacity(NamedTuple):
    """Each is per bulk volume, at the initial pressure, and zero where nothing flows."""

    pores: Field  # the volume in which a compressible fluid's own expansion counts
    compliance: Field  # the volume that is gained for each pascal, besides that
    voids: Field  # the volume of the pores, or 1 where that is not known


class _Given(NamedTuple):
    field: Field
    is_specific: bool
    is_of_open_region: bool  # which takes none from [medium]


def read_capacity(medium: Medium, fluid: CaseFluid, is_timed: bool) -> Capacity | None:
    """A steady case may keep the keys."""
    values, fields = medium.values, medium.geometry.fields

    def read(key: Key, raw: Raw) -> _Given:
        is_open = any(own == key[:-1] and table.get("permeability") is OPEN for own, _, table in medium.layers.tables)
        return _Given(values.field(key, raw, key[-1].replace("_", " ")), key[-1] == "specific_storage", is_open)

    given = medium.layers.read("compressibility", read, alias="specific_storage")
    if not is_timed:
        return None
    if not given.given and fluid.law is None:
        raise InputError(
            "nothing stores fluid, so nothing takes time; give medium.specific_storage, or medium.porosity and "
            "medium.compressibility, or a compressible fluid"
        )
    solid = combine("*", medium.passable, combine("-", 1.0, medium.empty))
    counts = combine("where", medium.empty, given.mask(lambda own: bool(own and own.is_of_open_region)), solid)
    is_specific = combine("*", counts, given.mask(lambda own: bool(own and own.is_specific)))
    by_pores = given.mask(lambda own: not own.is_specific if own else fluid.law is not None)
    porosity = combine("where", medium.empty, 1.0, _porosity(medium, combine("*", solid, by_pores)))
    gain = given.mapped(lambda own: own and own.field).checked(NOT_NEGATIVE, 0.0, counts)
    if extremes(combine("where", combine("*", solid, by_pores), gain, 0.0), medium.geometry)[1] > _SOFT:
        values.notes.append(
            f"The pores' compressibility is above {_SOFT:g} 1/Pa, far more than any rock's. A bare number is in 1/Pa; "
            'if another unit is meant, write it, as in "4e-5 1/bar".'
        )
    if fluid.law is None and anywhere(combine("*", medium.empty, combine("-", 1.0, counts))):
        values.notes.append(
            "An open region stores nothing, since the fluid is incompressible. If its level can rise, or its walls "
            "give way, give that region a specific_storage or a compressibility of its own."
        )
    share = combine("*", medium.net_to_gross, fields.get("MULTPV", 1.0))
    voids = combine("where", medium.passable, combine("*", share, porosity), 0.0)
    per_unit = combine("where", is_specific, combine("*", share, _per_head(is_specific, fluid)), voids)
    compliance = combine("where", counts, combine("*", per_unit, gain), 0.0)
    return Capacity(combine("where", is_specific, 0.0, voids), compliance, voids)


def _porosity(medium: Medium, needed: Field) -> Field:
    given, grid = medium.porosities, medium.geometry.fields.get("PORO")
    if grid is not None and given.parts[0].value is None:
        given = Layered((Part("the grid's PORO", None, grid), *given.parts[1:]), medium.geometry)
    given.require_given(needed, "what the pores store needs one, such as 0.2; or give a specific_storage")
    return given.checked(FRACTION, 1.0, medium.passable)


def _per_head(needed: Field, fluid: CaseFluid) -> float:
    """One over ρg, if a specific storage needs it."""
    if not anywhere(needed):
        return 0.0
    if fluid.law is not None and fluid.is_gas:
        raise InputError("specific_storage is for a liquid, and this fluid is a gas; give a porosity instead")
    fluid.require_density("specific_storage")
    return 1 / (fluid.density * acceleration_of(fluid.gravity))
