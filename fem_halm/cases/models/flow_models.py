"""Which model a case of Darcy–Forchheimer flow is, on a mesh. It needs Firedrake."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from fem_halm.cases.permeability import widened
from fem_halm.cases.physics import Posed
from fem_halm.cases.regions import identical
from fem_halm.cases.site import Site
from fem_halm.geometry.linked_grid import LinkedGrid
from fem_halm.geometry.patches import Patches
from fem_halm.models.bores import Bores, Rock
from fem_halm.models.contract import FluxModel
from fem_halm.models.darcy_forchheimer import DarcyForchheimer
from fem_halm.models.expressions import divergence, gradient
from fem_halm.models.inertia import Directed, Stretch
from fem_halm.models.linked_flow import LinkedFlow, SideCondition
from fem_halm.models.reservoir_flow import ReservoirFlow
from fem_halm.models.wells import Wells
from fem_halm.syntax.formulas import Field, combine

if TYPE_CHECKING:
    from fem_halm.cases.models.darcy_forchheimer import Flow


def pose(flow: "Flow", site: Site) -> Posed:
    (velocity, pressure), case = site.exact(), site.case
    stretch = Stretch(flow.stretch and site.tensor(flow.stretch))
    medium = {
        "permeability": site.tensor(flow.permeability),
        "forchheimer": Directed(site.field(flow.forchheimer), stretch),
    }
    fluid: dict[str, Any] = {"viscosity": flow.viscosity, "density": flow.density, "gravity": flow.gravity}
    fluid["degree"] = case.degree
    force, source = site.field(flow.force), site.field(flow.source)
    if site.is_manufactured:
        slope = DarcyForchheimer(site.mesh, **medium, **fluid).slope(velocity)
        force, source = gradient(pressure, site.mesh) - slope, divergence(velocity, site.mesh)
    plain = [well for well in flow.wells if well.bore is None]
    wells = Wells(plain, (site.level, site.first, site.root), medium["permeability"], case.thickness) if plain else None
    if wells:
        source = wells.source if identical(flow.source, 0.0) else source + wells.source
    if not (case.is_two_point or len(plain) < len(flow.wells) or isinstance(case.geometry, LinkedGrid)):
        conditions = site.conditions(velocity, pressure)
        model = DarcyForchheimer(site.mesh, **medium, **fluid, force=force, source=source, **conditions)
        return Posed(model, velocity, pressure, wells)
    rock = _rock(flow, site)
    bores = Bores(
        [well for well in flow.wells if well.bore], rock, (site.level, site.first), case.degree, case.thickness
    )
    on_a_grid: FluxModel
    if isinstance(case.geometry, LinkedGrid):
        inertia = Directed(site.field(combine("*", flow.density, flow.forchheimer)), stretch)
        on_a_grid = LinkedFlow(site.level, rock, bores, _conditions(site), inertia=inertia, force=force, source=source)
    else:
        if case.is_two_point:
            beta = Directed(site.at_centres(medium["forchheimer"].size), stretch)
            medium = {"permeability": site.at_centres(medium["permeability"]), "forchheimer": beta}
        conditions = site.conditions(velocity, pressure)
        on_a_grid = ReservoirFlow(
            site.level, bores, case.is_two_point, **medium, **fluid, force=force, source=source, **conditions
        )
    return Posed(on_a_grid, velocity, pressure, wells, bores if len(bores.links) else None)


def _rock(flow: "Flow", site: Site) -> Rock:
    assert flow.along_cells is not None
    dimension, inertia = site.case.geometry.dimension, combine("*", flow.density, flow.forchheimer)
    entries = (*widened(flow.along_cells, dimension, dimension), 0.0)[:3]
    return Rock(
        permeability=lambda grid, cells: np.column_stack([site.values(entry, grid, cells) for entry in entries]),
        inertia=partial(site.values, inertia),
        net_to_gross=partial(site.values, flow.net_to_gross),
        viscosity=flow.viscosity,
        weight=flow.density * np.array(flow.gravity or [0.0] * dimension),
        is_two_point=site.case.is_two_point,
    )


def _conditions(site: Site) -> list[SideCondition]:
    def on_faces(value: Field, faces: Patches) -> np.ndarray:
        return site.values(value, site.level.geometry, faces.cells, faces.centres)

    return [SideCondition(each.markers, each.kind, partial(on_faces, each.value)) for each in site.case.conditions]  # type: ignore[arg-type]
