"""SPE10 model 2 with an injector and a producer in opposite corners: water, with no inertia, gravity or storage."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from problems import FOOT, SPE10_CELL, write_permeabilities

PSI, CENTIPOISE, BARREL_A_DAY = 6894.757293168361, 1e-3, 0.158987294928 / 86400


class Well(NamedTuple):
    i: int
    j: int
    pressure: float


WELLS = {"injector": Well(1, 1, 8000 * PSI), "producer": Well(60, 220, 4000 * PSI)}
MEAN_PRESSURE = sum(well.pressure for well in WELLS.values()) / len(WELLS)
RADIUS, VISCOSITY = 0.25 * FOOT, CENTIPOISE
COMPRESSIBILITY = 1e-20  # per psi. With none at all, OPM Flow's default preconditioner gives NaN

GRID = """RUNSPEC
FIELD
DIMENS
{nx} {ny} {nz} /
WATER
NOGRAV
TABDIMS
/
WELLDIMS
2 {nz} 1 2 /
UNIFOUT
GRID
GRIDFILE
0 0 /
DXV
{nx}*{sides[0]} /
DYV
{ny}*{sides[1]} /
DZV
{nz}*{sides[2]} /
TOPS
{columns}*0 /
PORO
{cells}*0.2 /
"""
FLOW = """PROPS
PVTW
{start} 1 {compressibility} {viscosity} 0 /
DENSITY
1* 62.4 1* /
ROCK
{start} 0 /
SOLUTION
PRESSURE
{cells}*{start} /
RPTRST
BASIC=0 /
SUMMARY
NEWTON
MLINEARS
WWIR
/
WWPR
/
SCHEDULE
WELSPECS
injector G {injector.i} {injector.j} 1* WATER /
producer G {producer.i} {producer.j} 1* WATER /
/
COMPDAT
'*' 2* 1 {nz} OPEN 2* {diameter} /
/
WCONINJE
injector WATER OPEN BHP 2* {injector.pressure} /
/
WCONPROD
producer OPEN BHP 5* {producer.pressure} /
/
TSTEP
1 /
"""


def write_deck(folder: Path, layers: int, permeability: Path) -> Path:
    """The one deck that all contenders read."""
    if (path := folder / f"WELLS-{layers}.DATA").exists():
        return path
    data = np.load(permeability)
    nz, ny, nx = data["kx"][:layers].shape
    sizes = {"nx": nx, "ny": ny, "nz": nz, "columns": nx * ny, "cells": nx * ny * nz, "sides": SPE10_CELL}
    water = {"start": MEAN_PRESSURE / PSI, "compressibility": COMPRESSIBILITY, "viscosity": VISCOSITY / CENTIPOISE}
    in_psi = {name: well._replace(pressure=well.pressure / PSI) for name, well in WELLS.items()}
    with path.open("w") as file:
        file.write(GRID.format(**sizes))
        write_permeabilities(file, data, slice(layers))
        file.write(FLOW.format(**sizes, **water, **in_psi, diameter=2 * RADIUS / FOOT))
    return path


def case_text(deck: Path) -> str:
    text = f'mesh = {{file = "{deck.name}", scheme = "two-point"}}\nfluid.viscosity = {VISCOSITY}\n'
    for name, well in WELLS.items():
        text += f"well.{name} = {{cell = [{well.i}, {well.j}], radius = {RADIUS}, pressure = {well.pressure}}}\n"
    return text
