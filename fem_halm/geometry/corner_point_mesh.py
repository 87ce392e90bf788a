"""Cuts the active cells of a corner-point grid into tetrahedra, if their faces match."""

import numpy as np

from fem_halm.errors import InputError
from fem_halm.geometry.base import SIDES
from fem_halm.geometry.cell_mesh import CellMesh, cell_mesh, orientations
from fem_halm.geometry.corner_point import CornerPoint
from fem_halm.geometry.fabric import Fabric
from fem_halm.geometry.lattice import cell_name, side_cells
from fem_halm.geometry.splitting import split_hexahedra, split_quadrilaterals
from fem_halm.limits import require_memory

_BYTES_PER_CELL = 4000


class Misfit(Exception):
    """What keeps a grid from being cut into tetrahedra."""


def tetrahedral_mesh(grid: CornerPoint, active: np.ndarray) -> tuple[CellMesh, np.ndarray, Fabric]:
    """The mesh; the grid's cell that each of its cells is cut from; and how the beds lie in them."""
    require_memory(_BYTES_PER_CELL // 8 * int(active.sum()), f"the geometry of {grid.origin.path}")
    index = np.argwhere(active)  # k, j, i
    pillars, points, cells = _nodes(grid, active, index)
    _check_layers(grid, index, cells, points)
    for faces in (cells, cells.swapaxes(1, 2)):
        _check_faults(index, faces)
    require_memory(_BYTES_PER_CELL * len(index), f"cutting {grid.origin.path} into tetrahedra")
    tetrahedra, parents = split_hexahedra(cells.reshape(-1, 8))
    on = pillars[np.sort(tetrahedra, axis=1)]
    towards_i = (on == on[:, :1] + 1).any(axis=1)  # each lies in the half of its cell towards i, or towards j
    _check_folds(index[parents], points[np.sort(tetrahedra, axis=1)], (on[:, 1] == on[:, 2]) == towards_i)
    try:
        mesh = cell_mesh(points, tetrahedra, "tetrahedron", depth=True, sides=_sides(active, grid.thick, cells))
    except InputError as error:
        raise InputError(f"{grid.origin.path}: {error}") from None
    return mesh, np.flatnonzero(active)[parents], _fabric(points[cells].mean(axis=3), parents, towards_i)


def _fabric(middles: np.ndarray, parents: np.ndarray, towards_i: np.ndarray) -> Fabric:
    """Each half of a cell is a prism, whose triangle at mid-depth has one side along i and one along j."""
    along_i, along_j = middles[:, 1] - middles[:, 0], middles[:, :, 1] - middles[:, :, 0]
    return Fabric.along(np.stack([along_i[parents, 1 - towards_i], along_j[parents, 1 * towards_i]], axis=1))


def _nodes(grid: CornerPoint, active: np.ndarray, index: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each node's pillar and position, and each active cell's nodes, with shape (cells, 2, 2, 2).

    Nodes are numbered down one pillar after another. Splitting by the smallest number then cuts every cell of a
    column along the same diagonal, so the top and bottom of a thin or pinched cell cannot cross.
    """
    i, j, _ = np.indices((2, 2, 2)).reshape(3, 8)
    pillars = grid.pillars[index[:, 1:2] + j, index[:, 2:] + i].ravel()
    depths = grid.depths[active].ravel()
    order = np.lexsort((depths, pillars))
    pillars, depths = pillars[order], depths[order]
    new = np.concatenate([[True], (np.diff(pillars) > 0) | (np.diff(depths) > grid.tolerance)])
    cells = np.empty_like(order)
    cells[order] = np.cumsum(new) - 1
    return pillars[new], grid.points(pillars[new], depths[new]), cells.reshape(-1, 2, 2, 2)


def _check_layers(grid: CornerPoint, index: np.ndarray, cells: np.ndarray, points: np.ndarray) -> None:
    """An active cell must start where the one above ends, or lower if inactive rock lies between them."""
    order = np.lexsort(index.T)
    upper, lower = order[:-1], order[1:]
    stacked = (index[upper, 1:] == index[lower, 1:]).all(axis=1)
    upper, lower = upper[stacked], lower[stacked]
    gaps = (points[cells[lower, ..., 0], 2] - points[cells[upper, ..., 1], 2]).reshape(-1, 4)
    solids = np.cumsum(grid.thick, axis=0)
    adjacent = solids[tuple(index[lower].T)] - solids[tuple(index[upper].T)] == 1
    if (wrong := (gaps > 0) & adjacent[:, None]).any():
        pair, corner = np.argwhere(wrong)[0]
        cells_named = f"{cell_name(index[upper[pair]])} and {cell_name(index[lower[pair]])}"
        raise Misfit(f"there is a gap of {gaps[pair, corner]:.3g} m between {cells_named} below it")


def _check_faults(index: np.ndarray, cells: np.ndarray) -> None:
    """Faces across the first axis of `cells` that hang between the same two pillars must be one face, or apart."""
    faces = cells.reshape(-1, 2, 2)  # the pillar, then the top or bottom
    owners = np.flatnonzero((faces[..., 0] != faces[..., 1]).any(axis=1))
    owners = owners[np.argsort(faces[owners].sum(axis=(1, 2)), kind="stable")]
    upper, lower = faces[owners[:-1]], faces[owners[1:]]
    wrong = (upper != lower).any(axis=(1, 2)) & (lower[..., 0] < upper[..., 1]).any(axis=1)
    if wrong.any():
        one, other = sorted(owners[wrong.argmax() :][:2] // 2)
        raise Misfit(f"there is a fault between {cell_name(index[one])} and {cell_name(index[other])}")


def _check_folds(index: np.ndarray, corners: np.ndarray, is_reversed: np.ndarray) -> None:
    """Every tetrahedron must turn the way that it would in a regular grid, or every one the other way."""
    turns = orientations(corners) * np.where(is_reversed, -1, 1)
    wrong = turns != (1 if turns.sum() >= 0 else -1)
    if wrong.any():
        raise Misfit(f"part of {cell_name(index[wrong.argmax()])} is folded or flat")


def _sides(active: np.ndarray, solid: np.ndarray, cells: np.ndarray) -> dict[str, np.ndarray]:
    return {
        name: split_quadrilaterals(cells[on_side[active]].take(end, axis=1 + axis).reshape(-1, 4))[0]
        for name, (axis, end), on_side in zip(SIDES, np.ndindex(3, 2), side_cells(active, solid), strict=True)
    }
