"""Open regions, walls, screens, manifolds, inertia by direction, and heads, against closed forms."""

import math

import numpy as np
import pytest
from scipy.constants import gas_constant
from scipy.special import ellipk

import fem_halm
from fem_halm import InputError
from fem_halm.readers.gmsh import script
from tests.meshes import write_duct

CASE = """
mesh.file = "m.msh"
fluid = {viscosity = 1, density = 1}
medium.permeability = 1
boundary = {xmin.pressure = 1, xmax.pressure = 0}
"""
CELLS = ["triangle", "quadrilateral", "tetrahedron"]


@pytest.fixture
def duct(write_case, tmp_path):
    def solve(settings, **shape):
        write_duct(tmp_path / "m.msh", **shape)
        return fem_halm.solve(fem_halm.load_case(write_case(CASE), settings)).summary

    return solve


def speed(drop, linear, quadratic):
    return 2 * drop / (linear + math.sqrt(linear**2 + 4 * quadratic * drop))


# Interfaces


@pytest.mark.parametrize("cell", CELLS)
@pytest.mark.parametrize("degree", [1, 2, 3])
def test_a_section_a_screen_and_a_wall(duct, no_bracket, cell, degree):
    def solve(**settings):
        return duct({"mesh.degree": degree, "interface.section": settings}, cell=cell)

    assert solve()["interfaces"] == {"section": {"flow": pytest.approx(0.5), "pressure_jump": 0}}
    u, screened = speed(1, 2 + 3, 4), solve(resistance=3, loss_coefficient=8)
    assert screened["interfaces"]["section"] == pytest.approx({"flow": u, "pressure_jump": 3 * u + 4 * u**2}, rel=1e-7)
    assert screened["inertia"]["dissipation_share"] == pytest.approx(4 * u**2, rel=1e-6)
    assert solve(closed=True)["interfaces"]["section"] == pytest.approx({"flow": 0, "pressure_jump": 1})


@pytest.mark.parametrize("preconditioner", ["amg", "multigrid", "asm"])
def test_every_preconditioner_takes_screens_and_walls(duct, no_bracket, preconditioner):
    for table in ({"closed": True}, {"resistance": 30, "loss_coefficient": 100}):
        settings = {"mesh.refine": 3, "interface.section": table, "boundary.xmax.resistance": 2}
        direct, other = (
            duct(settings | {"solver.preconditioner": name}, reach=(0, 0.5)) for name in ("direct", preconditioner)
        )
        assert other["interfaces"]["section"] == pytest.approx(direct["interfaces"]["section"], rel=1e-6)
        assert other["preconditioner"] == preconditioner and other["iterations"]["most_krylov"] < 40


def test_the_flow_is_positive_along_the_axis_and_counts_the_thickness(duct):
    settings = {"boundary.xmax.pressure": 7, "mesh.thickness": 10, "interface.section.resistance": 1}
    assert duct(settings, shift=4e6)["interfaces"]["section"] == pytest.approx({"flow": -20, "pressure_jump": -2}, 1e-6)


@pytest.mark.parametrize("cell", CELLS)
def test_losses_on_boundaries_are_in_the_bracket(duct, cell):
    inlet = {"inflow_rate": 2, "spread": "manifold", "loss_coefficient": 3}
    found = duct({"boundary.xmin": inlet, "boundary.xmax.resistance": 5, "interface.section.resistance": 1}, cell=cell)
    assert found["accuracy"]["pressure_drop"] == pytest.approx([6 + 4 + 2 + 10] * 2, rel=1e-7)


@pytest.mark.parametrize("table", [{"resistance": 0.5}, {"resistance": 40}, {"loss_coefficient": 200}], ids=str)
@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
def test_a_partial_screens_bracket_holds_a_finer_answer(duct, table, cell):
    settings = {"interface.section": table, "boundary.xmax": {"pressure": "0 * y", "resistance": 0.3}}
    coarse, fine = (duct(settings | {"mesh.refine": n}, cell=cell, reach=(0, 0.5))["accuracy"] for n in (1, 4))
    assert coarse["flow_rate"][0] < fine["flow_rate"][0] < fine["flow_rate"][1] < coarse["flow_rate"][1]
    assert fine["relative"] < coarse["relative"] / 6
    assert fine["guaranteed"] == ("resistance" in table)


