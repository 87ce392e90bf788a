"""Answers that solve the equations but lie outside the law get a note, and ordinary ones get none."""

import json

import pytest

import fem_halm

DROP = {"xmin": {"pressure": "1 bar"}, "xmax": {"pressure": 0}}
AIR = {
    "mesh": {"size": ["2 m", "0.1 m"], "cells": [20, 4], "thickness": 0.1},
    "fluid": {"viscosity": "0.018 cP", "density": 1.2},
    "medium": {"forchheimer": "ergun", "porosity": 0.4, "particle_diameter": "0.5 mm"},
}
DAM = {"mesh": {"size": [10, 10], "cells": 20}, "fluid__gravity": [0, -9.81], "medium__permeability": 1e-12}
LAYERS = {"mesh": {"size": [0.1, 0.1], "cells": 20}, "medium__permeability": "where(y < 0.05, 1e-12, 1e-14)"}
GRID = (
    "DIMENS\n3 1 3 /\nDX\n9*10 /\nDY\n9*10 /\nDZ\n9*1 /\nTOPS\n3*100 /\n" + "PERMX\n{0} /\nPERMY\n{0} /\nPERMZ\n{0} /\n"
)
LENS = "3*100 3*1e-6 1e-6 1e-6 100"
WORDS = {"like a gas", "below vacuum", "suction", "tight", "No permeable path"}
OTHERS = {"zero in places", "No boundary fixes", "touches no", "took over", "The error bracket"}
UNBRACKETED = {"solver__error_estimate": False}
CELLS = [{}, {"mesh__cell": "triangle", "mesh__degree": 2, "mesh__refine": 1}]


@pytest.fixture
def said(solve_box):
    """What the notes are about."""

    def solve(**overrides):
        notes = solve_box("", **overrides).summary["notes"]
        assert all(any(word in note for word in (*WORDS, *OTHERS)) for note in notes), notes
        return {word for word in WORDS for note in notes if word in note}

    return solve


def ends(inlet, outlet):
    return {"xmin": dict([inlet]), "xmax": dict([outlet])}


@pytest.mark.parametrize(
    ("inlet", "outlet", "expected"),
    [
        (("pressure", "1 atm"), ("inflow_rate", "-60 m3/h"), {"like a gas", "below vacuum"}),
        (("pressure", "1 atm"), ("inflow_rate", "-20 m3/h"), {"like a gas"}),
        (("inflow_rate", "60 m3/h"), ("pressure", 0), {"like a gas"}),
        (("pressure", "3 bar"), ("pressure", "1 bar"), {"like a gas"}),
        (("pressure", "1 atm"), ("inflow_rate", "-2 m3/h"), set()),
        (("pressure", 0), ("inflow_rate", "-2 m3/h"), set()),
        (("pressure", "500 Pa"), ("pressure", 0), set()),
        (("pressure", "21 bar"), ("pressure", "20 bar"), set()),
        (("pressure", "0.2 bar"), ("pressure", "0.1 bar"), set()),
        (("pressure", "0.2 bara"), ("pressure", "0.1 bara"), {"like a gas"}),
    ],
)
def test_air(said, inlet, outlet, expected):
    assert said(**AIR, boundary=ends(inlet, outlet)) == expected


def test_a_dense_gas_may_have_its_pressures_as_differences(said):
    assert said(fluid={"viscosity": "0.02 cP", "density": 100}, boundary=DROP) == set()
    assert said(fluid={"viscosity": "0.02 cP"}, boundary=DROP) == {"like a gas"}


@pytest.mark.parametrize("cells", CELLS, ids=str)
@pytest.mark.parametrize(
    ("inlet", "drop", "expected"),
    [("2 bar", 1.9, False), ("2 bar", 2.1, True), (0, 0.9, False), (0, 1.1, True)],
)
def test_vacuum_is_at_zero_or_an_atmosphere_below(said, cells, inlet, drop, expected):
    boundary = ends(("pressure", inlet), ("inflow_velocity", -drop * 9.869233e-6))
    assert said(boundary=boundary, **cells) == ({"below vacuum"} if expected else set())


def test_a_closed_domain_has_no_vacuum(solve_box):
    (note,) = solve_box("", boundary=ends(("inflow_rate", 1e-4), ("inflow_rate", -1e-4))).summary["notes"]
    assert note.startswith("No boundary fixes the pressure")


def test_a_well_that_draws_below_vacuum_is_placed(solve_box):
    well = {"at": [0.3, 0.8], "rate": -1e-4}
    (note,) = solve_box("", boundary={"all": {"pressure": "1 bar"}}, well={"w": well}, **UNBRACKETED).summary["notes"]
    assert "bar at (0.3125, 0.8125) m, which is below vacuum" in note


def test_overshoot_in_long_cells_is_no_vacuum(solve_box):
    boundary = {"xmin": {"pressure": "300 bar"}, "ymax": {"pressure": "1 bar"}}
    result = solve_box("", mesh__size=[30, 1], boundary=boundary, **UNBRACKETED)
    assert result.pressure.dat.data_ro.min() < -1e5 and result.summary["notes"] == []


@pytest.mark.parametrize("cells", CELLS, ids=str)
@pytest.mark.parametrize("air", [0, 101325])
def test_suction(said, cells, air):
    faces = {"xmin": {"pressure": f"{air} + 9810*max(5 - y, 0)"}, "xmax": {"pressure": air}, "ymin": {"pressure": air}}
    assert said(**DAM, **cells, boundary=faces) == {"suction"}
    flooded = {"xmin": {"pressure": f"{air} + 9810*(12 - y)"}, "xmax": {"pressure": f"{air} + 9810*(10 - y)"}}
    assert said(**DAM, **cells, boundary=flooded) == set()
    assert said(**DAM, **cells, boundary={"ymax": {"pressure": air}, "ymin": {"pressure": air}}) == set()


