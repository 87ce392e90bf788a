"""The keys that `--for` names, and the coordinate along which each is sought."""

import contextlib
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from fem_halm.cases import document
from fem_halm.cases.load import resolved_value
from fem_halm.errors import InputError
from fem_halm.studies.fitting.template import Template, Unit, with_unit
from fem_halm.syntax import formula_parser
from fem_halm.syntax.toml import Raw
from fem_halm.syntax.units import split_quantity
from fem_halm.syntax.wording import Key, about, dotted, nearest, shown

MAX_UNKNOWNS = 20
_NUMERICAL = ("accuracy", "end", "report", "step", "times", "tolerance")
_NAME = re.compile(r""""[^"]*"|'[^']*'""")  # which may hold anything, as "FIPNUM=2" does
_FARTHEST = 200.0  # of any coordinate, so that nothing overflows


class Scale(NamedTuple):
    """It is sent to the other ranks, so its functions need names."""

    value: Callable[[float], float]  # at a coordinate
    slope: Callable[[float], float]
    coordinate: Callable[[float], float]


def _logistic(x: float) -> float:
    return 1 / (1 + math.exp(-x))


def _logistic_slope(x: float) -> float:
    return 0.25 / math.cosh(x / 2) ** 2


def _logit(value: float) -> float:
    return math.log(value / max(1 - value, 0.01))


POSITIVE = Scale(math.exp, math.exp, math.log)
SIGNED = Scale(math.sinh, math.cosh, math.asinh)  # linear up to the size of the first guess
FRACTION = Scale(_logistic, _logistic_slope, _logit)


@dataclass(frozen=True)
class Unknown:
    key: str
    guess: float  # in SI
    unit: Unit
    is_bare: bool  # it is written with no unit
    scale: Scale
    size: float  # in SI, by which the scale's values are multiplied

    @property
    def start(self) -> float:
        return self.scale.coordinate(self.guess / self.size)

    def number(self, x: float) -> float:
        """In the user's unit."""
        return (self.size * self.scale.value(_bounded(x)) - self.unit.zero) / self.unit.size

    def slope(self, x: float) -> float:
        """In SI."""
        return self.size * self.scale.slope(_bounded(x))

    def raw(self, x: float, digits: int = 17) -> Raw:
        return with_unit(float(f"{self.number(x):.{digits}g}"), "" if self.is_bare else self.unit.label)


def _bounded(x: float) -> float:
    return min(max(x, -_FARTHEST), _FARTHEST)


def read_unknowns(template: Template, texts: Sequence[str]) -> list[Unknown]:
    if len(texts) > MAX_UNKNOWNS:
        raise InputError(f"--for names {len(texts)} keys, above the limit of {MAX_UNKNOWNS}; fit fewer")
    found: dict[Key, Unknown] = {}
    for text in texts:
        with about(f"--for {text}"):
            if re.search("[=,]", _NAME.sub("", text)):
                raise InputError(
                    "give each key its own --for, and any first guess with --set KEY=VALUE; put a name that has = or a "
                    "comma in double quotes"
                )
            if (key := document.spelled_as_in(template.tables, text)) in found:
                raise InputError("this key is named twice; name it once")
            found[key] = _unknown(template, key)
    return list(found.values())


def _unknown(template: Template, parts: Key) -> Unknown:
    key = dotted(parts)
    guess = _guess(template, parts)
    number, label = _number_and_unit(document.look_up(template.tables, key)) or (guess, "")

    def in_si(other: float) -> float | None:
        """None if the case cannot have it."""
        with contextlib.suppress(InputError):
            return float(resolved_value(template.case_with({key: with_unit(other, label)}), key))
        return None

    step = 1e-3 * (abs(number) or 1.0)
    sizes = ((value - guess) / change for change in (step, -step) if (value := in_si(number + change)) is not None)
    if (size := next(sizes, None)) is None:
        raise InputError("the case is refused if this key alone changes, so it cannot be fitted")
    unit = Unit(label, size, guess - number * size) if label else Unit(_si_label(template, parts))
    if abs(unit.zero) < 1e-9 * abs(guess):
        unit = unit._replace(zero=0.0)
    typical = abs(guess) or unit.size
    if in_si((-1e-3 * typical - unit.zero) / unit.size) is not None:
        return Unknown(key, guess, unit, not label, SIGNED, typical)
    if guess <= 0:
        raise InputError(f"it is sought on a logarithmic scale, so give a first guess above 0, with --set {key}=...")
    if "porosity" in parts[-1:]:
        return Unknown(key, guess, unit, not label, FRACTION, 1.0)
    return Unknown(key, guess, unit, not label, POSITIVE, guess)


def _guess(template: Template, parts: Key) -> float:
    key = dotted(parts)
    value = resolved_value(template.case, key)
    own = [part for part in parts if not part.isdigit()][-1:]
    if parts[0] == "solver" or (parts[0] != "probe" and set(own) & set(_NUMERICAL)) or isinstance(value, int):
        raise InputError("this key says how to solve, or is a whole number or a time, so it cannot be fitted")
    if isinstance(value, float):
        return value
    if isinstance(value, list) or (isinstance(value, dict) and "values" in value):
        item = f"{key}.values.0" if isinstance(value, dict) else f"{key}.0"
        raise InputError(f"it has several values; name one of them, counting from 0, as in {item}")
    if value is not None:
        raise InputError(f"it is {shown(value)}, and not one number; give a first guess with --set {key}=...")
    known = document.possible_keys(template.tables, template.case.model)
    if parts in known:
        raise InputError(f"the case has no value for it; give a first guess there, or with --set {key}=...")
    given = [entry.key for entry in template.case.entries]
    meant = nearest(key, given) or nearest(key, map(dotted, known))
    meant = next((each for each in given if each.endswith(f".{key}")), meant)
    raise InputError(
        f"the case has no such key; {f'did you mean {meant}?' if meant else 'fem-halm check lists its keys'}"
    )


def _number_and_unit(raw: Raw) -> tuple[float, str] | None:
    """None for a bare number, a formula or a default."""
    if not isinstance(raw, str):
        return None
    try:
        formula_parser.parse(raw, 0, {})
    except InputError:
        return split_quantity(raw)
    return None


def _si_label(template: Template, parts: Key) -> str:
    """An item of a list has the list's."""
    texts = {entry.key: entry.si for entry in template.case.entries}
    text = next(filter(None, (texts.get(dotted(parts[:end])) for end in range(len(parts), 0, -1))), "")
    return text.rpartition("]")[2].strip() if "]" in text else text.partition(" ")[2]
