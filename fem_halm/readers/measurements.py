"""Measurements under headings with units, from a CSV file as spreadsheets and loggers save it. Cells may be empty."""

import functools
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import compress, islice, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fem_halm.errors import InputError
from fem_halm.limits import require_memory
from fem_halm.syntax.csv_columns import (
    ALONE,
    csv_errors,
    extent_of,
    is_title,
    not_a_number,
    rows_on_one_line,
    split_rows,
    uncommented,
    without_comments,
)
from fem_halm.syntax.csv_table import LOCAL_NUMBER, is_number, tidied, unproven_marks, with_points
from fem_halm.syntax.text import read_text
from fem_halm.syntax.wording import about, shown

MAX_BYTES = 200_000_000
_MOST_TITLE_LINES = 1000
_LONGEST_HEADER = 100_000
_SAMPLE = 25  # rows, from which the header and the separator are told
_EXAMPLE = "time (min), boundary.inlet.inflow_rate (L/min), pressure_drop (kPa)"

_BRACKETS = r"\((?:[^()]|\([^()]*+\))*+\)|\[(?:[^][]|\[[^][]*+\])*+\]"
_WHOLE = re.compile(rf'"[^"]*+"|{_BRACKETS}')  # a separator within these is none
_UNIT = re.compile(rf"(?:{_BRACKETS})$")
_ERROR = r"#(?:N/[ABD]|NV|[A-Z/0]++[!?])"  # a spreadsheet's
_GAP = re.compile(rf"(?i:[-–—]*+|[-+]?nan|n[./]?a\.?|null|none|{_ERROR})")
_GAPS = re.compile(rf"(?m)^{_GAP.pattern}$")
_NUMBER = re.compile(LOCAL_NUMBER)
_FAULT = re.compile(rf"(?m)^(?!(?:{LOCAL_NUMBER}|nan)$).*")
_NUMERIC = re.compile(r"(?i)[-+<>~≈.,( ]*(?:[0-9∞]|inf(?:inity)?$)")  # how a value starts, even a faulty one
_CLOCK = re.compile(r"(?i)[0-9]:[0-9]{2}|[0-9]([-/.])(?:[0-9]{1,2}|[a-z]{3})\1[0-9]|[0-9] ?[ap]m$")
_COMMENT = re.compile(rf'[ \t]*+(?!{_ERROR})(?:[#%!]|//|"# )')
_RULE = re.compile(r'[-–—=_*+:,;|" \t]*+')
_SUMMARY = re.compile(r"(?i)(?:totals?|sum|mean|average|avg|median|st(?:d|dev|d\.? dev)|samples|rows|records):?")
_FOOTER = re.compile(rf"{_SUMMARY.pattern}|min(?:imum)?|max(?:imum)?|count|(?:end|total)\b.*|.*[:=]")
_SAMPLING = re.compile(r'(?:Smp|Avg|Min|Max|Tot|Std|[",\t])++')  # the row that Campbell's loggers put below the units
_SPLIT_NUMBER = re.compile(r"(?:^|,) *[-+]?[0-9]++,[0-9]++(?:[eE][-+]?[0-9]++)? *(?:,|$)")
_WHOLE_DECIMAL = re.compile(r'(?:^|,) *(?:"?[-+]?[0-9]*+\.[0-9]++(?![.:])|"[-+]?[0-9]++,[0-9]++")')


class Column(NamedTuple):
    heading: str  # as written
    name: str  # without the unit
    unit: str  # without its outer brackets, from the heading or a row of units; "" if none
    values: np.ndarray  # NaN where nothing was measured


class Measurements(NamedTuple):
    columns: list[Column]  # those whose names are known, in the file's order
    others: list[str]  # the headings of the rest
    lines: np.ndarray  # each row's line in the file
    notes: list[str]


