"""How cells fit together: their facets, and matching lists of vertices."""

import numpy as np

FACETS = {
    "triangle": np.array([[1, 2], [0, 2], [0, 1]]),
    "quadrilateral": np.array([[0, 1], [2, 3], [0, 2], [1, 3]]),
    "tetrahedron": np.array([[1, 2, 3], [0, 2, 3], [0, 1, 3], [0, 1, 2]]),
}


def vertex_set_keys(rows: np.ndarray, is_sorted: bool = False) -> np.ndarray:
    """One integer a row, equal for rows that hold the same vertices in any order."""
    columns = (rows if is_sorted else np.sort(rows, axis=1)).astype(np.int64, copy=False).T
    base = int(rows.max(initial=0)) + 1
    keys = columns[0]
    for column in columns[1:]:
        if (int(keys.max(initial=0)) + 1) * base >= 2**63:
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * base + column
    return keys


def distinct(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One place for each distinct key, in increasing order; and each key's number among those."""
    order = np.argsort(keys)
    ordered, is_new = keys[order], np.ones(len(keys), dtype=bool)
    np.not_equal(ordered[1:], ordered[:-1], out=is_new[1:])
    numbers = np.empty(len(keys), dtype=np.int64)
    numbers[order] = np.cumsum(is_new) - 1
    return order[is_new], numbers


def positions(ordered: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Where each of `wanted` is in the increasing, non-empty array `ordered`, or −1."""
    found = np.minimum(np.searchsorted(ordered, wanted), len(ordered) - 1)
    return np.where(ordered[found] == wanted, found, -1)


def components(first: np.ndarray, second: np.ndarray, count: int) -> tuple[int, np.ndarray]:
    """Of a graph with `count` nodes and these edges: how many pieces it has, and each node's."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components  # slow to import, and boxes do without

    return connected_components(coo_array((np.ones(len(first), dtype=bool), (first, second)), (count, count)), False)
