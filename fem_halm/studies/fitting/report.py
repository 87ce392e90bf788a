"""A fit's tables, its plot, its page and the fitted case."""

import math
from pathlib import Path

import numpy as np

from fem_halm.cases.writing import case_text
from fem_halm.outputs import report
from fem_halm.outputs.plots import Comparison, comparison_plot
from fem_halm.outputs.precision import Figure
from fem_halm.outputs.summary import with_notes
from fem_halm.outputs.tables import Column, Table
from fem_halm.outputs.text import heading, labelled, printable
from fem_halm.studies.fitting.experiment import Curve
from fem_halm.studies.fitting.problem import Problem
from fem_halm.studies.fitting.search import Point
from fem_halm.studies.fitting.unknowns import Unknown
from fem_halm.summary import Json, percent

_DIGITS = 9  # of a value in the fitted case
_MOST_PANELS, _MOST_LINES = 12, 7


class _Figure(Figure):
    large = 1e6


class FitReport:
    """The text and the plot are in the user's units, and the CSV in SI."""

    def __init__(self, summary: Json, problem: Problem) -> None:
        self._summary, self._problem, self._experiment = summary, problem, problem.experiment
        self._converged: bool = summary["converged"]

    def text(self) -> str:
        return "\n\n".join([self._values().text(), self._verdict(), self._misfits().text()])

    def _verdict(self) -> str:
        steps = f"{self._summary['steps']} step{'s' * (self._summary['steps'] != 1)}"
        if not self._converged:
            return f"DID NOT CONVERGE after {steps}. These values are the last that were reached, not a fit."
        doubts = " But see the notes." * bool(self._summary["warnings"])
        return f"Converged in {steps}.{doubts}"

    def _values(self) -> Table:
        warnings = self._summary.get("warnings", {})
        rows = [self._row(each) | {"warning": warnings.get(each.key, "").upper()} for each in self._problem.unknowns]
        columns = [Column("key", "Key"), Column("value", "Value" if self._converged else "Last value", ".5g")]
        columns += [Column("error", "Standard error")] * self._converged
        return Table([*columns, Column("unit", "Unit"), *[Column("warning", "Warning")] * bool(warnings)], rows)

    def _row(self, unknown: Unknown) -> dict[str, object]:
        """The error has two digits, and the value as many as go with it."""
        found, (label, size, zero) = self._summary["parameters"][unknown.key], unknown.unit
        value, error = (found["value"] - zero) / size, (found["standard_error"] or 0) / size
        if not error:
            return {"key": unknown.key, "value": value, "error": "unknown", "unit": label}
        place = math.floor(math.log10(error)) - 1
        shown = _Figure(value, place) if abs(value) > error else float(f"{value:.1g}")
        return {"key": unknown.key, "value": shown, "error": _Figure(error, place), "unit": label}

    def _misfits(self) -> Table:
        rows, readings = [], self._experiment.readings
        for (field, unit), member in zip(self._experiment.fields.items(), readings.members, strict=True):
            row = {"name": heading(field), "count": int(member.sum())}
            row["misfit"] = unit.difference(self._summary["misfit"][field], ".3g")
            if self._converged:
                constant, share = self._summary["noise"][field].values()
                row["noise"] = unit.difference(constant, ".2g") + f" and {percent(share)} of the reading" * bool(share)
            rows.append(row)
        columns = [Column("name", "Measured"), Column("count", "Readings", ","), Column("misfit", "RMS misfit")]
        return Table(columns + [Column("noise", "Noise")] * self._converged, rows)

    def write(self, folder: Path, point: Point, home: Path) -> None:
        """Into `folder`, whose files will be moved to `home`."""
        (folder / "fit.txt").write_text(with_notes(self.text(), self._summary["notes"]), encoding="utf-8")
        (folder / "fit.csv").write_text(self._readings(point).csv(), encoding="utf-8")
        comparison_plot(folder / "fit.png", self._panels(point), "" if self._converged else "NOT CONVERGED")
        if self._converged:
            (folder / "fitted.toml").write_text(self._case(point, home), encoding="utf-8")
        self._write_page(folder, point)

    def _case(self, point: Point, home: Path) -> str:
        template, files = self._problem.template, dict.fromkeys(curve.path.name for curve in self._experiment.curves)
        lines = [f"{template.path.name}, fitted to {', '.join(files)}.", "", *self._values().text().split("\n")]
        comment = "".join(f"# {printable(line)}".rstrip() + "\n" for line in lines)
        tables = template.tables_with(self._problem.settings(point.x, _DIGITS))
        return f"{comment}\n{case_text(tables, template.path.parent, home)}"

    def _readings(self, point: Point) -> Table:
        rows = [
            {"file": curve.path.name, "line": line, "path": curve.quantity.key, "measured": measured, "model": model}
            | ({} if curve.times is None else {"time": curve.times[index]})
            for curve, own in self._experiment.by_curve(point.values)
            for index, (line, measured, model) in enumerate(zip(curve.lines, curve.values, own, strict=True))
        ]
        return Table([Column(key, key) for key in rows[0]], rows)

    def _panels(self, point: Point) -> list[Comparison]:
        """One for each quantity and abscissa."""
        panels: dict[tuple, Comparison] = {}
        several = len({curve.path for curve in self._experiment.curves}) > 1
        for curve, model in self._experiment.by_curve(point.values):
            field = curve.quantity.field
            label, size, zero = self._experiment.fields[field]
            xlabel, x, parts, is_joined = _abscissa(curve)
            new = Comparison(xlabel, labelled(heading(field), label), {}, is_joined)
            curves = panels.setdefault((field, xlabel, is_joined), new).curves
            for part, rows in parts.items():
                words = curve.quantity.name, curve.quantity.component, curve.path.stem * several, part
                name = ", ".join(filter(None, words))
                name += f" ({len(curves) + 1})" * (name in curves)
                curves[name] = x[rows], (curve.values[rows] - zero) / size, (model[rows] - zero) / size
        return list(panels.values())[:_MOST_PANELS]

    def _write_page(self, folder: Path, point: Point) -> None:
        case = self._problem.template.case_with(self._problem.settings(point.x, _DIGITS))
        sections = {
            "Answer": self._values().html(),
            "Notes": report.bullets(self._summary["notes"]),
            "Misfit": self._misfits().html(),
            "Curves": report.image(folder / "fit.png"),
            "Inputs": report.inputs([(entry.key, entry.written, entry.si) for entry in case.entries]),
        }
        reason = self._summary.get("reason", "")
        ending = report.Ending(f"{self._verdict()} {reason[:1].upper()}{reason[1:]}".strip(), self._converged)
        title = f"Fit of {case.path.name}"
        report.write_page(folder, title, case.physics.title, ending, sections, self._summary["versions"])


def _abscissa(curve: Curve) -> tuple[str, np.ndarray, dict[str, np.ndarray], bool]:
    """Its label and values; the rows of each line, by its name; and whether the model is a curve along each."""
    varied, whole = list(curve.along), {"": np.ones(len(curve.values), dtype=bool)}
    if curve.times is None:
        varied.sort(key=lambda column: -len(set(column.values)))
    if not varied or (curve.times is None and not np.ptp(varied[0].values)):
        return f"Line of {curve.path.name}", curve.lines.astype(float), whole, False
    first, others = varied[0], [column for column in varied[1:] if np.ptp(column.values)]
    labels = [[f"{value:g} {column.unit}".strip() for value in column.values] for column in others]
    names = np.array([", ".join(row) for row in zip(*labels, strict=True)] or [""] * len(curve.values))
    is_joined = len(set(names)) <= min(_MOST_LINES, max(len(names) // 2, 1))
    parts = {name: names == name for name in dict.fromkeys(names.tolist())} if is_joined else whole
    return labelled(first.name, first.unit), first.values, parts, is_joined
