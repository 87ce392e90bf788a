"""mesh.accuracy."""

import json
import math

import pytest

import fem_halm
from fem_halm import limits

BOARD = """
[mesh]
size = [1, 1]
cells = [4, 4]
cell = "triangle"
accuracy = "1 %"
[fluid]
viscosity = 1
density = 1
[medium]
permeability = "where((x - 0.5) * (y - 0.5), 9, 1)"
[boundary.xmin]
pressure = 1
[boundary.xmax]
pressure = 0
[probe]
middle = [0.25, 0.5]
"""
WELLS = ["boundary={}", "well.in={at=[0.1,0.1],rate=2}", "well.out={at=[0.9,0.6],rate=-2}"]


def flags(*settings):
    return [f"--set={setting}" for setting in settings]


@pytest.fixture
def board(write_case):
    return write_case(BOARD)


@pytest.fixture
def little_memory(monkeypatch):
    """Room for 150 triangles."""
    monkeypatch.setattr(limits, "machine_memory", lambda: limits.solve_memory(150, "triangle", 1))


def test_the_packed_bed(root):
    case = fem_halm.load_case(root / "demos/packed_bed.toml", {"mesh.accuracy": "0.04 %"})
    summary = fem_halm.solve(case).summary
    low, high = summary["accuracy"]["pressure_drop"]
    assert low < 10_257.4 < high and (high - low) / 10_257.4 <= 4e-4 and summary["cells"] < 25_000
    assert {mesh["degree"] for mesh in summary["accuracy"]["meshes"]} == {1}
    assert summary["iterations"]["newton"] <= 3  # from rest it takes four
    assert list(summary["boundaries"]) == ["inlet", "outlet", "wall"]
    assert summary["probes"]["below_filter"]["pressure"] == pytest.approx(105_886, abs=5)


@pytest.mark.parametrize(
    "mesh",
    [
        {"cell": "triangle", "accuracy": 0.003},
        {"cell": "quadrilateral", "accuracy": 0.02},
        {"cell": "tetrahedron", "accuracy": 0.12, "size": [1, 1, 0.25], "cells": [4, 4, 1]},
        {"cell": "hexahedron", "accuracy": 0.08, "size": [1, 1, 0.25], "cells": [4, 4, 1]},
    ],
    ids=lambda mesh: mesh["cell"],
)
def test_every_cell_closes_in_on_the_checkerboard(board, mesh):
    overrides = {f"mesh.{key}": value for key, value in mesh.items()} | {"probe": {}}
    accuracy = fem_halm.solve(fem_halm.load_case(board, overrides)).summary["accuracy"]
    low, high = accuracy["flow_rate"]
    assert low < 3 * math.prod(mesh.get("size", [1])) < high and accuracy["guaranteed"]
    widths = [each["relative"] for each in accuracy["meshes"]]
    assert widths == sorted(widths, reverse=True) and widths[-1] <= mesh["accuracy"] < widths[-2]


def test_a_smooth_flow_gets_a_higher_degree(answer, root):
    found = answer("solve", root / "demos/paper.toml", "--no-output", *flags("mesh.accuracy=1e-6"))
    assert [(mesh["cells"], mesh["degree"]) for mesh in found["accuracy"]["meshes"]] == [(256, 1), (256, 2)]
    assert found["errors"]["velocity"] < 1e-3 and found["iterations"]["newton"] <= 3


def test_wells_keep_the_cells_that_they_began_in(answer, board):
    coarse = answer("solve", board, "--no-output", *flags(*WELLS, "mesh.accuracy=0.9"))
    fine = answer("solve", board, "--no-output", *flags(*WELLS, "mesh.accuracy=0.002"))
    (low, high), (finer_low, finer_high) = (found["accuracy"]["pressure_drop"] for found in (coarse, fine))
    assert coarse["cells"] == 32 and fine["accuracy"]["guaranteed"] and low < finer_low < finer_high < high
    assert fine["wells"]["in"]["pressure"] - fine["wells"]["out"]["pressure"] == pytest.approx(finer_high, rel=1e-6)


def test_short_of_memory_it_gives_its_best_and_can_go_on(cli, answer, board, tmp_path, little_memory, monkeypatch):
    found = answer("solve", board, status=1)
    assert found["converged"] and 32 < found["cells"] <= 150 and found["accuracy"]["relative"] > 0.01
    assert "GB of memory" in found["shortfall"] and found["shortfall"] in answer.stderr
    assert "NOT REACHED" in (tmp_path / "case-results/report.html").read_text()
    again = cli("solve", board, "--resume")
    assert again.returncode == 1 and "NOT REACHED" in again.stdout
    with pytest.raises(fem_halm.ConvergenceError, match="GB of memory") as caught:
        fem_halm.solve(fem_halm.load_case(board))
    assert caught.value.result.summary["cells"] == found["cells"]
    monkeypatch.setattr(limits, "machine_memory", lambda: math.inf)
    finished = answer("solve", board, "--resume", *flags("mesh.accuracy=0.009"))
    assert finished["accuracy"]["relative"] <= 0.009 and "It had been refined to" in answer.stderr
    assert "shortfall" not in finished and not list(tmp_path.glob("case-results/checkpoint*"))