@dataclass(frozen=True)
class _Header:
    index: int  # of its line
    headings: list[str]
    known: list[int]
    between: str  # the separator of the headings
    separator: str  # that of the rows

    @property
    def is_exact(self) -> bool:
        """Whether a row must have every cell."""
        return self.separator == " " or self.separator != self.between

    def cells(self, row: list[str]) -> list[str]:
        """Those under the known headings."""
        return [_cell(row, column) for column in self.known]

    def row(self, line: str) -> list[str]:
        return split_rows([_without_remark(line, self)], self.separator)[0]


def read_measurements(path: Path, is_known: Callable[[str], bool]) -> Measurements:
    """The columns whose names are known, less the rows that have nothing in them."""

    @functools.cache
    def knows(heading: str) -> bool:
        name = _name_and_unit(heading)[0]
        return bool(name) and not is_number(name) and is_known(name)

    text = read_text(path, MAX_BYTES)
    with about(path), csv_errors():
        lines = rows_on_one_line(tidied(text)).split("\n")
        header = _find_header(lines, knows)
        _require_distinct_names(header)
        units = _leave_only_rows(lines, header, knows)
        values, numbers, unproven = _read_rows(lines, header)
    headings = header.cells(header.headings)
    columns = [
        Column(heading, _name_and_unit(heading)[0], unit, column)
        for heading, unit, column in zip(headings, units, values, strict=True)
    ]
    notes = [f"the {marks} are taken to mark decimals, not thousands." for marks in unproven]
    others = [heading for heading in header.headings if heading and not knows(heading)]
    return Measurements(columns, others, numbers, notes)


def _name_and_unit(heading: str) -> tuple[str, str]:
    found = _UNIT.search(heading)
    return (heading[: found.start()].strip(), found[0][1:-1].strip()) if found else (heading, "")


def _cell(row: list[str], column: int) -> str:
    return row[column].strip() if column < len(row) else ""


def _is_word(cell: str) -> bool:
    return not (_GAP.fullmatch(cell) or _NUMERIC.match(cell))


def _split(line: str, pattern: str) -> list[str]:
    """A line of headings or units, whose brackets and inner quotes may hold separators."""
    masked = _WHOLE.sub(lambda whole: whole[0][0] + "x" * (len(whole[0]) - 1), line)
    cuts = [0, *(edge for found in re.finditer(pattern, masked) for edge in found.span()), len(line)]
    fields = (line[start:end].strip() for start, end in zip(cuts[::2], cuts[1::2], strict=True))
    return [
        field[1:-1].replace('""', '"').strip() if re.fullmatch(r""""(?:[^"]|"")*+"|'.*'""", field) else field
        for field in fields
    ]


def _words(line: str, knows: Callable[[str], bool]) -> list[str]:
    """Headings between spaces. A unit stays with its name, and so do the parts of probes.obs 1.head."""
    words = _split(line.strip(), r"\s++(?![(\[])")
    for start, word in enumerate(words):
        for end in range(start + 1, min(start + 4, len(words))):
            if "." not in word or _UNIT.search(words[end - 1]) or knows(words[end]):
                break
            if "." in words[end] and knows(joined := " ".join(words[start : end + 1])):
                words[start : end + 1] = [joined]
                break
    return words


def _readings(index: int, line: str, knows: Callable[[str], bool]) -> Iterator[_Header]:
    """Each way to take a line for a header, the likeliest first."""
    if len(line) > _LONGEST_HEADER:
        return
    bare = uncommented(line)
    splits = [(fields, mark) for mark in ";|\t," if len(fields := _split(bare, re.escape(mark))) > 1]
    splits.sort(key=lambda split: -sum(map(knows, split[0])))
    ways = [(fields, mark, separator) for fields, mark in splits[:1] for separator in (mark, " ")]
    if all(mark == "\t" for _, mark in splits):
        words = _words(bare, knows)
        spaced = [_split(bare.strip(), r"(?:\s{2,}+|\t)(?![(\[])"), *[words] * (not is_title(words, len(words)))]
        separators = " \t" if splits else " \t;,"
        loose = [(fields, " ", separator) for fields in spaced if len(fields) > 1 for separator in separators]
        ways = loose + ways if re.match("[#%!]\t", line) else ways + loose
    if not splits:
        ways += [(_split(bare, ALONE), mark, mark) for mark in (ALONE, ";", ",")]
    for headings, between, separator in ways:
        known = [column for column, heading in enumerate(headings) if knows(heading)]
        is_setting = len(known) == 1 and re.fullmatch(r"[-+]?[0-9][^a-z]*(?: .*)?", _cell(headings, known[0] + 1))
        if known and not is_setting:  # such as Time;12:00
            yield _Header(index, headings, known, between, separator)


