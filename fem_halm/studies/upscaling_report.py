"""The upscaled coefficients' tables, and the plot of their fit."""

import math
from pathlib import Path

from fem_halm.cases.case import Case
from fem_halm.cases.legend import legend_of
from fem_halm.outputs.precision import EXACT, rounded
from fem_halm.outputs.summary import with_notes
from fem_halm.outputs.tables import Column, Table
from fem_halm.outputs.text import labelled
from fem_halm.studies.brackets import bound_columns, bracket_cells
from fem_halm.studies.series import Row, verdict
from fem_halm.syntax.units import factor


class UpscalingReport:
    def __init__(self, summary: Row, case: Case) -> None:
        self.summary, self.units = summary, legend_of(case).units
        failed = {row["axis"]: {"status": verdict(row)} for row in summary["failures"]}
        failed |= {name: {"status": verdict(row)} for name, row in summary["axes"].items() if "shortfall" in row}
        self.rows: list[Row] = [{"axis": name, **row, **failed.get(name, {})} for name, row in summary["axes"].items()]
        self.fitted = [row for row in self.rows if "rates" in row]

    def text(self) -> str:
        label, scale = self.units["length"]
        scales = {"permeability": factor("mD", "permeability"), "length": scale, "area": scale**2, "misfit": 0.01}
        rows = [row | {key: row[key] / size for key, size in scales.items() if key in row} for row in self.rows]
        rows = [row | _bracketed(row, scales["permeability"]) for row in rows]
        for row in (row for row in rows if "rates" in row):
            velocities = [point["velocity"] / self.units["velocity"][1] for point in row["rates"]]
            row["range"] = f"{min(velocities):.3g} to {max(velocities):.3g}"
        columns = [
            Column("axis", "Axis"),
            Column("permeability", "Permeability (mD)", ".12g"),
            *bound_columns("permeability"),
            Column("width", "Width (%)", ".3g"),
            Column("bracket", "Bracket"),
            Column("forchheimer", "Forchheimer (1/m)", ".6g"),
            Column("misfit", "Largest misfit (%)", ".2f"),
            Column("range", labelled("At velocities", self.units["velocity"][0])),
            Column("length", labelled("Length", label), ".6g"),
            Column("area", labelled("Area", f"{label}²"), ".6g"),
            Column("status", "Status"),
        ]
        return Table([column for column in columns if any(column.key in row for row in rows)], rows).text()

    def write(self, folder: Path) -> None:
        keys = ["axis", "permeability", *["forchheimer", "misfit"] * ("forchheimer" in self.summary), "length", "area"]
        ends = [column.key for column in bound_columns("permeability")] * ("permeability_bounds" in self.summary)
        rows = [row | dict(zip(ends, row.get("permeability_bounds", []), strict=False)) for row in self.rows]
        files = {"upscale.txt": with_notes(self.text(), self.summary["notes"]), "upscale.csv": _csv(keys + ends, rows)}
        if self.fitted:
            points = [{"axis": row["axis"], **point} for row in self.fitted for point in row["rates"]]
            files["fit.csv"] = _csv(list(points[0]), points)
            self._plot(folder / "fit.png")
        for name, text in files.items():
            (folder / name).write_text(text, encoding="utf-8")

    def _plot(self, path: Path) -> None:
        from fem_halm.outputs.plots import curve_plot

        label, scale = self.units["velocity"]
        curves = {}
        for row in self.fitted:
            velocities = [point["velocity"] / scale for point in row["rates"]]
            # Six digits, or the plot of a perfect fit would magnify its round-off.
            apparent = [float(f"{point['apparent_forchheimer']:.6g}") for point in row["rates"]]
            curves[f"{row['axis']} (fit {row['forchheimer']:.4g})"] = velocities, apparent
        ylabel = "Apparent Forchheimer coefficient (1/m)"
        curve_plot(path, curves, labelled("Mean Darcy velocity", label), ylabel, log_x=True)


def _bracketed(row: Row, unit: float) -> Row:
    """The cells of a row whose permeability is in that unit, to the digits that its bracket supports."""
    if "permeability_bounds" not in row:
        return {"permeability": float(f"{row['permeability']:.6g}")} if "permeability" in row else {}
    low, high = (math.inf if end is None else end / unit for end in row["permeability_bounds"])
    cells = bracket_cells("permeability", row["permeability"], (low, high), row["relative"], row["guaranteed"])
    if row.get("forchheimer") and row["relative"] >= EXACT:
        cells["forchheimer"] = rounded(row["forchheimer"], row["forchheimer"] * row["relative"] / 2)
    return cells


def _csv(keys: list[str], rows: list[Row]) -> str:
    return Table([Column(key, key) for key in keys], rows).csv()
