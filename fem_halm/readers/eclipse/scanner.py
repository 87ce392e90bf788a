"""The syntax of one file: keywords, records that end in a slash, and comments."""

import math
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fem_halm.errors import InputError
from fem_halm.limits import MAX_REPEAT
from fem_halm.readers.eclipse import numbers
from fem_halm.syntax.text import read_text

_MAX_ITEMS = 10_000  # in a record; OPTIONS, the longest, has a few hundred
_COMMENT = re.compile(r"--[^\n]*")
# Groups are atomic and not possessive, since before Python 3.11.5 a possessive group keeps a half-matched repeat.
_BLANK = re.compile(r"(?>(?:\s++|--[^\n]*+)*)")
_BETWEEN_KEYWORDS = re.compile(r"(?>(?:\s++|(?:--|/|==)[^\n]*+)*)")
_KEYWORD = re.compile(r"[A-Za-z](?>(?:[A-Za-z0-9_]++|-(?!-))*)(?=\s|--|/|==|\Z)")
_LEADING_WORD = re.compile(r"^[^\S\n]*+([A-Za-z](?>(?:\w++|-(?!-))*))([^\S\n]*+(?:--|$))?", re.MULTILINE)
_QUOTED = r"""'[^'\n]*+'|"[^"\n]*+"|[‘“][^’”\n]{0,4096}+[’”]"""
_ITEM = re.compile(rf"(?>(?:([0-9]++)\*)?)(?:({_QUOTED})|((?>(?:[^\s/'\"-]++|-(?!-))*)))")
# A slash inside a file name belongs to it, unless it comes last.
_PATH = re.compile(rf"()(?:({_QUOTED})|((?>(?:[^\s/'\"]++|/(?!\s|--|\Z))*)))")
_WORD = re.compile(r"\S+")
_DATA = re.compile(rf"(?>(?:[\s,]++|{_QUOTED}|[-+\N{{MINUS SIGN}}]?[0-9.][-+0-9.*dDeE]*+)*)")
_END = re.compile(r"/(?:\s|\Z)|(?:^|[\s'\"])/")

Record = list[str | None]


@dataclass(frozen=True)
class Place:
    """A keyword and where it stands."""

    keyword: str
    path: Path
    line: int  # 0 in a binary file

    @property
    def where(self) -> str:
        return f"{self.path}, line {self.line}" if self.line else str(self.path)

    def error(self, message: str) -> InputError:
        return InputError(f"{self.where}: {self.keyword} {message}")

    def padded(self, record: Record, count: int) -> Record:
        """With defaults up to `count` items, which is the most that it may have."""
        if any(record[count:]):
            raise self.error(f"has a record of {len(record)} items, but takes {count} at most; is a / missing?")
        return (record + [None] * count)[:count]

    def choice(self, record: Record, item: int, choices: tuple[str, ...]) -> str:
        """The first is the default."""
        text = ((record[item] if item < len(record) else None) or choices[0]).upper()
        if text not in choices:
            raise self.error(f"has {text[:40]!r} as item {item + 1}; use one of {', '.join(choices)}")
        return text

    def number(self, record: Record, item: int, default: float | None = None) -> float:
        text = record[item] if item < len(record) else None
        if text is None:
            if default is None:
                raise self.error(f"needs a number as item {item + 1}; write one before the /")
            return default
        try:
            value = float(text.lower().replace("d", "e").replace("\N{MINUS SIGN}", "-").replace("_", "?"))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise self.error(f"needs a finite number as item {item + 1}, not {_advice(text)}")
        return value

    def integer(self, record: Record, item: int, default: int | None = None) -> int:
        value = self.number(record, item, default)
        if value != int(value):
            raise self.error(f"needs a whole number as item {item + 1}, not {value:g}")
        return int(value)


