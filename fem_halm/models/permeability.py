"""A permeability's inverse, and the axes along which it lets nothing through."""

from functools import reduce

import firedrake as fd
import numpy as np
import ufl
from ufl.core.expr import Expr

from fem_halm.discretisation import elements, internals, numbering
from fem_halm.discretisation.internals import Mesh
from fem_halm.errors import InputError
from fem_halm.geometry.tensors import INFINITE
from fem_halm.models.checks import holds_within_cells
from fem_halm.models.expressions import coefficient, sampled


def bounded(permeability: Expr, mesh: Mesh) -> tuple[Expr, bool]:
    """With INFINITE for infinity; and whether it has that anywhere."""
    if not mesh.comm.allreduce(int(np.any(sampled(permeability, mesh) >= INFINITE / 2))):
        return permeability, False
    shape = permeability.ufl_shape
    entries = [ufl.min_value(permeability[place] if shape else permeability, INFINITE) for place in np.ndindex(shape)]
    return ufl.as_tensor(np.reshape(entries, shape).tolist()), True


def resistance(permeability: Expr, mesh: Mesh, degree: int) -> tuple[Expr, fd.Function | None]:
    """K⁻¹; and, if K is zero anywhere, a vector that is 1 along the axes where it is."""
    dimension, rank = mesh.geometric_dimension, len(permeability.ufl_shape)
    data = sampled(permeability, mesh)
    diagonal = np.einsum("nii->ni", data) if rank == 2 else data.reshape(len(data), dimension if rank else 1)
    wrong = not np.all(np.isfinite(data)) or bool(np.any(diagonal < 0))
    if rank == 2 and not wrong:
        filled = data + (diagonal == 0)[:, None] * np.eye(dimension)
        skew = np.abs(data - data.transpose(0, 2, 1)).max(axis=(1, 2)) > 1e-9 * diagonal.max(axis=1)
        wrong = bool(skew.any()) or any((np.linalg.det(filled[:, :n, :n]) <= 0).any() for n in range(2, dimension + 1))
    if mesh.comm.allreduce(int(wrong)):
        raise InputError("permeability must be finite and not negative; a tensor, symmetric and positive definite")
    blocked = None
    if mesh.comm.allreduce(int(np.any(diagonal == 0))):
        zeros = np.broadcast_to(diagonal == 0, (internals.cell_count(mesh), dimension))
        _require_aligned(zeros, mesh)
        blocked = numbering.cell_function(mesh, zeros)
        # Nothing flows along those axes, so any value will do; a typical one keeps the matrices well scaled.
        filler = coefficient(max(mesh.comm.allgather(float(diagonal.max(initial=0)))) or 1.0) * blocked
        permeability = permeability + (filler[0], filler, fd.diag(filler))[rank]
    if holds_within_cells(_is_not_definite(permeability), mesh, degree):
        raise InputError(
            "permeability is zero or negative in part of a cell, and it can be zero in whole cells only; "
            "give one value for each cell, or keep it positive"
        )
    if rank == 1:
        return fd.diag(fd.as_vector([1 / entry for entry in permeability])), blocked
    return (fd.inv(permeability) if rank else 1 / permeability), blocked


def permeability_obstacles(permeability: Expr, blocked: fd.Function | None) -> list[tuple[str, Expr]]:
    """As in a `Dependence`. A cell that opened would bring new unknowns."""
    if blocked is None:
        return []
    rank = len(permeability.ufl_shape)
    reason = "permeability has no derivative where it is zero; write it as a fixed mask times a positive field"
    return [(reason, (fd.diag(blocked) if rank else blocked[0]) * permeability)]


def _require_aligned(zeros: np.ndarray, mesh: Mesh) -> None:
    """Flow is stopped facet by facet, so a cell that is open along some axes needs facets that face only those."""
    partial = zeros.any(axis=1) & ~zeros.all(axis=1)
    if not mesh.comm.allreduce(int(partial.any())):
        return
    corners, zeros = numbering.cell_corners(mesh)[partial], zeros[partial, None]
    reference = elements.vertices(*corners.shape[1:])
    first, second = np.nonzero(np.triu(np.abs(reference[:, None] - reference).sum(axis=-1) == 1))
    squares = (corners[:, first] - corners[:, second]) ** 2  # of the edges
    closed, passable = (squares * zeros).sum(axis=-1), (squares * ~zeros).sum(axis=-1)
    oblique = np.minimum(closed, passable) > 1e-14 * (closed + passable)
    if elements.is_simplex(mesh) or mesh.comm.allreduce(int(oblique.any())):
        raise InputError(
            "permeability is zero along some axes only, which needs quadrilaterals or hexahedra that lie along the "
            "axes; give a small positive value instead"
        )


def _is_not_definite(permeability: Expr) -> Expr:
    shape = permeability.ufl_shape
    if len(shape) == 2:  # by its leading minors
        corners = ([[permeability[i, j] for j in range(n)] for i in range(n)] for n in range(2, shape[0] + 1))
        parts = [permeability[0, 0], *(fd.det(fd.as_matrix(corner)) for corner in corners)]
    else:
        parts = list(permeability) if shape else [permeability]
    return ufl.le(reduce(ufl.min_value, parts), 0)
