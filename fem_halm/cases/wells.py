"""The `[well.NAME]` tables."""

from dataclasses import replace
from functools import partial
from typing import Annotated, cast

import numpy as np
from pydantic import Field as Limits

from fem_halm.cases.fluid import CaseFluid
from fem_halm.cases.medium import Medium
from fem_halm.cases.permeability import along_three_axes
from fem_halm.cases.points import cells_at
from fem_halm.cases.schedules import Schedule, read_schedule
from fem_halm.cases.schema import CONSTANT, Scheduled, Table, Value, optional
from fem_halm.errors import InputError
from fem_halm.geometry import wells
from fem_halm.geometry.grid import Grid
from fem_halm.geometry.wells import Bore, Well
from fem_halm.limits import MAX_CELLS
from fem_halm.syntax.formulas import sample
from fem_halm.syntax.toml import Raw
from fem_halm.syntax.wording import dotted, shown, written

Index = Annotated[int, Limits(ge=1, le=MAX_CELLS)]
_NEEDS = {
    "interval": "at",
    "layers": "cell",
    "skin": "radius",
    "pressure": "radius",
    "head": "radius",
    "depth": "radius",
}
_DRIVES = ("rate", "mass_rate", "pressure", "head")
_SKINS = -20.0, 1e6


class WellTable(Table):
    at: list[Value] | None = optional('a point, such as ["50 m", "20 m"]')
    rate: Scheduled | None = optional(CONSTANT.format("-10 m^3/day"))
    mass_rate: Scheduled | None = optional(CONSTANT.format("-4 kg/s"))
    interval: list[Value] | None = optional("the two ends' values of z", min_length=2, max_length=2)
    cell: list[Index] | None = optional("[i, j], counted from 1", min_length=2, max_length=3)
    layers: list[Index] | None = optional("[first, last], counted from 1", min_length=2, max_length=2)
    cells: list[Annotated[list[Index], Limits(min_length=3, max_length=3)]] | None = optional(
        "a list of [i, j, k], counted from 1", min_length=1
    )
    radius: Value | None = optional(CONSTANT.format("0.1 m"))
    skin: Value | None = optional("a number")
    pressure: Scheduled | None = optional(CONSTANT.format("200 bar"))
    head: Scheduled | None = optional(CONSTANT.format("20 m"))
    depth: Value | None = optional(CONSTANT.format("2000 m"))

    @property
    def needs_depth(self) -> bool:
        return not (self.interval is None and self.layers is None and self.depth is None)


