"""A run's readings against time: as a CSV file, as curves, and as the log–log plots of a well test."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fem_halm.outputs.plots import Series, curve_plot
from fem_halm.outputs.readings import LEVELS, RATES, leading
from fem_halm.outputs.tables import Column, Table
from fem_halm.outputs.text import labelled
from fem_halm.summary import Legend, duration, time_unit
from fem_halm.syntax.wording import Key

_MOST_CURVES, _MOST_PROBES = 14, 2  # in a plot against time, and beside a well in its test
_MOST_TESTS = 4
_HELD = 1e-4  # of a rate: it is constant if it varies by less


class Curves(NamedTuple):
    """In SI. The first row is of time 0."""

    times: np.ndarray
    columns: dict[Key, np.ndarray]
    starts: np.ndarray  # of the periods
    periods: np.ndarray  # each row's; −1 for the first


def write_curves(folder: Path, curves: Curves, legend: Legend) -> dict[str, list[Path]]:
    """Writes times.csv and the plots, and returns those by their headings in the report."""
    names = ["time", *(".".join(path) for path in curves.columns)]
    values = np.column_stack([curves.times, *curves.columns.values()])
    rows = [dict(zip(names, row.tolist(), strict=True)) for row in values]
    (folder / "times.csv").write_text(Table([Column(name, name) for name in names], rows).csv(), encoding="utf-8")
    tests = list(_tests(curves, legend))
    tests = tests if len(tests) <= _MOST_TESTS else tests[: _MOST_TESTS // 2] + tests[-_MOST_TESTS // 2 :]
    return {
        "Curves": [
            _plot_against_time(folder / f"{name}.png", curves, paths, legend) for name, paths in _plots(curves, legend)
        ],
        "Well test": [_plot_test(folder / f"well-test-{test.period + 1}.png", curves, test, legend) for test in tests],
    }


def _plots(curves: Curves, legend: Legend) -> Iterator[tuple[str, list[Key]]]:
    levels = leading(curves.columns, LEVELS, legend)
    yield "times-pressure", [*levels[:_MOST_CURVES], *[("mean_pressure",)] * all(path[-1] != "head" for path in levels)]
    if flows := leading(curves.columns, RATES, legend):
        yield "times-rate", flows[:_MOST_CURVES]


def _plot_against_time(path: Path, curves: Curves, paths: list[Key], legend: Legend) -> Path:
    """Flows count inwards, for boundaries as for wells."""
    (time_label, seconds), key = time_unit(curves.times[-1]), paths[0][-1]
    (label, unit), is_flow = legend.unit(key), key in RATES
    series = {
        each[1] if len(each) > 1 else "mean": (
            curves.times / seconds,
            curves.columns[each] / (-unit if each[-1].endswith("outflow") else unit),
        )
        for each in paths
    }
    name = "Inflow" if is_flow else "Head" if key == "head" else "Pressure"
    curve_plot(path, series, labelled("Time", time_label), labelled(name, label))
    return path


class _Test(NamedTuple):
    """A period that starts with a step in the rate of a well or a boundary."""

    period: int
    place: Key
    steps: np.ndarray  # in that rate, at the start of each period so far


def _tests(curves: Curves, legend: Legend) -> Iterator[_Test]:
    """In each period, that of the greatest step in a rate that is held."""
    firsts, held = np.unique(curves.periods, return_index=True)[1], {}
    for path in leading(curves.columns, RATES, legend):
        for key in (path[-1], path[-1].removeprefix("mass_")):
            rates = curves.columns[(*path[:2], key)]
            if np.abs(rates - rates[firsts][curves.periods + 1]).max() <= _HELD * np.abs(rates).max():
                held[path[:2]] = np.diff(rates[firsts]) * (np.abs(np.diff(rates[firsts])) > _HELD * np.abs(rates).max())
    for period in range(len(firsts) - 1) if held else ():
        place = max(held, key=lambda place: abs(held[place][period]))
        if held[place][period] and np.count_nonzero(curves.periods == period) > 2:
            yield _Test(period, place, held[place][: period + 1])


def log_derivative(times: np.ndarray, changes: np.ndarray, starts: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """With respect to the superposition time of a rate that took these `steps`. In radial flow it is level."""
    superposed = np.log(times[:, None] - starts[steps != 0]) @ steps[steps != 0] / steps[-1]
    with np.errstate(all="ignore"):
        return np.asarray(np.gradient(changes, superposed, edge_order=2))


def _plot_test(path: Path, curves: Curves, test: _Test, legend: Legend) -> Path:
    levels, start = leading(curves.columns, LEVELS, legend), curves.starts[test.period]
    probes = [each for each in levels if each[0] == "probes"]
    shown = [each for each in levels if each[:2] == test.place] + probes[:_MOST_PROBES]
    rows, name = np.flatnonzero(curves.periods == test.period), "head" if shown[0][-1] == "head" else "pressure"
    label, unit = legend.unit("head" if name == "head" else "pressure_drop")
    sign, times = np.sign(test.steps[-1]) * (1 if test.place[0] == "wells" else -1), curves.times[rows]
    (time_label, seconds), series = time_unit(times[-1] - start), dict[str, tuple]()
    for each in shown:
        changes = sign * (curves.columns[each][rows] - curves.columns[each][rows[0] - 1]) / unit
        slopes = log_derivative(times, changes, curves.starts[: test.period + 1], test.steps)
        series[each[1]] = (times - start) / seconds, changes
        series[f"{each[1]}, derivative"] = (times - start) / seconds, slopes
    title = f"{'Build-up' if sign > 0 else 'Drawdown'} from {duration(start) if start else 'the start'}"
    labels = labelled("Elapsed time", time_label), labelled(f"Change of {name}", label)
    curve_plot(path, _legible(series), *labels, title=title, log_x=True, log_y=True)
    return path


def _legible(series: dict[str, tuple]) -> Series:
    """Without what is under a thousandth of the greatest value, such as a probe's that nothing has reached."""
    least = 1e-3 * max(np.nanmax(values, initial=0) for _, values in series.values())
    return {name: (times, np.where(values > least, values, np.nan)) for name, (times, values) in series.items()}
