import json
import math

import numpy as np
import pytest
from scipy.optimize import brentq

from fem_halm.cases.load import grid_case
from fem_halm.studies.samples import samples_of

MILLIDARCY, FOOT = 9.869232667160128e-16, 0.3048


def millidarcies(summary):
    return [value / MILLIDARCY for value in summary["permeability"]]


def test_layers_in_series_and_side_by_side(answer, layers, read_csv, tmp_path):
    ignored = "fluid.gravity=[0, -9.81]", "medium.source=1e-3", "well.w={at = [1, 1], rate = 1}"
    summary = answer("upscale", layers, *(part for setting in ignored for part in ("--set", setting)))
    assert millidarcies(summary) == pytest.approx([200e3, 300e3], rel=1e-7)
    assert summary["forchheimer"][0] == pytest.approx(3e5, rel=1e-7)
    series, parallel = summary["axes"]["x"], summary["axes"]["y"]
    assert series["misfit"] < 1e-7
    assert [rate["forchheimer_number"] for rate in series["rates"]] == pytest.approx([0.1, 0.3, 1, 3, 10], rel=1e-5)

    def velocity(gradient, darcies, forchheimer):
        return brentq(lambda u: 2e-3 * u / (1e3 * darcies * MILLIDARCY) + 800 * forchheimer * u**2 - gradient, 0, 10)

    misfits = []
    for rate in parallel["rates"]:
        gradient = rate["pressure_drop"] / 2
        mean = (velocity(gradient, 100, 5e5) + 2 * velocity(gradient, 400, 2e5)) / 3
        assert rate["velocity"] == pytest.approx(mean, rel=1e-6)
        fitted = 2e-3 * mean / (300e3 * MILLIDARCY) + 800 * parallel["forchheimer"] * mean**2
        misfits.append(abs(fitted / gradient - 1))
    assert parallel["misfit"] == pytest.approx(max(misfits), rel=1e-3)
    apparent = [rate["apparent_forchheimer"] for rate in parallel["rates"]]
    assert min(apparent) < summary["forchheimer"][1] < max(apparent)
    assert [float(row["permeability"]) for row in read_csv("case-results/upscale.csv")] == summary["permeability"]
    assert len(read_csv("case-results/fit.csv")) == 10
    assert (tmp_path / "case-results" / "fit.png").exists()


def test_a_barrier_gives_zero_and_a_tight_layer_does_not(answer, layers, tmp_path):
    (tmp_path / "k.csv").write_text("1,1,0,1,1,1\n" * 4)
    summary = answer("upscale", layers, "--no-output")
    assert millidarcies(summary) == [0, pytest.approx(5e3 / 6)]
    assert summary["forchheimer"][0] == 0
    assert "No permeable path" in answer.stderr
    (tmp_path / "k.csv").write_text("1,1,1e-9,1,1,1\n" * 4)
    summary = answer("upscale", layers, "--no-output", "--set", "medium.forchheimer=0")
    assert millidarcies(summary)[0] == pytest.approx(6e3 / (5 + 1e9), rel=1e-5)
    assert "forchheimer" not in summary


def test_forchheimer_needs_a_fluid(answer, write_case):
    case = write_case("mesh = {size = [2, 1], cells = 2}\nmedium = {permeability = 1e-12, forchheimer = 1e4}")
    summary = answer("upscale", case, "--no-output")
    assert summary["permeability"] == pytest.approx([1e-12] * 2, rel=1e-7, abs=0)
    assert "forchheimer" not in summary and "fluid.viscosity" in answer.stderr


def test_a_dipping_grid_is_measured_by_index(cli, answer, write_case):
    grid = write_case(
        """
        DIMENS 3 2 2 /
        DX 12*10 / DY 12*20 / DZ 6*1 6*3 /
        TOPS 100 130 160 100 130 160 /
        PERMX 6*100 6*20 / PERMY 6*200 6*40 / PERMZ 6*10 6*5 /
        """.replace("/ ", "/\n"),
        "dip.grdecl",
    )
    assert millidarcies(answer("upscale", grid)) == pytest.approx([40, 80, 4 / 0.7], rel=1e-7)
    assert "5.71429" in cli("upscale", grid, "--resume").stdout


