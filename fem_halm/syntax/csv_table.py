"""A block of numbers from text, as spreadsheets and scripts write it."""

import io
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from fem_halm.errors import InputError
from fem_halm.limits import require_memory
from fem_halm.syntax.formula_parser import NUMBER
from fem_halm.syntax.wording import shown

COMMENT = r"#(?!N/A|[A-Z/0]++[!?]).*"  # #N/A and #DIV/0! are a spreadsheet's errors
_VALUE = re.compile(rf"[+-]?(?:{NUMBER}|(?i:nan|inf|infinity))")
_NUMBERS_ONLY = re.compile(rf"(?m)^[ \t,;|]*+(?>(?:{_VALUE.pattern}(?![^ \t,;|\n])[ \t,;|]*+)+)$")
_GAP = re.compile(r"(?i)|n/?a|null|#.*")
_THOUSANDS = re.compile(r"(?<![0-9])[1-9][0-9]{0,2},[0-9]{3}(?![0-9eE])")
# A number as any country writes it. The rest are found in a column of these, one to a line.
LOCAL_NUMBER = (
    r"[-+]?+(?:(?:[0-9]++[.,]?+[0-9]*+|[.,][0-9]++)(?:[eEdD][-+]?[0-9]++)?+|[1-9][0-9]{0,2}"
    r"(?:(?:,[0-9]{3})+(?:\.[0-9]*)?|(?:\.[0-9]{3})+(?:,[0-9]*)?|(?:[ '’][0-9]{3})+(?:[.,][0-9]*)?))"
)
_UNCLEAR = {mark: re.compile(rf"(?m)^[-+]?[1-9][0-9]{{0,2}}[{mark}][0-9]{{3}}$") for mark in ".,"}
_GROUPED = {mark: re.compile(rf"[{mark}][0-9]{{3}}[.,]") for mark in ".,"}
_DECIMAL = {mark: re.compile(rf"(?m)^(?!{_UNCLEAR[mark].pattern[5:]})[^{mark}\n]*+[{mark}][^.,\n]*+$") for mark in ".,"}
_HUNDREDS = {mark: re.compile(rf"(?m)^[-+]?[1-9][0-9]{{2}}(?:[{mark}][0-9]*)?$") for mark in ".,"}


def tidied(text: str) -> str:
    """With a Western keyboard's spaces, minus signs, digits and brackets."""
    require_memory(32 * len(text), "reading it")
    text = re.sub("[！-～]", lambda wide: unicodedata.normalize("NFKC", wide[0]), text)
    return re.sub(r"[^\S \t\n]", " ", text).replace("−", "-")


def read_block(text: str) -> tuple[np.ndarray, list[str], list[str]] | None:
    """Rows of numbers, the lines above them and the comments among them; or None, if no row has numbers alone."""
    whole = tidied(text)
    text = re.sub(COMMENT, "", whole)
    # A comma in quotes is part of a number, so the fields need another separator.
    if re.search(r'"[-+]?[0-9.]++,[0-9][^",]*+"', text) and not re.search(r"[;\t|]", text):
        text = re.sub(r'"[^"\n]*+"|,', lambda found: ";" if found[0] == "," else found[0], text)
    text = re.sub(r"(?m)^[ \t,;|]++$", "", text.replace('"', ""))
    first = _NUMBERS_ONLY.search(text)
    if first is None:
        return None
    start = first.start()
    separator = _separator(text[start:])
    # A line that is mostly numbers is no header, but a row with a fault in it.
    previous = text.rfind("\n", 0, len(text[:start].rstrip("\n"))) + 1
    fields = text[previous:start].split(separator)
    values = sum(is_number(field) or is_gap(field) for field in fields if field.strip())
    if len(fields) == len(first[0].split(separator)) and 2 * values >= len(fields):
        start = previous
    above = text.count("\n", 0, start)
    body = _without_margins(text[start:], separator) if separator else text[start:]
    *top, rest = whole.split("\n", above)
    title = [line for line in top if line.strip(' \t,;|"')]
    return _unlabelled(body, separator, above + 1), title, re.findall(COMMENT, rest)


def _unlabelled(body: str, separator: str | None, first_line: int) -> np.ndarray:
    """The numbers, less those with which pandas counts the rows and columns from 0."""
    header, _, rest = body.partition("\n")
    corner, *labels = header.split(separator)
    if not corner and labels == list(map(str, range(len(labels)))) and rest.strip():
        numbers = _numbers(rest, separator, first_line + 1)
        if numbers.shape[1] == len(labels) + 1 and np.array_equal(numbers[:, 0], np.arange(len(numbers))):
            return numbers[:, 1:]
    return _numbers(body, separator, first_line)


def is_number(field: str) -> bool:
    return bool(_VALUE.fullmatch(field.strip().replace(",", ".")))


def is_gap(field: str) -> bool:
    return bool(_GAP.fullmatch(field.strip()))


