"""The public behaviour of release 0.1.0, which every later release must keep.

    cases/      the inputs. Their hashes are recorded, so not even a comment in them may change
    recorded/   what 0.1.0 gave: its names and flags, its answers, and the work that it took to find them
    stored/     output directories that 0.1.0 wrote, for --resume

The tests use the public interface alone. They allow additions: names, optional parameters, flags, keys and files;
and among the notes, those on the error bracket.

Recorded values and stored directories are never recorded again to make a change pass: a failure here means that
the change breaks someone's script. Only recorded/work.json (iteration counts, histories, the preconditioner chosen
and the memory estimate) may follow a change that sets out to alter those, and its commit must say so. It leaves out
`pressure_update` after direct solves: what is left to correct may be round-off, so that count varies with the CPU.
"""

import json
from collections import defaultdict
from pathlib import Path

import pytest

RECORDED = Path(__file__).with_name("recorded")
TOLERANCE = 1e-8  # the solver's
FIELDS = {"outflow", "pressure", "velocity", "value", "flux"}


def kind_of(key, table, outer):
    """What a number measures. Those of one kind share a natural scale."""
    if outer == "extrapolation":  # of a quantity such as probes.NAME.velocity.x
        return "rates" if key == "rate" else next(part for part in table["quantity"].split(".") if part in FIELDS)
    if key == "rate":  # a well's
        return "outflow"
    return outer if outer in ("seconds", "versions", "rates", "scales") else key


def pairs(found, recorded, path="", kind=""):
    """Each recorded value, with what was found in its place. Tables may have gained keys; lists keep their length."""
    if isinstance(recorded, dict):
        assert isinstance(found, dict), f"{path} is no longer a table"
        for key, value in recorded.items():
            assert key in found, f"{path}.{key} is missing"
            own = [note for note in found[key] if "The error bracket" not in note] if key == "notes" else found[key]
            yield from pairs(own, value, f"{path}.{key}", kind_of(key, recorded, kind))
    elif isinstance(recorded, list):
        assert isinstance(found, list) and len(found) == len(recorded), f"{path} is {found}, and was {recorded}"
        for index, value in enumerate(recorded):
            yield from pairs(found[index], value, f"{path}[{index}]", kind)
    else:
        yield path, kind, found, recorded


def agrees(kind, found, recorded, scale, relative):
    if type(found) is not type(recorded):
        return False
    if kind in ("seconds", "versions"):
        return True
    if not isinstance(recorded, float):
        return found == recorded
    if kind == "scales":  # a study takes the pressure's from the solver's first, rough estimate
        relative = 1e-2
    # The first two are relative already, and may be anything below the tolerance. A rate comes from small differences.
    floor = {"residual": TOLERANCE, "mass_balance": TOLERANCE, "rates": 1e-4}.get(kind, 10 * TOLERANCE * scale)
    return abs(found - recorded) <= max(relative * abs(recorded), floor)


@pytest.fixture
def recorded():
    return lambda file: json.loads((RECORDED / f"{file}.json").read_text(encoding="utf-8"))


@pytest.fixture
def pinned(recorded):
    """Asserts that `found` holds all that recorded/FILE.json has under `name`."""

    def check(file, name, found):
        compared = list(pairs(found, recorded(file)[name], name))
        scales = defaultdict(float)
        for _, kind, _, value in compared:
            if isinstance(value, float):
                scales[kind] = max(scales[kind], abs(value))
        relative = 1e-3 if file == "work" else 1e-6  # unfinished iterates magnify round-off
        changes = [
            f"{path} is {new!r}, and was {old!r}"
            for path, kind, new, old in compared
            if not agrees(kind, new, old, scales[kind], relative)
        ]
        assert not changes, "\n".join(changes)

    return check