def _sample(lines: list[str], index: int) -> list[int]:
    """The first lines below that one which may be rows."""
    below = range(index + 1, min(index + _MOST_TITLE_LINES, len(lines)))
    return list(
        islice((at for at in below if re.search("[0-9]", lines[at]) and not _COMMENT.match(lines[at])), _SAMPLE)
    )


def _fit(line: str, header: _Header) -> int:
    """2 if the line is a row under that header, 1 if it is a faulty one, and otherwise 0."""
    row = header.row(line)
    if _is_shifted(row, header) or (header.separator == " " and "\t" in line and re.search(r"\d \d{3}\b", line)):
        return 0
    numbers = [is_number(cell) for cell in header.cells(row) if not _GAP.fullmatch(cell)]
    return any(numbers) + (any(numbers) and all(numbers))


def _find_header(lines: list[str], knows: Callable[[str], bool]) -> _Header:
    """Of the lines above the first row, the one with the most known headings."""
    ranked: list[tuple[tuple[bool, int, bool, int], _Header]] = []
    first_row = _MOST_TITLE_LINES
    for index, line in enumerate(lines):
        if index >= first_row:
            break
        if not (readings := list(_readings(index, line, knows))):
            continue
        sample = _sample(lines, index)
        scored = (([_fit(lines[at], header) for at in sample], header) for header in readings)
        fits, header = max(scored, key=lambda pair: sum(pair[0]))
        rows, known = list(compress(sample, fits)), len(header.known)
        has_unit = any(map(_UNIT.search, header.cells(header.headings)))
        has_rows = bool(rows) and (known > 1 or has_unit or 2 * len(rows) > len(sample))
        if has_rows:
            first_row = min(first_row, rows[0])
        if has_rows or header.between != " " or 2 * known > len(header.headings):
            ranked.append(((has_rows or known > 1, known, not _COMMENT.match(line), index), header))
    if not ranked:
        raise _no_header(lines)
    return max(ranked, key=lambda pair: pair[0])[1]


def _no_header(lines: list[str]) -> InputError:
    """The last words above the first row are likely to be meant for a header."""
    found: list[str] = []
    top = [line[:_LONGEST_HEADER] for line in lines[:_MOST_TITLE_LINES] if not _RULE.fullmatch(line)]
    for line in top:
        bare = uncommented(line).strip()
        splits = (_split(bare, pattern) for pattern in (";", r"\|", "\t", ",", r"\s++(?![(\[])"))
        fields = list(filter(None, next((fields for fields in splits if len(fields) > 1), [bare])))
        if not any(map(_NUMERIC.match, fields)):
            found = found if _is_unit_row(fields, found) else fields
        elif found and not _is_word(fields[0]):
            break
    names = ", ".join(map(shown, found[:30]))
    problem = f"none of its headings ({names}) is a known name" if found else "it has no header"
    return InputError(f"{problem}; name the columns in a line such as: {_EXAMPLE}")


def _is_unit_row(fields: list[str], above: list[str]) -> bool:
    """A guess, for a message: units are shorter than names, and a title is not as wide."""
    return len(fields) == len(above) and len("".join(fields)) < min(len("".join(above)), 5 * len(fields))


def _require_distinct_names(header: _Header) -> None:
    seen: dict[str, str] = {}
    for heading in header.cells(header.headings):
        name = _name_and_unit(heading)[0].replace('"', "")
        key = name if "." in name else name.casefold()  # probes may differ in case alone
        if key in seen:
            raise InputError(f"{shown(seen[key])} and {shown(heading)} head two columns of one name; keep one")
        seen[key] = heading


