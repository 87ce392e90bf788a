"""A peer for SPE10 with two wells: OPM Flow's single-phase simulator, for one step on one thread.

    python benchmarks/peer_opm.py DECK

Runs the deck that wells.py writes, and prints one JSON object.
"""

import json
import os
import sys
import tempfile
from pathlib import Path

from opm.io.ecl import ESmry
from opm.simulators import OnePhaseSimulator
from problems import TOLERANCE
from wells import BARREL_A_DAY

OPTIONS = {
    "threads-per-process": 1,
    # The problem is linear: one whole step, and one Newton iteration that is not cut short.
    "enable-adaptive-time-stepping": "false",
    "newton-min-iterations": 1,
    "dp-max-rel": 1,
    # With one phase, AMG alone is faster than the default CPRW. It needs the wells in the matrix.
    "linear-solver": "amg",
    "matrix-add-well-contributions": "true",
    "linear-solver-reduction": TOLERANCE,
    # The rates come from the summary file; no other output is needed.
    "enable-terminal-output": "false",
    "output-mode": "none",
    "enable-esmry": "false",
    "enable-async-ecl-output": "false",
    "force-disable-fluid-in-place-output": "true",
    "force-disable-resv-fluid-in-place-output": "true",
}


def simulate(deck, output):
    arguments = [f"--{key}={value}" for key, value in (OPTIONS | {"output-dir": output}).items()]
    simulator = OnePhaseSimulator(str(deck), args=arguments)
    simulator.step_init()
    simulator.step()
    simulator.step_cleanup()
    summary = ESmry(str(output / f"{deck.stem}.SMSPEC"))
    injected, produced = (float(summary[key][-1]) * BARREL_A_DAY for key in ("WWIR:injector", "WWPR:producer"))
    counts = {name: int(summary[key][-1]) for name, key in (("newton", "NEWTON"), ("krylov", "MLINEARS"))}
    return {"answers": [injected, -produced], **counts}


if __name__ == "__main__":
    with os.fdopen(os.dup(sys.stdout.fileno()), "w") as results, tempfile.TemporaryDirectory() as scratch:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # no option silences OPM's reading of the deck
        json.dump(simulate(Path(sys.argv[1]), Path(scratch)), results)
