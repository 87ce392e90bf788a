"""Which GMRES suits a preconditioner, and how long its basis may grow."""

from typing import NamedTuple

from firedrake.petsc import PETSc

from fem_halm.solvers.preconditioners import Preconditioner

_LARGE = 500_000  # unknowns; above this the basis is much of `amg`'s memory, and most solves need only a short one
_SHORT, _TRIAL = 6, 30  # that basis, and the most iterations that it is given
_INNER = 25  # about the iterations that `asm` takes within each of these
_LEAST = 40  # vectors, however little memory there is


class Gmres(NamedTuple):
    """By the names of PETSc's options, less their `ksp_`."""

    type: str
    gmres_restart: int
    max_it: int

    @classmethod
    def suiting(cls, preconditioner: Preconditioner, most: int, may_be_short: bool) -> "Gmres":
        """For `most` iterations, with no restart if memory allows. PETSc allocates the basis as it is needed."""
        system, is_amg = preconditioner.system, preconditioner.name == "amg"
        if is_amg and may_be_short and system.dofs > _LARGE:
            return cls("gmres", _SHORT, _TRIAL)
        if preconditioner.name == "asm":
            return cls("fgmres", most, most // _INNER)
        # Only the flexible kind keeps its accuracy with the other preconditioners, but it stores twice as much.
        each = (8 if is_amg else 16) * system.dofs
        return cls("gmres" if is_amg else "fgmres", int(min(most, max(_LEAST, system.spare_memory / 2 / each))), most)

    @property
    def is_short(self) -> bool:
        return self.gmres_restart == _SHORT

    def is_outgrown(self, iterations: int) -> bool:
        """Whether a short basis was restarted so often that a long one would be quicker."""
        return self.is_short and iterations > 3 * _SHORT

    def apply(self, ksp: PETSc.KSP, given: dict[str, object]) -> None:
        """But for the options that are `given`."""
        if "ksp_type" not in given:
            ksp.setType(self.type)
        if "ksp_gmres_restart" not in given:
            ksp.setGMRESRestart(self.gmres_restart)
        if "ksp_max_it" not in given:
            ksp.setTolerances(max_it=self.max_it)
