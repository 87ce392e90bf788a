"""Rounds results to the digits that their error bracket supports."""

import math
from collections.abc import Callable, Sequence
from typing import Self

from fem_halm.summary import FLOWS, Accuracy, Bracket, Reading

EXACT = 1e-6  # a bracket this narrow is within the last of the six digits that are shown


class Figure(float):
    """A number rounded to a multiple of 10^`place`. However it is formatted, it shows the zeros that count."""

    place: int
    large = 1e9  # from which it has an exponent

    def __new__(cls, value: float, place: int, whole: Callable[[float], int] = round) -> Self:
        figure = super().__new__(cls, f"{whole(value / 10.0**place)}e{place}" if math.isfinite(value) else value)
        figure.place = place
        return figure

    def __format__(self, _: str) -> str:
        number = float(self)
        if not math.isfinite(number):
            return "-∞" if number < 0 else "∞"
        if number and not 1e-4 <= abs(number) < self.large:
            return f"{number:.{max(_decade(number) - self.place, 0)}e}"
        return f"{number:.{max(-self.place, 0)}f}" if number else "0"


def bracketed(value: float, bracket: Bracket, unit: float = 1.0) -> tuple[Figure, Figure, Figure]:
    """A value and its bracket's ends, to the decade of a quarter of the width; the ends are rounded outwards."""
    value, low, high = (number / unit for number in (value, *bracket))
    doubt = (high - low) / 4
    place = _place(max(abs(value), doubt if doubt < math.inf else 0), doubt)
    return Figure(value, place), Figure(low, place, math.floor), Figure(high, place, math.ceil)


def rounded(value: float, doubt: float) -> float:
    """To the decade of `doubt`, but to no fewer than two digits."""
    return Figure(value, _place(value, doubt)) if doubt and math.isfinite(value) else value


def doubt_of(quantity: str, accuracy: Accuracy | None, readings: Sequence[Reading]) -> float:
    """About how far any of these readings of a quantity may be off, in SI. The bracket itself is for one figure."""
    if accuracy is None or accuracy.relative < EXACT:
        return 0.0
    values = [value for reading in readings if (value := reading.get(quantity)) is not None]
    if values and isinstance(values[0], list):
        return min(accuracy.velocity_error, 1.0) * max(math.hypot(*vector) for vector in values)
    if quantity == "bottom_hole_pressure":  # it lies beyond the other pressures
        values += [value for reading in readings if (value := reading.get("pressure")) is not None]
    if quantity.endswith("pressure") and accuracy.pressure_drop:
        return (accuracy.pressure_drop[1] - accuracy.pressure_drop[0]) / 2
    low, high = min(values, default=0.0), max(values, default=0.0)
    return accuracy.relative / 2 * (max(-low, high) if quantity in (*FLOWS, "pressure_jump") else high - low)


def _decade(number: float) -> int:
    return math.floor(math.log10(abs(number)))


def _place(value: float, doubt: float) -> int:
    top = _decade(value or (doubt if 0 < doubt < math.inf else 1.0))
    return max(_decade(min(doubt, 10.0 ** (top - 1)) or 10.0 ** (top - 11)), top - 11)