@pytest.mark.parametrize("share", [0.25, 0.5])
def test_a_sheet_piles_seepage_is_bracketed_to_a_thousandth(duct, share):
    """The head jumps at the pile's top. The layer's ends are so far off that they change the flow by under 1e-6."""
    m = math.sin(math.pi * share / 2) ** 2
    exact = 1e-4 * 3 * ellipk(1 - m) / (2 * ellipk(m))
    settings = {"fluid": {"gravity": [0, -9.81]}, "medium": {"conductivity": 1e-4}, "interface.section.closed": True}
    shape = {"size": (10, 1), "cells": (40, 4), "reach": (1 - share, 1)}
    settings["boundary"] = {"upstream": {"head": 5}, "downstream": {"head": 2}}
    first, last = (duct(settings | more, top=True, **shape) for more in ({}, {"mesh.accuracy": "0.1 %"}))
    for found in (first, last):
        assert found["accuracy"]["guaranteed"]
        assert found["accuracy"]["flow_rate"][0] < exact < found["accuracy"]["flow_rate"][1]
    assert last["accuracy"]["relative"] <= 1e-3 < first["accuracy"]["relative"]


def test_a_gas_crosses_screens_at_the_mean_of_their_two_densities(duct):
    specific, fluid = gas_constant * 300 / 0.029, {"viscosity": 2e-5, "molar_mass": 0.029, "temperature": 300}
    settings = {"fluid": fluid, "medium.permeability": 1e-10, "interface.section.loss_coefficient": 3e5}
    settings["boundary"] = {"xmin": {"mass_rate": 0.5}, "xmax": {"pressure": 1e5, "resistance": 2e5}}
    rises = 2 * specific * np.array([2e5 * 0.5, 2e5 * 0.5, 3e5 * 0.5**2 / 2, 2e5 * 0.5])
    _, ahead, behind, inlet = np.sqrt(1e10 + np.cumsum(rises))
    found = duct(settings, cell="quadrilateral")
    assert found["boundaries"]["xmin"]["pressure"] == pytest.approx(inlet, rel=1e-8)
    expected = {"flow": specific / (ahead + behind), "mass_flow": 0.5, "pressure_jump": behind - ahead}
    assert found["interfaces"]["section"] == pytest.approx(expected, rel=1e-8)


# Open regions


@pytest.mark.parametrize("cell", CELLS)
@pytest.mark.parametrize(
    ("medium", "drop"),
    [({"permeability": 1e-12, "forchheimer": 1e9}, 2e12 + 4e9), ({"permeability": "inf", "forchheimer": 3}, 12)],
    ids=["porous", "inertial"],
)
def test_an_open_region_adds_no_drop(duct, no_bracket, cell, medium, drop):
    found = duct({"medium": medium, "region.left.open": True, "boundary.xmin.inflow_rate": 2}, cell=cell)
    assert found["pressure_drop"] == pytest.approx(drop, rel=1e-7)


def test_the_headspace_of_an_ergun_bed(duct):
    medium = {"forchheimer": "ergun", "porosity": 0.4, "particle_diameter": "3 mm"}
    settings = {"fluid": {"viscosity": "1 cP", "density": 1000}, "medium": medium, "region.right.open": True}
    settings |= {"mesh.thickness": 0.1, "boundary.xmin.inflow_rate": "30 L/min"}
    found = duct(settings, size=(0.4, 0.1))
    assert found["accuracy"]["pressure_drop"] == pytest.approx([3671.875] * 2, rel=1e-7) and not found["notes"]


@pytest.mark.parametrize("table", [{"resistance": 4e6}, {"loss_coefficient": 8}], ids=str)
def test_a_screen_in_an_empty_duct(duct, table):
    empty = {"medium": {}, "region": {"left": {"open": True}, "right": {"open": True}}}
    found = duct(empty | {"interface.section": table})
    assert found["accuracy"]["flow_rate"] == pytest.approx([2.5e-7 if "resistance" in table else 0.5] * 2, rel=1e-6)


def test_neither_the_answer_nor_the_work_depends_on_an_open_regions_drag(root, monkeypatch, no_bracket):
    def solve(share):
        monkeypatch.setattr("fem_halm.cases.open_regions._SHARE", share)
        settings = {"mesh.refine": 1, "fluid": {"viscosity": 1.8e-5, "molar_mass": 0.029, "temperature": 293}}
        return fem_halm.solve(fem_halm.load_case(root / "demos/gas_vessel.toml", settings)).summary

    more, usual, less = map(solve, (1e-7, 1e-8, 1e-9))
    assert [more["pressure_drop"], less["pressure_drop"]] == pytest.approx([usual["pressure_drop"]] * 2, rel=1e-5)
    assert usual["preconditioner"] == "amg"
    assert usual["iterations"]["newton"] <= 6 and usual["iterations"]["most_krylov"] <= 20


