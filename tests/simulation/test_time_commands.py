"""A run in time from the command line: its files, its checkpoints, and the commands that repeat it."""

import json
import os
import signal
import subprocess
import sys
import time
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest

from fem_halm.outputs.curves import log_derivative
from fem_halm.outputs.readings import numbers_in
from fem_halm.simulation.meshing import Meshing
from fem_halm.simulation.posed_case import PosedCase
from fem_halm.simulation.transient import follow
from tests.conftest import CLEAN_ENVIRONMENT
from tests.simulation.test_time import BAR, SLAB, TANK, slab

TEST = """
[mesh]
size = [110, 110]
cells = 11
[fluid]
viscosity = "1 cP"
density = 1000
[medium]
permeability = "100 mD"
forchheimer = 1e10
porosity = 0.2
compressibility = "1e-4 1/bar"
[boundary.xmin]
pressure = "200 bar"
[well."<w>"]
cell = [6, 6]
radius = 0.1
rate = {times = [0, "1 h"], values = ["-5 m3/day", 0]}
[probe]
near = [75, 55]
[time]
end = "3 h"
report = ["30 min", "1 h", "2 h"]
initial_pressure = "200 bar"
tolerance = 0.01
"""


def frames(folder):
    sets = ElementTree.parse(folder / "solution.pvd").iter("DataSet")
    return {float(each.get("timestep")): folder / each.get("file") for each in sets}


def agree(first, second, share=1e-7):
    """Each reading at each report, as a share of the greatest of its kind."""
    assert (first["steps"], len(first["times"])) == (second["steps"], len(second["times"]))
    tables = [[dict(numbers_in(report)) for report in each["times"]] for each in (first, second)]
    for key in (key for key in tables[0][0] if len(key) == 3):
        size = max(abs(value) for report in tables[0] for other, value in report.items() if other[-1] == key[-1])
        one, other = ([report[key] for report in table] for table in tables)
        assert one == pytest.approx(other, abs=share * size), key


def test_the_files_and_the_terminal(cli, write_case, read_csv, tmp_path):
    done, folder = cli("solve", write_case(TEST)), tmp_path / "case-results"
    summary = json.loads((folder / "summary.json").read_text())
    assert [each["time"] for each in summary["times"]] == [1800, 3600, 7200, 10800]
    assert all(summary["times"][-1][group] == summary[group] for group in ("boundaries", "wells", "probes"))
    assert summary["times"][1]["wells"]["<w>"]["rate"] == pytest.approx(-5 / 86400)  # just before the change
    assert summary["balance"]["left"] == pytest.approx(5 / 24, rel=1e-3)
    assert "accuracy" not in summary

    assert "[####################] 100%  3 h of 3 h" in done.stderr
    assert "The error bracket does not apply in time" in done.stderr
    assert f"Reached 3 h in {summary['steps']} steps" in done.stdout
    assert "<w> bottom-hole pressure (bar)" in done.stdout
    assert f"{summary['balance']['left']:.6g} left" in done.stdout

    rows = {float(row["time"]): row for row in read_csv("case-results/times.csv")}
    assert len(rows) > 30
    assert (float(rows[0]["wells.<w>.rate"]), float(rows[0]["wells.<w>.bottom_hole_pressure"])) == pytest.approx(
        (0, 2e7)
    )
    assert float(rows[7200]["probes.near.pressure"]) == summary["times"][2]["probes"]["near"]["pressure"]

    means = {when: meshio.read(path).cell_data["pressure"][0].mean() for when, path in frames(folder).items()}
    assert means == pytest.approx({0: 2e7, **{each["time"]: each["mean_pressure"] for each in summary["times"]}})
    page = (folder / "report.html").read_text()
    assert all(f'alt="{name}"' in page for name in ("times-pressure", "times-rate", "well-test-1", "well-test-2"))
    assert "<w>" not in page
    assert not list((folder / ".fem-halm").glob("spools"))
    assert cli("solve", "case.toml", "--resume").stdout == done.stdout


def test_the_derivative_of_a_build_up_is_level_in_radial_flow():
    starts, steps, times = np.array([0, 4, 10.0]), np.array([1, 2, -3.0]), 10 + np.geomspace(0.01, 100, 40)
    recovery = -0.7 * np.log(times[:, None] - starts) @ steps
    assert log_derivative(times, recovery, starts, steps) == pytest.approx(2.1)


GAS = ["--set=fluid={gas_gravity=0.65, temperature=350, gravity=[0, -9.81]}", "--set=well.<w>.mass_rate=-0.01"]
STEADY = ["--set=time={end=10800, report=[3600], initial='steady', tolerance=0.01}"]


