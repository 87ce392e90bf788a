"""Draws the gallery's pictures: ./run python docs/gallery/draw.py"""

import runpy
import shutil
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
from firedrake.pyplot import tripcolor

from fem_halm.cli import run

HERE = Path(__file__).parent
DEMOS = HERE.parents[1] / "demos"
RATES = ",".join(f"-{rate} MMscf/day" for rate in (2, 8, 15, 20))
K_AND_BETA = ["--for=medium.permeability", "--for=medium.forchheimer"]
CASES = {
    "packed_bed": ["speed", "solve"],
    "gas_vessel": ["pressure", "solve"],
    "packed_column": ["pressure", "solve"],
    "gas_well": ["inflow_performance", "sweep", f"--vary=boundary.well.inflow_rate={RATES}"],
    "core": ["fit", "fit", str(DEMOS / "core.csv"), *K_AND_BETA],
    "buildup": ["fit", "fit", str(DEMOS / "buildup.csv"), *K_AND_BETA],
    "dam": ["speed", "solve"],
    "channels": ["speed", "solve"],
    "field": ["pressure", "solve"],
    "paper": ["pressure", "solve"],
    "l_shape": ["error", "solve"],
}
SCRIPTS = {"power_law": ("multiplier", "Pressure"), "brinkman": ("u", "Speed")}

for name, (picture, command, *flags) in CASES.items():
    with tempfile.TemporaryDirectory() as folder:
        assert run([command, str(DEMOS / f"{name}.toml"), *flags, "--quiet", "--output", folder]) == 0
        shutil.copy(Path(folder) / f"{picture}.png", HERE / f"{name}.png")

for name, (field, title) in SCRIPTS.items():
    figure, axes = plt.subplots(figsize=(5, 3.6), layout="constrained")
    figure.colorbar(tripcolor(getattr(runpy.run_path(DEMOS / f"{name}.py")["result"], field), axes=axes))
    axes.set(title=title, xlabel="x", ylabel="y", aspect="equal")
    figure.savefig(HERE / f"{name}.png", dpi=90)

found = runpy.run_path(DEMOS / "permeability_from_pressures.py")
figure, pair = plt.subplots(1, 2, figsize=(7.5, 3.4), layout="constrained")
for axes, field, title in zip(pair, ("truth", "recovered"), ("True ln K", "Recovered, and the gauges"), strict=True):
    colours = tripcolor(found[field], axes=axes, vmin=-1.5, vmax=1.5, cmap="RdBu_r")
    axes.set(title=title, xlabel="x", ylabel="y", aspect="equal")
pair[1].plot(*zip(*found["places"], strict=True), "k.", markersize=3)
figure.colorbar(colours, ax=pair)
figure.savefig(HERE / "permeability_from_pressures.png", dpi=90)
