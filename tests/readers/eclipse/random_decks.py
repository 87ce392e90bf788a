"""Seeded random decks, and what OPM Flow makes of them. They mostly keep out of the cases in which
docs/eclipse.md says that we differ on purpose.

./run python tests/readers/eclipse/random_decks.py 1000     compares that many, and prints those that differ
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import resfo

from fem_halm.readers.eclipse.binary import read_binary
from fem_halm.readers.eclipse.meshing import Reservoir
from fem_halm.readers.eclipse.reading import read_deck

REST = """PROPS
PVTW
1 1 1e-6 1 0 /
DENSITY
800 1000 1 /
ROCK
1 1e-6 /
REGIONS
{regions}SOLUTION
PRESSURE
{count}*100 /
SCHEDULE
TSTEP
1 /
"""
# OPM Flow runs once in a process, so each deck gets a fork.
FLOW = """
import os, sys
from opm.simulators import OnePhaseSimulator
for path in sys.argv[1:]:
    if not os.fork():
        OnePhaseSimulator(path, args=["--threads-per-process=1"]).step_init()
        os._exit(0)
    os.wait()
"""
REMARKS = ["", "", "", " -- a comment", "   as exported on 1 JAN 95", "  FIELD"]


class RandomDeck:
    def __init__(self, seed):
        self.random = np.random.default_rng(seed)
        self.size = self.random.integers((3, 3, 3), (6, 6, 8))
        self.shape, self.count = tuple(self.size[::-1]), int(self.size.prod())
        self.is_corner_point = self.chance(0.8)
        self.has_gaps, self.in_series = self.chance(0.15), self.chance(0.2)  # the latter is PINCH's fourth item
        self.system, self.lines = self.pick(["METRIC", "METRIC", "FIELD", "LAB"]), []
        self.runspec()
        self.corner_points() if self.is_corner_point else self.blocks()
        self.rock()
        for _ in range(self.random.integers(6) * (not self.has_top_layer)):
            self.operation()
        self.multipliers()
        self.connections()
        self.add("EDIT")
        self.multipliers(0.3)
        self.edits()
        regions = self.array("FIPNUM", self.random.integers(1, 4, self.count)) + "\n"
        self.text = "\n".join(self.lines) + "\n" + REST.format(regions=regions, count=self.count)

    def chance(self, share):
        return self.random.random() < share

    def pick(self, choices):
        return choices[self.random.integers(len(choices))]

    def factor(self):
        return self.pick([0, 0.01, 0.3, 0.7, 2.5][self.has_gaps or self.in_series :])

    def add(self, keyword, *records, is_list=False):
        self.lines += [keyword + self.pick(REMARKS), *(f"{record} /" for record in records), *"/" * is_list]

    def array(self, name, values):
        return f"{name}\n" + "\n".join(f"{value:.10g}" for value in np.ravel(values)) + " /"

    def add_array(self, name, values):
        self.lines.append(self.array(name + self.pick(REMARKS), values))

    def ranges(self):
        return np.sort(self.random.integers(1, self.size[:, None] + 1, (3, 2)))

    def box(self):
        """With some or all of its items left to their defaults."""
        share = self.pick([0, 0, 0.4, 1])
        return " ".join("1*" if self.chance(share) else str(end) for end in self.ranges().ravel())

    def cell(self):
        return " ".join(map(str, self.random.integers(1, self.size + 1)))

    def runspec(self):
        self.add("RUNSPEC")
        self.add("DIMENS", " ".join(map(str, self.size)))
        for keyword in ("WATER", *["RPTRUNSP"] * self.chance(0.2), self.system):
            self.add(keyword)
        self.has_nonnc = self.chance(0.08)
        if self.has_nonnc:
            self.add("NONNC")
        self.add("GRIDOPTS", self.pick(["YES 0", "YES 4"]))
        self.add("REGDIMS", "4 1 0 4 0 0 4")
        self.add("FAULTDIM", "20")
        self.add("START", "1 JAN 2020")
        self.add("GRID")
        self.add("INIT")

    def blocks(self):
        (nx, ny, nz), random = self.size, self.random
        self.add_array("DXV", random.uniform(20, 80, nx))
        self.add_array("DYV", random.uniform(20, 80, ny))
        kind = self.pick(["level", "NEWTRAN", "DEPTHZ" if self.system == "METRIC" else "NEWTRAN"])
        if kind == "NEWTRAN":
            self.add("NEWTRAN")
            self.add_array("DZ", random.uniform(1, 5, self.count))
            self.add_array("TOPS", random.uniform(1000, 1006, nx * ny))
            return
        self.add_array("DZV", random.integers(8, 40, nz) / 8)  # round-off would open gaps in OPM Flow's grid
        if kind == "DEPTHZ":
            self.add_array("DEPTHZ", random.integers(8000, 8080, (nx + 1) * (ny + 1)) / 8)
        else:
            self.add("TOPS", f"{nx * ny}*1000")

    def corner_points(self):
        (nx, ny, nz), random = self.size, self.random
        turn = random.uniform(0, 6.3) * self.chance(0.5)
        plan = np.stack(np.meshgrid(np.arange(nx + 1.0), np.arange(ny + 1.0)), axis=-1)
        plan = (plan + random.uniform(-0.15, 0.15, plan.shape) * self.chance(0.7)) * [60, self.pick([40, -40])]
        plan = plan @ [[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]]
        lean = (random.uniform(-20, 20, 2) + random.uniform(-4, 4, plan.shape)) * self.chance(0.5)
        self.add_array("COORD", np.dstack([plan, 0 * plan[..., 0] + 950, plan + lean, 0 * plan[..., 0] + 1100]))
        heights = random.uniform(1, 5, (nz, ny + 1, nx + 1))
        for layer in heights[1:-1]:
            if self.chance(0.35) and not self.has_gaps:
                layer[random.random(layer.shape) < self.pick([0.6, 1])] *= self.pick(
                    [0.03, 0, 0][: 3 - 2 * self.in_series]
                )
        top = 1000 + plan @ random.uniform(-0.1, 0.1, 2) + random.uniform(-2, 2, plan.shape[:2]) * self.chance(0.7)
        depths = top + np.cumsum([0 * top, *heights], axis=0)
        for axis in range(3):
            depths = depths.repeat(2, axis).take(range(1, 2 * depths.shape[axis] - 1), axis)
        for _ in range(random.integers(3)):  # faults, whose throw may change sign along them
            thrown = np.moveaxis(depths, self.pick([1, 2]), 2)
            throws = np.linspace(*random.uniform(-7, 7, 2), thrown.shape[1] // 2 + 1).repeat(2)[1:-1]
            thrown[:, :, 2 * random.integers(1, thrown.shape[2] // 2) :] += throws[:, None]
        if self.has_gaps:
            depths[2 * random.integers(1, nz) :, :, : 2 * random.integers(1, nx + 1)] += random.uniform(0.05, 1)
        self.add_array("ZCORN", depths.round(4))

    def rock(self):
        random = self.random
        self.has_top_layer = self.chance(0.1)  # which OPM Flow allows only with no inactive cell, and no operation
        if self.chance(0.6) and not self.has_top_layer:
            self.add_array("ACTNUM", random.random(self.count) > 0.12)
        self.add_array("PORO", random.uniform(0.05, 0.3, self.count) * (random.random(self.count) > 0.03))
        for name in ("PERMX", "PERMY", "PERMZ"):
            if self.has_top_layer and name != "PERMZ":
                self.add("BOX", f"1 {self.size[0]} 1 {self.size[1]} 1 1")
                self.add_array(name, random.lognormal(4, 1.5, self.size[:2].prod()))
                self.add("ENDBOX")
            else:
                self.add_array(name, random.lognormal(4, 1.5, self.count) * (random.random(self.count) > 0.02))
        self.add_array("NTG", random.uniform(0.3, 1, self.count) ** self.chance(0.5))
        for name in ("MULTNUM", "FLUXNUM", "OPERNUM"):
            self.add_array(name, random.integers(1, 4, self.count))

    def operation(self):
        is_boxed = self.chance(0.3)
        if is_boxed:
            self.add("BOX", " ".join(map(str, self.ranges().ravel())))
        keyword = self.pick(
            "EQUALS ADD MULTIPLY MINVALUE MAXVALUE COPY OPERATE EQUALREG ADDREG MULTIREG COPYREG OPERATER".split()
        )
        self.add(keyword, *(self.record(keyword) for _ in range(self.random.integers(1, 4))), is_list=True)
        if is_boxed:
            self.add("ENDBOX")

    def record(self, keyword):
        target, source = self.random.permutation(["PERMX", "PERMY"])
        value, region = f"{self.random.uniform(0.5, 90):.4g}", self.random.integers(1, 4)
        function = self.pick(["MULTA", "POLY", "MULTX", "ADDX", "COPY", "MAXLIM", "MINLIM", "MULTP", "ABS"])
        if keyword == "OPERATE":
            return f"{target} {self.box()} {function} {source} {value} 0.5"
        if keyword == "OPERATER":
            return f"{target} {region} {function} {source} {value} 0.5 {self.pick(['', 'MULTNUM', 'FLUXNUM'])}"
        first = f"{source} {target}" if keyword.startswith("COPY") else f"'{target}' {value}"
        return (
            f"{first} {region} {self.pick(['', 'M', 'F', 'O'])}" if keyword.endswith("REG") else f"{first} {self.box()}"
        )

    def multipliers(self, share=1.0):
        for name in ("MULTX", "MULTY", "MULTZ", "MULTX-", "MULTY-", "MULTZ-"):
            if self.chance(0.2 * share):
                self.add_array(name, [self.factor() if self.chance(0.3) else 1 for _ in range(self.count)])
            if self.chance(0.1 * share):
                self.add(self.pick(["EQUALS", "MULTIPLY"]), f"{name} {self.factor()} {self.box()}", is_list=True)

    def connections(self):
        self.faults = ["F1", "F2", "G1"] * self.chance(0.5)
        if self.faults:
            self.add("FAULTS", *map(self.fault, [*self.faults, "F1"]), is_list=True)
            self.add("MULTFLT", *(f"{self.pick([*self.faults, 'F*'])} {self.factor()}" for _ in range(3)), is_list=True)
        self.has_region_rules = self.chance(0.4) and not self.in_series
        if self.has_region_rules:
            self.add("MULTREGT", *(self.between_regions() for _ in range(self.random.integers(1, 4))), is_list=True)
        if self.chance(0.6):
            series = ["ALL"] if self.in_series else ["TOPBOT", "1*"]
            options = (
                ["1*", 0.2, 2][: 3 - self.has_gaps],
                ["GAP", "NOGAP", "1*"],
                ["1*", "1*", 0.5],
                series,
                ["TOP", "ALL"],
            )
            self.add("PINCH", " ".join(str(self.pick(choices)) for choices in options))
        if self.chance(0.3) and not self.has_gaps:
            self.add("MINPV", self.pick([20, 150, 600]))
        if self.chance(0.1):
            self.add("MULTREGP", f"2 {self.factor()} {self.pick('MFO')}", is_list=True)
        self.added = [f"{self.cell()} {self.cell()}" for _ in range(3 * self.chance(0.3))]
        self.added = [pair for pair in self.added if pair.split()[:2] != pair.split()[3:5]]
        if self.has_region_rules:
            self.added = [
                pair for pair in self.added if np.abs(np.diff(np.int_(pair.split()).reshape(2, 3).T)).sum() > 1
            ]
        if self.added:
            self.add("NNC", *(f"{pair} {self.random.uniform(1, 50):.4g}" for pair in self.added), is_list=True)

    def fault(self, name):
        axis, ranges = self.random.integers(3), self.ranges()
        ranges[axis] = ranges[axis, self.random.integers(2)]
        return f"'{name}' {' '.join(map(str, ranges.ravel()))} {self.pick(['XYZ', 'IJK'])[axis]}{self.pick(['', '-'])}"

    def between_regions(self):
        regions = " ".join(self.pick(["1", "2", "3", "1*", "-1"]) for _ in range(2))
        options = ["1*", "X", "XY", "Z", "YZ"], ["1*", "ALL", "NNC", "NONNC"], ["1*", "M", "F"]
        return f"{regions} {self.factor()} {' '.join(map(self.pick, options))}"

    def edits(self):
        for _ in range(self.random.integers(4) * self.chance(0.4)):
            keyword = self.pick(["EQUALS", "ADD", "MULTIPLY", "MINVALUE", "MAXVALUE"])
            self.add(keyword, f"TRAN{self.pick('XYZ')} {self.pick([0, 0.5, 3, 40])} {self.box()}", is_list=True)
        if self.chance(0.05):
            self.add_array(f"TRAN{self.pick('XYZ')}", self.random.uniform(0, 20, self.count))
        if self.faults and self.chance(0.3):
            self.add("MULTFLT", f"F1 {self.factor()}", is_list=True)
        if self.chance(0.3):
            starts = self.random.integers(1, self.size, (8, 3))
            pairs = [" ".join(map(str, [*start, *np.add(start, (1, 0, 1))])) for start in starts]
            if not (self.has_region_rules or self.has_nonnc):  # with either, the INIT file is not what is simulated
                pairs += [pair for pair in self.added if abs(int(pair.split()[2]) - int(pair.split()[5])) > 1]
            self.add("EDITNNC", *(f"{pair} {self.factor()}" for pair in pairs), is_list=True)


def run_flow(paths):
    """Leaves an EGRID and an INIT file beside each deck that OPM Flow accepts."""
    subprocess.run([sys.executable, "-c", FLOW, *map(str, paths)], capture_output=True, check=True)


def ours(path):
    """The active cells, and the transmissibilities in the deck's units by pairs of cells."""
    with np.errstate(all="ignore"):
        deck = read_binary(path) if path.suffix == ".EGRID" else read_deck(path)
        reservoir = Reservoir(deck)
        links, fields = reservoir.wiring.connections, reservoir.fields
    net = fields.get("NTG", 1)
    along = np.column_stack([fields["PERMX"] * net, fields["PERMY"] * net, fields["PERMZ"]])
    values = links.transmissibilities(along) / deck.units.transmissibility
    return reservoir.active.ravel(), _summed(np.sort(links.cells, axis=1), values)