def _leave_only_rows(lines: list[str], header: _Header, knows: Callable[[str], bool]) -> list[str]:
    """Empties the lines of titles, headers, units, comments and footers. Returns the known columns' units."""
    title = [line for line in lines[: header.index] if not _RULE.fullmatch(line) and not _COMMENT.match(line)]
    starts = [header.index, *_repeats(lines, header, knows)]
    units: list[str] = []
    for start, end in pairwise([*starts, len(lines)]):
        own = _take_units(lines, range(start + 1, end), header)
        if own != (units := units or own):
            raise InputError(f"the header on line {start + 1} has other units than the first; use the same throughout")
        lines[start] = ""
        _drop_footer(lines, range(end - 1, start, -1), header, title if end < len(lines) else [])
    lines[: header.index] = [""] * header.index
    lines[:] = ["" if _COMMENT.match(line) else _without_remark(line, header) for line in lines]
    return units


def _repeats(lines: list[str], header: _Header, knows: Callable[[str], bool]) -> Iterator[int]:
    """Where the header comes again, as files were joined."""
    headings = header.cells(header.headings)
    names = (re.escape(_name_and_unit(heading)[0].partition('"')[0]) for heading in headings)
    suspect = re.compile("|".join([*names, "#", "%"]))
    for index in compress(range(len(lines)), map(suspect.search, lines)):
        if index <= header.index or (not _COMMENT.match(lines[index]) and _fit(lines[index], header)):
            continue
        others = list(_readings(index, lines[index], knows))
        if any(other.known == header.known and other.cells(other.headings) == headings for other in others):
            yield index
        elif any(_is_rival(other, header) for other in others):
            raise InputError(f"line {index + 1} is a header unlike that on line {header.index + 1}; make one table")


def _is_rival(other: _Header, header: _Header) -> bool:
    """A comment may mention a name."""
    width = extent_of(other.headings)
    if 2 * len(other.known) > width > 1:
        return True
    return width == extent_of(header.headings) and any(map(_UNIT.search, other.cells(other.headings)))


def _take_units(lines: list[str], below: range, header: _Header) -> list[str]:
    """Those in the headings, or else in a row of units, which is emptied."""
    headings = header.cells(header.headings)
    units = [_name_and_unit(heading)[1] for heading in headings]
    filled = (index for index in below if not _RULE.fullmatch(lines[index]))
    for index in filled:
        if (cells := _unit_cells(lines[index], header, any(units))) is not None:
            break
        if not _COMMENT.match(lines[index]):
            return units
    else:
        return units
    for heading, unit, cell in zip(headings, units, cells, strict=True):
        if unit and cell and unit != cell:
            raise not_a_number(index + 1, cell, heading, "; give the unit once, and start a remark with #")
    lines[index] = ""
    if (index := next(filled, 0)) and _SAMPLING.fullmatch(lines[index]):
        lines[index] = ""
    return [unit or cell for unit, cell in zip(units, cells, strict=True)]


def _unit_cells(line: str, header: _Header, has_units: bool) -> list[str] | None:
    """The known columns' units, if the line is a row of them. It may be a comment, if the headings have none."""
    is_comment = line.lstrip().startswith(("#", "% ", "!", "//")) and bool(_COMMENT.match(line))
    bare = re.sub(r"(?i)^units *[:=] *", "", re.sub(r"^ *(?:[#!/]+|%) *", "", line) if is_comment else line)
    row = _split(bare.strip(), r"\s+") if header.between == " " else _split(bare, re.escape(header.between))
    if (is_comment and has_units) or (len(row) != len(header.headings) and (is_comment or header.is_exact)):
        return None
    cells = ["" if _GAP.fullmatch(cell) else cell for cell in header.cells(row)]
    values = [
        cell for cell in cells if _NUMERIC.match(cell) and not re.match(r"1$|1 ?/ ?[^\W\d]|10\^\S+ |1e\S+ ", cell)
    ]
    if values or set(cells) <= {"", "1"} or (has_units and "1" in cells):
        return None
    return [cell[1:-1].strip() if _UNIT.fullmatch(cell) else cell for cell in cells]


