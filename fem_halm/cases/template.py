"""The commented case that `fem-halm init` writes."""

import itertools
import os
import re
from pathlib import Path

import numpy as np

from fem_halm.geometry.base import Boundary, Geometry
from fem_halm.geometry.cell_mesh import CellMesh
from fem_halm.geometry.grid import box
from fem_halm.geometry.linked_grid import LinkedGrid
from fem_halm.geometry.topology import components
from fem_halm.readers.meshes import is_gmsh, read_mesh_file
from fem_halm.syntax.wording import dotted, quoted, written

_INLETS = "inlet inflow in inj injector entry upstream feed left west bottom outer".split()
_OUTLETS = "outlet outflow out prod producer exit downstream well right east top inner".split()
_MOST_LISTED = 50

_HEAD = """\
# Darcy-Forchheimer flow. `fem-halm check` on this file shows every value in SI, and `fem-halm solve` solves it.
# A value is a bare number in SI, a number with a unit such as "3 L/min", or a formula in SI such as "1e5 * (1 - x)".
version = 1
"""
_PLANE = """\
# thickness = "1 m"
# For a round body about the y axis, write axisymmetric = true in place of a thickness.
"""
_BOX = f"""\
[mesh]
size = ["2 m", "1 m"]  # a box from the origin; give three lengths for 3-D
cells = [64, 32]
# cell = "triangle"
{_PLANE}"""
_REFINE = "refine = 0  # each step halves the cells' size\n"
_ELEMENTS = """\
degree = 1  # 1 to 3
# accuracy = "1 %"  # refines until the error bracket is this narrow
"""
_FLUID = """\
[fluid]
viscosity = "1 cP"
density = "1000 kg/m^3"
# gravity = {gravity}
# For a gas, write name = "air" and temperature = "20 degC" in place of the first two. Its pressures are absolute.
"""
_MEDIUM = """\
[medium]
{permeability}
forchheimer = "ward"  # 0.55 / sqrt(permeability); or a value such as "1e4 1/m", or 0 for Darcy flow
# For a packed bed, put these in place of the above:
# forchheimer = "ergun"
# porosity = 0.4
# particle_diameter = "1 mm"
"""
_RATE = """\
# inflow_rate = "1 L/min"
# spread = "manifold"  # at one pressure; "even" spreads it evenly
"""
_INTERFACE = """\
# closed = true  # a wall; or for a screen, either or both of these:
# resistance = "1e4 Pa s/m"
# loss_coefficient = 10
"""
_WELL = """\
# [well.producer]
# at = {point}
# rate = "-1 m^3/day"  # positive injects
"""
_BORE = """\
# radius = "0.1 m"  # gives it a bottom-hole pressure, which may stand in place of the rate
# skin = 0
"""
_TAIL = """\
# [probe]
# first = {point}

# To follow the flow in time, give [medium] a porosity and a compressibility such as "4e-5 1/bar", and add a
# table [time] with end = "1 day" and initial_pressure = "1 bar".

# [solver]
# tolerance = 1e-8
"""


def starter_case(mesh: Path | None, directory: Path) -> str:
    """The text of a case that runs as written from `directory`, on the mesh or else on a box.

    It has only pressure conditions, which no mesh can make impossible: a piece that has none stays at rest.
    """
    geometry = box((2.0, 1.0), (3, 3), "quadrilateral") if mesh is None else read_mesh_file(mesh).geometry
    dimension, point = geometry.dimension, _point_inside(geometry)
    gravity = "[0, 0, 9.81]  # z is depth" if geometry.depth else written([0] * (dimension - 1) + [-9.81])
    permeability = 'permeability = "100 mD"  # or one for each axis, or a full tensor'
    if "PERMX" in geometry.fields:
        permeability = '# permeability = "100 mD"  # would replace the grid\'s own'
    resolution = _REFINE + _ELEMENTS * (not isinstance(geometry, LinkedGrid))
    sections = [
        _HEAD,
        (_BOX if mesh is None else _mesh(mesh, directory, geometry)) + resolution,
        _FLUID.format(gravity=gravity),
        _MEDIUM.format(permeability=permeability),
        *_regions(geometry),
        *_boundaries(geometry),
        *(f"[{dotted(('interface', sheet.names[0]))}]\n{_INTERFACE}" for sheet in geometry.sheets[:_MOST_LISTED]),
        _WELL.format(point=written(point[:2] if geometry.depth else point)) + _BORE * geometry.depth,
        _TAIL.format(point=written(point)),
    ]
    return "\n".join(sections)


def _mesh(path: Path, directory: Path, geometry: Geometry) -> str:
    # Through a symbolic link, ".." leads out of its target.
    path, directory = path.parent.resolve() / path.name, directory.resolve()
    related = os.path.commonpath([path, directory]) != path.anchor
    text = f"[mesh]\nfile = {quoted(os.path.relpath(path, directory) if related else str(path))}\n"
    if is_gmsh(path):
        extent = " by ".join(f"{length:.4g}" for length in np.ptp(geometry.bounds(), axis=0))
        text += f'unit = "m"  # check this: the mesh is {extent} of this unit\n'
        text += _PLANE * (geometry.dimension == 2)
    else:
        text += '# scheme = "two-point"  # as reservoir simulators have it\n'
    return text


