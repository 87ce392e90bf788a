"""Numbers with units. Pint does the algebra, on the short list in units.txt, and is loaded only if needed."""

import contextlib
import functools
import math
import re
from pathlib import Path
from typing import Any, NamedTuple

from fem_halm.errors import InputError
from fem_halm.syntax.formula_parser import NUMBER, plain, to_float
from fem_halm.syntax.unit_doubts import require_clear
from fem_halm.syntax.wording import shown

# Each kind of quantity, with its SI unit and others that people use.
KINDS = {
    "length": ("m", "mm, µm, ft or in"),
    "pressure": ("Pa", "kPa, bar or psi"),
    "rate": ("m³/s", "L/min, m3/day or bbl/day"),
    "velocity": ("m/s", "mm/s or ft/day"),
    "permeability": ("m²", "mD or darcy"),
    "viscosity": ("Pa s", "cP or mPa s"),
    "density": ("kg/m³", "g/cm3 or lb/ft3"),
    "acceleration": ("m/s²", "ft/s2"),
    "Forchheimer coefficient": ("1/m", "1/ft"),
    "force per volume": ("N/m³", "Pa/m or psi/ft"),
    "rate per volume": ("1/s", "1/day"),
    "fraction": ("", "%"),
    "number": ("", ""),
    "mass rate": ("kg/s", "kg/h, t/h or lb/s"),
    "temperature": ("K", "degC, degF or degR"),
    "molar mass": ("kg/mol", "g/mol or lb/lbmol"),
    "compressibility": ("1/Pa", "1/bar or 1/psi"),
    "conductivity": ("m/s", "m/day, cm/s or ft/day"),
    "resistance": ("Pa s/m", "kPa s/m or bar day/m"),
    "head": ("m", "cm or ft"),
    "time": ("s", "min, h, day or year"),
    "specific storage": ("1/m", "1/ft"),
}
ATMOSPHERE = 101325.0  # Pa, the zero of gauge pressures
_BEFORE_UNIT = r"(?![eEdD][+-]?[0-9])(?= ?[A-Za-z])"
_QUANTITY = re.compile(
    rf"(?P<sign>[+-]?) ?(?:(?:(?P<mantissa>{NUMBER}) ?[*x] ?)?10\^(?P<power>[+-]?[0-9]+|\([+-]?[0-9]+\))"
    rf"|(?P<number>{NUMBER})(?:/(?P<divisor>[1-9][0-9]*+){_BEFORE_UNIT})?) ?\*? ?(?P<unit>.*)"
)
# Starts of a value that arithmetic would read in one way, and people in another.
_UNCLEAR_NUMBERS = {
    r"[0-9.]*(?:,[0-9]|[0-9][ '’][0-9]{3})|[0-9]+\.[0-9]{3}\.": (
        "write decimals with a point, and nothing between thousands"
    ),
    rf"(?:{NUMBER} ?[*x] ?)?10[+-][0-9]+(?:$|{_BEFORE_UNIT})|[0-9.]+\.10\^": "write a power of ten as in 1.5e-3",
}
_POWER = r" ?\^ ?(?:[+-]?[1-9]|\([+-]?[1-9]\))"
_PART = re.compile(rf"(?P<name>[A-Za-z%]+(?:(?<=[Hh])2[Oo])?)(?P<power>{_POWER}|-?[1-9])?|(?P<sign>[*./()-])| ")
_MAX_UNIT_LENGTH = 60
_MARKABLE = r"(MPa|mbar|(?i:[hk]?pa|bars?|psi|atm|torr|mmHg|inHg|kgf/cm\^?2))"
_ABSOLUTE = re.compile(rf"^{_MARKABLE}(?i:[ _-]?(?:a|abs|absolute)| ?\((?:a|abs|absolute)\))$")
_GAUGE = re.compile(rf"^{_MARKABLE}(?i:[ _-]?(?:g|gau?ge)| ?\((?:g|gau?ge)\))$")
# The size of a degree, and the degrees from absolute zero to the scale's zero. They are not in units.txt, so that K, C
# and F are units of nothing but a temperature.
_DEGREE = r"(?:[°º˚] ?|deg(?:rees?)?[ ._]?)?"
_SCALES = {
    "k(?:elvins?)?": (1.0, 0.0),
    "c(?:elsius|entigrade)?": (1.0, 273.15),
    "f(?:ahrenheit)?": (5 / 9, 459.67),
    "r(?:ankine)?": (5 / 9, 0.0),
}
_NORMAL = (273.15, ATMOSPHERE)
_METRIC = (288.15, ATMOSPHERE)
_FIELD = ((60 + 459.67) * 5 / 9, 14.696 * 6894.757293168361)
# Each standard volume, in m³, with its temperature and pressure.
_STANDARD_VOLUMES = {
    r"N[Mm]\^?3": (1.0, *_NORMAL),
    r"kNm\^?3": (1e3, *_NORMAL),
    r"N[Ll]": (1e-3, *_NORMAL),
    r"Nm[Ll]|Ncm\^?3": (1e-6, *_NORMAL),
    r"(?i:sm\^?3)": (1.0, *_METRIC),
    r"k[Ss]m\^?3": (1e3, *_METRIC),
    r"(?i:scf)": (0.3048**3, *_FIELD),
    r"(?i:[km]scf)": (1e3 * 0.3048**3, *_FIELD),
    r"(?i:mmscf)": (1e6 * 0.3048**3, *_FIELD),
}
_TIME_LETTERS = {"m": "/min", "h": "/h", "d": "/day"}  # as in scfm
_RESPELLINGS = {
    _ABSOLUTE.pattern: r"\1",
    _GAUGE.pattern: r"\1g",
    "℃": "°C",
    "℉": "°F",
    r"(?i)\b([cm]?m|in|ft)[ _]?(H[2₂]O|Hg)\b": r"\1\2",
    "₂": "2",
    r"(?i)\brm(?=\^?3)": "m",  # at reservoir conditions
    r"^(?!(?i:[hsd])\b)([A-Za-z][\w^/ ]*[/ ])[ay](?=\^?-1$|/|$)": r"\1yr",  # not in 2/y, nor in the heading k_h_y
}
# For a kind of quantity, the units of others that are taken for it, and the way from those.
_CONVERSIONS = {
    "viscosity": {"m2/s": "for a kinematic viscosity ν, give μ = ρν, where 1 cSt is 1e-6 m²/s"},
    "permeability": {"m/s": "for a hydraulic conductivity K, give k = Kμ/(ρg), about 1e-7 m s times K for water"},
    "pressure": {"m": "for a head h, give p = ρgh, or write mH2O or ftH2O", "kg/m2": "for a force, write kgf or lbf"},
    "conductivity": {"m2": "for a permeability k, give K = kρg/μ, about 1e7 / (m s) times k for water"},
    "head": {"Pa": "for a pressure p, give h = p/(ρg) plus the elevation, in m or ft"},
}


