"""Formulas that the cells do not resolve get a note, and others get none."""

import json
import re

import numpy as np
import pytest
from scipy.spatial import Delaunay

import fem_halm
from fem_halm.cases.resolution import unresolved_as_given
from tests.meshes import write_gmsh

CASE = """
mesh = {size = [1, 1], cells = 10}
fluid = {viscosity = 1, density = 1}
medium.permeability = 1
boundary = {xmin.inflow_velocity = 1, xmax.pressure = 0}
"""
SHAPES = [
    {},
    {"mesh.cell": "triangle"},
    {"mesh.size": [1, 1, 1]},
    {"mesh.size": [1, 1, 1], "mesh.cell": "tetrahedron"},
    {"mesh.cells": 5, "mesh.refine": 1, "mesh.degree": 2},
]
LAYER = "where(abs(x - 0.43) < 0.005, 1e-4, 1)"


@pytest.fixture
def notes(write_case):
    return lambda overrides, text=CASE: unresolved_as_given(fem_halm.load_case(write_case(text), overrides))


def place(note):
    return np.array(re.search(r"at \((.*?)\) m", note)[1].split(","), dtype=float)


def test_a_thin_layer_gets_a_note_until_it_is_resolved(cli, write_case):
    case, layer = write_case(CASE), f"--set=medium.permeability={LAYER}"
    for command in ("check", "solve"):
        done = cli(command, case, layer, "--json")
        (note,) = (note for note in json.loads(done.stdout)["notes"] if not note.startswith("The error bracket"))
        assert "100 cells do not resolve medium.permeability" in note and note in done.stderr
    fine = json.loads(cli("solve", case, layer, "--set=mesh.cells=[200,2]", "--json").stdout)
    assert (fine["notes"], fine["boundaries"]["xmin"]["pressure"]) == ([], pytest.approx(100.99))


@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize(
    ("key", "formula", "x"),
    [
        ("medium.permeability", LAYER, 0.43),
        ("medium.permeability", "where(abs(x - 0.45) < 0.01, 1e4, 1)", 0.45),  # through the centres
        ("medium.permeability", "where(abs(x - 0.5) < 1e-8, 0, 1)", 0.5),  # along the faces
        ("medium.permeability", "where(x < 1e-4, 1e-6, 1)", 0),  # a skin
        ("medium.permeability", "1 - 0.9999*exp(-((x - 0.617)/1e-4)^2)", 0.617),
        ("medium.permeability", "where(x > 0.6, 1e-9, 1) * where(abs(x - 0.213) < 1e-4, 1e-9, 1)", 0.213),
        ("medium.permeability", "where(x > 0.8, 0, 1) * where(abs(x - 0.213) < 1e-4, 1e-3, 1)", 0.213),
        ("medium.permeability", "10^(2*sin(300*x))", None),
        ("medium.permeability", "exp(-60*x)", None),
        ("medium.forchheimer", "1e6 * (x > 0.701) * (x < 0.702)", 0.7),
        ("medium.source", "1e6 * exp(-((x - 0.31)^2 + (y - 0.77)^2)/1e-9)", 0.31),
        ("medium.source", "1 + sin(500*x)", None),
        ("boundary.xmin.inflow_velocity", "where(abs(y - 0.333) < 1e-3, 1, 0)", 0),
        ("boundary.xmax.pressure", "1e7 + 100*exp(-((y - 0.52)/1e-4)^2)", 1),
    ],
)
def test_the_key_and_the_place_are_named(notes, shape, key, formula, x):
    (note,) = notes({**shape, key: formula})
    assert f"do not resolve {key}:" in note
    assert x is None or abs(place(note)[0] - x) < 0.1


@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize(
    ("key", "formula"),
    [
        ("medium.permeability", "where(x < 0.3, 1e-12, 1e-18)"),
        ("medium.permeability", "where((x >= 0.4) * (x <= 0.6), 0, 1)"),  # one cell thick before refinement
        ("medium.permeability", "10^(3*sign(sin(10*pi*x) * sin(10*pi*y)))"),
        ("medium.permeability", "1e-12 * exp(-5*y) * (2 + sin(2*pi*x))"),
        ("medium.permeability", "1 + 50*x*x - 50*x^2"),  # whose bounds are loose
        ("medium.permeability", "where(x > 1, 1e-9, 1)"),  # outside
        ("medium.forchheimer", "1e4 * x^2"),
        ("medium.source", "sin(3*pi*x) * sin(2*pi*y)"),
        ("medium.source", "exp(-((x - 0.5)^2 + (y - 0.43)^2)/0.03)"),
        ("boundary.xmin.inflow_velocity", "y*(1 - y) + where(abs(x - 0.43) < 1e-3, 1e3, 0)"),  # not on it
        ("boundary.xmax.pressure", "9810*max(0.53 - y, 0)"),
        ("boundary.xmax.pressure", "sin(pi*x) * sin(40*y)"),  # round-off
        ("boundary.xmax.pressure", "y^(2/3)"),
        ("boundary.xmin.inflow_velocity", "(1 - abs(2*y - 1))^(1/7)"),
    ],
)
def test_resolved_formulas_get_no_note(notes, shape, key, formula):
    assert notes({**shape, key: formula}) == []


def test_refinement_does_not_mend_a_formula_that_is_taken_at_the_centres(notes):
    assert notes({"mesh.cells": [25, 1], "mesh.refine": 3, "medium.permeability": LAYER}) == []
    (note,) = notes({"mesh.cells": [25, 1], "mesh.refine": 3, "medium.permeability": f"(x < 0.8) * {LAYER}"})
    assert note.startswith("The 25 cells before refinement do not resolve medium.permeability")


