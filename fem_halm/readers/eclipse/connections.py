"""A grid's connections, with what its deck says of them. The rules are those of OPM Flow."""

from typing import Protocol

import numpy as np

from fem_halm.errors import InputError
from fem_halm.geometry.connections import NO_FACE, UNEDITED, Connections, edited
from fem_halm.geometry.lattice import cell_name
from fem_halm.limits import require_memory
from fem_halm.readers.eclipse import multipliers, properties
from fem_halm.readers.eclipse.deck import Deck, Pairs

_BYTES_PER_CELL = 1000
_ROUNDING = 2e-3  # of stored transmissibilities, which were not computed from the stored coordinates
_VAST = 1e100  # metres: a half cell of no thickness
_LARGEST = 1e30  # for all the multipliers of a connection together
_OPERATIONS = {"EDITNNC": "multiply", "EDITNNCR": "set"}


class Cells(Protocol):
    """A grid's geometry. Arrays have shape (nz, ny, nx), and lengths are in metres."""

    thickness: np.ndarray
    solid: np.ndarray
    tolerance: float

    def volumes(self) -> np.ndarray: ...

    def corners(self, cells: np.ndarray) -> np.ndarray: ...

    def lateral(self, active: np.ndarray, axis: int) -> Connections: ...

    def halves(self, cells: np.ndarray, owners: np.ndarray, axis: int, end: int) -> np.ndarray:
        """As `Connections.halves`, from the centres of `cells` through the near or far faces of `owners`."""

    def halves_under(self, upper: np.ndarray, lower: np.ndarray) -> np.ndarray:
        """The same from the bottoms of cells to the centres of those below, across any gap."""

    def gaps(self, upper: np.ndarray, lower: np.ndarray) -> np.ndarray:
        """From the bottoms of cells down to the tops of others in their columns; a row for each pair."""


def may_differ(deck: Deck, active: np.ndarray) -> bool:
    """Whether the deck could join its active cells otherwise than each to its six neighbours, by the rock alone."""
    rules = deck.multipliers or deck.region_rules or deck.transmissibility_edits or deck.pairs or deck.stored
    return bool(rules or (deck.pinch and not active.all()))


