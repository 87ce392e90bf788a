import pytest

import fem_halm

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
        elements = [
            f"1 2 {tag} {tag} {a + 1} {b + 1}" for tag, edges in enumerate(groups.values(), 1) for a, b in edges
        ]
        elements += [f"2 2 99 99 {a + 1} {b + 1} {c + 1}" for a, b, c in triangles]
        sections = {
            "PhysicalNames": [f'1 {tag} "{name}"' for tag, name in enumerate(groups, 1)],
            "Nodes": [f"{number} {float(x)!r} {float(y)!r} 0" for number, (x, y) in enumerate(points, 1)],
            "Elements": [f"{number} {element}" for number, element in enumerate(elements, 1)],
        }
        body = "".join(
            f"${name}\n{len(rows)}\n" + "\n".join([*rows, f"$End{name}\n"]) for name, rows in sections.items()
        )
        (tmp_path / "mesh.msh").write_text("$MeshFormat\n2.2 0 8\n$EndMeshFormat\n" + body)
        return solve_box(text, mesh={"file": "mesh.msh"}, **overrides)

    return solve
