"""Columns under a header, from text. A column may hold anything until its numbers are asked for."""

import contextlib
import csv
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress, zip_longest
from statistics import median_high

import numpy as np

from fem_halm.errors import InputError
from fem_halm.syntax.csv_table import COMMENT, has_decimal_commas, is_gap, is_number, tidied, unclear_mark
from fem_halm.syntax.wording import shown

_MOST_TITLE_LINES = 100
_SAMPLE = 25  # rows, from which the separator is told
ALONE = "\0"  # the separator of a table with one column
_COMMENT = re.compile(rf"(?m)(?:^|(?<=[0-9.,;|]))[ \t]*+{COMMENT}")  # not the # of "core #3"
_QUOTED_ROW = re.compile(r'(?m)^(?:[^"\n]*+(?<![^,;|\t\n])"(?:[^"]|"")*+")++.*')
_PROSE = re.compile(r"(?i)a(?:nd|long|re|t)|by|each|for|from|i[ns]|o[fn]|per|then?|with|.*[,:=]")
_WORDS_WITH_COMMAS = re.compile(r"(?:\w++(?: ?[(\[][^]),]*+[])])?(?:, *+|$)){2,}")
_POINT_OF_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}\.[0-9]{3}")


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of one length: arrays of numbers, or of text with the number of each row's line."""

    headings: Sequence[str]
    columns: Sequence[np.ndarray]
    lines: np.ndarray | None = None
    units: Sequence[str] = ()  # the row below the header, if it has no numbers
    title: Sequence[str] = ()  # the lines above the header, and the comments below it

    def __len__(self) -> int:
        return len(self.columns[0])

    def where(self, row: int) -> str:
        return f"entry {row}" if self.lines is None else f"line {self.lines[row]}"

    def has_numbers(self, column: int) -> bool:
        return self.lines is None or any(map(is_number, self.columns[column]))

    def has_digits(self, column: int) -> bool:
        return self.lines is None or bool(re.search("[0-9]", "".join(self.columns[column])))

    def numbers(self, column: int, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        fields = self.columns[column][rows]
        if self.lines is None:
            return fields.astype(float)
        text = "\n".join(fields)
        self._require_clear_marks(text, self.lines[rows])
        try:
            return np.array(text.lower().replace(",", ".").replace("d", "e").split("\n"), dtype=float)
        except ValueError:
            bad = ~np.fromiter(map(is_number, fields), bool)
        line, field = min(zip(self.lines[rows][bad], fields[bad], strict=True))
        raise not_a_number(line, field, self.headings[column])

    def _require_clear_marks(self, text: str, lines: np.ndarray) -> None:
        if "," in text and ("." in text or not self._decimal_commas):
            raise unclear_mark(lines[text.count("\n", 0, text.index(","))], "comma")
        if "." in text and self._decimal_commas and len(_POINT_OF_THOUSANDS.findall(text)) == text.count("."):
            raise unclear_mark(lines[text.count("\n", 0, text.index("."))], "point")

    @cached_property
    def _decimal_commas(self) -> bool:
        texts = (text for text in map("\n".join, self.columns) if "," in text)
        return any(
            has_decimal_commas(" ".join(re.findall(r"(?m)^[-+]?[0-9]*,[0-9]\S*(?= *$)", text))) for text in texts
        )


def not_a_number(line: int, field: str, heading: str, fix: str = "") -> InputError:
    fix = "; put any unit in the heading instead" if re.match(r"[-+.,0-9 ]+[^\W\d]", field) and not fix else fix
    return InputError(f"line {line} has {shown(field.strip())} where a number should be, under {shown(heading)}{fix}")


@contextlib.contextmanager
def csv_errors() -> Iterator[None]:
    try:
        yield
    except csv.Error:
        raise InputError("it has an unclosed quote or an overlong field; export it again as CSV") from None


def read_columns(text: str, is_known: Callable[[str], bool], strict: bool) -> Table | None:
    """The table, if a header has a known heading. If `strict`, it must have several, and as many as the rows have."""
    text = rows_on_one_line(tidied(text))
    top = text.split("\n", _MOST_TITLE_LINES)[:_MOST_TITLE_LINES]
    lines = without_comments(text).split("\n")
    sample = [line for line in lines[-_MOST_TITLE_LINES * _SAMPLE :] if re.search("[0-9]", line)][-_SAMPLE:]
    with csv_errors():
        for separator in ";|\t, " + ALONE * (not strict):
            rows = [split_rows([line], separator)[0] for line in sample] or [[]]
            if separator != ALONE and median_high(map(len, rows)) < 2:
                continue
            headers = [_headings(line, separator) for line in top]
            width = median_high(map(extent_of, rows))
            if strict and separator == " ":
                headers = [[] if is_title(words, width) else words for words in headers]
            found = _header(headers, width, is_known, strict)
            if found is not None and (len(headers[found]) > 1 or separator == ALONE):
                table = _table(top[:found], headers[found], lines[found + 1 :], separator)
                return replace(table, title=[*table.title, *re.findall(COMMENT, text.split("\n", found + 1)[-1])])
    return None


def without_comments(text: str) -> str:
    return _COMMENT.sub("", text) if "#" in text else text


def rows_on_one_line(text: str) -> str:
    """Line ends within quotes are moved to the end of their row, so that later lines keep their numbers."""
    if '"' not in text:
        return text
    return _QUOTED_ROW.sub(lambda row: row[0].replace("\n", " ") + "\n" * row[0].count("\n"), text)


def split_rows(lines: list[str], separator: str) -> list[list[str]]:
    spaced = (line.replace("\t", " ") for line in lines) if separator == " " else lines
    rows = list(csv.reader((line.strip(" ") for line in spaced), delimiter=separator, skipinitialspace=True))
    if len(rows) != len(lines):
        raise csv.Error
    return rows


def uncommented(header: str) -> str:
    return re.sub(r"(?i)^(?:columns|variables) *[:=] *", "", header.lstrip("#%!/ "))


def _headings(line: str, separator: str) -> list[str]:
    """A header may be a comment. Over spaces it may have commas, and a unit in brackets stays with its word."""
    line = uncommented(line)
    if separator == " " and _WORDS_WITH_COMMAS.fullmatch(line):
        separator = ","
    if separator == " " and re.search(r"[^])\s]\s+[(\[]", line):
        return re.findall(r"[^\s(\[]+(?:\s*[(\[][^])]*[])])?", line)
    return [re.sub("^'(.*)'$", r"\1", field.strip()) for field in split_rows([line], separator)[0]]


def is_title(words: list[str], width: int) -> bool:
    """Among spaces, a line such as "permeability of each cell" must not pass for four headings."""
    return len(words) != width or any(map(_PROSE.fullmatch, words))


def extent_of(fields: list[str]) -> int:
    """Without the empty ones at the end."""
    return max((count for count, field in enumerate(fields, 1) if field), default=0)


def _header(lines: list[list[str]], width: int, is_known: Callable[[str], bool], strict: bool) -> int | None:
    """Which line is most like a header: one with no numbers, as wide as the rows, with the most known headings."""
    scores: list[tuple[bool, bool, int, int, int]] = []
    for number, fields in enumerate(lines):
        extent, filled = extent_of(fields), [field for field in fields if field]
        numbers = [field for field in filled if is_number(field) and (strict or not is_known(field))]
        if numbers and extent == width and any(all(score[:2]) for score in scores):
            break  # the rows have begun
        if strict and (numbers or not extent >= width > 1):
            continue
        if known := sum(map(is_known, fields[:extent])):
            scores.append((not numbers, extent == width, len(filled), known, number))
    return max(scores)[-1] if scores else None


def _table(title: list[str], headings: list[str], below: list[str], separator: str) -> Table:
    rows = split_rows(below, separator)
    filled = np.fromiter(map(any, rows), bool, len(rows))
    rows, lines = list(compress(rows, filled)), len(title) + 2 + np.flatnonzero(filled)
    units: list[str] = []
    if rows and _are_units(rows[0], rows[-1]):
        units, rows, lines = _unit_row(rows[0], len(headings)), rows[1:], lines[1:]
    if not rows:
        raise InputError("it has no numbers below its header")
    columns = [np.array(column, dtype=object) for column in zip_longest(*rows, [""] * len(headings), fillvalue="")]
    table = Table(headings, [column[:-1] for column in columns], lines, units, title)
    _require_whole_rows(table, np.fromiter(map(len, rows), int), exactly=separator == " ")
    return table


def _are_units(fields: list[str], last_row: list[str]) -> bool:
    """A 1 may be the unit of a fraction, if there are words where other columns have numbers."""
    numbers = {field.strip() for field in fields if is_number(field)}
    words = [one.strip() for one, below in zip(fields, last_row, strict=False) if is_number(below) and not is_gap(one)]
    return not numbers or (numbers == {"1"} and any(not re.search(r"^1$|[0-9][ .,]?[0-9]", word) for word in words))


def _unit_row(fields: list[str], width: int) -> list[str]:
    if not extent_of(fields) <= width <= len(fields):
        raise InputError("the row below its header has no numbers, nor one unit for each heading; write - for none")
    return [field.strip() for field in fields[:width]]


def _require_whole_rows(table: Table, lengths: np.ndarray, exactly: bool) -> None:
    """A field too many or too few would move the others under the wrong headings. Only text may be left off."""
    width = len(table.headings)
    least = width if exactly else 1 + max(filter(table.has_numbers, range(width)), default=0)
    wrong = np.any([lengths < least, *(column != "" for column in table.columns[width:])], axis=0)
    if wrong.any():
        line = table.where(int(wrong.argmax()))
        raise InputError(f"{line} does not have one field for each heading; fill gaps, and use decimal points")
