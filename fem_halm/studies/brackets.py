"""The error brackets of a series of solves, as columns of a table. A row that has none leaves them blank."""

import math
from collections.abc import Sequence

from fem_halm.outputs.headline import TITLES
from fem_halm.outputs.precision import EXACT, bracketed
from fem_halm.outputs.tables import Column
from fem_halm.outputs.text import labelled
from fem_halm.studies.series import Row
from fem_halm.summary import Accuracy, Bracket, Legend


def accuracy_of(row: Row) -> Accuracy | None:
    """None too if nothing flows."""
    accuracy = Accuracy.from_json(row["accuracy"]) if "accuracy" in row else None
    return None if accuracy is None or accuracy.is_at_rest else accuracy


def leading_keys(rows: Sequence[Row]) -> list[str]:
    found = {accuracy.leading[0] for accuracy in map(accuracy_of, rows) if accuracy}
    return [key for key in TITLES if key in found]


def value_column(key: str, legend: Legend) -> Column:
    return Column(key, labelled(TITLES[key], legend.unit(key)[0]), ".12g")


def bound_columns(key: str) -> list[Column]:
    return [Column(f"{key}_low", "At least", ".12g"), Column(f"{key}_high", "At most", ".12g")]


def width_columns(rows: Sequence[Row], legend: Legend) -> list[Column]:
    keys = leading_keys(rows)
    error = [Column("velocity_error", f"{legend.vector.capitalize()} error (%)", ".2g")] * ("energy" in keys)
    return [Column("width", "Width (%)", ".3g"), *error, Column("bracket", "Bracket")] if keys else []


def columns(rows: Sequence[Row], legend: Legend) -> list[Column]:
    each = [column for key in leading_keys(rows) for column in (value_column(key, legend), *bound_columns(key))]
    return [*each, *width_columns(rows, legend)]


def cells(row: Row, legend: Legend) -> Row:
    """In the user's units, to the digits that the bracket supports."""
    if (accuracy := accuracy_of(row)) is None:
        return {}
    key, (low, high) = accuracy.leading
    unit, error = legend.unit(key)[1], None if accuracy.is_open else 100 * accuracy.velocity_error
    own = bracket_cells(key, row[key] / unit, (low / unit, high / unit), accuracy.relative, accuracy.guaranteed)
    return own | {"velocity_error": error}


def bracket_cells(key: str, value: float, bracket: Bracket, relative: float, guaranteed: bool) -> Row:
    shown: list[float] = [float(f"{value:.6g}")] * 3 if relative < EXACT else list(bracketed(value, bracket))
    width = 0.0 if relative < EXACT else float(f"{100 * relative:.2g}") if math.isfinite(sum(bracket)) else None
    cells = dict(zip((key, f"{key}_low", f"{key}_high"), shown, strict=True))
    return cells | {"width": width, "bracket": "guaranteed" if guaranteed else "estimated"}


def stored(row: Row) -> Row:
    """In SI, with every digit, for a CSV file."""
    if not (accuracy := row.get("accuracy")):
        return {}
    found = Row()
    for key in (key for key in TITLES if key in accuracy):
        found[f"accuracy.{key}.low"], found[f"accuracy.{key}.high"] = accuracy[key]
    found |= {f"accuracy.{key}": accuracy[key] for key in ("relative", "velocity_error")}
    return found | {"accuracy.guaranteed": str(accuracy["guaranteed"]).lower()}


def stored_keys(rows: Sequence[Row]) -> list[str]:
    return list(dict.fromkeys(key for row in rows for key in stored(row)))


def rate(coarse: Row, fine: Row, dimension: int) -> float | None:
    """The power of the mean cell size with which the width falls, unless it is open or the solver's own."""
    widths = [each.relative for each in map(accuracy_of, (coarse, fine)) if each and not each.is_open]
    if len(widths) < 2 or not min(widths) > 100 * max(coarse["residual"], fine["residual"], 1e-14):
        return None
    return dimension * math.log(widths[0] / widths[1]) / math.log(fine["cells"] / coarse["cells"])
