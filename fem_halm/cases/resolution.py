"""Whether the cells resolve a case's formulas. docs/notes.md gives the rules.

Interval arithmetic first sets aside the cells in which a formula hardly varies. The others are sampled, to see how much
of the formula a polynomial misses; and they are halved again and again, in search of what lies between the samples.
"""

from collections.abc import Iterable, Iterator
from itertools import product

import numpy as np

from fem_halm.cases.case import Case, Varying
from fem_halm.cases.meshed_formula import FEW, Meshed
from fem_halm.geometry.base import Geometry
from fem_halm.geometry.grid import Grid
from fem_halm.geometry.patches import Patches, lattice_in
from fem_halm.syntax.formulas import Formula, has_cell_values
from fem_halm.syntax.wording import dotted, point

_MISSED = 0.05  # the share of a formula's integral that the cells' polynomials may miss
_SMOOTH = 0.15  # of its range in a cell, by which a formula that the cell follows may differ from a quadratic
_NEGLIGIBLE = 1e-6  # of a slight change
_JUMP = 4.0  # the least ratio of a coefficient across a wall whose gaps matter
_HALVINGS = 40


def unresolved(case: Case, geometry: Geometry) -> list[str]:
    """A note for each key whose formula is too fine for `geometry`, which is the case's or a refinement of it."""
    found: dict[str, str] = {}
    for varying in _formulas(case):
        mesh = case.geometry if varying.is_sampled else geometry
        with np.errstate(all="ignore"):
            flaw = None if varying.key in found else _flaw(Meshed(varying, case, mesh))
        if flaw:
            cells = f"{mesh.cell_count:,} cells" + " before refinement" * (mesh.cell_count < geometry.cell_count)
            found[varying.key] = (
                f"The {cells} do not resolve {varying.key}: {flaw}. The results may be far off; "
                "use smaller cells there, or put their faces where the formula jumps."
            )
    return list(found.values())


def unresolved_as_given(case: Case) -> list[str]:
    """For the case's own `mesh.refine`."""
    geometry = case.geometry
    for _ in range(case.refine if any(_formulas(case)) else 0):
        geometry = geometry.refined()
    return unresolved(case, geometry)


def _formulas(case: Case) -> Iterator[Varying]:
    yield from case.formulas
    for condition in (condition for schedule in case.schedules for condition in schedule.items):
        if isinstance(condition.value, Formula):
            key = dotted(("boundary", condition.name, condition.kind))
            yield Varying(key, condition.kind, condition.value, markers=condition.markers)


class _Sieve:
    """Sets aside the patches in which a formula is calm, and keeps its value in each, and their sizes."""

    def __init__(self, formula: Meshed) -> None:
        self.formula, geometry = formula, formula.geometry
        self.values, self.sizes = np.zeros((2, 0))
        if markers := formula.varying.markers:
            facets = geometry.outer_facets(markers)
            facets = formula.placed(facets[formula.holds_in(facets.cells, geometry)], geometry)
            self.rough = facets[self._sift([facets])]
        else:
            self.rough = formula.cells(self._rough_cells(geometry), geometry)

    def _rough_cells(self, geometry: Geometry) -> np.ndarray:
        """Coarser meshes go first: where the formula is calm in a cell, it is so in all the cells inside."""
        formula, cells = self.formula, np.arange(geometry.cell_count)
        if self._may_coarsen(geometry) and (coarse := geometry.coarsened()):
            rough = self._rough_cells(coarse)
            cells = cells[np.isin(geometry.parents(cells), rough, kind="table")] if len(rough) else rough
        cells = cells[formula.holds_in(cells, geometry)]
        return cells[self._sift(formula.cells(cells[batch], geometry) for batch in _batches(len(cells), 16 * FEW))]

    def _may_coarsen(self, geometry: Geometry) -> bool:
        formula = self.formula
        goes_by_cells = any(map(has_cell_values, (formula.varying.formula, *formula.masks)))
        is_plain = isinstance(geometry, Grid) and geometry.frames is None and not goes_by_cells
        return geometry.cell_count > (FEW if is_plain else formula.case.geometry.cell_count)

    def _sift(self, batches: Iterable[Patches]) -> np.ndarray:
        """Marks the patches that are left."""
        formula = self.formula
        found = [[*formula.bounds(patches), formula.at_centres(patches), patches.sizes] for patches in batches]
        low, high, values, sizes = np.hstack(found)
        calm = high - low <= formula.slight(np.append(self.values, values))
        self.values, self.sizes = np.append(self.values, values[calm]), np.append(self.sizes, sizes[calm])
        return ~calm


