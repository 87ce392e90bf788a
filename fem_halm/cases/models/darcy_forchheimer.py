"""Darcy–Forchheimer flow in a case file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Literal, Self

from fem_halm.cases import schema
from fem_halm.cases.capacity import Capacity, read_capacity
from fem_halm.cases.case import Condition, Loss
from fem_halm.cases.fluid import CaseFluid, FluidTable, read_fluid
from fem_halm.cases.interfaces import Interface, InterfaceTable, LossTable, read_interfaces, read_loss
from fem_halm.cases.medium import Inertia, Medium
from fem_halm.cases.meshes import links_in
from fem_halm.cases.models.flow_doubts import Doubts
from fem_halm.cases.models.flow_pressures import checked_pressures
from fem_halm.cases.physics import Physics, Posed
from fem_halm.cases.regions import Layers, identical
from fem_halm.cases.schedules import Schedule
from fem_halm.cases.schema import (
    CONSTANT,
    FIELD,
    PLAIN,
    SWITCH,
    VECTOR,
    Property,
    Scheduled,
    Stepwise,
    Table,
    Value,
    named,
    optional,
)
from fem_halm.cases.solved import Solved
from fem_halm.cases.timing import TimeTable, read_timing
from fem_halm.cases.values import Values
from fem_halm.cases.wells import WellReader, WellTable
from fem_halm.errors import InputError
from fem_halm.fluids.validity import NO_PRESSURE
from fem_halm.geometry.wells import Well
from fem_halm.keeper import ON_EVERY_RANK
from fem_halm.summary import Derived, figure
from fem_halm.syntax.formulas import Field, combine
from fem_halm.syntax.toml import Raw
from fem_halm.syntax.wording import Key, dotted

if TYPE_CHECKING:
    from fem_halm.cases.site import Site

_THIN_FLUID = 2e-3  # Pa s: water and gases
_DIRECTIONAL = 'one value such as "{}", a list with one for each axis, or a list of a tensor\'s rows'

Directional = Property | list[Property] | list[list[Property]]


class FlowMedium(Table):
    permeability: Directional | None = optional(_DIRECTIONAL.format("100 mD"))
    conductivity: Directional | None = optional(_DIRECTIONAL.format("10 m/day"))
    forchheimer: Directional | None = optional(f'"ergun", "ward", {_DIRECTIONAL.format("1e4 1/m")}')
    porosity: Property | None = optional(PLAIN)
    particle_diameter: Property | None = optional(FIELD.format("1 mm"))
    force: list[Property] | None = optional(VECTOR)
    source: Property | None = optional(FIELD.format("0.1 1/day"))
    compressibility: Property | None = optional(FIELD.format("4e-5 1/bar"))
    specific_storage: Property | None = optional(FIELD.format("1e-5 1/m"))


class FlowRegion(FlowMedium):
    open: bool | None = optional(SWITCH)


class FlowBoundary(LossTable):
    pressure: Scheduled | None = optional(FIELD.format("1 bar"))
    inflow_velocity: Scheduled | None = optional(FIELD.format("1 cm/s"))
    inflow_rate: Scheduled | None = optional(CONSTANT.format("3 L/min"))
    mass_rate: Scheduled | None = optional(CONSTANT.format("20 kg/h"))
    head: Scheduled | None = optional(FIELD.format("12 m"))
    spread: Literal["even", "manifold"] | None = optional("even or manifold")


class FlowExact(schema.Exact):
    pressure: Value | None = optional(PLAIN)
    velocity: list[Value] | None = optional(VECTOR)


class FlowFile(schema.CaseFile):
    fluid: FluidTable | None = optional("a table with the viscosity and density")
    medium: FlowMedium | None = optional("a table")
    region: dict[str, FlowRegion] = named("region.filter")
    boundary: dict[str, FlowBoundary] = named("boundary.inlet")
    interface: dict[str, InterfaceTable] = named("interface.screen")
    well: dict[str, WellTable] = named("well.producer")
    time: TimeTable | None = optional("a table with the end and the start")
    exact: FlowExact | None = optional("a table")

    @property
    def needs_depth(self) -> bool:
        return bool(self.fluid and self.fluid.gravity is not None) or any(
            well.needs_depth for well in self.well.values()
        )

    @property
    def needs_boxes(self) -> str:
        return next((f"{dotted(('well', name))} has a radius" for name, well in self.well.items() if well.radius), "")

    @property
    def _ends(self) -> list[FlowBoundary | WellTable]:
        return [*self.boundary.values(), *self.well.values()]

    @property
    def has_heads(self) -> bool:
        conductivities = [medium.conductivity for medium in (self.medium, *self.region.values()) if medium]
        heads = [*(end.head for end in self._ends), self.time and self.time.initial_head]
        return any(value is not None for value in (*conductivities, *heads))

    @property
    def pressures(self) -> list[Raw]:
        given = [*(end.pressure for end in self._ends), self.time and self.time.initial_pressure]
        every = (raw for each in given for raw in (each.values if isinstance(each, Stepwise) else [each]))
        return [raw for raw in every if isinstance(raw, str | float | int)]

    def require_solvable(self) -> None:
        if self.fluid is None and not self.has_heads:
            raise InputError('fluid.viscosity is missing; add a [fluid] table with one, such as "1 cP"')
        is_held = any(end.pressure is not None or end.head is not None for end in self._ends)
        if self.fluid and self.fluid.is_compressible and not (is_held or (self.time and not self.time.initial)):
            raise InputError(NO_PRESSURE)


@dataclass(frozen=True, eq=False, kw_only=True)
class Flow(Physics[FlowFile]):
    """With regions, `ergun`, `ward`, ACTNUM and NTG worked in."""

    title, tables = "Darcy–Forchheimer flow", FlowFile
    vector, scalar = "velocity", "pressure"
    coefficients = "permeability", "porosity", "particle_diameter"
    manufactured_from, takes_links, takes_an_axis = ("pressure", "velocity"), True, True
    qualifiers = "spread", "resistance", "loss_coefficient"
    pictures = {"permeability": "decades", "pressure": "level", "speed": "flow"}
    kinds = {
        "permeability": "permeability",
        "pressure": "pressure",
        **dict.fromkeys(["velocity", "inflow_velocity", "speed"], "velocity"),
        "inflow_rate": "rate",
        "mass_rate": "mass rate",
        "head": "head",
    }

    fluid: CaseFluid = field(metadata=ON_EVERY_RANK)
    reference: float = 0.0  # a compressible fluid's highest given pressure
    permeability: tuple[Field, ...]  # one entry, the diagonal, or the whole tensor by rows; zero stops the flow
    along_cells: tuple[Field, ...] | None  # the same along i, j and k, unless it is a full tensor
    inertia: Inertia
    net_to_gross: Field
    porosity: Field  # 1 where it is not known
    force: tuple[Field, ...] | None
    source: Field
    wells: tuple[Well, ...]  # in time, as they are at the end
    well_schedules: tuple[Schedule[Well], ...]
    capacity: Capacity | None  # in time
    interfaces: tuple[Interface, ...]
    losses: Mapping[str, Loss]  # by the names of the boundaries' tables
    fluid_given: bool  # if not, the viscosity and density are 1

    @classmethod
    def read(cls, file: FlowFile, values: Values) -> Self:
        fluid = read_fluid(file.fluid, values, file.has_heads, file.pressures)
        values.default(("medium",), {"forchheimer": 0.0, "source": 0.0})
        interfaces = read_interfaces(file.interface, fluid, values)
        losses = {name: read_loss(("boundary", name), table, fluid, values) for name, table in file.boundary.items()}
        screens = [*losses.values(), *(each.loss for each in interfaces if each.loss)]
        medium = Medium(Layers(file.medium, file.region, values), values, fluid, screens)
        inertia = medium.forchheimer()
        if any(fluid.gravity or ()) or not identical(inertia.size, 0.0):
            fluid.require_density("gravity" if any(fluid.gravity or ()) else "the Forchheimer term")
        if "viscosity" in values.units or fluid.viscosity <= _THIN_FLUID:  # so the case is no dimensionless one
            values.notes += medium.too_open()
        _require_compatible(file, fluid, medium, inertia, bool(interfaces) or any(map(any, screens)))
        is_manufactured = bool(file.exact and file.exact.manufactured)
        timing = read_timing(file.time, values, fluid, medium.passable, is_manufactured) if file.time else None
        force, source = medium.force(), medium.source()
        wells = tuple(WellReader(*each, medium, fluid).read() for each in file.well.items())
        return cls(
            timing=timing,
            active=medium.passable,
            fluid=fluid,
            permeability=medium.tensor,
            along_cells=medium.along_cells,
            inertia=inertia,
            net_to_gross=medium.net_to_gross,
            porosity=combine("where", medium.empty, 1.0, medium.porosity),
            empty=medium.empty,
            force=force,
            source=source,
            wells=tuple(schedule.last for schedule in wells),
            well_schedules=wells,
            capacity=read_capacity(medium, fluid, timing is not None),
            interfaces=interfaces,
            losses=losses,
            fluid_given=file.fluid is not None or file.has_heads,
        )

    def read_condition(self, key: Key, raw: Raw, values: Values) -> tuple[str, Field]:
        if key[-1] == "head":
            return "pressure", self.fluid.pressure_of(values.field(key, raw, "head"))
        if key[-1] in ("inflow_rate", "mass_rate"):
            rate = self.fluid.read_rate(key, raw, values)
            return "mass_rate" if rate.is_mass else "inflow_rate", rate.amount
        return super().read_condition(key, raw, values)

    def qualified(
        self, conditions: tuple[Condition, ...], key: Key, table: Table, values: Values
    ) -> tuple[Condition, ...]:
        assert isinstance(table, FlowBoundary)
        kind, loss, is_manifold = conditions[0].kind, self.losses[key[1]], table.spread == "manifold"
        if table.spread is not None:
            if kind not in ("inflow_rate", "mass_rate"):
                raise InputError(f"{dotted((*key, 'spread'))} is for an inflow_rate or a mass_rate; remove it")
            values.record((*key, "spread"), table.spread)
        if any(loss) and kind != "pressure" and not is_manifold:
            raise InputError(
                f"{dotted(key)} has a loss, which lies between it and a pressure; give one, or with a rate add "
                'spread = "manifold"'
            )
        return tuple(replace(condition, is_manifold=is_manifold, loss=loss) for condition in conditions)

    def during(self, time: float) -> Self:
        return replace(self, wells=tuple(schedule.at(time) for schedule in self.well_schedules))

    def with_conditions(self, conditions: Sequence[Condition], values: Values) -> Self:
        return replace(self, reference=checked_pressures(self, conditions, values))

    def pose(self, site: "Site") -> Posed:
        from fem_halm.cases.models.flow_models import pose

        return pose(self, site)

    def given_flow(self, kind: str) -> str:
        return "mass_outflow" if kind == "mass_rate" and self.fluid.law else "outflow"

    def standard_mass(self, unit: str) -> float | None:
        return self.fluid.standard_mass(unit)

    def barriers(self) -> list[int]:
        return [interface.sheet for interface in self.interfaces]

    def given_in_wells(self) -> dict[str, tuple[str, ...]]:
        held = {well.name for well in self.wells if well.bore and well.bore.pressure is not None}
        rates = {well.name: ("mass_rate" if well.is_mass else "rate",) for well in self.wells}
        return {name: ("bottom_hole_pressure", "head") if name in held else keys for name, keys in rates.items()}

    def doubts(self, solved: Solved) -> list[str]:
        return Doubts(self, solved).notes()

    @staticmethod
    def remarks(derived: Derived) -> dict[str, str]:
        share, number = (derived.own["inertia"][key] for key in ("dissipation_share", "forchheimer_number"))
        text = f"{figure(100 * share, '.3g')}% of the dissipation; largest Forchheimer number {figure(number, '.3g')}"
        return {"Inertia": text, **Physics.remarks(derived)}


def _require_compatible(file: FlowFile, fluid: CaseFluid, medium: Medium, inertia: Inertia, has_screens: bool) -> None:
    is_two_point = file.mesh.scheme == "two-point"
    why = links_in(medium.geometry) or file.needs_boxes or 'mesh.scheme is "two-point"' * is_two_point
    for name, along_cells in (("permeability", medium.along_cells), ("forchheimer", inertia.along_cells)):
        if why and along_cells is None:
            raise InputError(f"a full {name} tensor cannot be used, since {why}; give one value for each axis")
    if file.mesh.axisymmetric and file.needs_boxes:
        raise InputError(
            f"{file.needs_boxes}, but on an axisymmetric mesh a well is a boundary: let the mesh start at its radius"
        )
    if file.mesh.axisymmetric and fluid.gravity and fluid.gravity[0]:
        raise InputError("with mesh.axisymmetric, fluid.gravity must be along y, the axis; give one such as [0, -9.81]")
    has_manifold = any(table.spread == "manifold" for table in file.boundary.values())
    if file.exact and file.exact.manufactured and (fluid.law or has_screens or has_manifold):
        what = "a compressible fluid" if fluid.law else "walls, screens and manifolds"
        raise InputError(f"exact.manufactured cannot derive the data for {what}; remove one of the two")
