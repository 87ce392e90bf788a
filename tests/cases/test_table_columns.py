"""Tables whose columns say where each row belongs, and whose headings give units."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import constants

pytestmark = pytest.mark.usefixtures("no_bracket")

MILLIDARCY = 9.869233e-16
BOXES = [(i, j) for i in range(4) for j in range(2)]  # of `box_case`, with y fastest
WANTED = [10 * i + j + 1 for j in range(2) for i in range(4)]


def table(header, row, boxes=BOXES):
    """`row` may name i, j, their counts from 1 I and J, the centre x and y, the cell's number n, and the value v."""
    rows = [
        row.format(i=i, j=j, I=i + 1, J=j + 1, x=i / 2 + 0.25, y=j / 2 + 0.25, n=i + 4 * j, v=10 * i + j + 1, row=n)
        for n, (i, j) in enumerate(boxes)
    ]
    return "\n".join([header, *rows, ""])


IN_ORDER = sorted(BOXES, key=lambda box: box[::-1])
XYK = table("x,y,k", "{x},{y},{v}")


def given(cases, text, key="source", more=None, **keys):
    (cases.folder / "k.csv").write_text(text, encoding="utf-8")
    return {f"medium.{key}": {"file": "k.csv", **keys}, **(more or {})}


def write_shuffled(rng, path, columns):
    """In any order of rows and of columns, and in one of several dialects."""
    names = list(rng.permutation(list(columns)))
    rows = rng.permutation(np.column_stack([columns[name] for name in names]))
    if rng.random() < 0.25:
        with path.open("wb") as stream:
            return np.savez(stream, **dict(zip(names, rows.T, strict=True)))
    separator = rng.choice([",", ", ", ";", "\t", "  "])
    body = "\n".join(separator.join(f"{number:.9g}" for number in row) for row in rows)
    body = body.replace(".", ",") if separator == ";" and "0." in body else body
    path.write_text(f"{rng.choice(['', '# ', 'Exported 2024, run 3' + chr(10)])}{separator.join(names)}\n{body}\n")