def theirs(path):
    found = {key.strip(): value for end in (".EGRID", ".INIT") for key, value in resfo.read(path.with_suffix(end))}
    (nx, ny, _), active = found["GRIDHEAD"][1:4], found["PORV"] > 0
    cells = np.flatnonzero(active)
    below = [
        next((other for other in range(cell + nx * ny, len(active), nx * ny) if active[other]), -1) for cell in cells
    ]
    pairs = [np.column_stack([cells, onward]) for onward in (cells + 1, cells + nx, below)]
    pairs.append(np.sort(np.column_stack([found.get("NNC1", []), found.get("NNC2", [])]).astype(int) - 1, axis=1))
    values = [found["TRANX"], found["TRANY"], found["TRANZ"], found.get("TRANNNC", [])]
    summed = _summed(np.concatenate(pairs), np.concatenate(values))
    return active, {pair: value for pair, value in summed.items() if active[list(pair)].all()}


def _summed(pairs, values):
    found = {}
    for pair, value in zip(map(tuple, pairs.tolist()), values.tolist(), strict=True):
        found[pair] = found.get(pair, 0) + value
    return {pair: value for pair, value in found.items() if value}


def differences(own, other):
    """OPM Flow drops the connections under 1e-6 between cells that are not neighbours."""
    if not np.array_equal(own[0], other[0]):
        return {"active": np.flatnonzero(own[0] != other[0]).tolist()}
    pairs = {pair: (own[1].get(pair, 0), other[1].get(pair, 0)) for pair in own[1].keys() | other[1].keys()}
    return {pair: (a, b) for pair, (a, b) in pairs.items() if not (abs(a - b) <= 1e-4 * b or (b == 0 and a < 1e-6))}


def write_decks(folder, seeds):
    paths = [folder / f"D{seed}.DATA" for seed in seeds]
    for seed, path in zip(seeds, paths, strict=True):
        path.write_text(RandomDeck(seed).text)
    run_flow(paths)
    return paths


def main(count):
    with tempfile.TemporaryDirectory() as scratch:
        folder, failures, compared = Path(os.environ.get("KEEP_DECKS", scratch)), 0, 0
        for path in write_decks(folder, range(count)):
            if not path.with_suffix(".INIT").exists():
                print(path.name, "OPM Flow refuses it")
                continue
            compared += len((expected := theirs(path))[1])
            for read in (path, path.with_suffix(".EGRID")):
                if found := differences(ours(read), expected):
                    failures += 1
                    print(read.name, len(found), dict(list(found.items())[:3]))
    print(f"{count:,} decks with {compared:,} connections; {failures} differ")
    return bool(failures)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1])))