@pytest.mark.parametrize(
    ("moment", "ranks", "settings"),
    [("step 0", 1, []), ("1 h of", 1, []), ("step 25", 2, []), ("step 9", 2, GAS), ("1 h of", 1, STEADY)],
    ids=["at the start", "at a change", "two ranks", "gas", "steady start"],
)
def test_a_stopped_run_resumes_with_the_same_answer(
    cli, answer, on_ranks, write_case, terminate_at, tmp_path, moment, ranks, settings
):
    arguments = "solve", write_case(TEST), *settings
    whole = answer(*arguments, "--output", "whole")
    terminate_at(moment)
    assert cli(*arguments).returncode == 128 + signal.SIGTERM
    resumed = on_ranks(ranks, *arguments, "--resume")
    agree(whole, resumed)
    assert resumed["balance"] == pytest.approx(whole["balance"], rel=1e-6, abs=1e-12)
    assert list(frames(tmp_path / "case-results")) == list(frames(tmp_path / "whole"))
    assert all(path.exists() for path in frames(tmp_path / "case-results").values())


def test_a_run_that_is_killed_on_two_ranks_resumes_on_one(answer, root, tmp_path):
    settings = "time={end='30 day', report=['1 day'], initial_pressure='220 bar'}", "medium.compressibility=1e-9"
    arguments = "solve", str(root / "demos/field.toml"), *(f"--set={each}" for each in settings)
    whole = answer(*arguments, "--no-output")
    command = "mpiexec", "-n", "2", sys.executable, "-m", "fem_halm", *arguments, "--quiet"
    environment = CLEAN_ENVIRONMENT | {"FEM_HALM_CHECKPOINT_SECONDS": "0.5"}
    with subprocess.Popen(command, cwd=tmp_path, env=environment) as process:
        while process.poll() is None and not (tmp_path / "field-results/checkpoint.json").exists():
            time.sleep(0.02)
        for rank in subprocess.check_output(["pgrep", "-P", str(process.pid)]).split():
            os.kill(int(rank), signal.SIGKILL)
    resumed = answer(*arguments, "--resume")
    assert "Resuming from the checkpoint" in answer.stderr
    agree(whole, resumed, 1e-5)
    assert resumed["balance"]["error"] < 1e-12


def test_a_step_that_does_not_converge_ends_the_run_and_can_be_resumed(cli, answer, write_case, tmp_path):
    schedule = "--set=well.<w>.rate={times=[0, 3600], values=[0, '-5 m3/day']}"
    failed = answer("solve", write_case(TEST), schedule, "--set=solver.max_iterations=1", status=1)
    assert (failed["converged"], failed["time"], len(failed["times"])) == (False, 3600, 2)
    assert "no convergence in the step from 1 h" in answer.stderr
    assert "DID NOT CONVERGE after reaching 1 h" in (tmp_path / "case-results/report.html").read_text()
    assert answer("solve", "case.toml", schedule, "--set=solver.max_iterations=1", "--resume", status=1)["time"] >= 3600
    resumed, whole = answer("solve", "case.toml", schedule, "--resume"), answer("solve", "case.toml", schedule)
    assert resumed["mean_pressure"] - 2e7 == pytest.approx(whole["mean_pressure"] - 2e7, rel=1e-3)


def test_a_tank_of_one_cell_on_two_ranks(on_ranks, write_case):
    summary = on_ranks(2, "solve", write_case(TANK), "--set=mesh.cells=1")
    assert summary["balance"]["stored"] == pytest.approx(-0.3 * 100 * 86400, rel=1e-10)


def test_a_study_refines_the_mesh(answer, cli, write_case):
    arguments = (
        "study",
        write_case(SLAB),
        "--set=mesh.cells=[4,1]",
        "--set=time={end=10, step=0.1, initial_pressure=1e6}",
    )
    limits = {each["quantity"]: each for each in answer(*arguments, "--levels=3")["extrapolation"]}
    entered = limits["boundaries.xmin.cumulative_volume"]
    assert -entered["limit"] == pytest.approx(2e-9 * BAR * slab([10])[0], rel=5e-4)
    refused = cli(*arguments, "--adaptive")
    assert (refused.returncode, "does not apply in time" in refused.stderr) == (2, True)


def test_a_sweep_resumes_within_one_of_its_runs(answer, cli, write_case, terminate_at):
    arguments = "sweep", write_case(TEST), "--vary=well.<w>.rate.values.0=-1 m3/day,-5 m3/day"
    terminate_at("-5 m3/day", "step 12")
    assert cli(*arguments).returncode == 128 + signal.SIGTERM
    solves = answer(*arguments, "--resume")["solves"]
    assert "step 0" not in answer.stderr
    assert solves[0]["wells"]["<w>"]["cumulative_volume"] == pytest.approx(-1 / 24)
    agree(solves[1], answer("solve", "case.toml", "--no-output"))


def test_readings_between_steps_and_the_steps_of_another_run(write_case):
    from mpi4py import MPI

    from fem_halm import load_case

    def course(**given):
        case = load_case(write_case(SLAB), {"probe.p": [3.25, 0.5], "time.report": [], **given.pop("settings", {})})
        return follow(PosedCase(case, Meshing.of(case, MPI.COMM_WORLD)), **given).course

    times = np.array([0, 7.7, 31.4, 100])
    first = course(needed=times)
    assert first.at("probes.p.pressure", times) / BAR - 10 == pytest.approx([0, *slab(times[1:], 3.25)], abs=2e-3)
    assert list(course(like=first, settings={"medium.porosity": 0.3}).times) == pytest.approx(list(first.times))