def _flaw(formula: Meshed) -> str | None:
    sieve = _Sieve(formula)
    return (_missed_share(formula, sieve) or _hidden_value(formula, sieve)) if len(sieve.rough) else None


def _missed_share(formula: Meshed, sieve: _Sieve) -> str | None:
    """Whether polynomials miss much of the formula's integral; for a coefficient, or of its reciprocal's."""
    some = sieve.rough[np.random.default_rng(0).permutation(len(sieve.rough))[:FEW]]
    lattice, sizes = lattice_in(some), some.sizes * len(sieve.rough) / len(some)
    samples = formula.at(some, some.points(lattice.points))
    misfit = lattice.misfits[1 if formula.is_coefficient and formula.case.degree == 1 else 2]
    level = np.nanmean(np.append(samples.mean(axis=1), sieve.values)) if formula.is_level else 0.0
    for power in (1, -1) if formula.is_coefficient else (1,):
        inside, outside = (_finite((values - level) ** power) for values in (samples, sieve.values))
        missed = sizes * (np.abs(inside @ misfit).mean(axis=1) - formula.noise)
        if missed.sum() > _MISSED * (sizes @ np.abs(inside).mean(axis=1) + sieve.sizes @ np.abs(outside)):
            worst = missed.argmax()
            span = f"from {np.nanmin(samples[worst]):.3g} to {np.nanmax(samples[worst]):.3g}"
            return f"at {point(some.centres[worst])} it ranges {span} within one cell"
    return None


def _hidden_value(formula: Meshed, sieve: _Sieve) -> str | None:
    """Whether the formula takes a value that no cell follows it to; for a coefficient, no cell near that place."""
    suspects = sieve.rough
    followed = _followed(formula, suspects)
    if not formula.is_coefficient:
        ends = np.concatenate([followed[np.isfinite(followed)], sieve.values, [0.0] * (not formula.is_level)])
        followed[:] = [[ends.min(initial=np.inf)], [ends.max(initial=-np.inf)]]
        return _thin_layer(formula, suspects, followed)
    cut = np.isfinite(_search(formula, suspects, followed, formula.slight(followed))[:, 0])
    suspects, followed = suspects[cut], followed[:, cut]
    return _thin_layer(formula, suspects, _with_neighbours(formula, suspects, followed)) or _gap(formula, suspects)


def _thin_layer(formula: Meshed, patches: Patches, followed: np.ndarray) -> str | None:
    places = _search(formula, patches, followed, formula.slight(followed))
    first = np.flatnonzero(np.isfinite(places[:, 0]))[:1]
    if not len(first):
        return None
    value = formula.at(patches[first], places[None, first]).item()
    return f"at {point(places[first[0]])} it is {value:.3g}, in a layer or spot thinner than a cell"


