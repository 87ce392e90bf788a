"""Which model a case of Darcy–Forchheimer flow is, on a mesh. It needs Firedrake."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from ufl.core.expr import Expr

from fem_halm.cases.axis import on_axis
from fem_halm.cases.case import Condition, Loss
from fem_halm.cases.models.flow_storage import storage_of
from fem_halm.cases.permeability import Tensor, along_three_axes
from fem_halm.cases.physics import Posed
from fem_halm.cases.regions import identical
from fem_halm.cases.site import Site
from fem_halm.discretisation.boundaries import Ids
from fem_halm.discretisation.faces import Faces
from fem_halm.discretisation.screens import Screen
from fem_halm.fluids.compressible import CompressiblePhase
from fem_halm.fluids.phase import Phase, Trace
from fem_halm.geometry.grid import Grid
from fem_halm.geometry.linked_grid import LinkedGrid
from fem_halm.geometry.patches import Patches
from fem_halm.geometry.wells import Well
from fem_halm.models.bores import Bores, Rock
from fem_halm.models.compression import Compression
from fem_halm.models.contract import FluxModel, Solution
from fem_halm.models.darcy_forchheimer import DarcyForchheimer
from fem_halm.models.equipment import Equipment
from fem_halm.models.equipped_flow import EquippedFlow
from fem_halm.models.expressions import divergence, gradient, ring_divergence
from fem_halm.models.inertia import Directed, Stretch
from fem_halm.models.linked_flow import LinkedFlow
from fem_halm.models.openness import Openness
from fem_halm.models.sides import SideCondition
from fem_halm.models.wells import Wells

if TYPE_CHECKING:
    from fem_halm.cases.models.darcy_forchheimer import Flow


def pose(flow: "Flow", site: Site) -> Posed:
    (velocity, pressure), case, phase = site.exact(), site.case, _phase(flow, site)
    compression = Compression(phase, site.mesh, case.degree) if isinstance(phase, CompressiblePhase) else None
    data = _data(flow, site, compression)
    if site.is_manufactured:
        slope = DarcyForchheimer(site.mesh, **data).slope(velocity)
        source = (ring_divergence if case.is_axisymmetric else divergence)(velocity, site.mesh)
        if flow.capacity:
            source += site.field(flow.capacity.compliance) * site.rate_of(pressure)
        data |= {"force": gradient(pressure, site.mesh) - slope, "source": source}
    wells, bores = _wells(flow, site, compression, data["permeability"])
    if isinstance(case.geometry, LinkedGrid):
        model, equipment = _linked(flow, site, data, wells, bores, phase), None
    else:
        equipment = _equipment(flow, site, phase)
        model = _conforming(site, data, wells, bores, equipment, phase)
    store = partial(storage_of, flow, site, model.multiplier_space, compression) if flow.timing else None
    posed = Posed(model, velocity, pressure, wells, bores, equipment, store)
    for well in (well for well in flow.wells if compression and well.rate and not well.is_mass):
        _follow_volume(well, posed, site, compression)
    return posed


def _phase(flow: "Flow", site: Site) -> Phase | None:
    fluid, geometry = flow.fluid, site.case.geometry
    gravity = np.array(fluid.gravity or [0.0] * geometry.dimension)
    if fluid.law is None:
        return fluid.heads and Phase(gravity=gravity, heads=fluid.heads)
    floor = float((site.root.bounds() * gravity).max(axis=0).sum())
    return CompressiblePhase(gravity=gravity, heads=fluid.heads, fluid=fluid.law, reference=flow.reference, floor=floor)


def _data(flow: "Flow", site: Site, compression: Compression | None) -> dict[str, Any]:
    """The arguments of `DarcyForchheimer`, but for its conditions."""
    fluid, (size, stretch, _) = flow.fluid, flow.inertia
    properties = {"viscosity": fluid.viscosity, "density": fluid.density} if compression is None else {}
    return properties | {
        "fluid": compression,
        "permeability": site.tensor(flow.permeability),
        "forchheimer": Directed(site.field(size), Stretch(stretch and site.tensor(stretch))),
        "gravity": fluid.gravity,
        "force": site.field(flow.force),
        "source": site.field(flow.source),
        "degree": site.case.degree,
        "axisymmetric": site.case.is_axisymmetric,
    }


# Wells


def _wells(
    flow: "Flow", site: Site, compression: Compression | None, permeability: Expr
) -> tuple[Wells | None, Bores | None]:
    listed = [_in_solvers_terms(well, compression) for well in flow.wells] if compression else flow.wells
    case, (plain, with_radius) = site.case, ([w for w in listed if bool(w.bore) == kind] for kind in (False, True))
    levels = site.level, site.first, site.root
    wells = Wells(plain, levels, permeability, case.thickness, site.ring) if plain else None
    if not with_radius:
        return wells, None
    return wells, Bores(with_radius, _rock(flow, site, compression), levels[:2], case.degree, case.thickness)


def _in_solvers_terms(well: Well, compression: Compression) -> Well:
    bore, phase = well.bore, compression.phase
    if bore and bore.pressure is not None:
        scalars = compression.scalars(np.array([bore.pressure]), np.array([phase.gravity @ bore.datum]))
        bore = bore._replace(pressure=float(scalars[0]))
    return replace(well, bore=bore, rate=well.rate / phase.density if well.is_mass else well.rate)


def _follow_volume(well: Well, posed: Posed, site: Site, compression: Compression | None) -> None:
    owner = posed.bores if well.bore else posed.wells
    assert owner is not None and compression is not None
    cells, datum = posed.well_places(site.level)[well.name]
    key, place = ("pressure", cells) if datum is None else ("bottom_hole_pressure", datum)

    def trace(solution: Solution) -> Trace:
        return Trace.at(posed.well_readings(solution)[well.name][key], place @ compression.phase.gravity)

    compression.by_volume(trace, lambda share: owner.set_rates({well.name: share * well.rate}))


def _rock(flow: "Flow", site: Site, compression: Compression | None) -> Rock:
    assert flow.along_cells is not None and flow.inertia.along_cells is not None
    dimension, phase = site.case.geometry.dimension, compression.phase if compression else None

    def along_axes(tensor: Tensor, factor: float = 1.0) -> Callable[[Grid, np.ndarray], np.ndarray]:
        entries = along_three_axes(tensor, dimension)
        return lambda grid, cells: factor * np.column_stack([site.values(entry, grid, cells) for entry in entries])

    return Rock(
        permeability=along_axes(flow.along_cells),
        inertia=along_axes(flow.inertia.along_cells, flow.fluid.counted_density(phase)),
        net_to_gross=partial(site.values, flow.net_to_gross),
        viscosity=phase.viscosity if phase else flow.fluid.viscosity,
        weight=flow.fluid.density * np.array(flow.fluid.gravity or [0.0] * dimension) * (phase is None),
        is_two_point=site.case.is_two_point,
    )


# Conforming meshes


def _conforming(
    site: Site,
    data: dict[str, Any],
    wells: Wells | None,
    bores: Bores | None,
    equipment: Equipment,
    phase: Phase | None,
) -> FluxModel:
    case, conditions = site.case, site.conditions(*site.exact())
    if case.is_two_point:
        (beta, stretch), permeability = data["forchheimer"], site.at_centres(data["permeability"])
        data = data | {"permeability": permeability, "forchheimer": Directed(site.at_centres(beta), stretch)}
    return EquippedFlow(site.level, equipment, wells, bores, case.is_two_point, phase, **data, **conditions)


def _equipment(flow: "Flow", site: Site, phase: Phase | None) -> Equipment:
    level, case, geometry = site.level, site.case, site.level.geometry

    def screen(faces: Faces, loss: Loss, ids: Ids = ()) -> Screen:
        ones = np.ones(len(faces.points))
        return Screen(
            faces, loss.resistance * ones, loss.coefficient * flow.fluid.counted_density(phase) / 2 * ones, ids
        )

    groups = level.keeper.tell(lambda: geometry.sheets)
    sheets = [Faces(level, each.facets, each.ahead, case.degree, case.is_axisymmetric) for each in groups]
    screens = [screen(sheets[each.sheet], each.loss) for each in flow.interfaces if each.loss]
    for condition in (condition for condition in case.conditions if any(condition.loss)):
        facets = level.outer_facets(condition.markers)
        is_open = site.values(flow.active, geometry, facets.cells) > 0
        if len(facets := facets[is_open & ~(case.is_axisymmetric & on_axis(facets, level.bounds()))]):
            faces = Faces(level, facets, None, case.degree, case.is_axisymmetric)
            screens.append(screen(faces, condition.loss, level.boundary_ids(condition.markers)))
    return Equipment(
        manifolds=[level.boundary_ids(each.markers) for each in case.conditions if each.is_manifold],
        sheets={sheet.names[0]: faces for sheet, faces in zip(groups, sheets, strict=True)},
        walls=[sheets[each.sheet] for each in flow.interfaces if each.loss is None],
        screens=screens,
        openness=_openness(flow, site),
    )


def _openness(flow: "Flow", site: Site) -> Openness | None:
    """A well's radius makes a resistance out of the permeability as it is given, which could not follow."""
    if identical(flow.empty, 0.0):
        return None
    is_open = site.values(flow.empty, site.level.geometry, site.level.numbers) > 0
    return Openness(site.mesh, is_open, is_fixed=any(well.bore for well in flow.wells))


