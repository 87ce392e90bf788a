import math

import pytest


def rate(first, last):
    """Of the width, in the cell size that as many unknowns would have on a uniform mesh."""
    return (
        2
        * math.log(first["accuracy"]["relative"] / last["accuracy"]["relative"])
        / math.log(last["dofs"] / first["dofs"])
    )


@pytest.fixture
def l_shape(root):
    return "study", root / "demos/l_shape.toml", "--set=mesh.refine=0", "--adaptive"


def test_it_regains_the_rate_that_the_corner_costs(answer, l_shape, read_csv, tmp_path):
    found = answer(*l_shape, "--levels=7", "--set=mesh.degree=2", "--set=medium.s=2")
    adaptive, uniform = found["levels"], found["uniform"]
    assert rate(*uniform[-2:]) == pytest.approx(4 / 3, abs=0.1)  # twice π over the corner's angle
    assert rate(adaptive[-3], adaptive[-1]) > 3.7
    assert adaptive[-1]["accuracy"]["relative"] < uniform[-1]["accuracy"]["relative"] / 30
    rows = read_csv("l_shape-results/study.csv")
    assert [int(row["cells"]) for row in rows] == [row["cells"] for row in [*adaptive, *uniform]]
    assert max(float(row["accuracy.energy.low"]) for row in rows) < min(
        float(row["accuracy.energy.high"]) for row in rows
    )
    assert (tmp_path / "l_shape-results/study.png").stat().st_size > 10_000


def test_the_same_for_the_demo(answer, l_shape):
    found = answer(*l_shape, "--levels=7", "--no-output")
    assert rate(found["levels"][-3], found["levels"][-1]) > 1.9 and rate(*found["uniform"][-2:]) < 1.75
    assert all(row["accuracy"]["guaranteed"] for row in found["levels"])


@pytest.mark.parametrize("stop", ["adaptive level 3", "uniform level 2"])
def test_it_resumes(cli, answer, l_shape, terminate_at, stop):
    whole = answer(*l_shape, "--levels=4", "--no-output")
    terminate_at(stop)
    assert cli(*l_shape, "--levels=4").returncode == 143
    resumed = answer(*l_shape, "--levels=4", "--resume")
    assert "adaptive level 1" not in answer.stderr
    for key in ("levels", "uniform"):
        assert [row["cells"] for row in resumed[key]] == [row["cells"] for row in whole[key]]


def test_an_exact_solution_ends_it_with_a_note(answer, layers):
    found = answer("study", layers, "--adaptive", "--set=mesh.cell=triangle", "--set=medium.forchheimer=1e4")
    assert len(found["levels"]) == 1 and "not the mesh's" in found["notes"][0]


def test_boxes_are_refined_uniformly(answer, root):
    found = answer("study", root / "demos/paper.toml", "--adaptive", "--levels=2", "--vary=mesh.degree=1,2")
    assert [row["cells"] for row in found["levels"]] == [256, 1024] * 2 and found["uniform"] == []
    assert found["levels"][1]["rates"]["bracket"] == pytest.approx(2, abs=0.1)


def test_it_needs_the_bracket(cli, l_shape):
    done = cli(*l_shape, "--set=solver.error_estimate=false")
    assert done.returncode == 2 and "--adaptive needs the error bracket" in done.stderr


def test_only_the_last_levels_wide_bracket_gets_a_note(answer, l_shape):
    assert "5.1% wide" in answer(*l_shape, "--levels=1", "--no-output")["notes"][0]
    assert answer(*l_shape, "--levels=2", "--no-output")["notes"] == []
