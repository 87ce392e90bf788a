"""Bilinear forms, kept as one small matrix a cell.

Building a sparsity pattern and inserting into it is most of the cost of Firedrake's assembly. Krylov methods
need only products and a diagonal, and the cells' matrices give both as they come out of the kernel.
"""

import firedrake as fd
import numpy as np
import scipy.sparse as sp
import ufl
from firedrake.petsc import PETSc

from fem_halm.discretisation import elements, internals, numbering
from fem_halm.discretisation.matrices import Product, from_cells, from_rows, summed


class Assembled:
    """A bilinear form, assembled by Firedrake. No boundary condition is applied."""

    def __init__(self, form: ufl.Form) -> None:
        self.form = form
        self._tensor = fd.assemble(form, mat_type="aij")
        self.apply = Product.of(self._tensor.petscmat)

    def update(self) -> None:
        fd.assemble(self.form, tensor=self._tensor)

    def diagonal(self) -> np.ndarray:
        return np.array(self._tensor.petscmat.getDiagonal().array_r)

    @property
    def blocks(self) -> np.ndarray:
        """Each cell's matrix, at the coefficients' present values. The form must have no inner facets."""
        space = elements.broken(self.form.arguments()[0].function_space())
        pairs = zip(self.form.arguments(), (fd.TestFunction(space), fd.TrialFunction(space)), strict=True)
        own = fd.assemble(ufl.replace(self.form, dict(pairs)), mat_type="aij").petscmat.getDiagonalBlock()
        nodes = internals.cell_nodes(space)
        rows, columns = np.broadcast_arrays(nodes[:, :, None], nodes[:, None])
        entries = sp.csr_array(own.getValuesCSR()[::-1], own.getSize())
        return np.reshape(entries[rows.ravel(), columns.ravel()] if len(nodes) else [], rows.shape)

    def matrix(self) -> PETSc.Mat:
        """A copy, without Firedrake's blocks and maps."""
        own = self._tensor.petscmat
        return PETSc.Mat().createAIJ(own.getSizes(), csr=own.getValuesCSR(), comm=own.comm)


class CellMatrices(internals.CellBlocks):
    """The same, for a form of cell integrals over the whole mesh: it keeps each cell's matrix."""

    def matrix(self) -> PETSc.Mat:
        blocks = self.blocks
        columns = numbering.global_nodes(self.trial, internals.cell_nodes(self.trial))
        if not internals.is_discontinuous(self.test):
            return summed(self.test, columns, blocks, self.trial)
        if self.shape[0] == 1:
            return from_rows(columns, blocks, self.trial)
        # Many of these integrals vanish, but for round-off.
        blocks = blocks * (np.abs(blocks) > 1e-13 * np.abs(blocks).max(axis=(1, 2), keepdims=True, initial=0))
        return from_cells(self.test, columns, blocks, np.arange(len(blocks)), self.trial)


def matrix(form: ufl.Form) -> PETSc.Mat:
    """An assembled bilinear form. If its test function is Real, that is one dense row."""
    test, trial = form.arguments()
    if not internals.is_real(test.function_space()):
        return bilinear(form).matrix()
    row = ufl.replace(form, {test: fd.Constant(1), trial: fd.TestFunction(trial.function_space())})
    entries = numbering.values(fd.assemble(row))[:, None]
    return from_rows(np.zeros(entries.shape), entries, test.function_space()).transpose(PETSc.Mat())


def bilinear(form: ufl.Form) -> Assembled | CellMatrices:
    """`form` assembled at the present values of its coefficients, in the cheaper way that can hold it."""
    spaces = [argument.function_space() for argument in form.arguments()]
    fields = [field.function_space() for field in form.coefficients()]
    if (
        all(space.block_size == 1 for space in spaces)
        and all(len(space) == 1 and not internals.is_real(space) for space in fields)
        and all((i.integral_type(), i.subdomain_id()) == ("cell", "everywhere") for i in form.integrals())
        and (kernels := internals.cell_kernels(form)) is not None
    ):
        return CellMatrices(form, kernels)
    return Assembled(form)
