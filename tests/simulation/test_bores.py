"""Wells with a radius, against the closed form for radial flow."""

import math

import numpy as np
import pytest

import fem_halm

SCHEMES = ["raviart-thomas", "two-point"]
RATE, HEIGHT, RADIUS, SKIN = 0.02, 10.0, 0.1, 1.5
VISCOSITY, DENSITY, PERMEABILITY, BETA, FAR = 1e-4, 500.0, 1e-13, 5e9, 50.0
VISCOUS = VISCOSITY * RATE / (2 * math.pi * PERMEABILITY * HEIGHT)
INERTIAL = DENSITY * BETA * RATE**2 / (2 * math.pi * HEIGHT) ** 2

pytestmark = pytest.mark.usefixtures("no_bracket")


@pytest.fixture
def radial(write_case):
    """A square whose sides have the pressure of the flow from its middle. That is zero at the distance FAR."""

    def case(ratio=1.0, beta=BETA, **overrides):
        distance = f"sqrt((x - 55)^2 / {ratio**0.5} + (y - 55)^2 * {ratio**0.5})"
        inertial = INERTIAL * beta / BETA
        path = write_case(f"""
            mesh = {{size = [110, 110], cells = [11, 11], thickness = {HEIGHT}}}
            fluid = {{viscosity = {VISCOSITY}, density = {DENSITY}}}
            medium = {{permeability = {[PERMEABILITY * ratio**power for power in (0.5, -0.5)]}, forchheimer = {beta}}}
            boundary.all.pressure = "{VISCOUS} * log({FAR} / {distance}) + {inertial} * (1 / {distance} - 1 / {FAR})"
            well.w = {{at = [55, 55], radius = {RADIUS}, skin = {SKIN}, rate = {RATE}}}
        """)
        ellipse = RADIUS * (ratio**0.25 + ratio**-0.25) / 2
        exact = VISCOUS * (math.log(FAR / ellipse) + SKIN) + inertial * (1 / RADIUS - 1 / FAR)
        return fem_halm.load_case(path, {key.replace("__", "."): value for key, value in overrides.items()}), exact

    return case


def bottom_hole(case, **options):
    return fem_halm.solve(case, **options).summary["wells"]["w"]["bottom_hole_pressure"]


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("ratio", [1, 5, 0.2])
@pytest.mark.parametrize("cells", [[11, 11], [11, 45], [12, 48]], ids=str)
def test_the_pressure_is_the_closed_forms_on_any_grid(radial, scheme, ratio, cells):
    found = []
    for refine in (0, 1, 2):
        case, exact = radial(ratio, mesh__scheme=scheme, mesh__cells=cells, mesh__refine=refine)
        found.append(bottom_hole(case))
    assert 0.4 < INERTIAL / RADIUS / exact < 0.6
    assert found == pytest.approx([exact] * 3, rel=0.01)
    assert np.ptp(found) < 0.01 * exact


@pytest.mark.parametrize("options", [{}, {"preconditioner": "amg"}, {"order": 1.8}, {"subproblem": "exact"}], ids=str)
def test_degree_2(radial, options):
    case, exact = radial(mesh__degree=2)
    assert bottom_hole(case, **options) == pytest.approx(exact, rel=0.003)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_its_pressure_gives_its_rate_back(radial, scheme):
    pressure = bottom_hole(radial(mesh__scheme=scheme)[0])
    case, _ = radial(mesh__scheme=scheme, well__w__pressure=pressure)
    well = fem_halm.solve(case).summary["wells"]["w"]
    assert (well["rate"], well["bottom_hole_pressure"]) == (pytest.approx(RATE, rel=1e-7), pressure)
    assert 0 < well["pressure"] < pressure / 2


PAIR = """
    mesh = {size = [200, 120], cells = [10, 6], thickness = 10}
    fluid.viscosity = 1e-3
    medium.permeability = 1e-13
    well.a = {cell = [3, 3], radius = 0.1, pressure = 3.1e7}
    well.b = {cell = [8, 4], radius = 0.1, pressure = 3e7}
"""


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(
    ("changes", "key"), [({}, "flow_rate"), ({"well.a.pressure": None, "well.a.rate": 1e-3}, "pressure_drop")]
)
def test_the_bracket_holds_a_fine_answer(write_case, scheme, changes, key):
    def solve(**options):
        overrides = changes | {"mesh.scheme": scheme} | {f"mesh.{name}": value for name, value in options.items()}
        return fem_halm.solve(fem_halm.load_case(write_case(PAIR), overrides), error_estimate=True).summary

    coarse, fine, adapted = solve()["accuracy"], solve(refine=4)[key], solve(accuracy=0.01)["accuracy"]
    assert coarse[key][0] < fine < coarse[key][1] and coarse["relative"] < 0.15 and not coarse["guaranteed"]
    assert adapted[key] == pytest.approx([fine] * 2, rel=0.01) and len(adapted["meshes"]) > 1


