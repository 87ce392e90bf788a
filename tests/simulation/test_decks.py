"""Small decks that are easily misread. Unless a test says otherwise, the values are those of OPM Flow."""

from pathlib import Path

import numpy as np
import pytest

import fem_halm

DECKS = Path(__file__).with_name("decks")
DAY, MD = 86400, 9.869233e-16
TWO_POINT = "--set=mesh.scheme=two-point"

pytestmark = pytest.mark.usefixtures("no_bracket")


def solve(name, **overrides):
    folder, _, file = name.partition("/")
    overrides = {key.replace("__", "."): value for key, value in overrides.items()}
    case = fem_halm.load_case(DECKS / folder / "case.toml", overrides | ({"mesh.file": f"{file}.DATA"} if file else {}))
    return fem_halm.solve(case).summary


@pytest.fixture
def upscale(answer):
    return lambda path, *flags: np.array(answer("upscale", path, "--no-output", *flags)["permeability"]) / MD


RATES = {
    "dipping_permz": 1.959e-6 * DAY,
    "dipping_permz_zero": 1.316e-5 * DAY,
    "dipping_tops/a": 1.705,  # by ECLIPSE's correction for dip
    "dipping_tops/c": 1.705,
    "ntg_forchheimer/a": 976.1,  # the closed form
    "ntg_forchheimer/b": 976.1,
    "no_pinch": 0,
    "pinch_all/a": 0,
    "pinch_all/b": 42.64,
    "pinch_two_thin": 42.64,
    "thin_seal": 0.01699,
    "rptrunsp/a": 25.99,
    "rptrunsp/b": 25.99,
    "endbox_text": 2.132,
    "heading_text": 21.32,
    "save/a": 21.32,
    "save/b": 21.32,
    "top_layer": 85.27,
    "regions_section": 21.32 * 2 / 101,
}


IN_BOTH_SCHEMES = "dipping_permz", "dipping_tops/a", "ntg_forchheimer/a", "pinch_two_thin", "thin_seal"


@pytest.mark.parametrize(
    ("name", "scheme"), [(name, "raviart-thomas") for name in RATES] + [(name, "two-point") for name in IN_BOTH_SCHEMES]
)
def test_rates(name, scheme):
    outflow = max(side["outflow"] for side in solve(name, mesh__scheme=scheme)["boundaries"].values())
    assert outflow * DAY == pytest.approx(RATES[name], rel=1e-3, abs=1e-9)


def test_newtran_joins_only_the_cells_that_overlap():
    """In whole cells' resistances: 1 between those two, and on each side 1/2 in parallel with 3/2."""
    assert solve("newtran", mesh__scheme="two-point")["flow_rate"] * DAY == pytest.approx(85.27 / 1.75, rel=1e-4)


def test_a_box_with_defaults():
    assert [solve(f"partial_box/{file}")["flow_rate"] * DAY for file in "ab"] == pytest.approx([234.5] * 2, rel=1e-3)


def test_layers_within_one_another_are_stacked():
    summary = solve("tops_all_layers")
    assert summary["boundaries"]["zmax"]["pressure"] == pytest.approx(58_860)
    assert "TOPS puts 6 cells within those above them" in summary["notes"][0]


@pytest.mark.parametrize("file", "ab")
def test_nothing_crosses_a_sealed_fault(file):
    with pytest.raises(fem_halm.InputError, match="do not balance in a closed piece"):
        solve(f"fault_multx/{file}")


def test_threshold_pressures_are_refused():
    with pytest.raises(fem_halm.InputError, match="line 30: THPRESFT"):
        solve("thpresft")


@pytest.mark.parametrize("name", "commas fileunit roundoff_fault overlap equalreg depthz edge_multz bccon".split())
def test_layers_written_in_other_ways(upscale, name):
    assert upscale(DECKS / f"grids/{name}.grdecl") == pytest.approx([62.5, 62.5, 40], rel=1e-3)


