"""Writes a small faulted dome from a seeded random field, for demos/field.toml.

python demos/field.py && fem-halm solve demos/field.toml
"""

from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter

NX, NY, NZ, SIZE = 20, 14, 4, 60.0
random = np.random.default_rng(3)

x, y = np.meshgrid(SIZE * np.arange(NX + 1), SIZE * np.arange(NY + 1))
top = 2000 + 40 * (((x - 700) / 600) ** 2 + ((y - 420) / 500) ** 2)
depths = top + np.array([0, 6, 14, 19, 26])[:, None, None]
for axis in range(3):  # from the nodes to each cell's own corners
    depths = depths.repeat(2, axis).take(range(1, 2 * depths.shape[axis] - 1), axis)
along = np.linspace(0, 1, NY + 1).repeat(2)[1:-1, None]
depths[:, :, 2 * 7 :] += 16 * along  # this fault dies out to the south
depths[:, :, 2 * 14 :] -= 9

noise = gaussian_filter(random.standard_normal((NZ, NY, NX)), (0.4, 1.5, 2.5))
millidarcy = np.array([250, 600, 60, 300])[:, None, None] * 10 ** (0.3 * noise / noise.std())
j, i = np.indices((NY, NX)) + 0.5
is_active = np.tile(np.hypot(2 * i / NX - 1, 2 * j / NY - 1) < 1.12, (NZ, 1, 1))

with Path(__file__).with_suffix(".grdecl").open("w") as file:
    file.write(f"-- Written by field.py\nSPECGRID\n{NX} {NY} {NZ} 1 F /\n")
    arrays = {
        "COORD": (np.stack([x, y, 0 * x + 1900, x, y, 0 * x + 2200], axis=-1).reshape(-1, 6), "%g"),
        "ZCORN": (depths.reshape(-1, NX // 2), "%.1f"),
        "ACTNUM": (is_active.reshape(-1, NX), "%d"),
        "PERMX": (millidarcy.reshape(-1, NX), "%.0f"),
    }
    for name, (values, form) in arrays.items():
        file.write(f"{name}\n")
        np.savetxt(file, values, fmt=form)
        file.write("/\n")
    file.write(
        f"PORO\n{NX * NY * NZ}*0.2 /\nCOPY\nPERMX PERMY /\nPERMX PERMZ /\n/\nMULTIPLY\nPERMZ 0.1 /\n/\n"
        f"FAULTS\nWEST 7 7 1 {NY} 1 {NZ} X /\nEAST 14 14 1 {NY} 1 {NZ} X /\n/\nMULTFLT\nWEST 0.5 /\nEAST 0.02 /\n/\n"
    )
