"""Flow in time, against closed forms and SciPy's integrators."""

import gc
import tracemalloc
from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.special import exp1

import fem_halm
from fem_halm.discretisation.internals import watching_compilation
from fem_halm.solvers.schur import Schur
from tests.meshes import write_duct, write_gmsh

DAY, BAR = 86400.0, 1e5
ROCK = """
[fluid]
viscosity = 1e-3
density = 1000
[medium]
permeability = 1e-13
porosity = 0.2
compressibility = 1e-9
"""
DIFFUSIVITY = 1e-13 / (1e-3 * 0.2 * 1e-9)
SLAB = f"""
{ROCK}
[mesh]
size = [10, 1]
cells = [20, 1]
[boundary.xmin]
pressure = "11 bar"
[time]
end = 100
report = [10, 30]
initial_pressure = "10 bar"
"""
TANK = """
[mesh]
size = [100, 100]
cells = 5
thickness = 10
[fluid]
gas_gravity = 0.65
temperature = "180 degF"
[medium]
permeability = "500 mD"
porosity = 0.2
[well.w]
at = [50, 50]
radius = 0.1
mass_rate = -0.3
[time]
end = "100 day"
report = ["20 day", "40 day", "60 day", "80 day"]
initial_pressure = "250 bar"
"""
GAS = fem_halm.Fluid(gas_gravity=0.65, temperature=(180 + 459.67) / 1.8)


@pytest.fixture
def run(write_case):
    def solve(text, callback=None, **overrides):
        dotted = {key.replace("__", "."): value for key, value in overrides.items()}
        summary = fem_halm.solve(fem_halm.load_case(write_case(text), dotted), callback=callback).summary
        assert summary["balance"]["error"] < 1e-9
        return summary

    return solve


def series(summary, *path):
    found = summary["times"]
    for key in path:
        found = [each[key] for each in found]
    return np.array(found)


def theis(radius, times, rate=50 / DAY, thickness=10, until=np.inf):
    def drawdown(elapsed):
        return exp1(radius**2 / (4 * DIFFUSIVITY * np.maximum(elapsed, 1e-30)))

    return rate * 1e-3 / (4 * np.pi * 1e-13 * thickness) * (drawdown(times) - drawdown(times - until))


def slab(times, x=None):
    """The share of a step at x = 0 that has arrived at x, or in the mean. The other end is closed."""
    waves = (np.arange(200) + 0.5) * np.pi / 10
    shapes = 2 / (10 * waves) * (1 / (10 * waves) if x is None else np.sin(waves * x))
    return 1 - np.exp(-DIFFUSIVITY * np.outer(times, waves**2)) @ shapes


def test_theis_drawdown_and_recovery_on_an_axis(run, tmp_path):
    points = [[r, z] for r in np.geomspace(0.05, 2e4, 161) for z in (0, 10)]
    write_gmsh(tmp_path / "rings.msh", points, [[2 * i, 2 * i + 2, 2 * i + 3, 2 * i + 1] for i in range(160)])
    elapsed = np.geomspace(10, 1e5, 9)
    summary = run(
        ROCK,
        mesh={"file": "rings.msh", "axisymmetric": True},
        boundary__xmin__inflow_rate={"times": [0, 1e5], "values": ["-50 m3/day", 0]},
        probe__near=[3, 5],
        time={"end": 2e5, "report": [*elapsed, *(1e5 + elapsed)], "initial_pressure": 2e7},
    )
    times = series(summary, "time")
    assert times == pytest.approx([*elapsed, *(1e5 + elapsed)], rel=1e-12)
    for path, radius in ((("probes", "near"), 3), (("boundaries", "xmin"), 0.05)):
        assert 2e7 - series(summary, *path, "pressure") == pytest.approx(theis(radius, times, until=1e5), rel=2e-3)
    assert summary["boundaries"]["xmin"]["cumulative_volume"] == pytest.approx(50 * 1e5 / DAY, rel=1e-12)
    assert summary["rejected_steps"] <= 3
    assert summary["notes"] == [
        "The error bracket does not apply in time. To see the mesh's error, run fem-halm study."
    ]


