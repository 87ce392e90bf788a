"""The command line under mpiexec."""

import json
import sys

import pytest


def numbers(summary):
    """Outflows as shares of the largest, since some of them are zero but for the tolerance."""
    largest = max(abs(side["outflow"]) for side in summary["boundaries"].values())
    sides = [v / largest if k == "outflow" else v for side in summary["boundaries"].values() for k, v in side.items()]
    return [largest, *sides, *(probe["pressure"] for probe in summary.get("probes", {}).values()), summary["energy"]]


@pytest.mark.parametrize(
    ("demo", "ranks", "settings"),
    [
        ("packed_bed", 2, ["mesh.refine=1", "solver.preconditioner=multigrid"]),
        ("packed_bed", 2, ["mesh.refine=1", "solver.preconditioner=asm"]),
        ("packed_bed", 3, ["solver.preconditioner=direct", 'boundary.outlet.inflow_rate="-6 L/min"']),
        ("channels", 3, []),
        ("l_shape", 2, []),
        ("paper", 3, ["mesh.cells=[1,1]", "mesh.refine=3", "solver.preconditioner=multigrid"]),
        ("paper", 3, ["mesh.cells=[1,1]", "mesh.cell=triangle", "mesh.refine=3", "solver.preconditioner=multigrid"]),
        ("paper", 3, ["mesh.cells=[2,3]"]),
    ],
)
def test_any_number_of_ranks_gives_the_same_answer(cli, fem_halm_process, root, tmp_path, demo, ranks, settings):
    arguments = "solve", root / f"demos/{demo}.toml", "--json", *(f"--set={setting}" for setting in settings)
    serial, done = json.loads(cli(*arguments).stdout), fem_halm_process(*arguments, ranks=ranks)
    assert done.returncode == 0, done.stderr
    summary = json.loads(done.stdout)
    assert (summary["ranks"], summary["preconditioner"]) == (ranks, serial["preconditioner"])
    assert numbers(summary) == pytest.approx(numbers(serial), rel=1e-7, abs=2e-9)
    assert summary["mass_balance"] < 1e-9
    assert summary["iterations"]["krylov"] <= 1.5 * serial["iterations"]["krylov"] + 5
    assert (tmp_path / f"{demo}-results/solution.pvtu").exists()
    assert not (tmp_path / f"{demo}-results/solution.vtu").exists()


def test_bad_input_is_one_message(fem_halm_process, root):
    done = fem_halm_process("solve", root / "demos/paper.toml", "--set", "mesh.cels=1", ranks=2, timeout=120)
    assert (done.returncode, done.stderr.count("fem-halm:")) == (2, 1)


FAULT = """
import sys
from mpi4py import MPI
from fem_halm.cli import main
from fem_halm.solvers.system import System

def linearise(self, u):
    raise {error}

if MPI.COMM_WORLD.rank == 1:
    System.linearise = linearise
sys.argv[1:] = ["solve", {case!r}, "--no-output"]
main()
"""


@pytest.mark.parametrize(("error", "message"), [("MemoryError", "out of memory"), ("KeyError('x')", "internal error")])
def test_an_error_on_one_rank_ends_all(run_command, root, error, message):
    code = FAULT.format(error=error, case=str(root / "demos/paper.toml"))
    done = run_command(sys.executable, "-c", code, ranks=2, timeout=120)
    assert done.returncode not in (0, 1)
    assert done.stderr.count(f"fem-halm: rank 1: {message}") == 1
    assert "Traceback" not in done.stderr
