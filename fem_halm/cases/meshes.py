"""The `[mesh]` table: a box, a Gmsh file or an ECLIPSE grid."""

import math

import numpy as np

from fem_halm.cases.case import Case
from fem_halm.cases.schema import Mesh
from fem_halm.cases.values import Values
from fem_halm.errors import InputError
from fem_halm.geometry.base import Geometry
from fem_halm.geometry.cell_mesh import CellMesh
from fem_halm.geometry.grid import Grid, box
from fem_halm.geometry.linked_grid import LinkedGrid
from fem_halm.limits import FINEST_ACCURACY, MAX_CELLS, require_memory
from fem_halm.readers.meshes import MeshFile, Wishes, is_gmsh, read_mesh_file
from fem_halm.syntax.text import resolve
from fem_halm.syntax.units import length_factor
from fem_halm.syntax.wording import about, shown

_CELLS = {2: ("quadrilateral", "triangle"), 3: ("hexahedron", "tetrahedron")}  # the default first
_SIZES = (1e-12, 1e12)


def read_mesh(table: Mesh, values: Values, wishes: Wishes, reuse: Case | None) -> tuple[MeshFile, object]:
    """The mesh, and a key that is equal for tables that give the same one."""
    mesh, key = _box(table, values, reuse) if table.file is None else _file(table, table.file, values, wishes, reuse)
    _require_count(mesh.geometry.cell_count, mesh.geometry.dimension, table.refine)
    _require_scheme(table, mesh.geometry)
    values.mesh = mesh
    values.mesh_unit = mesh.length_unit or values.units.get("length", "m")
    values.notes += mesh.notes
    for name in ("refine", "degree"):
        values.record(("mesh", name), getattr(table, name))
    if table.scheme is not None:
        values.record(("mesh", "scheme"), table.scheme)
    if isinstance(mesh.geometry, Grid) and mesh.geometry.window is not None:  # see checkpoint._CORRECTIONS
        values.default(("mesh", "active_range"), np.add(mesh.geometry.window, [1, 0]).tolist())
    return mesh, key


def _require_scheme(table: Mesh, geometry: Geometry) -> None:
    if table.scheme == "two-point" and not (isinstance(geometry, Grid) and geometry.cells_per_box == 1):
        fix = "mesh.cell" if isinstance(geometry, Grid) else "mesh.scheme"
        raise InputError(f'mesh.scheme = "two-point" needs a box or an ECLIPSE grid of box-shaped cells; remove {fix}')
    if table.degree > 1 and (why := links_in(geometry) or 'mesh.scheme is "two-point"' * (table.scheme == "two-point")):
        raise InputError(f"mesh.degree must be 1, since {why}; for more accuracy use mesh.refine")
    if table.accuracy is not None and (why := links_in(geometry)):
        raise InputError(f"mesh.accuracy needs an error bracket, and there is none, since {why}; use mesh.refine")


def links_in(geometry: Geometry) -> str:
    """A clause that says that the cells are joined by links, and why; or nothing."""
    if isinstance(geometry, LinkedGrid):
        return f"the cells are boxes with a simulator's connections ({geometry.reason})"
    return ""


def one_layer(geometry: Geometry) -> bool:
    """Whether this is an ECLIPSE grid one cell thick that was not flattened to 2-D."""
    return isinstance(geometry, Grid) and geometry.depth and geometry.shape[2:] == (1,)


def explained(error: InputError, geometry: Geometry) -> InputError:
    """The error for a group that the mesh does not have, with the likely cause if one is known."""
    cause = geometry.lacks_groups if isinstance(geometry, CellMesh) else ""
    return InputError(f"{error}; {cause}") if cause else error


def read_thickness(table: Mesh, mesh: MeshFile, values: Values) -> float:
    key = ("mesh", "thickness")
    if table.thickness is None:
        thickness = mesh.thickness or 1.0
        if mesh.geometry.dimension == 2:
            values.record(key, "the grid's" if mesh.thickness else "default", thickness, "m")
        return thickness
    if mesh.geometry.depth:
        raise InputError("mesh.thickness does not apply to an ECLIPSE grid, which has its own; remove it")
    if mesh.geometry.dimension == 3:
        raise InputError("mesh.thickness is for a 2-D mesh, and this one is 3-D; remove it")
    return values.above(key, table.thickness, "length")


