"""Every use of Firedrake beyond its public interface. After an upgrade, look here first.

Modules: `pyop2`, `tsfc`, `finat.point_set`, `finat.quadrature`, `firedrake.assemble`, `firedrake.cython`,
`firedrake.mesh`, `firedrake.mg` and `firedrake.tsfc_interface`.
Of a space: `boundary_nodes`, `cell_node_list`, `cell_node_map`, `dof_dset`, `finat_element`, `node_set`,
`offset_quotient` and its offset.
Of a mesh: `_base_mesh`, `cell_closure`, `cell_set`, `entity_orientations`, `exterior_facets`, `extruded_periodic`,
`sfBC`, `topology_dm` and `variable_layers`; and the labels of its DMPlex.
Of a hierarchy: `_meshes`, `fine_to_coarse_cells` and `refinements_per_level`. Of a Dat: `layout_vec`.
Of an interpolator: `_get_callable`.
Of a DirichletBC: `_function_arg`, `_function_arg_update` and `_original_arg`.
And the words of PyOP2's log.

A test keeps these names out of every other file. "Cells" are those that this rank owns, in Firedrake's order.
"""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any, NamedTuple

import firedrake as fd
import numpy as np
import ufl
from finat.point_set import PointSet
from finat.quadrature import QuadratureRule
from firedrake.assemble import get_assembler
from firedrake.cython import dmcommon
from firedrake.mesh import (
    DEFAULT_MESH_NAME,
    MeshGeometry,
    MeshTopology,
    coordinates_from_topology,
    make_mesh_from_mesh_topology,
)
from firedrake.mg.utils import get_level
from firedrake.petsc import PETSc
from firedrake.tsfc_interface import compile_form
from mpi4py import MPI
from pyop2 import op2
from tsfc import kernel_args
from tsfc.ufl_utils import extract_firedrake_constants

Space = Any  # what `fd.FunctionSpace` returns
Mesh = Any  # what `fd.Mesh` returns

_PRODUCT = """
static inline void product(double *restrict y, const double *restrict x, const double *restrict A, const int *whole) {{
    for (int i = 0; i < {size}; i++) {{
        if (*whole) for (int j = 0; j < {size}; j++) y[i] += A[i * {size} + j] * x[j];
        else y[i] += A[i * {size} + i];
    }}
}}"""


def is_mesh(candidate: object) -> bool:
    return isinstance(candidate, MeshGeometry)


def has_uneven_columns(mesh: Mesh) -> bool:
    return bool(mesh.variable_layers)


def is_closed_extrusion(mesh: Mesh) -> bool:
    """Whether its top is joined to its bottom."""
    return bool(mesh.extruded and mesh.extruded_periodic)


def cell_count(mesh: Mesh) -> int:
    return int(mesh.cell_set.size * (mesh.layers - 1 if mesh.extruded else 1))


def cell_nodes(space: Space) -> np.ndarray:
    """Each cell's nodes, in local numbers (ghosts come after the owned ones)."""
    mesh = space.mesh()
    nodes = space.cell_node_list[: mesh.cell_set.size]
    if not mesh.extruded:
        return nodes
    layers = np.arange(mesh.layers - 1, dtype=nodes.dtype)[:, None]
    if is_closed_extrusion(mesh) and space.offset_quotient is not None:
        upper = space.offset_quotient.astype(nodes.dtype)  # 1 for the nodes on a cell's top
        layers = (layers + upper) % len(layers) - upper % len(layers)
    return (nodes[:, None, :] + layers * space.offset.astype(nodes.dtype)).reshape(-1, nodes.shape[1])


def is_real(space: Space) -> bool:
    """Whether its functions are the same everywhere. Each rank holds their unknowns, and rank 0 owns them."""
    return bool(space.ufl_element().family() == "Real")


def owned_count(space: Space) -> int:
    return int((space.comm.rank == 0 if is_real(space) else space.dof_dset.size) * space.block_size)


def node_counts(space: Space) -> tuple[int, int]:
    """The nodes that this rank owns; and those with its ghosts."""
    return space.node_set.size, space.node_set.total_size


def outer_facets(mesh: Mesh) -> np.ndarray:
    """Those that this rank holds, as points of the DMPlex; of an extruded mesh, those of its base."""
    return mesh.exterior_facets.facets


