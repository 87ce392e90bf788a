import numpy as np
import pytest

from fem_halm.geometry.grid import Grid


def words(name, values):
    return f"{name}\n{' '.join(map(repr, np.ravel(values).astype(float).tolist()))} /\n"


def corner_depths(surfaces):
    """From depths at the nodes, (nz + 1, ny + 1, nx + 1), to ZCORN, (2 nz, 2 ny, 2 nx)."""
    for axis in range(3):
        surfaces = np.repeat(surfaces, 2, axis).take(range(1, 2 * surfaces.shape[axis] - 1), axis)
    return surfaces.astype(float)


def layers(depths, nx=2, ny=2):
    return np.zeros((1, ny + 1, nx + 1)) + np.array(depths)[:, None, None]


def corner_point(zcorn, plan=((1, 0), (0, 1)), lean=(0, 0)):
    """Pillar (i, j) passes through (i, j) @ plan at depth 0, and moves by `lean` for each unit of depth."""
    nz, ny, nx = (size // 2 for size in zcorn.shape)
    xy = np.array([(i, j) for j in range(ny + 1) for i in range(nx + 1)]) @ np.array(plan)
    coord = np.column_stack([xy, np.zeros(len(xy)), xy + lean, np.ones(len(xy))])
    cells = np.arange(nx * ny * nz)
    return f"SPECGRID\n{nx} {ny} {nz} 1 F /\n" + words("COORD", coord) + words("ZCORN", zcorn) + words("SWL", cells)


def volumes(mesh):
    corners = mesh.corners(np.arange(mesh.cell_count))
    return np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / 6


def side_areas(mesh):
    a, b, c = mesh.points[mesh.facets].swapaxes(0, 1)
    areas = np.linalg.norm(np.cross(b - a, c - a), axis=1) / 2
    return [areas[np.isin(mesh.markers, side.markers)].sum() for side in mesh.sides], areas.sum()


def test_a_tensor_product_has_plain_lines(read):
    for sizes in (
        "DXV 1 2 /\nDYV 5 /\nDZV 3 4 /",
        "DX 1 2 1 2 /\nDY 4*5 /\nDZ 2*3 2*4 /",
        "DX 1 2 /\nDY 5 5 /\nDZV 3 4 /",
    ):
        for tops in ("2*100", "2*100 2*103"):
            grid = read(f"DIMENS 2 1 2 /\n{sizes}\nTOPS {tops} /").geometry
            assert grid.frames is None and grid.depth
            assert [line.tolist() for line in grid.lines] == [[0, 1, 3], [0, 5], [100, 103, 107]]


@pytest.mark.parametrize(("tops", "depths"), [("10 20", [10, 20, 13, 24]), ("10 20 50 1*", [10, 20, 50, 24])])
def test_each_box_has_its_own_size_and_depth(read, tops, depths):
    grid = read(f"DIMENS 2 1 2 /\nDX 1 2 3 4 /\nDY 4*5 /\nDZ 3 4 5 6 /\nTOPS {tops} /").geometry
    assert grid.frames[:, 0].T.tolist() == [[0, 1, 0, 3], [0] * 4, depths]
    assert np.array_equal(grid.frames[:, 1:], [np.diag(size) for size in ([1, 5, 3], [2, 5, 4], [3, 5, 5], [4, 5, 6])])


def test_inactive_boxes_get_a_size(read):
    grid = read("DIMENS 2 2 1 /\nDX 1* 2 1 2 /\nDY -999 3*5 /\nDZ 4*1 /\nTOPS 1* 3*7 /\nACTNUM 0 3*1 /", False).geometry
    assert [line.tolist() for line in grid.lines] == [[0, 1, 3], [0, 5, 10], [7, 8]]
    grid = read("DIMENS 1 1 3 /\nDX 1 /\nDY 1 /\nDZ 2 0 3 /").geometry
    assert grid.fields["ACTNUM"].tolist() == [1, 0, 1]
    assert grid.frames[:, 0, 2].tolist() == [0, 2, 2]
    assert (np.linalg.det(grid.frames[:, 1:]) > 0).all()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("DZ 1 -1 /", "DZ is -1 in cell (2, 1, 1)"),
        ("DZ 1 1* /", "DZ is NaN or has no value in cell (2, 1, 1)"),
        ("DZ 1 1 /\nTOPS 1 1* /", "TOPS is NaN or has no value in cell (2, 1, 1)"),
        ("DZ 2*1e-9 /\nTOPS 2*1e11 /", "DZ of cell (1, 1, 1) is lost in round-off"),
    ],
)
def test_bad_boxes(refusal, text, message):
    assert message in refusal("DIMENS 2 1 1 /\nDX 2*1 /\nDY 2*1 /\n" + text)