class Wiring:
    """`connections` are between active cells. `oddity` says why a conforming mesh could not stand for them."""

    def __init__(self, deck: Deck, cells: Cells, active: np.ndarray, removed: np.ndarray, fields: dict) -> None:
        """`removed` marks the cells under MINPV, and `fields` are the grid's flat arrays in SI."""
        require_memory(_BYTES_PER_CELL * active.size, f"connecting the cells of {deck.path}")
        self._deck, self._cells, self._active, self._fields = deck, cells, active, fields
        self._layer, self.oddity = active[0].size, ""
        self.connections = Connections.joined(
            [cells.lateral(active, 0), cells.lateral(active, 1), self._vertical(removed)]
        )
        if deck.stored is None:
            self._follow_the_deck()
        else:
            self._take(deck.stored)
        if (is_vast := ~(self.connections.edits[:, :3] <= _LARGEST).all(axis=1)).any():
            pair = " and ".join(map(self._name, self.connections.cells[is_vast.argmax()]))
            raise InputError(f"{deck.path} makes the connection of {pair} exceed {_LARGEST:g}; check its multipliers")

    def _name(self, cell: int) -> str:
        return cell_name(tuple(map(int, np.unravel_index(cell, self._active.shape))))

    def _vertical(self, removed: np.ndarray) -> Connections:
        """Cells that touch, but that the deck parts, have a connection that is multiplied by 0."""
        deck, cells, active = self._deck, self._cells, self._active
        numbers = np.arange(active.size).reshape(active.shape)
        above = np.maximum.accumulate(np.where(active, numbers, -1))[:-1]
        upper, lower = (part[active[1:] & (above >= 0)] for part in (above, numbers[1:]))
        gaps, are_next = cells.gaps(upper, lower), lower - upper == self._layer
        touch = gaps.max(axis=1) <= cells.tolerance
        joined = touch & (are_next | deck.is_bare) if deck.pinch else are_next | (touch & deck.is_bare)
        if pinch := deck.pinch:
            is_thin = cells.thickness <= pinch.thickness
            barriers = np.cumsum(~(active | is_thin | (removed & pinch.over_gaps)), axis=0, dtype=np.int32).ravel()
            joined |= (barriers[upper] == barriers[lower]) & (gaps.min(axis=1) < pinch.widest_gap)
        self._note_first(joined & ~touch, upper, lower, "{} and {} are joined, but do not touch")
        self._note_first(touch & ~joined, upper, lower, "{} and {} touch, but no PINCH joins them")
        if (count := np.count_nonzero(are_next & ~touch)) and not (pinch or deck.stored):
            deck.note(
                f"{count:,} cells do not meet the cell below them. As in OPM Flow, fluid crosses those gaps freely; to "
                "seal them, use MULTZ, or PINCH with 0 as its third item."
            )
        kept = joined | touch
        found = self._between(upper[kept], lower[kept], 2)
        found.edits[:, 0] = joined[kept]
        return found

    def _between(self, first: np.ndarray, second: np.ndarray, axis: int) -> Connections:
        halves = [self._cells.halves(cells, first, axis, 1) for cells in (first, second)]
        return Connections.of(first, second, axis, np.column_stack(halves))

    def _note_first(self, odd: np.ndarray, first: np.ndarray, second: np.ndarray, text: str) -> None:
        if odd.any() and not self.oddity:
            self.oddity = text.format(self._name(first[odd.argmax()]), self._name(second[odd.argmax()]))

    def _note_changes(self, odd: np.ndarray) -> None:
        first, second = self.connections.cells.T
        self._note_first(odd, first, second, "the deck changes the connection of {} and {}")

    def _are_neighbours(self, pairs: np.ndarray) -> np.ndarray:
        first, second = (np.array(np.unravel_index(cells, self._active.shape)) for cells in pairs.T)
        return np.abs(first - second).sum(axis=0) == 1

    def _follow_the_deck(self) -> None:
        deck, links = self._deck, self.connections
        neighbours = self._are_neighbours(links.cells)
        in_series, by_regions = self._in_series(), multipliers.of_regions(deck, links, neighbours, self._fields)
        links.edits[:, 0] *= by_regions * multipliers.of_faces(deck, links, self._layer)
        self._edit(links, neighbours)
        links.edits[in_series] = UNEDITED
        links.edits[in_series, 0] = by_regions[in_series] * self._series_factors(links[in_series])
        if "NONNC" in deck.places:
            links.edits[~neighbours, 0] = 0
        else:
            self._add_pairs()
        self._note_changes((self.connections.edits != UNEDITED).any(axis=1))

    def _edit(self, links: Connections, are_neighbours: np.ndarray | bool) -> None:
        for axis, edits in self._deck.transmissibility_edits.items():
            rows = np.flatnonzero((links.axes == axis) & are_neighbours)
            own = edits.reshape(-1, 4)[links.cells[rows, 0]] * [1, *[self._deck.units.transmissibility] * 3]
            own[:, 0] *= links.edits[rows, 0]
            links.edits[rows] = own

    def _in_series(self) -> np.ndarray:
        """The rows of the connections that PINCH makes, if its fourth item is ALL."""
        links, pinch = self.connections, self._deck.pinch
        applies = bool(pinch and pinch.through_all) and "NONNC" not in self._deck.places
        rows = np.flatnonzero((links.axes == 2) & (links.edits[:, 0] > 0) & applies)
        upper, lower = links.cells[rows].T
        return rows[(lower - upper > self._layer) | ~self._touch(upper, lower)]

    def _series_factors(self, links: Connections) -> np.ndarray:
        """For the faces from each upper cell down to the lower one, in series, each with its edits and multipliers."""
        if not len(links):
            return np.zeros(0)
        permeability, (owners, faces) = self._permeability(), multipliers.faces_between(links, self._layer)
        steps = self._between(faces, faces + self._layer, 2)
        steps.halves[:, 1] = self._cells.halves_under(faces, faces + self._layer)
        steps.halves[np.isinf(steps.halves)] = _VAST
        self._edit(steps, True)
        resistances = 1 / (
            steps.transmissibilities(permeability) * multipliers.of_faces(self._deck, steps, self._layer)
        )
        return np.nan_to_num(links.resistances(permeability) / np.bincount(owners, resistances), posinf=0)

    def _touch(self, upper: np.ndarray, lower: np.ndarray) -> np.ndarray:
        return self._cells.gaps(upper, lower).max(axis=1) <= self._cells.tolerance

    def _permeability(self) -> np.ndarray:
        """The deck's own, along i, j and k."""
        fields = self._fields
        along = properties.permeabilities(fields, self._active.size)
        return np.column_stack([along[0] * fields.get("NTG", 1.0), along[1] * fields.get("NTG", 1.0), along[2]])

    def _pairs(self, keyword: str) -> Pairs:
        table = np.array(self._deck.pairs.get(keyword, [])).reshape(-1, 3)
        cells = table[:, :2].astype(np.int64)
        kept = self._active.ravel()[cells].all(axis=1) & (cells[:, 0] != cells[:, 1])
        unit = 1.0 if keyword == "EDITNNC" else self._deck.units.transmissibility
        return Pairs(cells[kept], unit * table[kept, 2])

    def _rows(self, pairs: np.ndarray) -> np.ndarray:
        """Of the connections between these cells; −1 where there is none."""
        own, wanted = (np.sort(cells, axis=1) @ [self._active.size, 1] for cells in (self.connections.cells, pairs))
        order = np.append(np.argsort(own, kind="stable"), -1)
        rows = order[np.searchsorted(own, wanted, sorter=order[:-1])]
        return np.where(np.append(own, -1)[rows] == wanted, rows, -1)

    def _ensured(self, pairs: np.ndarray) -> np.ndarray:
        """As `_rows`, after adding those that are missing. They pass nothing yet."""
        new = np.unique(pairs[self._rows(pairs) < 0], axis=0)
        steps = np.diff(np.array(np.unravel_index(new, self._active.shape))[::-1], axis=2)[..., 0].T
        has_face = (np.count_nonzero(steps, axis=1) == 1) & (steps[:, :2].sum(axis=1) <= 1)
        axes = np.where(has_face, steps.argmax(axis=1), NO_FACE)
        parts = [self._between(new[axes == axis, 0], new[axes == axis, 1], axis) for axis in range(3)]
        parts.append(Connections.of(new[~has_face, 0], new[~has_face, 1], NO_FACE, np.ones(2)))
        for part in parts:
            part.edits[:, 0] = 0
        self.connections = Connections.joined([self.connections, *parts])
        return self._rows(pairs)

    def _add_pairs(self) -> None:
        if not self._deck.pairs:
            return
        added = self._pairs("NNC")
        rows = self._ensured(added.cells)
        links, listed = self.connections, self.connections[rows]
        listed.axes[:] = NO_FACE
        values = added.values * multipliers.of_regions(self._deck, listed, np.zeros(len(rows), bool), self._fields)
        rows, places = np.unique(rows, return_inverse=True)
        links.edits[rows] = edited(links.edits[rows], "add", np.bincount(places, values, len(rows)))
        for keyword, operation in _OPERATIONS.items():
            pairs = self._pairs(keyword)
            rows = np.where(self._are_neighbours(pairs.cells), -1, self._rows(pairs.cells))
            for row, value in zip(rows[rows >= 0], pairs.values[rows >= 0], strict=True):
                links.edits[row] = edited(links.edits[row], operation, value)
            if missed := np.count_nonzero(rows < 0):
                self._deck.note(
                    f"{missed:,} records of {keyword} have no effect: their cells are neighbours, or apart."
                )

    def _take(self, stored: Pairs) -> None:
        """As multipliers, so that they still follow a permeability that the case changes."""
        self.oddity, count = "", len(self.connections)
        rows = self._ensured(stored.cells)
        links = self.connections
        wanted = np.bincount(rows, stored.values, len(links)) * self._deck.units.transmissibility
        resistances = links.resistances(self._permeability())
        follows = np.isfinite(resistances) & (resistances > 0) & ("PERMX" in self._fields)
        was_added = np.arange(len(links)) >= count
        links.edits[:, 0] = np.where(follows, wanted * resistances, (wanted == 0) & np.isinf(resistances))
        links.edits[:, 1] = np.where(follows, 0, wanted)
        differs = (np.abs(links.edits[:, 0] - 1) > _ROUNDING) | (links.edits[:, 1] > 0)
        is_vertical = links.axes == 2
        differs[is_vertical] |= ~self._touch(*links.cells[is_vertical].T)
        self._note_changes(differs | was_added)
