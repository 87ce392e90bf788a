"""ECLIPSE grid files and decks."""

from pathlib import Path

import numpy as np

from fem_halm.readers.eclipse.binary import read_binary
from fem_halm.readers.eclipse.meshing import mesh_of
from fem_halm.readers.eclipse.reading import read_deck
from fem_halm.readers.meshes import BINARY_SUFFIXES, MeshFile, Wishes


def read_eclipse(path: Path, wishes: Wishes | None = None) -> MeshFile:
    """A grid file, a deck or an EGRID file, with z as depth."""
    # Inactive cells may hold anything, and what is not finite in an active one is refused by name.
    with np.errstate(all="ignore"):
        deck = read_binary(path) if path.suffix.lower() in BINARY_SUFFIXES else read_deck(path)
        return mesh_of(deck, wishes or Wishes())
