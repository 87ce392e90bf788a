"""A porous medium, from `[medium]`, the regions and the grid."""

import re
from operator import itemgetter

from fem_halm.cases import bedding, permeability
from fem_halm.cases.checks import (
    FINITE,
    FRACTION,
    NOT_NEGATIVE,
    POSITIVE,
    Rule,
    require,
    require_permeability,
    vanishes,
)
from fem_halm.cases.regions import Layered, Layers, Part, identical
from fem_halm.cases.values import Values
from fem_halm.errors import InputError
from fem_halm.geometry.linked_grid import LinkedGrid
from fem_halm.syntax.formula_parser import parse
from fem_halm.syntax.formulas import Field, anywhere, combine
from fem_halm.syntax.toml import Raw
from fem_halm.syntax.wording import Key, about, dotted, shown, suggestion

# Ergun (1952), with Δp/L = 150 μ (1 − φ)² u / (d² φ³) + 1.75 ρ (1 − φ) u² / (d φ³); and Ward (1964).
_ERGUN_PERMEABILITY = "d^2 * phi^3 / (150 * (1 - phi)^2)"
_ERGUN_FORCHHEIMER = "1.75 * (1 - phi) / (d * phi^3)"
_WARD = "0.55 / sqrt(K)"
_COARSEST = 1e-3  # m², the permeability of a bed of boulders a metre across
_CORRELATIONS = ("ergun", "ward")
_PACKING: Rule = (lambda values: (values > 0) & (values < 1), 'between 0 and 1 for "ergun"')


def _correlation(raw: Raw) -> str | None:
    name = raw.strip().lower() if isinstance(raw, str) else None
    return name if name in _CORRELATIONS else None


def _is_ergun(value: object) -> bool:
    return isinstance(value, str) and value == "ergun"


