"""On a reservoir grid the medium follows the beds. This turns it to the map's axes."""

from collections.abc import Iterable
from functools import partial, reduce

import numpy as np

from fem_halm.cases.permeability import Tensor, narrowed, widened
from fem_halm.cases.regions import identical
from fem_halm.geometry.fabric import Fabric
from fem_halm.syntax.formula_parser import parse
from fem_halm.syntax.formulas import Field, combine

# At right angles to the better direction, such that a flow confined to the other one meets just that one's value.
_ACROSS = "(1 - c^2) * high * low / max(high - c^2 * low, 1e-300)"


def turned(along: Tensor, fabric: Fabric, dimension: int) -> Tensor:
    """From the permeability along i, j and k. The last acts at right angles to the bed.

    Where i and j are not at right angles, the one with the greater value is a principal axis.
    """
    if len(along) != dimension or fabric.directions is None:
        return along
    (first, second, *third), (i, j) = along, fabric.directions.swapaxes(0, 1)
    high, low, prefers_j = combine("max", first, second), combine("min", first, second), combine("-", second, first)
    across = high
    if not identical(first, second):
        across = parse(_ACROSS, fields={"high": high, "low": low, "c": np.einsum("nd,nd->n", i, j)})
    entries = []
    for row, column in np.ndindex(dimension, dimension):
        normal = fabric.normals[:, row] * fabric.normals[:, column]
        terms = [combine("*", across, (row == column) - normal), *(combine("*", each, normal) for each in third)]
        if across is not high:
            best = combine("where", prefers_j, j[:, row] * j[:, column], i[:, row] * i[:, column])
            terms.append(combine("*", combine("-", high, across), best))
        entries.append(_sum(terms))
    return narrowed(tuple(entries), dimension)


def scaled(tensor: Tensor, factors: tuple[Field, Field], fabric: Fabric, dimension: int) -> Tensor:
    """Times these along i and j. A full tensor K becomes S K S, where S holds their roots, so it stays definite."""
    if len(tensor) <= dimension:
        entries = zip(widened(tensor, dimension, dimension), (*factors, 1.0), strict=False)
        return narrowed(tuple(combine("*", entry, factor) for entry, factor in entries), dimension)
    roots = tuple(combine("sqrt", factor) for factor in (*factors, 1.0)[:dimension])
    root = widened(turned(narrowed(roots, dimension), fabric, dimension), dimension**2, dimension)
    return narrowed(_product(_product(root, tensor, dimension), root, dimension), dimension)


def _product(left: Tensor, right: Tensor, size: int) -> Tensor:
    def entry(row: int, column: int) -> Field:
        pairs = zip(left[row * size : (row + 1) * size], right[column::size], strict=True)
        return _sum(combine("*", *pair) for pair in pairs if not any(identical(each, 0.0) for each in pair))

    return tuple(entry(*place) for place in np.ndindex(size, size))


def _sum(terms: Iterable[Field]) -> Field:
    return reduce(partial(combine, "+"), list(terms) or [0.0])
