from dataclasses import replace

import numpy as np
import pytest

from fem_halm.errors import InputError
from fem_halm.geometry.base import Region
from fem_halm.geometry.cell_mesh import cell_mesh
from fem_halm.geometry.grid import box
from fem_halm.geometry.topology import vertex_set_keys

# 6 7 8
# 3 4 5
# 0 1 2
POINTS = np.array([[x, y] for y in range(3) for x in range(3)], dtype=float)
QUADRILATERALS = np.array([[0, 3, 1, 4], [1, 4, 2, 5], [3, 6, 4, 7], [4, 7, 5, 8]])


def facets(mesh, groups):
    return {g.names[0]: sorted(np.sort(mesh.facets[np.isin(mesh.markers, g.markers)]).tolist()) for g in groups}


def test_groups_may_overlap_be_inside_or_be_absent():
    groups = [
        (("a", "1"), [[1, 0], [1, 2]]),
        (("b",), [[1, 2], [2, 5], [2, 5]]),
        (("cut", "3"), [[1, 4], [0, 3]]),
        (("elsewhere",), [[0, 8]]),
    ]
    mesh = cell_mesh(POINTS, QUADRILATERALS, "quadrilateral", groups)
    assert facets(mesh, mesh.boundaries) == {
        "a": [[0, 1], [1, 2]],
        "b": [[1, 2], [2, 5]],
        "xmin": [[0, 3], [3, 6]],
        "xmax": [[5, 8]],
        "ymax": [[6, 7], [7, 8]],
    }
    assert facets(mesh, mesh.sides)["xmax"] == [[2, 5], [5, 8]]
    assert mesh.interior == ("cut", "3")
    assert set(mesh.markers) == set(range(1, 7))


def test_unused_points_go_and_ungrouped_facets_are_other():
    mesh = cell_mesh(POINTS, QUADRILATERALS[1:], "quadrilateral", [(("top",), [[6, 7]])])
    assert np.array_equal(mesh.corners(np.arange(3)), POINTS[QUADRILATERALS[1:]])
    assert len(mesh.points) == 8
    found = facets(mesh, mesh.boundaries)
    assert (found["top"], found["other"]) == ([[5, 6]], [[0, 3], [2, 3]])


def test_the_users_names_are_never_reused():
    mesh = cell_mesh(POINTS, QUADRILATERALS, "quadrilateral", [(("XMIN",), [[0, 3]]), (("other",), [[0, 1]])])
    assert [b.names[0] for b in mesh.boundaries] == ["XMIN", "other", "xmax", "ymin", "ymax", "other_"]


def test_given_sides_replace_the_bounding_box():
    mesh = cell_mesh(POINTS, QUADRILATERALS, "quadrilateral", sides={"xmin": [[2, 5], [5, 8]], "xmax": []})
    assert facets(mesh, mesh.sides) == {"xmin": [[2, 5], [5, 8]]}
    assert [b.names[0] for b in mesh.boundaries] == ["xmin", "other"]


@pytest.mark.parametrize(
    ("cell", "cells", "message"),
    [
        ("triangle", [[0, 1, 3], [0, 4, 8]], r"triangle at \(1, 1\) m has no area"),
        ("triangle", [[0, 1, 1]], "no area"),
        ("triangle", [[0, 1, 3], [3, 0, 1]], "listed twice"),
        ("triangle", [[1, 4, 0], [1, 4, 2], [1, 4, 5]], r"3 cells share the facet at \(1, 0.5\)"),
        ("quadrilateral", [[0, 1, 4, 3]], "not convex"),
        ("quadrilateral", [[0, 6, 2, 4]], "not convex"),
        ("triangle", [], "no cells"),
    ],
)
def test_bad_cells_are_refused(cell, cells, message):
    with pytest.raises(InputError, match=message):
        cell_mesh(POINTS, cells, cell)


def test_keys_do_not_overflow():
    rows = np.array([[1, 2, 3, 2**32 - 1], [0, 2, 3, 2**32 - 1], [2**32 - 1, 3, 2, 1]])
    first, second, third = vertex_set_keys(rows)
    assert first == third != second


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral", "tetrahedron"])
def test_refinement_is_nested_and_conforming_and_keeps_groups(cell):
    if cell == "quadrilateral":
        points, cells = POINTS.copy(), QUADRILATERALS
    else:
        dimension = 2 if cell == "triangle" else 3
        grid = box([2] * dimension, [2] * dimension, cell).as_cell_mesh()
        points, cells = grid.points, np.random.default_rng(0).permuted(grid.cells, axis=1)
    points[len(points) // 2] += 0.2
    mesh = cell_mesh(points, cells, cell, (), [Region(("a",), np.array([2]))])
    mesh = replace(mesh, fields={"PORO": np.arange(len(cells))})
    fine = mesh.refined()
    children = np.arange(fine.cell_count)
    holders = mesh.locate(fine.centres(children))
    assert fine.coarsened() is mesh
    assert np.array_equal(holders, children // 2**mesh.dimension)
    assert np.array_equal(holders, fine.parents(children))
    assert np.array_equal(holders, fine.fields["PORO"])
    assert np.array_equal(fine.regions[0].cells, np.flatnonzero(holders == 2))
    rebuilt = cell_mesh(fine.points, fine.cells, cell)
    assert facets(fine, fine.boundaries) == facets(rebuilt, rebuilt.boundaries)


@pytest.mark.parametrize("seed", range(5))
def test_tetrahedra_keep_their_quality(seed):
    points = np.random.default_rng(seed).normal(size=(4, 3))
    mesh = replace(cell_mesh(np.eye(4, 3), [[0, 1, 2, 3]], "tetrahedron"), points=points)
    worst, total = [], []
    for _ in range(5):
        corners = mesh.points[mesh.cells]
        volumes = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
        worst.append((volumes / ((corners[:, None] - corners[:, :, None]) ** 2).sum(axis=(1, 2, 3)) ** 1.5).min())
        total.append(volumes.sum())
        mesh = mesh.refined()
    assert total == pytest.approx([total[0]] * 5)
    assert worst[-1] > 0.999 * worst[1] > 0.5 * worst[0]


def test_a_side_of_a_steeply_graded_mesh_has_only_the_facets_that_face_it():
    points = np.array([[r, z] for r in np.geomspace(0.05, 2e5, 101) for z in (0, 10)])
    mesh = cell_mesh(points, np.array([[2 * i, 2 * i + 2, 2 * i + 1, 2 * i + 3] for i in range(100)]), "quadrilateral")
    assert {name: len(own) for name, own in facets(mesh, mesh.sides).items()} == {
        "xmin": 1,
        "xmax": 1,
        "ymin": 100,
        "ymax": 100,
    }
