"""From a case to its summary, the answer does not depend on how the problem is written down."""

from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.spatial import Delaunay
from scipy.stats import ortho_group

import fem_halm
from tests.meshes import write_gmsh

pytestmark = pytest.mark.usefixtures("no_bracket")

SIDES = "left", "right", "top"
CHANGES = "turned", "mirrored", "moved", "renumbered", "units", "datum", "all"
UNITS = {  # each with its size in SI, by its definition
    "length": {"m": 1, "mm": 1e-3, "ft": 0.3048, "inch": 0.0254, "km": 1e3},
    "pressure": {"Pa": 1, "bar": 1e5, "psi": 0.45359237 * 9.80665 / 0.0254**2, "MPa": 1e6, "atm": 101325},
    "viscosity": {"Pa s": 1, "cP": 1e-3, "lb/(ft h)": 0.45359237 / 0.3048 / 3600},
    "density": {"kg/m^3": 1, "g/cm3": 1e3, "lb/ft^3": 0.45359237 / 0.3048**3},
    "permeability": {"m^2": 1, "mD": 1e-10 / 101325, "darcy": 1e-7 / 101325, "cm²": 1e-4},
    "rate": {"m^3/s": 1, "L/min": 1e-3 / 60, "bbl/day": 42 * 231 * 0.0254**3 / 86400, "m3/h": 1 / 3600},
    "per length": {"1/m": 1, "1/ft": 1 / 0.3048, "1/cm": 100},
    "acceleration": {"m/s^2": 1, "ft/s^2": 0.3048},
}


@dataclass
class Writer:
    """One way to write a problem: its point X is at `turn @ X + shift`, and `datum` is added to its pressures."""

    turn: np.ndarray
    shift: np.ndarray
    datum: float = 0.0
    units: dict = field(default_factory=lambda: {kind: next(iter(units)) for kind, units in UNITS.items()})
    shuffle: np.random.Generator | None = None

    def value(self, si, kind):
        if np.ndim(si):
            return [self.value(part, kind) for part in si]
        return f"{float(si) / UNITS[kind][self.units[kind]]!r} {self.units[kind]}"

    def place(self, points):
        return np.asarray(points)[..., : len(self.turn)] @ self.turn.T + self.shift

    def coordinate(self, axis):
        terms = zip(self.turn[:, axis].tolist(), "xyz", self.shift.tolist(), strict=False)
        return "(" + " + ".join(f"({share!r})*({name} - ({shift!r}))" for share, name, shift in terms) + ")"


def writer(change, dimension, random):
    found = Writer(np.eye(dimension), np.zeros(dimension))
    if change in ("turned", "mirrored", "all"):
        found.turn = ortho_group.rvs(dimension, random_state=random)
        found.turn[:, 0] *= np.sign(np.linalg.det(found.turn)) * (1 if change == "turned" else -1)
    if change in ("moved", "all"):
        found.shift = random.uniform(0.5, 1, dimension) * [5e5, 6e6, 3e3][:dimension]  # as on a map
    if change in ("renumbered", "all"):
        found.shuffle = random
    if change in ("units", "all"):
        found.units = {kind: str(random.choice(list(units)[1:])) for kind, units in UNITS.items()}
    if change in ("datum", "all"):
        found.datum = random.uniform(1e7, 1e8)
    return found


def lattice(shape):
    """Of a block 10 m wide, with the inner points out of line."""
    dimension = 3 if shape == "tetrahedron" else 2
    count = 6 if dimension == 2 else 3
    points = 10 * np.array(list(np.ndindex((count + 1,) * dimension))) / count
    inner = (points > 0) & (points < 10)
    points += inner * np.random.default_rng(0).uniform(-2, 2, points.shape) / count
    if shape != "quadrilateral":
        cells = Delaunay(points).simplices
        return points, cells[np.abs(np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]])) > 1e-9]
    first = np.arange(len(points)).reshape(count + 1, -1)[:-1, :-1].reshape(-1, 1)
    return points, first + np.array([0, count + 1, count + 2, 1])


