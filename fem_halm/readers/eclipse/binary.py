"""ECLIPSE's binary files: the grid in an EGRID file, and the rock and transmissibilities in an INIT file."""

import math
from collections.abc import Callable
from pathlib import Path

import numpy as np

from fem_halm.errors import InputError
from fem_halm.limits import require_memory
from fem_halm.readers.eclipse import keywords
from fem_halm.readers.eclipse.deck import Deck, Pairs
from fem_halm.readers.eclipse.scanner import Place
from fem_halm.syntax.text import resolve

_OF_A_GRID = ("FILEHEAD", "GRIDUNIT", "GRIDHEAD", "COORD", "ZCORN", "ACTNUM", "LGR", "CORSNUM", "NNC1", "NNC2")
_ROCK = (*keywords.PERMEABILITIES, "PORO", "NTG", *keywords.SATURATIONS)
_OF_A_RUN = ("INTEHEAD", "PORV", "TRANNNC", *_ROCK, *keywords.TRANSMISSIBILITIES, *keywords.MULTIPLIERS)
_SYSTEMS = {1: "METRIC", 2: "FIELD", 3: "LAB", 4: "PVT-M"}  # by the third number of INTEHEAD


class _File(dict[str, np.ndarray]):
    """The first array of each wanted name."""

    def __init__(self, path: Path, is_wanted: Callable[[str], bool]) -> None:
        import resfo

        super().__init__()
        self.path = path
        try:
            require_memory(3 * path.stat().st_size, f"reading {path}")
            for entry in resfo.lazy_read(path):
                if is_wanted(name := entry.read_keyword().strip()) and name not in self:
                    self[name] = np.asarray(entry.read_array())
        except InputError:
            raise
        except OSError as error:
            raise InputError(f"{path} cannot be read: {error.strerror}") from None
        except (resfo.ResfoParsingError, ValueError, IndexError, OverflowError, MemoryError, StopIteration) as error:
            raise InputError(f"{path} is damaged, or is not one of ECLIPSE's binary files; write it again") from error

    def place(self, name: str) -> Place:
        return Place(name, self.path, 0)

    def numbers(self, name: str, *counts: int) -> np.ndarray:
        """There must be one of `counts` of them, or at least 4 if that is empty."""
        if name not in self:
            raise InputError(f"{self.path} has no {name}; it may be cut short, so write it again")
        values = self[name]
        if values.dtype.kind not in "if" or not (len(values) in counts if counts else len(values) >= 4):
            needed = f"{counts[0]:,} numbers" if counts else "more numbers"
            raise self.place(name).error(f"needs {needed}; are the EGRID and INIT files whole, and from one run?")
        return values.astype(float)


def read_binary(path: Path) -> Deck:
    deck = Deck(path)
    grid = read_grid(deck, path)
    init = resolve(path.stem + (".FINIT" if path.suffix.lower() == ".fegrid" else ".INIT"), path.parent)
    if init.is_file():
        deck.files[init.resolve()] = init
        _read_run(deck, grid, _File(init, lambda name: name in _OF_A_RUN or keywords.is_region(name)))
    else:
        deck.note(f"there is no {init.name} beside it, so it brings no permeability, multipliers or added connections.")
    return deck