@pytest.mark.parametrize("scheme", ["raviart-thomas", "two-point"])
def test_theis_with_a_well_in_a_grid(run, scheme):
    """The front crosses a cell in 200 s, and does not reach the sides."""
    summary = run(
        ROCK,
        mesh={"size": [1010, 1010], "cells": 101, "thickness": 10, "scheme": scheme},
        well__w={"at": [505, 505], "radius": 0.1, "rate": {"times": [0, 3e4], "values": ["-50 m3/day", 0]}},
        probe__near=[535, 505],
        time={"end": 6e4, "report": [5, 1e3, 3e3, 1e4, 3e4, 3.1e4, 4e4], "initial_pressure": 2e7, "tolerance": 5e-3},
    )
    times, bottom = series(summary, "time"), series(summary, "wells", "w", "bottom_hole_pressure")
    assert 2e7 - bottom[1:] == pytest.approx(theis(0.1, times[1:], until=3e4), rel=0.02)
    near = series(summary, "probes", "near", "pressure")
    assert 2e7 - near[2:] == pytest.approx(theis(30, times[2:], until=3e4), rel=0.02)
    assert any(note.startswith("The report at 5 s is too soon") for note in summary["notes"])


@pytest.mark.parametrize(
    ("mesh", "error"),
    [
        ({"cells": [40, 1]}, 1e-3),
        ({"cells": [40, 2], "cell": "triangle"}, 1e-3),
        ({"cells": [10, 1], "cell": "triangle", "degree": 2}, 3e-3),
        ({"cells": [5, 1], "degree": 3}, 1e-3),
        ({"size": [10, 1, 1], "cells": [40, 1, 1]}, 1e-3),
        ({"size": [10, 1, 1], "cells": [30, 1, 1], "cell": "tetrahedron"}, 2e-3),
    ],
    ids=str,
)
def test_a_step_in_pressure_fills_a_slab(run, mesh, error):
    summary = run(SLAB, mesh={"size": [10, 1], **mesh}, probe__p=[3.1, 0.4, 0.3][: len(mesh["cells"])])
    times = series(summary, "time")
    assert series(summary, "probes", "p", "pressure") / BAR - 10 == pytest.approx(slab(times, 3.1), abs=error)
    assert series(summary, "mean_pressure") / BAR - 10 == pytest.approx(slab(times), abs=error)
    entered = -series(summary, "boundaries", "xmin", "cumulative_volume")
    assert entered == pytest.approx(10 * 0.2e-9 * BAR * slab(times), rel=3 * error)


def test_the_error_follows_the_tolerance(run):
    means = [series(run(SLAB, time__tolerance=each), "mean_pressure") / BAR for each in (1e-2, 1e-3, 1e-5)]
    for tolerance, mean in zip((1e-2, 1e-3), means, strict=False):
        assert tolerance / 20 < np.abs(mean - means[-1]).max() < tolerance


@pytest.mark.parametrize("pace", [{"tolerance": 1e-3}, {"tolerance": 0.3}, {"step": 500}], ids=str)
def test_nothing_oscillates_after_a_sudden_change(run, pace):
    rows = []
    run(
        SLAB,
        lambda result: rows.append(result.summary),
        boundary__xmin__pressure={"times": [0, 5000], "values": ["11 bar", "10 bar"]},
        time={"end": 1e4, "initial_pressure": "10 bar", **pace},
    )
    for before, after in pairwise(rows):
        sign = 1 if after["time"] <= 5000 else -1
        assert sign * (after["mean_pressure"] - before["mean_pressure"]) > -1e-9 * BAR
        assert abs(after["mean_pressure"] / BAR - 10.5) < 0.5 + 1e-9
    assert rows[-1]["mean_pressure"] == pytest.approx(10 * BAR, rel=1e-9)


def test_second_order_in_time_with_inertia(run):
    """The mesh holds the solution exactly, so all the error is the steps'."""
    text = """
    mesh = {size = [1, 1], cells = 2, degree = 3}
    fluid = {viscosity = 1, density = 1}
    medium = {permeability = 1, forchheimer = 10, porosity = 0.5, compressibility = 2}
    boundary.ymin.inflow_velocity = "exact"
    time.end = 2
    [exact]
    pressure = "sin(3*t) * (1 + x*y) + x"
    velocity = ["(2 + cos(2*t)) * (1 + x)", "(2 + cos(2*t)) * (1 + y)"]
    manufactured = true
    """
    runs = [run(text, time__step=2 / count) for count in (40, 80)]
    assert runs[-1]["inertia"]["dissipation_share"] > 0.9
    for field in ("pressure", "velocity"):
        assert np.log2(runs[0]["errors"][field] / runs[1]["errors"][field]) == pytest.approx(2, abs=0.1)


