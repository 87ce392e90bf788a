"""Public grids and meshes. The flow rates are from NumPy code that shares nothing with this project."""

import numpy as np
import pytest

import fem_halm

OUTFLOWS = {
    (1, "x", 0): 0.02539329,
    (1, "x", 1e9): 0.02333762,
    (1, "y", 0): 0.0004627403,
    (1, "y", 1e9): 0.0004626617,
    (85, "x", 0): 0.09349666,
    (85, "x", 1e9): 0.05175181,
    (85, "y", 0): 0.03350199,
    (85, "y", 1e9): 0.02191131,
}
MESHES = """firedrake_circle_in_square firedrake_square_with_embedded_line gridap_elasticFlag petsc_gmsh-3d-binary-64
petsc_square_bin_physnames petsc_square_quad skfem_mixedtriquad skfem_quadratic_tri""".split()
GAS = '[fluid]\nviscosity = "0.02 cP"\ndensity = "100 kg/m^3"\n'

pytestmark = pytest.mark.usefixtures("no_bracket")


@pytest.mark.parametrize("preconditioner", ["auto", "multigrid", "amg", "asm"])
@pytest.mark.parametrize(("layer", "axis", "beta"), OUTFLOWS)
def test_spe10_layers(data, write_case, layer, axis, beta, preconditioner):
    text = f'[mesh]\nfile = "{data}/spe10/model2_layer{layer:02}.grdecl"\n{GAS}[medium]\nforchheimer = {beta}\n'
    text += f'[boundary.{axis}min]\npressure = "200 bar"\n[boundary.{axis}max]\npressure = 0\n'
    summary = fem_halm.solve(fem_halm.load_case(write_case(text)), preconditioner=preconditioner).summary
    assert summary["boundaries"][f"{axis}max"]["outflow"] == pytest.approx(OUTFLOWS[layer, axis, beta], rel=1e-3)
    assert summary["preconditioner"] == preconditioner.replace("auto", "amg")
    assert summary["mass_balance"] < 1e-9


def layer_85(data, write_case, refine):
    text = f'[mesh]\nfile = "{data}/spe10/model2_layer85.grdecl"\nrefine = {refine}\n{GAS}'
    text += "[medium]\nforchheimer = 1e9\n[boundary.xmin]\npressure = 2e7\n[boundary.xmax]\npressure = 0\n"
    return fem_halm.load_case(write_case(text))


def test_asm_on_rough_rock_is_level_in_epsilon(data, write_case):
    case, classical = layer_85(data, write_case, 0), {"order": 2, "preconditioner": "asm"}
    found = [fem_halm.solve(case, epsilon=epsilon, **classical).summary for epsilon in (1e-4, 1e-7, 1e-10)]
    counts = [summary["iterations"]["most_krylov"] for summary in found]
    assert max(counts) <= min(min(counts) + 5, 40)


def test_multigrid_on_refined_rough_rock(data, write_case):
    summary = fem_halm.solve(layer_85(data, write_case, 2), preconditioner="multigrid").summary
    assert summary["preconditioner"] == "multigrid" and summary["iterations"]["most_krylov"] <= 25


@pytest.mark.parametrize("options", [{"order": 2, "epsilon": 1e-6}, {"subproblem": "exact"}], ids=str)
def test_the_penalty_on_a_refined_layer(data, write_case, options):
    """Large enough that NumPy would multiply in place, if it took the penalty's diagonal for a temporary."""
    case = layer_85(data, write_case, 1)
    flows = [fem_halm.solve(case, **chosen).summary["boundaries"]["xmax"]["outflow"] for chosen in ({}, options)]
    assert flows[1] == pytest.approx(flows[0], rel=1e-7)


@pytest.mark.parametrize("name", MESHES)
def test_every_gmsh_file_carries_uniform_flow_exactly(data, write_case, name):
    velocity = [1, -2, 0][: 3 if "3d" in name else 2]
    text = f'[mesh]\nfile = "{data}/gmsh/{name}.msh"\n[fluid]\nviscosity = 1\ndensity = 1\n[medium]\npermeability = 1\n'
    text += f'forchheimer = {5**-0.5}\n[boundary.all]\npressure = "4*y - 2*x"\n[exact]\nvelocity = {velocity}\n'
    assert fem_halm.solve(fem_halm.load_case(write_case(text))).summary["errors"]["velocity"] < 1e-6


def test_spe9_is_at_rest_under_gravity_and_flows_without_it(data, write_case):
    """Its cells connect by index, and TOPS puts each at its own depth."""
    text = f'[mesh]\nfile = "{data}/spe9/SPE9.DATA"\n{GAS}gravity = [0, 0, 9.81]\n'
    text += '[boundary.xmin]\npressure = "981*z"\n[boundary.xmax]\npressure = "981*z"\n'
    path = write_case(text)
    result = fem_halm.solve(fem_halm.load_case(path))
    assert not np.any(result.velocity.dat.data_ro)
    sides = result.summary["boundaries"]
    dip = 23 * 300 * 0.3048 * np.tan(np.radians(10))
    assert sides["xmax"]["pressure"] - sides["xmin"]["pressure"] == pytest.approx(981 * dip, rel=0.02)
    tilted = fem_halm.solve(fem_halm.load_case(path, {"fluid.gravity": [0, 0, 0]})).summary["boundaries"]
    assert tilted["xmin"]["outflow"] == pytest.approx(-tilted["xmax"]["outflow"])
    assert tilted["xmin"]["outflow"] > 0
