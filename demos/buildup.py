"""Writes buildup.csv, by finite volumes along the radius and SciPy's stiff integrator: python demos/buildup.py"""

from pathlib import Path

import numpy as np
from scipy.integrate import cumulative_trapezoid, solve_ivp
from scipy.interpolate import CubicSpline
from scipy.sparse import diags_array

from fem_halm import Fluid

K, BETA, POROSITY = 20 * 9.869233e-16, 2e9, 0.15
THICKNESS, HOUR = 10, 3600
GAS = Fluid(gas_gravity=0.65, temperature=(180 + 459.67) / 1.8)
RATE = 10e6 * 0.3048**3 / 86400 * GAS.standard_density((60 + 459.67) / 1.8, 14.696 * 6894.757, True)  # kg/s
HOURS = np.geomspace(0.02, 12, 20).round(3)  # since the well was opened, and since it was shut


def pressures(rings=400):
    """At the well. The first node is on its wall, and the last on the reservoir's edge."""
    table = np.linspace(50e5, 150e5, 2001)
    density, viscosity = GAS.density(table), GAS.viscosity(table)
    state = CubicSpline(density, np.transpose([cumulative_trapezoid(density, table, initial=0), viscosity, table]))
    nodes = np.geomspace(0.1, 250, rings + 1)
    edges = np.concatenate([nodes[:1], np.sqrt(nodes[1:] * nodes[:-1]), nodes[-1:]])
    pores, girth = POROSITY * np.pi * THICKNESS * np.diff(edges**2), 2 * np.pi * THICKNESS
    viscous, inertial = np.diff(np.log(nodes)) / (girth * K), -BETA * np.diff(1 / nodes) / girth**2

    def change(_, densities, rate):
        potentials, viscosities, _ = state(densities).T
        drive, drag = np.diff(potentials), viscous * (viscosities[1:] + viscosities[:-1]) / 2
        inward = 2 * drive / (drag + np.sqrt(drag**2 + 4 * inertial * np.abs(drive)))
        return np.diff(np.concatenate([[rate], inward, [0]])) / pores

    densities, found = np.full(rings + 1, GAS.density(140e5)), []
    options = {"rtol": 1e-7, "jac_sparsity": diags_array([1.0] * 3, offsets=[-1, 0, 1], shape=(rings + 1,) * 2)}
    for rate in (RATE, 0):
        history = solve_ivp(change, (0, 12 * HOUR), densities, "BDF", HOURS * HOUR, args=(rate,), **options).y
        densities = history[:, -1]
        found += list(state(history[0])[:, 2])
    return np.array(found)


def text():
    bars = pressures() / 1e5 + 0.05 * np.random.default_rng(0).normal(size=2 * len(HOURS))
    rows = [f"{hours:g},{bar:.2f}" for hours, bar in zip([*HOURS, *(12 + HOURS)], bars, strict=True)]
    return "\n".join(["time (h),boundaries.well.pressure (bar)", *rows, ""])


if __name__ == "__main__":
    Path(__file__).with_suffix(".csv").write_text(text(), encoding="utf-8")
