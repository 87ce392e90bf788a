"""Checkpoints, which any number of ranks can read.

Format 1. checkpoint.json holds `version`, `identity` (what was being run), `done` (the finished rows of a sweep or
study), `states`, and `sha256`, the hash of the rest as JSON with sorted keys. Each state names a file of
little-endian doubles with one row a cell, in the order of the cells' numbers: the field's unknowns on that cell,
then the multiplier's, then those of each of the schedule's `arrays`. The unknowns are those of the reference cell
placed on the corners as the geometry orders them, so no partition or renumbering changes them. A state's `numbers`
are its iteration counts, its scales, and as `smoothing` its regularisation; those of a mere guess may be missing.
A state that was reached by refining for accuracy has `steps`, which lead to its mesh from the case's own: each holds
the next `degree`, and in `marked` one byte for each cell, 1 if it is cut, compressed by zlib and written in base 64.
A state of a model with links or nodes has the former's count in `links`, and their flows after the last row, in the
order of their numbers. Its `nodes` holds the nodes' values for the multiplier, and then for each of the `arrays`.
For a compressible fluid the field and the multiplier are the scaled ones of `fluids.phase`.
A state of a run in time has a `course`, with its readings so far and the sizes of its steps. Its `arrays` are the first
multiplier, how far that has moved by now and by the period's start, and the changes over the last two steps.
"""

import hashlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict, fields, replace
from functools import reduce
from pathlib import Path

import numpy as np

from fem_halm.discretisation import internals, numbering
from fem_halm.discretisation.exchange import CellTable
from fem_halm.discretisation.internals import Space
from fem_halm.discretisation.transfer import Placement, from_cell_values
from fem_halm.errors import InputError
from fem_halm.keeper import Keeper
from fem_halm.models.contract import spaces
from fem_halm.outputs.summary import to_json
from fem_halm.parallel import Communicator, collectively
from fem_halm.simulation.meshing import Meshing, Step, require_room
from fem_halm.simulation.posed_case import PosedCase
from fem_halm.solvers.penalty import Scales
from fem_halm.solvers.start import State
from fem_halm.summary import Iterations, Json

Saved = tuple[PosedCase, State]

VERSION = 1
INDEX = "checkpoint.json"
_START_AFRESH = "Run without --resume to start afresh, or choose another --output"
# A case has these where the first release solved it wrongly: what that stored can then serve only as a guess.
_CORRECTIONS = ("medium.follows_beds", "mesh.active_range")


def save(
    folder: Path,
    comm: Communicator,
    identity: Json,
    done: list,
    states: Mapping[str, Saved],
) -> None:
    index: Json = {"version": VERSION, "identity": identity, "done": done, "states": {}}
    for name, (posed, state) in states.items():
        arrays = {key: value for key, value in state.schedule.items() if isinstance(value, np.ndarray)}
        path = folder / f"checkpoint-{name}.bin"
        count = len(state.multiplier)
        _write_rows(path, posed, [state.u, state.multiplier, *(array[:count] for array in arrays.values())])
        index["states"][name] = {
            "file": path.name,
            "history": state.history,
            "numbers": {**asdict(state.iterations), **state.scales._asdict(), "smoothing": state.regularisation},
            "schedule": {key: value for key, value in state.schedule.items() if key not in arrays},
            "arrays": list(arrays),
        }
        if posed.comm.allreduce(len(state.links) + len(state.nodes)):
            nodes = [state.nodes, *(array[count:] for array in arrays.values())]
            index["states"][name] |= {
                "links": _append_links(path, posed, state.links),
                "nodes": comm.allgather(nodes)[-1],
            }
        if state.course:
            index["states"][name]["course"] = state.course
        if posed.meshing.steps and comm.rank == 0:
            index["states"][name]["steps"] = [step.as_json() for step in posed.meshing.steps]
    with collectively(comm):
        if comm.rank == 0:
            for entry in index["states"].values():
                entry["sha256"] = _file_hash(folder / entry["file"])
            index = json.loads(to_json(index))
            (folder / INDEX).write_text(to_json({**index, "sha256": digest(index)}), encoding="utf-8")


