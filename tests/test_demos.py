"""Each demo has a test named after it, which holds its numbers to a closed form or an independent check."""

import json
import re
import runpy
import shutil
import sys

import numpy as np
import pytest
import resfo
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import spsolve
from scipy.special import ellipk

import fem_halm


@pytest.fixture
def solve(cli, root):
    def summary(demo, *settings):
        done = cli("solve", root / f"demos/{demo}.toml", "--json", "--no-output", *(f"--set={s}" for s in settings))
        assert done.returncode == 0, done.stderr
        found = json.loads(done.stdout)
        assert [note[:17] for note in found["notes"]] == ["The error bracket"] * (found["accuracy"]["relative"] > 0.05)
        return found

    return summary


def test_every_demo_has_a_test(root):
    demos = {path.stem for path in (root / "demos").iterdir() if path.is_file()}
    assert {demo for demo in demos if not any(re.match(rf"test_{demo}(_|$)", name) for name in globals())} == set()


def test_every_demo_is_in_the_gallery(root):
    page = (root / "docs/gallery.md").read_text(encoding="utf-8")
    cases = {path.stem for path in (root / "demos").glob("*.toml")}
    scripts = [path for path in (root / "demos").glob("*.py") if path.stem not in cases]
    assert [
        path.name for path in (*(root / "demos").glob("*.toml"), *scripts) if f"demos/{path.name}" not in page
    ] == []


def numbers(text, label):
    return [float(number) for number in re.findall(rf"{label} ([-+.\de]+)", text)]


@pytest.mark.parametrize("preconditioner", ["multigrid", "asm"])
def test_darcy_forchheimer(run_command, root, preconditioner):
    request = ["asm"] * (preconditioner == "asm")
    done = run_command(sys.executable, root / "demos/darcy_forchheimer.py", *request, ranks=2)
    assert f"{preconditioner}:" in done.stdout, done.stderr
    assert numbers(done.stdout, "error") == pytest.approx([0.00972324, 0.000697675], rel=1e-2)


def test_paper(solve):
    """The errors are those of NumPy code that shares nothing with this project."""
    assert solve("paper")["errors"] == pytest.approx({"velocity": 0.0388919, "pressure": 0.00400956}, rel=1e-3)


def test_l_shape(solve):
    """Béreš and Valdman's energy is above the true one, so a lower bound must approach it from below."""
    coarse, fine = (solve("l_shape", *settings)["bound"]["value"] for settings in ([], ["mesh.refine=3"]))
    assert coarse == pytest.approx(-7.980, abs=1e-3)  # as the demo's comment says
    assert 0 < -7.960005 - fine < (-7.960005 - coarse) / 2


def test_packed_bed(solve):
    """Duality with a continuous pressure, on 196,128 adapted cells, puts the drop between 10,257.3 and 10,257.5 Pa."""
    for refine, excess in ((0, 1.5e-3), (2, 2e-4)):
        summary = solve("packed_bed", f"mesh.refine={refine}")
        assert 10_257.3 < summary["boundaries"]["inlet"]["pressure"] - 1e5 < 10_257.5 * (1 + excess)
        assert summary["boundaries"]["outlet"]["outflow"] == pytest.approx(6e-3 / 60)


def test_power_law(root):
    found = runpy.run_path(root / "demos/power_law.py")
    assert found["outflow"] == pytest.approx(4.8**2, rel=1e-7)


def test_brinkman(root):
    found = runpy.run_path(root / "demos/brinkman.py")
    assert found["errornorm"](found["profile"], found["result"].u) < 3e-6  # of a velocity near 1e-2
    assert found["errornorm"](1 - found["x"], found["result"].multiplier) < 1e-4


def test_permeability_from_pressures(run_command, root):
    """The field that made the data is found again, and the readings are met to about their noise."""
    done = run_command(sys.executable, root / "demos/permeability_from_pressures.py")
    assert done.returncode == 0, done.stderr
    (before, after), (error,) = numbers(done.stdout, "misfit"), numbers(done.stdout, "error")
    assert before > 20 and 0.5 < after < 1.5 and error < 0.2


