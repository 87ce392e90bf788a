"""Which model a case of Darcy–Forchheimer flow is, on a mesh. It needs Firedrake."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from fem_halm.cases.permeability import along_three_axes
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
    (velocity, pressure), case, data = site.exact(), site.case, _data(flow, site)
    if site.is_manufactured:
        slope = DarcyForchheimer(site.mesh, **data).slope(velocity)
        data |= {"force": gradient(pressure, site.mesh) - slope, "source": divergence(velocity, site.mesh)}
    plain, with_radius = ([well for well in flow.wells if bool(well.bore) == kind] for kind in (False, True))
    wells = Wells(plain, (site.level, site.first, site.root), data["permeability"], case.thickness) if plain else None
    if wells:
        data["source"] = wells.source if identical(flow.source, 0.0) else data["source"] + wells.source
    if not (case.is_two_point or with_radius or isinstance(case.geometry, LinkedGrid)):
        model = DarcyForchheimer(site.mesh, **data, **site.conditions(velocity, pressure))
        return Posed(model, velocity, pressure, wells)
    rock = _rock(flow, site)
    bores = Bores(with_radius, rock, (site.level, site.first), case.degree, case.thickness)
    return Posed(_with_links(site, rock, bores, data), velocity, pressure, wells, bores if with_radius else None)


def _data(flow: "Flow", site: Site) -> dict[str, Any]:
    """The arguments of `DarcyForchheimer`, but for its conditions."""
    return {
        "permeability": site.tensor(flow.permeability),
        "forchheimer": Directed(site.field(flow.forchheimer), Stretch(flow.stretch and site.tensor(flow.stretch))),
        "viscosity": flow.viscosity,
        "density": flow.density,
        "gravity": flow.gravity,
        "force": site.field(flow.force),
        "source": site.field(flow.source),
        "degree": site.case.degree,
    }


def _with_links(site: Site, rock: Rock, bores: Bores, data: dict[str, Any]) -> FluxModel:
    beta, stretch = data["forchheimer"]
    if isinstance(site.case.geometry, LinkedGrid):
        inertia, force, source = Directed(site.field(data["density"]) * beta, stretch), data["force"], data["source"]
        return LinkedFlow(site.level, rock, bores, _conditions(site), inertia=inertia, force=force, source=source)
    if rock.is_two_point:
        beta, permeability = site.at_centres(beta), site.at_centres(data["permeability"])
        data = data | {"permeability": permeability, "forchheimer": Directed(beta, stretch)}
    return ReservoirFlow(site.level, bores, rock.is_two_point, **data, **site.conditions(*site.exact()))


def _rock(flow: "Flow", site: Site) -> Rock:
    assert flow.along_cells is not None
    dimension, inertia = site.case.geometry.dimension, combine("*", flow.density, flow.forchheimer)
    entries = along_three_axes(flow.along_cells, dimension)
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
