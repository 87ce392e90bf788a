"""Bilinear forms, kept as one small matrix a cell.

Building a sparsity pattern and inserting into it is most of the cost of Firedrake's assembly. Krylov methods
need only products and a diagonal, and the cells' matrices give both as they come out of the kernel.
"""

from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc
from firedrake.tsfc_interface import compile_form
from pyop2 import op2
from tsfc import kernel_args
from tsfc.ufl_utils import extract_firedrake_constants

from fem_halm.discretisation import numbering
from fem_halm.discretisation.matrices import Product, from_cells, from_rows

_PRODUCT = """
static inline void product(double *restrict y, const double *restrict x, const double *restrict A, const int *whole) {{
    for (int i = 0; i < {size}; i++) {{
        if (*whole) for (int j = 0; j < {size}; j++) y[i] += A[i * {size} + j] * x[j];
        else y[i] += A[i * {size} + i];
    }}
}}"""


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

    def matrix(self) -> PETSc.Mat:
        """A copy, without Firedrake's blocks and maps."""
        own = self._tensor.petscmat
        return PETSc.Mat().createAIJ(own.getSizes(), csr=own.getValuesCSR(), comm=own.comm)


class CellMatrices:
    """The same, for a form of cell integrals over the whole mesh: it keeps each cell's matrix."""

    def __init__(self, form: ufl.Form, kernels: list) -> None:
        self.test, self.trial = (argument.function_space() for argument in form.arguments())
        mesh = self.test.mesh()
        self.shape = self.test.finat_element.space_dimension(), self.trial.finat_element.space_dimension()
        self._cells = fd.FunctionSpace(mesh, "DG", 0)
        self._blocks = op2.Dat(self._cells.node_set**self.shape)
        self._loops = []
        for kernel in kernels:
            fields = [mesh.coordinates] * any(isinstance(a, kernel_args.CoordinatesKernelArg) for a in kernel.arguments)
            fields += [form.coefficients()[number] for number, _ in kernel.coefficient_numbers]
            constants = [extract_firedrake_constants(form)[number] for number in kernel.constant_numbers]
            inputs = [f.dat(op2.READ, f.cell_node_map()) for f in fields] + [c.dat(op2.READ) for c in constants]
            self._loops.append(op2.ParLoop(kernel.kernel, mesh.cell_set, self._argument(op2.INC), *inputs))
        self._compute()

    def _argument(self, access: Any) -> Any:
        return self._blocks(access, self._cells.cell_node_map())

    def update(self) -> None:
        self._blocks.data_wo[...] = 0
        self._compute()

    def _compute(self) -> None:
        for loop in self._loops:
            # A cell's matrix is its owner's alone. Without this, PyOP2 would send them all to sum over ghosts.
            with self._blocks.frozen_halo(op2.INC):
                loop()
        self._blocks.halo_valid = True

    def apply(self, x: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        return self._multiply(x, out, whole=True)

    def diagonal(self) -> np.ndarray:
        return self._multiply(0.0, None, whole=False)

    def _multiply(self, x: np.ndarray | float, out: np.ndarray | None, whole: bool) -> np.ndarray:
        source, target, mode, loop = self._product
        numbering.assign(source, x)
        target.dat.data_wo[:] = 0
        mode.data[0] = whole
        loop()
        out = np.empty(numbering.owned_count(self.test)) if out is None else out
        out[:] = numbering.values(target)
        return out

    @cached_property
    def _product(self) -> tuple:
        source, target = fd.Function(self.trial), fd.Function(self.test)
        mode = op2.Global(1, 1, dtype=np.intc, comm=self.test.comm)
        kernel = op2.Kernel(_PRODUCT.format(size=self.shape[0]), "product")
        vectors = target.dat(op2.INC, target.cell_node_map()), source.dat(op2.READ, source.cell_node_map())
        loop = op2.ParLoop(kernel, self.test.mesh().cell_set, *vectors, self._argument(op2.READ), mode(op2.READ))
        return source, target, mode, loop

    def matrix(self) -> PETSc.Mat:
        blocks = self._blocks.data_ro.reshape(-1, *self.shape)
        columns = numbering.global_nodes(self.trial, numbering.cell_nodes(self.trial))
        if not self.test.finat_element.is_dg():
            rows = numbering.global_nodes(self.test, numbering.cell_nodes(self.test)).reshape(-1, 1)
            gather = from_rows(rows, np.ones(rows.shape), self.test)
            return gather.transposeMatMult(from_rows(columns.repeat(self.shape[0], axis=0), blocks, self.trial))
        if self.shape[0] == 1:
            return from_rows(columns, blocks, self.trial)
        # Many of these integrals vanish, but for round-off.
        blocks = blocks * (np.abs(blocks) > 1e-13 * np.abs(blocks).max(axis=(1, 2), keepdims=True, initial=0))
        return from_cells(self.test, columns, blocks, np.arange(len(blocks)), self.trial)


def bilinear(form: ufl.Form) -> Assembled | CellMatrices:
    """`form` assembled at the present values of its coefficients, in the cheaper way that can hold it."""
    spaces = [argument.function_space() for argument in form.arguments()]
    fields = [field.function_space() for field in form.coefficients()]
    if (
        all(space.block_size == 1 for space in spaces)
        and all(len(space) == 1 and space.ufl_element().family() != "Real" for space in fields)
        and all((i.integral_type(), i.subdomain_id()) == ("cell", "everywhere") for i in form.integrals())
    ):
        kernels = [split.kinfo for split in compile_form(form, "form")]
        plain: tuple[type, ...] = kernel_args.OutputKernelArg, kernel_args.CoordinatesKernelArg
        plain += kernel_args.CoefficientKernelArg, kernel_args.ConstantKernelArg
        if all(isinstance(argument, plain) for kernel in kernels for argument in kernel.arguments):
            return CellMatrices(form, kernels)
    return Assembled(form)
