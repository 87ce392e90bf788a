import itertools
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fem_halm.outputs.vtk import write_vtk
from fem_halm.parallel import Serial

# For each of VTK's cells, its dimension and the neighbours of corner 0 that make a right-handed frame.
FRAMES = {"triangle": (1, 2), "quadrilateral": (1, 3), "tetrahedron": (1, 2, 3), "hexahedron": (1, 3, 4)}


def box(cell, n):
    """The unit box with n cells a side, in cubes or in Kuhn's simplices, half of which are mirror images."""
    dimension = len(FRAMES[cell])
    if cell in ("triangle", "tetrahedron"):
        paths = itertools.permutations(np.eye(dimension))
        shapes = np.array([np.cumsum([np.zeros(dimension), *path], axis=0) for path in paths])
    else:
        shapes = np.array([list(itertools.product((0, 1), repeat=dimension))])
    origins = np.array(list(itertools.product(range(n), repeat=dimension)))
    return (origins[:, None, None] / n + shapes / n).reshape(-1, *shapes.shape[1:])  # neighbours differ by round-off


def written(folder, corners, cell, cell_data, corner_data=None):
    write_vtk(folder, Serial(), corners, cell, cell_data, corner_data)
    return meshio.read(folder / "solution.vtu")


@given(cell=st.sampled_from(list(FRAMES)), n=st.integers(1, 11), seed=st.integers(0, 99))
def test_any_affine_box_is_merged_oriented_and_keeps_its_data(tmp_path_factory, cell, n, seed):
    random, dimension = np.random.default_rng(seed), len(FRAMES[cell])
    turn = np.linalg.qr(random.normal(size=(dimension, dimension)))[0] * random.choice([-1, 1], dimension)
    size = 10.0 ** random.integers(-6, 6)
    corners = size * box(cell, n) @ turn
    centres = corners.mean(axis=1)
    mesh = written(tmp_path_factory.getbasetemp(), corners, cell, {"pressure": centres[:, 0], "velocity": centres})

    assert len(mesh.points) == (n + 1) ** dimension
    points = mesh.points[mesh.cells[0].data]
    assert mesh.cell_data["velocity"][0] == pytest.approx(points.mean(axis=1), abs=1e-12 * size)
    assert np.array_equal(mesh.cell_data["pressure"][0], centres[:, 0])
    edges = (points[:, FRAMES[cell]] - points[:, :1])[..., :dimension]
    assert np.allclose(np.linalg.det(edges * n / size), 1)
    if cell in ("quadrilateral", "hexahedron"):
        assert np.allclose((points[:, 0] + points[:, 2] - points[:, 1] - points[:, 3]) / size, 0)
    if cell == "hexahedron":
        assert np.allclose((points[:, 4:] - points[:, :4] - edges[:, 2:]) / size, 0)


@pytest.mark.parametrize("cell", FRAMES)
def test_corner_data_stay_discontinuous_and_on_their_corners(tmp_path, cell):
    corners = box(cell, 2)
    corners[..., 0] *= -1
    jumps = np.arange(len(corners))[:, None]
    mesh = written(tmp_path, corners, cell, {}, {"pressure": corners[..., 0] + jumps, "velocity": corners})
    assert np.array_equal(mesh.point_data["velocity"], mesh.points)
    assert np.allclose((mesh.point_data["pressure"] - mesh.points[:, 0])[mesh.cells[0].data], jumps)


def test_tensors_integers_and_odd_names(tmp_path):
    data = {'K <"&>': np.array([[[1.0, 2.0], [2.0, 5.0]]]), "région": np.array([7])}
    mesh = written(tmp_path, box("quadrilateral", 1), "quadrilateral", data)
    assert mesh.cell_data['K <"&>'][0].tolist() == [[1, 2, 0, 2, 5, 0, 0, 0, 0]]
    assert mesh.cell_data["région"][0].tolist() == [7]


def test_pieces_from_three_ranks_of_which_the_first_has_no_cells(tmp_path, python):
    code = """
import pathlib, sys, numpy as np
from fem_halm.outputs.vtk import write_vtk
from fem_halm.parallel import world
comm = world()
corners = np.tile([[0.0, 0], [1, 0], [0, 1]], (comm.rank, 1, 1))
write_vtk(pathlib.Path(sys.argv[1]), comm, corners, "triangle", {"velocity": np.full((comm.rank, 2), 1.0)}, None)
"""
    run = python(code, tmp_path, ranks=3)
    assert run.returncode == 0, run.stderr
    index = ElementTree.parse(tmp_path / "solution.pvtu")
    assert index.find(".//PCellData/PDataArray").attrib == {
        "type": "Float64",
        "Name": "velocity",
        "NumberOfComponents": "3",
    }
    pieces = [meshio.read(tmp_path / piece.get("Source")) for piece in index.iter("Piece")]
    assert [piece.cell_data["velocity"][0].tolist() for piece in pieces] == [[[1, 1, 0]], [[1, 1, 0]] * 2]
