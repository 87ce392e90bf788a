"""Small problems that solvers of this kind often get wrong, with their closed forms."""

import numpy as np
import pytest
from pytest import approx

import fem_halm

pytestmark = pytest.mark.usefixtures("no_bracket")

K, MU, RHO = 9.869232667160129e-14, 1e-3, 1000
DROP = '[boundary.xmin]\npressure = "1 bar"\n[boundary.xmax]\npressure = 0\n'
SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1), (0.4, 0.6)]
FAN = [(0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)]
ENDS = {"left": [(3, 0)], "right": [(1, 2)]}


def flow(result, name="xmax"):
    return result.summary["boundaries"][name]["outflow"]


def pressure(result, name):
    return result.summary["boundaries"][name]["pressure"]


def close(value, rel=1e-8):
    return approx(value, rel=rel, abs=0)


@pytest.mark.parametrize("text", ["", '[boundary.all]\npressure = "300 bar"\n'])
def test_no_driving_force_gives_rest_at_once(solve_box, text):
    result = solve_box(text, medium__forchheimer=1e8)
    assert not result.velocity.dat.data_ro.any()
    assert (result.summary["iterations"]["newton"], result.summary["mass_balance"]) == (0, 0)
    assert result.pressure.dat.data_ro == approx(3e7 if text else 0)


def test_ergun(solve_box):
    medium = {"forchheimer": "ergun", "porosity": 0.4, "particle_diameter": "1 mm"}
    result = solve_box("[boundary.xmin]\ninflow_velocity = 0.01\n[boundary.xmax]\npressure = 0\n", medium=medium)
    assert pressure(result, "xmin") == close(10078.125)
    assert pressure(result, "ymin") == close(10078.125 / 2)
    assert result.summary["inertia"] == approx(
        {"dissipation_share": 1640.625 / 10078.125, "forchheimer_number": 1640.625 / 8437.5}
    )


@pytest.mark.parametrize("preconditioner", ["direct", "amg", "multigrid", "asm"])
@pytest.mark.parametrize("level", [0, 300])
def test_darcys_law_at_any_pressure_level(solve_box, level, preconditioner):
    ends = {"xmin": {"pressure": f"{level + 1} bar"}, "xmax": {"pressure": f"{level} bar"}}
    result = solve_box("[probe]\nat = [0.3, 0.5]\n", boundary=ends, solver__preconditioner=preconditioner)
    assert result.summary["preconditioner"] == preconditioner
    assert flow(result) == close(K / MU * 1e5)
    assert result.summary["probes"]["at"]["pressure"] == approx((level + 0.7) * 1e5, abs=0.01)
    assert result.summary["probes"]["at"]["velocity"] == approx([9.869233e-6, 0], abs=1e-12)


@pytest.mark.parametrize("permeability", [1e-21, 1e-9])
@pytest.mark.parametrize("solver", [{}, {"order": 2}, {"subproblem": "exact"}], ids=str)
def test_defaults_suit_shale_and_sand(solve_box, permeability, solver):
    result = solve_box(DROP, medium={"permeability": permeability, "forchheimer": 1e5}, solver=solver)
    linear, quadratic = MU / permeability, RHO * 1e5
    assert flow(result) == close(2e5 / (linear + np.sqrt(linear**2 + 4e5 * quadratic)), 1e-7)
    assert result.summary["iterations"]["outer"] <= 5


def test_layers_in_series(solve_box, tmp_path):
    random = np.random.default_rng(0)
    permeability, beta = K * 10 ** random.uniform(-3, 3, 8), 10 ** random.uniform(8, 12, 8)
    for name, values in (("k", permeability), ("beta", beta)):
        np.save(tmp_path / f"{name}.npy", np.tile(values, 8))
    medium = {"permeability": {"file": "k.npy"}, "forchheimer": {"file": "beta.npy"}}
    result = solve_box("[boundary.xmin]\ninflow_rate = 1e-3\n[boundary.xmax]\npressure = 0\n", medium=medium)
    assert pressure(result, "xmin") == close(MU * 1e-3 * np.mean(1 / permeability) + RHO * 1e-6 * beta.mean())


