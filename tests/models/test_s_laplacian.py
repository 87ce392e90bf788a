import firedrake as fd
import numpy as np
import pytest
from scipy.spatial import Delaunay

import fem_halm
from tests.meshes import write_gmsh

STRIP = """
model = "s-laplacian"
[mesh]
size = [1, 1]
cells = [32, 32]
[medium]
s = 3
source = 1
[boundary.xmin]
value = 0
[boundary.xmax]
value = 0
"""

pytestmark = pytest.mark.usefixtures("no_bracket")


@pytest.fixture
def solve(write_case):
    return lambda overrides, **options: fem_halm.solve(fem_halm.load_case(write_case(STRIP), overrides), **options)


@pytest.mark.parametrize("source", [1e-6, 1, 1e6])
@pytest.mark.parametrize("s", [1.1, 1.5, 3, 11])
def test_strip(solve, s, source):
    conjugate = s / (s - 1)
    result = solve({"medium.s": s, "medium.source": source, "mesh.cells": [256, 2]})
    peak = source ** (conjugate - 1) * 2**-conjugate / conjugate
    assert result.value.dat.data_ro.max() == pytest.approx(peak, rel=5e-3, abs=0)
    least = -(source**conjugate) * 2**-conjugate / (conjugate * (conjugate + 1))
    assert result.summary["energy"] == pytest.approx(least, rel=1e-6, abs=0)
    assert result.summary["bound"]["rigorous"]
    assert least * (1 + 1e-4) < result.summary["bound"]["value"] <= least


@pytest.mark.parametrize("s", [1.1, 1.5, 3, 11])
def test_the_solution_scales_with_the_source(solve, s):
    """On the square the flux is not known beforehand, as it is on the strip."""
    peaks = [
        solve(
            {"medium.s": s, "medium.source": f, "boundary.all.value": 0, "mesh.cells": [64, 64]}
        ).value.dat.data_ro.max()
        / f ** (1 / (s - 1))
        for f in (1e-6, 1e6)
    ]
    assert peaks[0] == pytest.approx(peaks[1], rel=1e-6, abs=0)


@pytest.mark.parametrize("s", [1.5, 3])
def test_inflow_and_a_varying_coefficient(solve, s):
    """The flux is 2 throughout, so u′ = −(2/a)^(1/(s−1))."""
    boundary = {"xmin": {"inflow": 2}, "xmax": {"value": 5}}
    summary = solve({"medium": {"s": s, "coefficient": "1 + x"}, "boundary": boundary}).summary
    power = 1 / (s - 1)
    assert summary["boundaries"]["xmin"]["value"] == pytest.approx(
        5 + 2**power * (2 ** (1 - power) - 1) / (1 - power), rel=1e-6
    )
    assert summary["boundaries"]["xmax"]["outflow"] == pytest.approx(2)
    assert summary["bound"] == {
        "rigorous": False,
        "reasons": ["the source, the coefficient or an inflow varies within cells"],
    }


@pytest.mark.parametrize("s", [1.5, 3])
@pytest.mark.parametrize(("name", "dimension"), [("disc", 2), ("ball", 3)])
def test_radial_solution(root, solve, name, dimension, s):
    conjugate, radius = s / (s - 1), f"sqrt({' + '.join(f'{axis}^2' for axis in 'xyz'[:dimension])})"
    exact = f"(1 - {radius}^{conjugate}) / {conjugate * dimension ** (conjugate - 1)}"
    overrides = {"medium.s": s, "boundary": {"edge": {"value": exact}}}
    overrides["exact"] = {"value": exact, "flux": [f"{axis}/{dimension}" for axis in "xyz"[:dimension]]}
    coarse, fine = (
        solve({"mesh": {"file": str(root / f"meshes/{name}.msh"), "refine": n}, **overrides}).summary["errors"]
        for n in (0, 1)
    )
    assert np.log2(coarse["value"] / fine["value"]) == pytest.approx(1, abs=0.1)
    assert fine["flux"] < 2e-4  # the exact flux lies in the space; only quadrature separates them


