"""Line plots: a solve's convergence, a sweep's curves and a study's rates."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fem_halm.outputs.canvas import ALARM, INK, MUTED, add_axes, add_text, canvas, log_ticks
from fem_halm.outputs.text import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Values = Sequence[object] | np.ndarray
Curve = tuple[Values, Values]  # x and y; None and NaN leave gaps
Series = Mapping[str, Curve]  # by name

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")  # Okabe and Ito's
_MARKERS = "os^Dv"
_LEFT, _WIDTH, _HEIGHT, _BELOW = 0.95, 4.9, 3.0, 0.65  # inches
_LEGEND_ROWS = 14
_LOGARITHMIC = 100  # the ratio of the largest value to the smallest, from which an axis is logarithmic


def curve_plot(
    path: Path,
    series: Series,
    xlabel: str,
    ylabel: str,
    *,
    panels: Mapping[str, Series] | None = None,
    bands: Mapping[str, tuple[Curve, Curve]] | None = None,
    title: str = "",
    log_x: bool = False,
    log_y: bool = False,
) -> None:
    """Curves as a PNG. `panels` adds more plots below the first, by their y labels. `bands` shades the
    stretch between two curves, in the plots with those labels.

    If any x is not a number, all are categories, in the order in which they first appear.
    """
    plots = [(ylabel, series), *(panels or {}).items()]
    xs = [x for _, curves in plots for along, _ in curves.values() for x in along]
    categorical = any(isinstance(x, bool) or not isinstance(x, Real) for x in xs)
    categories = list(dict.fromkeys(map(str, xs))) if categorical else []
    tilted = len(categories) * max(map(len, categories), default=0) > 55
    top, pitch = 0.55 if title else 0.3, _HEIGHT + _BELOW + (0.7 if tilted else 0.1)
    width = _width([name for _, curves in plots for name in curves], max(len(curves) for _, curves in plots))
    with canvas(path, width, top + len(plots) * pitch - 0.1) as figure:
        add_text(figure, _LEFT, 0.3, title, size=12, weight="bold")
        for number, (label, curves) in enumerate(plots):
            axes = add_axes(figure, _LEFT, top + number * pitch, _WIDTH, _HEIGHT)
            placed = {name: _placed(curve, categories) for name, curve in curves.items()}
            _curves(axes, placed, log_x and not categories, log_y, joined=not categories)
            if band := (bands or {}).get(label):
                _band(axes, [_placed(edge, categories) for edge in band], joined=not categories)
            _finish(axes, xlabel, label)
            if categories:
                tilt = {"rotation": 30, "ha": "right"} if tilted else {}
                axes.set_xticks(range(len(categories)), [_short(name, 20) for name in categories], minor=False, **tilt)
                axes.set_xlim(-0.5, len(categories) - 0.5)


class Comparison(NamedTuple):
    xlabel: str
    ylabel: str
    curves: dict[str, tuple[np.ndarray, np.ndarray, np.ndarray]]  # by name: x, what was measured, and the model
    is_joined: bool  # the model's values lie on one curve in x


def comparison_plot(path: Path, panels: Sequence[Comparison], alarm: str = "") -> None:
    """Measurements as dots and the model as a line, with their difference below. Wide ranges are logarithmic."""
    names, strip = [name for panel in panels for name in panel.curves], 1.0
    pitch = _HEIGHT + strip + _BELOW + 0.45
    with canvas(path, _width(names, max(len(panel.curves) for panel in panels)), 0.4 + len(panels) * pitch) as figure:
        title = alarm or "Measured (dots) and fitted"
        add_text(figure, _LEFT, 0.3, title, size=12, weight="bold", color=ALARM if alarm else INK)
        for number, panel in enumerate(panels):
            top = 0.5 + number * pitch
            upper = add_axes(figure, _LEFT, top, _WIDTH, _HEIGHT)
            lower = add_axes(figure, _LEFT, top + _HEIGHT + 0.35, _WIDTH, strip)
            _compare(upper, lower, panel)


def _compare(upper: "Axes", lower: "Axes", panel: Comparison) -> None:
    along, *values = np.hstack([np.array(curve) for curve in panel.curves.values()])
    is_log = is_wide(along) and np.median(along) < along.max() / 4  # unlike a logger's, at even intervals
    is_relative = is_log and is_wide(np.ravel(values))
    for number, (name, curve) in enumerate(panel.curves.items()):
        x, measured, model = np.array(curve)[:, np.argsort(curve[0], kind="stable")]
        colour, size = _COLOURS[number % len(_COLOURS)], 4 if len(x) < 200 else 1.5
        upper.plot(x, measured, "o", color=colour, markersize=size, gid=_short(name, 40))
        upper.plot(x, model, "-" if panel.is_joined else "_", color=colour, linewidth=1.2, markersize=12)
        lower.plot(x, (measured - model) * (100 / model if is_relative else 1), "o", color=colour, markersize=size - 1)
    lower.axhline(0, color=MUTED, linewidth=0.8)
    for axes in (upper, lower) if is_log else ():
        axes.set_xscale("log")
    if is_relative:
        upper.set_yscale("log")
    _finish(upper, "", panel.ylabel)
    _finish(lower, panel.xlabel, "Misfit (%)" if is_relative else "Misfit")


def is_wide(values: Sequence[float] | np.ndarray) -> bool:
    """Whether they need a logarithmic axis."""
    return bool(0 < _LOGARITHMIC * np.min(values) <= np.max(values))


def rate_plot(
    path: Path, series: Series, slopes: Sequence[float], *, xlabel: str = "Cell size h (m)", ylabel: str = "Error"
) -> None:
    """Errors against h, log–log, as a PNG. Each reference slope is drawn under the curve whose rate is nearest."""
    with canvas(path, _width(list(series), len(series)), 0.3 + 4.0 + _BELOW) as figure:
        axes = add_axes(figure, _LEFT, 0.3, _WIDTH, 4.0)
        drawn = [(h[np.isfinite(h + e)], e[np.isfinite(h + e)]) for h, e in _curves(axes, series, True, True)]
        drawn = [(h, error) for h, error in drawn if len(set(h)) > 1]
        rates = np.array([np.polyfit(np.log(h), np.log(error), 1)[0] for h, error in drawn])
        for slope in dict.fromkeys(slopes) if drawn else ():
            h, error = drawn[np.abs(rates - slope).argmin()]
            ends = h[[0, -1]]
            guide = 0.6 * (error / (h / ends[0]) ** slope).min() * (ends / ends[0]) ** slope
            axes.plot(ends, guide, color=MUTED, linestyle="--", linewidth=0.9)
            middle = np.sqrt(ends).prod(), np.sqrt(guide).prod()
            axes.annotate(f"slope {slope:g}", middle, (4, -11), textcoords="offset points", color=MUTED)
        _finish(axes, xlabel, ylabel)


def convergence_plot(path: Path, history: Sequence[Mapping[str, float]], converged: bool) -> None:
    """The residual at each outer iteration. The changes in the fields have units, so they are left to a table."""
    iterations = [record["iteration"] for record in history]
    with canvas(path, _LEFT + _WIDTH + 0.3, 0.55 + 2.4 + _BELOW) as figure:
        add_text(figure, _LEFT, 0.3, "Convergence", size=12, weight="bold")
        if not converged:
            add_text(figure, _LEFT + _WIDTH, 0.3, "NOT CONVERGED", color=ALARM, weight="bold", ha="right")
        axes = add_axes(figure, _LEFT, 0.55, _WIDTH, 2.4)
        _curves(axes, {"": (iterations, [record["residual"] for record in history])}, False, True)
        axes.set_xlim(min(iterations, default=1) - 0.5, max(iterations, default=1) + 0.5)
        axes.locator_params(axis="x", integer=True, min_n_ticks=1)
        _finish(axes, "Outer iteration", "Relative residual")


def _curves(
    axes: "Axes", series: Series, log_x: bool, log_y: bool, joined: bool = True
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Draws each curve from left to right, and returns what it drew."""
    drawn = []
    for number, (name, (along, values)) in enumerate(series.items()):
        x, y = _drawable(along, log_x), _drawable(values, log_y)
        order = np.argsort(x, kind="stable")
        drawn.append((x[order], y[order]))
        colour, style = _COLOURS[number % len(_COLOURS)], _MARKERS[number % len(_MARKERS)] + ("-" if joined else ":")
        size = 4.5 if len(x) < 40 else 2
        axes.plot(*drawn[-1], style, color=colour, linewidth=1.4, markersize=size, gid=_short(name, 40))
    if not any(np.isfinite(x + y).any() for x, y in drawn):
        axes.text(0.5, 0.5, "No values to plot", transform=axes.transAxes, ha="center", color=MUTED)
        axes.set_yticks([])
        return drawn
    axes.set(**{name: "log" for name, log in (("xscale", log_x), ("yscale", log_y)) if log})
    return drawn