@pytest.mark.parametrize("name", ["power_law", "brinkman"])
def test_custom_energies_are_short(root, name):
    assert len((root / f"demos/{name}.py").read_text().splitlines()) < 60


def test_gas_well_and_its_deliverability_curve(answer, root, tmp_path):
    gas, rates = fem_halm.Fluid(gas_gravity=0.65, temperature=(180 + 459.67) / 1.8), (2, 15, 20)
    vary = "boundary.well.inflow_rate=" + ",".join(f"-{rate} MMscf/day" for rate in rates)
    solves = answer("sweep", root / "demos/gas_well.toml", "--vary", vary)["solves"]
    for rate, summary in zip(rates, solves, strict=True):
        mass = rate * 1e6 / 379.48 * 0.45359237 * 0.65 * 28.97 / 86400  # a pound-mole is 379.48 scf
        assert summary["mass_flow_rate"] == pytest.approx(mass, rel=3e-4) and not summary["notes"]

        def slope(r, p, mass=summary["mass_flow_rate"]):
            flux = mass / (2 * np.pi * r * 10)
            return (gas.viscosity(p) * flux / (20 * 9.869233e-16) + 2e9 * flux**2) / gas.density(p)

        low, high = summary["accuracy"]["pressure_drop"]
        assert low < 140e5 - solve_ivp(slope, (250, 0.1), [140e5], rtol=1e-9).y[0, -1] < high < 1.005 * low
    assert (tmp_path / "gas_well-results/inflow_performance.png").exists()


def test_gas_vessel_is_its_bed_and_its_screen_in_series(solve):
    """The open regions spread the air evenly. It is ideal to 0.1% here."""
    flux, specific = 400 / 3600 * 1.2931 / (np.pi * 0.15**2), 287.05 * 293.15
    screen = 300 * flux + 400 * flux**2 / 2
    bed = 0.6 * (150 * 1.8206e-5 * 0.36 / (0.064 * 1e-6) * flux + 1.75 * 0.6 / (0.064 * 1e-3) * flux**2)
    summary, drops = solve("gas_vessel"), np.sqrt(101325**2 + 2 * specific * np.array([screen, screen + bed])) - 101325
    assert [-summary["interfaces"]["screen"]["pressure_jump"], summary["pressure_drop"]] == pytest.approx(drops, 1e-3)


def test_dam(solve):
    """Pavlovsky's flow under a flat base of width 2b with a pile of depth s in its middle, in a layer of depth T."""
    for closed, depth in (("true", 5), ("false", 0)):
        angle = np.pi * depth / 20
        m = np.cos(angle) ** 2 * np.tanh(np.pi * 6 / 20) ** 2 + np.sin(angle) ** 2
        summary = solve("dam", f"interface.sheetpile.closed={closed}")
        low, high = summary["accuracy"]["flow_rate"]
        assert low < 10 / 86400 * 5 * ellipk(1 - m) / (2 * ellipk(m)) < high < 1.02 * low
        assert summary["probes"]["pile_tip"]["head"] == pytest.approx(3.5, abs=0.05)


def test_packed_column_follows_ergun(cli, root):
    def gradient(diameter):
        return (
            150 * 1e-3 * 0.36 / (0.064 * diameter**2) * 0.02 + 1.75 * 1000 * 0.6 / (0.064 * diameter) * 0.02**2 + 9810
        )

    summary = json.loads(cli("solve", root / "demos/packed_column.toml", "--json").stdout)
    drop = 0.04 * gradient(5e-3) + 0.26 * gradient(2e-3)
    assert summary["boundaries"]["inlet"]["pressure"] - 1e5 == pytest.approx(drop, rel=3e-3)
    assert summary["probes"]["middle"]["pressure"] - 1e5 == pytest.approx(0.15 * gradient(2e-3), rel=3e-3)


