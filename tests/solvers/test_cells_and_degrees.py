"""Every cell type at every degree. test_three_ranks.py runs these under MPI too."""

import firedrake as fd
import numpy as np
import pytest

import fem_halm

pytestmark = pytest.mark.usefixtures("no_bracket")

CHANNEL = """
mesh = {size = [2, 1], cells = [8, 4]}
fluid = {viscosity = 1, density = 1}
medium = {permeability = 1, forchheimer = 1}
boundary = {xmin.pressure = 12, xmax.pressure = 0}
"""
CELLS = "triangle", "quadrilateral", "tetrahedron", "hexahedron"
PRECONDITIONERS = "direct", "amg", "multigrid", "asm"


@pytest.fixture
def check(write_case):
    """u + u² = 6 and p = 12 − 6x, which every space holds but for the pressure's slope at degree 1."""

    def solve(cell, cells, degree, preconditioner):
        dimension = len(cells)
        mesh = {"size": [2, 1, 1][:dimension], "cells": cells, "cell": cell, "degree": degree}
        case = fem_halm.load_case(write_case(CHANNEL), {"mesh": mesh, "probe.inside": [0.3, 0.4, 0.6][:dimension]})
        summary = fem_halm.solve(case, preconditioner=preconditioner, tolerance=1e-10).summary
        sides, probe = summary["boundaries"], summary["probes"]["inside"]
        found = [sides["xmax"]["outflow"], sides["xmin"]["outflow"], sides["ymax"]["pressure"], probe["pressure"]]
        assert found == pytest.approx([2, -2, 6, 10.2], rel=1e-8)
        np.testing.assert_allclose(probe["velocity"], [2, 0, 0][:dimension], atol=1e-7)
        assert summary["ranks"] == fd.COMM_WORLD.size
        return summary

    return solve


@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize("cell", CELLS)
def test_uniform_flow(check, cell, degree):
    """Each degree meets every preconditioner, and each cell three of them."""
    preconditioner = PRECONDITIONERS[(CELLS.index(cell) + degree) % 4]
    cells = {"tetrahedron": [4, 2, 2], "hexahedron": [6, 4, 2]}.get(cell, [12, 4])
    assert check(cell, cells, degree, preconditioner)["preconditioner"] == preconditioner


def test_the_default_cells_at_degree_2(write_case):
    summary = fem_halm.solve(fem_halm.load_case(write_case(CHANNEL), {"mesh.degree": 2})).summary
    assert summary["boundaries"]["xmax"]["outflow"] == pytest.approx(2)


@pytest.mark.parametrize(
    ("cell", "cells", "degree", "preconditioner"),
    [
        ("triangle", [1, 1], 2, "amg"),
        ("triangle", [2, 2], 1, "asm"),
        ("triangle", [2, 2], 2, "multigrid"),
        ("quadrilateral", [1, 1], 2, "direct"),
        ("quadrilateral", [1, 1], 2, "asm"),
        ("quadrilateral", [2, 4], 2, "asm"),
        ("hexahedron", [1, 1, 2], 1, "amg"),
    ],
    ids=str,
)
def test_meshes_with_too_few_cells_to_go_round(check, cell, cells, degree, preconditioner):
    """On three ranks some own no cell of the mesh, or of the coarser one, or of a boundary."""
    check(cell, cells, degree, preconditioner)
