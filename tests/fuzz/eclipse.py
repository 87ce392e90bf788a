"""Damages small decks at random, and checks that each ends in a sound mesh or an InputError.

    python tests/fuzz/eclipse.py [CPU_SECONDS] [SEED]

It runs under a 2 GB memory cap, prints the decks that fail, and exits with 1 if there are any.
"""

import random
import re
import resource
import signal
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))

from fem_halm.errors import InputError
from fem_halm.geometry.grid import Grid
from fem_halm.geometry.linked_grid import LinkedGrid
from fem_halm.readers.eclipse import read_eclipse, reading

PILLARS = "\n".join(f"{x} {y} 0 {x} {y} 9" for y in (0, 1) for x in (0, 1, 2))
CORNER_POINT = (
    f"GRID\nSPECGRID\n2 1 2 1 F /\nGRIDUNIT\n'FEET' /\nCOORD\n{PILLARS}\n/\nPORO\n4*0.2 /\nPERMX\n1 2 3 4 /\n"
)
SEEDS = [
    "RUNSPEC\nTITLE\nA test\nDIMENS\n2 1 2 /\nFIELD\nTABDIMS\n2* 5 /\nGRID\nDX\n1 2 1 2 /\nDY\n4*3 /\nDZ\n1 1 2 2 /\n"
    "TOPS\n10 11 /\nINCLUDE\n'rock.inc' /\nACTNUM\n1 1 0 1 /\nEDIT\nMULTIPLY\nPORV 2 /\n/\nPROPS\n",
    "DIMENS\n2 2 1 /\nDXV\n1 2 /\nDYV\n2*1.0D+1 /\nDZ\n4*1 / text\nEQUALS\nPERMX 5 /\nNTG 0.5 1 1 /\n/\n"
    "BOX\n1 1 1 2 1 1 /\nFIPNUM\n2 3 /\nENDBOX\nCOPY\nPERMX PERMY /\n/\nMULTX\n4*1 /\nMULTFLT\n'F' 1 /\n/\n",
    "DIMENS\n1 1 4 /\nDX\n1 /\nDY\n1 /\nDZ\n1 2 1 1 /\nPORO\n.2 0 .2 .2 /\nMINPV\n0.1 /\nPINCH\n0.5 /\n",
    CORNER_POINT + "ZCORN\n8*0 16*1 8*2 /\nACTNUM\n1 1 1 1 /\nMINPV\n1e-9 /\n",
    CORNER_POINT + "ZCORN\n8*0\n0 1 1 2 1 1 1 2\n0 1 1 2 1 1 1 2\n8*2 /\nSATNUM\n1 2 1 2 /\nPINCH\n/\n",
    CORNER_POINT + "ZCORN\n0 0 .3 .3 0 0 .5 .5\n1 1 1.3 1.3 1 1 1.5 1.5\n1 1 1.3 1.3 1 1 1.5 1.5\n8*2 /\nFAULTS\n"
    "F 1 1 1 1 1 2 X /\n/\nMULTFLT\nF 0.1 /\n/\nMULTNUM\n1 2 1 2 /\nMULTREGT\n1 2 0.5 XZ NNC M /\n/\nNNC\n"
    "1 1 1 2 1 2 3 /\n/\nPINCH\n0.1 GAP 1 ALL ALL /\nEDIT\nEDITNNC\n1 1 2 2 1 1 2 /\n/\nMAXVALUE\nTRANX 2 /\n/\n",
    "DIMENS\n2 1 2 /\nNEWTRAN\nDXV\n1 2 /\nDYV\n1 /\nDZV\n1 2 /\nDEPTHZ\n0 1 2 0 1 3 /\nPERMX\n1 2 /\nSW\n4*1 /\n"
    "OPERATE\nPERMY 6* MULTP PERMX 2 0.5 /\n/\nCOPYBOX\nPERMX 1 1 1 1 1 1 2 2 1 1 2 2 /\n/\n"
    "EQUALREG\nNTG 0.5 1 F /\n/\nREGIONS\nFIPNUM\n4*2 /\n",
]
NUMBERS = (
    "0 1 2 3 -1 0.5 1.5 1e-5 1e-11 1e-30 1e-320 1e11 1e12 -1e12 1e30 1e308 1e999 nan -inf 1* 30000 2000000000".split()
)
SYMBOLS = [
    "/",
    "\n/\n",
    "*",
    "--",
    "'",
    '"',
    ",",
    "\n",
    "\r",
    "\0",
    "$",
    "\\",
    "..",
    "µ",
    "²",
    "٣",
    "9" * 5000,
    "fuzz.data",
]
KEYWORDS = sorted(reading.KNOWN)
ARRAYS = "DX DY DZ TOPS PORO NTG PORV MULTPV MINPVV ACTNUM PERMX PERMZ MULTZ TRANX TRANZ FIPNUM SWL".split()


