"""An adaptive study's table and plot."""

from collections.abc import Sequence
from pathlib import Path

from fem_halm.cases.legend import legend_of
from fem_halm.outputs.summary import with_notes
from fem_halm.outputs.tables import Column, Table
from fem_halm.studies import brackets
from fem_halm.studies.quantities import quantities
from fem_halm.studies.series import Row, verdict
from fem_halm.studies.variants import Variant


class AdaptiveReport:
    """The table for reading is in the user's units, and the CSV in SI."""

    def __init__(self, summary: Row, variants: Sequence[Variant]) -> None:
        self.summary, self.variants, self.legend = summary, variants, legend_of(variants[0].case)
        rows = [*summary["levels"], *summary["uniform"], *summary["failures"]]
        self.rows = sorted(rows, key=lambda row: (row.get("variant", 0), row["refinement"], row["level"]))
        self.errors = list(dict.fromkeys(field for row in rows for field in row.get("errors", {})))

    def text(self) -> str:
        return self._table().text()

    def write(self, folder: Path) -> None:
        files = {"study.txt": with_notes(self.text(), self.summary["notes"]), "study.tex": self._table().latex()}
        for name, text in (files | {"study.csv": self._csv()}).items():
            (folder / name).write_text(text, encoding="utf-8")
        self._plot(folder / "study.png")

    def _variant(self, row: Row) -> Variant:
        return self.variants[int(row.get("variant", 0))]

    def _cells(self, row: Row) -> Row:
        errors = {f"{field}_l2_error": error for field, error in row.get("errors", {}).items()}
        return row | errors | {"rate": row.get("rates", {}).get("bracket"), "status": verdict(row)}

    def _table(self) -> Table:
        columns = [Column(key, key) for key in self.variants[0].given]
        columns += [Column("refinement", "Refinement"), Column("level", "Level"), Column("cells", "Cells", ",")]
        columns += [Column("dofs", "Unknowns", ","), *brackets.columns(self.rows, self.legend)]
        columns += [Column("rate", "Rate", ".2f")]
        columns += [Column(f"{field}_l2_error", f"{field.capitalize()} L2 error", ".3e") for field in self.errors]
        columns += [Column("status", "Status")] * bool(self.summary["failures"])
        blank = dict.fromkeys(brackets.leading_keys(self.rows))
        rows = [
            self._cells(row) | blank | brackets.cells(row, self.legend) | self._variant(row).texts for row in self.rows
        ]
        return Table(columns, rows)

    def _csv(self) -> str:
        readings = [{quantity.key: value for quantity, value in quantities(row).items()} for row in self.rows]
        keys = [*self.variants[0].given, "refinement", "level", "cells", "dofs", "status"]
        keys += [key for key in ("flow_rate", "pressure_drop", "energy") if any(key in row for row in self.rows)]
        keys += [*brackets.stored_keys(self.rows), "rate", *(f"{field}_l2_error" for field in self.errors)]
        keys += dict.fromkeys(key for own in readings for key in own)
        rows = [
            self._cells(row) | brackets.stored(row) | own | self._variant(row).values
            for row, own in zip(self.rows, readings, strict=True)
        ]
        return Table([Column(key, key) for key in keys], rows).csv()

    def _plot(self, path: Path) -> None:
        from fem_halm.outputs.plots import rate_plot

        curves: dict[str, tuple[list, list]] = {}
        for row in (row for row in self.rows if "accuracy" in row):
            unknowns, widths = curves.setdefault(", ".join([row["refinement"], *self._variant(row).short]), ([], []))
            unknowns.append(row["dofs"])
            widths.append(100 * row["accuracy"]["relative"])
        slopes = sorted({round(-2 * each.case.degree / each.case.geometry.dimension, 2) for each in self.variants})
        rate_plot(path, curves or {"": ([], [])}, slopes, xlabel="Unknowns", ylabel="Width of the error bracket (%)")
