"""A mesh of simplices or quadrilaterals as PETSc's DMPlex."""

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from fem_halm.discretisation import internals
from fem_halm.geometry.cell_mesh import CellMesh


def plex_of(geometry: CellMesh | None, comm: MPI.Comm) -> PETSc.DMPlex:
    """All on rank 0, whose `geometry` alone is read. Cells keep their numbers, and outer facets their markers."""
    if comm.rank == 0:
        assert geometry is not None
        cells = geometry.cells[:, [0, 2, 3, 1]] if geometry.cell == "quadrilateral" else geometry.cells
        points = geometry.points
        comm.bcast((cells[:0], points[:0]))
    else:
        cells, points = comm.bcast(None)
    plex = internals.plex_of(cells, points, comm)
    plex.createLabel("Face Sets")
    if comm.rank == 0:
        assert geometry is not None
        _mark_facets(plex, geometry)
    return plex


def _mark_facets(plex: PETSc.DMPlex, geometry: CellMesh) -> None:
    vertices = (geometry.facets + geometry.cell_count).astype(PETSc.IntType)
    facets = np.array([plex.getFullJoin(facet)[0] for facet in vertices], dtype=PETSc.IntType)
    label = plex.getLabel("Face Sets")
    for marker in np.unique(geometry.markers):
        members = np.sort(facets[geometry.markers == marker])
        label.setStratumIS(int(marker), PETSc.IS().createGeneral(members, comm=PETSc.COMM_SELF))
