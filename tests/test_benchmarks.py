"""The benchmark's SPE10 cases, on two layers of made-up rock."""

import json
import sys

import numpy as np
import pytest


@pytest.fixture
def compare(run_command, root, tmp_path):
    def run(name, *options):
        kx = np.random.default_rng(0).lognormal(4, 1, (2, 220, 60))
        np.savez(rock := tmp_path / "rock.npz", kx=kx, kz=kx / 10)
        arguments = [name, "--spe10", rock, "--repeats", "1", "--output", tmp_path, *options]
        done = run_command(sys.executable, root / "benchmarks/compare.py", *arguments)
        assert done.returncode == 0, done.stderr
        return json.loads((tmp_path / "performance.json").read_text())[name], done.stdout

    return run


def test_the_peers_find_the_same_well_rates(compare):
    pytest.importorskip("opm", reason="needs OPM Flow, which is built for Linux on x86-64 only")
    case, _ = compare("spe10-wells")
    assert case["opm"]["difference"] < 1e-6 and case["pyamg"]["difference"] < 1e-6
    assert case["opm"]["newton"] == 1  # more would be unfair to it


def test_a_contender_that_is_left_out_keeps_the_ratio_of_its_own_run(compare, tmp_path):
    costs = {"gigabytes": 1, "runs": 1}
    earlier = {
        "fem-halm": {"seconds": 1000, **costs},
        "schur": {"seconds": 3000, **costs},
        "two-ranks": {"seconds": 1000, "baseline": 2000, **costs},  # from a run before that one
    }
    (tmp_path / "performance.json").write_text(json.dumps({"spe10": earlier}))
    case, table = compare("spe10", "--without", "schur", "two-ranks")
    assert "| 3.00† (1000.0 s) |" in table and "| 0.50† (2000.0 s) |" in table
    assert f"| {case['floor']['seconds'] / case['fem-halm']['seconds']:.2f} |" in table