def test_a_refusal_names_the_formula_that_may_be_its_cause(cli, write_case):
    done = cli("solve", write_case(CASE), "--set=medium.permeability=where(abs(x - 0.425) < 0.0125, 0, 1)")
    assert done.returncode == 2 and "do not resolve medium.permeability: at (0.4" in done.stderr


@pytest.mark.parametrize("shape", [SHAPES[index] | {"mesh.cells": 20} for index in range(3)], ids=str)
@pytest.mark.parametrize("wall", [1e-6, 0, 1e4])
@pytest.mark.parametrize(
    ("body", "is_noted"),
    [
        ("(abs(x - 0.5) < 0.05) * (y > 0.0005)", True),
        ("(abs(x - 0.5) < 0.1) * (abs(y - 0.52) > 1e-6)", True),
        ("(abs(x - 0.5) < 0.05) * (abs(y - 0.525) > 0.015)", True),
        ("(abs(x - 0.475) < 0.025) * (abs(y - 0.5) > 1e-4)", True),
        ("(abs(x - 0.5) < 0.05) * (y > 0.05)", False),
        ("(abs(x - 0.5) < 0.05) * (y > 0.2001)", False),
        ("(abs(x - 0.5) < 0.1501) * (abs(y - 0.5) < 0.1999)", False),
        ("y < 0.1001", False),
    ],
)
def test_a_gap_in_a_wall(notes, shape, wall, body, is_noted):
    assert len(notes({**shape, "medium.permeability": f"where({body}, {wall}, 1)"})) == is_noted


def test_the_sides_of_a_thin_domain_make_no_gap(notes):
    body = "where((abs(x - 0.5) < 0.05) * (y > 0.2001), 1e-6, 1)"
    assert notes({"mesh": {"size": [1, 1, 1], "cells": [20, 20, 1]}, "medium.permeability": body}) == []


def test_one_cell_resolves_a_simple_profile(notes):
    profiles = {"boundary.xmin.inflow_velocity": "y*(1 - y)", "boundary.xmax.pressure": "1e5 - 9810*y"}
    assert notes({"mesh.cells": [10, 1], "medium.permeability": "1 + y", **profiles}) == []


@pytest.mark.parametrize(("cells", "count"), [(6, 1), (100, 0)])
@pytest.mark.parametrize("body", ["(x - 0.5)^2 + (y - 0.5)^2 < 0.04", "abs(x - 0.51) + abs(y - 0.47) < 0.27"])
def test_a_body_may_cut_cells_if_it_is_many_cells_wide(notes, body, cells, count):
    assert len(notes({"mesh.cells": cells, "medium.permeability": f"where({body}, 1e-3, 1)"})) == count


@pytest.mark.parametrize("seed", range(20))
def test_a_layer_of_any_thinness_and_slant_is_found(notes, seed):
    random = np.random.default_rng(seed)
    shape = SHAPES[seed % 4] | {"mesh.cells": [300, 12][seed % 4 > 1]}
    axes = "xyz"[: len(shape.get("mesh.size", "xy"))]
    normal, through = random.normal(size=len(axes)), random.random(len(axes))
    distance = " + ".join(f"{n}*({axis} - {at})" for n, axis, at in zip(normal, axes, through, strict=True))
    (note,) = notes({**shape, "medium.permeability": f"where(abs({distance}) < {10 ** random.uniform(-9, -4)}, 9, 1)"})
    assert abs((place(note) - through) @ normal) < 0.1 * np.abs(normal).sum()


def test_a_formula_counts_only_where_it_holds(notes, tmp_path):
    points = np.array(list(np.ndindex(11, 11))) / 10
    cells = Delaunay(points).simplices
    write_gmsh(tmp_path / "m.msh", points, cells, regions={"left": points[cells].mean(axis=1)[:, 0] < 0.5})
    mesh = {"mesh": {"file": "m.msh", "refine": 1}}
    assert notes({**mesh, "medium.permeability": LAYER, "region.left.permeability": 2}) == []
    (note,) = notes({**mesh, "region.left.permeability": [1, LAYER]})
    assert "resolve region.left.permeability:" in note
    (note,) = notes({**mesh, "boundary.xmax.pressure": "abs(y - 0.81) < 1e-5"})
    assert "resolve boundary.xmax.pressure:" in note and place(note) == pytest.approx([1, 0.81], abs=1e-4)


def test_formulas_in_a_grids_keywords(notes, tmp_path):
    (tmp_path / "g.grdecl").write_text(
        "DIMENS\n4 1 2 /\nDX\n8*1 /\nDY\n8*1 /\nDZ\n8*1 /\nTOPS\n4*0 /\nPERMX\n1 1000 6*5 /\n"
    )
    grid = {"mesh": {"file": "g.grdecl", "refine": 1}}
    assert notes({**grid, "medium.permeability": "PERMX * exp(-z/10)"}) == []
    assert len(notes({**grid, "medium.permeability": "PERMX * where(abs(z - 0.6) < 1e-3, 1e-5, 1)"})) == 1


def test_other_coefficients(notes):
    bed = {"forchheimer": "ergun", "particle_diameter": 1e-3, "porosity": "0.4 + 0.5*exp(-y/1e-3)"}
    assert "resolve medium.porosity:" in notes({"medium": bed})[0]
    turning = [[2, "sin(pi*x)^2"], ["sin(pi*x)^2", 2]]  # these entries may pass through zero
    assert notes({"medium.permeability": turning}) == []
    strip = 'model = "s-laplacian"\nmesh = {size = [1, 1], cells = 10}\nmedium.s = 3\nboundary.all.value = 0'
    assert "resolve medium.coefficient:" in notes({"medium.coefficient": LAYER}, strip)[0]
