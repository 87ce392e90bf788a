"""Where a grid's faults lie on its map."""

import numpy as np

from fem_halm.geometry.connections import Connections
from fem_halm.readers.eclipse import keywords
from fem_halm.readers.eclipse.connections import Cells
from fem_halm.readers.eclipse.deck import Deck

_THROW = 0.05  # of a cell's thickness


def fault_lines(deck: Deck, cells: Cells, active: np.ndarray, connections: Connections | None) -> np.ndarray:
    """Segments in plan, along the top of the field: where FAULTS says, and where the layers are thrown."""
    is_fault = np.zeros((2, 2, *active.shape[1:]), dtype=bool)  # by axis, the near or far face, j and i
    for name, box in (face for faces in deck.faults.values() for face in faces):
        axis, is_far = keywords.MULTIPLIERS[name]
        if axis < 2:
            is_fault[axis, int(is_far)][box[1:]] = True
    if connections is not None:
        layers, places = np.divmod(connections.cells, active[0].size)
        shares = np.diff(connections.windows)[..., 0].min(axis=1)
        is_thrown = np.isin(connections.axes, (0, 1)) & (layers[:, 0] != layers[:, 1]) & (shares > _THROW)
        is_fault.reshape(2, 2, -1)[connections.axes[is_thrown], 1, places[is_thrown, 0]] = True
    axes, ends, j, i = np.nonzero(is_fault & active.any(axis=0))
    tops = cells.corners(np.ravel_multi_index((active.argmax(axis=0)[j, i], j, i), active.shape))[:, ::2, :2]
    on_face = np.array([[0, 0, 1, 1], [0, 1, 0, 1]])[axes] == ends[:, None]
    return tops[on_face].reshape(-1, 2, 2)
