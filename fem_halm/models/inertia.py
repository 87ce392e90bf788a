"""The Forchheimer term, whose coefficient may differ by direction."""

from functools import reduce
from typing import NamedTuple

import firedrake as fd
import numpy as np
import ufl
from mpi4py import MPI
from ufl.core.expr import Expr

from fem_halm.discretisation import numbering
from fem_halm.discretisation.internals import Mesh
from fem_halm.errors import InputError
from fem_halm.geometry.tensors import INFINITE, LEAST_STRETCH, is_semidefinite, stretches
from fem_halm.models.expressions import TINY, coefficient, is_uniform, sampled
from fem_halm.summary import Json

_NO_VISCOSITY = 1e-20  # of the inertial dissipation; with less, the permeability is infinite


class Stretch(NamedTuple):
    """A symmetric matrix S, or its diagonal; None is the identity.

    The energy is ρβ|Su|³/3, so along an axis of S the coefficient is β times the cube of the stretch there.
    """

    matrix: Expr | None = None

    @property
    def inverse(self) -> "Stretch":
        if self.matrix is None:
            return self
        is_full = len(self.matrix.ufl_shape) == 2
        return Stretch(fd.inv(self.matrix) if is_full else fd.as_vector([1 / entry for entry in self.matrix]))

    def __call__(self, vector: Expr) -> Expr:
        if self.matrix is None:
            return vector
        return self.matrix * vector if len(self.matrix.ufl_shape) == 2 else ufl.elem_mult(self.matrix, vector)

    def around(self, tensor: Expr) -> Expr:
        """S T S, for a scalar, diagonal or full T. It is a diagonal if it can be."""
        if self.matrix is None:
            return tensor
        if len(self.matrix.ufl_shape) == 1 and len(tensor.ufl_shape) < 2:
            return self(self(tensor)) if tensor.ufl_shape else tensor * self(self.matrix)
        outer, inner = (fd.diag(part) if len(part.ufl_shape) == 1 else part for part in (self.matrix, tensor))
        return outer * inner * outer

    def cubed_length(self, u: Expr, delta: Expr | int = 0) -> Expr:
        return (fd.dot(self(u), self(u)) + delta**2) ** 1.5

    def drag(self, u: Expr) -> Expr:
        """The gradient of a third of that."""
        return fd.sqrt(fd.dot(self(u), self(u))) * self(self(u))


class Directed(NamedTuple):
    """A Forchheimer coefficient with its stretch."""

    size: Expr
    stretch: Stretch


def directed(forchheimer: Expr, mesh: Mesh) -> Directed:
    """From a scalar, a diagonal or a full tensor. The last is taken at the cells' centres."""
    if not forchheimer.ufl_shape:
        return Directed(forchheimer, Stretch())
    values, is_full = sampled(forchheimer, mesh), len(forchheimer.ufl_shape) == 2
    is_valid = np.isfinite(values).all() and (is_semidefinite(values) if is_full else values >= 0).all()
    if mesh.comm.allreduce(int(not is_valid)):
        raise InputError("forchheimer must be finite and not negative; a tensor, symmetric and positive semidefinite")
    if is_full:
        size, matrix = (
            coefficient(part[0]) if is_uniform(forchheimer) else numbering.cell_function(mesh, part)
            for part in stretches(values)
        )
        return Directed(size, Stretch(matrix))
    size = reduce(ufl.max_value, forchheimer)
    roots = [ufl.max_value(entry / (size + TINY), LEAST_STRETCH**3) ** (1 / 3) for entry in forchheimer]
    return Directed(size, Stretch(fd.as_vector(roots)))


def inertia_obstacles(forchheimer: Expr) -> list[tuple[str, Expr]]:
    """As in a `Dependence`. A full tensor's stretch is NumPy's, and a diagonal's has a floor."""
    if len(forchheimer.ufl_shape) == 2:
        return [("forchheimer cannot be differentiated as a full tensor; give a scalar or a diagonal", forchheimer)]
    if not forchheimer.ufl_shape:
        return []
    floor = LEAST_STRETCH**3 * reduce(ufl.max_value, forchheimer)
    least = fd.as_vector([ufl.conditional(ufl.le(entry, floor), entry, 0) for entry in forchheimer])
    return [("a diagonal forchheimer has no derivative where an entry is zero; keep those that vary positive", least)]


def require_inertia(forchheimer: Directed, permeability: Expr, mesh: Mesh) -> None:
    """Along every direction in which the permeability is infinite."""

    def matrices(tensor: Expr) -> np.ndarray:
        values, identity = numbering.at_centres(tensor, mesh), np.eye(mesh.geometric_dimension)
        return values if values.ndim == 3 else values.reshape(len(values), 1, *(values.shape[1:] or [1])) * identity

    size, stretch = forchheimer
    is_finite = np.einsum("nii->ni", matrices(permeability)) < INFINITE / 2
    inertial = matrices(ufl.sign(size) if stretch.matrix is None else ufl.sign(size) * stretch.matrix)
    drags = (inertial + is_finite[:, None] * np.eye(is_finite.shape[1]))[~is_finite.all(axis=1)]
    if mesh.comm.allreduce(int((np.linalg.eigvalsh(drags) < 1.01 * LEAST_STRETCH).any())):
        raise InputError(
            "permeability must be finite where forchheimer is zero, and along any direction in which it is; or nothing "
            "would resist the flow. Give forchheimer a small value there"
        )


def importance(dissipations: np.ndarray, comm: MPI.Comm, flows: bool) -> tuple[float, float, Json]:
    """The viscous and the inertial dissipation, from those in this rank's cells and links; and how they compare."""
    viscous, inertial = dissipations
    has_number = viscous > _NO_VISCOSITY * inertial
    largest = max(comm.allgather(np.max(inertial[has_number] / viscous[has_number], initial=0)))
    linear, quadratic = map(float, comm.allreduce(np.array([viscous.sum(), inertial.sum()])))
    report = {
        "forchheimer_number": float(largest) if flows else 0.0,
        "dissipation_share": quadratic / (linear + quadratic) if flows and quadratic else 0.0,
    }
    return linear, quadratic, report