class Scanner:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._text = read_text(path)
        self._at = 0
        self._counted = (0, 1)  # a position and its line, so that no line end is counted twice
        self.place = Place("", path, 1)  # of the latest keyword, or record of a list

    def keyword(self) -> str | None:
        """The next keyword, in capitals; None at the end of the file."""
        self._pass(_BETWEEN_KEYWORDS)
        if self._at == len(self._text):
            return None
        match = _KEYWORD.match(self._text, self._at)
        if match is None:
            after = f"; check the values and the / of {self.place.keyword} before it" if self.place.keyword else ""
            raise InputError(
                f"{self.path}, line {self._line()}: expected an ECLIPSE keyword and found "
                f"{self._ahead().split()[0]!r}{after or '; comments start with --'}"
            )
        self.place = Place(match[0][:40].upper(), self.path, self._line())
        self._at += len(match[0])
        return self.place.keyword

    def record(self, path: bool = False) -> Record:
        """The items up to the next slash, with None for each default. With `path`, the first is a file name."""
        items: Record = []
        while True:
            self._pass(_BLANK)
            if self._at == len(self._text):
                raise self._unfinished()
            match = (_PATH if path and not items else _ITEM).match(self._text, self._at)
            if match is None or not match[0]:
                if self._text[self._at] != "/":
                    raise self.place.error("has a quotation mark that is not closed on its line; close it")
                self.skip_line()
                return items
            self._at = match.end()
            if match[0] == ",":
                continue
            times = int(match[1][:20]) if match[1] else 1
            if not 0 < times <= _MAX_ITEMS - len(items):
                raise self.place.error(f"has a repeat count of 0, or over {_MAX_ITEMS:,} items; is its / missing?")
            items += [match[2][1:-1].strip() if match[2] else match[3].removesuffix(",") or None] * times

    def records(self, stray: Collection[str]) -> Iterator[tuple[Place, Record]]:
        """The records up to an empty one. One that starts with a `stray` keyword shows that the end is missing."""
        keyword = self.place.keyword
        while True:
            self._pass(_BLANK)
            self.place = Place(keyword, self.path, self._line())
            word = _KEYWORD.match(self._text, self._at)
            if not (record := self.record()):
                return
            if word and word[0].upper() in stray:
                raise self.place.error(f"runs into {word[0]}; end its list of records with a / on a line of its own")
            yield self.place, record

    def values(self, target: np.ndarray, expected: str, shorter: int | None = None) -> None:
        """Fill `target`, or else exactly its first `shorter` places, with the numbers up to the next slash."""
        end = self._slash()
        body = _COMMENT.sub("", self._text[self._at : end])
        found = 0
        try:
            for runs in numbers.parse(body):
                start, found = found, found + numbers.count(runs)
                if found <= len(target):
                    numbers.write(runs, target[start:found])
        except numbers.BadNumber as bad:
            raise self._bad_number(body, bad) from None
        if end == len(self._text):
            raise self._unfinished(f" after {found} of its {len(target)} values")
        if found not in (len(target), shorter):
            raise self.place.error(f"has {found} values, but needs {len(target)}: {expected}")
        self._at = end
        self.skip_line()

    def count(self) -> int | None:
        """Of the numbers up to the next slash; None if there is anything else."""
        try:
            return sum(map(numbers.count, numbers.parse(_COMMENT.sub("", self._text[self._at : self._slash()]))))
        except numbers.BadNumber:
            return None

    def skip_line(self) -> str:
        start, end = self._at, self._text.find("\n", self._at)
        self._at = len(self._text) if end < 0 else end
        return self._text[start : self._at]

    def pass_remark(self) -> None:
        """Passes the rest of a keyword's line, as ECLIPSE does; but not if it can only be the start of the data."""
        start = self._at
        rest = self.skip_line()[:_MAX_ITEMS].partition("--")[0]
        ends_below = self._text.startswith("/", _BLANK.match(self._text, self._at).end())  # type: ignore[union-attr]
        if ends_below or _DATA.fullmatch(rest) or _END.search(rest):
            self._at = start

    def comes_to(self, known: Collection[str]) -> bool:
        """Whether the file ends, or the next word is one of these keywords with a line of its own."""
        self._pass(_BLANK)
        words = self._ahead().partition("\n")[0].partition("--")[0].split()
        return not words or (len(words) == 1 and words[0].upper() in known)

    def skip_title(self, known: Collection[str]) -> None:
        """Pass one line of free text. After an empty line, a keyword is taken for one."""
        start = self._at
        self._pass(_BLANK)
        if self._text.count("\n", start, self._at) < 2 or self._ahead().partition("\n")[0].strip().upper() not in known:
            self.skip_line()

    def skip_to(self, known: Collection[str], lone_words: bool = False) -> None:
        """Move to the next line that starts with one of these keywords or, if asked, has one word and no more."""
        self.skip_line()
        for match in _LEADING_WORD.finditer(self._text, self._at):
            if match[1].upper() in known or (lone_words and match[2] is not None):
                self._at = match.start()
                return
        self._at = len(self._text)

    def _pass(self, pattern: re.Pattern[str]) -> None:
        if match := pattern.match(self._text, self._at):
            self._at = match.end()

    def _ahead(self) -> str:
        return self._text[self._at : self._at + 40]

    def _line(self) -> int:
        position, line = self._counted
        self._counted = (self._at, line + self._text.count("\n", position, self._at))
        return self._counted[1]

    def _slash(self) -> int:
        """Where the next slash outside a comment is; failing that, the end of the file."""
        text, start = self._text, self._at
        while (slash := text.find("/", start)) >= 0:
            if text.find("--", max(start, text.rfind("\n", start, slash)), slash) < 0:
                return slash
            if (start := text.find("\n", slash)) < 0:
                break
        return len(text)

    def _unfinished(self, progress: str = "") -> InputError:
        return self.place.error(f"has no closing /: the file ends{progress}. Add the /, or restore a file cut short")

    def _bad_number(self, body: str, bad: numbers.BadNumber) -> InputError:
        word = next(word for word in _WORD.finditer(body, bad.start, bad.end) if not _is_number(word[0]))
        place = Place(self.place.keyword, self.path, self._line() + body.count("\n", 0, word.start()))
        if _KEYWORD.fullmatch(word[0]):
            return place.error(f"runs into {word[0][:40]}, which is not a number; is the / before it missing?")
        if "*" in word[0] and "," not in word[0]:
            return place.error(f"has {word[0][:40]!r}; write a repeat as 3*0.5, with a count from 1 to {MAX_REPEAT:,}")
        return place.error(f"needs numbers, not {_advice(word[0])}")


def _is_number(word: str) -> bool:
    try:
        list(numbers.parse(word))
    except numbers.BadNumber:
        return False
    return True


def _advice(word: str) -> str:
    if "," in word or ";" in word:
        return f"{word[:40]!r}; a comma is ambiguous, so write decimals with a point and separate values with spaces"
    return repr(word[:40])