def write_block(path, shape, how):
    points, cells = lattice(shape)
    facets = np.array([facet for cell in cells for facet in combinations(cell, points.shape[1])])
    sides = {"left": (0, 0), "right": (0, 10), "top": (1, 10)}
    sides = {name: facets[(points[facets, axis] == at).all(axis=1)] for name, (axis, at) in sides.items()}
    in_lens = np.linalg.norm(points[cells].mean(axis=1) - 5, axis=1) < 3
    if random := how.shuffle:
        numbers, order = random.permutation(len(points)), random.permutation(len(cells))
        points, in_lens = points[np.argsort(numbers)], in_lens[order]
        cells = [np.roll(cell, random.integers(4))[:: random.choice([1, -1])] for cell in numbers[cells[order]]]
        sides = {name: random.permuted(numbers[side], axis=1) for name, side in reversed(sides.items())}
    write_gmsh(path, how.place(points) / UNITS["length"][how.units["length"]], cells, sides, {"lens": in_lens})


def flow(how, sides=SIDES):
    left, right, top = sides
    turn, size, across = how.turn, len(how.turn), how.coordinate(1)
    tensor = 1e-10 * np.array([[3, 1, 0.5], [1, 2, 0.2], [0.5, 0.2, 1]])[:size, :size]
    return {
        "fluid.viscosity": how.value(1e-3, "viscosity"),
        "fluid.density": how.value(900, "density"),
        "fluid.gravity": how.value(turn @ [1, -9, 2][:size], "acceleration"),
        "medium.permeability": how.value(turn @ tensor @ turn.T, "permeability"),
        "medium.forchheimer": how.value(1e6, "per length"),
        "medium.source": f"1e-5 * {across}",
        "region.lens.permeability": how.value(2e-11, "permeability"),
        f"boundary.{left}.pressure": f"{how.datum!r} + 5e5 - 7000 * {across}",
        f"boundary.{right}.pressure": how.value(how.datum + 2e5, "pressure"),
        f"boundary.{top}.inflow_rate": how.value(1e-3, "rate"),
        "well.w": {"at": how.value(how.place([2.1, 3.3, 4.2]), "length"), "rate": how.value(-2e-3, "rate")},
        "probe.inside": how.value(how.place([7.7, 6.1, 2.2]), "length"),
        "probe.corner": how.value(how.place([10, 0, 0]), "length"),
    }


def s_laplacian(how):
    return {
        "model": "s-laplacian",
        "medium": {"s": 3, "source": f"0.1 * {how.coordinate(1)}"},
        "region.lens.coefficient": 5,
        "boundary.left.value": how.datum / 1e4 + 3,
        "boundary.right.value": how.datum / 1e4,
        "boundary.top.inflow": 0.5,
        "probe.inside": how.value(how.place([7.7, 6.1, 2.2]), "length"),
    }


def answers(summary, how, sides):
    """By kind, in the problem's own frame."""
    found = {"cells": [summary["cells"]], "inertia": list(summary.get("inertia", {}).values())}
    places = [summary["boundaries"][side] for side in sides]
    for readings in (*places, *summary.get("wells", {}).values(), *summary["probes"].values()):
        for kind, value in readings.items():
            level = {"pressure": how.datum, "value": how.datum / 1e4}.get(kind, 0)
            found.setdefault(kind, []).extend(np.dot(value, how.turn) if np.ndim(value) else [value - level])
    return found


def assert_same(found, expected, change):
    """To the solver's tolerance."""
    assert found.keys() == expected.keys()
    for kind, values in expected.items():
        assert found[kind] == pytest.approx(values, rel=0, abs=1e-8 * np.abs(values).max(initial=0)), (change, kind)


@pytest.mark.parametrize(
    ("problem", "shape", "degree", "refine"),
    [
        (flow, "triangle", 2, 0),
        (flow, "quadrilateral", 1, 1),
        (flow, "tetrahedron", 1, 0),  # round-off chooses between equal diagonals when these are refined
        (s_laplacian, "triangle", 1, 1),
    ],
)
def test_a_gmsh_mesh(write_case, tmp_path, problem, shape, degree, refine):
    def solve(change):
        how = writer(change, 3 if shape == "tetrahedron" else 2, np.random.default_rng(1))
        write_block(tmp_path / "block.msh", shape, how)
        mesh = {"file": "block.msh", "unit": how.units["length"], "degree": degree, "refine": refine}
        summary = fem_halm.solve(fem_halm.load_case(write_case(""), {"mesh": mesh, **problem(how)})).summary
        return answers(summary, how, SIDES)

    expected = solve("none")
    for change in CHANGES:
        assert_same(solve(change), expected, change)