@pytest.mark.parametrize("permeability", [1e-6, 1e-12])
@pytest.mark.parametrize(("inlet", "key"), [({"inflow_rate": 1}, "pressure_drop"), ({"pressure": 1}, "flow_rate")])
def test_an_orifice_beside_tight_rock(duct, permeability, inlet, key):
    ends = {"xmin": inlet, "upstream": {"pressure": 0, "loss_coefficient": 2}}
    found = duct({"medium.permeability": permeability, "region.left.open": True, "boundary": ends}, top=True)
    assert found[key] == pytest.approx(1, rel=2e-7) and not any("open regions" in note for note in found["notes"])
    assert found["accuracy"][key][0] <= 1 <= found["accuracy"][key][1]


def test_the_bracket_takes_in_what_an_open_region_adds(duct):
    accuracy = duct({"region.left.open": True})["accuracy"]
    assert accuracy["guaranteed"] and accuracy["flow_rate"][0] <= 1 <= accuracy["flow_rate"][1] < 1 + 1e-7


@pytest.mark.parametrize("inlet", [{"pressure": 1e6 + 1}, {"inflow_rate": 1}], ids=str)
def test_an_open_feed_behind_a_membrane(duct, no_bracket, inlet):
    settings = {"interface.section.resistance": 1e6, "boundary.xmin": inlet}
    found = duct(settings | {"region.left.open": True}, cells=(80, 40))
    assert [found["flow_rate"], found["pressure_drop"]] == pytest.approx([1, 1e6 + 1], rel=1e-7)
    assert found["preconditioner"] == "amg" and found["iterations"]["newton"] <= 12


@pytest.mark.parametrize(("memory", "successor"), [(1e12, "asm"), (0, "direct")])
def test_another_preconditioner_takes_over_from_a_stall(duct, no_bracket, monkeypatch, memory, successor):
    monkeypatch.setattr("fem_halm.solvers.system.System.spare_memory", memory)
    settings = {"interface.section.resistance": 1e6, "boundary.xmin": {"inflow_rate": 1, "spread": "manifold"}}
    found = duct(settings | {"region.left.permeability": 1e8}, cells=(80, 40))
    assert found["pressure_drop"] == pytest.approx(1e6 + 1, rel=1e-7) and f"{successor} took over" in found["notes"][0]


@pytest.mark.skipif(not script.gmsh_commands(), reason="needs Gmsh")
def test_a_monolith_between_empty_cones(write_case, tmp_path, no_bracket):
    (tmp_path / "can.geo").write_text("""
        SetFactory("OpenCASCADE");
        Cone(1) = {0, 0, 0, 60, 0, 0, 25, 75}; Box(2) = {60, -50, -50, 150, 100, 100};
        Cone(3) = {210, 0, 0, 60, 0, 0, 75, 25};
        BooleanFragments{Volume{1:3}; Delete;}{}
        Physical Volume("monolith") = {2}; Physical Volume("cones") = {1, 3};
        Mesh.MeshSizeMax = 15;
    """)
    case = write_case("""
        mesh = {file = "can.geo", unit = "mm"}
        fluid = {viscosity = 3.5e-5, density = 0.5}
        medium = {permeability = [3e-8, 3e-11, 3e-11], forchheimer = 10}
        region.cones.open = true
        boundary = {xmin.inflow_rate = "200 m3/h", xmax.pressure = "1013 mbar"}
    """)
    u, found = 200 / 3600 / 0.01, fem_halm.solve(fem_halm.load_case(case)).summary
    assert found["pressure_drop"] == pytest.approx(0.15 * (3.5e-5 * u / 3e-8 + 5 * u**2), rel=1e-6)


def test_a_way_through_open_regions_alone(duct):
    settings = {"region.left.open": True, "boundary": {"xmin": {"pressure": 1}, "ymax": {"pressure": 0}}}
    with pytest.raises(InputError, match="nothing limits the flow"):
        duct(settings)
    assert "open regions alone" in "".join(duct(settings | {"boundary.xmin.inflow_rate": 1})["notes"])


# Manifolds and inertia


@pytest.mark.parametrize(
    "mesh",
    [{}, {"degree": 2}, {"scheme": "two-point"}, {"cell": "triangle"}, {"size": [0.1, 0.1, 1], "cells": [3, 2, 2]}],
    ids=str,
)
def test_a_manifold_feeds_layers_at_one_pressure(duct, no_bracket, mesh):
    settings = {"mesh": {"size": [0.1, 0.1], "cells": [4, 4]} | mesh, "fluid.viscosity": "1 cP"}
    settings |= {"medium.permeability": "where(y < 0.05, 1e-12, 1e-14)"}
    found = duct(settings | {"boundary.xmin": {"inflow_rate": 1e-7, "spread": "manifold"}})
    assert found["boundaries"]["xmin"] == pytest.approx({"outflow": -1e-7, "pressure": 200 / 1.01}, rel=1e-7)
    assert not found["notes"]


