"""Writes core.csv, as a German spreadsheet would, from the closed form for an ideal gas: python demos/core.py"""

from pathlib import Path

import numpy as np

K, BETA = 250 * 9.869233e-16, 2e8
AREA, LENGTH, VISCOSITY, AIR = np.pi * 0.019**2, 0.05, 1.76e-5, 101325.0
GAS_CONSTANT = 8.314462618 / 0.028013


def drop(normal_litres_per_minute):
    flux = normal_litres_per_minute / 6e4 * AIR / (GAS_CONSTANT * 273.15) / AREA
    return np.sqrt(AIR**2 + 2 * GAS_CONSTANT * 293.15 * LENGTH * (VISCOSITY * flux / K + BETA * flux**2)) - AIR


def text():
    rates = np.array([0.1, 0.2, 0.3, 0.5, 1, 2, 3, 5, 10, 20, 30, 50])
    drops = drop(rates) * (1 + 0.01 * np.random.default_rng(0).normal(size=len(rates)))
    rows = [f"{rate:g};{own / 1e3:.4g}".replace(".", ",") for rate, own in zip(rates, drops, strict=True)]
    return "\n".join(["Core 7, nitrogen;", ";", "boundary.ymin.inflow_rate (NL/min);pressure_drop (kPa)", *rows, ""])


if __name__ == "__main__":
    Path(__file__).with_suffix(".csv").write_text(text(), encoding="utf-8")
