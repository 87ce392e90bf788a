import numpy as np
import pytest
from scipy.spatial import Delaunay

from fem_halm.geometry.base import Region
from fem_halm.geometry.cell_mesh import cell_mesh
from fem_halm.geometry.grid import box
from fem_halm.geometry.patches import Patches
from fem_halm.geometry.topology import vertex_set_keys


def sizes(geometry):
    cells = np.arange(geometry.cell_count)
    return Patches(geometry.corners(cells), geometry.dimension, cells).sizes


def quality(geometry):
    longest = np.linalg.norm(np.ptp(geometry.corners(np.arange(geometry.cell_count)), axis=1), axis=1)
    return (sizes(geometry) / longest**geometry.dimension).min()


def scattered(random, cell, dimension):
    points = np.vstack([list(np.ndindex((2,) * dimension)), random.uniform(0.1, 0.9, (12, dimension))])
    return cell_mesh(points, Delaunay(points).simplices, cell, regions=[Region(("some",), np.array([0, 3, 4]))])


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(("cell", "dimension"), [("triangle", 2), ("tetrahedron", 3)])
def test_it_stays_conforming_nested_and_named(seed, cell, dimension):
    random = np.random.default_rng(seed)
    first = coarse = scattered(random, cell, dimension) if seed % 2 else box([1] * dimension, [2] * dimension, cell)
    for _ in range(3):
        marked = random.random(coarse.cell_count) < 0.05
        marked[0] = True
        fine = coarse.bisected(marked)
        cells = np.arange(fine.cell_count)
        parents = fine.parents(cells)
        assert fine.coarsened() is coarse
        assert (coarse.locate(fine.centres(cells)) == parents).all()
        assert np.bincount(parents, sizes(fine)) == pytest.approx(sizes(coarse), rel=1e-9)
        assert (np.bincount(parents)[marked] >= 2**dimension).all()
        outer = cell_mesh(fine.points, fine.cells, cell).facets  # a hanging node would add to these
        found, kept = np.split(vertex_set_keys(np.vstack([outer, fine.facets])), [len(outer)])
        assert sorted(found) == sorted(kept)
        for side in fine.sides:
            assert fine.outer_facets(side.markers).sizes.sum() == pytest.approx(1)
        for old, new in zip(first.regions, fine.regions, strict=True):
            assert sizes(fine)[new.cells].sum() == pytest.approx(sizes(first)[old.cells].sum())
        coarse = fine


@pytest.mark.parametrize(("cell", "dimension"), [("triangle", 2), ("tetrahedron", 3)])
def test_refining_towards_a_point_is_local_and_keeps_the_quality(cell, dimension):
    first = geometry = box([1] * dimension, [2] * dimension, cell)
    point = np.full(dimension, 0.5)
    for _ in range(15):
        geometry = geometry.bisected(np.isin(np.arange(geometry.cell_count), geometry.touching(point)))
    assert sizes(geometry).min() <= sizes(first).min() / 2 ** (15 * dimension) * 1.001
    assert geometry.cell_count < 15 * 11**dimension and quality(geometry) > quality(first) / 4


@pytest.mark.parametrize(("cell", "dimension"), [("triangle", 2), ("tetrahedron", 3)])
def test_flat_cells_are_cut_no_more_than_others(cell, dimension):
    flat = box([1e5, 1e5, 1][-dimension:], [4] * dimension, cell)
    fine = flat.bisected(np.arange(flat.cell_count) == 9)
    assert np.bincount(fine.parents(np.arange(fine.cell_count))).max() == 2**dimension