@pytest.mark.parametrize(
    ("text", "flatten", "thickness"),
    [
        ("DY 2*1 /\nDZ 2*3 /\nTOPS 2*50 /", True, 3),
        ("DY 1 2 /\nDZ 2*3 /", True, 3),
        ("DY 2*1 /\nDZ 3 9 /\nACTNUM 1 0 /", True, 3),
        ("DY 2*1 /\nDZ 2*3 /", False, None),
        ("DY 2*1 /\nDZ 3 4 /", True, None),
        ("DY 2*1 /\nDZ 2*3 /\nTOPS 50 51 /", True, None),
    ],
)
def test_only_a_level_uniform_layer_is_flattened(read, text, flatten, thickness):
    mesh = read("DIMENS 2 1 1 /\nDX 2*1 /\n" + text, flatten)
    assert mesh.thickness == thickness
    assert mesh.geometry.cell == ("quadrilateral" if thickness else "hexahedron")
    assert mesh.geometry.centres(np.arange(2))[:, 0].tolist() == [0.5, 1.5]


def test_a_cartesian_corner_point_grid_has_plain_lines(read):
    grid = read("FIELD\n" + corner_point(corner_depths(layers([10, 11, 13])), plan=((2, 0), (0, 3)))).geometry
    assert grid.frames is None
    assert np.array(grid.lines) / 0.3048 == pytest.approx(np.array([[0, 2, 4], [0, 3, 6], [10, 11, 13]]))


@pytest.mark.parametrize(("plan", "lean"), [(((3, 4), (-4, 3)), (0, 0)), (((1, 0), (0, -1)), (0.5, 0.25))])
def test_turned_mirrored_and_leaning_cells_are_frames(read, plan, lean):
    grid = read(corner_point(corner_depths(layers([0, 2, 4])), plan, lean)).geometry
    edges = np.array([[*plan[0], 0], [*plan[1], 0], [2 * lean[0], 2 * lean[1], 2]])
    assert grid.frames[-1] == pytest.approx(np.vstack([edges.sum(axis=0), edges]))
    layer = read(corner_point(corner_depths(layers([0, 2])), plan, lean))
    assert layer.thickness == (None if any(lean) else 2)


@pytest.mark.parametrize(("bump", "cell"), [(1e-6, "hexahedron"), (1e-3, "tetrahedron")])
def test_only_rounding_is_smoothed_away(read, bump, cell):
    surfaces = layers([5000, 5001, 5002]) + 0.3 * np.arange(3)
    surfaces[1, 1, 1] += bump
    assert read(corner_point(corner_depths(surfaces), plan=((100, 0), (0, 100)))).geometry.cell == cell


@pytest.mark.parametrize("seed", range(12))
def test_pinched_layers_fill_their_box_exactly(read, seed):
    random = np.random.default_rng(seed)
    surfaces = np.sort(random.integers(0, 4, (7, 4, 5)), axis=0) * 2.0
    surfaces[0], surfaces[-1] = 0, 6
    plan = ((1, 0), (0, (-1) ** seed))
    mesh = read(corner_point(corner_depths(surfaces), plan)).geometry
    assert volumes(mesh).sum() == pytest.approx(4 * 3 * 6)
    areas, total = side_areas(mesh)
    assert areas == pytest.approx([18, 18, 24, 24, 12, 12])
    assert total == pytest.approx(108)  # so there is no crack inside
    # Each cell is two prisms, whose volume is their plan area times their mean height.
    height = np.diff(surfaces, axis=0)
    expected = (2 * height[:, :-1, :-1] + height[:, 1:, :-1] + height[:, :-1, 1:] + 2 * height[:, 1:, 1:]) / 6
    assert np.bincount(mesh.fields["SWL"].astype(int), volumes(mesh), 72) == pytest.approx(expected.ravel())


def test_sides_follow_the_active_cells(read):
    zcorn = corner_depths(layers([0, 1, 2, 3, 4], nx=4, ny=3))
    zcorn[:, :, :2] = 0
    active = np.ones((4, 3, 4))
    active[0] = active[:, :, 0] = active[2, 1, 2] = 0
    mesh = read(corner_point(zcorn) + words("ACTNUM", active) + "FIPNUM 36*1 12*2 /").geometry
    assert mesh.bounds().tolist() == [[1, 0, 1], [4, 3, 4]]
    areas, total = side_areas(mesh)
    assert areas == pytest.approx([9] * 6)
    assert total == pytest.approx(60)  # the hole in the middle is on no side
    assert [volumes(mesh)[region.cells].sum() for region in mesh.regions] == pytest.approx([17, 9])


