"""The benchmark problems as case files, and the scales that make the peers' dimensionless rock the same problem."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

FOOT, MILLIDARCY = 0.3048, 9.869232667160129e-16
SPE10_CELL = (20, 10, 2)  # feet, along x, y and z
TOLERANCE = 1e-8  # of the relative residual, as in fem-halm


@dataclass(frozen=True)
class Rock:
    """Gas across SPE10's long side. The peers solve K⁻¹u + inertia |u|u/√K + ∇p = 0 with a pressure drop of 1."""

    millidarcy: float = 100  # the reference permeability
    length: float = 2200 * FOOT
    viscosity: float = 2e-5
    density: float = 100
    drop: float = 2e7
    inertia: float = 3

    @property
    def speed(self):
        return self.millidarcy * MILLIDARCY * self.drop / (self.viscosity * self.length)

    @property
    def beta_root_k(self):
        return (
            self.inertia
            * self.drop
            / (self.length * self.density * self.speed**2)
            * (self.millidarcy * MILLIDARCY) ** 0.5
        )

    def flow_unit(self, dimension):
        return self.speed * self.length * (self.length if dimension == 3 else 2 * FOOT)


ROCK = Rock()


def case_text(problem: str, size: int, s: float | None = None) -> str:
    if problem == "s-laplacian":
        mesh = f"[mesh]\nsize = [1, 1]\ncells = [{size}, {size}]\n"
        return f'model = "s-laplacian"\n{mesh}[medium]\ns = {s}\nsource = 1\n[boundary.all]\nvalue = 0\n'
    if problem in ("layer", "spe10"):
        return (
            f'[mesh]\nfile = "{grid_name(problem, size)}"\nrefine = {size if problem == "layer" else 0}\n'
            f"[fluid]\nviscosity = {ROCK.viscosity}\ndensity = {ROCK.density}\n"
            f'[medium]\nforchheimer = "{ROCK.beta_root_k} / sqrt(PERMX)"\n'
            f"[boundary.ymin]\npressure = {ROCK.drop}\n[boundary.ymax]\npressure = 0\n"
        )
    axes = "xy" if problem == "square" else "xyz"
    slopes = ["*".join(f"(1 - 2*{a})" if a == axis else f"{a}*(1 - {a})" for a in axes) for axis in axes]
    drags = ["(1 + 10*exp(x))*exp(x)*sin(y) + ", "(1 + 10*exp(x))*exp(x)*cos(y) + ", ""]
    return (
        f"[mesh]\nsize = {[1] * len(axes)}\ncells = {[size] * len(axes)}\n"
        f'cell = "{"quadrilateral" if problem == "square" else "tetrahedron"}"\n'
        "[fluid]\nviscosity = 1\ndensity = 1\n[medium]\npermeability = 1\nforchheimer = 10\n"
        f"force = {[drag + slope for drag, slope in zip(drags, slopes, strict=False)]}\n[boundary.all]\npressure = 0\n"
    )


def grid_name(problem: str, size: int) -> str:
    return "layer85.grdecl" if problem == "layer" else f"spe10-{size}.grdecl"


def write_grid(folder: Path, problem: str, size: int, permeability: Path) -> None:
    """SPE10 model 2, or its layer 85, as an ECLIPSE file."""
    path, data = folder / grid_name(problem, size), np.load(permeability)
    if path.exists():
        return
    layers = slice(84, 85) if problem == "layer" else slice(size)
    nz, ny, nx = data["kx"][layers].shape
    with path.open("w") as file:
        file.write(f"FIELD\nDIMENS\n{nx} {ny} {nz} /\n")
        file.writelines(f"D{axis}\n{nx * ny * nz}*{side} /\n" for axis, side in zip("XYZ", SPE10_CELL, strict=True))
        write_permeabilities(file, data, layers)


def write_permeabilities(file, data, layers: slice) -> None:
    """All three are written out, though two are equal."""
    for keyword, name in (("PERMX", "kx"), ("PERMY", "kx"), ("PERMZ", "kz")):
        file.write(f"{keyword}\n")
        np.savetxt(file, data[name][layers].reshape(-1, 6), fmt="%.9g")
        file.write("/\n")