def marked_facets(mesh: Mesh) -> dict[int, np.ndarray]:
    """The facets that this rank holds, inner ones too, by their markers."""
    plex = mesh.topology_dm
    first, last = plex.getHeightStratum(1)
    markers = [int(m) for m in mesh.exterior_facets.unique_markers if plex.getStratumSize("Face Sets", m)]
    points = {marker: plex.getStratumIS("Face Sets", marker).indices for marker in markers}
    return {marker: own[(first <= own) & (own < last)] for marker, own in points.items()}


def outer_nodes(space: Space, name: int | str) -> np.ndarray:
    return space.boundary_nodes(name)


def nodes_per_cell(space: Space) -> int:
    return int(space.finat_element.space_dimension())


def is_discontinuous(space: Space) -> bool:
    return bool(space.finat_element.is_dg())


def tabulate(space: Space, points: np.ndarray, derivatives: int = 0) -> dict[tuple[int, ...], np.ndarray]:
    """Basis functions at reference points, by derivative: each of shape (functions, components, points)."""
    table = space.finat_element.fiat_equivalent.tabulate(derivatives, points)
    return {key: np.asarray(value).reshape(len(value), -1, len(points)) for key, value in table.items()}


def quadrature_rule(points: np.ndarray, weights: np.ndarray) -> QuadratureRule:
    """A `scheme` for `dx`, on the reference cell."""
    rule = QuadratureRule(PointSet(points), weights)
    rule.ufl_signature = repr(rule)  # by which UFL tells forms apart
    return rule


def assembler(form: ufl.Form) -> Callable:
    """`fd.assemble` for one form, without the set-up that it repeats at each call."""
    return get_assembler(form, form_compiler_parameters=_compiler_parameters(form)).assemble


def _compiler_parameters(form: ufl.Form) -> dict[str, str]:
    """The default is to factorise sums axis by axis, which at the lowest degree only doubles the work."""
    degrees = [np.max(argument.ufl_element().degree()) for argument in form.arguments()]
    return {"mode": "coffee"} if max(degrees, default=2) <= 1 else {}


def interpolator(expression: ufl.core.expr.Expr, target: fd.Function) -> Callable:
    """The same for `target.interpolate`."""
    return fd.get_interpolator(fd.interpolate(expression, target.function_space()))._get_callable(tensor=target)


def boundary_value(condition: fd.DirichletBC) -> tuple[Any, bool]:
    """Its present value, as it was given; and whether Firedrake projects that, and does not interpolate it."""
    update = getattr(condition, "_function_arg_update", None)
    if update is None:
        given, value = condition._original_arg, condition._function_arg
        return given if isinstance(given, float) and value == given else value, False
    owner = getattr(update, "func", update).__self__  # an Interpolator's method is in a partial
    return (owner.operand, False) if isinstance(update, partial) else (owner.source, True)


def mesh_of(plex: PETSc.DMPlex, comm: MPI.Comm, distribution: dict, reorder: bool) -> Mesh:
    """`fd.Mesh`, for a DMPlex that has no stray points."""
    with _shortcuts():
        return fd.Mesh(plex, comm=comm, reorder=reorder, distribution_parameters=distribution)


def sorted_mesh_of(plex: PETSc.DMPlex, comm: MPI.Comm, distribution: dict, known: "Sorted") -> Mesh:
    """The same on one rank, for simplices whose vertices, and whose faces' and edges', are in increasing order.

    All cells then see their parts alike. So Firedrake need work out only the `single` one, and walks over no other.
    """
    single = _topology(known.single, comm, distribution, np.arange(known.single.getChart()[1]))
    columns = np.argsort(known.single_closure)[single.cell_closure[0]]
    everything, facets = np.arange(plex.getChart()[1]), np.arange(*plex.getHeightStratum(1))
    is_outer = np.zeros(len(facets), dtype=bool)
    is_outer[known.outer - facets[0]] = True
    labels = {"exterior_facets": facets[is_outer], "interior_facets": facets[~is_outer], "pyop2_core": everything}
    for name, points in (labels | dict.fromkeys(["pyop2_owned", "pyop2_ghost"], everything[:0])).items():
        set_label(plex, name, 1, points)
    with _shortcuts(label_facets=lambda _: None):
        topology = _topology(plex, comm, distribution, np.r_[known.order, everything[len(known.order) :]])
    topology.cell_closure = np.ascontiguousarray(known.closures[known.order][:, columns], PETSc.IntType)
    topology.entity_orientations = np.tile(single.entity_orientations, (len(known.order), 1))
    return make_mesh_from_mesh_topology(topology, DEFAULT_MESH_NAME)