def _drop_footer(lines: list[str], upwards: range, header: _Header, title: list[str]) -> None:
    """Empties the lines below the last row. The title of a file that was joined on is like the first's."""
    keys = [re.split("[0-9,;|\t:=]", line.lstrip('",;|\t '))[0] for line in title]
    for index in upwards:
        line = lines[index]
        if _RULE.fullmatch(line) or _COMMENT.match(line):
            continue
        row = header.row(line)
        column, label = next(((at, cell.strip()) for at, cell in enumerate(row) if cell.strip()), (0, ""))
        cells = header.cells(row)
        if keys and keys[-1] and line.lstrip('",;|\t ').startswith(keys[-1]):
            keys.pop()
        elif not _is_word(label):
            return
        elif column in header.known:
            if any(map(_NUMBER.fullmatch, cells)) and not _FOOTER.fullmatch(label):
                return
        elif any(map(_NUMERIC.match, cells)):
            if _SUMMARY.fullmatch(label):
                raise InputError(f"line {index + 1}, {shown(label)}, seems to sum up the rows; remove or rename it")
            return
        lines[index] = ""


def _without_remark(line: str, header: _Header) -> str:
    """A # starts one after a number under a known heading, but not in a label such as core #3."""
    if "#" not in line or header.separator == " ":
        return without_comments(line)
    for found in re.finditer(r"(?<=[0-9.]) *#|# ", line):
        row = split_rows([line[: found.start()]], header.separator)[0]
        if len(row) - 1 in header.known or len(row) > len(header.headings):
            return line[: found.start()]
    return line


def _read_rows(lines: list[str], header: _Header) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """The values by column, each row's line, and the decimal marks that are a guess, in words."""
    numbers = 1 + np.flatnonzero([not _RULE.fullmatch(line) for line in lines])
    lines = [lines[number - 1] for number in numbers.tolist()]
    if lines:
        require_memory(24 * len(lines) * len(header.headings), "reading it")
        rows = split_rows(lines, header.separator)
        texts = [_column_text(rows, column) for column in range(len(header.headings))]
        _require_cells_in_place(rows, lines, numbers, texts, header)
        faults = list(map(_FAULT.search, texts))
        for column in header.known:
            if fault := faults[column]:
                line = numbers[texts[column].count("\n", 0, fault.start())]
                raise _bad_cell(line, fault[0], header.headings[column])
        table = [text for text, fault in zip(texts, faults, strict=True) if not fault]
        values = np.array([_values(texts[column], table, numbers, header, column) for column in header.known])
        if (filled := ~np.isnan(values).all(axis=0)).any():
            marks = {header.headings[at]: unproven_marks(texts[at], table, header.separator) for at in header.known}
            unproven = [f"{mark} under {shown(heading)}" for heading, mark in marks.items() if mark]
            return values[:, filled], numbers[filled], unproven
    raise InputError(f"it has no numbers below its header on line {header.index + 1}; add a row for each measurement")


def _column_text(rows: list[list[str]], column: int) -> str:
    return _GAPS.sub("nan", "\n".join([row[column].strip() if column < len(row) else "" for row in rows]))


def _values(text: str, table: list[str], lines: np.ndarray, header: _Header, column: int) -> np.ndarray:
    values = np.array(with_points(text, table, lines, header.separator).split("\n"), dtype=float)
    if np.isinf(values).any():
        raise _bad_cell(lines[np.isinf(values).argmax()], "inf", header.headings[column])
    return values