def test_a_finer_solve_that_fails_leaves_the_last_good_one(answer, board, monkeypatch):
    from fem_halm.simulation.posed_case import PosedCase

    def solve(posed, *arguments, solve=PosedCase.solve):
        if posed.level.cell_count > 100:
            raise MemoryError
        return solve(posed, *arguments)

    monkeypatch.setattr(PosedCase, "solve", solve)
    found = answer("solve", board, status=1)
    assert 32 < found["cells"] <= 100 and "memory ran out" in found["shortfall"]


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        (["boundary.ymin.pressure=3"], "no mesh can close"),
        (["medium.permeability=1", "medium.forchheimer=9", "solver.tolerance=0.1", "mesh.accuracy=1e-10"], "tolerance"),
    ],
)
def test_what_no_mesh_can_give_ends_at_once(answer, board, settings, reason):
    found = answer("solve", board, *flags(*settings), status=1)
    assert found["cells"] == 32 and reason in found["shortfall"]


def test_a_layer_that_no_point_falls_in_is_not_called_accurate(answer, board):
    found = answer("solve", board, *flags("medium.permeability=where(abs(x - 0.43) < 1e-4, 1e-6, 1)"), status=1)
    assert "may not hold" in found["shortfall"] and not found["accuracy"]["guaranteed"]


def test_stopped_on_one_rank_and_resumed_on_two(cli, answer, fem_halm_process, terminate_at, board, tmp_path):
    arguments = "solve", board, *flags(*WELLS, "medium.forchheimer=5", "mesh.accuracy=0.0005")
    whole = answer(*arguments, "--no-output")
    terminate_at("at degree 3")
    assert cli(*arguments).returncode == 143
    assert json.loads((tmp_path / "case-results/checkpoint.json").read_text())["states"]["current"]["steps"]
    done = fem_halm_process(*arguments, "--resume", "--json", ranks=2)
    assert done.returncode == 0 and "had been refined" in done.stderr, done.stderr
    resumed = json.loads(done.stdout)
    assert [mesh["dofs"] for mesh in resumed["accuracy"]["meshes"]] == [m["dofs"] for m in whole["accuracy"]["meshes"]]
    assert resumed["accuracy"]["pressure_drop"] == pytest.approx(whole["accuracy"]["pressure_drop"], rel=1e-6)


@pytest.mark.parametrize("preconditioner", ["multigrid", "asm", "amg"])
def test_each_preconditioner_takes_bisected_meshes(answer, board, preconditioner):
    found = answer("solve", board, "--no-output", *flags(f"solver.preconditioner={preconditioner}"))
    assert found["preconditioner"] == preconditioner and found["iterations"]["most_krylov"] <= 40
    assert found["accuracy"]["flow_rate"][0] < 3 < found["accuracy"]["flow_rate"][1]


def test_a_sweep_refines_each_value(answer, board):
    rows = answer("sweep", board, "--vary", "boundary.xmin.pressure=-1,2")["solves"]
    for row, truth in zip(rows, (-3, 6), strict=True):
        low, high = row["accuracy"]["flow_rate"]
        assert low <= row["flow_rate"] <= high and low < truth < high < low + 0.01 * abs(truth)


def test_a_sweep_that_falls_short_says_so(cli, board, little_memory):
    for resume in ([], ["--resume"]):
        done = cli("sweep", board, "--vary", "mesh.accuracy=0.2,0.001", *resume)
        assert done.returncode == 1 and done.stdout.count("ACCURACY NOT REACHED") == 1


def test_upscaling_refines_each_axis_once(answer, board):
    found = answer("upscale", board, *flags("medium.forchheimer=2"))
    assert all(low < 3 < high < 1.01 * low for low, high in found["permeability_bounds"])
    assert answer.stderr.count("Forchheimer number 10: ") == 2
    assert f"Forchheimer number 10: {found['axes']['y']['cells']:,} cells" in answer.stderr


@pytest.mark.parametrize(
    ("setting", "complaint"),
    [
        ("mesh.accuracy=5", 'for one per cent write 0.01 or "1 %"'),
        ("mesh.accuracy=0", "at least 1e-10"),
        ("mesh.accuracy=1 bar", "mesh.accuracy"),
        ("solver.error_estimate=false", "mesh.accuracy needs the error bracket"),
    ],
)
def test_bad_requests_are_refused(cli, board, setting, complaint):
    done = cli("check", board, "--set", setting)
    assert done.returncode == 2 and complaint in done.stderr and "case.toml" in done.stderr
