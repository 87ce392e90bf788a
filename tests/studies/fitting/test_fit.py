"""`fem-halm fit`, from files to files."""

import json
import runpy

import numpy as np
import pytest
from scipy.optimize import curve_fit

from fem_halm.studies.fitting import search

pytestmark = pytest.mark.usefixtures("no_bracket")

BED = """
    mesh = {size = [2, 1], cells = [4, 2]}
    fluid = {viscosity = "1 cP", density = 1000}
    medium = {permeability = "100 darcy", forchheimer = "1e5 1/m"}
    boundary = {xmin.inflow_rate = "1 L/s", xmax.pressure = 0}
"""
K, BETA, DARCY = "medium.permeability", "medium.forchheimer", 9.869233e-13
RATES = np.array([1, 3, 10, 30, 100.0])  # L/s
BOTH = "--for", K, "--for", BETA


def drop(rates, darcys, beta):
    """In kPa."""
    return 2 * (1e-3 * (rates / 1e3) / (darcys * DARCY) + 1000 * beta * np.abs(rates) * rates / 1e6) / 1e3


def numbers(summary, name):
    return np.array([each[name] for each in summary["parameters"].values()], dtype=float)


@pytest.fixture
def bed(write_case, tmp_path):
    """The command, for these rows."""

    def command(rates, drops, case=BED, name="data.csv"):
        rows = [f"{rate},{own}" for rate, own in zip(rates, drops, strict=True)]
        (tmp_path / name).write_text("\n".join(["boundary.xmin.inflow_rate (L/s),pressure_drop (kPa)", *rows]))
        return "fit", write_case(case), tmp_path / name

    return command


def test_a_liquids_curve_from_100_times_off(bed, answer, tmp_path, read_csv):
    drops = drop(RATES, 100, 1e5) * (1 + 0.02 * np.random.default_rng(0).normal(size=5))
    far = f"--set={K}=1 darcy", f"--set={BETA}=1e7 1/m", "--noise=proportional"
    summary = answer(*bed(RATES, drops, name="<b>&.csv"), *BOTH, *far)
    weights = drop(RATES, *numbers(summary, "value") / [DARCY, 1])
    best, covariance = curve_fit(drop, RATES, drops, [100, 1e5], sigma=np.hypot(weights, weights[0] / 10))
    errors = np.sqrt(covariance.diagonal()) * [DARCY, 1]
    assert (numbers(summary, "value") - best * [DARCY, 1]) / errors == pytest.approx([0, 0], abs=0.05)
    assert numbers(summary, "standard_error") / errors == pytest.approx([1, 1], rel=0.01)
    assert summary["misfit"] == {"pressure_drop": pytest.approx(1e3 * np.sqrt(np.mean((weights - drops) ** 2)))}
    assert [float(row["model"]) for row in read_csv("case-results/fit.csv")] == pytest.approx(1e3 * weights)

    fitted = tmp_path / "case-results/fitted.toml"
    assert ' darcy"' in fitted.read_text()
    assert answer("solve", fitted, "--no-output")["pressure_drop"] == pytest.approx(1e3 * weights[0])
    assert "<b>" not in (tmp_path / "case-results/report.html").read_text()


def test_a_curve_through_zero_and_a_key_that_changes_sign(bed, answer, tmp_path):
    rates = np.array([-3.0, 0, 10])
    command = bed(rates, drop(rates, 80, 1e5))
    (tmp_path / "more.csv").write_text("boundaries.xmin.pressure (kPa)\n" + f"{drop(1.0, 80, 1e5) - 40}\n")
    outlet = "boundary.xmax.pressure"
    summary = answer(*command, "more.csv", "--for", K, "--for", outlet, f"--set={outlet}=1 kPa")
    assert numbers(summary, "value") / [80 * DARCY, -4e4] == pytest.approx([1, 1], rel=1e-3)


def test_warnings_are_printed_beside_the_values(bed, cli, tmp_path):
    keys = "--for", K, "--for=fluid.viscosity", "--for=medium.porosity", "--set=medium.porosity=0.3"
    done = cli(*bed([1] * 4, drop(1.0, 100, 1e5) * np.array([1, 1.01, 0.98, 1.02])), *keys)
    assert done.returncode == 0
    rows = [" ".join(line.split()[2:]) for line in done.stdout.splitlines()[2:5]]
    assert rows == ["unknown darcy NOT TOLD APART", "unknown cP NOT TOLD APART", "unknown NO EFFECT"]
    assert f"cannot tell {K} and fluid.viscosity apart" in done.stderr
    assert "medium.porosity has no effect" in (tmp_path / "case-results/fit.txt").read_text()


def test_readings_of_the_wrong_sign_do_not_pass_for_a_fit(write_case, answer, tmp_path):
    (tmp_path / "data.csv").write_text("boundaries.xmin.pressure (kPa)\n-20\n-21\n")
    summary = answer("fit", write_case(BED), "data.csv", "--for", K, "--no-output")
    assert summary["warnings"] == {K: "poor fit"}
    assert any("poorly" in note for note in summary["notes"])


