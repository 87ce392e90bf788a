"""What a column's heading says: what the column is, and in which unit."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from fem_halm.errors import InputError
from fem_halm.syntax.unit_doubts import is_doubtful
from fem_halm.syntax.units import KINDS, measures, split_quantity

_POINT = (
    "(?:cell|grid|block|element|cent(?:re|er|roid)s?|ctr|c|coord(?:inate)?s?|pos(?:ition)?|loc(?:ation)?|mid|point"
    "|axis)"
)
_PARAVIEW = "(?:points|cellcenters)"
_COUNT = "(?:cell|grid|block|index|idx|ind|id|number|num|nr|no)"
_UNIT = "(?:units?|uom)"
# Patterns of a heading's letters and digits, in lower case. A label counts rows, which may or may not be cells.
_ROLES = {
    "x": rf"{_POINT}*(?:x|east(?:ing)?|utmx|xutm|{_PARAVIEW}0){_POINT}*",
    "y": rf"{_POINT}*(?:y|north(?:ing)?|utmy|yutm|{_PARAVIEW}1){_POINT}*",
    "z": rf"{_POINT}*(?:z|{_PARAVIEW}2){_POINT}*",
    "elevation": rf"{_POINT}*elev(?:ation)?{_POINT}*",
    "depth": rf"{_POINT}*(?:depth|tvd(?:ss)?){_POINT}*",
    "i": rf"{_COUNT}*(?:i|ix|col(?:umn)?){_COUNT}*|x(?:index|idx)|(?:index|idx)x",
    "j": rf"{_COUNT}*(?:j|[ij]y|row){_COUNT}*|y(?:index|idx)|(?:index|idx)y",
    "k": rf"{_COUNT}*(?:k|iz|lay(?:er)?){_COUNT}*|z(?:index|idx)|(?:index|idx)z",
    "cell": rf"(?:global|grid)?(?:cell|elem(?:ent)?){_COUNT}?|(?:global|block){_COUNT}",
    "label": rf"unnamed[0-9]*|level0|n|{_COUNT}",
    "unit": _UNIT,
    "modifier": "(?:is)?(?:in)?(?:active|valid)|actnum|mask|weight|ntg|mult(?:[xyz]|iplier)?|scale|factor|exponent",
}
_PROPERTY = re.compile(
    r"(?:log|ln)?(?:10)?(?:k(?:appa)?|perm(?:eability)?|por(?:o|osity)?|phi|eps(?:ilon)?|beta|forchheimer|source|q"
    r"|dp|(?:particle|grain)?(?:diameter|size))[xyzhv]{0,2}[0-9]*"
)
LENGTHS = ("x", "y", "z", "elevation", "depth")
_BRACKETS = re.compile(r"\[[^][]*\]|\{[^{}]*\}|<[^<>]*>|\((?:[^()]|\([^()]*\))*\)")
_NO_UNIT = re.compile(r"(?i)-*|1|none|dimensionless|frac(?:tion)?\.?|dec(?:imal)?|v/v")
_LONGEST = 200
# Units of these count only in a column that is read for them: elsewhere (K), (R) or (t/d) is more likely a name.
_UNLIKELY = ("mass rate", "temperature", "molar mass", "compressibility", "resistance", "time")
_LIKELY = [kind for kind in KINDS if kind not in _UNLIKELY]


@dataclass(frozen=True)
class Heading:
    text: str
    stem: str  # without the unit
    unit: str = ""  # of a known kind, or one that is refused; it may start with a power of ten
    remark: str = ""  # what stands where a unit would, but is none
    column: int = 0

    @property
    def role(self) -> str:
        """A key of `_ROLES`, or nothing for a column of values. A count has no unit, and a length no other kind's."""
        role = "label" if self.text in ("", "#") else _role(self.stem)
        if not self.unit:
            return role
        return role if role in LENGTHS and not _is_other_kind(self.unit, "length") else ""

    @property
    def is_property(self) -> bool:
        """Whether it names something that a medium has."""
        return self.is_known_property or _is_other_kind(self.unit, "length")

    @property
    def is_known_property(self) -> bool:
        """Whether it names something that a case may read from this table with another key."""
        return bool(_PROPERTY.fullmatch(_letters(self.stem)))

    @property
    def is_thickness(self) -> bool:
        return bool(re.fullmatch("(?:net|gross|layer|cell)?(?:thick(?:ness)?|height|pay|h|dz)", _letters(self.stem)))

    def is_unit_of(self, other: "Heading") -> bool:
        return bool(re.fullmatch(rf"(?:value|{re.escape(_letters(other.stem))})?{_UNIT}", _letters(self.stem)))

    def closeness(self, name: str) -> int:
        """How well the heading answers to a name, from 0 for not at all."""
        forms = (self.stem.casefold(), self.text.casefold(), self.stem, self.text)
        wanted = (name.strip().casefold(),) * 2 + (name.strip(),) * 2
        return max((rank for rank, (a, b) in enumerate(zip(forms, wanted, strict=True), 1) if a == b), default=0)