def test_full_tensor(solve_box):
    tensor = K * np.array([[2, 0.9], [0.9, 1]])
    result = solve_box('[boundary.all]\npressure = "1e5*(2*x + y)"\n', medium__permeability=tensor.tolist())
    assert [flow(result), flow(result, "ymax")] == close(-tensor @ [2e5, 1e5] / MU)


@pytest.mark.parametrize("given", [True, False])
def test_closed_column_is_hydrostatic(solve_box, given):
    text = '[boundary.ymax]\npressure = "1 bar"\n' * given + "[probe]\nlow = [0.5, 0.1]\n"
    result = solve_box(text, fluid__gravity=[0, -9.81])
    top = 1e5 if given else -9810 / 2
    assert not result.velocity.dat.data_ro.any()
    assert pressure(result, "ymin") == close(top + 9810, 1e-12)
    assert result.summary["probes"]["low"]["pressure"] == close(top + 0.9 * 9810, 1e-12)


def test_gravity_drains_a_column(solve_box):
    result = solve_box("[boundary.ymax]\npressure = 0\n[boundary.ymin]\npressure = 0\n", fluid__gravity=[0, -9.81])
    assert flow(result, "ymin") == close(K / MU * 9810)
    assert result.summary["energy"] == close(-K / MU * 9810**2 / 2)


@pytest.mark.parametrize("preconditioner", ["direct", "amg"])
def test_a_force_that_the_pressure_cancels_moves_nothing(solve_box, preconditioner):
    result = solve_box("", medium__force=[0, -9810], solver__preconditioner=preconditioner)
    assert np.abs(result.velocity.dat.data_ro).max() < 1e-11 * K / MU * 9810
    assert result.summary["mass_balance"] < 1e-9
    assert pressure(result, "ymin") == close(9810 / 2)


@pytest.mark.parametrize(
    "solver", [{"preconditioner": name} for name in ("direct", "amg", "multigrid", "asm")] + [{"order": 2}], ids=str
)
def test_only_flow_conditions(solve_box, solver):
    result = solve_box("[boundary.xmin]\ninflow_rate = 1e-5\n[boundary.xmax]\ninflow_velocity = -1e-5\n", solver=solver)
    assert [pressure(result, "xmin"), pressure(result, "xmax")] == close(np.array([0.5, -0.5]) * MU / K * 1e-5, 1e-7)
    assert "mean there is set to zero" in result.summary["notes"][-1]


def test_unbalanced_flow_is_refused_with_its_size(solve_box):
    with pytest.raises(fem_halm.InputError, match=r"case.toml: .*net inflow is 2e-06 m\^3/s"):
        solve_box("[boundary.xmin]\ninflow_rate = 1e-5\n[boundary.xmax]\ninflow_rate = -8e-6\n", mesh__thickness=3)


def test_two_pieces_are_treated_one_by_one(solve_mesh):
    points, triangles = SQUARE + [(x + 2, y) for x, y in SQUARE], FAN + [tuple(n + 5 for n in t) for t in FAN]
    groups = ENDS | {"in": [(8, 5)], "out": [(6, 7)]}
    text = "[boundary.left]\npressure = 1e5\n[boundary.right]\npressure = 0\n[boundary.in]\ninflow_rate = 1e-5\n"
    result = solve_mesh(points, triangles, groups, text + "[boundary.out]\ninflow_rate = -1e-5\n")
    assert flow(result, "right") == close(K / MU * 1e5)
    assert [pressure(result, "in"), pressure(result, "out")] == close(np.array([0.5, -0.5]) * MU / K * 1e-5)
    with pytest.raises(fem_halm.InputError, match=r"closed piece.*net inflow is 1e-05"):
        solve_mesh(points, triangles, groups, text)


