import numpy as np

from fem_halm.outputs.streamlines import streamlines

Y, X = np.meshgrid((np.arange(300) + 0.5) / 100 - 1.5, (np.arange(400) + 0.5) / 80 - 2.5, indexing="ij")


def test_flow_past_a_cylinder_keeps_its_stream_function():
    z = X + 1j * Y
    velocity = np.where(abs(z) < 0.5, np.nan, np.conj(1 - 0.25 / z**2)) * 1e-20
    lines = streamlines(np.array([velocity.real, velocity.imag]), (5, 3), 0.18)
    assert len(lines) > 10
    for line in lines:
        points = line @ (1, 1j) - (2.5 + 1.5j)
        assert np.ptp((points + 0.25 / points).imag) < 0.02
        assert abs(points).min() > 0.49
        assert points[0].real < points[-1].real


def test_lines_end_at_a_well():
    lines = streamlines(-np.array([X, Y]) / (X**2 + Y**2), (5, 3), 0.18)
    assert len(lines) > 10
    assert all((np.diff(np.hypot(*(line - (2.5, 1.5)).T)) < 0).all() for line in lines)


def test_no_flow_has_no_lines():
    assert streamlines(np.zeros((2, 4, 4)), (1, 1), 0.1) == streamlines(np.full((2, 4, 4), np.nan), (1, 1), 0.1) == []
