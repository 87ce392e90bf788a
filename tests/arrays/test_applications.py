import math

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import null_space
from scipy.optimize import minimize as scipy_minimize

from fem_halm.arrays import finite_neuron, fit
from fem_halm.errors import InputError

RANDOM = np.random.default_rng(2)
A, F, B, G = RANDOM.normal(size=(40, 6)), RANDOM.normal(size=40), RANDOM.normal(size=(2, 6)), RANDOM.normal(size=2)


@pytest.mark.parametrize("s", [1.05, 1.1, 1.5, 2, 3, 11])
@pytest.mark.parametrize("form", [np.array, sparse.csr_matrix])
def test_a_fit_is_no_worse_than_a_search_of_the_null_space(s, form):
    result, basis = fit(form(A), F, form(B), G, s=s), null_space(B)
    assert result.success and B @ result.x == pytest.approx(G, abs=1e-8)
    best = scipy_minimize(lambda w: np.linalg.norm(A @ (result.x + basis @ w) - F, s), np.ones(4), method="Nelder-Mead")
    assert np.linalg.norm(A @ result.x - F, s) <= best.fun * (1 + 1e-9)
    assert result.fun == pytest.approx(np.linalg.norm(A @ result.x - F, s) ** s / s)


@pytest.mark.parametrize("s", [1.2, 1.5, 2, 4])
@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_a_fit_scales_with_its_data(s, scale):
    result = fit(A, scale * F, B, scale * G, s=s)
    assert result.success and result.x / scale == pytest.approx(fit(A, F, B, G, s=s).x, abs=1e-6)


@pytest.mark.parametrize("s", [1.2, 1.5, 2, 4])
def test_consistent_data_are_fitted_exactly(s):
    result = fit(A, A @ np.arange(6), s=s)
    assert result.success and result.x == pytest.approx(np.arange(6), abs=1e-2 if s > 2 else 1e-7)


@pytest.mark.parametrize("s", [1.02, 1.1, 1.5, 3, 11])
@pytest.mark.parametrize("neurons", [501, 4000])
@pytest.mark.parametrize("f", [1, -1e3])
def test_neurons_approach_the_exact_solution(s, neurons, f):
    result, dual = finite_neuron(f, s=s, neurons=neurons), s / (s - 1)
    exact = np.sign(f) * abs(f) ** (dual - 1) * (0.5**dual - np.abs(result.nodes - 0.5) ** dual) / dual
    assert result.success and np.abs(result.u - exact).max() < 2e-3 * np.abs(exact).max()


def test_the_weights_are_those_of_the_network_and_s_2_is_exact_at_the_nodes():
    result = finite_neuron(lambda x: np.pi**2 * math.sin(np.pi * x) + 6 * x, s=2, neurons=9, tolerance=1e-13)
    x = result.nodes
    assert np.maximum(x[:, None] - x[:-1], 0) @ result.x == pytest.approx(np.sin(np.pi * x) + x - x**3, abs=1e-11)


@pytest.mark.parametrize(("f", "neurons"), [(0, 8), (1, 1)])
@pytest.mark.parametrize("s", [1.5, 3])
def test_degenerate_networks_are_zero(f, neurons, s):
    result = finite_neuron(f, s=s, neurons=neurons)
    assert result.success and result.u == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize(
    "call",
    [
        lambda: finite_neuron(s=1),
        lambda: finite_neuron(s=2, neurons=0),
        lambda: finite_neuron(np.nan, s=2),
        lambda: finite_neuron(1e9, s=1.01),
        lambda: finite_neuron(s=2, ordr=3),
        lambda: fit(A, F[1:]),
        lambda: fit(A, F, B.T),
        lambda: fit(A, F, jac=True),
    ],
)
def test_bad_input(call):
    with pytest.raises(InputError):
        call()