@pytest.mark.parametrize("cells", CELLS, ids=str)
@pytest.mark.parametrize("inlet", [("inflow_rate", 1e-7), ("inflow_rate", -1e-7), ("inflow_velocity", 1e-6)])
def test_an_even_spread_over_layers(said, cells, inlet):
    boundary = ends(inlet, ("pressure", 0))
    assert said(**LAYERS, **cells, boundary=boundary) == {"tight"}
    in_series = LAYERS | {"medium__permeability": "where(x < 0.05, 1e-12, 1e-14)"}
    assert said(**in_series, **cells, boundary=boundary) == set()


@pytest.mark.parametrize(
    ("viscosity", "permeability", "is_noted"),
    [("50 cP", 100, True), (1e-3, [0.5, 0], True), (1, 100, False), ("1 cP", "where(x < 0.05, 1, 1e-9)", False)],
)
def test_a_permeability_without_its_unit(write_case, viscosity, permeability, is_noted):
    case = fem_halm.load_case(write_case(CASE), {"fluid.viscosity": viscosity, "medium.permeability": permeability})
    assert any("A bare number is in m²" in note for note in case.notes) == is_noted


def test_a_head_of_ten_metres_is_not_the_air(said):
    boundary = {"xmin": {"pressure": "9810*(19.75 - y)"}, "xmax": {"inflow_velocity": -3e-6}}
    assert said(**DAM, boundary=boundary) == set()


def test_suction_above_a_raised_pressure(said):
    assert "suction" in said(**DAM, boundary={"ymin": {"pressure": "60 kPa"}})


def test_ordinary_rates(said):
    rate = {"xmin": {"inflow_rate": 1e-7}}
    assert said(boundary=rate | {"ymax": {"pressure": 0}}) == set()
    assert said(boundary=rate | {"xmax": {"pressure": 0}}, medium__permeability="1e-13 * (1 + y)") == set()
    assert said(**LAYERS, boundary=ends(("inflow_velocity", "where(y < 0.05, 1e-6, 1e-8)"), ("pressure", 0))) == set()


@pytest.mark.parametrize("rate", [1e-5, -1e-5])
def test_a_well_through_a_sealed_lens(said, tmp_path, rate):
    field = {"mesh": {"file": "g.grdecl"}, "medium": {}, "boundary": {"xmin": {"pressure": "100 bar"}}}
    (tmp_path / "g.grdecl").write_text(GRID.format(LENS))
    assert "tight" in said(**field, well={"w": {"at": [25, 5], "rate": rate}})
    assert said(**field, well={"w": {"at": [25, 5], "rate": rate, "interval": [100, 102]}}) == set()
    assert said(**field, well={"w": {"at": [25, 5, 102.5], "rate": rate}}) & {"tight", "below vacuum"}
    (tmp_path / "g.grdecl").write_text(GRID.format("3*100 3*1e-6 3*5"))
    assert said(**field, well={"w": {"at": [25, 5], "rate": rate}}, fluid__gravity=[0, 0, 9.81]) == set()


@pytest.mark.parametrize("cells", CELLS, ids=str)
def test_no_path_between_two_pressures(said, cells):
    wall = "(x > 0.5) * (x < 0.625)"
    assert said(boundary=DROP, medium__permeability=f"where({wall}, 0, 1e-13)", **cells) == {"No permeable path"}
    assert said(boundary=DROP, medium__permeability=f"where({wall} * (y > 0.25), 0, 1e-13)", **cells) == set()
    assert said(boundary={"xmin": {"pressure": 5}, "xmax": {"pressure": 5}}, **cells) == set()


def test_no_path_along_one_axis(said):
    assert said(boundary=DROP, medium__permeability=["where((x > 0.5) * (x < 0.75), 0, 1e-13)", 1e-13]) == {
        "No permeable path"
    }


CASE = """
mesh = {size = [0.1, 0.1], cells = 4}
fluid = {viscosity = "0.018 cP", density = 1.2}
medium = {permeability = "where(y < 0.05, 1e-12, 1e-14)", forchheimer = 1e5}
boundary = {xmin.inflow_rate = -0.1, xmax.pressure = "1 bar"}
"""


def test_the_same_notes_on_three_ranks_and_in_the_report(cli, fem_halm_process, write_case, tmp_path):
    alone = json.loads(cli("solve", write_case(CASE), "--json", "--no-output").stdout)["notes"]
    shared = fem_halm_process("solve", "case.toml", "--json", ranks=3)
    assert len(alone) == 4 and json.loads(shared.stdout)["notes"] == alone
    assert "is below vacuum" in (tmp_path / "case-results" / "report.html").read_text()


def test_a_sweep_says_which_solves_a_note_is_for(cli, write_case, tmp_path):
    arguments = "sweep", write_case(CASE), "--vary", "boundary.xmin.inflow_rate=-1e-6,-0.1,-0.2", "--json"
    summary = json.loads(cli(*arguments).stdout)
    assert [len(row["notes"]) for row in summary["solves"]] == [2, 4, 4]
    (vacuum,) = (note for note in summary["notes"] if "below vacuum" in note)
    assert vacuum.startswith("For boundary.xmin.inflow_rate = -0.2, and likewise for 1 more: The pressure falls to")
    assert vacuum in (tmp_path / "case-results" / "sweep.txt").read_text()
    assert vacuum in cli(*arguments, "--resume").stderr


def test_upscaling_makes_up_its_pressures_and_says_nothing_of_them(cli, write_case):
    assert not any("gas" in note for note in json.loads(cli("upscale", write_case(CASE), "--json").stdout)["notes"])