def _regions(geometry: Geometry) -> list[str]:
    names = [region.names[0] for region in geometry.regions]
    tables = [
        f'[{dotted(("region", name))}]\n# permeability = "5 mD"\n' for name in dict.fromkeys(names[:_MOST_LISTED])
    ]
    if tables:
        tables[0] = "# A region takes the keys of [medium], and overrides them; or open = true, if empty.\n" + tables[0]
    return tables


def _boundaries(geometry: Geometry) -> list[str]:
    head = "# A boundary takes a pressure, an inflow_rate or an inflow_velocity. Those not listed are closed.\n"
    if ends := _ends(geometry):
        chosen = {ends[0].names[0]: "2 bar", ends[1].names[0]: "1 bar"}
    else:
        (low, *_), (high, *_) = geometry.bounds()
        chosen = {geometry.boundaries[0].names[0]: f"1e5 * (1 + ({high:.8g} - x) / {high - low:.8g})"}
    tables = [f'[{dotted(("boundary", name))}]\npressure = "{value}"\n' for name, value in chosen.items()]
    tables[0] += '# For a given rate, write inflow_rate = "1 L/min" and spread = "manifold" in place of that.\n'
    others = [boundary.names[0] for boundary in geometry.boundaries if boundary.names[0] not in chosen]
    tables += [f"# [{dotted(('boundary', name))}]\n{_RATE}" for name in others[:_MOST_LISTED]]
    return [head + tables[0], *tables[1:]]


def _ends(geometry: Geometry) -> tuple[Boundary, Boundary] | None:
    """An inlet and an outlet that share no facet and that fluid can pass between: by name, else opposite sides."""
    own = geometry.boundaries
    taken = {name for boundary in own for name in boundary.names} | set(geometry.interior)
    by_name = {side.names[0]: side for side in geometry.sides if side.names[0] not in taken}
    by_name |= {boundary.names[0]: boundary for boundary in own}
    opposite = [(by_name.get(f"{axis}min"), by_name.get(f"{axis}max")) for axis in "xyz"]
    inlets, outlets = _called(own, _INLETS), _called(own, _OUTLETS)
    candidates = itertools.chain(
        itertools.product(inlets, outlets),
        [pair for pair in opposite if pair[0] in own and pair[1] in own],
        itertools.product(inlets, own[:_MOST_LISTED]),
        itertools.product(own[:_MOST_LISTED], outlets),
        _as_named(opposite, own),
        itertools.combinations(own[:_MOST_LISTED], 2),
    )
    pieces = _pieces(geometry)
    for inlet, outlet in candidates:
        if inlet and outlet and not set(inlet.markers) & set(outlet.markers):
            first, second = ({piece for marker in end.markers for piece in pieces[marker]} for end in (inlet, outlet))
            if first & second:
                return inlet, outlet
    return None


def _as_named(
    sides: list[tuple[Boundary | None, Boundary | None]], own: tuple[Boundary, ...]
) -> list[tuple[Boundary | None, Boundary | None]]:
    """Each side under the user's name for it, if a group is exactly that side."""
    named = {boundary.markers: boundary for boundary in reversed(own)}
    return [(named.get(low.markers, low), named.get(high.markers, high)) for low, high in sides if low and high]


def _called(boundaries: tuple[Boundary, ...], words: list[str]) -> list[Boundary]:
    """Those whose names have one of the words, the likeliest first. A short word must stand alone."""
    patterns = [word if len(word) > 3 else rf"(?<![a-z]){word}(?![a-z])" for word in words]
    found = [one for pattern in patterns for one in boundaries if re.search(pattern, one.names[0].lower())]
    return found[:_MOST_LISTED]


def _pieces(geometry: Geometry) -> dict[int, set[int]]:
    """For each marker, the connected pieces of the mesh that it is on."""
    pieces = {marker: {0} for boundary in geometry.boundaries for marker in boundary.markers}
    if not isinstance(geometry, CellMesh):
        return pieces
    cells = geometry.cells
    _, labels = components(np.repeat(cells[:, 0], cells.shape[1]), cells.ravel(), len(geometry.points))
    return {marker: set(labels[geometry.facets[geometry.markers == marker, 0]].tolist()) for marker in pieces}


def _point_inside(geometry: Geometry) -> list[float]:
    """The centre of a cell that fluid can enter."""
    cells = np.array([geometry.cell_count // 2])
    usable = np.flatnonzero(geometry.fields.get("PERMX", 1.0) * geometry.fields.get("ACTNUM", 1.0) > 0)
    cells = usable[len(usable) // 2 :][:1] if len(usable) > 1 else cells
    return geometry.centres(cells)[0].tolist()
