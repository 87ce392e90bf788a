"""A model's F′ and F″ on arrays of its unknowns, less the load."""

from typing import Protocol

import firedrake as fd
import numpy as np
import scipy.sparse as sp
import ufl
from firedrake.petsc import PETSc

from fem_halm.discretisation import forms, internals, matrices, numbering
from fem_halm.discretisation.matrices import Product
from fem_halm.models.contract import Equations


class Hessian(Protocol):
    def apply(self, x: np.ndarray, out: np.ndarray | None = None) -> np.ndarray: ...

    def diagonal(self) -> np.ndarray: ...

    def matrix(self) -> PETSc.Mat: ...

    @property
    def blocks(self) -> np.ndarray:
        """Each cell's matrix. They add up to all but the links' part."""


class FieldEnergy:
    """That of the forms."""

    def __init__(self, u: fd.Function, drag: ufl.Form) -> None:
        self._u, self._hessian_form = u, fd.derivative(drag, u)
        self._drag, self._assemble = fd.Cofunction(u.function_space().dual()), internals.assembler(drag)
        self._hessian: forms.Assembled | forms.CellMatrices | None = None

    def field(self, unknowns: np.ndarray) -> np.ndarray:
        return unknowns

    def reread(self) -> None:
        """After coefficients have changed. Forms read theirs anyway."""

    def drag(self, unknowns: np.ndarray) -> np.ndarray:
        numbering.assign(self._u, unknowns)
        self._assemble(tensor=self._drag)
        return numbering.values(self._drag)

    def linearised(self, unknowns: np.ndarray) -> Hessian:
        numbering.assign(self._u, unknowns)
        if self._hessian is None:
            self._hessian = forms.bilinear(self._hessian_form)
        else:
            self._hessian.update()
        return self._hessian


class ScreenedEnergy(FieldEnergy):
    """With that of the screens. It is its own Hessian."""

    def __init__(self, u: fd.Function, equations: Equations) -> None:
        super().__init__(u, equations.drag)
        self._screens, self._delta = equations.screens, equations.regularisation

    @property
    def _smoothing(self) -> float:
        return 0.0 if self._delta is None else float(self._delta)

    def drag(self, unknowns: np.ndarray) -> np.ndarray:
        drag = np.array(super().drag(unknowns))
        for screen in self._screens:
            drag += screen.moments(unknowns, self._smoothing)
        return drag

    def linearised(self, unknowns: np.ndarray) -> Hessian:
        self._of_cells, self._of_screens = super().linearised(unknowns), sp.csr_array((len(unknowns),) * 2)
        for screen in self._screens:
            normal = screen.faces.normal
            slopes = screen.faces.areas * screen.slope(normal @ unknowns, self._smoothing)
            self._of_screens += normal.T @ (normal * slopes[:, None])
        return self

    def apply(self, x: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        out = self._of_cells.apply(x, out)
        out += self._of_screens @ x
        return out

    def diagonal(self) -> np.ndarray:
        return self._of_cells.diagonal() + self._of_screens.diagonal()

    def matrix(self) -> PETSc.Mat:
        matrix, own = self._of_cells.matrix(), self._of_screens.sorted_indices()
        columns, shape = own.indices + matrix.getOwnershipRange()[0], (own.shape[0], matrix.getSize()[1])
        rows = sp.csr_array((own.data, columns, own.indptr), shape)
        matrix.axpy(1.0, matrices.from_sparse(rows, own.shape[0], self._u.comm))
        return matrix

    @property
    def blocks(self) -> np.ndarray:
        """A screen's part goes to one of its two cells."""
        blocks, own = np.array(self._of_cells.blocks), self._of_screens.tocoo()
        cells, places = numbering.owners(self._u.function_space())
        np.add.at(blocks, (cells[own.row], places[own.row], places[own.col]), own.data)
        return blocks


def _of_the_field(u: fd.Function, equations: Equations) -> FieldEnergy:
    return ScreenedEnergy(u, equations) if equations.screens else FieldEnergy(u, equations.drag)


class NetworkEnergy:
    """That of the links, and of the field that the unknowns spread into. It is its own Hessian."""

    def __init__(self, u: fd.Function, equations: Equations) -> None:
        assert equations.network is not None
        self._network, self._spread = equations.network, equations.network.spread
        self._cells = None if equations.drag is None else _of_the_field(u, equations)
        self.field, self._gather = Product.of(self._spread), Product.of(self._spread, transposed=True)
        self.reread()
        self._coupling = None if equations.coupling is None else equations.coupling.ptap(self._spread)
        self._couple = None if self._coupling is None else Product.of(self._coupling)
        self._of_cells: Hessian | None = None

    def reread(self) -> None:
        network, none = self._network, np.zeros(self._network.kept)
        self._resistance = network.extended(none, network.resistance)
        self._inertia = network.extended(none, network.inertia)

    def drag(self, unknowns: np.ndarray) -> np.ndarray:
        drag = (self._resistance + self._inertia * np.abs(unknowns)) * unknowns
        if self._couple:
            drag += self._couple(unknowns)
        if self._cells:
            drag += self._gather(np.array(self._cells.drag(self.field(unknowns))))
        return drag

    def linearised(self, unknowns: np.ndarray) -> Hessian:
        self._slopes = self._resistance + 2 * self._inertia * np.abs(unknowns)
        self._of_cells = self._cells.linearised(self.field(unknowns)) if self._cells else None
        return self

    def apply(self, x: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        out = np.multiply(self._slopes, x, out=out)
        if self._couple:
            out += self._couple(x)
        if self._of_cells:
            out += self._gather(self._of_cells.apply(self.field(x)))
        return out

    def diagonal(self) -> np.ndarray:
        """No link has two faces in one cell, and each entry of the spreading is 1 or −1."""
        diagonal = self._slopes + (0 if self._coupling is None else self._coupling.getDiagonal().array_r)
        if self._of_cells:
            signs = np.sign(self.field(np.ones(len(diagonal))))
            diagonal += self._gather(signs * self._of_cells.diagonal())
        return diagonal

    def matrix(self) -> PETSc.Mat:
        matrix = matrices.diagonal(self._slopes, self._spread.comm)
        if self._coupling is not None:
            matrix.axpy(1.0, self._coupling)
        if self._of_cells:
            matrix.axpy(1.0, self._of_cells.matrix().ptap(self._spread))
        return matrix

    @property
    def blocks(self) -> np.ndarray:
        assert self._of_cells is not None
        return self._of_cells.blocks


def energy_of(u: fd.Function, equations: Equations) -> FieldEnergy | NetworkEnergy:
    return _of_the_field(u, equations) if equations.network is None else NetworkEnergy(u, equations)