def write_deck(path, how, rock):
    """Five by four by three cells of several sizes. FIELD has its lengths in feet."""
    unit = "FIELD" if how.units["length"] == "ft" else "METRIC"
    x, y, z = [0, 1, 3, 4, 8, 10], [0, 2, 5, 6, 10], [0, 1, 4, 6]
    pillars = how.place([[(i, j, 0), (i, j, 6)] for j in y for i in x])
    corners = np.meshgrid(*(np.repeat(line, 2)[1:-1] for line in (z, y, x)), indexing="ij")
    depths = how.place(np.stack(corners[::-1], axis=-1))[..., 2]
    scale = UNITS["length"][how.units["length"]]
    arrays = {"COORD": pillars / scale, "ZCORN": depths / scale, **rock}
    text = "".join(
        f"{name}\n" + "\n".join(map(repr, np.ravel(rows).tolist())) + " /\n" for name, rows in arrays.items()
    )
    path.write_text(f"RUNSPEC\nDIMENS\n5 4 3 /\n{unit}\nGRID\n{text}")


@pytest.mark.parametrize("is_linked", [False, True])
def test_a_reservoir_grid(write_case, tmp_path, is_linked):
    random = np.random.default_rng(2)
    rock = {name: 10 ** random.uniform(1, 3, 60) for name in ("PERMX", "PERMY", "PERMZ")}
    rock |= {"ACTNUM": (np.arange(60) % 17 > 0).astype(int), "NTG": random.uniform(0.5, 1, 60)}
    rock |= {"MULTX": random.uniform(0, 2, 60)} if is_linked else {}

    def solve(change):
        how = writer(change, 3, random)
        how.turn = block_diag(writer(change, 2, random).turn, 1)  # z stays the depth
        how.units["length"] = "m" if how.units["length"] == "m" else "ft"
        write_deck(tmp_path / "field.DATA", how, rock)
        case = {
            "mesh.file": "field.DATA",
            "fluid": {"viscosity": how.value(1e-3, "viscosity"), "density": 900, "gravity": [0, 0, 9.81]},
            "medium.forchheimer": "ward",
            "boundary.xmin.pressure": f"{how.datum!r} + 2e7 + 8000 * {how.coordinate(2)}",
            "boundary.ymax.inflow_rate": how.value(1e-4, "rate"),
            "well.on_an_edge": {"at": how.value(how.place([8, 2, 0])[:2], "length"), "rate": how.value(-3e-4, "rate")},
            "probe.on_a_face": how.value(how.place([3, 5.5, 2]), "length"),
        }
        return answers(fem_halm.solve(fem_halm.load_case(write_case(""), case)).summary, how, ["xmin", "xmax", "ymax"])

    expected = solve("none")
    for change in CHANGES:
        assert_same(solve(change), expected, change)


@pytest.mark.parametrize(("dimension", "degree"), [(2, 3), (3, 1)])
def test_a_box_with_its_axes_swapped_and_reversed(write_case, tmp_path, dimension, degree):
    random, size = np.random.default_rng(3), np.array([10.0, 7, 5][:dimension])
    rock = 1e-11 * 10 ** random.uniform(-1, 1, (dimension, *(6, 4, 3)[:dimension]))

    def solve(order, signs):
        turn = np.eye(dimension)[order] * signs
        how = Writer(turn, np.maximum(-turn @ size, 0))
        turned = np.flip(rock, 1 + np.flatnonzero(signs < 0)).transpose(0, *order + 1)[order]
        np.savez(tmp_path / "k.npz", **{f"k{axis}": values for axis, values in enumerate(turned)})
        ends = [["xyz"[list(order).index(axis)] + end for end in ("min", "max")][:: signs[axis]] for axis in (0, 1)]
        sides = *ends[0], ends[1][1]
        case = flow(how, sides)
        del case["region.lens.permeability"]
        case["medium.permeability"] = [{"file": "k.npz", "name": f"k{axis}"} for axis in range(dimension)]
        case["mesh"] = {"size": size[order].tolist(), "cells": list(turned.shape[1:]), "degree": degree}
        return answers(fem_halm.solve(fem_halm.load_case(write_case(""), case)).summary, how, sides)

    expected = solve(np.arange(dimension), np.ones(dimension, dtype=int))
    for _ in range(4):
        change = random.permutation(dimension), random.choice([-1, 1], dimension)
        assert_same(solve(*change), expected, change)