def test_refined_to_an_accuracy_on_two_ranks(write_case, on_ranks):
    settings = "solver.error_estimate=true", "mesh.accuracy=0.02", "well.a.rate=1e-3"
    one, two = (on_ranks(n, "solve", write_case(PAIR), *(f"--set={each}" for each in settings)) for n in (1, 2))
    assert two["wells"] == {name: pytest.approx(well) for name, well in one["wells"].items()}
    assert two["accuracy"]["pressure_drop"] == pytest.approx(one["accuracy"]["pressure_drop"])


@pytest.mark.parametrize("sides", [{}, {"boundary.xmin.inflow_rate": 10}], ids=["rate", "drop"])
def test_the_two_point_schemes_bracket_holds_the_truth(write_case, sides):
    """Keller's checkerboard passes √(k₁k₂) between two pressures; the layers in series are exact."""
    rock = "where(x < 0.5, 1, 9)" if sides else "where((x - 0.5) * (y - 0.5) > 0, 1, 9)"
    path = write_case(f"""
        mesh = {{size = [1, 1], cells = 8, scheme = "two-point"}}
        fluid.viscosity = 1
        medium.permeability = "{rock}"
        boundary = {{xmin.pressure = 1, xmax.pressure = 0}}
    """)
    summary = fem_halm.solve(fem_halm.load_case(path, sides), error_estimate=True).summary
    key, truth = ("pressure_drop", 50 / 9) if sides else ("flow_rate", 3)
    low, high = summary["accuracy"][key]
    assert low - 1e-7 <= min(truth, summary[key]) and max(truth, summary[key]) <= high + 1e-7
    assert summary["accuracy"]["guaranteed"] and high - low < (1e-6 if sides else 1)


LAYERS = """
    mesh = {size = [110, 110, 9], cells = [11, 11, 3]}
    fluid = {viscosity = 1e-3, density = 800}
    medium.permeability = ["1e-13 * (1 + 2 * (z > 3) + 3 * (z > 6))", "1e-13 * (1 + 2 * (z > 3) + 3 * (z > 6))", 1e-14]
    boundary.xmin.pressure = 1e7
    well.w = {cell = [6, 6], radius = 0.1, rate = -1e-3}
"""


def layered(write_case, **overrides):
    overrides = {key.replace("__", "."): value for key, value in overrides.items()}
    return fem_halm.solve(fem_halm.load_case(write_case(LAYERS), overrides)).summary


def test_layers_share_by_their_permeability_whatever_the_weight_of_the_column(write_case):
    plain, heavy = layered(write_case), {"fluid__gravity": [0, 0, -10], "boundary__xmin__pressure": "1e7 - 8000 * z"}
    for summary in (plain, layered(write_case, **heavy)):
        assert [each["cell"] for each in summary["completions"]["w"]] == [[6, 6, 1], [6, 6, 2], [6, 6, 3]]
        assert [each["rate"] for each in summary["completions"]["w"]] == pytest.approx([-1e-4, -3e-4, -6e-4])
    for height, given in ((7.5, {}), (-20, {"well__w__depth": -20})):
        pressure = layered(write_case, **heavy, **given)["wells"]["w"]["bottom_hole_pressure"]
        assert pressure == pytest.approx(plain["wells"]["w"]["bottom_hole_pressure"] - 8000 * height)


@pytest.mark.parametrize("refine", [0, 1])
def test_three_ways_to_place_a_well(write_case, refine):
    ways = [
        {"well__w__layers": [2, 3]},
        {"well__w__cell": None, "well__w__cells": [[6, 6, 3], [6, 6, 2]]},
        {"well__w__cell": None, "well__w__at": [55, 55], "well__w__interval": [3, 9]},
    ]
    first, *others = (layered(write_case, mesh__refine=refine, **way)["wells"]["w"] for way in ways)
    assert others == [pytest.approx(first)] * 2


def test_a_horizontal_well_is_a_vertical_one_on_its_side(write_case):
    rock = {"medium__permeability": [1e-13, 2e-13, 3e-13], "mesh__size": [110, 55, 9]}
    turned = {"medium__permeability": [1e-13, 3e-13, 2e-13], "mesh__size": [110, 9, 55], "mesh__cells": [11, 3, 11]}
    path = {"well__w__cell": None, "well__w__cells": [[6, j, 6] for j in (1, 2, 3)]}
    assert layered(write_case, **turned, **path)["wells"]["w"] == pytest.approx(
        layered(write_case, **rock)["wells"]["w"]
    )


