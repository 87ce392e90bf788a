"""Which mesh a case is solved on, and whether that fits in memory."""

import base64
import zlib
from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from fem_halm import limits
from fem_halm.cases.case import Case
from fem_halm.discretisation.levels import GeometryLevel
from fem_halm.errors import InputError
from fem_halm.geometry.base import Geometry
from fem_halm.summary import Json


@dataclass(frozen=True, eq=False)
class Step:
    """From a solved mesh to the next: to this `degree`, with the `marked` cells cut."""

    degree: int
    marked: np.ndarray | None  # over all cells, by their numbers, and only on rank 0; None keeps the mesh
    solved: Json  # what the summary lists of the mesh before

    def as_json(self) -> Json:
        packed = None if self.marked is None else base64.b64encode(zlib.compress(self.marked.tobytes())).decode()
        return {"degree": self.degree, "marked": packed, "solved": self.solved}

    @classmethod
    def from_json(cls, stored: Json) -> "Step":
        marked = stored["marked"] and np.frombuffer(zlib.decompress(base64.b64decode(stored["marked"])), dtype=bool)
        return cls(stored["degree"], marked, stored["solved"])


@dataclass(frozen=True, eq=False)
class Meshing:
    """A case's `geometry`, refined uniformly to `first`, and from there by `steps` to `level`."""

    geometry: Geometry
    uniform: list[GeometryLevel]  # from the geometry's own up; it is shared, and grows
    first: GeometryLevel
    level: GeometryLevel
    steps: tuple[Step, ...] = ()

    @classmethod
    def of(cls, case: Case, comm: MPI.Comm, extra: int = 0, like: "Meshing | None" = None) -> "Meshing":
        """The case's mesh, refined `extra` more times. It shares the meshes of `like`, if that has its geometry."""
        require_room(case, case.cell_count(extra), comm)
        if like is not None and like.geometry is case.geometry:
            uniform = like.uniform
        else:  # refinement need not copy the cell values, which `Site` takes from the case
            uniform = [GeometryLevel(replace(case.geometry, fields={}, regions=()), comm)]  # type: ignore[type-var]
        while len(uniform) <= case.refine + extra:
            uniform.append(uniform[-1].finer())
        return cls(case.geometry, uniform, uniform[case.refine + extra], uniform[case.refine + extra])

    def after(self, step: Step) -> "Meshing":
        level = self.level if step.marked is None else self.level.finer(step.marked)
        return replace(self, level=level, steps=(*self.steps, step))

    def refines(self, other: "Meshing") -> bool:
        """Whether this is the other's mesh, or was made from it."""
        level = self.level
        while self.uniform is other.uniform and level.cell_count > other.level.cell_count and level.coarser:
            level = level.coarser
        return level is other.level


def lack_of_room(cells: int, cell: str, degree: int, comm: MPI.Comm) -> str | None:
    """Why a solve cannot fit in the memory of its machines, if it cannot. Collective."""
    if cells > limits.MAX_CELLS:
        return f"{cells:,} cells are more than the limit of {limits.MAX_CELLS:,}"
    needed = limits.solve_memory(cells, cell, degree)
    machines = comm.allgather((MPI.Get_processor_name(), limits.machine_memory(), limits.available_memory()))
    sharing = {name: sum(other == name for other, _, _ in machines) for name, _, _ in machines}
    available = comm.size * min(min(whole / sharing[name], own) for name, whole, own in machines)
    if needed <= available:
        return None
    return (
        f"solving on {cells:,} cells{f' at degree {degree}' * (degree > 1)} needs about {needed / 1e9:,.1f} GB of "
        f"memory, and {available / 1e9:,.1f} GB is available"
    )


def require_room(case: Case, cells: int, comm: MPI.Comm) -> None:
    """Refuses before anything large is allocated."""
    if lack := lack_of_room(cells, case.cell_kind, case.degree, comm):
        raise InputError(f"{case.path}: {lack}; use fewer cells, a smaller mesh.refine, or more machines")