def test_manifolds_under_gravity_are_at_one_head_and_need_no_pressure(duct):
    ends = {"xmin": {"inflow_rate": 3, "spread": "manifold"}, "xmax": {"inflow_rate": -3, "spread": "manifold"}}
    found = duct({"boundary": ends, "fluid.gravity": [0, -10], "medium.permeability": "1 + (y > 0.5)"})
    assert found["accuracy"]["pressure_drop"] == pytest.approx([4, 4], rel=1e-7)
    assert found["boundaries"]["ymin"]["pressure"] == pytest.approx(5)


@pytest.mark.parametrize("fluid", [{"density": 1}, {"molar_mass": 0.029, "temperature": 300}], ids=["liquid", "gas"])
def test_linked_boxes_have_the_same_manifolds_and_losses(duct, tmp_path, no_bracket, fluid):
    deck = "DIMENS\n3 2 2 /\nDX\n12*1 /\nDY\n12*1 /\nDZ\n12*1 /\nTOPS\n6*0 /\nPERMX\n3*1e3 3*2e3 6*5e3 /\n"
    settings = {"fluid": {"viscosity": 2e-5, "gravity": [0, 0, 9.81]} | fluid, "medium": {"forchheimer": [1e6, 1e5, 0]}}
    inlet = {"inflow_rate": 0.01, "spread": "manifold", "loss_coefficient": 1e8}
    settings["boundary"] = {"xmin": inlet, "xmax": {"pressure": 1e5, "resistance": 1e6}}
    found = []
    for name, more in (("a.grdecl", ""), ("b.grdecl", "MULTX\n1.0000001 11*1 /\n")):
        (tmp_path / name).write_text(deck + more)
        found.append(duct(settings | {"mesh.file": name}))
    assert "taken as a box" in "".join(found[1]["notes"])
    for side in ("xmin", "xmax", "zmin"):
        assert found[1]["boundaries"][side] == pytest.approx(found[0]["boundaries"][side], rel=1e-5)
    assert found[1]["inertia"]["dissipation_share"] == pytest.approx(found[0]["inertia"]["dissipation_share"], rel=1e-4)


@pytest.mark.parametrize("beta", [[1, 1000], [6, 1], [0, 5], [[1, 0], [0, 9]]], ids=str)
def test_inertia_along_an_axis(duct, beta):
    found = duct({"medium.forchheimer": beta, "boundary.xmin.pressure": 4})
    assert found["flow_rate"] == pytest.approx(speed(2, 1, np.ravel(beta)[0]), rel=1e-7)


def test_a_turned_tensor_has_its_principal_values_along_its_axes(duct):
    """The flow along the first axis is uniform, with u + 2 u² = 3 for its slope."""
    c, s = math.cos(0.4), math.sin(0.4)
    turn = np.array([[c, -s], [s, c]])
    ends = {"all": {"pressure": f"-3 * ({c} * x + {s} * y)"}}
    found = duct({"medium.forchheimer": (turn @ np.diag([2, 50]) @ turn.T).tolist(), "boundary": ends})
    assert [found["boundaries"][side]["outflow"] for side in ("xmax", "ymax")] == pytest.approx([c, 2 * s], rel=1e-7)
    assert found["accuracy"]["relative"] < 1e-6


@pytest.mark.parametrize("drop", [1e-6, 1e9])
def test_inertial_loss_alone(duct, drop):
    settings = {"medium": {"permeability": "inf", "forchheimer": 3}, "region.right.forchheimer": 5}
    found = duct(settings | {"boundary.xmin.pressure": drop})
    assert found["accuracy"]["flow_rate"] == pytest.approx([math.sqrt(drop / 8)] * 2, rel=1e-6)
    assert found["inertia"] == {"dissipation_share": pytest.approx(1), "forchheimer_number": 0}


def test_inertial_loss_alone_round_a_wall(duct):
    settings = {"medium": {"permeability": "inf", "forchheimer": 3}, "interface.section.closed": True}
    coarse, fine = (duct(settings | {"mesh.refine": n}, reach=(0, 0.5)) for n in (2, 5))
    assert coarse["accuracy"]["flow_rate"][0] < fine["flow_rate"] < coarse["accuracy"]["flow_rate"][1]
    assert fine["iterations"]["newton"] <= 12 and fine["accuracy"]["relative"] < coarse["accuracy"]["relative"] / 4