# Linked boxes


def _linked(
    flow: "Flow", site: Site, data: dict[str, Any], wells: Wells | None, bores: Bores | None, phase: Phase | None
) -> FluxModel:
    compression, (beta, stretch), case = data["fluid"], data["forchheimer"], site.case
    rock, density = _rock(flow, site, compression), flow.fluid.counted_density(phase)

    def on_faces(condition: Condition, faces: Patches) -> np.ndarray:
        assert condition.value is not None
        values = site.values(condition.value, site.level.geometry, faces.cells, faces.centres)
        if compression and condition.kind == "pressure":
            return compression.scalars(values, faces.centres @ compression.phase.gravity)
        return values / density if condition.kind == "mass_rate" else values

    def side(own: Condition) -> SideCondition:
        losses = own.loss.resistance, own.loss.coefficient * density / 2
        return SideCondition(own.markers, own.kind, partial(on_faces, own), own.is_manifold, losses)

    return LinkedFlow(
        site.level,
        rock,
        bores or Bores([], rock, (site.level, site.first), case.degree, case.thickness),
        [side(condition) for condition in case.conditions],
        inertia=Directed(site.field(density) * beta, stretch),
        force=data["force"],
        source=data["source"],
        wells=wells,
        phase=phase,
        compression=compression,
    )
