import json

import pytest

import fem_halm
from tests.meshes import write_gmsh

BOX = """
[mesh]
size = [1, 1]
cells = [8, 8]
[fluid]
viscosity = "1 cP"
density = "1000 kg/m^3"
[medium]
permeability = "100 mD"
"""


@pytest.fixture
def solve_box(write_case):
    """Solves water in 100 mD rock on the unit square, with `text` added to the case and `overrides` set."""

    def solve(text, **overrides):
        dotted = {key.replace("__", "."): value for key, value in overrides.items()}
        return fem_halm.solve(fem_halm.load_case(write_case(BOX + text), dotted))

    return solve


@pytest.fixture
def solve_mesh(solve_box, tmp_path):
    """The same on a Gmsh file, written from points, triangles and named groups of edges."""

    def solve(points, triangles, groups, text, **overrides):
        write_gmsh(tmp_path / "mesh.msh", points, triangles, groups)
        return solve_box(text, mesh={"file": "mesh.msh"}, **overrides)

    return solve


@pytest.fixture
def on_ranks(answer, fem_halm_process):
    """As `answer`, on that many ranks."""

    def run(ranks, *arguments, status=0):
        if ranks == 1:
            return answer(*arguments, status=status)
        done = fem_halm_process(*arguments, "--json", ranks=ranks)
        assert done.returncode == status, done.stderr
        return json.loads(done.stdout)

    return run
