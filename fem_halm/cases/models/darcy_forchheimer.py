"""Darcy–Forchheimer flow in a case file."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from fem_halm.cases import schema
from fem_halm.cases.medium import Medium
from fem_halm.cases.meshes import links_in
from fem_halm.cases.models.flow_doubts import Doubts
from fem_halm.cases.physics import Physics, Posed
from fem_halm.cases.regions import Layers, identical
from fem_halm.cases.schema import CONSTANT, FIELD, PLAIN, VECTOR, Property, Table, Value, named, optional, required
from fem_halm.cases.solved import Solved
from fem_halm.cases.values import Values
from fem_halm.cases.wells import WellReader, WellTable
from fem_halm.errors import InputError
from fem_halm.geometry.wells import Well
from fem_halm.summary import Derived, figure
from fem_halm.syntax.formulas import Field
from fem_halm.syntax.wording import dotted

if TYPE_CHECKING:
    from fem_halm.cases.site import Site

_THIN_FLUID = 2e-3  # Pa s: water and gases


class Fluid(Table):
    viscosity: Value = required(CONSTANT.format("1 cP"))
    density: Value | None = optional(CONSTANT.format("1000 kg/m^3"))
    gravity: list[Value] | None = optional(f"{VECTOR}, such as [0, -9.81]")


class FlowMedium(Table):
    permeability: Property | list[Property] | list[list[Property]] | None = optional(
        'one value such as "100 mD", a list with one for each axis, or a list of a tensor\'s rows'
    )
    forchheimer: Property | None = optional(FIELD.format("1e4 1/m") + ', or "ergun" or "ward"')
    porosity: Property | None = optional(PLAIN)
    particle_diameter: Property | None = optional(FIELD.format("1 mm"))
    force: list[Property] | None = optional(VECTOR)
    source: Property | None = optional(FIELD.format("0.1 1/day"))


class FlowBoundary(Table):
    pressure: Value | None = optional(FIELD.format("1 bar"))
    inflow_velocity: Value | None = optional(FIELD.format("1 cm/s"))
    inflow_rate: Value | None = optional(CONSTANT.format("3 L/min"))


class FlowExact(schema.Exact):
    pressure: Value | None = optional(PLAIN)
    velocity: list[Value] | None = optional(VECTOR)


class FlowFile(schema.CaseFile):
    fluid: Fluid | None = optional("a table with the viscosity and density")
    medium: FlowMedium | None = optional("a table")
    region: dict[str, FlowMedium] = named("region.filter")
    boundary: dict[str, FlowBoundary] = named("boundary.inlet")
    well: dict[str, WellTable] = named("well.producer")
    exact: FlowExact | None = optional("a table")

    @property
    def needs_depth(self) -> bool:
        return bool(self.fluid and self.fluid.gravity is not None) or any(
            well.needs_depth for well in self.well.values()
        )

    @property
    def needs_boxes(self) -> str:
        return next((f"{dotted(('well', name))} has a radius" for name, well in self.well.items() if well.radius), "")

    def require_solvable(self) -> None:
        if self.fluid is None:
            raise InputError('fluid.viscosity is missing; add a [fluid] table with one, such as "1 cP"')


@dataclass(frozen=True, eq=False, kw_only=True)
class Flow(Physics[FlowFile]):
    """With regions, `ergun`, `ward`, ACTNUM and NTG worked in."""

    title, tables = "Darcy–Forchheimer flow", FlowFile
    vector, scalar = "velocity", "pressure"
    coefficients = "permeability", "porosity", "particle_diameter"
    manufactured_from, takes_links = ("pressure", "velocity"), True
    pictures = {"permeability": "decades", "pressure": "level", "speed": "flow"}
    kinds = {
        "permeability": "permeability",
        "pressure": "pressure",
        **dict.fromkeys(["velocity", "inflow_velocity", "speed"], "velocity"),
        "inflow_rate": "rate",
    }

    viscosity: float
    density: float
    gravity: tuple[float, ...] | None
    permeability: tuple[Field, ...]  # one entry, the diagonal, or the whole tensor by rows; zero stops the flow
    along_cells: tuple[Field, ...] | None  # the same along i, j and k, unless it is a full tensor
    forchheimer: Field
    net_to_gross: Field
    stretch: tuple[Field, ...] | None  # the cube root of what β is multiplied by, in the map's axes, unless it is 1
    force: tuple[Field, ...] | None
    source: Field
    wells: tuple[Well, ...]
    fluid_given: bool  # if not, the viscosity and density are 1

    @classmethod
    def read(cls, file: FlowFile, values: Values) -> Self:
        viscosity, density, gravity = _fluid(file.fluid, values)
        values.default(("medium",), {"forchheimer": 0.0, "source": 0.0})
        medium = Medium(Layers(file.medium, file.region, values), values)
        forchheimer = medium.forchheimer()
        if file.fluid and file.fluid.density is None and (any(gravity or ()) or not identical(forchheimer, 0.0)):
            needs = "gravity" if any(gravity or ()) else "the Forchheimer term"
            raise InputError(f'fluid.density is missing, and {needs} needs it; give one such as "1000 kg/m^3"')
        if "viscosity" in values.units or viscosity <= _THIN_FLUID:  # so the case is no dimensionless one
            values.notes += medium.too_open()
        is_two_point = file.mesh.scheme == "two-point"
        why = links_in(values.geometry) or file.needs_boxes or 'mesh.scheme is "two-point"' * is_two_point
        if why and medium.along_cells is None:
            raise InputError(f"a full permeability tensor cannot be used, since {why}; give one value for each axis")
        return cls(
            active=medium.open,
            viscosity=viscosity,
            density=density,
            gravity=gravity,
            permeability=medium.tensor,
            along_cells=medium.along_cells,
            forchheimer=forchheimer,
            net_to_gross=medium.net_to_gross,
            stretch=None if identical(forchheimer, 0.0) else medium.stretch(),
            force=medium.force(),
            source=medium.source(),
            wells=tuple(WellReader(*each, medium, gravity).read() for each in file.well.items()),
            fluid_given=file.fluid is not None,
        )

    def pose(self, site: "Site") -> Posed:
        from fem_halm.cases.models.flow_models import pose

        return pose(self, site)

    def doubts(self, solved: Solved) -> list[str]:
        return Doubts(self, solved).notes()

    @staticmethod
    def remarks(derived: Derived) -> dict[str, str]:
        share, number = (derived.own["inertia"][key] for key in ("dissipation_share", "forchheimer_number"))
        text = f"{figure(100 * share, '.3g')}% of the dissipation; largest Forchheimer number {figure(number, '.3g')}"
        return {"Inertia": text, **Physics.remarks(derived)}


def _fluid(fluid: Fluid | None, values: Values) -> tuple[float, float, tuple[float, ...] | None]:
    if fluid is None:
        return 1.0, 1.0, None
    viscosity = values.above(("fluid", "viscosity"), fluid.viscosity, "viscosity")
    density = 1.0 if fluid.density is None else values.above(("fluid", "density"), fluid.density, "density")
    if fluid.gravity is None:
        return viscosity, density, None
    values.require_axes(("fluid", "gravity"), fluid.gravity)
    gravity = values.constant(("fluid", "gravity"), fluid.gravity, "acceleration")
    if values.geometry.depth and gravity[-1] < 0:
        values.notes.append("In an ECLIPSE grid z is depth, so this gravity pulls upwards; downwards is [0, 0, 9.81].")
    return viscosity, density, gravity