def read_grid(deck: Deck, path: Path) -> _File:
    file = _File(path, _OF_A_GRID.__contains__)
    deck.files.setdefault(path.resolve(), path)
    head = file.numbers("GRIDHEAD")
    refusals = {
        "DUALPORO": "FILEHEAD" in file and file.numbers("FILEHEAD")[5:6].any(),
        "RADIAL": head[26:27].any(),
        "CARFIN": "LGR" in file,
        "COARSEN": "CORSNUM" in file and file["CORSNUM"].any(),
    }
    for keyword in (keyword for keyword, holds in refusals.items() if holds):
        raise InputError(f"{path} is from a deck with {keyword}, which {keywords.REFUSED[keyword]}")
    nx, ny, nz = map(int, np.nan_to_num(head[1:4]))
    deck.set_size(nx, ny, nz, file.place("GRIDHEAD"))
    if len(unit := file.get("GRIDUNIT", np.zeros(0))):
        name = unit[0].decode("latin-1") if isinstance(unit[0], bytes) else str(unit[0])
        deck.set_grid_unit(name.strip().upper() or "METRES", file.place("GRIDUNIT"))
    for name, count in (("COORD", 6 * (nx + 1) * (ny + 1)), ("ZCORN", 8 * nx * ny * nz)):
        deck.vectors[name], deck.places[name] = file.numbers(name, count), file.place(name)
        if not np.isfinite(deck.vectors[name]).all():
            raise deck.error(name, "has a NaN or an infinity; write the file again")
        del file[name]
    if "ACTNUM" in file:
        active = file.numbers("ACTNUM", nx * ny * nz).reshape(nz, ny, nx) > 0
        deck.arrays.writable("ACTNUM", file.place("ACTNUM"))[~active] = 0
    return file


def _read_run(deck: Deck, grid: _File, run: _File) -> None:
    arrays, count = deck.arrays, math.prod(deck.arrays.shape)
    deck.system = _SYSTEMS.get(int(np.nan_to_num(run.numbers("INTEHEAD")[2])), "METRIC")
    active = arrays.writable("ACTNUM", run.place("PORV")).reshape(-1)
    if "PORV" in run:
        arrays.add("PORV", np.fmax(run.numbers("PORV", count), 0).reshape(arrays.shape), run.place("PORV"))
        active *= arrays["PORV"].ravel() > 0
    cells = np.flatnonzero(active)

    def spread(name: str) -> np.ndarray:
        values, whole = run.numbers(name, len(cells), count), np.zeros(count)
        whole[cells] = values if len(values) == len(cells) else values[cells]
        return whole.reshape(arrays.shape)

    for name in (name for name in run if name in _ROCK or keywords.is_region(name)):
        arrays.add(name, spread(name), run.place(name))
    if run.keys() >= set(keywords.TRANSMISSIBILITIES):
        deck.stored = _stored(
            grid, run, active.reshape(arrays.shape) > 0, list(map(spread, keywords.TRANSMISSIBILITIES))
        )
    else:
        for name in run.keys() & keywords.MULTIPLIERS.keys():
            deck.multipliers[name], deck.places[name] = spread(name), run.place(name)
        deck.note(f"{run.path.name} has no transmissibilities, so they come from the grid and the permeability.")


def _stored(grid: _File, run: _File, active: np.ndarray, along_axes: list[np.ndarray]) -> Pairs:
    """OPM Flow's TRANX and TRANY go by the cells' numbers, even from a row's end; its TRANZ skips inactive cells."""
    numbers = np.where(active, np.arange(active.size).reshape(active.shape), active.size)
    flat = numbers.ravel()
    onward = flat[1:], flat[active.shape[2] :], np.minimum.accumulate(numbers[:0:-1])[::-1].ravel()
    cells = [np.column_stack([flat[: len(ends)], ends]) for ends in onward]
    values = [along.ravel()[: len(ends)] for along, ends in zip(along_axes, onward, strict=True)]
    if len(grid.get("NNC1", ())) != len(run.get("TRANNNC", ())):
        raise InputError(f"{grid.path} and {run.path.name} differ in their added connections; are they from one run?")
    if count := len(grid.get("NNC1", ())):
        ends = np.column_stack([grid.numbers(name, count) for name in ("NNC1", "NNC2")]) - 1
        if not ((ends >= 0) & (ends < active.size)).all():
            raise grid.place("NNC1").error("or NNC2 names a cell outside the grid; write the file again")
        cells.append(np.sort(flat[ends.astype(np.int64)], axis=1))
        values.append(run.numbers("TRANNNC", count))
    pairs, sizes = np.concatenate(cells), np.concatenate(values)
    kept = (pairs < active.size).all(axis=1) & (sizes != 0)
    if not (np.isfinite(sizes[kept]) & (sizes[kept] > 0)).all():
        raise InputError(f"{run.path} has a transmissibility that is negative or not finite; write it again")
    return Pairs(pairs[kept], sizes[kept])
