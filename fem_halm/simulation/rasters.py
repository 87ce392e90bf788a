"""Cell values as pixels, in planes through the domain or on a map of a field. Only rank 0 holds them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fem_halm.discretisation import numbering
from fem_halm.geometry.base import Geometry
from fem_halm.geometry.grid import Grid
from fem_halm.geometry.plan import Plan
from fem_halm.keeper import Keeper
from fem_halm.outputs.pictures import Slice
from fem_halm.simulation.posed_case import PosedCase

_PIXELS = {2: 600, 3: 360}  # along a picture's longer side, by dimension


def slices_of(posed: PosedCase, fields: dict[str, np.ndarray], flows: bool) -> list[Slice]:
    """Collective. A plane at one depth would miss most of a field that dips, so a map takes its place."""
    geometry, mesh, draws = posed.level.geometry, posed.case.mesh_file, posed.comm.rank == 0
    scalars, vectors, materials, *errors = fields.values()
    material = materials if materials.ndim == 1 else materials[:, 0]
    rows = np.column_stack([np.ones(len(scalars)), material, scalars, vectors * flows, *errors])
    rows[~posed.model.live_cells] = 0
    table, frame = (
        posed.level.table(rows),
        _Frame(geometry, posed.level.bounds(), draws, [*posed.case.physics.pictures]),
    )

    def in_cells(points: np.ndarray) -> np.ndarray:
        cells = geometry.locate(points) if draws else np.zeros(0, dtype=int)
        return table.rows(np.maximum(cells, 0)) * (cells[:, None] >= 0)

    is_level = not (mesh.cutting or (isinstance(geometry, Grid) and geometry.frames is not None))
    plans = [frame.slice(0, 1, in_cells)] if geometry.dimension == 2 or is_level else _maps(posed, frame, rows)
    sections = [frame.slice(across, 2, in_cells) for across in (0, 1) if geometry.dimension == 3]
    wells = posed.well_tracks()
    if not draws:
        return []
    barriers = [geometry.sheets[each].facets.corners for each in posed.case.physics.barriers()]
    lines = np.concatenate(barriers) if barriers and geometry.dimension == 2 else mesh.faults
    return [replace(plan, lines=lines, wells=wells) for plan in plans] + sections


@dataclass(frozen=True)
class _Frame:
    geometry: Geometry
    bounds: np.ndarray
    draws: bool  # this rank does
    names: list[str]  # of the material, the scalar and the vector's size

    def slice(self, across: int, up: int, sample: Callable[[np.ndarray], np.ndarray]) -> Slice:
        """`sample` gives for each point a weight, and the values times that: the material, the scalar, the vector,
        and perhaps the error.
        """
        geometry, dimension = self.geometry, self.geometry.dimension
        points, extent = self.pixels(across, up)
        found = sample(points.reshape(-1, dimension)).T
        weights, *sums = found.reshape(len(found), *points.shape[:2])
        pixels = np.array(sums) / np.where(weights > 0, weights, np.nan)
        flow, error = np.split(pixels[2:], [dimension])
        rasters = dict(zip([*self.names, "error"], [*pixels[:2], np.linalg.norm(flow, axis=0), *error], strict=False))
        title = "" if dimension == 2 else f"Middle of {'xyz'[3 - across - up]}"
        streams = flow if dimension == 2 else None
        return Slice(title, ("xyz"[across], "xyz"[up]), extent, geometry.depth and up == 2, rasters, streams)

    def pixels(self, across: int, up: int) -> tuple[np.ndarray, tuple[float, float, float, float]]:
        """Their points, by row and column, and what they cover."""
        low, high = self.bounds
        sizes = (high - low)[[across, up]]
        width, height = np.maximum(np.rint(_PIXELS[len(low)] * sizes / sizes.max()), 120).astype(int) * self.draws
        points = np.tile((low + high) / 2 + 1e-6 * (high - low), (height, width, 1))  # off the cells' faces
        points[..., across] = low[across] + sizes[0] * (np.arange(width) + 0.5) / (width or 1)
        points[..., up] = (low[up] + sizes[1] * (np.arange(height) + 0.5) / (height or 1))[:, None]
        return points, (low[across], high[across], low[up], high[up])


def _maps(posed: PosedCase, frame: _Frame, rows: np.ndarray) -> list[Slice]:
    """The means over each column of cells, and the depth of its top."""
    cutting, grid, comm = posed.case.mesh_file.cutting, posed.level.geometry, posed.comm
    cells = Keeper(comm).rows(cutting.sources, posed.site.origins) if cutting else posed.level.numbers
    grid = cutting.boxes if cutting else grid
    assert isinstance(grid, Grid)
    count, weighted = grid.strides[2], rows * numbering.cell_volumes(posed.level.mesh)[:, None]
    sums = comm.reduce(np.column_stack([np.bincount(cells % count, column, count) for column in weighted.T]))
    highest = np.full(count, grid.cell_count)
    np.minimum.at(highest, cells[rows[:, 0] > 0] % count, cells[rows[:, 0] > 0])
    tops = comm.reduce(highest, np.minimum)
    if sums is None or tops is None:  # on all ranks but the first
        return []
    tops = tops[tops < grid.cell_count]
    corners = (cutting.corners if cutting else grid.corners)(tops)[:, ::2]
    points = frame.pixels(0, 1)[0]
    found = Plan(corners[..., :2]).locate(points.reshape(-1, 3)[:, :2])
    plan = frame.slice(0, 1, lambda _: sums[tops[found] % count] * (found[:, None] >= 0))
    depths = np.where(found >= 0, corners[found, :, 2].mean(axis=1), np.nan).reshape(points.shape[:2])
    return [replace(plan, title="Mean over the layers"), replace(plan, title="", fields={"map": depths})]
