"""What a fit makes of its keys and headings, before any solve."""

import tomllib

import numpy as np
import pytest

from fem_halm.cases.load import load_case
from fem_halm.cases.writing import case_text
from fem_halm.errors import InputError
from fem_halm.studies.fitting import experiment, remarks
from fem_halm.studies.fitting.noise import Linearised, weigh
from fem_halm.studies.fitting.problem import read_problem
from fem_halm.studies.fitting.unknowns import FRACTION, POSITIVE, SIGNED

LIQUID = """
    mesh = {size = [2, 1], cells = 4}
    fluid = {viscosity = "1 cP", density = 1000}
    medium = {permeability = ["100 mD", 1e-13], forchheimer = "2*pi", porosity = "20 %"}
    boundary = {xmin.inflow_rate = "1 L/min", xmax.pressure = "0 bar"}
    well."my well" = {at = [1.2, 0.6], radius = 0.01, skin = 0, rate = "-1 m3/day"}
    probe.Near = [0.5, 0.5]
"""
GAS = LIQUID.replace("density = 1000", 'molar_mass = "28 g/mol", temperature = "20 degC"').replace("0 bar", "0 barg")
RATE, DROP, K = "boundary.xmin.inflow_rate (L/min)", "pressure_drop (kPa)", "medium.permeability.0"
NORMAL = 101325 * 0.028 / (8.314462618 * 273.15)  # kg/m³


@pytest.fixture
def read(write_case, tmp_path):
    def read(text=f"{DROP}\n1\n2", keys=(K,), case=LIQUID, settings=()):
        (tmp_path / "data.csv").write_text(text, encoding="utf-8")
        return read_problem(write_case(case), settings, [tmp_path / "data.csv"], keys, "auto")

    return read


@pytest.mark.parametrize(
    ("case", "key", "scale", "unit"),
    [
        (LIQUID, K, POSITIVE, ("mD", 9.869233e-16, 0)),
        (LIQUID, "Medium.Permeability.1", POSITIVE, ("m²", 1, 0)),
        (LIQUID, "medium.forchheimer", POSITIVE, ("1/m", 1, 0)),
        (LIQUID, "medium.porosity", FRACTION, ("%", 0.01, 0)),
        (LIQUID, "mesh.thickness", POSITIVE, ("m", 1, 0)),
        (LIQUID, "well.my well.skin", SIGNED, ("", 1, 0)),
        (LIQUID, "well.my well.rate", SIGNED, ("m3/day", 1 / 86400, 0)),
        (LIQUID, "boundary.XMAX.pressure", SIGNED, ("bar", 1e5, 0)),
        (GAS, "boundary.xmax.pressure", POSITIVE, ("barg", 1e5, 101325)),
        (GAS, "fluid.temperature", POSITIVE, ("degC", 1, 273.15)),
    ],
)
def test_each_key_is_sought_on_its_scale_and_in_its_unit(read, case, key, scale, unit):
    problem = read(keys=[key], case=case)
    (unknown,) = problem.unknowns
    assert (unknown.scale, unknown.unit.label) == (scale, unit[0])
    assert unknown.unit[1:] == pytest.approx(unit[1:], rel=1e-6, abs=0)
    assert unknown.number(unknown.start) * unit[1] + unit[2] == pytest.approx(unknown.guess, rel=1e-6, abs=0)
    change = (unknown.number(unknown.start + 1e-6) - unknown.number(unknown.start)) * unit[1]
    assert change == pytest.approx(1e-6 * unknown.slope(unknown.start), rel=1e-4, abs=0)


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        (["medium.forcheimer"], "did you mean medium.forchheimer"),
        (["viscosity"], "did you mean fluid.viscosity"),
        (["medium.permeability"], "as in medium.permeability.0"),
        (["medium.particle_diameter"], "give a first guess"),
        (["mesh.refine"], "cannot be fitted"),
        (["solver.tolerance"], "cannot be fitted"),
        (["mesh.cell"], "not one number"),
        ([K, K.upper()], "twice"),
        ([f"{K}=3"], "with --set"),
        ([K, "fluid.viscosity", "fluid.density"], "3 keys cannot be found from 2 readings"),
        ([K] * 21, "limit of 20"),
    ],
)
def test_keys_that_cannot_be_fitted(read, keys, problem):
    with pytest.raises(InputError, match=problem):
        read(keys=keys)


def test_a_logarithm_needs_a_first_guess_above_zero(read):
    with pytest.raises(InputError, match="above 0"):
        read(keys=["medium.forchheimer"], settings=["medium.forchheimer=0"])