def read_accuracy(table: Mesh, values: Values) -> float | None:
    if table.accuracy is None:
        return None
    accuracy = values.constant(("mesh", "accuracy"), table.accuracy, "fraction")
    if not FINEST_ACCURACY <= accuracy < 1:
        raise InputError(
            f"mesh.accuracy must be at least {FINEST_ACCURACY:g} and below 1, not {shown(table.accuracy)}; "
            'for one per cent write 0.01 or "1 %"'
        )
    return float(accuracy)


def _file(table: Mesh, name: str, values: Values, wishes: Wishes, reuse: Case | None) -> tuple[MeshFile, object]:
    with about("mesh.file"):
        path = resolve(name, values.directory)
    for other in ("size", "cells", "cell")[: 3 if is_gmsh(path) else 2]:
        if getattr(table, other) is not None:
            raise InputError(f"mesh.{other} is for a box, and mesh.file is given too; remove one of them")
    values.record(("mesh", "file"), name)
    if table.cell is not None:
        if table.cell not in _CELLS[3]:
            raise InputError(f"mesh.cell must be hexahedron or tetrahedron for an ECLIPSE grid, not {table.cell}")
        values.record(("mesh", "cell"), table.cell)
    scale = 1.0
    if table.unit is not None:
        if not is_gmsh(path):
            raise InputError("mesh.unit is for Gmsh files; an ECLIPSE grid says METRIC, FIELD, LAB or GRIDUNIT itself")
        with about("mesh.unit"):
            scale = length_factor(table.unit)
        values.record(("mesh", "unit"), table.unit, scale, "m")
        values.units["length"] = table.unit.strip()
    key = (values.directory.absolute(), path.absolute(), scale, is_gmsh(path) or wishes)
    if reuse is not None and (mesh := _reusable(reuse, key)):
        values.files |= {name: reuse.files[name] for name in map(values.relative, mesh.files)}
        return mesh, key
    with about("mesh.file"):
        mesh = read_mesh_file(path, scale, wishes)
    for file in mesh.files:
        values.fingerprint(file)
    return mesh, key


def _box(table: Mesh, values: Values, reuse: Case | None) -> tuple[MeshFile, object]:
    if table.size is None or table.cells is None:
        missing = "mesh.size" if table.cells else "mesh.cells" if table.size else "mesh.file"
        raise InputError(f'{missing} is missing; give a file, or a box such as size = ["2 m", "1 m"], cells = [64, 32]')
    if table.unit is not None:
        raise InputError('mesh.unit is for Gmsh files; give a box\'s size its own units, as in ["20 mm", "10 mm"]')
    size = values.constant(("mesh", "size"), table.size, "length")
    if not all(_SIZES[0] <= length <= _SIZES[1] for length in size):
        raise InputError(f"mesh.size must be lengths from {_SIZES[0]:g} to {_SIZES[1]:g} m, not {shown(table.size)}")
    dimension = len(size)
    cells = [table.cells] * dimension if isinstance(table.cells, int) else table.cells
    if len(cells) != dimension:
        raise InputError(f"mesh.cells needs {dimension} numbers, one for each of mesh.size, not {len(cells)}")
    cell = table.cell or _CELLS[dimension][0]
    if cell not in _CELLS[dimension]:
        raise InputError(f"mesh.cell must be {' or '.join(_CELLS[dimension])} in {dimension}-D, not {cell}")
    pieces = 1 if cell == _CELLS[dimension][0] else math.factorial(dimension)
    _require_count(math.prod(cells) * pieces, dimension, table.refine)
    require_memory(64 * sum(cells), "a box of mesh.cells")
    values.record(("mesh", "cells"), table.cells)
    values.record(("mesh", "cell"), cell)
    key = (size, tuple(cells), cell)
    return (reuse and _reusable(reuse, key)) or MeshFile(box(size, cells, cell), (), ()), key


def _reusable(case: Case, key: object) -> MeshFile | None:
    return case.mesh_file if case.mesh_key == key else None


def _require_count(cells: int, dimension: int, refine: int) -> None:
    total = cells << (dimension * refine)
    if total > MAX_CELLS:
        what, fix = (f" after mesh.refine = {refine}", "refine less") if refine else ("", "lower mesh.cells")
        raise InputError(f"the mesh would have {total:,} cells{what}, above the limit of {MAX_CELLS:,}; {fix}")