def test_p_over_z_falls_in_a_straight_line(run):
    summary = run(TANK)
    produced, pressures = -series(summary, "wells", "w", "cumulative_mass"), series(summary, "mean_pressure")
    assert produced == pytest.approx(0.3 * series(summary, "time"), rel=1e-12)
    in_place = 2e4 * GAS.density(250 * BAR)  # ρ is p/Z times a constant
    assert produced[-1] > 0.7 * in_place
    assert GAS.density(pressures) / GAS.density(250 * BAR) == pytest.approx(1 - produced / in_place, rel=1e-6)


def test_the_pores_and_the_gas_both_give_way(run):
    summary = run(TANK, medium__compressibility="5e-4 1/bar", mesh__cells=1)
    pressures = series(summary, "mean_pressure")
    held = 2e4 * (1 + 5e-9 * (pressures - 250 * BAR)) * GAS.density(pressures)
    assert held == pytest.approx(2e4 * GAS.density(250 * BAR) - 0.3 * series(summary, "time"), rel=1e-8)


def test_a_volume_rate_empties_a_tank_exponentially(run):
    fluid = {"viscosity": 1e-5, "molar_mass": 0.016, "temperature": 300}
    summary = run(TANK, fluid=fluid, well__w={"at": [50, 50], "rate": "-400 m3/day"}, mesh__cells=1)
    assert series(summary, "wells", "w", "rate") == pytest.approx([-400 / DAY] * 5, rel=1e-7)
    expected = 250 * BAR * np.exp(-400 / 2e4 * series(summary, "time") / DAY)
    assert series(summary, "mean_pressure") == pytest.approx(expected, abs=1e-3 * 250 * BAR)


def test_an_empty_reservoir_is_refused_with_the_time(run):
    with pytest.raises(fem_halm.InputError, match=r"by 1[23]\d[.\d]* day, this is more flow .* in well w .* vacuum"):
        run(TANK, time__end="200 day")


def test_a_vessel_blows_down_through_a_screen(run, tmp_path):
    """The loss is ζρu²/2 with the mean of the two sides' densities, and the rock's own is slight."""
    write_duct(tmp_path / "duct.msh")
    summary = run(
        """
        mesh.file = "duct.msh"
        fluid = {viscosity = 2e-5, molar_mass = 0.029, temperature = 300}
        medium = {permeability = 1e-5, porosity = 0.5}
        region.left.open = true
        boundary.xmax = {pressure = 1e5, loss_coefficient = 1e6}
        time = {end = 4, report = [1, 2], initial_pressure = 3e5}
        """
    )
    specific = 0.029 / (8.314462618 * 300)

    def fall(_, pressure):
        return -np.sqrt(specific * (pressure**2 - 1e10) / 1e6) / (1.5 * specific)

    expected = solve_ivp(fall, (0, 4), [3e5], t_eval=[1, 2, 4], rtol=1e-10).y[0]
    assert series(summary, "mean_pressure") == pytest.approx(expected, rel=1e-3)
    assert summary["times"][0]["interfaces"]["section"]["mass_flow"] != 0


@pytest.mark.parametrize("first", [BAR, 1e3, 1])
def test_thin_gas_takes_a_step_to_a_hundred_bar(run, first):
    """Ahead of so steep a front the cells dip towards vacuum, and must come back."""
    summary = run(
        SLAB,
        fluid={"viscosity": 2e-5, "molar_mass": 0.029, "temperature": 300},
        medium__compressibility=0,
        boundary__xmin__pressure="100 bar",
        time={"end": 1e4, "initial_pressure": first, "tolerance": 0.01},
    )
    assert summary["balance"]["entered"] == pytest.approx(
        2 * (100 * BAR - first) * 0.029 / (8.314462618 * 300), rel=1e-6 if first > 1 else 1e-4
    )
    assert summary["steps"] < 200