@pytest.mark.parametrize(
    ("case", "heading", "path", "si"),
    [
        (LIQUID, "Pressure drop [psi]", "pressure_drop", 2 * 6894.757),
        (LIQUID, "probes.near.velocity.0 (mm/s)", "probes.Near.velocity.x", 2e-3),
        (LIQUID, 'wells."my well".bottom_hole_pressure (barg)', "wells.my well.bottom_hole_pressure", 2e5),
        (LIQUID.replace("0 bar", "1 atm"), "probes.Near.pressure (barg)", "probes.Near.pressure", 301325),
        (LIQUID.replace("0 bar", "-0.9 barg"), "probes.Near.pressure (barg)", "probes.Near.pressure", 301325),
        (GAS, "boundaries.xmin.pressure (kPa(g))", "boundaries.xmin.pressure", 103325),
        (GAS, "pressure_drop (barg)", "pressure_drop", 2e5),
        (GAS, "flow_rate (Nm3/h)", "mass_flow_rate", 2 * NORMAL / 3600),
        (GAS, "boundaries.xmax.outflow (L/s)", "boundaries.xmax.outflow", 2e-3),
        (GAS, "boundaries.xmax.outflow", "boundaries.xmax.outflow", 2),
    ],
)
def test_readings_come_to_si(read, case, heading, path, si):
    (curve,) = read(f"{heading};remark\n2;good", case=case).experiment.curves
    assert (curve.quantity.key, curve.values) == (path, pytest.approx([si], rel=1e-6))


def test_rows_that_set_the_same_share_a_run(read):
    text = f"Boundary.Xmin.Inflow Rate (NL/min),fluid.temperature (°C),{DROP}\n2,30,1\n1,30,2\n2,30,3\n,30,4\n5,30,"
    found = read(text, case=GAS).experiment
    assert (len(found.runs), found.curves[0].runs.tolist()) == (2, [1, 0, 1])
    resolved = found.runs[1].case.resolved
    assert resolved["boundary"]["xmin"]["inflow_rate"] == pytest.approx(2 * NORMAL / 6e4)
    assert resolved["fluid"]["temperature"] == pytest.approx(303.15)
    assert "leaving out line 5" in found.notes[0]


def test_a_gauge_pressure_that_is_set_counts_from_the_cases_zero(read):
    text = "boundary.xmin.pressure (barg),flow_rate (L/min)\n2,1"
    given = [read(text, case=case).experiment.runs[0].case.resolved["boundary"]["xmin"] for case in (LIQUID, GAS)]
    assert given == [{"pressure": 2e5}, {"pressure": 301325}]


def test_what_is_passed_over_is_told(read):
    notes = read("No.,Time,presure_drop (Pa),flow_rate,fluid.density (g/L)\n1,12:00,3,4,").experiment.notes
    assert notes == [
        'data.csv: ignoring the columns "No.", "Time" (the case has no [time]), "presure_drop (Pa)" (did you mean '
        "pressure_drop?).",
        'data.csv: "flow_rate" has no unit, so it is taken in SI.',
        'data.csv: there is nothing under "fluid.density (g/L)", so it is not set.',
    ]


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("probe.Near.pressure (Pa)\n1", "did you mean probes.Near.pressure"),
        (f"{DROP},probes.far.pressure (Pa)\n1,2", "did you mean probes.Near.pressure"),
        (f"{DROP},boundary.xmax.outflow (L/s)\n1,2", "did you mean boundaries.xmax.outflow"),
        (f"{DROP},boundary.xmin.inflowrate (L/s)\n1,2", "did you mean boundary.xmin.inflow_rate"),
        (f"{DROP},logger.battery (V)\n1,2", "no key of the case"),
        (f"{DROP},boundary.inlet.inflow_rate (L/s)\n1,2", "line 2: .* has no boundary"),
        (f"{DROP},fluid.viscosity (cP)\n1,2\n1,-2", "line 3: .* above 0"),
        (f"{DROP},boundary.xmax.pressure (*x)\n1,2", "not a number with a unit"),
        (f"{DROP},medium.permeability (mD)\n1,2", "--for is to find"),
        (f"{DROP},medium.conductivity (m/s)\n1,2", "replaces medium.permeability.0"),
        ("pressure_drop (L/min)\n1", "not a unit of pressure"),
        ("flow_rate (Nm3/h)\n1", "needs a compressible fluid"),
        (f"{RATE}\n1", "no column is a measurement"),
        (f"{RATE},{DROP}\n1,\n,2", "fill the gaps"),
        (f"{RATE},{DROP}\n1,1\n2,2\n3,3\n4,4", "over 3 ways"),
    ],
)
def test_files_that_are_refused(read, text, problem, monkeypatch):
    monkeypatch.setattr(experiment, "MAX_RUNS", 3)
    with pytest.raises(InputError, match=rf"data\.csv: .*{problem}"):
        read(text)


IN_TIME = (
    GAS.replace('"1 L/min"', '{times = [0, "1 h"], values = ["1 NL/min", 0]}')
    + """
    time = {end = "2 h", initial_pressure = "1 atm"}
"""
)


def test_times_and_totals(read):
    text = f"Time [min],{DROP},boundaries.xmax.cumulative_volume (NL)\n-1,0,0\n0,0,0\n120,1,3\n30,2,"
    problem = read(text, keys=["boundary.xmin.inflow_rate.values.0"], case=IN_TIME)
    drops, totals = problem.experiment.curves
    assert (drops.times.tolist(), totals.times.tolist()) == ([7200, 1800], [0, 7200])
    assert (totals.quantity.field, totals.values[1]) == ("cumulative_mass", pytest.approx(3e-3 * NORMAL))
    assert "leaving out line 2 with a time before 0" in problem.experiment.notes[0]
    assert problem.unknowns[0].unit.size == pytest.approx(NORMAL / 6e4)