def _bad_cell(line: int, cell: str, heading: str) -> InputError:
    if _CLOCK.search(cell):
        return not_a_number(line, cell, heading, "; give the elapsed time as a number, not a clock time or a date")
    if re.fullmatch(r"(?i)[-+]?(?:inf|infinity|∞)", cell):
        return InputError(f"line {line} has an infinity under {shown(heading)}; give a number, or leave the cell empty")
    if re.match(r"[-+.,0-9 ]+(?:%|[^\W\d])", cell):
        return not_a_number(line, cell, heading, "; put any unit in the heading instead")
    return not_a_number(line, cell, heading, "; leave the cell empty if it was not measured, and start a remark with #")


def _is_shifted(row: list[str], header: _Header) -> bool:
    """Whether a cell too many or too few may have moved values. Remarks may run on beyond the last heading."""
    width, last = len(header.headings), extent_of(header.headings) - 1
    if header.is_exact:
        return not extent_of(row) <= width <= len(row)
    if len(row) < width:  # the spaces of 100 200 may be meant to separate
        return any(" " in cell and _NUMBER.fullmatch(cell) for cell in header.cells(row)) or _is_indented(row, header)
    if extent_of(row) <= width:
        return _is_indented(row, header)
    if last not in header.known:
        return not _is_word(_cell(row, last))
    return any(_NUMERIC.match(cell) for cell in row[width:])


def _is_indented(row: list[str], header: _Header) -> bool:
    """Whether tabs line up the columns, so that a number has no heading and a heading no number."""
    if header.separator != "\t" or all(header.cells(row)):
        return False
    pairs = zip(header.headings[header.known[0] :], row[header.known[0] :], strict=False)
    return any(not heading and is_number(cell) for heading, cell in pairs)


def _require_cells_in_place(
    rows: list[list[str]], lines: list[str], numbers: np.ndarray, texts: list[str], header: _Header
) -> None:
    lengths = np.fromiter(map(len, rows), int)
    unusual = (lengths != len(header.headings)) | (header.separator == "\t" and "" in header.headings[1:])
    # A header may start with a separator that its rows lack.
    lacks_margin = not header.headings[0] and lengths.max() <= header.known[-1]
    for at in np.flatnonzero(unusual).tolist():
        if lacks_margin or _is_shifted(rows[at], header):
            fix = "write - for a gap" if header.separator == " " else "use decimal points, and head every column"
            raise InputError(f"line {numbers[at]} does not have one cell for each heading; {fix}")
    if header.separator == "," and (at := _split_number(rows, lines, lengths, texts, header)) >= 0:
        raise InputError(
            f"line {numbers[at]} has a comma that may be within a number or between two; "
            "use decimal points, and give every row as many commas as the header"
        )


def _split_number(
    rows: list[list[str]], lines: list[str], lengths: np.ndarray, texts: list[str], header: _Header
) -> int:
    """A row in which a decimal comma may have passed for a separator, as rows differ in length; or -1."""
    width, named = len(header.headings), extent_of(header.headings)
    last = max(at for at, text in enumerate(texts) if at in header.known or re.search("(?m)^[0-9]+$", text))
    longer = lengths > lengths[lengths >= width].min(initial=lengths.max())
    ragged = lengths.min() <= last or last >= named or (lengths.min() > width and last not in header.known)
    if not (ragged or longer.any()):
        return -1
    # A remark in its place shows that nothing has moved, and a lone 1,5 would be a row with nothing measured.
    least = 2 if "nan" in texts[header.known[0]] else 3
    split = [
        at
        for at, row in enumerate(rows)
        if len(row) >= least and _SPLIT_NUMBER.search(lines[at]) and not _is_word(_cell(row, named - 1))
    ]
    doubted = [at for at in split if not _WHOLE_DECIMAL.search(lines[at])]
    faults = [at for at in split if longer[at]]
    if ragged and split:
        reaching = [at for at, row in enumerate(rows) if _NUMERIC.match(_cell(row, last))]
        if not any(map(_WHOLE_DECIMAL.search, lines)):
            faults += doubted
        elif set(reaching) <= set(doubted if last in header.known else split):
            faults += reaching
    return min(faults, default=-1)
