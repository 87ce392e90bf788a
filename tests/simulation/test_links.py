"""Grids whose cells are joined by links: faults and multipliers, with all that a user may do with them."""

import meshio
import numpy as np
import pytest

import fem_halm

SCHEMES = ["raviart-thomas", "two-point"]
DAY, MD = 86400, 9.869232667e-16
NO_WELLS = {f"well.{name}": None for name in ("injector", "crest", "east")}

pytestmark = pytest.mark.usefixtures("no_bracket")


@pytest.fixture
def field(root):
    return root / "demos/field.toml"


def solve(path, overrides, **options):
    return fem_halm.solve(fem_halm.load_case(path, overrides), **options).summary


def readings(summary):
    groups = (summary.get(group, {}).values() for group in ("boundaries", "wells", "probes"))
    return np.hstack([value for group in groups for reading in group for value in reading.values()]).tolist()


@pytest.fixture
def block(tmp_path, write_case):
    """Random rock in level layers, with this text added to its deck."""
    random = np.random.default_rng(0)
    rock = "".join(
        f"{name}\n{' '.join(map(str, random.lognormal(5, 1, 60)))} /\n" for name in ("PERMX", "PERMY", "PERMZ")
    )
    rock += f"NTG\n{' '.join(map(str, random.uniform(0.3, 1, 60)))} /\nEQUALS\nACTNUM 0 3 3 2 2 2 2 /\n/\n"

    def case(extra):
        sizes = "DIMENS\n5 4 3 /\nDXV\n10 20 10 30 10 /\nDYV\n4*15 /\nDZV\n2 3 5 /\nTOPS\n20*1000 /\n"
        (tmp_path / "block.grdecl").write_text(sizes + rock + extra)
        return write_case("""
            mesh.file = "block.grdecl"
            fluid = {viscosity = 2e-5, density = 100, gravity = [0, 0, 9.81]}
            medium = {forchheimer = "ward", source = "1e-9 * x", force = [10, "y", 0]}
            boundary = {xmin.pressure = "2e7 + 1e3 * y", ymax.inflow_rate = 0.1, zmax.inflow_velocity = -1e-6}
            well.plain = {at = [35, 50], rate = -0.02}
            well.bore = {cell = [4, 2], radius = 0.1, pressure = 1.9e7}
            probe.inside = [12, 20, 1003]
        """)

    return case


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("refine", [0, 1])
def test_links_that_change_nothing_give_the_conforming_answer(block, scheme, refine):
    overrides = {"mesh.scheme": scheme, "mesh.refine": refine, "medium.force": [10, 5, 0]}
    conforming, linked = (solve(block(extra), overrides, tolerance=1e-11) for extra in ("", "MULTX\n60*1.000000001 /"))
    assert any("simulator's connections" in note for note in linked["notes"])
    assert readings(linked) == pytest.approx(readings(conforming), rel=1e-7, abs=1e-12)
    assert (linked["energy"], linked["inertia"]) == (
        pytest.approx(conforming["energy"]),
        pytest.approx(conforming["inertia"]),
    )


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("refine", [0, 2])
@pytest.mark.parametrize(
    ("extra", "length"),
    [
        ("MULTX\n1 0.1 1 1 /", 130),
        ("EDIT\nEQUALS\nTRANX 0.852702 2 2 /\n/", 130),
        ("MULTX\n1 0 1 1 /\nNNC\n2 1 1 3 1 1 0.852702 /\n/", 130),
    ],
)
def test_a_barrier_in_series_is_the_same_on_any_cells(tmp_path, write_case, scheme, refine, extra, length):
    (tmp_path / "row.grdecl").write_text(
        f"DIMENS\n4 1 1 /\nDX\n4*10 /\nDY\n4*10 /\nDZ\n4*10 /\nPERMX\n4*100 /\n{extra}"
    )
    path = write_case("""
        mesh.file = "row.grdecl"
        fluid.viscosity = 1e-3
        boundary = {xmin.pressure = 1e5, xmax.pressure = 0}
    """)
    rate = solve(path, {"mesh.scheme": scheme, "mesh.refine": refine})["flow_rate"]
    assert rate == pytest.approx(100 * MD * 100 * 1e5 / (1e-3 * length), rel=1e-5)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("refine", [0, 1])
def test_a_fluid_at_rest_stays_at_rest_across_faults(field, scheme, refine):
    rest = {f"boundary.{side}.pressure": "9810 * z" for side in ("xmin", "xmax", "zmin")} | {
        "probe.a": [900, 400, 2020]
    }
    summary = solve(field, NO_WELLS | rest | {"mesh.scheme": scheme, "mesh.refine": refine})
    assert [side["outflow"] for side in summary["boundaries"].values()] == [0] * 6
    assert summary["probes"]["a"] == {"pressure": pytest.approx(9810 * 2020, rel=1e-12), "velocity": [0, 0, 0]}


