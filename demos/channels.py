"""Writes a channelised reservoir from a seeded random field, for demos/channels.toml.

python demos/channels.py && fem-halm solve demos/channels.toml
"""

from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter

NX, NY = 120, 60
random = np.random.default_rng(7)


def field(along, across):
    """Gaussian noise with unit variance, correlated over these numbers of cells."""
    smooth = gaussian_filter(random.standard_normal((NY, NX)), (across, along))
    return (smooth - smooth.mean()) / smooth.std()


# The zero contours of a stretched field wind through the reservoir as rivers do.
sand = np.exp(-((field(12, 5) / 0.3) ** 2))
millidarcy = 10 ** (0.3 + 3 * sand + 0.35 * field(3, 1.5))

with Path(__file__).with_suffix(".grdecl").open("w") as file:
    file.write("-- Written by channels.py\nMETRIC\n")
    file.write(f"DIMENS\n{NX} {NY} 1 /\nDX\n{NX * NY}*5 /\nDY\n{NX * NY}*5 /\nDZ\n{NX * NY}*10 /\nPERMX\n")
    np.savetxt(file, millidarcy.reshape(-1, 12), fmt="%.3g")
    file.write("/\nCOPY\nPERMX PERMY /\nPERMX PERMZ /\n/\n")
