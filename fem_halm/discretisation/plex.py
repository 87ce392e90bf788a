"""A mesh of simplices or quadrilaterals as Firedrake's, by way of PETSc's DMPlex.

DMPlex can find the faces and edges itself, but it hashes them one by one. Sorting finds them several times faster.
"""

import ctypes
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from firedrake.petsc import PETSc
from mpi4py import MPI

from fem_halm.discretisation import internals
from fem_halm.discretisation.internals import Mesh
from fem_halm.geometry.cell_mesh import CellMesh
from fem_halm.geometry.topology import distinct, vertex_set_keys

_TYPE = PETSc.DM.PolytopeType
_TYPES = {
    "triangle": (_TYPE.TRIANGLE, _TYPE.SEGMENT),
    "quadrilateral": (_TYPE.QUADRILATERAL, _TYPE.SEGMENT),
    "tetrahedron": (_TYPE.TETRAHEDRON, _TYPE.TRIANGLE, _TYPE.SEGMENT),
}
# A tetrahedron's faces in DMPlex's order, and how it sees each if the vertices of both are in increasing order.
_FACES, _FACE_TURNS = [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]], [0, -2, 0, -3]
_EDGES = [0, 0, 0, 1, 1, 2], [0, 1, 2, 1, 2, 1]  # its six, each as a face and a place in that


class _Stratum(NamedTuple):
    """The cells, the faces or the edges. Each is bounded by its `cone` of those next in that list, or of vertices."""

    cones: np.ndarray
    orientations: np.ndarray


def distributed(geometry: CellMesh | None, comm: MPI.Comm, options: dict, reorder: bool) -> tuple[Mesh, np.ndarray]:
    """The mesh, and the number of each of this rank's cells. Only rank 0's `geometry` is read.

    `options` are Firedrake's, for the distribution. `reorder` brings neighbours close in memory.
    """
    cell = comm.bcast(geometry.cell if geometry and comm.rank == 0 else None)
    if geometry and comm.size == 1 and cell != "quadrilateral":
        return _of_simplices(_renumbered(geometry) if reorder else geometry, comm, options)
    plex = _plex(geometry, comm)[0] if geometry and comm.rank == 0 else _empty_plex(cell, comm)
    point_count = plex.getChart()[1]
    mesh = internals.mesh_of(plex, comm, options, reorder)
    return mesh, internals.plex_cells(mesh, point_count)


def _of_simplices(geometry: CellMesh, comm: MPI.Comm, options: dict) -> tuple[Mesh, np.ndarray]:
    corners, none = np.eye(geometry.dimension + 1, geometry.dimension, -1), geometry.facets[:0]
    one = replace(geometry, points=corners, cells=np.arange(len(corners))[None], facets=none, markers=none[:, 0])
    (plex, closures, outer), (single, single_closures, _) = _plex(geometry, comm), _plex(one, comm)
    order = np.argsort(closures[:, 1], kind="stable")  # by their lowest vertices
    known = internals.Sorted(closures, outer, order, single, single_closures[0])
    return internals.sorted_mesh_of(plex, comm, options, known), order