def raviart_thomas(viscous, inertial, h, sources, drop):
    """(viscous + inertial |u|) u + ∇p = 0 on squares of side h, by SciPy alone: velocities across x, and pressures.

    Arrays are (y, x), and `sources` are per unit thickness. p is `drop` at xmin and 0 at xmax; the rest is closed.
    """
    ny, nx = viscous.shape

    def on_faces(low, high, n):
        return sparse.diags([low, high], [0, 1], (n, n + 1), format="csc")

    def along_x(low, high):
        return sparse.kron(sparse.eye(ny), on_faces(low, high, nx))

    def along_y(low, high):
        return sparse.kron(on_faces(low, high, ny)[:, 1:-1], sparse.eye(nx))

    gauss = 0.5 + np.array([-0.5, 0.5]) / 3**0.5
    points = [sparse.block_diag([along_x(1 - s, s), along_y(1 - t, t)], "csr") for s in gauss for t in gauss]
    divergence = h * sparse.hstack([along_x(-1.0, 1.0), along_y(-1.0, 1.0)])
    u, load = np.zeros((2, divergence.shape[1]))
    load[: ny * (nx + 1) : nx + 1] = h * drop
    for _ in range(30):  # Newton's method
        drag, hessian = 0, 0
        for values in points:
            v = (values @ u).reshape(2, -1)
            speed = np.hypot(*v) + 1e-300
            secant = viscous.ravel() + inertial.ravel() * speed
            slopes = np.eye(2)[..., None] * secant + inertial.ravel() * v[:, None] * v / speed
            drag += h**2 / 4 * values.T @ (secant * v).ravel()
            hessian += h**2 / 4 * values.T @ sparse.bmat([list(map(sparse.diags, row)) for row in slopes]) @ values
        unit = hessian.diagonal().mean()
        matrix = sparse.bmat([[hessian / unit, -divergence.T], [divergence, None]], "csc")
        right = np.concatenate([(load - drag) / unit, sources.ravel() - divergence @ u])
        step, pressure = np.split(spsolve(matrix, right), [u.size])
        u += step
        if np.abs(step).max() < 1e-5 * np.abs(u).max():
            return u[: ny * (nx + 1)].reshape(ny, nx + 1), unit * pressure.reshape(ny, nx)
    raise AssertionError("the reference did not converge")


def test_channels_against_scipy(solve, root):
    values = (root / "demos/channels.grdecl").read_text().partition("PERMX")[2].partition("/")[0]
    permeability = np.kron(np.array(values.split(), float).reshape(60, 120), np.ones((2, 2))) * 9.869233e-16
    h, thickness, rate, sources = 2.5, 10, -2000 / 86400, np.zeros_like(permeability)
    well = int(152 / h), int(402 / h)
    sources[well] = rate / thickness
    u, pressure = raviart_thomas(2e-5 / permeability, 100 * 0.55 / np.sqrt(permeability), h, sources, 20e5)
    summary = solve("channels")
    flows = [summary["boundaries"][side]["outflow"] for side in ("xmin", "xmax")]
    assert flows == pytest.approx(h * thickness * u[:, [0, -1]].sum(axis=0) * [-1, 1], rel=1e-6)
    assert summary["wells"]["producer"]["pressure"] - 200e5 == pytest.approx(pressure[well], rel=1e-6)


def test_channels_grid_is_what_its_script_writes(root, tmp_path):
    runpy.run_path(shutil.copy(root / "demos/channels.py", tmp_path))
    assert (tmp_path / "channels.grdecl").read_text() == (root / "demos/channels.grdecl").read_text()


def test_the_benchmark_still_runs(run_command, root, tmp_path):
    done = run_command(sys.executable, root / "benchmarks/compare.py", "--quick", "--output", tmp_path)
    assert done.returncode == 0, done.stderr
    assert json.loads((tmp_path / "performance.json").read_text())["square-16"]["schur"]["difference"] < 1e-6