def test_a_collapsed_layer_does_not_part_its_neighbours(read, links):
    text = corner_point(corner_depths(layers([0, 1, 1, 2])))
    for extra in ("", "PINCH /"):
        assert side_areas(read(text + extra).geometry)[1] == pytest.approx(24)
    assert links(text + "MULTZ 4*0.5 8*1 /")[0, 8] == pytest.approx(0.5)
    for parted in (text + "NONNC", text + "MULTZ 4*0 8*1 /", f"RUNSPEC\nGRID\n{text}"):
        assert (0, 8) not in links(parted)


def test_faults(read, links):
    def thrown(throw):
        zcorn = corner_depths(layers([0, 1, 2], ny=1))
        zcorn[:, :, 2:] += throw
        return corner_point(zcorn)

    assert links(thrown(0.3)) == pytest.approx({(0, 1): 0.7, (2, 1): 0.3, (2, 3): 0.7, (0, 2): 1, (1, 3): 1})
    assert links(thrown(1.3) + "ACTNUM 0 1 1 0 /") == pytest.approx({(2, 1): 0.7})
    assert side_areas(read(thrown(1)).geometry)[1] == pytest.approx(18)  # one whole face is shared
    assert isinstance(read(thrown(1e-9)).geometry, Grid)
    across_j = corner_depths(layers([0, 1], nx=1))
    across_j[:, 2:] += 0.5
    assert links(corner_point(across_j)) == pytest.approx({(0, 1): 0.5})


@pytest.mark.parametrize("seed", range(10))
def test_overlaps_tile_the_face_between_two_columns(links, seed):
    """Upright faces a unit apart pass their area, which a fine strip of each pair of cells gives too."""
    surfaces = np.sort(np.random.default_rng(seed).integers(0, 12, (6, 2, 2)), axis=0)  # by surface, j and column
    zcorn = surfaces.repeat(2, axis=0)[1:-1].repeat(2, axis=2).astype(float)
    along = (np.arange(4000) + 0.5)[:, None, None] / 4000
    first, second = np.moveaxis(surfaces[:, 0] * (1 - along) + surfaces[:, 1] * along, 2, 0)
    heights = np.minimum(first[:, 1:, None], second[:, None, 1:]) - np.maximum(
        first[:, :-1, None], second[:, None, :-1]
    )
    expected = {(2 * a, 2 * b + 1): area for (a, b), area in np.ndenumerate(heights.clip(0).mean(axis=0)) if area}
    found = {pair: value for pair, value in links(corner_point(zcorn)).items() if sum(pair) % 2}
    assert found == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("shift", "message"),
    [
        (0.25, "1 cells do not meet the cell below them"),
        (-0.25, "by up to 0.25 m in cell (2, 1, 2)"),
        (1.5, "by up to 0.5 m in cell (2, 1, 2)"),
    ],
)
def test_layers_that_do_not_meet(read, shift, message):
    zcorn = corner_depths(layers([0, 1, 2], ny=1))
    zcorn[2, 0, 3] += shift
    assert message in " ".join(read(corner_point(zcorn)).notes)
    assert message not in " ".join(read(corner_point(zcorn) + "ACTNUM 3*1 0 /").notes)


def test_a_depth_out_of_range(refusal):
    zcorn = corner_depths(layers([0, 1, 2], ny=1))
    zcorn[2, 0, 3] = 1e30
    assert "beyond 1e+12 in cell (2, 1, 2)" in refusal(corner_point(zcorn))


def test_bad_pillars(refusal):
    text = corner_point(corner_depths(layers([0, 1], nx=3, ny=1)))
    for last in (1.5, 2):
        coord = [[x, y, 0, x, y, 1] for y in (0, 1) for x in (0, 1, 2, last)]
        assert "cell (3, 1, 1) folded or flat" in refusal(text + words("COORD", coord))
    assert "no ZCORN" in refusal(text.partition("ZCORN")[0])
    assert "COORD has 47 values, but needs 48" in refusal(text + "COORD 47*0 /")


def test_minimum_pore_volume_of_corner_point_cells(read):
    text = corner_point(corner_depths(layers([0, 1, 3], nx=1, ny=1)), plan=((3, 4), (-4, 3))) + "PORO 2*0.2 /\n"
    assert read(text + "MINPV 5.01 /").geometry.fields["ACTNUM"].tolist() == [0, 1]
    assert "ACTNUM" not in read(text + "MINPV 4.99 /").geometry.fields