def test_a_gmsh_mesh(answer, root):
    mesh = root / "meshes" / "l_shape.msh"
    summary = answer("upscale", mesh, "--set", "medium.permeability=1 mD", "--no-output")
    (along_x, along_y), sample = millidarcies(summary), summary["axes"]["x"]
    assert (sample["length"], sample["area"]) == pytest.approx((2, 1.5))
    # Cutting off the corner square lowers the conductance to 1/2; shorting the mid-plane raises it to 2/3.
    assert 1 / 2 < along_x * 1.5 / 2 < 2 / 3
    assert along_y == pytest.approx(along_x, rel=1e-2)


def test_a_cores_section_is_its_own_and_a_disc_has_no_ends(cli, root):
    samples = samples_of(grid_case(root / "meshes" / "packed_column.msh", {"medium.permeability": 1}))
    assert samples["x"] is samples["y"] is None
    assert (samples["z"].length, samples["z"].area) == pytest.approx((300, math.pi * 50**2), rel=0.015)
    done = cli("upscale", root / "meshes" / "disc.msh", "--set", "medium.permeability=1")
    assert done.returncode == 2 and "opposite sides" in done.stderr


def test_a_rotated_corner_point_grid_is_measured_along_its_rows(write_case):
    turn = np.array([[math.cos(0.5), math.sin(0.5)], [-math.sin(0.5), math.cos(0.5)]])
    pillars = [np.array([x, y]) @ turn for y in (0, 3) for x in (0, 2, 4)]
    coord = " ".join(f"{x} {y} 0 {x} {y} 1" for x, y in pillars)
    zcorn = "8*0 " + "0.2 0.6 0.6 0.3 " * 4 + "8*1"
    grid = write_case(f"SPECGRID\n2 1 2 1 F /\nCOORD\n{coord} /\nZCORN\n{zcorn} /\nPERMX\n4*1 /\n", "turned.grdecl")
    case = grid_case(grid)
    assert case.geometry.cell == "tetrahedron"
    sizes = [(sample.length, sample.area) for sample in samples_of(case).values()]
    assert sizes == [pytest.approx(size) for size in ((4, 3), (3, 4), (1, 12))]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("opm-upscaling/EightCells.grdecl", [8.96511, 8.80634, 6.52958]),
        ("spe10/SPE10_MODEL1.DATA", [123.478208, None, 2.91836331]),
        ("spe10/model2_layer01.grdecl", [23.0223228, 1.41010146, None]),
        ("spe10/model2_layer85.grdecl", [84.7669002, 102.09011, None]),
    ],
)
def test_public_grids_match_an_independent_code(answer, data, name, expected):
    found = millidarcies(answer("upscale", data / name, "--no-output"))
    for axis, (value, reference) in enumerate(zip(found, expected, strict=True)):
        if reference is None:  # one cell thick along this axis, so the cells conduct side by side
            reference = grid_case(data / name).geometry.fields[f"PERM{'XYZ'[axis]}"].mean() / MILLIDARCY
        assert value == pytest.approx(reference, rel=1e-4)


def test_spe9_is_as_thick_as_its_layers_not_as_its_dip(data):
    samples = samples_of(grid_case(data / "spe9" / "SPE9.DATA"))
    assert [sample.length / FOOT for sample in samples.values()] == pytest.approx(
        [7200 / np.cos(np.radians(10)), 7500, 359], 1e-5
    )
    assert samples["x"].area / FOOT**2 == pytest.approx(7500 * 359 * np.cos(np.radians(10)), 1e-5)


def test_an_axis_that_fails_has_no_number(answer, layers):
    settings = "--set", "solver.max_iterations=1", "--set", "solver.epsilon=10"
    summary = answer("upscale", layers, *settings, status=1)
    # One iteration is enough along x, where each start is the solution already.
    assert summary["forchheimer"] == [pytest.approx(3e5), None]
    assert [row["axis"] for row in summary["failures"]] == ["y"]


def test_terminated_and_resumed_on_two_ranks(answer, cli, fem_halm_process, layers, terminate_at):
    terminate_at("along x at Forchheimer number 3")
    assert cli("upscale", layers).returncode == 143
    done = fem_halm_process("upscale", layers, "--resume", "--json", ranks=2)
    assert done.returncode == 0 and "along x without" not in done.stderr, done.stderr
    resumed, whole = json.loads(done.stdout), answer("upscale", layers, "--no-output")
    for key in ("permeability", "forchheimer"):
        assert resumed[key] == pytest.approx(whole[key], rel=1e-6, abs=0)
