"""Cuts cells into simplices that fit together, without adding points.

Every quadrilateral is cut along the diagonal through its smallest vertex number, so neighbours agree (Dompierre,
Labbé, Vallet and Camarero's rule). Quadrilaterals and hexahedra come in the corner order of `Geometry`. Each
function returns the simplices and, for each, the row it was cut from. Simplices with a repeated vertex are
dropped, so a cell may be pinched.
"""

import numpy as np


def split_quadrilaterals(quadrilaterals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return _proper(_halves(quadrilaterals))


def split_hexahedra(hexes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Joins the smallest vertex to the halves of the three faces away from it."""
    turned = _smallest_first(hexes)
    far_faces = turned[:, [[4, 5, 6, 7], [2, 3, 6, 7], [1, 3, 5, 7]]]
    tetrahedra = np.empty((len(hexes), 6, 4), dtype=hexes.dtype)
    tetrahedra[:, :, 0] = turned[:, :1]
    tetrahedra[:, :, 1:] = _halves(far_faces.reshape(-1, 4)).reshape(-1, 6, 3)
    return _proper(tetrahedra)


def split_prisms(prisms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The corners are one triangle's, then the matching ones of the other."""
    return split_hexahedra(prisms[:, [0, 3, 1, 4, 2, 5, 2, 5]])


def split_pyramids(pyramids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The corners are the base's, then the apex."""
    return split_hexahedra(pyramids[:, [0, 4, 1, 4, 2, 4, 3, 4]])


def _smallest_first(cells: np.ndarray) -> np.ndarray:
    """Mirrors each cell. A corner's position holds one bit an axis, so a mirror image is an exclusive or."""
    return np.take_along_axis(cells, cells.argmin(axis=1)[:, None] ^ np.arange(cells.shape[1]), axis=1)


def _halves(quadrilaterals: np.ndarray) -> np.ndarray:
    return _smallest_first(quadrilaterals)[:, [[0, 1, 3], [0, 2, 3]]]


def _proper(pieces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    distinct = np.diff(np.sort(pieces, axis=2), axis=2).all(axis=2)
    return pieces[distinct], np.nonzero(distinct)[0]