def test_l_shape_bounds_the_published_energy_from_below(root):
    case = root / "demos/l_shape.toml"
    for refine, expected in ((2, -7.9802), (4, -7.9629)):
        summary = fem_halm.solve(fem_halm.load_case(case, {"mesh.refine": refine})).summary
        assert summary["energy"] == pytest.approx(expected, abs=1e-4)
        assert summary["energy"] - 1e-3 < summary["bound"]["value"] <= summary["energy"] < -7.960005


@pytest.mark.parametrize(("s", "refine"), [(1.03, 1), (1.03, 3), (1.01, 3)])
def test_s_near_one_on_a_disc(write_case, s, refine):
    """With f = 2, u(0) is R^s*/s* in a disc of radius R; the polygon lies between two such discs."""
    sides, conjugate = 32, s / (s - 1)
    angles = 2 * np.pi * np.arange(sides) / sides
    rings = [(0, 0), *((r * np.cos(a), r * np.sin(a)) for r in (0.5, 0.8, 1) for a in angles)]
    write_gmsh(write_case("", "disc.msh"), rings, Delaunay(rings).simplices)
    text = 'model = "s-laplacian"\nmesh.file = "disc.msh"\nmedium.source = 2\nprobe.m = [0, 0]\nboundary.all.value = 0'
    summary = fem_halm.solve(fem_halm.load_case(write_case(text), {"medium.s": s, "mesh.refine": refine})).summary
    assert np.cos(np.pi / sides) ** conjugate < summary["probes"]["m"]["value"] * conjugate < 1
    assert summary["iterations"]["newton"] <= 40


@pytest.mark.parametrize(("s", "steps"), [(1.03, 100), (1.1, 40), (11, 40)])
def test_extreme_exponents_at_a_reentrant_corner(root, s, steps):
    """Steps there are lengthened up to tenfold, which must not multiply the constraint's violation."""
    case = fem_halm.load_case(root / "demos/l_shape.toml", {"medium.s": s})
    iterative, direct = (fem_halm.solve(case, preconditioner=name).summary for name in ("amg", "direct"))
    assert iterative["iterations"]["newton"] <= steps
    assert iterative["energy"] == pytest.approx(direct["energy"], rel=1e-7)


@pytest.mark.parametrize("s", [1.5, 3])
def test_counts_stay_level(solve, s):
    level = {"preconditioner": "amg", "solver_parameters": {"ksp_rtol": 1e-3}}  # the same demand on every solve
    counts = [
        solve({"medium.s": s, "boundary.all.value": 0, "mesh.cells": [n, n]}, **level).summary["iterations"]
        for n in (32, 128, 512)
    ]
    assert max(count["newton"] for count in counts) <= 25
    each = [count["krylov"] / count["newton"] for count in counts]
    assert max(each) <= 1.3 * each[0]


def test_s_of_two_is_poissons_equation():
    mesh = fd.UnitSquareMesh(8, 8)
    space = fd.FunctionSpace(mesh, "RT", 1) * fd.FunctionSpace(mesh, "DG", 0)
    (flux, u), (tau, v), linear = fd.TrialFunctions(space), fd.TestFunctions(space), fd.Function(space)
    options = {"mat_type": "aij", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
    fd.solve(
        (fd.dot(flux, tau) - u * fd.div(tau) + v * fd.div(flux)) * fd.dx == v * fd.dx, linear, solver_parameters=options
    )
    result = fem_halm.solve(fem_halm.SLaplacian(mesh, s=2, source=1, value={"all": 0}))
    for ours, theirs in zip((result.flux, result.value), linear.subfunctions, strict=True):
        np.testing.assert_allclose(ours.dat.data_ro, theirs.dat.data_ro, atol=1e-12)


@pytest.mark.parametrize("s", [1, 0.5, float("nan")])
def test_s_must_exceed_one(s):
    with pytest.raises(fem_halm.InputError, match="s must be a number above 1"):
        fem_halm.SLaplacian(fd.UnitSquareMesh(8, 8), s=s)