def test_notes_on_sealed_wells_and_on_gains_that_fade(block):
    sealed = "EQUALS\nMULTX 0 2 2 /\nMULTX 0 4 4 /\nMULTY 5 1 1 1 1 1 1 /\n/"
    quiet = {"medium": {}, "boundary.ymax": {}, "boundary.zmax": {}, "well.plain.at": [5, 50], "mesh.refine": 1}
    notes = " ".join(solve(block(sealed), quiet | {"well.shut": {"cell": [5, 1], "radius": 0.1, "rate": 0}})["notes"])
    for text in ("well.bore passes nothing", "No path joins well.shut", "1 connections have a multiplier above 1"):
        assert text in notes
    assert "vacuum" not in notes


def test_wells_at_one_head_draw_nothing(field):
    summary = solve(field, {"well.injector.rate": 0, "well.east.depth": 2010, "well.east.pressure": 2e7 + 98_100})
    assert [well["rate"] for well in summary["wells"].values()] == pytest.approx([0] * 3, abs=1e-12)


@pytest.mark.parametrize(
    "options",
    [{"preconditioner": "direct"}, {"preconditioner": "multigrid"}, {"order": 1.8}, {"subproblem": "exact"}],
    ids=str,
)
def test_every_solver_gives_the_same_answer(field, options):
    assert readings(solve(field, {}, **options)) == pytest.approx(readings(solve(field, {})), rel=1e-6, abs=1e-10)


@pytest.mark.parametrize(
    "settings", [["mesh.refine=1"], ["solver.acceleration=true", "mesh.scheme=two-point"]], ids=str
)
def test_stopped_on_one_rank_and_resumed_on_three(field, on_ranks, settings):
    arguments = "solve", field, *(f"--set={setting}" for setting in settings)
    expected = on_ranks(1, *arguments, "--no-output")
    on_ranks(1, *arguments, "--set=solver.max_iterations=1", status=1)
    resumed = on_ranks(3, *arguments, "--resume")
    assert readings(resumed) == pytest.approx(readings(expected), rel=1e-6, abs=1e-10)
    assert resumed["iterations"]["outer"] <= expected["iterations"]["outer"] + 1
    assert resumed["history"][0] == pytest.approx(expected["history"][0])


def test_the_files_show_the_true_shape_and_the_wells(field, answer, tmp_path):
    summary, folder = answer("solve", field), tmp_path / "field-results"
    mesh = meshio.read(folder / "solution.vtu")
    tops = mesh.points[np.all(mesh.points[:, :2] == [420, 780], axis=1), 2]  # a pillar of the western fault
    assert (len(tops), np.ptp(tops)) == (10, pytest.approx(26 + 16 * 13 / 14, abs=0.11))
    report = (folder / "report.html").read_text()
    assert '<img alt="map"' in report and "(18, 6, 2)" in report and "Bottom-hole pressure" in report
    for name, cells in summary["completions"].items():
        assert sum(cell["rate"] for cell in cells) == pytest.approx(summary["wells"][name]["rate"])


def test_a_sweep_draws_the_inflow_performance(field, answer, tmp_path, read_csv):
    rows = answer("sweep", field, "--vary=well.east.pressure=195 bar,180 bar,150 bar", "--output=out")["solves"]
    assert rows[1]["wells"] == {
        name: pytest.approx(well) for name, well in solve(field, {"well.east.pressure": 1.8e7})["wells"].items()
    }
    assert (tmp_path / "out/inflow_performance.png").stat().st_size > 5000
    assert "wells.east.rate" in (tmp_path / "out/sweep.csv").read_text()


def test_a_study_extrapolates_the_wells(field, answer):
    limits = {each["quantity"]: each for each in answer("study", field, "--levels=3", "--no-output")["extrapolation"]}
    assert {key for key in limits if key.startswith("wells")} == {
        "wells.injector.bottom_hole_pressure",
        "wells.crest.rate",
        "wells.east.rate",
    }
    assert abs(limits["wells.crest.rate"]["change"]) < 0.01 * abs(limits["wells.crest.rate"]["finest"])


def test_there_is_no_bracket_and_a_note_says_why(field):
    summary = solve(field, {}, error_estimate=True)
    assert "accuracy" not in summary and any(note.startswith("There is no error bracket") for note in summary["notes"])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"mesh.degree": 2}, "mesh.degree must be 1, since the cells are boxes"),
        ({"mesh.accuracy": 0.01}, "mesh.accuracy needs an error bracket"),
        ({"mesh.cell": "tetrahedron"}, "cannot be cut into tetrahedra"),
        ({"mesh.cell": "triangle"}, "must be hexahedron or tetrahedron"),
        (
            {"model": "s-laplacian", "fluid": None, "well": None, "medium": {"s": 2}},
            "s-laplacian model cannot be solved",
        ),
    ],
)
def test_what_cannot_work_is_refused_by_name(field, changes, message):
    with pytest.raises(fem_halm.InputError, match=message):
        fem_halm.load_case(field, changes)