class Sorted(NamedTuple):
    """All are points of a DMPlex."""

    closures: np.ndarray  # a row for each cell: itself, and its vertices, faces and edges
    outer: np.ndarray  # facets
    order: np.ndarray  # of the cells, as Firedrake is to have them
    single: PETSc.DMPlex  # of one cell, made in the same way
    single_closure: np.ndarray


def _topology(plex: PETSc.DMPlex, comm: MPI.Comm, distribution: dict, order: np.ndarray) -> MeshTopology:
    points = PETSc.IS().createGeneral(order.astype(PETSc.IntType), comm=plex.comm)
    return MeshTopology(plex, plex.getName(), False, distribution, perm_is=points, comm=comm)


def set_label(plex: PETSc.DMPlex, name: str, value: int, points: np.ndarray) -> None:
    """`points` are in increasing order."""
    plex.createLabel(name)
    members = PETSc.IS().createGeneral(points.astype(PETSc.IntType), comm=PETSc.COMM_SELF)
    plex.getLabel(name).setStratumIS(int(value), members)


def _complete_outer_labels(plex: PETSc.DMPlex) -> None:
    """The inner facets' label is not spread to their edges and vertices, where nothing reads it."""
    for name in ("Face Sets", "exterior_facets"):
        plex.labelComplete(plex.getLabel(name))


def _entity_classes(plex: PETSc.DMPlex) -> np.ndarray:
    """By dimension, how many points are core; core or owned; and any."""
    strata = [plex.getDepthStratum(depth) for depth in range(plex.getDimension() + 1)]
    names = "pyop2_core", "pyop2_owned", "pyop2_ghost"
    members = (plex.getStratumIS(name, 1).indices if plex.getStratumSize(name, 1) else np.zeros(0) for name in names)
    return np.hstack([np.diff(np.searchsorted(points, strata)) for points in members]).cumsum(axis=1)


@contextmanager
def _shortcuts(**others: Callable[[PETSc.DMPlex], None]) -> Iterator[None]:
    """Stand-ins for the slowest of the steps by which Firedrake takes up a DMPlex."""
    stand_ins = {
        "validate_mesh": lambda _: None,
        "complete_facet_labels": _complete_outer_labels,
        "get_entity_classes": _entity_classes,
        **others,
    }
    own = {name: getattr(dmcommon, name) for name in stand_ins}
    vars(dmcommon).update(stand_ins)
    try:
        yield
    finally:
        vars(dmcommon).update(own)


def plex_cells(mesh: Mesh, point_count: int) -> np.ndarray:
    """Each cell's number in the undistributed DMPlex, of `point_count` points, that the mesh was made from."""
    points = mesh.cell_closure[: mesh.cell_set.size, -1]
    if mesh.comm.size == 1:
        return points.astype(np.int64)
    origins = np.zeros(mesh.topology_dm.getChart()[1], dtype=np.int64)
    serial = np.arange(point_count, dtype=np.int64)
    mesh.sfBC.bcastBegin(MPI.INT64_T, serial, origins, MPI.REPLACE)
    mesh.sfBC.bcastEnd(MPI.INT64_T, serial, origins, MPI.REPLACE)
    return origins[points]


def coarser_mesh(mesh: Mesh) -> Mesh | None:
    """The next mesh down a nested `MeshHierarchy`, even one that it skips."""
    hierarchy, place = get_level(mesh)
    if not place or not hierarchy.nested:
        return None
    return hierarchy._meshes[int(place * hierarchy.refinements_per_level) - 1]


def parent_columns(mesh: Mesh) -> np.ndarray:
    """For each cell, or each column of an extruded mesh, the one of `coarser_mesh` that holds it."""
    hierarchy, place = get_level(mesh)
    return hierarchy.fine_to_coarse_cells[place][: mesh.cell_set.size].astype(np.int64).reshape(-1, 1)