def test_the_pressure_holds_in_the_top_cell_that_is_open(write_case):
    rock = {"medium__permeability": ["1e-13 * (z < 6)", 1e-13, 1e-13], "fluid__gravity": [0, 0, -10]}
    summary = layered(write_case, **rock, boundary__xmin__pressure="1e7 - 8000 * z", well__w__pressure=1e7 - 8000 * 4.5)
    assert summary["wells"]["w"]["rate"] == pytest.approx(0, abs=1e-12)
    assert any("well.w is closed in 1 of its cells" in note for note in summary["notes"])


def test_a_well_along_the_bed_lies_in_the_net_rock(tmp_path, write_case):
    """By Peaceman's formula with the net thickness, as in simulators; and it stays so in smaller cells."""
    rock = "DIMENS\n2 15 15 /\nDXV\n2*25 /\nDYV\n15*10 /\nDZV\n15*10 /\nPERMX\n450*100 /\nNTG\n450*0.4 /\n"
    (tmp_path / "grid.grdecl").write_text(rock)
    path = write_case("""
        mesh = {file = "grid.grdecl", scheme = "two-point"}
        fluid.viscosity = 1e-3
        boundary = {ymin.pressure = 0, ymax.pressure = 0, zmin.pressure = 0, zmax.pressure = 0}
        well.w = {cells = [[1, 8, 8], [2, 8, 8]], radius = 0.1, rate = 1e-3}
    """)
    coarse, fine = (fem_halm.solve(fem_halm.load_case(path, {"mesh.refine": n})).summary["wells"]["w"] for n in (0, 1))
    loss = 1e-6 * math.log(0.14 * math.hypot(10, 4) / 0.1) / (2 * math.pi * 9.869233e-14 * 50)
    assert coarse["bottom_hole_pressure"] - coarse["pressure"] == pytest.approx(loss, rel=1e-6)
    assert fine["bottom_hole_pressure"] == pytest.approx(coarse["bottom_hole_pressure"], rel=0.005)


def test_a_well_with_no_radius_may_name_its_cells(write_case):
    named, placed = ({"well__w": {"rate": -1e-3, **place}} for place in ({"cell": [6, 6]}, {"at": [55, 55]}))
    expected = layered(write_case, **placed)["wells"]
    assert layered(write_case, **named)["wells"]["w"] == pytest.approx(expected["w"])
    assert set(expected["w"]) == {"rate", "pressure"}


def test_a_pressure_below_vacuum_in_the_well_gets_a_note(write_case):
    assert any("in well.w, which is below vacuum" in note for note in layered(write_case, well__w__skin=400)["notes"])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"well.w": {"cell": [1, 1], "rate": 1, "pressure": 1}}, "has rate and pressure"),
        ({"medium.permeability": [1, 0, 1]}, "open nowhere, since the permeability is zero along an axis across it"),
        ({"boundary.xmin": {}}, "It holds well.w; a well with a radius may have the pressure"),
        ({"well.w.rate": None}, "well.w.rate is missing"),
        ({"well.w.at": [1, 1]}, "has at and cell"),
        ({"well.w.radius": None, "well.w.skin": 1}, "well.w.skin needs well.w.radius"),
        ({"well.w.radius": 0}, "must be above 0"),
        ({"well.w.radius": 5}, "too wide for cell (6, 6, 1)"),
        ({"well.w.skin": -5}, "acts as one of radius 14.8 m"),
        ({"well.w.cell": [12, 1]}, "reaches [12, 1, 1], but the grid has 11 x 11 x 3"),
        ({"well.w.cell": [0, 1]}, "counted from 1"),
        ({"well.w.layers": [1, 4]}, "well.w.layers reaches [6, 6, 4]"),
        ({"well.w.cell": None, "well.w.cells": [[1, 1, 1], [1, 1, 1]]}, "a cell twice"),
        ({"well.w.cell": None, "well.w.at": [1, 1, 1]}, "not a point"),
        ({"mesh.cell": "tetrahedron"}, "needs quadrilaterals or hexahedra"),
        ({"medium.permeability": [[2, 1, 0], [1, 2, 0], [0, 0, 1]]}, "a full permeability tensor cannot be used"),
        ({"mesh.scheme": "two-point", "mesh.degree": 2}, "mesh.degree must be 1"),
    ],
)
def test_refusals(write_case, changes, message):
    with pytest.raises(fem_halm.InputError) as refusal:
        fem_halm.solve(fem_halm.load_case(write_case(LAYERS), changes))
    assert message in str(refusal.value)


def test_a_gmsh_mesh_is_told_to_mesh_the_well(root):
    with pytest.raises(fem_halm.InputError, match="cut the well out as a hole"):
        fem_halm.load_case(root / "demos/packed_bed.toml", {"well.w": {"at": [0.05, 0.15], "radius": 1e-4, "rate": 1}})