@pytest.mark.parametrize("triangles", [FAN, [FAN[0][::-1], *FAN[1:3], FAN[3][::-1]]], ids=["clean", "mixed"])
def test_inflow_acts_along_the_normal(solve_mesh, triangles):
    turn = np.array([[np.sqrt(3), 1], [-1, np.sqrt(3)]]) / 2
    text = "[boundary.LEFT]\ninflow_velocity = 1e-5\n[boundary.right]\npressure = 0\n"
    result = solve_mesh(2 * np.array(SQUARE) @ turn, triangles, ENDS, text)
    assert flow(result, "right") == close(2e-5)
    assert pressure(result, "left") == close(2 * MU / K * 1e-5)


def test_a_facet_in_two_groups_answers_to_either(solve_mesh):
    groups = ENDS | {"inlet": ENDS["left"]}
    for name in ("left", "inlet"):
        result = solve_mesh(SQUARE, FAN, groups, f"[boundary.{name}]\npressure = 1e5\n[boundary.right]\npressure = 0\n")
        assert [flow(result, "left"), flow(result, "inlet")] == close([-K / MU * 1e5] * 2)


def test_a_mesh_without_groups_has_sides(solve_mesh):
    assert flow(solve_mesh(SQUARE, FAN, {}, DROP)) == close(K / MU * 1e5)


@pytest.mark.parametrize("preconditioner", ["direct", "amg", "multigrid", "asm"])
def test_nothing_flows_through_impermeable_cells(solve_box, tmp_path, preconditioner):
    np.save(tmp_path / "k.npy", np.repeat(K * (np.arange(8) % 4 != 1), 8))  # two closed rows
    medium = {"permeability": {"file": "k.npy"}}
    result = solve_box(DROP + "[probe]\nshut = [0.5, 0.2]\n", medium=medium, solver__preconditioner=preconditioner)
    assert flow(result) == close(0.75 * K / MU * 1e5)
    assert result.summary["probes"]["shut"] == {"pressure": None, "velocity": [0, 0]}
    assert not any("set to zero" in note for note in result.summary["notes"])


def test_a_wall_of_impermeable_cells_stops_the_flow(solve_box, tmp_path):
    np.save(tmp_path / "k.npy", np.tile(K * (np.arange(8) != 3), 8))
    result = solve_box(DROP, medium={"permeability": {"file": "k.npy"}})
    assert abs(flow(result)) < 1e-11 * K / MU * 1e5
    assert result.summary["mass_balance"] < 1e-9


def test_a_condition_on_impermeable_cells_is_pointed_out(solve_box, tmp_path):
    np.save(tmp_path / "k.npy", np.tile(K * (np.arange(8) != 0), 8))
    summary = solve_box(DROP, medium={"permeability": {"file": "k.npy"}}).summary
    assert summary["boundaries"]["xmin"] == {"outflow": 0, "pressure": None}
    assert summary["notes"] == ["boundary.xmin touches no permeable cell, so it has no effect."]


def test_wells_keep_their_rates_and_share_them_by_permeability(solve_box, tmp_path):
    layers = K * np.array([1, 3, 0, 4])
    np.save(tmp_path / "k.npy", np.repeat(layers, 9))
    text = "[well.a]\nat = [0.5, 0.5]\nrate = 8e-5\n[boundary.xmax]\npressure = 0\n[probe]\n"
    text += "".join(f"p{n} = [1, 0.5, {(n + 0.5) / 4}]\n" for n in range(4))
    mesh, medium = {"size": [1, 1, 1], "cells": [3, 3, 4]}, {"permeability": [{"file": "k.npy"}] * 2 + [0]}
    result = solve_box(text, mesh=mesh, medium=medium)
    assert flow(result) == close(8e-5)
    speeds = np.array([probe["velocity"][0] for probe in result.summary["probes"].values()])
    assert speeds / speeds.sum() == approx(layers / layers.sum())
    with pytest.raises(fem_halm.InputError, match=r"well\.a is only in cells that are inactive"):
        solve_box(text, mesh=mesh, medium=medium, well__a__interval=[0.55, 0.7])


def test_a_run_too_large_for_memory_is_refused(solve_box):
    with pytest.raises(fem_halm.InputError, match=r"needs about .* GB"):
        solve_box(DROP, mesh__cells=[30_000, 30_000])
