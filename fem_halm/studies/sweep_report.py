"""A sweep's table and plots."""

import contextlib
import math
from collections.abc import Sequence
from pathlib import Path

from fem_halm.cases.legend import legend_of
from fem_halm.errors import InputError
from fem_halm.outputs.headline import TITLES
from fem_halm.outputs.plots import is_wide
from fem_halm.outputs.precision import doubt_of, rounded
from fem_halm.outputs.summary import with_notes
from fem_halm.outputs.tables import Column, Table
from fem_halm.outputs.text import digits_to_tell_apart, heading, labelled
from fem_halm.studies import brackets
from fem_halm.studies.quantities import GROUPS, Quantity, is_aside, quantities
from fem_halm.studies.series import Row, verdict
from fem_halm.studies.variants import Variant
from fem_halm.syntax.toml import Raw
from fem_halm.syntax.units import KINDS, factor, split_quantity, standard_rate
from fem_halm.syntax.wording import dotted

_THROUGHPUT = ("flow_rate", "mass_flow_rate", "pressure_drop", "head_loss")
_DRIVES = ("pressure", "head", "rate", "inflow_rate", "mass_rate")
_COUNTS = ("outer", "newton", "krylov")

Curve = tuple[str, str, list[float | None]]  # a name, a unit, and one value for each solve


