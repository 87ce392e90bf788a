"""VTK's XML files, written directly: meshio has no parallel format and holds several copies of a large mesh."""

from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path

import numpy as np

from fem_halm.parallel import Communicator, collectively

# VTK's number for the cell; our corners in VTK's order; and the same for a cell that is a mirror image.
_CELLS = {
    "triangle": (5, (0, 1, 2), (0, 2, 1)),
    "quadrilateral": (9, (0, 2, 3, 1), (0, 1, 3, 2)),
    "tetrahedron": (10, (0, 1, 2, 3), (0, 2, 1, 3)),
    "hexahedron": (12, (0, 4, 6, 2, 1, 5, 7, 3), (0, 2, 6, 4, 1, 3, 7, 5)),
}
_BLOCK = 4096  # cells at a time, so that temporaries stay in the cache

Sections = dict[str, dict[str, np.ndarray]]


def write_vtk(
    staging: Path,
    comm: Communicator,
    corners: np.ndarray,
    cell: str,
    cell_data: Mapping[str, np.ndarray],
    corner_data: Mapping[str, np.ndarray] | None = None,
) -> None:
    """Writes solution.vtu, or on several ranks solution.pvtu and solution/RANK.vtu. Collective.

    `corners` has shape (cells, corners, dimension), for this rank's cells, in the order of `Geometry.corners`.
    `cell_data` holds a scalar, vector or tensor for each cell, and `corner_data` one for each corner of each cell.
    """
    name = "solution.vtu" if comm.size == 1 else f"solution/{comm.rank}.vtu"
    piece = None
    with collectively(comm):
        if len(corners):
            sections = _sections(np.asarray(corners, dtype=float), cell, cell_data, corner_data or {})
            (staging / name).parent.mkdir(exist_ok=True)
            _write_piece(staging / name, sections)
            piece = (name, _declarations(sections))
    pieces = [piece for piece in comm.allgather(piece) if piece is not None]
    with collectively(comm):
        if comm.size > 1 and comm.rank == 0:
            lines = [_opening("PUnstructuredGrid"), '<PUnstructuredGrid GhostLevel="0">']
            lines += pieces[0][1] if pieces else []
            lines += [f'<Piece Source="{source}"/>' for source, _ in pieces]
            lines += ["</PUnstructuredGrid>", "</VTKFile>\n"]
            (staging / "solution.pvtu").write_text("\n".join(lines), encoding="utf-8")


def write_collection(path: Path, files: Sequence[tuple[float, str]]) -> None:
    """ParaView's .pvd, from times and the names of their files."""
    sets = [f'<DataSet timestep="{time!r}" part="0" file="{name}"/>' for time, name in files]
    lines = [_opening("Collection"), "<Collection>", *sets, "</Collection>", "</VTKFile>\n"]
    path.write_text("\n".join(lines), encoding="utf-8")


def _sections(
    corners: np.ndarray, cell: str, cell_data: Mapping[str, np.ndarray], corner_data: Mapping[str, np.ndarray]
) -> Sections:
    cells, each, dimension = corners.shape
    kind, direct, mirrored = _CELLS[cell]
    index = np.int32 if cells * each < 2**31 else np.int64
    points = corners.reshape(-1, dimension)
    numbers: np.ndarray = np.arange(len(points), dtype=index)
    if not corner_data:
        first = _first_equal(_keys(corners), numbers)
        kept = first == numbers
        points, numbers = points[kept], (np.cumsum(kept, dtype=index) - 1)[first]
    numbers = numbers.reshape(cells, each)
    connectivity = numbers.take(direct, axis=1)
    flipped = _mirrored(corners)
    connectivity[flipped] = numbers[flipped].take(mirrored, axis=1)
    return {
        "PointData": {name: _padded(v.reshape(cells * each, *v.shape[2:])) for name, v in corner_data.items()},
        "CellData": {name: _padded(values) for name, values in cell_data.items()},
        "Points": {"Points": _padded(points)},
        "Cells": {
            "connectivity": connectivity.ravel(),
            "offsets": np.arange(each, cells * each + 1, each, dtype=index),
            "types": np.full(cells, kind, dtype=np.uint8),
        },
    }


def _keys(corners: np.ndarray) -> np.ndarray:
    """A 64-bit hash of each point, rounded to 2⁻³⁶ of the mesh's size so that round-off does not part neighbours."""
    blocks = range(0, len(corners), _BLOCK)
    origin = corners[0, 0]
    size = max(np.abs(corners[start : start + _BLOCK] - origin).max() for start in blocks) or 1.0
    keys = np.zeros(corners.shape[:2], dtype=np.uint64)
    for start in blocks:
        key = keys[start : start + _BLOCK]
        for axis, zero in enumerate(origin):
            steps = (corners[start : start + _BLOCK, :, axis] - zero) * (2.0**36 / size)
            key += np.rint(steps).astype(np.int64).view(np.uint64)
            for multiplier in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):  # SplitMix64's
                key ^= key >> np.uint64(30)
                key *= np.uint64(multiplier)
    return keys.ravel()


