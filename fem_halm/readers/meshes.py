"""What a mesh file gives, and which reader it needs."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fem_halm.errors import InputError
from fem_halm.geometry.base import Geometry
from fem_halm.geometry.fabric import Fabric
from fem_halm.geometry.grid import Grid

GMSH_SUFFIXES = (".msh", ".msh2", ".msh4", ".gmsh", ".geo")
BINARY_SUFFIXES = (".egrid", ".fegrid")
ECLIPSE_SUFFIXES = (".grdecl", ".data", ".inc", *BINARY_SUFFIXES)
_FOREIGN_SUFFIXES = ".vtk .vtu .xdmf .xml .stl .obj .ply .step .stp .iges .igs .inp .exo .med .unv .cgns .h5".split()


@dataclass(frozen=True)
class Wishes:
    """What a case asks of a reservoir grid."""

    flatten: bool = True  # one level and uniform layer becomes 2-D
    cell: str | None = None
    is_two_point: bool = False
    needs_boxes: str = ""  # why, if it does
    sides: frozenset[str] = frozenset()  # those through which fluid is to pass


class Cutting(NamedTuple):
    """A corner-point grid that was cut into tetrahedra."""

    boxes: Grid
    corners: Callable[[np.ndarray], np.ndarray]  # the true ones of its cells
    sources: np.ndarray  # for each tetrahedron, its cell of that grid


@dataclass(frozen=True, eq=False)
class MeshFile:
    geometry: Geometry
    files: tuple[Path, ...]  # every file read
    notes: tuple[str, ...]  # to be said once
    thickness: float | None = None  # in metres, of a grid that was flattened to 2-D
    length_unit: str | None = None  # the one the file declares, such as "ft"
    fabric: Fabric = field(default_factory=Fabric)
    cutting: Cutting | None = None
    faults: np.ndarray = field(default_factory=lambda: np.zeros((0, 2, 2)))  # as segments in plan
    ragged: frozenset[str] = frozenset()  # the sides that some row of active cells does not reach


def read_mesh_file(path: Path, scale: float = 1.0, wishes: Wishes | None = None) -> MeshFile:
    if is_gmsh(path):
        from fem_halm.readers.gmsh import read_gmsh

        return read_gmsh(path, scale)
    if path.suffix.lower() in _FOREIGN_SUFFIXES:
        raise InputError(f"{path} is neither a Gmsh nor an ECLIPSE file; convert it to .msh with Gmsh or meshio")
    if path.suffix.lower() not in BINARY_SUFFIXES and _is_binary(path):
        raise InputError(
            f"{path} is not a file that a grid is read from; name the .EGRID file of that run, or its deck"
        )
    from fem_halm.readers.eclipse import read_eclipse

    return read_eclipse(path, wishes)


def _is_binary(path: Path) -> bool:
    """ECLIPSE's binary files start with the length of a heading."""
    return _start(path).startswith(b"\0\0\0\x10")


def is_gmsh(path: Path) -> bool:
    return path.suffix.lower() in GMSH_SUFFIXES or b"$MeshFormat" in _start(path).replace(b"\0", b"")


def _start(path: Path) -> bytes:
    try:
        if not path.is_file():
            return b""
        with path.open("rb") as stream:
            return stream.read(1024)
    except (OSError, ValueError):
        return b""  # the ECLIPSE reader says why it cannot be read