def _renumbered(geometry: CellMesh) -> CellMesh:
    """With the vertices in Cuthill and McKee's reverse order. The faces and edges follow theirs."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee  # slow to import, and boxes do without

    cells, count = geometry.cells, len(geometry.points)
    starts = np.arange(0, cells.size + 1, cells.shape[1])
    incidence = sp.csr_array((np.ones(cells.size, dtype=bool), cells.ravel(), starts), (len(cells), count))
    order = reverse_cuthill_mckee(sp.csr_array(incidence.T @ incidence), symmetric_mode=True)
    numbers = np.argsort(order)
    return replace(geometry, points=geometry.points[order], cells=numbers[cells], facets=numbers[geometry.facets])


def _empty_plex(cell: str, comm: MPI.Comm) -> PETSc.DMPlex:
    none = np.zeros((0, len(_TYPES[cell])), dtype=int)
    return _built([_Stratum(none, none)] * len(_TYPES[cell]), none, cell, comm)


def _plex(geometry: CellMesh, comm: MPI.Comm) -> tuple[PETSc.DMPlex, np.ndarray, np.ndarray]:
    """With these of its points: a row for each simplex, of itself and all its parts; and the outer facets."""
    cells = geometry.cells[:, [0, 2, 3, 1]] if geometry.cell == "quadrilateral" else np.sort(geometry.cells, axis=1)
    strata, facets = _strata(cells, geometry.dimension)
    plex, first_facet = _built(strata, geometry.points, geometry.cell, comm), len(cells) + len(geometry.points)
    keys = vertex_set_keys(np.vstack([facets, np.sort(geometry.facets, axis=1)]), is_sorted=True)
    outer = first_facet + np.searchsorted(keys[: len(facets)], keys[len(facets) :])
    for marker in np.unique(geometry.markers):
        internals.set_label(plex, "Face Sets", marker, np.sort(outer[geometry.markers == marker]))
    parts = [np.arange(len(cells))[:, None], len(cells) + cells, first_facet + strata[0].cones]
    if geometry.dimension == 3:
        parts.append(first_facet + len(facets) + strata[1].cones[strata[0].cones[:, _EDGES[0]], _EDGES[1]])
    return plex, np.hstack(parts, dtype=PETSc.IntType), outer


def _strata(cells: np.ndarray, dimension: int) -> tuple[list[_Stratum], np.ndarray]:
    """With the vertices of all facets, in the order of their keys."""
    if dimension == 2:
        polygons, edges = _polygons(cells)
        return [polygons, _Stratum(edges, 0 * edges)], edges
    cones, faces = _numbered(cells[:, _FACES])
    triangles, edges = _polygons(faces)
    return [_Stratum(cones, np.broadcast_to(_FACE_TURNS, cones.shape)), triangles, _Stratum(edges, 0 * edges)], faces


def _polygons(corners: np.ndarray) -> tuple[_Stratum, np.ndarray]:
    """With their edges, each of which runs from its lower vertex."""
    following = np.roll(corners, -1, axis=1)
    cones, edges = _numbered(np.stack([np.minimum(corners, following), np.maximum(corners, following)], axis=-1))
    return _Stratum(cones, -1 * (corners > following)), edges


def _numbered(sides: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From the vertices of each side of each shape: the sides' numbers, and each distinct one's vertices."""
    rows = sides.reshape(-1, sides.shape[-1])
    first, numbers = distinct(vertex_set_keys(rows, is_sorted=True))
    return numbers.reshape(sides.shape[:2]), rows[first]


def _built(strata: list[_Stratum], points: np.ndarray, cell: str, comm: MPI.Comm) -> PETSc.DMPlex:
    """DMPlex numbers the cells, then the vertices, the faces and the edges. petsc4py lacks the call that takes all."""
    plex = PETSc.DMPlex().create(comm)
    plex.setDimension(len(strata))
    plex.setCoordinateDim(len(strata))
    plex.createLabel("Face Sets")
    strata = [strata[0], _Stratum(*np.zeros((2, len(points), 0), dtype=int)), *strata[1:]]
    counts = [len(each.cones) for each in strata]
    starts = np.cumsum([0, *counts])
    offsets = [starts[2], 0, *starts[3:-1], starts[1]]
    tables = (
        [len(points), *counts[:1:-1], counts[0]],
        np.repeat([each.cones.shape[1] for each in strata], counts),
        np.concatenate([each.cones + offset for each, offset in zip(strata, offsets, strict=True)], axis=None),
        np.concatenate([each.orientations for each in strata], axis=None),
    )
    arrays = [*(np.ascontiguousarray(table, PETSc.IntType) for table in tables), np.ascontiguousarray(points, float)]
    depth = np.ctypeslib.as_ctypes_type(PETSc.IntType)(len(strata) - 1)
    create = ctypes.CDLL(PETSc.__file__).DMPlexCreateFromDAG
    if status := create(ctypes.c_void_p(plex.handle), depth, *(array.ctypes for array in arrays)):
        raise PETSc.Error(status)
    for kind, start, stop in zip((_TYPES[cell][0], _TYPE.POINT, *_TYPES[cell][1:]), starts, starts[1:], strict=False):
        internals.set_label(plex, "celltype", kind, np.arange(start, stop))
    return plex
