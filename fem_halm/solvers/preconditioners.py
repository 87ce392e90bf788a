"""Which preconditioner to use, and when to set it up again."""

from functools import cached_property, partial
from typing import Protocol

import numpy as np
from firedrake.petsc import PETSc

from fem_halm.discretisation.levels import Level
from fem_halm.errors import InputError
from fem_halm.solvers import hierarchy, multigrid, schwarz
from fem_halm.solvers.augmented import Augmented
from fem_halm.solvers.coupling import is_far_from_diagonal
from fem_halm.solvers.direct import Direct
from fem_halm.solvers.drift import has_drifted
from fem_halm.solvers.hybrid import Hybrid, Traces
from fem_halm.solvers.inner import Goal
from fem_halm.solvers.petsc_options import PetscOptions
from fem_halm.solvers.schur import Schur, SchurPreconditioner
from fem_halm.solvers.system import System

_DIRECT_IS_QUICK = {1: 10_000, 2: 10_000, 3: 4_000}  # unknowns, by dimension
_DIRECT_FITS = {1: 4_000_000, 2: 4_000_000, 3: 600_000}
_ASM_BYTES = {2: 1500, 3: 3000}  # for each unknown


class Inverse(Protocol):
    def apply(
        self, momentum: np.ndarray, mass: np.ndarray, u: np.ndarray, multiplier: np.ndarray, goal: Goal, /
    ) -> int:
        """Roughly solves [[H, Bᵗ], [B, −D]] (u, multiplier) = (momentum, mass), with u zero where it is fixed.

        Returns the iterations that it took beyond the first, which count as Krylov iterations.
        """


class Preconditioner:
    def __init__(self, system: System, level: Level, request: str, order: float, options: PetscOptions) -> None:
        self.system, self.level, self.options, self._order = system, level, options, order
        self.notes: list[str] = []
        self._automatic = request == "auto"
        self.name = self._choose(request)
        self.schur: Schur | None = None
        self._plain: Schur | None = None
        self._inverse: Inverse | None = None
        self._stale = False

    def _choose(self, request: str) -> str:
        system = self.system
        suited = system.equations.is_divergence and system.equations.is_pointwise
        if "pc_type" in self.options.given or not suited:
            if request not in ("auto", "direct"):
                reason = "pc_type is given" if suited else "it suits only energies of a Raviart–Thomas field's values"
                self.notes.append(f"The {request} preconditioner was not used, since {reason}; direct was.")
            return "direct"
        if lack := self._lack(request):
            self.notes.append(f"The {request} preconditioner {lack}; amg was used.")
            return "amg"
        if request != "auto":
            return request
        dimension = system.mesh.topological_dimension
        if system.dofs <= _DIRECT_IS_QUICK[dimension] or (self._order < 2 and system.dofs <= _DIRECT_FITS[dimension]):
            return "direct"
        return "amg"

    def _lack(self, name: str) -> str:
        """Why `multigrid` or `asm` cannot be used, if it cannot."""
        network = self.system.network
        if name in ("multigrid", "asm") and network and network.count:
            return "knows no links between cells, nor wells with a radius"
        if name != "multigrid":
            return ""
        lacks = {
            "knows no manifolds": network,
            "is not for axisymmetric meshes": self.system.equations.ring is not None,
            "needs a coarser mesh, and this one has none": self.level.coarser is None,
        }
        return next((text for text, holds in lacks.items() if holds), "")

    @property
    def _successor(self) -> str | None:
        """What `auto` would turn to next: the stronger preconditioners need more memory."""
        system, dimension = self.system, self.system.mesh.topological_dimension
        if not self._automatic or self.name == "direct":
            return None
        if self.name == "amg" and not self._lack("asm") and _ASM_BYTES[dimension] * system.dofs < system.spare_memory:
            return "asm"
        return "direct" if system.dofs <= _DIRECT_FITS[dimension] else None

    @property
    def may_escalate(self) -> bool:
        return self._successor is not None

    def escalate(self) -> None:
        """After a Krylov solve that failed: set up anew, and if that was just done, let `auto` turn to another."""
        if self._fresh and self.may_escalate:
            self.give_way()
        self._stale = True

    def give_way(self) -> None:
        successor = self._successor
        assert successor is not None
        self.notes.append(f"The {self.name} preconditioner converged slowly here, so {successor} took over.")
        self.name, self._stale = successor, True

    def update(self, shift: np.ndarray | None, slack: float = 1.0) -> None:
        """Follows the system's Hessian and the penalty's diagonal, keeping the set-up while both stay near.

        For the latter, that is within a factor of `slack`.
        """
        system = self.system
        diagonal = system.hessian.diagonal()
        if system.comm.allreduce(int(np.any(system.free & (diagonal < 0)))):
            raise InputError("the energy is not convex: its Hessian has negative diagonal entries; check its signs")
        weight = np.divide(1, diagonal, out=np.zeros(system.size), where=system.free & (diagonal != 0))
        self._fresh = self.schur is None or self._stale or self._moved(self.schur, weight, shift, slack)
        if self._fresh:
            self.discard()
            if self._successor == "asm" and is_far_from_diagonal(system):
                self.name = "asm"
            self.schur, self._stale = Schur(system, weight, shift, self.options), False
            self._inverse = self._inverse_for(self.schur)
        elif isinstance(self._inverse, Hybrid):
            self._inverse.refresh(shift)

    def discard(self) -> None:
        self.schur = self._inverse = self._plain = None
        PETSc.garbage_cleanup(self.system.comm)  # under MPI, petsc4py frees nothing until all ranks ask together

    def _moved(self, schur: Schur, weight: np.ndarray, shift: np.ndarray | None, slack: float) -> bool:
        is_quick = self.system.dofs <= _DIRECT_IS_QUICK[self.system.mesh.topological_dimension]
        if self.name == "direct" and is_quick and slack == 1:
            return True
        if shift is not None or schur.shift is not None:
            now, before = (0.0 if each is None else each for each in (shift, schur.shift))
            change = (now - before) * ((now > slack * before) | (before > slack * now))
            if self.system.max(change / schur.diagonal) * self.system.multipliers.dim() > 1:
                return True
        return has_drifted(self.system, weight, schur.weight)

    def _inverse_for(self, schur: Schur) -> Inverse:
        if self.name == "direct":
            return Direct(schur)
        if self.name == "amg":
            return SchurPreconditioner(schur)
        if self.name == "asm":
            return Hybrid(schur, self._traces, partial(schwarz.two_level, self._traces, self.options))
        return Augmented(schur, partial(multigrid.v_cycle, self._stages, self.options), self._order >= 2)

    @property
    def inverse(self) -> Inverse:
        assert self._inverse is not None
        return self._inverse

    @property
    def plain_schur(self) -> Schur:
        """B W Bᵗ with no penalty term."""
        assert self.schur is not None
        if self._plain is None:
            shifted = self.schur.shift is not None
            self._plain = Schur(self.system, self.schur.weight, None, self.options) if shifted else self.schur
        return self._plain

    @cached_property
    def _traces(self) -> Traces:
        return Traces(self.system)

    @cached_property
    def _stages(self) -> list[hierarchy.Stage]:
        return hierarchy.stages(self.system, hierarchy.useful_levels(self.system, self.level))