class StandardRate(NamedTuple):
    """One unit in m³/s, and the conditions at which that volume is measured, in K and Pa."""

    size: float
    temperature: float
    pressure: float


def split_quantity(text: str, kind: str = "number") -> tuple[float, str] | None:
    """The number that `text` starts with, and the rest."""
    _require_clear_number(text, kind)
    match = _QUANTITY.fullmatch(plain(text))
    if not match:
        return None
    if match["number"]:
        return to_float(match["sign"] + match["number"]) / float(match["divisor"] or 1), match["unit"]
    power = float(f"1e{match['power'].strip('()')}")
    return to_float(match["sign"] + (match["mantissa"] or "1")) * power, match["unit"]


def _require_clear_number(text: str, kind: str) -> None:
    fixes = dict(_UNCLEAR_NUMBERS)
    if kind == "rate per volume":
        fixes["[0-9.]+d-1$"] = "write 1/day after the number, or its exponent with e"
    # A raised point is a decimal point to some, and a product to others.
    start = plain(re.sub(r"(?<=[0-9])·(?=[0-9])(?!10[\^⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺])", ",", text)).lstrip("+- ")
    for pattern, fix in fixes.items():
        if re.match(pattern, start):
            raise InputError(f"{shown(text)} is ambiguous; {fix}")