# Heads


@pytest.mark.parametrize("fluid", [None, {"gravity": [0, -9.81]}, {"density": 1025, "gravity": [3, -9]}], ids=str)
def test_heads_and_conductivity(duct, fluid):
    ends = {"xmin": {"head": "12 m"}, "xmax": {"head": "2 m"}}
    found = duct({"fluid": fluid, "medium": {"conductivity": "8.64 m/day"}, "boundary": ends, "probe.p": [0.6, 0.9]})
    assert found["flow_rate"] == pytest.approx(5e-4)
    heads = [found["boundaries"][side]["head"] for side in ("xmin", "xmax", "ymax")]
    assert [*heads, found["probes"]["p"]["head"]] == pytest.approx([12, 2, 7, 9])
    assert found["head_loss"] == pytest.approx(10)
    if fluid is None:
        assert found["probes"]["p"]["pressure"] == pytest.approx(9806.65 * 9)


def test_a_wells_head(duct, no_bracket):
    """Thiem's drawdown, in a layer under gravity."""
    far = "20 + 0.01 / (2 * pi * 1e-3 * 4) * log(sqrt((x - 55)^2 + (y - 55)^2) / 50)"
    settings = {"mesh": {"size": [110, 110, 4], "cells": [11, 11, 2]}, "fluid": {"gravity": [0, 0, -9.81]}}
    settings |= {
        "medium": {"conductivity": 1e-3},
        "boundary": {s: {"head": far} for s in ("xmin", "xmax", "ymin", "ymax")},
    }
    drawdown, well = 0.01 / (2 * math.pi * 4e-3) * math.log(500), {"at": [55, 55], "radius": 0.1}
    by_rate = duct(settings | {"well.w": well | {"rate": -0.01}})["wells"]["w"]
    assert 20 - by_rate["head"] == pytest.approx(drawdown, rel=2e-3)
    assert duct(settings | {"well.w": well | {"head": by_rate["head"]}})["wells"]["w"] == pytest.approx(
        by_rate, rel=1e-6
    )


def test_a_mass_rate_of_an_incompressible_fluid(duct):
    assert duct({"fluid.density": 800, "boundary.xmin.mass_rate": "72 t/h"})["flow_rate"] == pytest.approx(0.025)


def test_gauge_pressures_beside_a_bare_zero_get_a_note(duct):
    assert duct({"boundary.xmin.pressure": "2 barg", "boundary.xmax.pressure": "0 psig"})["notes"] == []
    assert 'write "0 barg"' in duct({"boundary.xmin.pressure": "2 barg"})["notes"][0]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"interface.secton.closed": True}, "did you mean section"),
        ({"interface.xmin.closed": True}, "lies on the boundary"),
        ({"interface": {"section": {"closed": True}, "1": {"resistance": 1}}}, "same facets"),
        ({"interface.section.resistance": -1}, "from 0 to"),
        ({"interface.section.loss_coefficient": 1, "fluid.density": None}, "fluid.density is missing"),
        ({"boundary.section.pressure": 1}, r"\[interface\]"),
        ({"boundary.ymin.resistance": 1}, "needs a condition"),
        ({"boundary.ymin": {"inflow_rate": 1, "resistance": 1}}, 'spread = "manifold"'),
        ({"boundary.ymin": {"inflow_velocity": 1, "spread": "manifold"}}, "is for an inflow_rate"),
        ({"region.left": {"open": True, "permeability": 1}}, "is open, and so has no permeability"),
        ({"region": {"left": {"open": True}, "right": {"open": True}}}, "nothing resists"),
        ({"medium": {"permeability": "inf", "forchheimer": [0, 1]}}, "along any direction"),
        ({"medium": {"permeability": "inf", "forchheimer": [[1, 1], [1, 1]]}}, "along any direction"),
        ({"medium": {"permeability": ["inf", 1], "forchheimer": [0, 1]}}, "along any direction"),
        ({"medium.permeability": "inf"}, "above 0 where the permeability is infinite"),
        ({"medium": {"permeability": 1, "conductivity": 1}}, "keep one"),
        ({"medium.forchheimer": [1, -1]}, "0 or more"),
        ({"medium.forchheimer": [[1, 2], [2, 1]]}, "negative in no direction"),
        ({"boundary.xmin.head": 3, "boundary.xmax.pressure": "0 barg"}, "leave out the g"),
    ],
)
def test_refusals(duct, settings, message):
    with pytest.raises(InputError, match=message):
        duct(settings)
