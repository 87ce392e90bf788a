"""What the commands print, write and exit with, and that they resume what 0.1.0 left. See conftest.py."""

import json
import shlex
import shutil
from pathlib import Path

import pytest

HERE = Path(__file__).parent
# The paper's iteration, whose iterates do not depend on how the subproblems are solved.
PLAIN = "--set solver.subproblem=exact --set solver.scaling=false --set solver.order=2 --set solver.epsilon=1"
RUNS = {
    "solve": "solve box.toml",
    "amg": "solve box.toml --no-output --set mesh.refine=2 --set solver.preconditioner=amg",
    "multigrid": "solve box.toml --no-output --set mesh.refine=2 --set solver.preconditioner=multigrid",
    "direct": "solve box.toml --no-output --set mesh.refine=2 --set solver.preconditioner=direct",
    "coarse-start": "solve box.toml --no-output --set mesh.cells=[128,80]",
    "closed": "solve closed.toml --no-output",
    "gmsh": "solve bed.toml --no-output",
    "eclipse": "solve grid.toml",
    "exact-subproblems": "solve paper.toml --no-output --set solver.subproblem=exact",
    "manufactured": "solve manufactured.toml --no-output",
    "laplacian": "solve laplacian.toml --output elsewhere",
    "not-converged": f"solve paper.toml {PLAIN} --set solver.max_iterations=2",
    "study": "study box.toml --levels 3",
    "study-laplacian": "study laplacian.toml --no-output --levels 3",
    "study-vary": "study paper.toml --levels 2 --vary solver.order=2,3",
    "sweep": "sweep box.toml --vary 'boundary.xmin.inflow_rate=30 L/min,60 L/min,120 L/min'",
    "sweep-failure": f"sweep paper.toml --no-output {PLAIN} --vary solver.max_iterations=2",
    "upscale": "upscale grid.toml",
    "upscale-bare-grid": "upscale grid.grdecl --no-output",
    **{f"check-{path.stem}": f"check {path.name}" for path in sorted(HERE.glob("cases/*.toml"))},
}


def arguments(name):
    command, case, *flags = shlex.split(RUNS[name])
    return command, HERE / "cases" / case, *flags


def files(folder):
    """The names of the visible files, with the columns of those that are CSV."""
    return {
        path.relative_to(folder).as_posix(): dict.fromkeys(
            path.read_text(encoding="utf-8").splitlines()[0].split(",") if path.suffix == ".csv" else (), True
        )
        for path in sorted(folder.glob("*/[!.]*"))
    }


@pytest.fixture(scope="module")
def outcomes():
    return {}


@pytest.fixture
def outcome(cli, tmp_path, outcomes, name):
    """Each command runs once, for the test of its answers and that of its work."""
    if name not in outcomes:
        done = cli(*arguments(name), "--json")
        assert done.stdout, done.stderr
        summary = json.loads(done.stdout)
        assert all(json.loads(path.read_bytes()) == summary for path in tmp_path.glob("*/summary.json"))
        assert "--no-output" not in RUNS[name] or not list(tmp_path.iterdir())
        outcomes[name] = {"status": done.returncode, "files": files(tmp_path), "json": summary}
    return outcomes[name]


@pytest.mark.parametrize("name", RUNS)
def test_answers(pinned, name, outcome):
    pinned("answers", name, outcome)


@pytest.mark.parametrize("name", [name for name in RUNS if not name.startswith("upscale")])
def test_work(pinned, name, outcome):
    pinned("work", name, outcome["json"])


@pytest.mark.parametrize(("name", "rows"), [("sweep", "solves"), ("study", "levels")])
def test_an_interrupted_series_resumes(cli, pinned, tmp_path, name, rows):
    """SIGTERM stopped each in the middle of its second solve."""
    folder = shutil.copytree(HERE / "stored" / name, tmp_path / "box-results")
    [finished] = json.loads((folder / "checkpoint.json").read_bytes())["done"]
    done = cli(*arguments(name), "--resume", "--json")
    assert done.returncode == 0, done.stderr
    summary = json.loads(done.stdout)
    pinned("answers", name, {"status": done.returncode, "files": files(tmp_path), "json": summary})
    assert summary[rows][0]["seconds"].items() >= finished["row"]["seconds"].items()  # kept, and not solved again
    assert "iteration   1 " not in done.stderr.split("Solving")[1]  # and the second goes on where it stopped
    assert not list(folder.glob("checkpoint*"))


@pytest.mark.parametrize(("name", "was_right"), [("rim_warped", True), ("dip_cp", False)])
def test_a_solve_on_corner_point_cells_resumes(cli, no_bracket, tmp_path, name, was_right):
    """0.1.0 applied the second one's permeability along the map's axes."""
    shutil.copytree(HERE / "stored" / name, tmp_path / f"{name}-results")
    command = "solve", HERE / "stored" / f"{name}.toml", "--json"
    resumed, afresh = cli(*command, "--resume"), cli(*command, "--no-output")
    assert "Resuming" in resumed.stderr and ("iteration   1 " not in resumed.stderr) == was_right
    assert json.loads(resumed.stdout)["flow_rate"] == pytest.approx(json.loads(afresh.stdout)["flow_rate"])


def test_a_finished_solve_is_not_repeated(cli, tmp_path):
    """Its pictures, report and VTK file are left out, since --resume does not read them."""
    folder = shutil.copytree(HERE / "stored" / "solve", tmp_path / "box-results")
    before = json.loads((folder / "summary.json").read_bytes())
    done = cli(*arguments("solve"), "--resume", "--json")
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout).items() >= before.items()  # with the times of the stored run
    assert "Converged" in cli(*arguments("solve"), "--resume").stdout


def test_init(cli):
    done = cli("init", "new", "--mesh", HERE / "cases" / "grid.grdecl", "--json")
    assert (done.returncode, json.loads(done.stdout)["case"]) == (0, "new/case.toml")
    quiet = cli("check", "new/case.toml", "--quiet")
    assert (quiet.returncode, quiet.stdout, quiet.stderr) == (0, "", "")


def test_the_names_that_reproduce_takes(cli, pinned):
    listed = json.loads(cli("reproduce", "--json").stdout)["experiments"]
    pinned("interface", "experiments", dict.fromkeys(listed, True))


@pytest.mark.parametrize(
    "line",
    [
        "solve missing.toml",
        "solve box.toml --set fluid.viscosity=-1",
        "solve box.toml --output here --no-output",
        "solve box.toml --no-such-flag",
        "check box.toml --set mesh.no_such_key=1",
        "study box.toml --levels 0",
        "sweep box.toml",
        "upscale laplacian.toml",
        "no-such-command box.toml",
    ],
)
def test_bad_input_exits_with_2(cli, line):
    command, case, *flags = line.split()
    done = cli(command, HERE / "cases" / case, *flags)
    assert (done.returncode, done.stdout, done.stderr.startswith("fem-halm: ")) == (2, "", True)