FLOW_DECK = """RUNSPEC
DIMENS
20 14 4 /
WATER
WELLDIMS
3 4 1 3 /
FAULTDIM
2 /
UNIFOUT
START
1 JAN 2020 /
GRID
INCLUDE
'{grid}' /
PROPS
PVTW
200 1 1e-9 0.5 0 /
DENSITY
800 1000 1 /
ROCK
200 1e-9 /
SOLUTION
PRESSURE
1120*210 /
SUMMARY
WBHP
/
WWPR
/
SCHEDULE
WELSPECS
I G 4 7 1* WATER /
C G 11 10 2000 WATER /
E G 18 6 2000 WATER /
/
COMPDAT
I 2* 1 4 OPEN 2* 0.2 /
C 2* 1 4 OPEN 2* 0.2 1* 2 /
E 2* 1 2 OPEN 2* 0.2 /
/
WCONINJE
I WATER OPEN RATE 3000 1* 1000 /
/
WCONPROD
C OPEN BHP 5* 200 /
E OPEN BHP 5* 195 /
/
TSTEP
1 10 100 /
"""


def test_field(answer, root, run_command, tmp_path):
    """Without inertia and by two points, it is the steady state of OPM Flow."""
    pytest.importorskip("opm", reason="needs OPM Flow, which is built for Linux on x86-64 only")
    (tmp_path / "F.DATA").write_text(FLOW_DECK.format(grid=root / "demos/field.grdecl"))
    done = run_command(sys.executable, "-c", "import opm.simulators as s; s.OnePhaseSimulator('F.DATA').run()")
    assert done.returncode == 0, done.stdout
    spec, last = (
        {key.strip(): value for key, value in resfo.read(tmp_path / f"F.{end}")} for end in ("SMSPEC", "UNSMRY")
    )
    flow = {
        (key + well).replace(b" ", b""): value
        for key, well, value in zip(spec["KEYWORDS"], spec["WGNAMES"], last["PARAMS"], strict=True)
    }
    settings = "mesh.scheme=two-point", "medium.forchheimer=0", "fluid.gravity=[0, 0, 9.80665]"
    wells = answer("solve", root / "demos/field.toml", "--no-output", *(f"--set={each}" for each in settings))["wells"]
    assert [-86400 * wells[name]["rate"] for name in ("crest", "east")] == pytest.approx(
        [flow[b"WWPRC"], flow[b"WWPRE"]], 1e-3
    )
    assert wells["injector"]["bottom_hole_pressure"] / 1e5 == pytest.approx(flow[b"WBHPI"], abs=0.02)


def test_field_is_what_its_script_writes(root, tmp_path):
    runpy.run_path(shutil.copy(root / "demos/field.py", tmp_path))
    assert (tmp_path / "field.grdecl").read_text() == (root / "demos/field.grdecl").read_text()


@pytest.fixture
def fit(answer, root):
    """K and β, and their errors, from a first guess near them. The manual starts from the demo's own."""

    def found(demo, k, beta):
        keys = {"medium.permeability": k, "medium.forchheimer": beta}
        flags = [flag for key, value in keys.items() for flag in (f"--for={key}", f"--set={key}={value}")]
        summary = answer("fit", root / f"demos/{demo}.toml", root / f"demos/{demo}.csv", *flags, "--no-output")
        assert summary["notes"] == []
        return np.transpose([list(each.values()) for each in summary["parameters"].values()])

    return found


def test_core(fit, root):
    script = runpy.run_path(root / "demos/core.py")
    assert script["text"]() == (root / "demos/core.csv").read_text(encoding="utf-8")
    values, errors = fit("core", "240 mD", 1.9e8)
    assert np.abs(values - [script["K"], script["BETA"]]) / errors == pytest.approx([0, 0], abs=2)
    assert max(errors / values) < 0.02


def test_buildup(fit, root):
    """The readings are from finite volumes and SciPy's integrator."""
    script = runpy.run_path(root / "demos/buildup.py")
    values, errors = fit("buildup", "20.5 mD", 2.1e9)
    assert np.abs(values - [script["K"], script["BETA"]]) / errors == pytest.approx([0, 0], abs=2)
    assert max(errors / values) < 0.01