def read_heading(text: str, kind: str, below: str = "", column: int = 0) -> Heading:
    """Of a column that may hold that kind of quantity. `below` is its field in a row of units."""
    if len(text) + len(below) > _LONGEST:
        return Heading(text, text, column=column)
    bare = " ".join(_BRACKETS.sub(" ", text).split())
    asides = [aside[1:-1].strip().removeprefix("in ") for aside in _BRACKETS.findall(text)]
    asides.append(below[1:-1].strip() if _BRACKETS.fullmatch(below) else below)
    for aside in asides:
        if _is_unit(aside) or _is_measure(aside, kind):
            return Heading(text, bare, aside, column=column)
    for stem, suffix in _suffixes(bare):
        wanted = "length" if _role(stem) in LENGTHS and _is_measure(suffix, "length") else kind
        if _is_measure(suffix, wanted) or ("/" in suffix and _is_other_kind(suffix, kind)):
            return Heading(text, stem, suffix, column=column)
    if kind == "fraction" and not _role(bare) and any(aside and _NO_UNIT.fullmatch(aside) for aside in asides):
        return Heading(text, bare, "m3/m3", column=column)
    remark = next((aside for aside in asides if not _NO_UNIT.fullmatch(aside)), "")
    return Heading(text, bare, remark=remark, column=column)


def units_in_title(title: Sequence[str], kind: str) -> list[str]:
    """Units of that kind which stand in brackets, on their own in a field, or after a word such as "in"."""
    places = r'(?i)([(\[,;|\t"]|^|\bin |\bunits?\W+|_)(?=([^][(),;|\t"]{1,30})(?:[]),;|\t"]|$))'
    found = (pair for line in title for pair in re.findall(places, line[:_LONGEST].lstrip("#%! ")))
    # A letter that is a field of its own is more likely a heading.
    words = [word.strip(" .") for before, word in found if before.strip(',;|\t"') or word.strip() not in ("d", "D")]
    # Every row may have a numbered comment, and no unit has two digits together.
    return [word for word in dict.fromkeys(words) if word and not re.search("[0-9]{2}", word) and measures(word, kind)]


def units_in_name(stem: str, kind: str) -> list[str]:
    """Units of that kind in a name such as k_darcy_mean, but not in "Darcy permeability"."""
    words = stem.split("_")
    return [word for word in words[1:] or words if len(word) > 1 and word != "in" and measures(word, kind)]


def scaled(unit: str) -> tuple[float, str]:
    """A unit such as 10^-15 m2 as a number and a unit."""
    try:
        number, rest = split_quantity(unit.lstrip("x×* ")) or (1.0, unit)
    except InputError:
        return 1.0, unit
    return (1.0, unit) if number == 1 and rest.startswith("/") else (number, rest)


def _letters(stem: str) -> str:
    return re.sub(r"[\W_]", "", stem.casefold())


def _role(stem: str) -> str:
    letters = _letters(stem)
    return next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, letters)), "")


def _suffixes(text: str) -> Iterator[tuple[str, str]]:
    """Each way to end the text in a unit, longest first: k_mD, k in mD, k/mD, kmD, q_per_day or K_m_s."""
    for found in re.finditer(r"(?<=[^ _,:/.-])(?:[ _]in[ _]|[ _,:/.-]+|(?=%|[A-Za-z]\w))", text):
        stem, suffix = text[: found.start()], text[found.end() :].rstrip(".")
        if not found[0] and suffix != "%" and not _PROPERTY.fullmatch(stem.lower()) and _role(stem) not in LENGTHS:
            continue
        if re.match(r"(?:[x×*] ?)?(?!1e|10[\^⁻]|1(?:/|_per_))[0-9]", suffix, re.IGNORECASE):
            continue  # k_2_mD is a second k, and not in units of 2 mD
        for spelling in (suffix.replace("_", " "), suffix.replace("_per_", "/").replace("_", "/")):
            yield stem, spelling


def _is_measure(text: str, kind: str) -> bool:
    """Whether it is a unit of that kind, or would be in other letters."""
    unit = scaled(text)[1]
    return bool(unit) and (measures(unit, kind) or measures(unit.lower(), kind))


def _is_other_kind(text: str, kind: str) -> bool:
    return not _is_measure(text, kind) and any(_is_measure(text, other) for other in _LIKELY)


def _is_unit(text: str) -> bool:
    return any(_is_measure(text, kind) for kind in _LIKELY) or ("/" in text and is_doubtful(text))