def test_a_mesh_whose_error_rivals_the_noise_is_told(write_case, answer, tmp_path):
    """Flow round a corner, on eight cells."""
    (tmp_path / "data.csv").write_text("pressure_drop (kPa)\n10\n10.01\n9.99\n")
    command = "fit", write_case(BED.replace("xmax", "ymax")), "data.csv", "--for", K, "--no-output"
    coarse, fine = answer(*command), answer(*command, "--set=mesh.refine=1")
    assert any("rivals the standard errors" in note for note in coarse["notes"])
    moved = numbers(fine, "value") - numbers(coarse, "value")
    assert coarse["mesh_shifts"][K] / moved == pytest.approx([1], rel=0.1)


def test_a_fit_that_does_not_converge_says_so_and_can_go_on(bed, cli, answer, tmp_path, monkeypatch):
    command = *bed([3, 3], drop(3.0, 10, 1e5) * np.array([0.99, 1.01])), "--for", K
    with monkeypatch.context() as patch:
        patch.setattr(search, "MAX_STEPS", 1)
        done = cli(*command)
    folder = tmp_path / "case-results"
    assert (done.returncode, "DID NOT CONVERGE" in done.stdout, (folder / "fitted.toml").exists()) == (1, True, False)
    stored = json.loads((folder / "summary.json").read_text())
    assert (stored["converged"], stored["parameters"][K]["standard_error"]) == (False, None)
    assert "NOT CONVERGED" in (folder / "report.html").read_text()
    assert numbers(answer(*command, "--resume"), "value") / DARCY == pytest.approx([10], rel=1e-3)
    assert "at 100 darcy" not in answer.stderr


def test_a_fit_that_is_stopped_goes_on_with_the_same_data_only(bed, cli, answer, terminate_at):
    command = *bed([3, 3], drop(3.0, 10, 1e5) * np.array([0.99, 1.01])), "--for", K
    terminate_at("misfit", "misfit")
    assert cli(*command).returncode == 143
    assert "belongs to another run" in cli(*bed([3], [1], name="other.csv"), "--for", K, "--resume").stderr
    summary = answer(*command, "--resume")
    assert "at 100 darcy" not in answer.stderr
    assert numbers(summary, "value") / DARCY == pytest.approx([10], rel=1e-3)
    assert answer(*command, "--resume") == summary
    assert "already finished" in answer.stderr


def test_solves_that_never_converge_give_no_result(bed, cli, tmp_path):
    done = cli(*bed([30], [1]), "--for", K, "--set=solver.tolerance=1e-30", "--set=solver.max_iterations=1")
    assert (done.returncode, done.stdout) == (1, "")
    assert "cannot be solved at the first guess" in done.stderr


def test_a_result_that_the_case_does_not_have(write_case, cli, tmp_path):
    (tmp_path / "data.csv").write_text("boundaries.xmin.head (m)\n1\n")
    done = cli("fit", write_case(BED), "data.csv", "--for", K)
    assert (done.returncode, "data.csv: this case's results have no boundaries.xmin.head" in done.stderr) == (2, True)


def test_a_gas_that_cannot_pass_at_the_first_guess_on_two_ranks(write_case, fem_halm_process, tmp_path):
    """By p² = p₀² − 2 R T L (μ G / K + β G²), for 1 darcy."""
    fluid = 'viscosity = 2e-5, molar_mass = "29 g/mol", temperature = 300'
    case = BED.replace('viscosity = "1 cP", density = 1000', fluid).replace("pressure = 0", "pressure = 1e6")
    fluxes = np.array([0.02, 0.1])
    pressures = np.sqrt(1e12 - 4 * 8.314462618 / 0.029 * 300 * (2e-5 * fluxes / DARCY + 1e5 * fluxes**2))
    rows = [f"{-flux},{pressure}" for flux, pressure in zip(fluxes, pressures, strict=True)]
    (tmp_path / "data.csv").write_text("\n".join(["boundary.xmin.mass_rate,boundaries.xmin.pressure", *rows]))
    flags = "--for", K, f"--set={K}=10 mD", "--set=solver.error_estimate=false", "--json"
    done = fem_halm_process("fit", write_case(case), "data.csv", *flags, ranks=2)
    assert done.returncode == 0, done.stderr
    assert numbers(json.loads(done.stdout), "value") / DARCY == pytest.approx([1], rel=1e-5)
    assert (tmp_path / "case-results/fit.png").exists()


def test_the_oude_korendijk_pumping_test(data, root, answer, tmp_path):
    """Against least squares on Theis's solution."""
    command = runpy.run_path(root / "benchmarks/pumping_test.py")["write_inputs"](data / "pumping_test", tmp_path)
    summary = answer(*command)
    assert numbers(summary, "value") / [66.09 / 86400, 2.541e-5] == pytest.approx([1, 1], rel=0.02)
    assert numbers(summary, "standard_error") / [1.64 / 86400, 0.239e-5] == pytest.approx([1, 1], rel=0.2)
    assert (summary["misfit"], summary["readings"]) == ({"head": pytest.approx(0.0501, rel=0.02)}, 69)
    assert summary["solves"] < 25
    assert [note[:26] for note in summary["notes"]] == ["The misfit runs in streaks"]