@pytest.mark.parametrize("seed", range(60))
def test_any_order_of_rows_and_columns_on_any_box(box_case, seed):
    rng = np.random.default_rng(seed)
    dimension = int(rng.integers(2, 4))
    shape, size = rng.integers(1, 5, dimension), 10 ** rng.uniform(-3, 3, dimension)
    truth, index = rng.uniform(0.1, 0.9, shape), np.indices(shape).reshape(dimension, -1)
    columns, base = {"q": truth.ravel()}, rng.integers(2)
    ways = rng.permutation(["coordinates", "indices", "number"])[: rng.integers(1, 4)]
    for axis in range(dimension):
        if "coordinates" in ways:
            form, unit = [("{}", 1), ("{} (mm)", 1e-3), ("centre_{}[ft]", constants.foot), ("{}_cm", 0.01)][seed % 4]
            heading = form.format(rng.choice(["xyz", "XYZ"])[axis])
            columns[heading] = (index[axis] + rng.uniform(0.1, 0.9, truth.size)) * size[axis] / shape[axis] / unit
        if "indices" in ways:
            columns[["ijk", "IJK", ("ix", "iy", "iz"), ("col", "row", "layer")][seed // 4 % 4][axis]] = (
                index[axis] + base
            )
    if "number" in ways:
        columns["cell_id"] = np.ravel_multi_index(index, shape, order="F") + base
    write_shuffled(rng, box_case.folder / "k", columns)
    cell = rng.choice([["quadrilateral", "triangle"], ["hexahedron", "tetrahedron"]][dimension - 2])
    source = {"file": "k", "name": "q"} if seed % 3 else {"file": "k"}
    case = box_case({"mesh": {"size": size, "cells": shape, "cell": cell}, "medium.source": source})
    centres = case.geometry.centres(np.arange(case.geometry.cell_count))
    assert_allclose(case.physics.source, truth[tuple((centres / size * shape).astype(int).T)], rtol=1e-8)


@pytest.mark.parametrize("seed", range(20))
def test_a_row_that_is_lost_repeated_or_moved_is_found(box_case, seed):
    rng = np.random.default_rng(seed)
    header, row = [("x,y,k", "{x},{y},{v}"), ("J,I,k", "{J},{I},{v}"), ("cell,k", "{n},{v}")][seed % 3]
    boxes = [tuple(box) for box in rng.permutation(BOXES)]
    at = int(rng.integers(1, 8))
    before, (i, j), after = boxes[:at], boxes[at], boxes[at + 1 :]
    for changed, problem in [
        ([*before, boxes[0], *after], f"line 2 and line {at + 2} are both for cell"),
        ([*before, (i, j + 7), *after], f"line {at + 2} "),
        ([*before, *after], "no row for cell " + (f"({i + 1}, {j + 1})" if (i, j) != (0, 0) else "")),
    ]:
        assert problem in box_case.refusal(given(box_case, table(header, row, changed)))


@pytest.mark.parametrize(
    ("text", "name", "note"),
    [
        (XYK, None, ""),
        (table("i,j,k", "{i},{j},{v}"), None, ""),
        (table("i,j,k,perm", "{I},{J},1,{v}"), None, ""),
        (table("x,y,z,k", "{x},{y},0,{v}"), None, ""),
        (table("i,j,k,poro", "{i},{j},{v},0.2"), "k", ""),
        (table(",x,y,k", "{row},{x},{y},{v}"), None, ""),
        (table('"","rock","Easting","Northing","K"', '"{row}","core #{n}, fine",{x},{y},{v}'), None, ""),
        (table('x,y,"k\n(1/s)",remark', "{x},{y},{v}"), "k", ""),
        (table("k (1/s)\n\n% x (m)  y (m)  k (1/s)", "{x}\t{y} {v}"), "k", ""),
        (table("x;y;k\ncm;m;1/s", "{x}e2;{y};{v}"), None, ""),
        (table("Unnamed: 0,k", "{row},{v}", IN_ORDER), None, ""),
        (table("y,k", "{y},{v}", IN_ORDER), None, ""),
        (table("x,y,k（1/s）\n-,-,-", "{x},{y},{v}"), None, ""),
        (table("k,Remarks", "{v},checked", IN_ORDER), None, ""),
        (table("rock,k", "sand,{v}", IN_ORDER), "k", ""),
        (table("i,j,rock,k", "{I},{J},sand,{v}"), "k", ""),
        (table("x,y,phi,k\nm,m,1,1/s", "{x},{y},0.2,{v}"), "k", ""),
        (table("k,kz,poro", "{v},-{j},-0.{J}", IN_ORDER), "k", ""),
        (table("k,poro", "0.{v},{v}", IN_ORDER), "poro", ""),
        (table("k,clay,silt", "{v},-{j},-0.{J}", IN_ORDER), "k", "taken in the file's order"),
        ("# source in each cell of the grid\n1 11 21 31\n2 12 22 32\n", None, ""),
        ("# x fastest, y slowest\n1 11 21 31\n2 12 22 32\n", None, "read as one array"),
        ("# source of each cell\n1 11 21 31\n2 12 22 32\n", None, "read as one array"),
        (table("# x, y, k", "{x} {y} {v}"), None, ""),
        (table("# x,y,k", "{x} {y} {v}"), "k", ""),
        (table("# Columns: x y k", "{x} {y} {v}"), None, ""),
        (table("'x','y','k'", "{x},{y},{v}"), "k", ""),
        (table("xcm,ycm,k", "{x}e2,{y}e2,{v}"), None, ""),
        (table("layer,k", "-{j},{v}", IN_ORDER), "k", "taken in the file's order"),
        (table("x,y,k*1e15", "{x},{y},{v}"), None, "not as multiples"),
        (table("x,y,k (1/s) x 1000", "{x},{y},{v}"), None, "not as multiples"),
        (table("x,y,1/k", "{x},{y},{v}"), None, "not as reciprocals"),
        (table("4,2\nx,y,k", "{x},{y},{v}"), "k", ""),
        (table("row,n,k", "{row},0.{v}1,{v}", IN_ORDER), "k", "taken in the file's order"),
        (table("place,k", "POINT ({x} {y}),{v}", IN_ORDER), "k", "taken in the file's order"),
        (table("col,row,x,y,k", "{I},-{j},{x},{y},{v}"), None, "no use is made of row"),
        (table("x,z,k", "{x},{y},{v}"), None, "taken as the 2-D mesh's y"),
        (table("row,col,k", "{J},{I},{v}"), None, "starts at the origin"),
        (table("x (50 cm),y (50 cm),k", "{i},{j},{v}"), None, "where each cell starts"),
        (table("x,y,depth,active,k", "{x},{y},{n},{j},{v}"), None, "no use is made of depth, active"),
        (table("x,y,thickness (m),k", "{x},{y},{n},{v}"), "k", 'no use is made of "thickness (m)"'),
        (table("x,y,NTG (%),h,k", "{x},{y},80,{n} m,{v}"), "k", 'no use is made of "NTG (%)", h'),
        (table("x,y,thickness,run,k", "{x},{y},5,7,{v}"), "k", "no use is made of thickness."),
        (table("CellCenters_0,CellCenters_1,CellCenters_2,k", "{x},{y},0,{v}"), None, ""),
        (table("a,b,k", "{x},{y},{v}", IN_ORDER), "k", "taken in the file's order"),
        (table("x,y,k (best guess)", "{x},{y},{v}"), "k", "not a known unit"),
        (table("x,y,log10_k", "{x},{y},{v}"), None, "not as logarithms"),
    ],
)
def test_tables_as_people_head_them(box_case, text, name, note):
    case = box_case(given(box_case, text, **({"name": name} if name else {})))
    assert case.physics.source.tolist() == WANTED
    assert note in " ".join(case.notes) and bool(note) == bool(case.notes)


@pytest.mark.parametrize(
    ("text", "name", "problem"),
    [
        (table("x,y,k", "10{x},{y},{v}"), "k", "x runs from 100.25 to 101.75 m in the table and from 0 to 2 m"),
        (table("x,y,k", "{x},{y},{v}", [(i - 0.5, j - 0.5) for i in range(5) for j in range(3)]), "k", "on a face"),
        (table("x,y,k", "{x},{y},{v}", [(i / 2 - 0.25, j) for i in range(8) for j in range(2)]), "k", "mesh.refine"),
        (XYK.replace("0.75,0.25", "nan,0.25"), "k", 'line 4 has no finite number under "x"'),
        (XYK.replace(",11\n", ",\n"), "k", 'line 4 has "" where a number should be'),
        (table("x,y,k", "{x} m,{y} m,{v}"), "k", 'line 2 has "0.25 m"'),
        (XYK + XYK, "k", 'line 10 has "x"'),
        ("k\nn/a\n" + "1\n" * 7, None, 'line 2 has "n/a"'),
        (table("i,j,k", "{x},{j},{v}"), "k", 'line 2 needs a whole number under "i"'),
        (table("i,j,k", "{i},{J},{v}"), "k", "outside the mesh's"),
        (table("i,j,x,y,k", "{i},{j},{x},0.25,{v}"), "k", "line 3 has indices and coordinates that disagree along y"),
        (table("x,k", "{x},{v}"), "k", "line 3 is not where the file's order puts it along x"),
        (table("x,depth,k", "{x},{y},{v}", IN_ORDER), "k", '"depth" runs down'),
        (table(",k", "{n},{v}"), "k", "numbers the rows out of order"),
        (table("Rechtswert,Hochwert,k", "{x},{y},{v}"), "k", "look like coordinates"),
        (table("i,k,q", "{i},{j},{v}", IN_ORDER[4:] + IN_ORDER[:4]), "q", "look like coordinates"),
        (table("layer,k", "{J},{v}"), "k", "look like coordinates"),
        (table("gid,k", "{n},{v}"), "k", "numbers the rows out of order"),
        (table("i,j,rock,k", "{I},{J},sand,{v} 000"), "k", 'line 2 has "1 000"'),
        (table("x,Hochwert,k", "{x},-{y},{v}", IN_ORDER), "k", "look like coordinates"),
        (table("", "{x},{y},{v}"), None, "give its columns headings"),
        (table("x1,x2,k", "{x},{y},{v}"), None, 'no heading in "x1,x2,k" is a known name for a coordinate'),
        (table("x,y,k", "{x},{y},{v} mD"), None, 'under "k"; put any unit in the heading'),
        (table("x,y,k,poro", "{x},{y},{v} mD,0.2"), None, "it has x, y, k, poro"),
        ("layer,k\n1,5\n2,7\n", None, "in a column headed y"),
        (table("x,y,k,poro", "{x},{y},{v},0.2"), None, "say which of its columns"),
        (table("i,j,k,poro", "{i},{j},{v},0.2"), None, "say which of its columns"),
        (table("x,X,y,k", "{x},{x},{y},{v}"), "k", "two columns are headed"),
        (table("x (MM3),y (NM),k", "{x},{y},{v}"), "k", "ambiguous"),
        (table("x y k poro", "{x} {y} {v} 0.2").replace(" 11 ", " "), "k", "line 4 does not have one field"),
        (table("x (5 dm);y (5 dm);k", "{i},5;{j},5;1.00{i}"), "k", "a point that may"),
    ],
)
def test_tables_that_do_not_fit(box_case, text, name, problem):
    assert problem in box_case.refusal(given(box_case, text, **({"name": name} if name else {})))


def test_k_as_an_index_and_as_the_permeability(box_case):
    column = {"mesh": {"size": [1, 1, 3], "cells": [1, 1, 3]}}
    for header, name in [
        ("i,j,k,K", "K"),
        ("i,j,K,k", "k"),
        ("i,j,k,k (1/s)", "k"),
        ("i,j,k,q", None),
        ("a,b,k,q", "q"),
    ]:
        text = f"{header}\n1,1,3,30\n1,1,1,10\n1,1,2,20\n"
        case = box_case(given(box_case, text, more=column, **({"name": name} if name else {})))
        assert case.physics.source.tolist() == [10, 20, 30]
    assert box_case(given(box_case, "cell_k\n5\n6\n7\n", more=column, name="cell_k")).physics.source.tolist() == [
        5,
        6,
        7,
    ]
    heights = "x,y,z,k\n.5,.5,2.5,1\n.5,.5,0.5,3\n.5,.5,1.5,2\n"
    assert box_case(given(box_case, heights, more=column)).physics.source.tolist() == [3, 2, 1]
    indices = "i,j,k,q\n1,1,1,10\n1,1,2,20\n1,1,3,30\n"
    assert "counts the layers" in box_case.refusal(given(box_case, indices, more=column, name="k"))


def test_one_row_for_each_layer(box_case):
    case = box_case(given(box_case, "y,k\n0.75,2\n0.25,1\n"))
    assert case.physics.source.tolist() == [1] * 4 + [2] * 4 and "no column for x" in case.notes[0]


@pytest.mark.parametrize(
    ("heading", "unit", "size"),
    [
        *((heading, None, MILLIDARCY) for heading in ("k (mD)", "K[md]", "k_mD", "k/mD", "k in mD", "k_h_mD")),
        *((heading, None, MILLIDARCY) for heading in ("kmD", "PERMXmd", "k{mD}", "k-mD", "k..mD.", "k (in mD)")),
        ("k (10⁻³ µm²)", None, 1e-15),
        *((heading, None, MILLIDARCY) for heading in ("k_2_mD", "k_x2_mD", "k run-10 mD")),
        ("k_1e-15_m2", None, 1e-15),
        ("Darcy permeability", None, 1),
        ("k (m2)", None, 1),
        ("k_h", None, 1),
        ("k_h_y", None, 1),
        ("k (D)", "darcy", 1000 * MILLIDARCY),
        ("k (h)", "mD", MILLIDARCY),
    ],
)
def test_the_unit_in_a_heading_counts(box_case, heading, unit, size):
    for text in (table(f"x,y,{heading}", "{x},{y},{v}"), table(heading, "{v}", IN_ORDER)):
        case = box_case(given(box_case, text, "permeability", **({"unit": unit} if unit else {})))
        assert_allclose(case.physics.permeability[0], size * np.array(WANTED), rtol=1e-7)


@pytest.mark.parametrize(
    ("text", "unit", "problem"),
    [
        (XYK.replace("k", "k [D]"), "mD", 'it says "D", and unit is "mD"'),
        (XYK.replace("k", "k\nm,m,m2"), "mD", 'it says "m2"'),
        (table("x,y,k,unit", "{x},{y},{v},darcy"), "mD", 'it says "darcy"'),
        (table("x,y,k,unit", "{x},{y},{v},mD").replace("11,mD", "11,D"), None, "not all in"),
        (table("x,y,k,k_unit", "{x},{y},{v},D"), "mD", 'it says "D"'),
        (XYK.replace("k", "k_darcy_mean"), None, "it mentions darcy"),
        (XYK.replace("k", "K (m/s)"), None, "not a unit of permeability"),
        (XYK.replace("k", "K_m_d"), "mD", "not a unit of permeability"),
        (XYK.replace("k", "k (Nm2)"), None, "ambiguous"),
        (table("k\nm2", "{v}"), "mD", 'it says "m2"'),
        ("Permeability [D]\n1,2,3,4\n5,6,7,8\n", None, "it mentions D;"),
        ("# Permeability in mD\n1,2,3,4\n5,6,7,8\n", None, "it mentions mD;"),
        ("1,2,3,4\n5,6,7,8\n# all values in mD\n", None, "it mentions mD;"),
        ("1,2,3,4 # mD\n5,6,7,8\n", None, "it mentions mD;"),
        ("1\n" * 4 + "# in mD\n" + "2\n" * 4, None, "it mentions mD;"),
        (XYK + "# all values in mD\n", None, "it mentions mD;"),
        (XYK.replace("k\n", "k\n# units: mD\n"), None, "it mentions mD;"),
        (table("x,y,k,Einheit", "{x},{y},{v},mD"), None, "it mentions mD;"),
    ],
)
def test_units_that_disagree_are_refused(box_case, text, unit, problem):
    assert problem in box_case.refusal(given(box_case, text, "permeability", **({"unit": unit} if unit else {})))


def test_coordinates_in_numpy_files(box_case):
    k, x, y = np.reshape(WANTED, (2, 4)), np.arange(4) / 2 + 0.25, np.array([0.25, 0.75])
    across, up = np.meshgrid(x, y)
    np.savez(box_case.folder / "axes.npz", k=k[::-1].T, x=np.linspace(0, 2, 5), y=y[::-1])
    np.savez(box_case.folder / "grids.npz", k=k[:, ::-1], X=across[:, ::-1], Y=up, unit="1/s")
    np.save(box_case.folder / "records.npy", np.rec.fromarrays([a.T.ravel() for a in (up, k, across)], names="y,k,x"))
    np.savez(box_case.folder / "turned.npz", k=k.T, X=across, Y=up)
    nodes = np.meshgrid(np.linspace(0, 2, 5), [1, 0.5, 0])
    np.savez(box_case.folder / "nodes.npz", k=k[::-1], X=nodes[0], Y=nodes[1])
    np.savez(box_case.folder / "points.npz", k=k.T.ravel(), points=np.column_stack([across.T.ravel(), up.T.ravel()]))
    np.savez(box_case.folder / "indices.npz", k=k.T.ravel(), ij=np.transpose(BOXES))
    np.savez(box_case.folder / "flat.npz", k=k.T.ravel(), X=across.T, Y=up.T)
    for file in box_case.folder.glob("*.np?"):
        case = box_case({"medium.source": {"file": file.name}})
        assert case.physics.source.tolist() == WANTED and not case.notes
    np.savez(box_case.folder / "section.npz", k=k[::-1], x=x, z=y[::-1])
    assert box_case({"medium.source": {"file": "section.npz"}}).physics.source.tolist() == WANTED
    np.savez(box_case.folder / "more.npz", k=k, poro=k, lon=across, scale=2)
    assert "no use is made of lon, scale" in box_case({"medium.source": {"file": "more.npz", "name": "k"}}).notes[0]
    np.savez(box_case.folder / "square.npz", k=k[:, :2], X=across[:, :2], Y=up[:, :2])
    square = {"mesh": {"size": [1, 1], "cells": 2}, "medium.source": {"file": "square.npz", "axes": "xy"}}
    assert "does not run along the same axis" in box_case.refusal(square)
    np.savez(box_case.folder / "other.npz", k=k, x=x[:3])
    assert '"x" has 3 values' in box_case.refusal({"medium.source": {"file": "other.npz"}})


def test_triangles_by_a_point_in_each(box_case, strip_case):
    text = "x,y,q\n1.7,0.3,3\n0.3,0.7,2\n1.3,0.7,4\n0.7,0.3,1\n"
    triangles = {"mesh.cells": [2, 1], "mesh.cell": "triangle"}
    for cases, more, metres in ((box_case, triangles, 1), (strip_case, {}, 1), (strip_case, {"mesh.unit": "mm"}, 1e-3)):
        case = cases(given(cases, text, more=more))
        x, y = case.geometry.centres(np.arange(4)).T / metres
        assert_allclose(case.physics.source, 1 + 2 * (x > 1) + (y > x % 1))
    assert "taken in mm" in case.notes[0]
    assert "no row for the cell at" in strip_case.refusal(given(strip_case, text.replace("0.7,0.3,1\n", "")))
    assert "no column headed x or y" in strip_case.refusal(given(strip_case, "cell,q\n1,1\n2,2\n3,3\n4,4\n"))


def test_a_region_needs_only_its_own_rows(strip_case):
    (strip_case.folder / "k.csv").write_text("x,y,q\n1.3,0.7,4\n1.7,0.3,3\n")
    case = strip_case({"region.clay.source": {"file": "k.csv"}})
    x, y = case.geometry.centres(np.arange(4)).T
    assert_allclose(case.physics.source, (x > 1) * (3 + (y > x - 1)))
    assert "no row for" in strip_case.refusal({"region.sand.source": {"file": "k.csv"}})


@pytest.mark.parametrize("tops", [(100, 100), (100, 101)])
def test_a_reservoir_grid_in_feet_with_an_inactive_cell(layer_case, tops):
    cases = layer_case()
    cases.mesh.write_text(
        f"FIELD\nDIMENS\n2 1 2 /\nDX\n4*10 /\nDY\n4*10 /\nDZ\n4*4 /\nTOPS\n{tops[0]} {tops[1]} /\n"
        "PERMX\n4*100 /\nACTNUM\n1 0 1 1 /\n"
    )
    rows = "15,5,{0}106.5,4\n5,5,{0}102,1\n5,5,{0}106,3\n"
    for text in (
        "x,y,depth,q\n" + rows.format(""),
        "X [ft],Y [ft],Z [ft],q\n" + rows.format("") + "15,5,102.5,\n",
        "x,y,elevation,q\n" + rows.format("-"),
        "I,J,K,q\n2,1,2,4\n1,1,1,1\n1,1,2,3\n",
        "1\nnan\n3\n4\n",
    ):
        assert cases(given(cases, text)).physics.source.tolist() == [1, 0, 3, 4]
    assert "z is depth" in cases.refusal(given(cases, "x,y,z,q\n" + rows.format("-")))
    assert "no row for cell (1, 1, 2)" in cases.refusal(given(cases, "I,J,K,q\n2,1,2,4\n1,1,1,1\n2,1,1,3\n"))


def test_an_inactive_rim_may_hide_where_counting_starts(layer_case):
    cases = layer_case()
    grid = "DIMENS\n4 1 1 /\nDX\n4*1 /\nDY\n4*1 /\nDZ\n4*1 /\nPERMX\n4*1 /\nACTNUM\n0 1 0 0 /\n"
    cases.mesh.write_text(grid)
    for text in ("i,q\n1,7\n", "i,q\n2,7\n"):
        assert cases(given(cases, text)).physics.source.tolist() == [0, 7, 0, 0]
    assert "from 0 or from 1" in cases.refusal(given(cases, "i,q\n1,7\n2,8\n"))


def test_only_rows_that_move_change_what_a_stored_run_is_known_by(box_case):
    def account(boxes):
        return box_case(given(box_case, table("x,y,k", "{x},{y},{v}", boxes), name="k")).resolved["medium"]["source"]

    assert account(IN_ORDER) == {"file": "k.csv", "name": "k", "scale": 1.0} != account(BOXES)


def test_layers_given_with_y_fastest_carry_their_parallel_flow(write_case, fem_halm_process):
    case = write_case("""
        mesh = {size = [4, 3], cells = [4, 3], cell = "triangle", refine = 1}
        fluid.viscosity = "1 cP"
        medium.permeability = {file = "xyk.csv", name = "k", unit = "mD"}
        boundary = {xmin.pressure = "1 bar", xmax.pressure = 0}
    """)
    rows = [f"{i + 0.5},{j + 0.5},{k}\n" for i in range(4) for j, k in enumerate((1000, 10, 1))]
    case.with_name("xyk.csv").write_text("x,y,k\n" + "".join(rows))
    summary = json.loads(fem_halm_process("solve", case, "--json", ranks=2).stdout)
    assert summary["boundaries"]["xmax"]["outflow"] == pytest.approx(1011 * MILLIDARCY * 1e5 / 4 / 1e-3, rel=1e-6)
