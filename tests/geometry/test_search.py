import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import Delaunay

from fem_halm.geometry.cell_mesh import cell_mesh
from fem_halm.geometry.grid import box


@given(st.integers(0, 10**6), st.sampled_from([2, 3]), st.sampled_from([1, 1e-2, 1e-4]), st.booleans())
def test_locate_agrees_with_qhull_however_skinny_the_cells(seed, dimension, squash, lattice):
    rng = np.random.default_rng(seed)
    truth = Delaunay(rng.uniform(size=(40, dimension)) ** 2)
    matrix = np.diag([squash, 1, 1][:dimension]) @ np.linalg.qr(rng.normal(size=(dimension, dimension)))[0]
    mesh = cell_mesh(truth.points @ matrix, truth.simplices, "triangle" if dimension == 2 else "tetrahedron")
    points = rng.uniform(-0.1, 1.1, (500, dimension))
    if lattice:
        points = points.round(1)
    assert np.array_equal(mesh.locate(points @ matrix), truth.find_simplex(points))
    assert mesh.touching(mesh.points[7]).tolist() == np.flatnonzero((mesh.cells == 7).any(axis=1)).tolist()


def test_a_slice_of_pixels_through_many_cells():
    grid = box([1, 2, 3], [20, 20, 20], "tetrahedron")
    x, z = np.meshgrid(np.linspace(-0.1013, 1.1, 300), np.linspace(-0.1007, 3.1, 300))
    points = np.column_stack([x.ravel(), np.full(x.size, 0.7312), z.ravel()])
    assert np.array_equal(grid.as_cell_mesh().locate(points), grid.locate(points))


def test_quadrilaterals_need_not_be_parallelograms():
    points = [[0, 0], [0, 1], [1, 0], [3, 4], [5, 0], [5, 1]]
    mesh = cell_mesh(points, [[0, 1, 2, 3], [2, 4, 3, 5]], "quadrilateral")
    assert mesh.locate([[2.4, 3], [2.6, 3], [1.9, 3], [4.9, 0.1]]).tolist() == [0, 1, -1, 1]
    assert mesh.touching([2, 2]).tolist() == [0, 1]


@pytest.mark.parametrize("unstructured", [False, True])
def test_points_on_the_edge_outside_or_missing(unstructured):
    mesh = box([0.3, 0.3], [3, 3], "triangle")
    mesh = mesh.as_cell_mesh() if unstructured else mesh
    points = np.array([[0.1 + 0.2, 0.05], [0.300001, 0.05], [np.nan, 0], [np.inf, 0]])
    assert mesh.locate(points).tolist() == [4, -1, -1, -1]
    assert mesh.locate(points[1:2]).tolist() == [-1]
    assert len(mesh.locate(points[:0])) == len(mesh.touching(points[1])) == 0


def test_small_cells_at_map_coordinates():
    near = box([0.03, 0.03], [3, 3], "triangle").as_cell_mesh()
    mesh = cell_mesh(near.points + 6.7e6, near.cells, "triangle")
    assert len(mesh.touching(np.nextafter(mesh.points[5], np.inf))) == 6


@pytest.mark.parametrize(("x", "y", "columns"), [(0.5, 0.25, 1), (1, 0.25, 2), (1, 1, 4), (0, 0, 1)])
def test_a_well_on_a_face_or_edge_is_shared_equally(x, y, columns):
    cells, lengths = box([2, 2, 3], [2, 2, 3], "hexahedron").pierce(x, y, 0.5, 2)
    assert (cells // 4).tolist() == [0] * columns + [1] * columns
    assert lengths * columns == pytest.approx([0.5] * columns + [1] * columns)


def test_a_well_through_tetrahedra():
    grid = box([1, 1, 1], [1, 1, 1], "tetrahedron")
    cells, lengths = grid.pierce(0.7, 0.2, -np.inf, np.inf)
    assert dict(zip(cells.tolist(), lengths, strict=True)) == pytest.approx({0: 0.2, 1: 0.5, 4: 0.3})
    assert len(grid.pierce(1.5, 0.2, 0, 1)[0]) == len(grid.pierce(0.5, 0.2, 2, 3)[0]) == 0


@given(st.sampled_from([0, 0.25, 0.3, 0.5, 1]), st.sampled_from([0, 0.25, 0.3, 0.5, 1]), st.sampled_from([0, 40]))
def test_a_wells_lengths_add_up_in_dipping_layers(x, y, dip):
    flat = box([1, 1, 1], [4, 2, 5], "tetrahedron").as_cell_mesh()
    mesh = cell_mesh(flat.points @ [[1, 0, dip], [0, 1, 0], [0, 0, 1]], flat.cells, "tetrahedron")
    cells, lengths = mesh.pierce(x, y, dip * x + 0.1, np.inf)
    assert np.bincount(cells // 48, lengths) == pytest.approx([0.1, 0.2, 0.2, 0.2, 0.2])
