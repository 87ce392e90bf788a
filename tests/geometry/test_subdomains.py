import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from fem_halm.geometry.subdomains import subdomains


@pytest.mark.parametrize("seed", range(5))
def test_groups_are_even_and_lie_along_the_easy_direction(seed):
    rng = np.random.default_rng(seed)
    points, axes = rng.random((4096, 3)), Rotation.random(random_state=seed).as_matrix()
    mobilities = 10 ** rng.uniform(-9, 9, (len(points), 1, 1)) * (axes @ np.diag([1, 1e-3, 1e-3]) @ axes.T)
    groups = subdomains(points @ axes.T, points @ axes.T, mobilities, 64)
    assert np.bincount(groups).tolist() == [64] * 64
    extents = np.array([np.ptp(points[groups == group], axis=0) for group in range(64)])
    assert extents[:, 0].min() > 0.8 and extents[:, 1:].max() < 0.4


def test_a_sample_that_passes_nothing_cuts_by_place():
    points = np.array(list(np.ndindex(30, 2)), dtype=float)
    groups = subdomains(points, points.reshape(30, 2, 2).mean(axis=1), np.zeros((30, 2, 2)), 3).reshape(3, 20)
    assert sorted(groups[:, 0]) == [0, 1, 2] and not np.ptp(groups, axis=1).any()
