import json
import sys

import meshio
import numpy as np
import pytest


@pytest.fixture
def paper(root):
    return root / "demos/paper.toml"


def test_results_and_their_provenance(cli, root, tmp_path):
    done = cli("solve", root / "demos/packed_bed.toml", "--json")
    summary, folder = json.loads(done.stdout), tmp_path / "packed_bed-results"
    assert done.returncode == 0
    assert "iteration   1" in done.stderr
    assert summary == json.loads((folder / "summary.json").read_text())
    assert summary["boundaries"]["outlet"] == pytest.approx({"outflow": 1e-4, "pressure": 1e5})
    assert summary["boundaries"]["wall"]["outflow"] == 0
    assert summary["mass_balance"] < 1e-9
    assert set(summary["inputs"]) == {"packed_bed.toml", "../meshes/packed_bed.msh"}
    assert summary["case"]["fluid"]["viscosity"] == 1e-3
    assert {"fem-halm", "firedrake", "petsc"} <= set(summary["versions"])
    fields = meshio.read(folder / "solution.vtu").cell_data
    assert (
        1e5
        < fields["pressure"][0].min()
        < fields["pressure"][0].max()
        < 1.01 * summary["boundaries"]["inlet"]["pressure"]
    )
    assert np.median(fields["velocity"][0][:, 1]) == pytest.approx(0.01, rel=0.05)
    assert {"report.html", "permeability.png", "pressure.png", "speed.png"} <= {path.name for path in folder.iterdir()}


def test_quiet_and_no_output(cli, paper, tmp_path):
    done = cli("solve", paper, "--quiet", "--no-output")
    assert (done.returncode, done.stdout, done.stderr, list(tmp_path.iterdir())) == (0, "", "", [])


def test_petscs_own_printing_stays_off_stdout(fem_halm_process, paper):
    done = fem_halm_process("solve", paper, "--json", "--no-output", "--set", "solver.petsc.snes_monitor=true")
    assert json.loads(done.stdout)["converged"]
    assert "SNES Function norm" in done.stderr


def test_check_lists_names_and_si_values(cli, root):
    text = cli("check", root / "demos/packed_bed.toml").stdout
    assert all(word in text for word in ("inlet", "wall", "closed", "filter", "0.0001 m³/s"))
    assert json.loads(cli("check", root / "demos/packed_bed.toml", "--json").stdout)["regions"]["filter"] == {
        "cells": 362
    }


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--set", "medium.permeabilty=1"], "permeability"),
        (["--set", "fluid.viscosity=1 bar"], "fluid.viscosity"),
        (["--set", "boundary.inlet.pressure=0"], "xmin"),
        (["--set", "solver.order=1"], "solver.order"),
        (["--set", "boundary.all.pressure=log(x - 0.02)"], "not finite"),
        (["--output", "/proc/nowhere"], "Cannot write"),
        (["--frobnicate"], "--frobnicate"),
        (["--resume", "--no-output"], "--no-output"),
    ],
)
def test_bad_input_gets_one_line(cli, paper, arguments, message):
    done = cli("solve", paper, "--quiet", *arguments)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert message in done.stderr


def test_no_convergence_is_plain_and_loses_nothing(cli, paper, tmp_path):
    folder = tmp_path / "paper-results"
    cli("solve", paper)
    good = (folder / "solution.vtu").read_bytes()
    for _ in range(2):
        done = cli("solve", paper, "--set", "solver.max_iterations=1")
        assert done.returncode == 1
        assert "DID NOT CONVERGE" in done.stdout
        assert "the residual is" in done.stderr and "max_iterations" in done.stderr
        assert not json.loads((folder / "summary.json").read_text())["converged"]
        assert not (folder / "solution.vtu").exists()
        assert (folder / "previous/solution.vtu").read_bytes() == good


@pytest.mark.parametrize("mesh", [None, "meshes/packed_bed.msh", "demos/channels.grdecl"])
def test_init_writes_a_case_that_runs(cli, root, mesh):
    assert cli("init", "new", *(["--mesh", root / mesh] if mesh else [])).returncode == 0
    summary = json.loads(cli("solve", "new/case.toml", "--json", "--no-output").stdout)
    assert max(side["outflow"] for side in summary["boundaries"].values()) > 0
    assert cli("init", "new").returncode == 2


def test_help_and_check_load_no_firedrake(run_command, paper):
    code = "import sys, fem_halm.arrays; from fem_halm.cli import run; run(['--help']); run(['check', sys.argv[1]])"
    done = run_command(sys.executable, "-c", code + "; assert 'firedrake' not in sys.modules", paper)
    assert done.returncode == 0, done.stderr


def test_only_the_first_run_compiles_and_it_says_so(fem_halm_process, paper, tmp_path):
    def solve(*changes):
        flags = [f"--set={change}" for change in ("exact={}", *changes)]
        done = fem_halm_process("solve", paper, "--no-output", *flags, PYOP2_CACHE_DIR=str(tmp_path / "kernels"))
        assert done.returncode == 0, done.stderr
        return done.stderr.count("Compiling kernels"), set((tmp_path / "kernels").rglob("*.so"))

    said, kernels = solve()
    assert (said, bool(kernels)) == (1, True)
    values = "medium.permeability=3", "medium.forchheimer=0", "boundary.all.pressure=7"
    assert solve(*values, "solver.order=2", "solver.epsilon=1e-4") == (0, kernels)