def _separator(body: str) -> str | None:
    """None stands for spaces and tabs."""
    if ";" in body or "|" in body:
        return ";" if ";" in body else "|"
    if re.search(r"[0-9.][ \t]++[-+.0-9]", body) or "," not in body:
        return "\t" if "\t" in body and not re.search(r"[0-9.] ++[-+.0-9]", body) else None
    return ","


def _without_margins(body: str, separator: str) -> str:
    """Without the empty columns at either side."""
    sign = re.escape(separator)
    body = re.sub(rf"(?m)(?<![ {sign}])[ {sign}]++$", "", body)
    margin = min(len(found) for found in re.findall(rf"(?m)^{sign}*+(?=.)", body))
    return re.sub(rf"(?m)^{sign}{{{margin}}}", "", body) if margin else body


def has_decimal_commas(text: str) -> bool:
    """Whether some comma in these numbers cannot mark thousands."""
    return len(_THOUSANDS.findall(text)) < text.count(",")


def unclear_mark(line: int, mark: str) -> InputError:
    return InputError(f"line {line} has a {mark} that may mark decimals or thousands; use decimal points only")


def with_points(column: str, table: Sequence[str], lines: np.ndarray, separator: str) -> str:
    """A column of local numbers with decimal points and no marks of thousands. `table` has every column of numbers."""
    for mark, name in ((",", "comma"), (".", "point")):
        if mark not in column:
            continue
        if found := _UNCLEAR[mark].search(column):
            is_decimal = _marks_decimals(mark, column, table, separator)
            if is_decimal is None:
                raise unclear_mark(lines[column.count("\n", 0, found.start())], name)
            if not is_decimal:
                column = _UNCLEAR[mark].sub(lambda number: re.sub("[.,]", "", number[0]), column)
    if any(pattern.search(column) for pattern in _GROUPED.values()):
        column = re.sub(r"(?m)^.*?([.,])[0-9]{3}[.,].*", lambda number: number[0].replace(number[1], ""), column)
    return column.translate(str.maketrans(",dD", ".ee", " '’"))


def _marks_decimals(mark: str, column: str, table: Sequence[str], separator: str) -> bool | None:
    """Whether the mark of 1,000 or 1.000 does, by the column's other numbers or else the table's. None is doubt."""
    other = "." if mark == "," else ","
    if _shows_decimal(mark, [column]):
        return None if _shows_decimal(other, [column]) else True
    if _GROUPED[mark].search(column):
        return False
    beside_hundreds = bool(_HUNDREDS[other].search(column))  # as 950 is beside 1,250
    if _shows_decimal(other, table):
        grouped = beside_hundreds or mark == separator or any(map(_GROUPED[mark].search, table))
        return False if grouped and not _shows_decimal(mark, table) else None
    if _shows_decimal(mark, table) or (mark == "." and (separator in ", " or not beside_hundreds)):
        return True
    # Spreadsheets separate by semicolons where the comma is the decimal mark.
    return True if (mark, separator) == (",", ";") and not beside_hundreds else None


def unproven_marks(column: str, table: Sequence[str], separator: str) -> str | None:
    """Those that `with_points`, if it takes this column, takes for decimal marks with no number to show it.

    Points are in doubt only between semicolons, which are written where they mark thousands.
    """
    if any(_shows_decimal(mark, table) for mark in ".,"):
        return None
    return (
        "commas"
        if _UNCLEAR[","].search(column)
        else "points"
        if separator == ";" and _UNCLEAR["."].search(column)
        else None
    )


def _shows_decimal(mark: str, columns: Sequence[str]) -> bool:
    other = "." if mark == "," else ","
    return any(
        (mark in column and _DECIMAL[mark].search(column)) or (other in column and _GROUPED[other].search(column))
        for column in columns
    )


def _numbers(body: str, separator: str | None, first_line: int) -> np.ndarray:
    if separator != "," and "," in body:
        if "." in body or not has_decimal_commas(body):
            raise unclear_mark(first_line + body.count("\n", 0, body.index(",")), "comma")
        body = body.replace(",", ".")
    try:
        fortran = body.replace("D", "e").replace("d", "e")
        return np.loadtxt(io.StringIO(fortran), delimiter=separator, comments=None, ndmin=2)
    except ValueError:
        raise _fault(body, separator, first_line) from None


def _fault(body: str, separator: str | None, first_line: int) -> InputError:
    width = None
    for number, line in enumerate(body.split("\n"), first_line):
        if not line:
            continue
        fields = line.split(separator)
        for field in fields:
            if not is_number(field):
                return InputError(f"line {number} has {shown(field.strip())} where a number should be")
        if len(fields) != (width := width or len(fields)):
            fix = "write decimals with a point" if {width, len(fields)} == {1, 2} else "give every row as many"
            return InputError(f"line {number} has {len(fields)} values, and the lines above have {width}; {fix}")
    return InputError("its rows do not line up; give each the same number of values")