def factor(unit: str, kind: str) -> float:
    """The SI value of one `unit`, which must measure that kind of quantity."""
    si, others = KINDS[kind]
    if kind == "number" and plain(unit):
        raise InputError(f"this is a plain number, so leave out the unit {shown(unit)}")
    if kind == "temperature":
        return _degree(unit)
    if size := _size(unit, si):
        return size
    fix = f"use {si or 'a bare number'}, or {others}"
    stokes = re.sub(r"(?i)^(?:c|centi)?st(?:okes?)?$", "m2/s", plain(unit))
    for other, conversion in _CONVERSIONS.get(kind, {}).items():
        if _size(stokes, other):
            raise InputError(f"{shown(unit)} is not a unit of {kind}; {conversion}")
    if not (name := _unknown(unit)):
        raise InputError(f"{shown(unit)} is not a unit of {kind}; {fix}")
    mended = (re.sub(rf"(?<![A-Za-z]){name}(?![A-Za-z])", near, plain(unit)) for near in _near(name))
    meant = [spelling for spelling in mended if measures(spelling, kind)]
    hint = f"did you mean {meant[0]}?" if len(meant) == 1 else f"{fix}; docs/case-file.md lists the units"
    raise InputError(f"{shown(name)} is not a known unit; {hint}")


def to_si(number: float, unit: str, kind: str) -> float:
    """Unlike `factor`, this takes units whose zero is not SI's: degC, degF and gauge pressures."""
    if kind == "temperature":
        size, zero = _scale(unit)
        return (number + zero) * size
    if kind == "pressure" and is_gauge(unit):
        return number * factor(absolute_spelling(unit), kind) + ATMOSPHERE
    return number * factor(unit, kind)


def standard_rate(unit: str) -> StandardRate | None:
    """None unless the unit is a standard volume per time, with only one reading."""
    text = re.sub(r"(?i)(?<=scf)[mhd]$", lambda letter: _TIME_LETTERS[letter[0].lower()], plain(unit))
    for volume, (size, temperature, pressure) in _STANDARD_VOLUMES.items():
        if (match := re.fullmatch(rf"(?:{volume})([ /*.].+)", text)) and measures(f"m3{match[1]}", "rate"):
            return StandardRate(size * factor(f"m3{match[1]}", "rate"), temperature, pressure)
    return None


def measures(unit: str, kind: str) -> bool:
    """Whether `factor` takes it."""
    with contextlib.suppress(InputError):
        if kind == "temperature":
            return bool(_degree(unit))
        return not plain(unit) if kind == "number" else bool(_size(unit, KINDS[kind][0]))
    return False


def is_absolute(unit: str) -> bool:
    """Whether the unit says that a pressure is measured from vacuum, as bara, psia and kPa(a) do."""
    return bool(_ABSOLUTE.match(plain(unit)))


def is_gauge(unit: str) -> bool:
    """Whether the unit says that a pressure is measured from the atmosphere's, as barg, psig and kPa(g) do."""
    return bool(_GAUGE.match(plain(unit)))


def absolute_spelling(unit: str) -> str:
    """For a gauge unit, the one of its size that is marked absolute. Any other is unchanged."""
    if not (match := _GAUGE.match(plain(unit))):
        return unit
    return f"{match[1].lower()}a" if match[1].lower() in ("bar", "mbar", "psi") else f"{match[1]}(a)"


def respelled(unit: str) -> str:
    """With the names of units.txt for those that have brackets or spaces, or are names only beside others."""
    text = plain(unit)
    for pattern, spelling in _RESPELLINGS.items():
        text = re.sub(pattern, spelling, text)
    return text


def length_factor(unit: str) -> float:
    """The metres in one `unit`."""
    return factor(unit, "length")


def _scale(unit: str) -> tuple[float, float]:
    for name, scale in _SCALES.items():
        if re.fullmatch(_DEGREE + name, respelled(unit), re.IGNORECASE):
            return scale
    raise InputError(f"{shown(unit)} is not a unit of temperature; use K, or {KINDS['temperature'][1]}")


def _degree(unit: str) -> float:
    size, zero = _scale(unit)
    if zero:
        raise InputError(f"{shown(unit)} does not count from absolute zero, so only a single value may have it; use K")
    return size


def _size(unit: str, si: str) -> float:
    """How many of `si` one `unit` is, or 0 if it is unknown or of another kind."""
    if plain(unit) == plain(si):
        return 1.0
    if si == "s" and plain(unit) in ("ms", "msec"):  # within another unit, as in kg/ms, it is more likely m s
        return 1e-3
    require_clear(unit)
    if _unknown(unit):
        return 0.0
    wanted = _measure(si or "%")[1]
    # D is a darcy and d a day, but people also write bbl/D and 2 d; and they write kg/m s for kg/(m s).
    # The kind of quantity tells which is meant.
    for spelling in (unit, re.sub(r"\b[dD]\b", lambda letter: letter[0].swapcase(), unit)):
        for grouped in (False, True):
            size, dimensions = _measure(spelling, grouped)
            if dimensions == wanted:
                return size
    return 0.0


