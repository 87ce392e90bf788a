"""The outer loop on NumPy problems. Needs no Firedrake."""

from fem_halm.arrays.constraints import Composite
from fem_halm.arrays.convex import Ball, Box, Max, Norm, Prox, SecondOrderCone, SemidefiniteCone
from fem_halm.arrays.driver import minimize
from fem_halm.arrays.fitting import fit
from fem_halm.arrays.neurons import finite_neuron
from fem_halm.arrays.prox import high_order_prox
from fem_halm.arrays.proximal import proximal_point
from fem_halm.arrays.subproblem import Status

__all__ = [
    "Ball",
    "Box",
    "Composite",
    "Max",
    "Norm",
    "Prox",
    "SecondOrderCone",
    "SemidefiniteCone",
    "Status",
    "finite_neuron",
    "fit",
    "high_order_prox",
    "minimize",
    "proximal_point",
]