@pytest.mark.parametrize("fluid", [{"viscosity": 1e-3, "density": 1000}, {"gas_gravity": 0.65, "temperature": 355.37}])
def test_a_fluid_at_rest_under_gravity_stays_so(run, fluid):
    summary = run(
        ROCK,
        mesh={"size": [10, 1000], "cells": [1, 20]},
        fluid=fluid | {"gravity": [0, -9.81]},
        probe={"low": [5, 100], "datum": [5, 700]},
        time={"end": "1 year", "report": [0], "initial_pressure": "200 bar", "initial_depth": 700},
    )
    low, datum = (series(summary, "probes", name, "pressure") for name in ("low", "datum"))
    density = (lambda _: 1000) if "density" in fluid else fem_halm.Fluid(**fluid).density
    assert datum == pytest.approx([200 * BAR] * 2, rel=1e-12)
    assert [quad(lambda p: 1 / (9.81 * density(p)), 200 * BAR, each)[0] for each in low] == pytest.approx([600] * 2)
    assert summary["iterations"]["newton"] == 0


def test_a_steady_start_stays_steady_until_something_changes(run):
    summary = run(
        SLAB,
        boundary__xmax={"inflow_rate": {"times": [0, 50], "values": [-1e-6, 0]}, "spread": "manifold"},
        time={"end": 150, "report": [0, 50, 70], "initial": "steady"},
    )
    drops = 11 * BAR - series(summary, "boundaries", "xmax", "pressure")
    waves = (np.arange(200) + 0.5) * np.pi
    recovery = np.exp(-DIFFUSIVITY * np.outer([20, 100], (waves / 10) ** 2)) @ (2 / waves**2)
    assert drops[:2] == pytest.approx([BAR, BAR], rel=1e-8)
    assert drops[2:] == pytest.approx(BAR * recovery, abs=1e-3 * BAR)


def test_heads_and_specific_storage_say_the_same_as_pressures(run):
    heads = run(
        SLAB,
        fluid={"density": 1000, "viscosity": 1e-3},
        medium={"conductivity": 1e-13 * 9806.65 / 1e-3, "specific_storage": 0.2e-9 * 9806.65},
        boundary__xmin__head=3,
        time__initial_head=2,
        probe__p=[3.25, 0.5],
    )
    assert series(heads, "probes", "p", "head") - 2 == pytest.approx(slab(series(heads, "time"), 3.25), abs=2e-3)


def test_a_compressible_liquid_stores_as_its_pores_would(run):
    liquid = run(SLAB, medium__compressibility=0, fluid__compressibility=1e-9, fluid__reference_pressure="10 bar")
    assert series(liquid, "mean_pressure") == pytest.approx(series(run(SLAB), "mean_pressure"), abs=1e-4 * BAR)


def test_a_slight_change_on_a_high_pressure_keeps_its_digits(run):
    summary = run(SLAB, boundary__xmin__pressure=1e8 + 1, time__initial_pressure=1e8)
    assert series(summary, "mean_pressure") - 1e8 == pytest.approx(slab(series(summary, "time")), abs=3e-3)


def test_a_slight_change_after_a_great_one_is_followed_as_closely(run):
    pressure = {"times": [0, 5000], "values": [110 * BAR, 110 * BAR + 100]}
    summary = run(SLAB, boundary__xmin__pressure=pressure, time__end=5100, time__report=[5010, 5030])
    means = series(summary, "mean_pressure") - 110 * BAR
    assert means == pytest.approx(100 * slab(series(summary, "time") - 5000), abs=0.3)


def test_sealed_compartments_keep_what_is_their_own(run):
    summary = run(
        SLAB,
        medium__permeability="where(abs(x - 5) < 0.5, 0, 1e-13)",
        medium__source="where(x > 9, 1e-7, 0)",
        boundary={},
        time={"end": 1000, "initial_pressure": "1e6 + 1e4*x"},
        probe={"left": [2, 0.5], "right": [7, 0.5]},
    )
    assert summary["probes"]["left"]["pressure"] == pytest.approx(1e6 + 2.25e4, rel=1e-7)
    assert summary["mean_pressure"] == pytest.approx(1.05e6 + 1e-4 / (9 * 0.2e-9), rel=1e-12)
    assert not any("mean there is set" in note for note in summary["notes"])


def test_a_closed_piece_that_stores_nothing_keeps_its_pressure(run):
    medium = {"medium__permeability": "abs(x - 5) > 0.5", "medium__compressibility": "where(x < 5, 1e-9, 0)"}
    assert run(SLAB, **medium, probe__p=[8, 0.5])["probes"]["p"]["pressure"] == pytest.approx(10 * BAR, rel=1e-12)
    with pytest.raises(fem_halm.InputError, match=r"no path joins well\.w to a given pressure"):
        run(SLAB, **medium, well__w={"at": [8.2, 0.5], "rate": 0}, time={"end": 1, "initial": "steady"})