class SweepReport:
    """The text and plots are in the user's units, and the CSV in SI. A solve that failed leaves a gap in each."""

    def __init__(self, summary: Row, variants: Sequence[Variant]) -> None:
        self.rows: list[Row] = summary["solves"]
        self.notes: list[str] = summary["notes"]
        self.variants, self.case, self.legend = variants, variants[0].case, legend_of(variants[0].case)
        (self.key,) = variants[0].given
        self.values = [quantities(row) for row in self.rows]
        self.quantities = list(dict.fromkeys(quantity for values in self.values for quantity in values))

    def text(self) -> str:
        rows: list[Row] = [
            {"status": verdict(row), "newton": row.get("iterations", {}).get("newton"), **variant.texts}
            for row, variant in zip(self.rows, self.variants, strict=True)
        ]
        leading, columns = brackets.leading_keys(self.rows), [Column(self.key, self.key)]
        overall = self._overall([*_THROUGHPUT, *leading])
        for key, curve in overall.items():
            doubts = [_relative_doubt(row) * abs(value or 0) for row, value in zip(self.rows, curve[2], strict=True)]
            columns += [_filled(rows, key, curve, doubts), *brackets.bound_columns(key) * (key in leading)]
        for cells, row in zip(rows, self.rows, strict=True):
            cells |= brackets.cells(row, self.legend)
        columns += brackets.width_columns(self.rows, self.legend)
        # With one way in and one way out, the flow rate says all that the outflows would.
        wells = {quantity.name for quantity in self.quantities if quantity.group == "wells"}
        plain = "flow_rate" in overall and len(self.case.conditions) + len(wells) == 2
        for one in (one for one in self._open() if not (plain and one.field.endswith("outflow"))):
            columns.append(_filled(rows, one.key, self._curve(one), [self._doubt(row, one) for row in self.rows]))
        return Table([*columns, Column("newton", "Newton"), Column("status", "Status")], rows).text()

    def _doubt(self, row: Row, quantity: Quantity) -> float:
        if quantity[:3] in self.legend.exact:
            return 0.0
        readings = [reading for group in GROUPS for reading in row.get(group, {}).values()]
        return doubt_of(quantity.field, brackets.accuracy_of(row), readings) / self.legend.unit(quantity.field)[1]

    def write(self, folder: Path) -> None:
        (folder / "sweep.csv").write_text(self._table().csv(), encoding="utf-8")
        (folder / "sweep.txt").write_text(with_notes(self.text(), self.notes), encoding="utf-8")
        self._plot(folder)

    def _table(self) -> Table:
        inertia = dict.fromkeys(key for row in self.rows for key in row.get("inertia", {}))
        keys = [self.key, "converged", *self._overall(), *(quantity.key for quantity in self.quantities)]
        keys += [*inertia, "energy", *_COUNTS, "residual", "seconds", *brackets.stored_keys(self.rows)]
        rows = [
            {**row, **row.get("inertia", {}), **row.get("iterations", {}), **row["vary"]}
            | {"converged": str(row["converged"]).lower(), "seconds": row.get("seconds", {}).get("solve")}
            | {quantity.key: value for quantity, value in values.items()}
            | brackets.stored(row)
            for row, values in zip(self.rows, self.values, strict=True)
        ]
        return Table([Column(key, key) for key in keys], rows)

    def _overall(self, keys: Sequence[str] = _THROUGHPUT) -> dict[str, Curve]:
        unit = self.legend.unit
        return {
            key: (TITLES[key], unit(key)[0], _scaled([row.get(key) for row in self.rows], unit(key)[1]))
            for key in keys
            if any(key in row for row in self.rows)
        }

    def _edges(self, key: str) -> list[list[float | None]]:
        """The low and the high ends of its brackets; the value itself where another quantity has the bracket."""
        ends = [row.get("accuracy", {}).get(key, [row.get(key)] * 2) for row in self.rows]
        return [_scaled(list(edge), self.legend.unit(key)[1]) for edge in zip(*ends, strict=True)]

    def _open(self) -> list[Quantity]:
        """All but closed boundaries, the components of vectors and what is aside, which only the CSV has."""
        names = {condition.name for variant in self.variants for condition in variant.case.conditions}
        shown = [q for q in self.quantities if not q.component and (q.group != "boundaries" or q.name in names)]
        return [quantity for quantity in shown if not is_aside(quantity, self.quantities, self.legend)]

    def _curve(self, quantity: Quantity) -> Curve:
        label, scale = self.legend.unit(quantity.field)
        return quantity.title, label, _scaled([values.get(quantity) for values in self.values], scale)

    def _plot(self, folder: Path) -> None:
        from fem_halm.outputs.plots import curve_plot

        along, label = self._axis()
        leading, bands = brackets.leading_keys(self.rows), {}
        panels: dict[str, dict[str, tuple[list, list]]] = {}
        for key, (name, unit, values) in self._overall([*leading, "pressure_drop"]).items():
            if key in leading:
                low, high = self._edges(key)
                bands[labelled(name, unit)] = (along, low), (along, high)
            if key in leading or _varies(values):
                panels[labelled(name, unit)] = {"": (along, values)}
        for quantity in self._open():
            _, unit, values = self._curve(quantity)
            panels.setdefault(labelled(heading(quantity.field), unit), {})[quantity.name] = along, values
        failed = sum(not row["converged"] for row in self.rows)
        title = f"{failed} of {len(self.rows)} solves FAILED, and are left out" if failed else ""
        (ylabel, first), *others = list(panels.items()) or [("", {"": (along, [None] * len(along))})]
        xlabel = labelled(self.key, label)
        path = folder / "sweep.png"
        curve_plot(path, first, xlabel, ylabel, panels=dict(others), bands=bands, title=title, log_x=_wide(along))
        # Against the flow rate, the drop is one curve only if the drive changes and the medium does not.
        if self._overall() and self.key.lower().startswith(("boundary.", "well.")):
            self._plot_drop(folder / "pressure_drop.png", title)
        for rate, pressure in self._varied_ends():
            self._plot_inflow(folder / "inflow_performance.png", rate, pressure, title)

    def _varied_ends(self) -> list[tuple[Quantity, Quantity]]:
        """The rate and the pressure of the well that is varied; or of the boundary, if the fluid is compressible."""
        found: list[tuple[Quantity, Quantity]] = []
        for one in self.quantities:
            is_well, by_mass = one.group == "wells", one.field.startswith("mass_")
            table = dotted(("well" if is_well else "boundary", one.name)).lower()
            if one.field in ("rate", "mass_rate", "mass_outflow") and self.key.lower() in (
                f"{table}.{k}" for k in _DRIVES
            ):
                pressure = one._replace(field="bottom_hole_pressure" if is_well else "pressure")
                found = [(one, pressure)] * (pressure in self.quantities) if by_mass or not found else found
        return found

    def _plot_inflow(self, path: Path, rate: Quantity, pressure: Quantity, title: str) -> None:
        """As engineers draw it: the pressure against what is produced, or for an injector what is injected."""
        from fem_halm.outputs.plots import curve_plot

        (_, rate_unit, rates), (_, unit, pressures) = self._curve(rate), self._curve(pressure)
        points = [(x, y) for x, y in zip(rates, pressures, strict=True) if x is not None]
        sign = 1 if sum(x for x, _ in points) > 0 else -1
        kind = "Injection" if (sign > 0) == (rate.group == "wells") else "Production"
        curve = [sign * x for x, _ in points], [y for _, y in points]
        labels = labelled(f"{kind} rate of {rate.name}", rate_unit), labelled(heading(pressure.field), unit)
        curve_plot(path, {"": curve}, *labels, title=title)

    def _plot_drop(self, path: Path, title: str) -> None:
        from fem_halm.outputs.plots import curve_plot

        keys = "mass_flow_rate" if "mass_flow_rate" in self._overall() else "flow_rate", "pressure_drop"
        overall = self._overall(keys).values()
        points = [(x, y) for x, y in zip(*(curve[2] for curve in overall), strict=True) if x is not None]
        rates, drops = map(list, zip(*points, strict=True))
        xlabel, ylabel = (labelled(name, unit) for name, unit, _ in overall)
        log, (low, high) = _wide(rates) and _wide(drops), zip(*map(self._edges, keys), strict=True)
        curve_plot(
            path, {"": (rates, drops)}, xlabel, ylabel, bands={ylabel: (low, high)}, title=title, log_x=log, log_y=log
        )

    def _axis(self) -> tuple[list[Raw], str]:
        """The values in the first unit that was written for them, or as written if they are not all numbers."""
        values = [variant.values[self.key] for variant in self.variants]
        if not all(_is_number(value) for value in values):
            return [variant.texts[self.key] for variant in self.variants], ""
        for variant, value in zip(self.variants, values, strict=True):
            number, unit = split_quantity(variant.texts[self.key]) or (0.0, "")
            if number and value and (_is_unit(unit, value / number) or (unit and standard_rate(unit))):
                return [one * number / value for one in values], unit
        si = next((entry.si.partition(" ")[2] for entry in self.case.entries if entry.key == self.key), "")
        return values, si