def damaged(rng):
    parts = re.split(r"([\s*]+)", rng.choice(SEEDS))
    for _ in range(rng.choice([1, 1, 2, 3, 6])):
        at, kind = rng.randrange(len(parts)), rng.random()
        numeric = [place for place, part in enumerate(parts) if part[:1].isdigit()]
        if kind < 0.5 and numeric:
            parts[rng.choice(numeric)] = rng.choice(NUMBERS)
        elif kind < 0.65:
            operation = rng.choice(["EQUALS", "ADD", "MULTIPLY", "MINVALUE", "MAXVALUE"])
            box = rng.choice(["", "1 1", "4* 1 1", "1 1 1 1 2 2"])
            parts.append(f"\n{operation}\n{rng.choice(ARRAYS)} {rng.choice(NUMBERS)} {box} /\n/\n")
        elif kind < 0.75:
            parts.insert(at, rng.choice(SYMBOLS))
        elif kind < 0.85:
            parts.insert(at, f"\n{rng.choice(KEYWORDS)}\n" + rng.choice(["", "/\n", "4*1 /\n", "1 /\n/\n"]))
        elif kind < 0.93:
            parts[at:at] = parts[rng.randrange(len(parts)) :][: rng.randrange(12)]
        else:
            del parts[at + 1 : at + rng.choice([2, 5, 1000])]
    data = bytearray("".join(parts).encode(rng.choice(["utf-8"] * 19 + ["utf-16"])))
    if data and rng.random() < 0.05:
        data[rng.randrange(len(data))] = rng.randrange(256)
    return bytes(data)


def check(mesh):
    geometry = mesh.geometry
    corners = geometry.corners(np.arange(geometry.cell_count))
    if isinstance(geometry, LinkedGrid):
        values = geometry.transmissibilities(lambda grid: np.ones((grid.cell_count, 3)))
        assert np.isfinite(corners[geometry.active]).all() and np.isfinite(values).all() and (values >= 0).all()
        corners = Grid.corners(geometry, np.arange(geometry.cell_count))
    neighbours = {"quadrilateral": [1, 2], "hexahedron": [1, 2, 4], "tetrahedron": [1, 2, 3]}[geometry.cell]
    assert np.isfinite(corners).all()
    assert np.linalg.det(corners[:, neighbours] - corners[:, :1]).all()
    assert mesh.thickness is None or mesh.thickness > 0
    for name, values in geometry.fields.items():
        assert values.shape == (geometry.cell_count,) and np.isfinite(values).all()
        assert not name.startswith("PERM") or values.min() >= 0


def too_slow(*_):
    raise RuntimeError("one small deck took 5 s")


def main(seconds=180.0, seed=0):
    resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))
    signal.signal(signal.SIGPROF, too_slow)
    warnings.simplefilter("error")
    rng, outcomes = random.Random(seed), Counter()
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "rock.inc").write_text("PORO\n4*0.2 /\nPERMX\n1 2 3 4 /\n")
        path = Path(folder, "fuzz.data")
        while time.process_time() < seconds:
            path.write_bytes(data := damaged(rng))
            signal.setitimer(signal.ITIMER_PROF, 5)
            try:
                check(mesh := read_eclipse(path))
                outcomes[mesh.geometry.cell] += 1
            except Exception as error:
                if isinstance(error, InputError) and folder in str(error) and len(str(error)) < 1000:
                    outcomes["refused"] += 1
                    continue
                frame = traceback.extract_tb(error.__traceback__)[-1]
                kind = f"FAILED: {type(error).__name__} at {Path(frame.filename).name}:{frame.lineno}"
                outcomes[kind] += 1
                if outcomes[kind] <= 3:
                    print(kind, str(error)[:200], data[:1000], sep="\n  ", flush=True)
    print(dict(outcomes))
    return any(kind.startswith("FAILED") for kind in outcomes)


if __name__ == "__main__":
    sys.exit(main(*map(float, sys.argv[1:])))