def test_an_open_region_with_storage_of_its_own_is_a_falling_head_test(run, tmp_path):
    write_duct(tmp_path / "duct.msh")
    text = """
    mesh.file = "duct.msh"
    medium = {conductivity = 1e-3, specific_storage = 1e-9}
    region.left.open = true
    boundary.xmax.head = 0
    probe.p = [0.4, 0.4]
    time = {end = 200, report = [50], initial_head = 1}
    """
    summary = run(text, region__left__specific_storage=0.1)
    assert series(summary, "probes", "p", "head") == pytest.approx(np.exp([-0.5, -2]), abs=1e-3)
    assert any("An open region stores nothing" in note for note in run(text)["notes"])


def test_without_storage_each_period_is_steady(run):
    rate = {"times": [0, 20], "values": [1e-6, -2e-6]}
    summary = run(SLAB, medium__compressibility=0, boundary__xmax__inflow_rate=rate)
    assert series(summary, "boundaries", "xmax", "pressure") / BAR == pytest.approx([12, 9, 9], rel=1e-8)


def test_inertia_alone_brings_a_slab_to_rest(run):
    summary = run(SLAB, medium__permeability="inf", medium__forchheimer=1e14, time__end=1000)
    means = series(summary, "mean_pressure") / BAR
    assert 10 < means[0] < means[1] < 11
    assert means[2] == pytest.approx(11, abs=1e-3)


@pytest.mark.parametrize("preconditioner", ["amg", "multigrid", "asm"])
def test_every_preconditioner_serves_many_steps(run, monkeypatch, preconditioner):
    settings = {"mesh": {"size": [10, 10], "cells": 8, "refine": 2}, "time__step": 2}
    direct, set_ups, begin = run(SLAB, **settings), [], Schur.__init__
    monkeypatch.setattr(Schur, "__init__", lambda *arguments: set_ups.append(1) or begin(*arguments))
    summary = run(SLAB, **settings, solver__preconditioner=preconditioner)
    assert series(summary, "mean_pressure") == pytest.approx(series(direct, "mean_pressure"), abs=1e-5 * BAR)
    assert (summary["preconditioner"], summary["steps"], len(set_ups)) == (preconditioner, 50, 1)
    assert summary["iterations"]["krylov"] <= 10 * 50


def test_later_steps_and_periods_compile_nothing_and_keep_only_their_readings(run):
    run(SLAB, boundary__xmin__pressure={"times": [0, 50], "values": [11 * BAR, 12 * BAR]})
    schedule, sizes = {"times": list(range(0, 100, 10)), "values": [(11 + n % 3) * BAR for n in range(10)]}, {}

    def measure(result):
        if result.summary["time"] in (30, 90):
            gc.collect()
            sizes[result.summary["steps"]] = tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        with watching_compilation(lambda: pytest.fail("it compiled")):
            run(SLAB, measure, boundary__xmin__pressure=schedule, mesh__cells=[100, 100], time__step=2)
    finally:
        tracemalloc.stop()
    assert list(sizes) == [15, 45]
    assert sizes[45] - sizes[15] < 6 * 8 * 100**2  # not even one field for each period


def test_a_note_on_an_earlier_period_has_its_time(run):
    rate = {"times": [0, 200], "values": [-2e-5, 0]}
    notes = run(SLAB, boundary__xmax__inflow_rate=rate, time={"end": 2000, "initial_pressure": "11 bar"})["notes"]
    assert any(note.startswith("At 3.33333 min: The pressure falls to -") for note in notes)


def test_a_deck_has_the_pore_volume_that_opm_finds(run, data):
    import resfo

    volumes = next(array for name, array in resfo.read(data / "reek/opm/REEK.INIT") if name.strip() == "PORV")
    summary = run(
        """
        fluid.viscosity = 1e-3
        medium.compressibility = 1e-9
        well.w = {cell = [8, 12], radius = 0.1, rate = 0.01}
        time = {end = 1e4, step = 1e4, initial_pressure = 2e7}
        """,
        mesh__file=str(data / "reek/model/2_R001_REEK-0.DATA"),
    )
    assert 100 / (1e-9 * (summary["mean_pressure"] - 2e7)) == pytest.approx(volumes.sum(dtype=float), rel=1e-5)