def _gap(formula: Meshed, cells: Patches) -> str | None:
    """Whether cells that a jump cuts are all that joins two bodies, through a wall of the other kind."""
    low, high = formula.bounds(cells)
    jumps = high - low > np.log(_JUMP)
    cells, middle = cells[jumps], (low + high)[jumps] / 2
    directions = _directions(formula.geometry.dimension)
    for sign, step in product((1, -1), directions[: len(directions) // 2]):
        left = np.arange(len(cells))
        for way in (step, -step):
            left = left[_leads_to_a_body(formula, cells[left], middle[left], sign, way)]
        for across in 2 * np.eye(formula.geometry.dimension) if len(left) else ():
            ends = [_beyond(formula, cells[left], middle[left], sign, way).max(axis=0) for way in (across, -across)]
            for first in left[np.fmax(*ends) <= 0][:1]:  # a wall on one side, and another or the boundary opposite
                return f"at {point(cells.centres[first])} it leaves a gap or a neck of less than two cells"
    return None


def _leads_to_a_body(formula: Meshed, cells: Patches, middle: np.ndarray, sign: int, step: np.ndarray) -> np.ndarray:
    """Whether steps lead, through cells that are partly beyond the `middle`, to one that is wholly so."""
    arrived, going = np.zeros(len(cells), bool), np.arange(len(cells))
    for count in range(1, 4):
        excess = _beyond(formula, cells[going], middle[going], sign, count * step)
        arrived[going] = excess.min(axis=0) > 0
        going = going[(excess.max(axis=0) > 0) & ~arrived[going]]
    return arrived


def _beyond(formula: Meshed, cells: Patches, middle: np.ndarray, sign: int, steps: np.ndarray) -> np.ndarray:
    """How far the bounds in the cells that these steps lead to are above the `middle`, or below; NaN if in none."""
    found, others = formula.beside(cells, steps)
    bounds = np.full((2, len(cells)), np.nan)
    bounds[:, found] = formula.bounds(others)
    return sign * (bounds - middle)


def _directions(dimension: int) -> np.ndarray:
    """To the cells that touch one in a grid. The second half are the opposites of the first."""
    return np.array([step for step in product((-1, 0, 1), repeat=dimension) if any(step)])


def _followed(formula: Meshed, patches: Patches) -> np.ndarray:
    """The range of the formula's samples in each patch, if they are smooth; else an empty range."""
    lattice, ranges = lattice_in(patches), np.empty((2, len(patches)))
    for batch in _batches(len(patches), FEW):
        samples = formula.scaled(formula.at(patches[batch], patches[batch].points(lattice.points)))
        changes = samples - samples[:, :1]
        allowed = _SMOOTH * np.ptp(changes, axis=1) + _NEGLIGIBLE * formula.slight(samples)
        is_smooth = np.abs(changes @ lattice.misfits[2]).max(axis=1) <= allowed
        outline = samples[:, :1] + changes @ lattice.outline.T
        ranges[:, batch] = np.where(is_smooth, [outline.min(axis=1), outline.max(axis=1)], [[np.inf], [-np.inf]])
    return ranges


def _with_neighbours(formula: Meshed, cells: Patches, ranges: np.ndarray) -> np.ndarray:
    """The ranges, widened by those that the cells one or two steps away follow."""
    bounds, slight = formula.bounds(cells), formula.slight(ranges)
    directions = np.array(sorted(_directions(formula.geometry.dimension), key=np.count_nonzero))
    for step in np.vstack([directions, 2 * directions]):
        pending = np.flatnonzero(_excess(bounds, ranges) > slight)
        found, others = formula.beside(cells[pending], step)
        pending, (low, high) = pending[found], _followed(formula, others)
        ranges[:, pending] = np.minimum(ranges[0, pending], low), np.maximum(ranges[1, pending], high)
    return ranges


def _search(formula: Meshed, patches: Patches, ranges: np.ndarray, slight: float) -> np.ndarray:
    """For each patch, a point at which the formula is more than slightly outside its range; NaN if none is found."""
    places = np.full((len(patches), patches.corners.shape[2]), np.nan)
    for batch in _batches(len(patches), FEW):
        parts, owners = patches[batch], np.arange(len(patches))[batch]
        for _ in range(_HALVINGS):
            outside = _excess(np.tile(formula.scaled(formula.at_centres(parts)), (2, 1)), ranges[:, owners]) > slight
            places[owners[outside]] = parts.centres[outside]
            excess = _excess(formula.bounds(parts), ranges[:, owners])
            left = np.flatnonzero((excess > slight) & np.isnan(places[owners, 0]))
            if not len(left):
                break
            left = left[_most_promising(owners[left], excess[left])]
            parts, owners = parts[left].halved(), owners[left].repeat(2**parts.dimension)
    return places


def _most_promising(owners: np.ndarray, excess: np.ndarray) -> np.ndarray:
    """A few parts of each patch. Bounds that are merely loose narrow as parts are halved, and so drop behind."""
    order = np.lexsort((np.random.default_rng(0).random(len(owners)), -excess, owners))
    place = np.arange(len(order)) - np.searchsorted(owners[order], owners[order])
    return order[place < max(8, FEW // len(np.unique(owners)))]


def _excess(inner: np.ndarray, outer: np.ndarray) -> np.ndarray:
    """How far each range reaches beyond another."""
    return np.maximum(outer[0] - inner[0], inner[1] - outer[1])


def _finite(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, 0.0)


def _batches(count: int, size: int) -> list[slice]:
    return [slice(start, start + size) for start in range(0, max(count, 1), size)]
