"""A porous medium, from `[medium]`, the regions and the grid."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from operator import itemgetter
from typing import NamedTuple

from fem_halm.cases import bedding, forchheimer, permeability
from fem_halm.cases.case import Loss
from fem_halm.cases.checks import (
    FINITE,
    FRACTION,
    POSITIVE,
    Rule,
    extremes,
    require,
    require_permeability,
    vanishes,
)
from fem_halm.cases.fluid import CaseFluid
from fem_halm.cases.meshes import links_in
from fem_halm.cases.open_regions import OPEN, mark_open_regions, open_forchheimer, open_permeability
from fem_halm.cases.regions import Layered, Layers, Part, identical
from fem_halm.cases.values import Values
from fem_halm.errors import InputError
from fem_halm.geometry.linked_grid import LinkedGrid
from fem_halm.geometry.tensors import INFINITE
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
_ALONE: Rule = (lambda values: values > 0, "above 0 where the permeability is infinite")
_PERMEABILITIES = {"permeability", "conductivity"}


class Inertia(NamedTuple):
    size: Field  # the greatest β in any direction
    stretch: permeability.Tensor | None  # the cube root of what that is multiplied by, in the map's axes, unless 1
    along_cells: permeability.Tensor | None  # β of the net rock along i, j and k, unless it is a full tensor


def _correlation(raw: Raw) -> str | None:
    name = raw.strip().lower() if isinstance(raw, str) else None
    return name if name in _CORRELATIONS else None


def _is_ergun(value: object) -> bool:
    return isinstance(value, str) and value == "ergun"


def _is_open(value: object) -> bool:
    return isinstance(value, str) and value == OPEN


def _exceeds(field: Field, bound: float) -> Field:
    """1 or 0."""
    return combine("where", combine("-", field, bound), 1.0, 0.0)


class Medium:
    """Reads the permeability at once, since the other keys need not be valid where nothing flows."""

    def __init__(self, layers: Layers, values: Values, fluid: CaseFluid, losses: Sequence[Loss]) -> None:
        """`losses` are those of the screens."""
        self.layers, self.values, self.geometry = layers, values, values.geometry
        self._fluid, self._losses, active = fluid, losses, values.active
        mark_open_regions(layers)
        self._imply_ergun()
        self.inertia = layers.read("forchheimer", self._read_forchheimer)
        own = None if _PERMEABILITIES & layers.tables[0][2].keys() else permeability.grid_tensor(values)
        given = layers.read("permeability", self._read_permeability, own, alias="conductivity")
        given.require_given(active, 'give one such as "100 mD", or forchheimer = "ergun" with the bed\'s properties')
        self.bed = self._bed(combine("*", active, combine("max", given.mask(_is_ergun), self.inertia.mask(_is_ergun))))
        given = given.mapped(lambda value: (self._ergun(_ERGUN_PERMEABILITY),) if _is_ergun(value) else value)
        self.empty = given.mask(_is_open)  # 1 in the open regions
        self._follow_the_beds(self._filled(given) if anywhere(self.empty) else given)
        self.passable = permeability.permeable(self.along_cells or self.tensor, self.geometry)
        if not anywhere(self.passable):
            raise InputError(f"{given.label(0)} is zero everywhere, so nothing can flow; give one above 0")
        self._is_inviscid = _exceeds(permeability.largest(self.rock, self.geometry), INFINITE / 2)

    def _filled(self, given: Layered) -> Layered:
        """With a permeability for the open regions."""
        closed = given.mapped(lambda value: (0.0,) if value is None or _is_open(value) else value)
        diagonals = permeability.diagonal(
            permeability.merged_tensor(closed, self.values.active, self.values), self.geometry.dimension
        )
        value = (open_permeability(diagonals, self._losses, self._fluid.viscosity, self.geometry),)
        return given.mapped(lambda own: value if _is_open(own) else own)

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

    def forchheimer(self) -> Inertia:
        def tensor_of(value: permeability.Tensor | str | None) -> permeability.Tensor:
            if _is_ergun(value):
                return (self._ergun(_ERGUN_FORCHHEIMER),)
            if isinstance(value, str) and value == "ward":
                with about('forchheimer = "ward"'):
                    ward = parse(_WARD, fields={"K": permeability.typical(self.rock, self.geometry)})
                return (combine("where", self._is_inviscid, 0.0, ward) if self._has_inviscid_cells else ward,)
            return value if isinstance(value, tuple) else (0.0,)

        tensor, geometry = forchheimer.merged(self.inertia.mapped(tensor_of), self.passable), self.geometry
        if len(tensor) > geometry.dimension:
            return self._of_a_full_tensor(tensor)
        size = permeability.largest(tensor, geometry)
        stretch = None if identical(size, 0.0) else self._stretch(forchheimer.shares(tensor, size) * (len(tensor) > 1))
        return Inertia(self._resisting(size), stretch, tensor)

    def _of_a_full_tensor(self, tensor: permeability.Tensor) -> Inertia:
        if self._stretch(()) is not None:
            raise InputError(
                "a full forchheimer tensor cannot follow a grid's NTG or dip; give one value for each axis"
            )
        formulas = self.values.formulas
        formulas[:] = [replace(each, is_sampled=True) if "forchheimer" in each.name else each for each in formulas]
        size, stretch = forchheimer.size_and_stretch(tensor, self.geometry)
        return Inertia(self._resisting(size), stretch, None)

    @cached_property
    def _has_inviscid_cells(self) -> bool:
        return extremes(self._is_inviscid, self.geometry)[1] > 0

    def _resisting(self, size: Field) -> Field:
        """Where the permeability is infinite, inertia must resist alone."""
        if not self._has_inviscid_cells:
            return size
        if why := links_in(self.geometry):
            raise InputError(f"the permeability cannot be infinite, nor all else be open, since {why}")
        needed = combine("*", self._is_inviscid, combine("-", 1.0, self.empty))
        require(self.inertia.label, size, _ALONE, self.geometry, needed)
        if extremes(combine("*", self._is_inviscid, self.empty), self.geometry)[1] == 0:
            return size
        return combine("where", self.empty, open_forchheimer(size, self._losses, self.geometry), size)

    def _stretch(self, shares: permeability.Tensor) -> permeability.Tensor | None:
        """The cube root of what the greatest β is multiplied by, in the map's axes. `shares` are along i, j and k.

        The flow along the bed is faster in the net rock, and a dip makes its way longer and narrower.
        """
        factor, fabric, dimension = combine("^", self.net_to_gross, -2.0), self._fabric, self.geometry.dimension
        factors = (factor, factor, 1.0)[:dimension]
        if fabric.detours is not None:
            factors = bedding.scaled(
                factors, (fabric.detours[:, 0] ** 1.5, fabric.detours[:, 1] ** 1.5), fabric, dimension
            )
        if fabric.detours is not None or not identical(self.net_to_gross, 1.0):
            self.values.default(("medium", "follows_beds"), True)
        elif not shares:
            return None
        factors = permeability.widened(factors, dimension, dimension)
        factors = tuple(combine("*", *pair) for pair in zip(factors, shares, strict=True)) if shares else factors
        turned = bedding.turned(tuple(combine("^", factor, 1 / 3) for factor in factors), fabric, dimension)
        return permeability.widened(turned, max(len(turned), dimension), dimension)

    def force(self) -> tuple[Field, ...] | None:
        force = self.layers.read("force", self._read_force)
        if not force.given:
            return None
        dimension = self.geometry.dimension
        force = force.mapped(lambda value: value or (0.0,) * dimension)
        return tuple(self._where_passable(force, force.merged(itemgetter(axis)), FINITE) for axis in range(dimension))

    def source(self) -> Field:
        layered = self.layers.scalar("source", "rate per volume")
        source = layered.checked(FINITE, 0.0, self.passable)
        if identical(source, 0.0) or identical(self.passable, 1.0):
            return source
        self.values.notes.append("The source acts only in the cells that fluid can flow through.")
        return combine("where", self.passable, source, 0.0)

    def too_open(self) -> list[str]:
        """A note if no part of it is as tight as any real medium."""
        is_coarse = _exceeds(permeability.largest(self.rock, self.geometry), _COARSEST)
        counts = combine("*", self.passable, combine("-", 1.0, combine("max", self.empty, self._is_inviscid)))
        if vanishes(combine("where", counts, is_coarse, 1.0), self.geometry) or not extremes(counts, self.geometry)[1]:
            return []
        return [
            f"The permeability is above {_COARSEST:g} m² everywhere, far more than that of coarse gravel. A bare "
            'number is in m²; if another unit is meant, write it, as in "100 mD".'
        ]

    def _where_passable(self, layered: Layered, field: Field, rule: Rule) -> Field:
        """The field, checked where fluid can flow, and with nothing elsewhere that could spoil a sum."""
        require(layered.label, field, rule, self.geometry, self.passable)
        return field if isinstance(field, float) else combine("where", self.passable, field, 0.0)

    def _imply_ergun(self) -> None:
        """In one table, "ergun" for either coefficient stands for both, unless the other is there or in the grid."""
        for _, _, table in self.layers.tables:
            if _correlation(table.get("permeability")) == "ergun":
                table.setdefault("forchheimer", "ergun")
            if _correlation(table.get("forchheimer")) == "ergun" and not (
                "PERMX" in self.geometry.fields or "conductivity" in table
            ):
                table.setdefault("permeability", "ergun")

    def _bed(self, needed: Field) -> dict[str, Field]:
        """Ergun's porosity and particle diameter, valid where `needed`."""
        grid = self.geometry.fields.get("PORO")
        own = Part("the grid's PORO", None, grid) if grid is not None and anywhere(needed) else None
        self.porosities = porosity = self.layers.scalar("porosity", "fraction", own)
        diameter = self.layers.scalar("particle_diameter", "length")
        porosity.require_given(needed, '"ergun" needs one, such as 0.4')
        diameter.require_given(needed, '"ergun" needs one, such as "1 mm"')
        is_stored = self._fluid.law or any("compressibility" in table for _, _, table in self.layers.tables)
        if not anywhere(needed) and (diameter.given or (porosity.given and not is_stored)):
            idle = "particle_diameter has" if is_stored else "porosity and particle_diameter have"
            self.values.notes.append(f'{idle} no effect without forchheimer = "ergun".')
        active = self.values.active
        self.porosity = porosity.checked(FRACTION, 1.0, active) if porosity.given or grid is None else grid
        return {"phi": porosity.checked(_PACKING, 0.5, needed), "d": diameter.checked(POSITIVE, 1.0, active)}

    def _ergun(self, formula: str) -> Field:
        with about('forchheimer = "ergun"'):
            return parse(formula, fields=self.bed)

    def _read_permeability(self, key: Key, raw: Raw) -> permeability.Tensor | str:
        if _is_open(raw):
            return OPEN
        if key[-1] == "conductivity":
            entries = permeability.read_tensor(key, raw, self.values, "conductivity")
            return tuple(
                e if identical(e, INFINITE) else combine("*", e, self._fluid.per_conductivity) for e in entries
            )
        if _correlation(raw) != "ergun":
            return permeability.read_tensor(key, raw, self.values, "permeability")
        self.values.record(key, "ergun")
        return "ergun"

    def _read_forchheimer(self, key: Key, raw: Raw) -> permeability.Tensor | str:
        if _is_open(raw):
            return OPEN
        if not (name := _correlation(raw)):
            if isinstance(raw, str) and (nearest := suggestion(raw, _CORRELATIONS)) and not re.search(r"[0-9(*]", raw):
                raise InputError(f"{dotted(key)} = {shown(raw)} is not a known correlation; {nearest}")
            return permeability.read_tensor(key, raw, self.values, "Forchheimer coefficient")
        self.values.record(key, name)
        return name

    def _read_force(self, key: Key, raw: Raw) -> tuple[Field, ...]:
        self.values.require_axes(key, raw)
        return self.values.field(key, raw, "force per volume")