def original_corners(mesh: Mesh) -> np.ndarray:
    """The corners of each cell, or of each column's base, as they lay in the DMPlex when a hierarchy was refined."""
    base, plex = mesh.topology._base_mesh if mesh.extruded else mesh.topology, mesh.topology_dm
    family = "DG" if plex.getCoordinatesLocalized() else "CG"
    space = fd.VectorFunctionSpace(base, family, 1, dim=plex.getCoordinateDim(), variant="equispaced")
    points = coordinates_from_topology(base, space.ufl_element()).dat.data_ro_with_halos
    return points.reshape(-1, plex.getCoordinateDim())[space.cell_node_list[: base.cell_set.size]]


def cell_kernels(form: ufl.Form) -> list | None:
    """The kernels of a form of cell integrals, if they take nothing but what `CellBlocks` gives them."""
    kernels = [split.kinfo for split in compile_form(form, "form", _compiler_parameters(form))]
    plain: tuple[type, ...] = kernel_args.OutputKernelArg, kernel_args.CoordinatesKernelArg
    plain += kernel_args.CoefficientKernelArg, kernel_args.ConstantKernelArg
    return kernels if all(isinstance(argument, plain) for kernel in kernels for argument in kernel.arguments) else None


class CellBlocks:
    """Each cell's matrix of a bilinear form, as its `cell_kernels` write it."""

    def __init__(self, form: ufl.Form, kernels: list) -> None:
        self.test, self.trial = (argument.function_space() for argument in form.arguments())
        mesh = self.test.mesh()
        self.shape = nodes_per_cell(self.test), nodes_per_cell(self.trial)
        self._cells = fd.FunctionSpace(mesh, "DG", 0)
        self._blocks = op2.Dat(self._cells.node_set**self.shape)
        # A Dat's first use makes a vector as large as itself, only to ask its size, and the mesh would keep that.
        self._blocks.increment_dat_version()
        vars(self._blocks.dataset).pop("layout_vec").destroy()
        self._loops, blocks = [], self._blocks(op2.INC, self._cells.cell_node_map())
        for kernel in kernels:
            fields = [mesh.coordinates] * any(isinstance(a, kernel_args.CoordinatesKernelArg) for a in kernel.arguments)
            fields += [form.coefficients()[number] for number, _ in kernel.coefficient_numbers]
            constants = [extract_firedrake_constants(form)[number] for number in kernel.constant_numbers]
            inputs = [f.dat(op2.READ, f.cell_node_map()) for f in fields] + [c.dat(op2.READ) for c in constants]
            self._loops.append(op2.ParLoop(kernel.kernel, mesh.cell_set, blocks, *inputs))
        self._compute()

    @property
    def blocks(self) -> np.ndarray:
        return self._blocks.data_ro.reshape(-1, *self.shape)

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
        source.dat.data_wo[:] = x
        target.dat.data_wo[:] = 0
        mode.data[0] = whole
        loop()
        out = np.empty(owned_count(self.test)) if out is None else out
        out[:] = target.dat.data_ro
        return out

    @cached_property
    def _product(self) -> tuple:
        source, target = fd.Function(self.trial), fd.Function(self.test)
        mode = op2.Global(1, 1, dtype=np.intc, comm=self.test.comm)
        kernel = op2.Kernel(_PRODUCT.format(size=self.shape[0]), "product")
        vectors = target.dat(op2.INC, target.cell_node_map()), source.dat(op2.READ, source.cell_node_map())
        blocks = self._blocks(op2.READ, self._cells.cell_node_map())
        return source, target, mode, op2.ParLoop(kernel, self.test.mesh().cell_set, *vectors, blocks, mode(op2.READ))


@contextmanager
def watching_compilation(announce: Callable[[], None]) -> Iterator[None]:
    """Calls `announce` whenever Firedrake starts to compile a kernel."""

    def watch(record: logging.LogRecord) -> bool:
        if "Compiling" in record.getMessage():
            announce()
        return record.levelno >= logging.WARNING

    fd.parameters["pyop2_options"]["log_level"] = "INFO"  # applied when the first mesh is made
    logger = logging.getLogger("pyop2")
    logger.setLevel(logging.INFO)
    logger.addFilter(watch)
    try:
        yield
    finally:
        logger.removeFilter(watch)
        logger.setLevel(logging.WARNING)