def _filled(rows: list[Row], key: str, curve: Curve, doubts: list[float]) -> Column:
    """Puts the curve's values into the rows, with the digits that their doubts leave."""
    name, label, values = curve
    digits = min(digits_to_tell_apart([value for value in values if value is not None], 6), 9)
    for row, value, doubt in zip(rows, values, doubts, strict=True):
        row[key] = value and (rounded(value, doubt) if doubt else float(f"{value:.{digits}g}"))
    return Column(key, labelled(name, label), ".12g")


def _relative_doubt(row: Row) -> float:
    """Of the flow rate and the drop, where neither is given and neither has a bracket."""
    accuracy = brackets.accuracy_of(row)
    return accuracy.relative / 2 if accuracy and accuracy.leading[0] == "energy" else 0.0


def _scaled(values: list[float | None], scale: float) -> list[float | None]:
    """Round-off beside the largest value is shown as the zero that it is."""
    noise = 1e-13 * max((abs(value) for value in values if value is not None), default=0.0)
    return [None if value is None else value / scale if abs(value) > noise else 0.0 for value in values]


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _is_unit(text: str, size: float) -> bool:
    """Whether this is a unit of that size in SI, and not the rest of a formula such as 2*pi."""
    for kind in KINDS if text else ():
        with contextlib.suppress(InputError):
            if math.isclose(factor(text, kind), size):
                return True
    return False


def _varies(values: list[float | None]) -> bool:
    known = [value for value in values if value is not None]
    return max(known) - min(known) > 1e-9 * max(map(abs, known))


def _wide(values: list[Raw]) -> bool:
    return all(map(_is_number, values)) and is_wide(values)