def _unknown(unit: str) -> str:
    """The first name in it that is no unit's."""
    names = (part["name"] for part in _PART.finditer(_with_slashes(unit)))
    return next((name for name in names if name and not _spelling(name)), "")


def _near(name: str) -> list[str]:
    """Two units run together, or one with a plural or a letter doubled. Any other likeness may be of another size."""

    def bare(word: str) -> str:
        return re.sub(r"\B(.)\1+", r"\1", word).removesuffix("s")

    names = _names()
    pairs = [
        f"{first} {name[len(first) :]}" for first in names if name.startswith(first) and name[len(first) :] in names
    ]
    return [*pairs, *{unit for known, unit in names.items() if bare(known) == bare(name)}]


def _with_slashes(unit: str) -> str:
    return re.sub(r"^1? ?/", "1/", re.sub(r"(?i)(?:^| )per ", "/", respelled(unit)))


def _measure(unit: str, grouped: bool = False) -> tuple[float, Any]:
    """A unit's SI value and dimensions."""
    expression = _expression(unit, grouped)
    try:
        quantity = _registry().Quantity(1.0, _registry().parse_units(expression)).to_root_units()
        size = float(quantity.magnitude)
    except ArithmeticError:
        raise _unreadable(unit) from None
    if not 0 < size < math.inf:
        raise _unreadable(unit)
    short = float(f"{size:.12g}")  # a litre is 0.001, whatever round-off the chain of definitions adds
    return short if math.isclose(short, size, rel_tol=1e-15) else size, quantity.dimensionality


def _expression(unit: str, grouped: bool) -> str:
    """The unit in Pint's spelling. Only a well-formed product of known names gets through.

    If `grouped`, a slash divides by all that follows it.
    """
    text = _with_slashes(unit)
    reciprocal = text.startswith("1/")
    parts = list(_PART.finditer(text, int(reciprocal)))
    if len(text) > _MAX_UNIT_LENGTH or sum(len(part[0]) for part in parts) + reciprocal != len(text):
        raise _unreadable(unit)
    expression, after_factor = "1" * reciprocal, reciprocal
    joins = ["*"]  # what stands between two factors, within each open parenthesis
    for part in parts:
        sign = part["sign"]
        if part["name"] or sign == "(":
            power = re.sub(r"[ ^()]", "", part["power"] or "1")
            expression += joins[-1] * after_factor + (sign or f"{_spelling(part['name'])}**({power})")
            after_factor, joins = not sign, joins + ["*"] * bool(sign)
        elif sign:
            if sign == ")":
                joins.pop()
            elif sign == "/" and grouped:
                joins[-1] = "/"
            if not after_factor or not joins:
                raise _unreadable(unit)
            expression, after_factor = expression + (sign if sign in "/)" else joins[-1]), sign == ")"
    if len(joins) > 1 or not after_factor:
        raise _unreadable(unit)
    return expression


def _spelling(name: str) -> str:
    """The unit of that name, in any letter case, if any. Those that could then be another were refused before."""
    names = _names()
    return names.get(name) or next((unit for known, unit in names.items() if known.lower() == name.lower()), "")


def _unreadable(unit: str) -> InputError:
    return InputError(f"the unit {shown(unit)} cannot be read; write it like kg/m^3, m3/day, Pa s or 1/m")


@functools.cache
def _definitions() -> list[str]:
    lines = Path(__file__).with_name("units.txt").read_text(encoding="utf-8").splitlines()
    return [line for line in lines if line and not line.startswith("#")]


@functools.cache
def _names() -> dict[str, str]:
    """Every spelling, with the unit's first name."""
    rows = (line.split(" = ") for line in _definitions())
    return {name: first for first, _, *others in rows for name in (first, *others)} | {"%": "percent"}


@functools.cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry(None)
    registry.load_definitions([" = ".join(line.split(" = ")[:2]) for line in _definitions()])
    return registry
