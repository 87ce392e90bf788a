import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

from fem_halm.geometry.near_well import equivalent_radii


def lattice_radius(aspect, count, is_two_point):
    """By a mixed solve on a square whose sides have the pressure of radial flow."""
    (nx, ny), sides = (60 + count, 60 * aspect + count), (aspect, 1)
    axes = [(np.arange(n + 1) - n / 2) * side for n, side in zip((nx, ny), sides, strict=True)]
    masses, differences, loads = [], [], []
    for axis, n in enumerate((nx, ny)):
        near = 0 if is_two_point else 1 / 6
        own = sp.diags([near, np.r_[0.5, np.ones(n - 1), 0.5] * (1 - 2 * near), near], [-1, 0, 1], (n + 1, n + 1))
        parts = own * sides[axis] / sides[1 - axis], sp.diags([-1.0, 1.0], [0, 1], (n, n + 1))
        for found, part in zip((masses, differences), parts, strict=True):
            found.append(sp.kron(part, sp.eye(ny)) if axis == 0 else sp.kron(sp.eye(nx), part))
        across = (axes[1 - axis][1:] + axes[1 - axis][:-1]) / 2
        load = np.outer(np.r_[1, np.zeros(n - 1), -1], -np.log(np.hypot(axes[axis][0], across)) / (2 * np.pi))
        loads.append((load.T if axis else load).ravel())
    source, divergence = np.zeros((nx, ny)), sp.hstack(differences)
    source[30 : 30 + count, 30 * aspect : 30 * aspect + count] = 1 / count**2
    matrix = sp.bmat([[sp.block_diag(masses), -divergence.T], [divergence, None]], "csc")
    pressure = spsolve(matrix, np.concatenate([*loads, source.ravel()]))[-nx * ny :]
    return np.exp(-2 * np.pi * pressure @ source.ravel())


@pytest.mark.parametrize("is_two_point", [False, True])
@pytest.mark.parametrize(("aspect", "count"), [(1, 1), (1, 2), (3, 1), (3, 4)])
def test_the_radius_is_that_of_a_solve(aspect, count, is_two_point):
    (found,) = equivalent_radii(np.array([[aspect, 1.0]]), np.array([[count, count]]), is_two_point)
    assert found == pytest.approx(lattice_radius(aspect, count, is_two_point), rel=0.006)


def test_the_radii_over_the_diagonal():
    sides, counts = np.array([[1.0, 1], [1, 2], [4, 1], [1, 8]]), np.ones((4, 2), dtype=int)
    found = np.array([equivalent_radii(sides, counts, is_two_point) for is_two_point in (True, False)])
    assert found / np.hypot(*sides.T) == pytest.approx(np.array([[0.14] * 4, [0.293, 0.278, 0.252, 0.231]]), rel=0.01)