class Medium:
    """Reads the permeability at once, since the other keys need not be valid where nothing flows."""

    def __init__(self, layers: Layers, values: Values) -> None:
        self.layers, self.values, self.geometry = layers, values, values.geometry
        self._imply_ergun()
        active = values.active
        self.inertia = layers.read("forchheimer", self._read_forchheimer)
        own = None if "permeability" in layers.tables[0][2] else permeability.grid_tensor(values)
        given = layers.read("permeability", self._read_permeability, own)
        given.require_given(active, 'give one such as "100 mD", or forchheimer = "ergun" with the bed\'s properties')
        self.bed = self._bed(combine("*", active, combine("max", given.mask(_is_ergun), self.inertia.mask(_is_ergun))))
        given = given.mapped(lambda value: (self._ergun(_ERGUN_PERMEABILITY),) if _is_ergun(value) else value)
        self._follow_the_beds(given)
        self.open = permeability.permeable(self.along_cells or self.tensor, self.geometry)
        if not anywhere(self.open):
            raise InputError(f"{given.label(0)} is zero everywhere, so nothing can flow; give one above 0")

    def _follow_the_beds(self, given: Layered) -> None:
        """A list of values is along i, j and k, as PERMX to PERMZ are; but a full tensor is in the map's axes."""
        geometry, values, dimension = self.geometry, self.values, self.geometry.dimension
        self._fabric = fabric = values.mesh.fabric
        if is_full := any(len(tensor) > dimension for tensor in given.given):
            given = given.mapped(lambda tensor: tensor and bedding.turned(tensor, fabric, dimension))
        self.rock = net = permeability.merged_tensor(given, values.active, values)
        ratio = geometry.fields.get("NTG")
        self.net_to_gross = 1.0 if ratio is None or (ratio == 1).all() else combine("where", values.active, ratio, 1.0)
        if not identical(self.net_to_gross, 1.0):
            values.notes.append("NTG multiplies the horizontal permeability.")
            net = bedding.scaled(net, (self.net_to_gross, self.net_to_gross), fabric, dimension)
            require_permeability("the permeability times NTG", net, geometry)
        self.along_cells = None if len(net) > dimension or (is_full and fabric.directions is not None) else net
        self.tensor = net
        if fabric.detours is not None:
            self.tensor = bedding.scaled(net, (1 / fabric.detours[:, 0], 1 / fabric.detours[:, 1]), fabric, dimension)
        elif not (is_full or isinstance(geometry, LinkedGrid)):
            self.tensor = bedding.turned(net, fabric, dimension)
        if self.tensor is not net:
            values.default(("medium", "follows_beds"), True)  # see checkpoint._CORRECTIONS

    def stretch(self) -> permeability.Tensor | None:
        """The cube root of what β is multiplied by, in the map's axes.

        The flow along the bed is faster in the net rock, and a dip makes its way longer and narrower.
        """
        factor, fabric, dimension = combine("^", self.net_to_gross, -2.0), self._fabric, self.geometry.dimension
        factors = (factor, factor, 1.0)[:dimension]
        if fabric.detours is not None:
            factors = bedding.scaled(
                factors, (fabric.detours[:, 0] ** 1.5, fabric.detours[:, 1] ** 1.5), fabric, dimension
            )
        elif identical(self.net_to_gross, 1.0):
            return None
        self.values.default(("medium", "follows_beds"), True)
        roots = tuple(combine("^", factor, 1 / 3) for factor in permeability.widened(factors, dimension, dimension))
        turned = bedding.turned(roots, fabric, dimension)
        return permeability.widened(turned, max(len(turned), dimension), dimension)

    def forchheimer(self) -> Field:
        def field_of(value: Field | str | None) -> Field:
            if _is_ergun(value):
                return self._ergun(_ERGUN_FORCHHEIMER)
            if isinstance(value, str):
                with about('forchheimer = "ward"'):
                    return parse(_WARD, fields={"K": permeability.typical(self.rock, self.geometry)})
            return 0.0 if value is None else value

        return self._where_open(self.inertia, self.inertia.merged(field_of), NOT_NEGATIVE)

    def force(self) -> tuple[Field, ...] | None:
        force = self.layers.read("force", self._read_force)
        if not force.given:
            return None
        dimension = self.geometry.dimension
        force = force.mapped(lambda value: value or (0.0,) * dimension)
        return tuple(self._where_open(force, force.merged(itemgetter(axis)), FINITE) for axis in range(dimension))

    def source(self) -> Field:
        layered = self.layers.scalar("source", "rate per volume")
        source = layered.checked(FINITE, 0.0, self.open)
        if identical(source, 0.0) or identical(self.open, 1.0):
            return source
        self.values.notes.append("The source acts only in the cells that fluid can flow through.")
        return combine("where", self.open, source, 0.0)

    def too_open(self) -> list[str]:
        """A note if no part of it is as tight as any real medium."""
        excess = combine("max", combine("-", permeability.largest(self.rock, self.geometry), _COARSEST), 0.0)
        if vanishes(combine("where", self.open, excess, 1.0), self.geometry):
            return []
        return [
            f"The permeability is above {_COARSEST:g} m² everywhere, far more than that of coarse gravel. A bare "
            'number is in m²; if another unit is meant, write it, as in "100 mD".'
        ]

    def _where_open(self, layered: Layered, field: Field, rule: Rule) -> Field:
        """The field, checked where fluid can flow, and with nothing elsewhere that could spoil a sum."""
        require(layered.label, field, rule, self.geometry, self.open)
        return field if isinstance(field, float) else combine("where", self.open, field, 0.0)

    def _imply_ergun(self) -> None:
        """In one table, "ergun" for either coefficient stands for both, unless the other is there or in the grid."""
        for _, _, table in self.layers.tables:
            if _correlation(table.get("permeability")) == "ergun":
                table.setdefault("forchheimer", "ergun")
            if _correlation(table.get("forchheimer")) == "ergun" and "PERMX" not in self.geometry.fields:
                table.setdefault("permeability", "ergun")

    def _bed(self, needed: Field) -> dict[str, Field]:
        """Ergun's porosity and particle diameter, valid where `needed`."""
        grid = self.geometry.fields.get("PORO")
        own = Part("the grid's PORO", None, grid) if grid is not None and anywhere(needed) else None
        porosity = self.layers.scalar("porosity", "fraction", own)
        diameter = self.layers.scalar("particle_diameter", "length")
        porosity.require_given(needed, '"ergun" needs one, such as 0.4')
        diameter.require_given(needed, '"ergun" needs one, such as "1 mm"')
        if not anywhere(needed) and (porosity.given or diameter.given):
            self.values.notes.append('porosity and particle_diameter have no effect without forchheimer = "ergun".')
        active = self.values.active
        porosity.checked(FRACTION, 0.5, active)
        return {"phi": porosity.checked(_PACKING, 0.5, needed), "d": diameter.checked(POSITIVE, 1.0, active)}

    def _ergun(self, formula: str) -> Field:
        with about('forchheimer = "ergun"'):
            return parse(formula, fields=self.bed)

    def _read_permeability(self, key: Key, raw: Raw) -> permeability.Tensor | str:
        if _correlation(raw) != "ergun":
            return permeability.read_tensor(key, raw, self.values)
        self.values.record(key, "ergun")
        return "ergun"

    def _read_forchheimer(self, key: Key, raw: Raw) -> Field | str:
        if not (name := _correlation(raw)):
            if isinstance(raw, str) and (nearest := suggestion(raw, _CORRELATIONS)) and not re.search(r"[0-9(*]", raw):
                raise InputError(f"{dotted(key)} = {shown(raw)} is not a known correlation; {nearest}")
            return self.values.field(key, raw, "Forchheimer coefficient")
        self.values.record(key, name)
        return name

    def _read_force(self, key: Key, raw: Raw) -> tuple[Field, ...]:
        self.values.require_axes(key, raw)
        return self.values.field(key, raw, "force per volume")
