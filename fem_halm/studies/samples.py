"""A mesh as a laboratory sample: its two ends along an axis, the length between them, and its cross-section."""

from dataclasses import dataclass

import numpy as np

from fem_halm.cases.case import Case
from fem_halm.errors import InputError
from fem_halm.geometry.base import SIDES, Boundary
from fem_halm.geometry.cell_mesh import CellMesh
from fem_halm.geometry.grid import Grid


@dataclass(frozen=True, eq=False)
class Sample:
    inlet: Boundary
    outlet: Boundary
    length: float
    area: float  # across the flow, with the thickness of a 2-D mesh


def samples_of(case: Case) -> dict[str, Sample | None]:
    """By axis; None where the mesh lacks one of the two sides."""
    geometry = case.geometry
    sides = {side.names[0]: side for side in geometry.sides}
    found: dict[str, Sample | None] = {}
    for axis, name in enumerate("xyz"[: geometry.dimension]):
        inlet, outlet = (sides.get(end) for end in SIDES[2 * axis : 2 * axis + 2])
        if inlet is None or outlet is None:
            found[name] = None
            continue
        if (cutting := case.mesh_file.cutting) and case.mesh_file.ragged:
            length, area = _grid_size(cutting.boxes, axis, None)
        elif isinstance(geometry, Grid):
            length, area = _grid_size(geometry, axis, case.mesh_file.fabric.detours)
        else:
            assert isinstance(geometry, CellMesh)
            length, area = _mesh_size(geometry, axis, inlet, outlet)
        found[name] = Sample(inlet, outlet, length, area * case.thickness)
    if not any(found.values()):
        raise InputError(
            f"{case.path}: upscaling needs two flat, opposite sides that are normal to an axis, and this mesh has "
            "none; cut a box or a straight core from it"
        )
    return found


def _grid_size(grid: Grid, axis: int, detours: np.ndarray | None) -> tuple[float, float]:
    """The mean length of the rows of cells along an index, and the volume over it. Inactive cells count as rock."""
    if grid.frames is None:
        sizes = np.array([np.ptp(line[ends]) for line, ends in zip(grid.lines, grid.ranges, strict=True)])
        return float(sizes[axis]), float(sizes.prod() / sizes[axis])
    within = tuple(slice(*ends) for ends in grid.ranges[::-1])
    edges = grid.frames[:, 1:].reshape(*grid.shape[::-1], grid.dimension, -1)[within]
    steps = edges[..., axis, :]
    if detours is not None and axis < 2:
        steps = steps * np.sqrt(detours[:, axis]).reshape(*grid.shape[::-1], 1)[within]
    rows = steps.sum(axis=grid.dimension - 1 - axis)
    length = np.linalg.norm(rows, axis=-1).mean()
    return float(length), float(np.abs(np.linalg.det(edges)).sum() / length)


def _mesh_size(mesh: CellMesh, axis: int, *ends: Boundary) -> tuple[float, float]:
    """The distance between the ends' centroids, and their mean area as seen along the flow."""
    corners = [mesh.points[mesh.facets[np.isin(mesh.markers, end.markers)]] for end in ends]
    normals = [_normals(facets) for facets in corners]
    first, last = (
        np.average(facets.mean(axis=1), axis=0, weights=np.linalg.norm(normal, axis=1))
        for facets, normal in zip(corners, normals, strict=True)
    )
    # A reservoir grid's sides go by index, so they may face any way; and it may be thicker between them.
    direction = (last - first) / np.linalg.norm(last - first) if mesh.depth else np.eye(mesh.dimension)[axis]
    length, area = (last - first) @ direction, np.mean([np.abs(normal @ direction).sum() for normal in normals])
    if mesh.depth:
        cells = mesh.points[mesh.cells]
        area = max(area, np.abs(np.linalg.det(cells[:, 1:] - cells[:, :1])).sum() / 6 / length)
    return float(length), float(area)


def _normals(facets: np.ndarray) -> np.ndarray:
    """Each as long as its segment or triangle is large."""
    edges = facets[:, 1:] - facets[:, :1]
    return np.cross(edges[:, 0], edges[:, 1]) / 2 if facets.shape[2] == 3 else edges[:, 0, ::-1] * [1, -1]