class Checkpoint:
    """Refuses a checkpoint that is damaged, newer than this program, or of another run than `identity`."""

    def __init__(self, folder: Path, comm: Communicator, identity: Json) -> None:
        self._folder, path = folder, folder / INDEX
        with collectively(comm):
            index = _verified(path, check_files=comm.rank == 0)
            stored, wanted = dict(_flat(index["identity"])), dict(_flat(json.loads(to_json(identity))))
            for key in sorted(stored.keys() | wanted.keys()):
                # Every solver option is stored, and every file that was read. One that is missing is new to fem-halm,
                # as are a deck's files of regions; any other new file comes with a change to what names it.
                if stored.get(key) != wanted.get(key) and (key in stored or not _may_be_new(key)):
                    raise InputError(
                        f"{path} belongs to another run: {key} was {stored.get(key, 'not set')} "
                        f"and is now {wanted.get(key, 'not set')}. {_START_AFRESH}"
                    )
        self.is_outdated = any(key in wanted and key not in stored for key in _CORRECTIONS)
        self.done: list[Json] = [] if self.is_outdated else index["done"]
        self._states = index["states"]

    def __contains__(self, name: str) -> bool:
        return name in self._states

    def saved(self, name: str, posed: PosedCase) -> Saved:
        """The state, on the mesh that it was saved on: that of `posed`, or one that further steps lead to."""
        entry, keeper = self._states[name], Keeper(posed.comm)
        if steps := entry.get("steps", [])[len(posed.meshing.steps) :]:
            meshing = reduce(Meshing.after, keeper.keep(lambda: [*map(Step.from_json, steps)]), posed.meshing)
            require_room(replace(posed.case, degree=meshing.steps[-1].degree), meshing.level.cell_count, posed.comm)
            posed = PosedCase(posed.case, meshing)
        path, count = self._folder / entry["file"], entry.get("links", 0)
        u, multiplier, *arrays = _read_rows(path, posed, 1 + len(entry["arrays"]), count)
        links = nodes = np.zeros(0)
        if "nodes" in entry and (network := posed.model.link_network):
            flows = keeper.keep(lambda: np.fromfile(path, "<f8", offset=path.stat().st_size - 8 * count))
            links = keeper.rows(flows, network.own)
            parts = zip([nodes, *arrays], entry["nodes"], strict=True)
            nodes, *arrays = (network.with_nodes(array, np.array(own, dtype=float)) for array, own in parts)
        schedule = {key: np.inf if value is None else value for key, value in entry["schedule"].items()}
        schedule |= dict(zip(entry["arrays"], arrays, strict=True))
        numbers = entry["numbers"]
        counts = Iterations(*(int(numbers.get(count.name, 0)) for count in fields(Iterations)))
        scales = Scales(numbers.get("pressure", 1.0), numbers.get("rate", 1.0))
        smoothing = numbers.get("smoothing", 0.0)
        state = State(
            u, multiplier, entry["history"], counts, scales, smoothing, schedule, links, nodes, entry.get("course")
        )
        return posed, state.as_guess() if self.is_outdated else state


def _may_be_new(key: str) -> bool:
    return key.startswith(("solver.", *_CORRECTIONS)) or (
        key.startswith("inputs.") and not key.lower().endswith("init")
    )


def _verified(path: Path, check_files: bool) -> Json:
    damaged = InputError(f"{path} is damaged: it does not match its checksums. {_START_AFRESH}")
    try:
        index = json.loads(path.read_bytes())
        if index["version"] != VERSION:
            raise InputError(f"{path} has format {index['version']}, and this fem-halm reads {VERSION}. Upgrade it")
        intact = index.pop("sha256") == digest(index)
        for entry in index["states"].values() if intact and check_files else ():
            intact = intact and _file_hash(path.with_name(entry["file"])) == entry["sha256"]
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, RecursionError, FileNotFoundError) as error:
        raise damaged from error
    if not intact:
        raise damaged
    return dict(index)


def _flat(value: object, key: str = "") -> Iterator[tuple[str, object]]:
    if isinstance(value, dict):
        for name, part in value.items():
            yield from _flat(part, f"{key}.{name}" if key else name)
    else:
        yield key, value


def digest(index: Json) -> str:
    return hashlib.sha256(json.dumps(index, sort_keys=True).encode()).hexdigest()


def _file_hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _spaces(posed: PosedCase, multipliers: int) -> list[Space]:
    field, multiplier = spaces(posed.model)
    return [field, *[multiplier] * multipliers]


def _write_rows(path: Path, posed: PosedCase, arrays: list[np.ndarray]) -> None:
    level, comm = posed.level, posed.comm
    placement = Placement(level.outlines(), level.canonical_outlines(), 1)
    parts = [
        placement.apply(space, numbering.cell_values(numbering.function(space, array)))
        for space, array in zip(_spaces(posed, len(arrays) - 1), arrays, strict=True)
    ]
    vector = level.table(np.hstack(parts)).vector
    with collectively(comm):
        if comm.rank == 0:
            path.touch()
    with collectively(comm), path.open("r+b") as file:
        file.seek(8 * vector.getOwnershipRange()[0])
        file.write(vector.array_r.astype("<f8", copy=False).data)


def _append_links(path: Path, posed: PosedCase, flows: np.ndarray) -> int:
    network = posed.model.link_network
    assert network is not None
    every = network.of_links(flows, np.arange(network.count * (posed.comm.rank == 0)))
    with collectively(posed.comm), path.open("ab") as file:
        file.write(every.astype("<f8", copy=False).data)
    return network.count


def _read_rows(path: Path, posed: PosedCase, multipliers: int, links: int) -> list[np.ndarray]:
    level, wanted = posed.level, _spaces(posed, multipliers)
    widths = [internals.nodes_per_cell(space) for space in wanted]
    table = CellTable(posed.comm, level.cell_count, sum(widths))
    with collectively(posed.comm):
        if path.stat().st_size != 8 * (table.vector.getSize() + links):
            raise InputError(f"{path} does not fit this mesh. {_START_AFRESH}")
        first, last = table.vector.getOwnershipRange()
        table.vector.array_w[:] = np.fromfile(path, "<f8", last - first, offset=8 * first)
    placement = Placement(level.canonical_outlines(), level.outlines(), 1)
    parts = np.split(table.rows(level.numbers), np.cumsum(widths)[:-1], axis=1)
    return [from_cell_values(space, placement.apply(space, part)) for space, part in zip(wanted, parts, strict=True)]
