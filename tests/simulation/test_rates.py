import numpy as np
import pytest

import fem_halm

pytestmark = pytest.mark.usefixtures("no_bracket")

REFINEMENT = {
    8: (0.0777772, 0.0130073),
    16: (0.0388919, 0.00400956),
    32: (0.0194464, 0.00153699),
    64: (0.00972324, 0.000697675),
    128: (0.00486163, 0.000339401),
}


@pytest.mark.parametrize("size", REFINEMENT)
def test_errors_match_the_reference(root, size):
    errors = fem_halm.solve(fem_halm.load_case(root / "demos/paper.toml", {"mesh.cells": [size, size]})).summary[
        "errors"
    ]
    assert (errors["velocity"], errors["pressure"]) == pytest.approx(REFINEMENT[size], rel=1e-2)


@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize("cell", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_optimal_rates_with_every_preconditioner(write_case, cell, degree):
    """With a source, and pressure and inflow boundaries."""
    dimension = 2 if cell in ("triangle", "quadrilateral") else 3
    velocity = ["2 + sin(x + y)", "cos(x - 2*y)", "exp(z - x)"][:dimension]
    path = write_case(f"""
        [mesh]
        size = {[1] * dimension}
        cells = {[4 if dimension == 2 else 2] * dimension}
        cell = "{cell}"
        degree = {degree}
        [fluid]
        viscosity = 1
        density = 1
        [medium]
        permeability = 1
        forchheimer = 1
        [boundary.xmin]
        inflow_velocity = "exact"
        [exact]
        manufactured = true
        velocity = {velocity}
        pressure = "sin(2*x + y)"
    """)
    coarse = fem_halm.solve(fem_halm.load_case(path)).summary["errors"]
    for preconditioner in ("direct", "multigrid", "asm", "amg"):
        summary = fem_halm.solve(fem_halm.load_case(path, {"mesh.refine": 1}), preconditioner=preconditioner).summary
        assert summary["preconditioner"] == preconditioner
        assert summary["mass_balance"] < 1e-9
        for name, error in summary["errors"].items():
            assert np.log2(coarse[name] / error) > degree - 0.15, (preconditioner, name)
