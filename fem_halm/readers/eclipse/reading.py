"""Follows a deck's keywords, through its included files, to the end of the REGIONS section."""

import difflib
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import ClassVar

import numpy as np

from fem_halm.errors import InputError
from fem_halm.limits import MAX_INCLUDE_DEPTH, require_memory
from fem_halm.readers.eclipse import binary, joins, keywords, operations
from fem_halm.readers.eclipse.deck import Deck
from fem_halm.readers.eclipse.scanner import Place, Record, Scanner
from fem_halm.syntax.text import resolve

# Files that each include the next one twice would take a time exponential in their number.
_MAX_REREADS = 1000
_MAX_EXTRAS = 1000
_SECTIONS = frozenset((*keywords.HEADINGS, *keywords.LAST_SECTIONS, "END"))
_FLAGS = frozenset((*keywords.HARMLESS_FLAGS, *keywords.UNIT_SYSTEMS, "NONNC", "NEWTRAN", "ENDBOX", "PINCHOUT"))


def read_deck(path: Path) -> Deck:
    return _Reading(path).deck


class _Reading:
    def __init__(self, path: Path) -> None:
        self.deck = Deck(path)
        self._section = "GRID"  # a bare grid file has no headings
        self._open: list[Path] = []
        self._rereads = 0
        self._aliases: dict[str, str] = {}
        self._unknown: dict[str, None] = {}
        self._fault_factors: joins.Factors = {}
        self._early_regions: dict[str, np.ndarray] = {}
        self._finished = False
        try:
            self._read(path)
        except InputError as error:
            if self._section != "REGIONS":
                raise
            self._drop_late_regions(error)
        self._conclude()

    def _conclude(self) -> None:
        deck = self.deck
        if not deck.has_size:
            raise InputError(f"{deck.path} has no DIMENS or SPECGRID; name the deck or grid file that has one")
        self._end_section()
        if self._section == "REGIONS":
            deck.late_regions = [
                name for name in filter(keywords.is_region, deck.arrays) if name not in self._early_regions
            ]
        if self._unknown:
            deck.note(f"skipped these unknown keywords in RUNSPEC: {', '.join(list(self._unknown)[:20])}.")
        if deck.extras:
            deck.note(f"these arrays are not known keywords, and are kept for formulas only: {', '.join(deck.extras)}.")
        if deck.places.keys() & {"PROPS", *keywords.LAST_SECTIONS}:
            deck.note(
                "only RUNSPEC, GRID, EDIT and REGIONS are read, so the fluid, wells and boundary conditions come from "
                "the case."
            )

    def _drop_late_regions(self, error: InputError) -> None:
        """The flow may not need them, and a case that does is told which regions there are."""
        arrays = self.deck.arrays
        for name in list(filter(keywords.is_region, arrays)):
            del arrays[name]
        arrays.update(self._early_regions)
        self.deck.note(f"the REGIONS section is left out, since it cannot be read: {error}.")

    def _read(self, path: Path) -> None:
        scanner = Scanner(path)
        real = path.resolve()
        self.deck.files.setdefault(real, path)
        self._open.append(real)
        while not self._finished and (keyword := self._next(scanner)) not in (None, "ENDINC"):
            self.deck.places.pop(keyword, None)
            self.deck.places[keyword] = scanner.place
            if keyword in _FLAGS or keyword in _SECTIONS:
                self._pass_remark(scanner)
            elif keyword != "TITLE":
                scanner.pass_remark()
            self._action(keyword)(self, scanner)
        self._open.pop()

    def _next(self, scanner: Scanner) -> str | None:
        if self._section == "PROPS":
            scanner.skip_to(_SECTIONS)
        return scanner.keyword()

    def _pass_remark(self, scanner: Scanner) -> None:
        """After a keyword that takes no data, the rest of the line is a remark, as it is to ECLIPSE."""
        first = next(iter(scanner.skip_line().partition("--")[0].split()), "")
        if first in KNOWN and first not in keywords.HARMLESS_FLAGS | keywords.HARMLESS_RECORDS:
            place = scanner.place
            self.deck.notes.append(
                f"{place.path.name}, line {place.line}: {first} is not read, since it stands after {place.keyword}. If "
                "it is meant as a keyword, give it a line of its own."
            )

    def _action(self, keyword: str) -> Callable[["_Reading", Scanner], object]:
        if self._section == "REGIONS" and not (keywords.is_region(keyword) or keyword in _IN_REGIONS):
            return lambda _, scanner: scanner.skip_to(KNOWN, lone_words=True)
        return self.ACTIONS.get("FIPNUM" if keywords.is_region(keyword) else keyword, _Reading._other)

    def _other(self, scanner: Scanner) -> None:
        place, deck = scanner.place, self.deck
        if place.keyword in keywords.REFUSED:
            raise place.error(keywords.REFUSED[place.keyword])
        if self._section == "RUNSPEC":
            # A misspelt unit system would silently scale the grid, and a misspelt heading would hide a section.
            if close := _closest(place.keyword, ("FIELD", "METRIC", "LAB", "GRID", "NONNC"), 0.75):
                raise place.error(f"is not a keyword; did you mean {close}?")
            self._unknown[place.keyword] = None
            scanner.skip_to(KNOWN, lone_words=True)
        elif deck.is_bare and self._is_extra_array(scanner):
            deck.extras += [place.keyword] * (place.keyword not in deck.extras)
            deck.arrays.fill(deck.arrays.writable(place.keyword, place, math.nan)[deck.arrays.box], scanner)
        else:
            close = _closest(place.keyword, (*self.ACTIONS,), 0.7)
            fix = f"did you mean {close}?" if close else "remove it, or comment it out with --"
            raise place.error(f"is not a keyword that is known here, and might change the flow; {fix}")

    def _is_extra_array(self, scanner: Scanner) -> bool:
        deck = self.deck
        if (
            not deck.has_size
            or len(deck.extras) == _MAX_EXTRAS
            or _closest(scanner.place.keyword, keywords.VITAL, 0.75)
        ):
            return False
        return scanner.count() == math.prod(part.stop - part.start for part in deck.arrays.box)

    def _heading(self, scanner: Scanner) -> None:
        deck, heading = self.deck, scanner.place.keyword
        if heading not in ("RUNSPEC", "GRID", self._section) and deck.has_size:
            self._end_section()
        if heading == "REGIONS" != self._section:
            self._early_regions = {name: deck.arrays[name].copy() for name in filter(keywords.is_region, deck.arrays)}
        self._section, deck.is_bare = heading, deck.is_bare and heading != "RUNSPEC"

    def _end_section(self) -> None:
        """The multipliers of GRID and of EDIT multiply."""
        deck, arrays = self.deck, self.deck.arrays
        joins.scale_faults(deck, self._fault_factors)
        self._fault_factors = {}
        for name in [name for name in keywords.MULTIPLIERS if name in arrays]:
            deck.places[name] = arrays.places[name]
            deck.multipliers[name] = deck.multipliers.get(name, 1.0) * arrays.pop(name)
        if "MULTPV" in arrays:
            arrays.require("MULTPV", arrays["MULTPV"] >= 0, "it must be 0 or more")
            deck.pore_multiplier = deck.pore_multiplier * arrays.pop("MULTPV")
        arrays.box = arrays.whole

    def _finish(self, scanner: Scanner) -> None:
        self._finished = True

    def _file(self, scanner: Scanner, most: int) -> Path:
        place, record = scanner.place, scanner.record(path=True)
        if not 1 <= len(record) <= most or not record[0]:
            raise place.error("needs one file name, in quotation marks if it has spaces, and then a /")
        name = re.sub(r"\$(\w+)", lambda alias: self._aliases.get(alias[1].upper(), alias[0]), record[0], count=1)
        names = [name, *(name + suffix for suffix in (".EGRID", ".FEGRID") if place.keyword == "GDFILE")]
        # ECLIPSE starts from the main file's directory; some other programs start from the including file's.
        folders = self.deck.path.parent, scanner.path.parent
        path = next(filter(_is_file, (resolve(each, folder) for each in names for folder in folders)), None)
        if path is None:
            raise place.error(f"names {name[:200]!r}, but there is no such file; names start from {folders[0]}")
        return path

    def _include(self, scanner: Scanner) -> None:
        place, path = scanner.place, self._file(scanner, 1)
        if path.resolve() in self._open:
            raise place.error(f"names {path}, which is already being read; remove this cycle")
        if len(self._open) > MAX_INCLUDE_DEPTH:
            raise place.error(f"is nested more than {MAX_INCLUDE_DEPTH} deep; include the files from the main one")
        self._rereads += path.resolve() in self.deck.files
        if self._rereads > _MAX_REREADS:
            raise place.error(f"reads the same files again more than {_MAX_REREADS} times; include each once")
        self._read(path)

    def _paths(self, scanner: Scanner) -> None:
        for place, record in scanner.records(KNOWN):
            if len(record) != 2 or not record[0] or not record[1]:
                raise place.error("needs records such as 'ALIAS' '../directory' /")
            self._aliases[record[0].upper()] = record[1]

    def _dimensions(self, scanner: Scanner) -> None:
        place, record = scanner.place, scanner.record()
        most = 3 if place.keyword == "DIMENS" else 5
        if not 3 <= len(record) <= most:
            raise place.error(f"has {len(record)} values, but needs 3: nx ny nz, and then a /")
        nx, ny, nz = (place.integer(record, item) for item in range(3))
        if place.integer(record, 3, 1) != 1:
            raise place.error("has several reservoirs; export one at a time")
        if len(record) == 5 and (record[4] or "F").upper().lstrip(".").startswith("T"):
            raise place.error(keywords.REFUSED["RADIAL"])
        self.deck.set_size(nx, ny, nz, place)

    def _units(self, scanner: Scanner) -> None:
        deck, place = self.deck, scanner.place
        name = place.choice(scanner.record(), 0, tuple(keywords.UNIT_SYSTEMS)) if place.keyword == "FILEUNIT" else None
        if deck.system not in (None, name or place.keyword) or (
            name and not deck.is_bare and name != (deck.system or "METRIC")
        ):
            raise place.error(f"contradicts {deck.system or 'METRIC'}; keep one of them")
        deck.system = name or place.keyword

    def _grid_unit(self, scanner: Scanner) -> None:
        self.deck.set_grid_unit((next(iter(scanner.record()), None) or "METRES").upper(), scanner.place)

    def _grid_options(self, scanner: Scanner) -> None:
        has_regions = scanner.place.integer(_harmless_record(scanner), 1, 0) > 0
        self.deck.default_regions = "MULTNUM" if has_regions else "FLUXNUM"

    def _equilibration_options(self, scanner: Scanner) -> None:
        if any((item or "").upper() == "THPRES" for item in _harmless_record(scanner)):
            self.deck.note("EQLOPTS allows threshold pressures between regions (THPRES), which are not applied.")

    def _coordinate_system(self, scanner: Scanner) -> None:
        if any((item or "").upper().startswith("COMP") for item in scanner.place.padded(scanner.record(), 6)):
            raise scanner.place.error(f"closes a ring of cells, and so {keywords.CONNECTIONS}")

    def _boundary(self, scanner: Scanner) -> None:
        _skip_list(scanner)
        self.deck.note("BCCON is not used; give boundary conditions under [boundary] in the case.")

    def _vector(self, scanner: Scanner) -> None:
        place, (nz, ny, nx) = scanner.place, self.deck.arrays.shape
        count, expected = {
            "COORD": (6 * (nx + 1) * (ny + 1), f"six for each of the {nx + 1} x {ny + 1} pillars"),
            "ZCORN": (8 * nx * ny * nz, f"eight for each of the {nx} x {ny} x {nz} cells"),
            "DEPTHZ": ((nx + 1) * (ny + 1), f"one for each of the {nx + 1} x {ny + 1} nodes on top"),
            "DXV": (nx, "one for each i"),
            "DYV": (ny, "one for each j"),
            "DZV": (nz, "one for each k"),
        }[place.keyword]
        require_memory(24 * count, f"{place.where}: {place.keyword}")
        values = self.deck.vectors[place.keyword] = np.full(count, math.nan)
        scanner.values(values, expected)
        if not (finite := np.isfinite(values)).all():
            raise place.error(f"has a default, NaN or infinity as value {np.argmin(finite) + 1}; give a number")

    def _box(self, scanner: Scanner) -> None:
        arrays, place = self.deck.arrays, scanner.place
        if place.keyword == "BOX":
            arrays.box = arrays.parse_box(place.padded(scanner.record(), 6), arrays.box, place)
        else:
            arrays.box = arrays.whole

    def _operate(self, scanner: Scanner) -> None:
        may_change = keywords.is_region if self._section == "REGIONS" else lambda _: True
        operations.Operations(self.deck, may_change).apply(scanner.records(_NOT_ARRAYS))

    def _transmissibility(self, scanner: Scanner) -> None:
        arrays, values = self.deck.arrays, np.full(self.deck.arrays.shape, math.nan)
        arrays.fill(values[arrays.box], scanner)
        given = ~np.isnan(values)
        self.deck.edit_transmissibility(scanner.place.keyword, "set", given, values[given], scanner.place)

    def _joins(self, scanner: Scanner) -> None:
        for place, record in scanner.records(KNOWN):
            joins.RECORDS[place.keyword](self.deck, place, record)

    def _fault_multipliers(self, scanner: Scanner) -> None:
        for place, record in scanner.records(KNOWN):
            name, factor = joins.fault_factor(place, record)
            self._fault_factors.pop(name, None)
            self._fault_factors[name] = factor, place

    def _minimum_pore_volume(self, scanner: Scanner) -> None:
        self.deck.minimum_pore_volume = scanner.place.number(scanner.place.padded(scanner.record(), 1), 0, 1e-6)

    def _pinch(self, scanner: Scanner) -> None:
        record = scanner.record() if scanner.place.keyword == "PINCH" else []
        self.deck.pinch = joins.pinch(scanner.place, record, keywords.METRES[self.deck.units.length])

    ACTIONS: ClassVar[dict[str, Callable[["_Reading", Scanner], object]]] = {
        **dict.fromkeys((*keywords.HARMLESS_FLAGS, "NONNC", "NEWTRAN"), lambda self, scanner: None),
        **dict.fromkeys(keywords.HARMLESS_RECORDS, lambda self, scanner: _harmless_record(scanner)),
        **dict.fromkeys(keywords.HARMLESS_LISTS, lambda self, scanner: _skip_list(scanner)),
        **dict.fromkeys(keywords.CELL_ARRAYS, lambda self, scanner: self.deck.arrays.read(scanner)),
        **dict.fromkeys(keywords.TRANSMISSIBILITIES, _transmissibility),
        **dict.fromkeys(operations.KEYWORDS, _operate),
        **dict.fromkeys(joins.RECORDS, _joins),
        **dict.fromkeys((*keywords.UNIT_SYSTEMS, "FILEUNIT"), _units),
        **dict.fromkeys((*keywords.LAST_SECTIONS, "END"), _finish),
        **dict.fromkeys(keywords.HEADINGS, _heading),
        **dict.fromkeys(("DIMENS", "SPECGRID"), _dimensions),
        **dict.fromkeys(("COORD", "ZCORN", "DEPTHZ", *keywords.SIZE_VECTORS), _vector),
        **dict.fromkeys(("BOX", "ENDBOX"), _box),
        **dict.fromkeys(("MINPV", "MINPORV"), _minimum_pore_volume),
        **dict.fromkeys(("PINCH", "PINCHOUT"), _pinch),
        **dict.fromkeys(("SKIP", "SKIP100"), lambda self, scanner: scanner.skip_to({"ENDSKIP"})),
        "TITLE": lambda self, scanner: scanner.skip_title(KNOWN),
        "GDFILE": lambda self, scanner: binary.read_grid(self.deck, self._file(scanner, 2)),
        "BCCON": _boundary,
        "COORDSYS": _coordinate_system,
        "EQLOPTS": _equilibration_options,
        "GRIDOPTS": _grid_options,
        "GRIDUNIT": _grid_unit,
        "INCLUDE": _include,
        "MULTFLT": _fault_multipliers,
        "PATHS": _paths,
    }