@pytest.mark.parametrize(
    ("name", "flags", "expected"),
    [
        ("dip_cp", [], [100]),
        ("dip_cp", ["--set=mesh.cell=tetrahedron"], [100]),
        ("dip_cp", ['--set=medium.permeability=["50 mD", "50 mD", "0.1 mD"]'], [50]),
        ("multz", [TWO_POINT], [62.5, 62.5, 7.273]),
        ("fault", [TWO_POINT], [49.6, 62.5, 40.2]),
        ("gap", [TWO_POINT], [62.5]),
        ("rough", [TWO_POINT], [129, 127, 3.63]),
        ("rim", [], [100] * 3),
        ("rim", [TWO_POINT], [100] * 3),
        ("rim_warped", [], [100] * 3),
        ("rim_warped", [TWO_POINT], [100] * 3),
        ("extra_property", ["--set=medium.permeability=PERMX * (1 - VSHALE)"], [56.25, 56.25, 36]),
    ],
)
def test_upscaled(upscale, name, flags, expected):
    assert upscale(DECKS / f"grids/{name}.grdecl", *flags)[: len(expected)] == pytest.approx(expected, rel=4e-3)


def test_the_bracket_of_a_rough_grid_holds_its_refinement(answer):
    flags = "--no-output", "--set=solver.error_estimate=true"
    coarse, fine = (answer("upscale", DECKS / "grids/rough.grdecl", *flags, f"--set=mesh.refine={n}") for n in (0, 1))
    for (low, high), refined in zip(coarse["permeability_bounds"], fine["permeability"], strict=True):
        assert low < refined < high


def test_spe9_follows_its_beds(upscale, data):
    assert upscale(data / "spe9/SPE9_CP.DATA") == pytest.approx([67.4, 20.8, 0.165], rel=0.04)
    assert upscale(data / "spe9/SPE9_CP.DATA", TWO_POINT) == pytest.approx([64.5, 19.4, 0.152], rel=4e-3)


PUBLIC = """decks/0A4_GRCTRL_LRAT_LRAT_GGR_BASE_MODEL2_MSW_ALL.DATA decks/MOD4_TEST_IGRP-DATA.DATA decks/REEK.EGRID
decks/SPE1CASE1.DATA decks/UDQ_WCONPROD.DATA decks/UDQ_WCONPROD_GRID.grdecl decks/b.grdecl decks/banal6.grdecl
decks/odeh_adi.data decks/simpleb8.grdecl opm-upscaling/27cellsAniso.grdecl opm-upscaling/PeriodicTilted.grdecl
reek/model/2_R001_REEK-0.DATA spe9/SPE9.GRDECL spe9/SPE9_CP.DATA""".split()


@pytest.mark.parametrize("name", PUBLIC)
def test_the_starter_case_of_a_public_grid_solves(cli, answer, data, name):
    assert cli("init", ".", "--mesh", data / name).returncode == 0
    summary = answer("solve", "case.toml", "--no-output", "--set=medium.forchheimer=0")
    assert summary["flow_rate"] > 0 and summary["mass_balance"] < 1e-8


@pytest.mark.parametrize(
    ("file", "ranks"), [(f, n) for f in ("model/2_R001_REEK-0.DATA", "opm/REEK.EGRID") for n in (1, 2)]
)
def test_reeks_well_rates(data, write_case, on_ranks, file, ranks):
    text = f'mesh = {{file = "{data}/reek/{file}", scheme = "two-point"}}\nfluid.viscosity = "1 cP"\n'
    for name, (cell, bar) in zip("abc", [([8, 12], 300), ([30, 50], 200), ([20, 30], 240)], strict=True):
        text += f'well.{name} = {{cell = {cell}, radius = 0.1, pressure = "{bar} bar"}}\n'
    summary = on_ranks(ranks, "solve", write_case(text), "--no-output")
    assert [well["rate"] * DAY for well in summary["wells"].values()] == pytest.approx(
        [3235.62, -2427.59, -808.03], 5e-3
    )
    assert summary["preconditioner"] == "amg"
