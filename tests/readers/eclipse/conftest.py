import numpy as np
import pytest

from fem_halm.errors import InputError
from fem_halm.readers.eclipse import read_eclipse
from fem_halm.readers.meshes import Wishes


@pytest.fixture
def read(tmp_path):
    def read(text, flatten=True, **wishes):
        path = tmp_path / "grid.grdecl"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_eclipse(path, Wishes(flatten, **wishes))

    return read


@pytest.fixture
def refusal(read):
    def refusal(text, **wishes):
        with pytest.raises(InputError) as caught:
            read(text, **wishes)
        assert ".grdecl" in str(caught.value) or ".inc" in str(caught.value)
        return str(caught.value)

    return refusal


@pytest.fixture
def links(read):
    """The transmissibilities between cells, for a permeability of 1, by the cells' numbers."""

    def links(text):
        grid = read(text).geometry
        inside = grid.connections[grid.connections.markers == 0]
        values = inside.transmissibilities(np.ones((grid.cell_count, 3)))
        return dict(zip(map(tuple, inside.cells.tolist()), values.tolist(), strict=True))

    return links
