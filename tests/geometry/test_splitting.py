import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fem_halm.geometry.cell_mesh import cell_mesh
from fem_halm.geometry.splitting import split_hexahedra, split_prisms, split_pyramids, split_quadrilaterals

POINTS = np.array(list(np.ndindex(3, 3, 3)), dtype=float)
CUBE = np.array(list(np.ndindex(2, 2, 2))) @ [9, 3, 1]
HEXES = CUBE[:, None] + CUBE


def volumes(points, tetrahedra, origin):
    corners = points[tetrahedra]
    return np.bincount(origin, np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / 6)


@given(st.permutations(range(28)))
def test_all_shapes_fit_together_however_the_points_are_numbered(numbers):
    numbers = np.array(numbers)
    points = np.vstack([POINTS, [1.5, 1.5, 1.5]])[np.argsort(numbers)]
    faces = np.array([np.take(HEXES[7].reshape(2, 2, 2), end, axis).ravel() for axis, end in np.ndindex(3, 2)])
    pieces = [
        (split_prisms, HEXES[:2, [[0, 2, 6, 1, 3, 7], [0, 4, 6, 1, 5, 7]]].reshape(-1, 6), 1 / 2),
        (split_hexahedra, HEXES[2:7], 1),
        (split_pyramids, np.column_stack([faces, np.full(6, 27)]), 1 / 6),
    ]
    cells = []
    for split, rows, volume in pieces:
        tetrahedra, origin = split(numbers[rows])
        assert volumes(points, tetrahedra, origin) == pytest.approx([volume] * len(rows))
        cells.append(tetrahedra)
    top = split_quadrilaterals(numbers[HEXES[4:, 4:]])[0]
    mesh = cell_mesh(points, np.vstack(cells), "tetrahedron", [(("top",), top)])
    assert len(mesh.facets) == 48
    assert np.isin(mesh.markers, mesh.boundaries[0].markers).sum() == 8


@given(st.permutations(range(8)), st.sampled_from([(0, 1), (2, 1 / 2), (4, 0)]))
def test_pinched_cells_keep_their_volume(numbers, pinch):
    pillars, volume = pinch
    numbers = np.array(numbers)
    points, corners = POINTS[CUBE][np.argsort(numbers)], numbers.copy()
    corners[1 : 2 * pillars : 2] = corners[0 : 2 * pillars : 2]
    tetrahedra, origin = split_hexahedra(corners[None])
    assert len(tetrahedra) == 6 * volume
    assert volumes(points, tetrahedra, origin).sum() == pytest.approx(volume)


def test_quadrilaterals_are_cut_through_their_smallest_vertex():
    triangles, origin = split_quadrilaterals(np.array([[5, 1, 7, 3], [2, 2, 8, 9], [4, 4, 6, 6]]))
    assert np.sort(triangles).tolist() == [[1, 5, 7], [1, 3, 7], [2, 8, 9]]
    assert origin.tolist() == [0, 0, 1]
