import json
import re
import runpy
import shutil
import sys

import numpy as np
import pytest


def numbers(text, label):
    return [float(number) for number in re.findall(rf"{label} ([-+.\de]+)", text)]


@pytest.mark.parametrize("preconditioner", ["multigrid", "asm"])
def test_darcy_forchheimer(run_command, root, preconditioner):
    request = ["asm"] * (preconditioner == "asm")
    done = run_command(sys.executable, root / "demos/darcy_forchheimer.py", *request, ranks=2)
    assert f"{preconditioner}:" in done.stdout, done.stderr
    assert numbers(done.stdout, "error") == pytest.approx([0.00972324, 0.000697675], rel=1e-2)


def test_power_law(root):
    found = runpy.run_path(root / "demos/power_law.py")
    assert found["outflow"] == pytest.approx(4.8**2, rel=1e-7)


def test_brinkman(root):
    found = runpy.run_path(root / "demos/brinkman.py")
    assert found["errornorm"](found["profile"], found["result"].u) < 3e-6  # of a velocity near 1e-2
    assert found["errornorm"](1 - found["x"], found["result"].multiplier) < 1e-4


@pytest.mark.parametrize("name", ["power_law", "brinkman"])
def test_custom_energies_are_short(root, name):
    assert len((root / f"demos/{name}.py").read_text().splitlines()) < 60


def test_gas_well_approaches_its_closed_form(cli, root):
    rate, inner, outer, height = 0.05, 0.1, 100, 10
    viscous = 2e-5 * rate * np.log(outer / inner) / (2 * np.pi * 9.869233e-14 * height)
    inertial = 100 * 1e9 * rate**2 * (1 / inner - 1 / outer) / (2 * np.pi * height) ** 2
    arguments = "solve", root / "demos/gas_well.toml", "--json", "--no-output"
    for refine, error in ((0, 1e-2), (2, 1e-3)):
        summary = json.loads(cli(*arguments, f"--set=mesh.refine={refine}").stdout)
        assert 2e7 - summary["boundaries"]["well"]["pressure"] == pytest.approx(viscous + inertial, rel=error)
        assert summary["inertia"]["dissipation_share"] == pytest.approx(inertial / (viscous + inertial), rel=error)


def test_packed_column_follows_ergun(cli, root):
    def gradient(diameter):
        return (
            150 * 1e-3 * 0.36 / (0.064 * diameter**2) * 0.02 + 1.75 * 1000 * 0.6 / (0.064 * diameter) * 0.02**2 + 9810
        )

    summary = json.loads(cli("solve", root / "demos/packed_column.toml", "--json").stdout)
    drop = 0.04 * gradient(5e-3) + 0.26 * gradient(2e-3)
    assert summary["boundaries"]["inlet"]["pressure"] - 1e5 == pytest.approx(drop, rel=3e-3)
    assert summary["probes"]["middle"]["pressure"] - 1e5 == pytest.approx(0.15 * gradient(2e-3), rel=3e-3)


def test_the_channels_grid_is_what_its_script_writes(root, tmp_path):
    runpy.run_path(shutil.copy(root / "demos/channels.py", tmp_path))
    assert (tmp_path / "channels.grdecl").read_text() == (root / "demos/channels.grdecl").read_text()


def test_the_benchmark_still_runs(run_command, root, tmp_path):
    done = run_command(sys.executable, root / "benchmarks/compare.py", "--quick", "--output", tmp_path)
    assert done.returncode == 0, done.stderr
    assert json.loads((tmp_path / "performance.json").read_text())["square-16"]["schur"]["difference"] < 1e-6