@pytest.mark.parametrize(
    ("text", "keys", "problem"),
    [
        (f"{DROP}\n1", [K], "each row needs its time"),
        (f"time (h),{DROP}\n1,1\n2.5,1", [K], 'line 3 is after time.end; .* "time.end=2.5 h"'),
        (f"time (m),{DROP}\n1,1", [K], "not a unit of time"),
        (f"time (h),{RATE},{DROP}\n1,1,1", [K], "no row can set it"),
        (f"time (h),{DROP}\n1,1", ["boundary.xmin.inflow_rate"], "as in boundary.xmin.inflow_rate.values.0"),
        (f"time (h),{DROP}\n1,1", ["boundary.xmin.inflow_rate.times.1"], "cannot be fitted"),
    ],
)
def test_what_is_refused_in_time(read, text, keys, problem):
    with pytest.raises(InputError, match=problem):
        read(text, keys, IN_TIME)


def test_a_misfit_is_poor_only_if_it_is_more_than_scatter(read):
    rates, noise = np.arange(1, 13), np.random.default_rng(0).normal(size=12)
    rows = [f"{rate},{1000 * rate},{error}" for rate, error in zip(rates, noise, strict=True)]
    found = read("\n".join([f"{RATE},boundaries.xmin.pressure,probes.Near.pressure", *rows])).experiment
    assert list(remarks.on_poor_curves(found, np.append(1000 * rates, 0 * rates))) == []
    (note,) = remarks.on_poor_curves(found, np.append(1000 * rates, 5 * rates))
    assert "probes.Near.pressure" in note


def test_a_slip_is_found_by_its_line(read):
    values = 100 + np.random.default_rng(0).normal(size=12) + 30 * (np.arange(12) == 7)
    found, model = read("\n".join(["pressure_drop", *map(str, values)])).experiment, np.full(12, values.mean())
    weighing = weigh(found.readings, Linearised(model, model - values, np.ones((12, 1))), 1e-7)
    assert "line 9 of data.csv" in remarks.on_misfit(found, model, weighing)[0]


def test_a_case_that_is_written_elsewhere_is_the_same_case(read, tmp_path):
    np.savetxt(tmp_path / "k \N{GREEK SMALL LETTER BETA}.csv", np.arange(1, 17).reshape(4, 4), delimiter=",")
    file = 'medium.forchheimer={file = "k \N{GREEK SMALL LETTER BETA}.csv", unit = "1/ft", axes = "yx"}'
    template = read(
        settings=[file, "boundary.ymin={}", "solver.petsc.ksp_rtol=1e-5", "medium.source=0.1234567890123"]
    ).template
    (home := tmp_path / "a" / "b").mkdir(parents=True)
    (home / "again.toml").write_text(text := case_text(template.tables, tmp_path, home), encoding="utf-8")
    again = load_case(home / "again.toml").resolved
    again["medium"]["forchheimer"]["file"] = again["medium"]["forchheimer"]["file"].removeprefix("../../")
    assert again == template.case.resolved
    assert tomllib.loads(text)["medium"]["permeability"] == ["100 mD", 1e-13]


def test_a_region_of_a_grid_is_sought_and_set_by_its_quoted_name(read, tmp_path):
    grid = "SPECGRID\n2 1 1 1 F /\nDX\n2*1 /\nDY\n2*1 /\nDZ\n2*1 /\nTOPS\n2*0 /\nPERMX\n2*9 /\nFIPNUM\n1 2 /\n"
    (tmp_path / "a.grdecl").write_text(grid)
    case = 'mesh.file = "a.grdecl"\nfluid.viscosity = 1\nregion."FIPNUM=2".permeability = "5 mD"'
    problem = read(f'region."FIPNUM=1".permeability (mD),{DROP}\n1,1\n2,2', ['region."FIPNUM=2".permeability'], case)
    assert list(problem.settings(np.log([4.0]), 5).values()) == ["20 mD"]
    assert len(problem.experiment.runs) == 2


@pytest.mark.parametrize(
    ("text", "settings", "note"),
    [
        ("boundaries.xmin.pressure (barg)\n1", ["boundary.xmax.pressure=1 bar"], 'write "0 barg"'),
        (f"flow_rate (L/min),{DROP}\n1,1\n2,3", [], "every row is the same solve"),
        (f"inflow rate (L/min),{DROP}\n1,1", [], "did you mean boundary.xmin.inflow_rate?"),
    ],
)
def test_likely_slips_in_a_file_get_a_note(read, text, settings, note):
    assert any(note in each for each in read(text, settings=settings).experiment.notes)
    assert read(f"{RATE},{DROP}\n1,1\n2,3").experiment.notes == []