def _closest(word: str, names: tuple[str, ...], cutoff: float) -> str | None:
    return next(iter(difflib.get_close_matches(word, names, n=1, cutoff=cutoff)), None)


def _harmless_record(scanner: Scanner) -> Record:
    """It may be left out. A missing slash must not draw in a keyword that matters."""
    place: Place = scanner.place
    lists_keywords = place.keyword.startswith("RPT") or place.keyword == "MESSAGE"
    if not lists_keywords and scanner.comes_to(KNOWN):
        return []
    record = scanner.record()
    for item in () if lists_keywords else filter(None, record):
        if item.upper() in KNOWN and item.upper() not in keywords.HARMLESS_FLAGS:
            raise place.error(f"runs into {item}; is the / before it missing?")
    return record


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except (OSError, ValueError):
        return False


def _skip_list(scanner: Scanner) -> None:
    for _ in scanner.records(KNOWN):
        pass


KNOWN: frozenset[str] = frozenset((*_Reading.ACTIONS, *keywords.REFUSED, "ENDINC"))
_NOT_ARRAYS = frozenset(_Reading.ACTIONS.keys() - keywords.CELL_ARRAYS.keys() - set(keywords.TRANSMISSIBILITIES))
_IN_REGIONS = frozenset((*_SECTIONS, *operations.KEYWORDS, *"BOX ENDBOX INCLUDE SKIP SKIP100 ENDSKIP RPTREGS".split()))
