import json
import sys
from pathlib import Path

import pytest

SCRIPT = Path(__file__).with_name("iteration_counts.py")


@pytest.fixture
def counts(run_command):
    def run(name, ranks):
        done = run_command(sys.executable, "-m", "mpi4py", SCRIPT, name, ranks=ranks)
        assert done.returncode == 0, done.stderr
        return {tuple(key): summary for key, summary in json.loads(done.stdout)}

    return run


@pytest.mark.parametrize("ranks", [1, 2])
def test_krylov_counts_depend_on_neither_the_mesh_nor_epsilon(counts, ranks):
    found = counts("paper", ranks)
    for (name, size, _, exact), summary in found.items():
        assert (summary["preconditioner"], summary["ranks"]) == (name, ranks)
        most = summary["iterations"]["most_krylov"]
        if name == "multigrid":
            assert most <= 20
        else:
            assert most <= min(found[name, size, 1e-1, exact]["iterations"]["most_krylov"] + 5, 25)


def test_counts_in_rock_are_bounded_and_answers_agree_on_any_ranks(counts):
    serial = counts("rock", 1)
    for found in (serial, *(counts("rock", ranks) for ranks in (2, 3, 4))):
        for key, summary in found.items():
            assert summary["converged"], key
            assert summary["preconditioner"] == "amg"
            assert summary["iterations"]["newton"] <= 12, key
            assert summary["iterations"]["most_krylov"] <= 25, key
            assert summary["mass_balance"] < 1e-9
            outflow = serial[key]["boundaries"]["2"]["outflow"]
            assert summary["boundaries"]["2"]["outflow"] == pytest.approx(outflow, rel=1e-7, abs=0), key
