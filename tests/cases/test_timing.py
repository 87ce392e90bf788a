import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fem_halm import InputError, load_case
from fem_halm.cases.timing import Timing
from fem_halm.simulation.timeline import periods

CASE = """
[mesh]
size = [10, 1]
cells = [4, 1]
[fluid]
viscosity = "1 cP"
[medium]
permeability = "100 mD"
porosity = 0.2
compressibility = "4e-5 1/bar"
[boundary.xmin]
pressure = {times = [0, "6 h"], values = ["2 bar", "1e5 + y"]}
[well.w]
at = [6, 0.5]
rate = {times = [0, "1 day", "1 week"], values = ["-50 m3/day", 0, "1 m3/s"]}
[time]
end = "2 day"
report = ["1 day", "60000 ms", "48 h"]
initial_pressure = "200 bar"
"""


@pytest.fixture
def load(write_case):
    return lambda overrides=None: load_case(write_case(CASE), overrides)


def test_times_and_schedules_are_read_in_si(load):
    case = load()
    assert (case.timing.reports, case.changes) == ((60, 86400, 172800), (21600, 86400))
    assert case.resolved["well"]["w"]["rate"] == {
        "times": [0, 86400, 604800],
        "values": pytest.approx([-50 / 86400, 0, 1]),
    }
    assert [case.during(time).physics.wells[0].rate for time in (0, 86400, 2e5)] == pytest.approx([-50 / 86400, 0, 0])
    assert case.during(100).conditions[0].value == 2e5


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"time": {"initial_pressure": 1}}, "time.end is missing"),
        ({"time": {"end": 1}}, "time.initial_pressure is missing"),
        ({"time.end": 0}, "time.end must be above 0"),
        ({"time.end": "2 m"}, "time.end"),
        ({"time.report": [-1]}, "time.report has a time before 0"),
        ({"time": {"end": 1, "initial": "steady", "initial_pressure": 1}}, "a run has one start"),
        ({"time.initial": "rest"}, "time.initial must be steady"),
        ({"time.initial_depth": 5}, "under fluid.gravity"),
        ({"time.tolerance": 0}, "time.tolerance must be from 1e-07 to 1"),
        ({"time.step": "1 ms"}, "above the limit of 1,000,000"),
        ({"well.w.rate": {"times": [1, 2], "values": [1, 2]}}, "well.w.rate.times must start at 0"),
        ({"well.w.rate": {"times": [0, 2, 2], "values": [1, 2, 3]}}, "well.w.rate.times must increase"),
        ({"well.w.rate": {"times": [0, 2], "values": [1]}}, "has 2 times and 1 values"),
        ({"well.w.rate": {"times": [0], "value": [1]}}, "well.w.rate.value"),
        ({"well.w.rate.values.1": "3 bar"}, "well.w.rate"),
        ({"boundary.xmin.pressure": "1e5 * sin(t)"}, "a schedule"),
        ({"medium": {"permeability": 1e-13}}, "nothing stores fluid"),
        ({"medium": {"permeability": 1e-13, "compressibility": 1e-9}}, "medium.porosity is missing"),
        ({"medium.compressibility": -1e-9}, "medium.compressibility must"),
        ({"medium.specific_storage": 1e-5}, "fluid.density"),
        ({"medium.specific_storage": 1e-5, "fluid": {"gas_gravity": 0.6, "temperature": 300}}, "is for a liquid"),
        ({"well.w.rate": {"time": [0], "values": [1]}}, "did you mean times?"),
        ({"well.w.rate": {"file": "rates.csv"}}, "the keys here are times"),
        ({"well.w.rate": [[0, 1], [5, 0]]}, "write a schedule as"),
        ({"time.initial_pressure": "steady"}, 'write initial = "steady"'),
        ({"medium.storativity": 1e-4}, "give specific_storage"),
        ({"mesh.accuracy": 0.01}, "does not apply in time"),
        ({"model": "s-laplacian"}, "s-laplacian"),
    ],
)
def test_bad_input_is_refused_by_its_key(load, overrides, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load(overrides)


def test_a_schedule_needs_a_time_table(write_case):
    with pytest.raises(InputError, match="changes in time, but the case is steady"):
        load_case(write_case(CASE.partition("[time]")[0]))


@pytest.mark.parametrize(
    ("overrides", "note"),
    [
        ({"time.report": [1, 2, "3 h"]}, "time.report has a time with no unit"),
        ({"time.report": ["3 day"]}, "1 time after time.end"),
        ({"medium.compressibility": 4e-5}, "A bare number is in 1/Pa"),
        ({"well.w.rate.values.1": -100}, "values has a value with no unit"),
        ({"time.end": "1 h"}, "well.w.rate has 2 changes at or after time.end"),
        ({"time.step": "1 h"}, "nothing checks the error of the steps"),
    ],
)
def test_likely_slips_get_a_note(load, overrides, note):
    assert any(note in each for each in load(overrides).notes)
    assert not any(note in each for each in load().notes)


moments = st.lists(st.integers(1, 99), unique=True).map(sorted)


@given(moments, moments, st.sampled_from([1 - 1e-15, 1, 1 + 1e-15]))
def test_periods_stop_once_at_each_report_and_change(reports, changes, slip):
    found = periods(Timing(100.0, (*(slip * time for time in reports), 100.0), 1e-3, None, None), changes)
    stops = [stop for period in found for stop in period.stops]
    assert [period.start for period in found] == [0, *changes]
    assert [round(stop.time) for stop in stops] == sorted({*reports, *changes, 100})
    assert [round(stop.time) for stop in stops if stop.is_report] == [*reports, 100]
