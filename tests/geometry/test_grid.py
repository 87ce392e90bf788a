import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fem_halm.geometry.base import SIDES, Region
from fem_halm.geometry.cell_mesh import cell_mesh
from fem_halm.geometry.grid import Grid, box

DIMENSIONS = {"triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3}


def everything(mesh):
    return np.arange(mesh.cell_count)


def uneven(cell, shape, **options):
    rng = np.random.default_rng(1)
    return Grid(tuple(rng.uniform(0.8, 1.2, n + 1).cumsum() for n in shape[: DIMENSIONS[cell]]), cell, **options)


def with_frames(grid, matrix):
    corners = grid.corners(everything(grid)) @ matrix
    edges = corners[:, [4, 2, 1][-grid.dimension :]] - corners[:, :1]
    return Grid(grid.lines, grid.cell, np.concatenate([corners[:, :1], edges], axis=1))


def assert_nested(fine):
    """Points just inside every corner of a fine cell lie in its parent."""
    cells = everything(fine)
    for corner in fine.corners(cells).transpose(1, 0, 2):
        found = fine.coarsened().locate(0.99 * corner + 0.01 * fine.centres(cells))
        assert np.array_equal(found, fine.parents(cells))


def test_cells_run_with_i_fastest_and_corners_with_the_last_axis_fastest():
    grid = box([2, 30], [2, 3], "quadrilateral")
    assert grid.corners(np.array([3]))[0].tolist() == [[1, 10], [1, 20], [2, 10], [2, 20]]
    assert grid.describe(3) == grid.refined().describe(15) == "cell (2, 2)"
    assert grid.bounds().tolist() == [[0, 0], [2, 30]]
    assert [(side.names, side.markers) for side in grid.boundaries] == [((SIDES[i],), (i + 1,)) for i in range(4)]


def test_a_huge_box_costs_no_memory():
    tracemalloc.start()
    grid = box([1, 1, 1], [1024] * 3, "tetrahedron").refined()
    last = np.array([grid.cell_count - 1])
    assert grid.locate(grid.centres(last)) == last == 6 * 2048**3 - 1
    assert grid.parents(last) == 6 * 1024**3 - 1
    assert len(grid.touching(np.full(3, 0.5))) == 24
    assert grid.coarsened().coarsened().shape == (512, 512, 512)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6


@pytest.mark.parametrize("cell", DIMENSIONS)
def test_refinement_nests_and_keeps_fields_and_regions(cell):
    count = uneven(cell, (3, 2, 4)).cell_count
    grid = uneven(cell, (3, 2, 4), fields={"PORO": np.arange(count)}, regions=(Region(("a",), np.array([1, 4])),))
    fine = grid.refined()
    assert fine.coarsened() is grid
    assert_nested(fine)
    assert np.allclose(fine.centres(everything(fine)), fine.corners(everything(fine)).mean(axis=1))
    holders = grid.locate(fine.centres(everything(fine)))
    assert np.array_equal(fine.fields["PORO"], holders)
    assert sorted(holders[fine.regions[0].cells]) == [1] * 2**grid.dimension + [4] * 2**grid.dimension


@given(st.lists(st.integers(1, 9), min_size=2, max_size=3), st.floats(0.01, 100))
def test_coarsening_nests_down_to_one_cell(shape, stretch):
    grid = box([stretch, 1, 1][: len(shape)], shape, "quadrilateral" if len(shape) == 2 else "hexahedron")
    while (coarse := grid.coarsened()) is not None:
        assert coarse is grid.coarsened()
        assert coarse.cell_count < grid.cell_count
        assert all(map(np.array_equal, coarse.lines, map(np.take, grid.lines, grid.coarse_lines)))
        assert_nested(grid)
        grid = coarse
    assert grid.cell_count == 1


def test_flat_cells_coarsen_across_their_thickness_first():
    grid = box([80, 50, 10], [4, 5, 5], "hexahedron")
    assert [kept.tolist() for kept in grid.coarse_lines] == [[0, 1, 2, 3, 4], [0, 1, 2, 3, 4, 5], [0, 2, 4, 5]]
    assert box([80, 50, 2], [4, 5, 1], "hexahedron").coarsened().shape == (4, 3, 1)


@pytest.mark.parametrize("cell", ["triangle", "tetrahedron"])
def test_simplices_coarsen_only_where_they_nest(cell):
    dimension = DIMENSIONS[cell]
    grid = box([1, 9, 2][:dimension], [4, 6, 2][:dimension], cell)
    assert_nested(grid)
    assert grid.coarsened().coarsened() is None
    assert uneven(cell, (4, 4, 4)).coarsened() is None


@pytest.mark.parametrize("cell", ["triangle", "tetrahedron"])
def test_a_grid_of_simplices_is_a_conforming_mesh(cell):
    grid = uneven(cell, (3, 2, 4))
    mesh = grid.as_cell_mesh()
    assert np.array_equal(mesh.corners(everything(mesh)), grid.corners(everything(grid)))
    rebuilt = cell_mesh(mesh.points, mesh.cells, cell)

    def sides(of):
        return {b.names: sorted(np.sort(of.facets[np.isin(of.markers, b.markers)]).tolist()) for b in of.boundaries}

    assert sides(mesh) == sides(rebuilt)


@pytest.mark.parametrize("cell", ["quadrilateral", "hexahedron"])
def test_frames_shear_and_mirror_a_grid(cell):
    plain = uneven(cell, (5, 4, 3))
    matrix = np.array([[1, 0.4, 0.2], [0, -1, 0], [0, 0.3, 1]])[: plain.dimension, : plain.dimension]
    grid = with_frames(plain, matrix)
    assert not grid.axis_aligned
    assert with_frames(plain, np.diag(np.diag(matrix))).axis_aligned
    for own, other in [(grid, plain), (grid.refined(), plain.refined()), (grid.coarsened(), plain.coarsened())]:
        corners = other.corners(everything(other)) @ matrix
        assert np.allclose(own.corners(everything(own)), corners)
        assert np.allclose(own.centres(everything(own)), corners.mean(axis=1))
        assert np.allclose(own.bounds(), [corners.min(axis=(0, 1)), corners.max(axis=(0, 1))])
    points = np.random.default_rng(0).uniform(0, 7, (2000, plain.dimension))
    assert np.array_equal(grid.locate(points @ matrix), plain.locate(points))


def test_columns_shifted_in_depth_are_found_where_they_are():
    grid = with_frames(box([2, 1, 2], [2, 1, 2], "hexahedron"), np.eye(3))
    grid.frames[1::2, 0, 2] += 10
    assert grid.locate(np.array([[0.5, 0.5, 1.5], [1.5, 0.5, 1.5], [1.5, 0.5, 11.5]])).tolist() == [2, -1, 3]
    cells, lengths = grid.pierce(1.5, 0.5, 0, 11.25)
    assert cells.tolist() == [1, 3]
    assert lengths == pytest.approx([1, 0.25])