def _placed(curve: Curve, categories: list[str]) -> Curve:
    return ([categories.index(str(x)) for x in curve[0]], curve[1]) if categories else curve


def _band(axes: "Axes", edges: list[Curve], joined: bool) -> None:
    """A bar from one edge to the other at each point, and the stretch between the bars."""
    logs = [axis.get_scale() == "log" for axis in (axes.xaxis, axes.yaxis)]
    bars = np.array([list(map(_drawable, edge, logs)) for edge in edges]).transpose(2, 0, 1)
    bars = bars[np.isfinite(bars).all(axis=(1, 2))]
    bars = bars[np.argsort(bars[:, 0, 0], kind="stable")]
    axes.plot(*bars.T, color=_COLOURS[0], linewidth=0.9)
    if joined and len(bars):
        outline = np.vstack([bars[:, 0], bars[::-1, 1]])
        axes.fill(*outline.T, color=_COLOURS[0], alpha=0.18, linewidth=0)


def _finish(axes: "Axes", xlabel: str, ylabel: str) -> None:
    for axis in (axes.xaxis, axes.yaxis):
        if axis.get_scale() == "log":
            axes.minorticks_off()
            axis.set_ticks(*log_ticks(*axis.get_view_interval()))
    axes.set(xlabel=printable(xlabel), ylabel=printable(ylabel))
    axes.grid(True)
    axes.spines[["top", "right"]].set_visible(False)
    # Names travel as gids, because matplotlib drops a label that starts with an underscore.
    if named := [line for line in axes.lines if line.get_gid()]:
        columns = math.ceil(len(named) / _LEGEND_ROWS)
        legend = axes.legend(named, ["name"] * len(named), loc="upper left", bbox_to_anchor=(1.01, 1), ncols=columns)
        for text, line in zip(legend.get_texts(), named, strict=True):
            text.set_text(line.get_gid())


def _drawable(values: Values, log: bool) -> np.ndarray:
    array = np.array(values, dtype=float)
    return np.where((array < 1e200) & (array > (1e-200 if log else -1e200)), array, np.nan)


def _short(name: str, length: int) -> str:
    name = printable(name)
    return name if len(name) <= length else f"{name[: length // 2]}…{name[1 - length // 2 :]}"


def _width(names: Sequence[str], most: int) -> float:
    """The figure's, with room on the right for a legend of `most` names."""
    longest = max((len(_short(name, 40)) for name in names), default=0)
    return _LEFT + _WIDTH + 0.3 + (math.ceil(most / _LEGEND_ROWS) * (0.6 + 0.08 * longest) if longest else 0)