class WellReader:
    def __init__(self, name: str, table: WellTable, medium: Medium, fluid: CaseFluid) -> None:
        self._name, self._table, self._values, self._geometry = name, table, medium.values, medium.geometry
        self._key, self._medium, self._fluid, self._gravity = ("well", name), medium, fluid, fluid.gravity

    def _dotted(self, *keys: str) -> str:
        return dotted((*self._key, *keys))

    def read(self) -> Schedule[Well]:
        table = self._table
        self._require_keys()
        well = self._at_a_place() if table.at is not None else self._along_a_path()
        cells = well.spread[0] if well.spread else cells_at(self._key, well.at, well.interval, self._geometry)
        if not sample(self._medium.passable, self._geometry, cells).any():
            raise InputError(f"{self._dotted()} is only in cells that are inactive or have no permeability; move it")
        well = well if table.radius is None else replace(well, bore=self._bore(well))
        (name,) = (name for name in _DRIVES if getattr(table, name) is not None)
        return read_schedule((*self._key, name), getattr(table, name), self._values, partial(self._driven, well, name))

    def _driven(self, well: Well, name: str, raw: Raw) -> Well:
        key = (*self._key, name)
        if name.endswith("rate"):
            rate = self._fluid.read_rate(key, raw, self._values)
            return replace(well, rate=rate.amount, is_mass=rate.is_mass)
        assert well.bore is not None
        level = self._values.constant(key, raw, name)
        pressure = self._fluid.pressure_of(level, well.bore.datum) if name == "head" else level
        return replace(well, bore=well.bore._replace(pressure=cast("float", pressure)))

    def _require_keys(self) -> None:
        given = self._table.model_dump(exclude_none=True)
        for keys, hint in (
            (("at", "cell", "cells"), 'a point, such as ["50 m", "20 m"]; or give cell = [i, j], or cells'),
            (_DRIVES, 'one such as "-10 m^3/day"; or a radius and a pressure'),
        ):
            if not (used := [key for key in keys if key in given]):
                raise InputError(f"{self._dotted(keys[0])} is missing; give {hint}")
            if len(used) > 1:
                raise InputError(f"{self._dotted()} has {' and '.join(used)}, but takes only one of them; keep one")
        for key, needed in _NEEDS.items():
            if key in given and needed not in given:
                raise InputError(f"{self._dotted(key)} needs {self._dotted(needed)}; give that too, or remove it")

    def _at_a_place(self) -> Well:
        table, values, dimension = self._table, self._values, self._geometry.dimension
        assert table.at is not None
        if len(table.at) not in (2, dimension):
            forms = "[x, y], as the mesh is 2-D" if dimension == 2 else "[x, y, z], or [x, y] for a vertical well"
            raise InputError(f"{self._dotted('at')} must be {forms}")
        at = values.constant((*self._key, "at"), table.at, "length")
        if table.interval is None:
            return Well(self._name, at)
        if len(at) == dimension:
            raise InputError(f"{self._dotted('interval')} is for a vertical well: one with at = [x, y] in a 3-D mesh")
        low, high = sorted(values.constant((*self._key, "interval"), table.interval, "length"))
        if low == high:
            raise InputError(f"{self._dotted('interval')} has no length; for a point, write at = [x, y, z]")
        return Well(self._name, at, (low, high))

    def _along_a_path(self) -> Well:
        """With no radius, its rate is spread over the whole of those cells."""
        cutting, key = self._values.mesh.cutting, "cell" if self._table.cell else "cells"
        grid = cutting.boxes if cutting else self._geometry
        if not isinstance(grid, Grid):
            raise InputError(f"{self._dotted(key)} is for a box or an ECLIPSE grid; on a Gmsh mesh give at = [x, y]")
        path = self._path(grid, key)
        boxes = replace(grid, cell="hexahedron" if grid.dimension == 3 else "quadrilateral")
        pieces = wells.completions(boxes, Well(self._name, path=path), 0, lambda cells: np.ones((len(cells), 3)))
        sources = cutting.sources if cutting else np.arange(grid.cell_count) // grid.cells_per_box
        cells = np.flatnonzero(np.isin(sources, pieces.cells))
        lengths = (
            np.bincount(pieces.cells, pieces.lengths)[sources[cells]] / np.bincount(sources[cells])[sources[cells]]
        )
        return Well(self._name, path=path, spread=(cells, lengths))

    def _path(self, grid: Grid, key: str) -> np.ndarray:
        table, shape = self._table, np.array(grid.shape)
        for name in (name for name in ("cell", "layers", "cells") if getattr(table, name)):
            self._values.record((*self._key, name), getattr(table, name))
        if grid.dimension == 2 and (table.layers or len(table.cell or ()) != 2):
            name = self._dotted("layers" if table.layers else key)
            raise InputError(f"{name} is for a 3-D mesh, and this one is 2-D; give cell = [i, j] alone")
        if table.layers and len(table.cell or ()) == 3:
            raise InputError(f"{self._dotted('layers')} goes with cell = [i, j]; remove it, or the cell's k")
        rows = table.cells or [table.cell or []]
        if table.cell and len(table.cell) < grid.dimension:
            rows = [[*table.cell, layer] for layer in sorted(table.layers or (1, shape[2]))]
        if (outside := (np.array(rows) > shape).any(axis=1)).any():
            key = "layers" if table.layers and max(table.layers) > shape[2] else key
            raise InputError(
                f"{self._dotted(key)} reaches {written(np.array(rows)[outside][0].tolist())}, but the grid has "
                f"{' x '.join(map(str, shape))} cells; they count from 1, before mesh.refine"
            )
        path = np.array(rows) - 1
        if table.cell and len(path) == 2:
            return path[0] + np.arange(path[1, 2] - path[0, 2] + 1)[:, None] * [0, 0, 1]
        if len(np.unique(path, axis=0)) < len(path):
            raise InputError(f"{self._dotted('cells')} has a cell twice; list each once, in the order of drilling")
        return path

    def _bore(self, well: Well) -> Bore:
        table, values, key = self._table, self._values, self._key
        self._require_boxes(well)
        radius = values.above((*key, "radius"), table.radius, "length")
        skin = 0.0 if table.skin is None else values.constant((*key, "skin"), table.skin, "number")
        if not _SKINS[0] <= skin <= _SKINS[1]:
            raise InputError(
                f"{self._dotted('skin')} must be from {_SKINS[0]:g} to {_SKINS[1]:g}, not {shown(table.skin)}"
            )
        return Bore(radius, skin, None, self._datum(well, self._open_cells(well)))

    def _open_cells(self, well: Well) -> np.ndarray:
        """Radial flow needs a permeability along both axes across the well."""
        grid, tensor = self._geometry, self._medium.along_cells
        assert isinstance(grid, Grid) and tensor is not None
        entries = along_three_axes(tensor, grid.dimension)

        def permeability(cells: np.ndarray) -> np.ndarray:
            return np.column_stack([sample(entry, grid, cells) for entry in entries])

        pieces = wells.completions(grid, well, 0, permeability)
        along = permeability(pieces.cells)
        cells = np.unique(pieces.cells[wells.across(along, pieces.axes).all(axis=1)])
        if len(closed := np.setdiff1d(pieces.cells[along.any(axis=1)], cells)):
            why = f"the permeability is zero along an axis across it, as in {grid.describe(closed[0])}"
            if not len(cells):
                raise InputError(f"{self._dotted()} is open nowhere, since {why}; give one above 0, or no radius")
            self._values.notes.append(f"{self._dotted()} is closed in {len(closed):,} of its cells, where {why}.")
        return cells

    def _require_boxes(self, well: Well) -> None:
        geometry, radius = self._geometry, self._dotted("radius")
        if not isinstance(geometry, Grid):
            raise InputError(
                f"{radius} is for a box or an ECLIPSE grid. On a Gmsh mesh, cut the well out as a hole of that radius, "
                "make its wall a physical group, and give that a pressure or an inflow_rate under [boundary]"
            )
        if geometry.cells_per_box > 1:
            raise InputError(f"{radius} needs quadrilaterals or hexahedra; remove mesh.cell")
        if len(well.at) == 3:
            raise InputError(f"{radius} needs a length of well, and not a point; give at = [x, y] and an interval")
        bounds = geometry.bounds()[:, :2]
        if well.at and (np.abs(bounds - well.at) <= 1e-9 * np.ptp(bounds, axis=0)).any():
            self._values.notes.append(
                f"{self._dotted()} is on the grid's edge. It is taken as a whole well in the middle of the cells "
                "there, and not as the half or quarter of one."
            )

    def _datum(self, well: Well, cells: np.ndarray) -> tuple[float, ...]:
        """The middle of the top completion, unless the depth is given."""
        if self._geometry.dimension == 2:
            if self._table.depth is not None:
                raise InputError(f"{self._dotted('depth')} is for a 3-D mesh, and this one is 2-D; remove it")
            return well.at or tuple(self._geometry.centres(cells)[0])
        centres = self._geometry.centres(cells)
        *plan, z = centres[(centres @ (self._gravity or (0, 0, 0))).argmin()].tolist()
        if self._table.depth is None:
            return *(well.at or plan), float(np.clip(z, *well.interval)) if well.interval else z
        if not any(self._gravity or ()):
            self._values.notes.append(f"{self._dotted('depth')} has no effect without fluid.gravity.")
        return *(well.at or plan), self._values.constant((*self._key, "depth"), self._table.depth, "length")
