"""A table of numbers from text, as spreadsheets and scripts write it."""

import io
import re

import numpy as np

from fem_halm.errors import InputError
from fem_halm.inputs.formula_parser import NUMBER
from fem_halm.inputs.limits import require_memory
from fem_halm.inputs.wording import listed, shown

_VALUE = rf"[+-]?(?:{NUMBER}|(?i:nan|inf|infinity))"
_NUMBERS_ONLY = re.compile(rf"(?m)^[ \t,;|]*+(?:{_VALUE}(?![^ \t,;|\n])[ \t,;|]*+)++$")
_THOUSANDS = re.compile(r"(?<![0-9])[1-9][0-9]{0,2},[0-9]{3}(?![0-9eE])")


def read_table(text: str, column: str | None) -> np.ndarray:
    """Rows of numbers below any title and header, or just the column with that heading."""
    require_memory(24 * len(text), "reading it")
    text = re.sub(r"[^\S \t\n]", " ", re.sub("#.*", "", text)).replace("−", "-")
    # A comma in quotes is part of a number, so the fields need another separator.
    if re.search(r'"[-+]?[0-9.]+,[0-9][^",]*"', text) and not re.search(r"[;\t|]", text):
        text = re.sub(r'"[^"\n]*"|,', lambda found: ";" if found[0] == "," else found[0], text)
    text = re.sub(r"(?m)^[ \t,;|]++$", "", text.replace('"', ""))
    start = _NUMBERS_ONLY.search(text)
    if start is None:
        raise InputError("it has no row of numbers alone; put one number in each field, with no text beside it")
    above, body = text[: start.start()], text[start.start() :]
    separator = _separator(body)
    if separator != "," and "," in body:
        body = _decimal_points(body, above)
    try:
        table = _numbers(body, separator)
    except ValueError:
        raise _fault(body, separator, above.count("\n") + 1) from None
    return table if column is None else table[:, _column(above, separator, column, table.shape[1])]


def _separator(body: str) -> str | None:
    """None stands for spaces and tabs."""
    if ";" in body or "|" in body:
        return ";" if ";" in body else "|"
    if re.search(r"[0-9.][ \t]++[-+.0-9]", body) or "," not in body:
        return "\t" if "\t" in body and not re.search(r"[0-9.] ++[-+.0-9]", body) else None
    return ","


def _numbers(body: str, separator: str | None) -> np.ndarray:
    if separator:
        body = re.sub(rf"(?m)(?<![ {separator}])[ {separator}]++$", "", body)
        margin = min(len(found) for found in re.findall(rf"(?m)^[{separator}]*+(?=.)", body))
        body = re.sub(rf"(?m)^[{separator}]{{{margin}}}", "", body) if margin else body
    fortran = body.replace("D", "e").replace("d", "e")
    return np.loadtxt(io.StringIO(fortran), delimiter=separator, comments=None, ndmin=2)


def _decimal_points(body: str, above: str) -> str:
    """Between semicolons, tabs or spaces a comma marks decimals, unless it may mark thousands."""
    if "." in body or len(_THOUSANDS.findall(body)) == body.count(","):
        line = above.count("\n") + body.count("\n", 0, body.index(",")) + 1
        raise InputError(
            f"line {line} has a comma that may mark decimals or thousands; write decimals with a point only"
        )
    return body.replace(",", ".")


def _column(above: str, separator: str | None, column: str, count: int) -> int:
    header = above.strip("\n").rpartition("\n")[2]
    headings = [heading.strip() for heading in header.strip(f" {separator or ''}").split(separator)]
    headings = [header.strip()] if count == 1 else headings
    for fold in (str.strip, lambda name: name.strip().casefold()):
        matches = [index for index, heading in enumerate(headings) if fold(heading) == fold(column)]
        if len(matches) == 1 and len(headings) <= count:
            return matches[0] + count - len(headings)  # an index in the first column has no heading
    found = f"its headings are {listed(headings)}" if header.strip() else "it has no header"
    raise InputError(f"name must be the heading of one column, not {shown(column)}; {found}")


def _fault(body: str, separator: str | None, first_line: int) -> InputError:
    width = None
    for number, line in enumerate(body.split("\n"), first_line):
        fields = line.strip(f" {separator or ''}").split(separator)
        if not line.strip():
            continue
        for field in fields:
            if not re.fullmatch(_VALUE, field.strip()):
                return InputError(f"line {number} has {shown(field.strip())} where a number should be")
        if len(fields) != (width := width or len(fields)):
            fix = "write decimals with a point" if {width, len(fields)} == {1, 2} else "give every row as many"
            return InputError(f"line {number} has {len(fields)} values, and the lines above have {width}; {fix}")
    return InputError("its rows do not line up; give each the same number of values")
