"""From the text of a formula to a field. The text is never run as code."""

import functools
import math
import re
from collections.abc import Mapping

from fem_halm.errors import InputError
from fem_halm.limits import MAX_FORMULA_DEPTH, MAX_FORMULA_LENGTH
from fem_halm.syntax.formulas import FUNCTIONS, Field, combine, coordinate
from fem_halm.syntax.wording import listed, shown, suggestion

NUMBER = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?"
_NAME = r"[^\W\d]\w*"
_TOKEN = re.compile(rf"(?P<number>{NUMBER})|(?P<name>{_NAME})|[<>]=?|\S")
_CONSTANTS = {"pi": math.pi, "e": math.e}
_SYNONYMS = {"ln": "log", "arcsin": "asin", "arccos": "acos", "arctan": "atan", "arctan2": "atan2", "pow": "^"}
_PRECEDENCE = {"<": 1, "<=": 1, ">": 1, ">=": 1, "+": 2, "-": 2, "*": 3, "/": 3, "^": 4}
_RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺", "0123456789-+")
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "π": "pi", "μ": "u", "µ": "u"})


def plain(text: str) -> str:
    """Text with typographers' signs, raised digits and odd spaces as a keyboard has them."""
    if len(text) > MAX_FORMULA_LENGTH:
        raise InputError(f"the value has {len(text):,} characters, above the limit of {MAX_FORMULA_LENGTH:,}")
    text = re.sub("[⁻⁺]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda raised: "^" + raised[0].translate(_RAISED), text)
    return " ".join(text.translate(_TYPOGRAPHY).replace("**", "^").split())


def to_float(number: str) -> float:
    """Fortran writes an exponent with D."""
    return float(number.lower().replace("d", "e"))


def names_in(text: str) -> set[str]:
    """The names of variables, in lower case."""
    return {token["name"].lower() for token in _TOKEN.finditer(plain(text)) if token["name"]}


def parse(text: str, dimension: int = 0, fields: Mapping[str, Field] | None = None) -> Field:
    """The value of a formula in the first `dimension` coordinates and the named `fields`."""
    coordinates = {name: coordinate(axis) for axis, name in enumerate("xyz"[:dimension])}
    return _Parser(text, {**(fields or {}), **coordinates, **_CONSTANTS}).whole()


class _Parser:
    """Precedence climbing."""

    def __init__(self, text: str, variables: Mapping[str, Field]) -> None:
        self.text = text
        self.variables = variables
        self.spellings = {name.lower(): name for name in variables}
        self.tokens = [(token.lastgroup, token[0]) for token in _TOKEN.finditer(plain(text))][::-1]

    def whole(self) -> Field:
        value = self.expression(1, 0)
        if self.tokens:
            raise self.unexpected("an operator")
        return value

    def expression(self, lowest: int, depth: int) -> Field:
        if depth > MAX_FORMULA_DEPTH:
            raise self.error(f"is nested more than {MAX_FORMULA_DEPTH} deep")
        value = self.operand(depth + 1)
        compared = False
        while _PRECEDENCE.get(self.next, 0) >= lowest:
            _, sign = self.tokens.pop()
            right = self.expression(_PRECEDENCE[sign] + (sign != "^"), depth + 1)
            if _PRECEDENCE[sign] > 1:
                value = self.apply(sign, value, right)
            elif compared:
                raise self.error("chains two comparisons; write (a < x) * (x < b)")
            else:
                value, compared = self.compare(sign, value, right), True
        return value

    def operand(self, depth: int) -> Field:
        if self.take("-"):
            return self.apply("negate", self.expression(_PRECEDENCE["^"], depth))
        if self.take("+"):
            return self.expression(_PRECEDENCE["^"], depth)
        if self.take("("):
            value = self.expression(1, depth)
            self.close()
            return value
        if not self.tokens or self.tokens[-1][0] is None:
            raise self.unexpected("a number or a name")
        kind, word = self.tokens.pop()
        if kind == "number":
            return self.finite(to_float(word))
        name = _SYNONYMS.get(word.lower(), word.lower())
        if name in FUNCTIONS or name == "^":
            return self.function(name, word, depth)
        if name in self.spellings:
            return self.variables[self.spellings[name]]
        if name in ("x", "y", "z"):
            flat = "x" in self.variables
            raise self.error("uses z, but the mesh is 2-D" if flat else f"uses {word}, but must be a constant")
        if name == "t":
            raise self.error(
                "uses t, which only [exact] may, beside [time]; to change a rate or a pressure, give a schedule such "
                'as {times = [0, "1 h"], values = [...]}'
            )
        known = list(FUNCTIONS if self.next == "(" else self.variables)
        hint = suggestion(word, known) or f"give a number, a number and then a unit, or a formula with {listed(known)}"
        raise self.error(f"has the unknown name {shown(word)}; {hint}")

    def function(self, name: str, word: str, depth: int) -> Field:
        if not self.take("("):
            raise self.error(f"needs parentheses after {word}, as in {word}(x)")
        arguments = [self.expression(1, depth)]
        while self.take(","):
            arguments.append(self.expression(1, depth))
        self.close()
        if name in ("min", "max") and len(arguments) > 2:
            return functools.reduce(functools.partial(self.apply, name), arguments)
        if len(arguments) != (count := FUNCTIONS.get(name, 2)):
            raise self.error(f"gives {word} {len(arguments)} argument(s), but it takes {count}")
        return self.apply(name, *arguments)

    def compare(self, sign: str, left: Field, right: Field) -> Field:
        """1 where the comparison holds, else 0."""
        excess = self.apply("-", left, right) if sign in (">", "<=") else self.apply("-", right, left)
        return combine("where", excess, *((0.0, 1.0) if "=" in sign else (1.0, 0.0)))

    def apply(self, name: str, *arguments: Field) -> Field:
        if name == "/" and isinstance(arguments[1], float) and arguments[1] == 0:
            raise self.error("divides by zero")
        return self.finite(combine(name, *arguments))

    def finite(self, value: Field) -> Field:
        if isinstance(value, float) and not math.isfinite(value):
            raise self.error("has a part that is not a finite number")
        return value

    @property
    def next(self) -> str:
        return self.tokens[-1][1] if self.tokens else ""

    def take(self, sign: str) -> bool:
        return self.next == sign and bool(self.tokens.pop())

    def close(self) -> None:
        if not self.take(")"):
            raise self.unexpected("a closing parenthesis")

    def unexpected(self, wanted: str) -> InputError:
        if not self.tokens:
            return self.error(f"ends where {wanted} should be")
        hint = ""
        if self.next == ",":
            hint = "; a comma in a number is ambiguous, so write decimals with a point and thousands with nothing"
        elif self.tokens[-1][0] or self.next == "(":
            hint = "; write * to multiply, and no units, since a formula is in SI"
        return self.error(f"has {shown(self.next)} where {wanted} should be{hint}")

    def error(self, problem: str) -> InputError:
        return InputError(f"the formula {shown(self.text)} {problem}")
