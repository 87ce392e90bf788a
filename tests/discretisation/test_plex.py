"""What is handed to DMPlex and Firedrake, against what they work out for themselves."""

import ctypes

import firedrake as fd
import numpy as np
import pytest
from firedrake.petsc import PETSc
from scipy.spatial import Delaunay

from fem_halm.discretisation import numbering
from fem_halm.discretisation.levels import GeometryLevel
from fem_halm.geometry.cell_mesh import cell_mesh


def scattered(cell, seed):
    """A mesh of the unit square or cube, with its points and its cells in no order."""
    rng, dimension = np.random.default_rng(seed), 3 if cell == "tetrahedron" else 2
    if cell == "quadrilateral":
        points = np.array(list(np.ndindex(5, 5))) / 4
        cells = np.array([[5 * i + j + step for step in (0, 1, 5, 6)] for i, j in np.ndindex(4, 4)])
    else:
        points = np.vstack([list(np.ndindex((2,) * dimension)), rng.uniform(0.1, 0.9, (30, dimension))])
        cells = rng.permuted(Delaunay(points).simplices, axis=1)
    order = rng.permutation(len(points))
    return cell_mesh(points[order], rng.permutation(np.argsort(order)[cells]), cell)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("cell", ["triangle", "quadrilateral", "tetrahedron"])
def test_a_mesh_is_what_they_would_have_made(cell, seed):
    geometry = scattered(cell, seed)
    level = GeometryLevel(geometry, fd.COMM_SELF)
    topology, petsc = level.mesh.topology, ctypes.CDLL(PETSc.__file__)
    plex = ctypes.c_void_p(topology.topology_dm.handle)
    assert [petsc.DMPlexCheckSymmetry(plex), petsc.DMPlexCheckSkeleton(plex, 0), petsc.DMPlexCheckFaces(plex, 0)] == [
        0
    ] * 3
    for name in ("cell_closure", "entity_orientations"):
        np.testing.assert_array_equal(getattr(topology, name), getattr(type(topology), name).func(topology))
    np.testing.assert_allclose(numbering.cell_corners(level.mesh).mean(axis=1), geometry.centres(level.numbers))
    (marker,) = next(side.markers for side in geometry.sides if "xmax" in side.names)
    assert fd.assemble(fd.SpatialCoordinate(level.mesh)[0] * fd.ds(marker)) == pytest.approx(1)
    inner = (geometry.cell_count * {"triangle": 3}.get(cell, 4) - len(geometry.facets)) // 2
    assert len(topology.interior_facets.facets) == inner