def _first_equal(keys: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """For each key, the number of the first that equals it. A hash table: several times quicker than np.unique."""
    bits = max(len(keys).bit_length() - 1, 1)
    slots = (keys >> np.uint64(64 - bits)).view(np.int64)
    table = np.empty(1 << bits, dtype=numbers.dtype)
    table[slots[::-1]] = np.arange(len(keys), dtype=numbers.dtype)[::-1]
    owners = table[slots]
    del slots, table
    first = numbers[owners]
    clashed = np.flatnonzero(keys[owners] != keys)
    if len(clashed):
        # An odd multiplier keeps different keys different, and sends them to new slots.
        first[clashed] = _first_equal(keys[clashed] * np.uint64(0x9E3779B97F4A7C15), numbers[clashed])
    return first


def _mirrored(corners: np.ndarray) -> np.ndarray:
    """Whether the Jacobian at each cell's centre has a negative determinant."""
    cells, each, dimension = corners.shape
    if each == dimension + 1:
        gradients = np.hstack([-np.ones((dimension, 1)), np.eye(dimension)])
    else:
        gradients = 2.0 * np.indices((2,) * dimension).reshape(dimension, -1) - 1
    weights = np.kron(gradients, np.eye(dimension))
    negative = np.empty(cells, dtype=bool)
    for start in range(0, cells, _BLOCK):
        block = corners[start : start + _BLOCK].reshape(-1, each * dimension)
        a, b, *c = (weights @ block.T).reshape(dimension, dimension, -1)
        volume = (np.cross(a, b, axis=0) * c[0]).sum(axis=0) if c else a[0] * b[1] - a[1] * b[0]
        negative[start : start + _BLOCK] = volume < 0
    return negative


def _padded(values: np.ndarray) -> np.ndarray:
    """VTK's vectors have 3 components and its tensors 9, in 2-D too."""
    if values.dtype.kind not in "iu":
        values = values.astype(float, copy=False)
    if values.ndim > 1 and set(values.shape[1:]) == {2}:
        values = np.pad(values, [(0, 0)] + [(0, 1)] * (values.ndim - 1))
    return values.reshape(len(values), -1) if values.ndim > 2 else values


def _write_piece(path: Path, sections: Sections) -> None:
    # The blocks go in the reverse order of their tags. meshio renumbers offsets as it reads, and in the natural
    # order it can take one that it has renumbered for a later one.
    arrays = [array for section in sections.values() for array in section.values()]
    offset = sum(8 + array.nbytes for array in arrays)
    counts = f'NumberOfPoints="{len(sections["Points"]["Points"])}" NumberOfCells="{len(sections["Cells"]["types"])}"'
    lines = [_opening("UnstructuredGrid"), "<UnstructuredGrid>", f"<Piece {counts}>"]
    for tag, section in sections.items():
        lines.append(f"<{tag}>")
        for name, array in section.items():
            offset -= 8 + array.nbytes
            lines.append(f'<DataArray {_attributes(name, array)} format="appended" offset="{offset}"/>')
        lines.append(f"</{tag}>")
    lines += ["</Piece>", "</UnstructuredGrid>", '<AppendedData encoding="raw">', "_"]
    with path.open("wb") as file:
        file.write("\n".join(lines).encode())
        for array in reversed(arrays):
            file.write(array.nbytes.to_bytes(8, "little"))
            file.write(np.ascontiguousarray(array, dtype=array.dtype.newbyteorder("<")).data)
        file.write(b"\n</AppendedData>\n</VTKFile>\n")


def _declarations(sections: Sections) -> list[str]:
    lines = []
    for tag in ("PointData", "CellData", "Points"):
        arrays = [f"<PDataArray {_attributes(name, array)}/>" for name, array in sections[tag].items()]
        lines += [f"<P{tag}>", *arrays, f"</P{tag}>"]
    return lines


def _attributes(name: str, array: np.ndarray) -> str:
    kind = {"f": "Float", "i": "Int", "u": "UInt"}[array.dtype.kind] + str(8 * array.itemsize)
    components = f' NumberOfComponents="{array.shape[1]}"' if array.ndim > 1 else ""
    return f'type="{kind}" Name="{escape(name)}"{components}'


def _opening(kind: str) -> str:
    return (
        f'<?xml version="1.0"?>\n<VTKFile type="{kind}" version="1.0" byte_order="LittleEndian" header_type="UInt64">'
    )
