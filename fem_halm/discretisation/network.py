"""Links and nodes: flows and multipliers beyond those of the finite elements.

A link carries one flow q, with the energy R q²/2 + S |q|³/3. A node is one more multiplier, whose equation says what
its links carry between them. Links have lasting numbers. Each rank owns a share, and only rank 0 needs them all.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from firedrake.petsc import PETSc

from fem_halm.discretisation import connectivity, elements, internals, matrices, numbering
from fem_halm.discretisation.exchange import CellTable
from fem_halm.discretisation.internals import Space
from fem_halm.discretisation.levels import Level
from fem_halm.geometry.topology import components, positions
from fem_halm.keeper import Keeper

NONE = -1


@dataclass(frozen=True, eq=False)
class Links:
    """One row each. A link with an end that is no face, cell or node leads outside."""

    resistance: np.ndarray  # R
    inertia: np.ndarray  # S
    faces: np.ndarray  # (n, 2): those that it leaves and enters, as 6 cell + 2 axis + end; or NONE
    sources: sp.csr_array  # (n, cells): the share of its flow that wells up evenly in each cell; below 0, that sinks
    nodes: np.ndarray  # the one that it comes from, or if it leaves a face the one that it goes to; or NONE

    @classmethod
    def none(cls, cell_count: int) -> "Links":
        empty, numbers = np.zeros(0), np.zeros((0, 2), dtype=int)
        return cls(empty, empty, numbers, sp.csr_array((0, cell_count)), numbers[:, 0])

    def __len__(self) -> int:
        return len(self.resistance)

    def __add__(self, other: "Links") -> "Links":
        pairs = ((getattr(self, each.name), getattr(other, each.name)) for each in fields(self))
        return Links(*(sp.vstack(pair, "csr") if sp.issparse(pair[0]) else np.concatenate(pair) for pair in pairs))


class _Part(NamedTuple):
    """What one rank knows of the pieces."""

    cells: np.ndarray
    labels: np.ndarray  # of the pieces that the field alone puts those in
    links: np.ndarray
    is_free: np.ndarray  # for each of those
    reached: dict[int, np.ndarray]  # the labels that each manifold's node takes outflow from


class Network:
    """The unknowns on a rank are those of `space`, and then its links'. Nodes come after the last rank's multipliers.

    If `space` is broken, it has no unknowns of its own: the flow through each face of its boxes is the sum of the
    links' there. Otherwise the last nodes may be `manifolds`, each of which takes the field's outflow through a
    boundary: that is a row, with ∮ φ·n for this rank's unknowns. `links` may be hollow on all ranks but the first.
    Every method is collective.
    """

    def __init__(
        self,
        level: Level,
        space: Space,
        multipliers: Space,
        links: Links,
        node_count: int,
        manifolds: Sequence[np.ndarray] = (),
    ) -> None:
        self.level, self.space, self.multipliers, self.comm = level, space, multipliers, level.comm
        self._links, self.count, self._keeper = links, len(links), Keeper(level.comm)
        self.node_count, self._manifolds = node_count, dict(enumerate(manifolds, node_count - len(manifolds)))
        self.own_nodes = node_count * (self.comm.rank == self.comm.size - 1)
        self.kept = 0 if elements.is_broken(space) else internals.owned_count(space)
        self.own = self._keeper.deal(self._shared_out, level.numbers)  # the lasting numbers of this rank's links
        self.resistance, self.inertia = (
            self._keeper.rows(each, self.own) for each in (links.resistance, links.inertia)
        )
        self.size = self.kept + len(self.own)
        sizes = self.comm.allgather(self.size)
        self._first, self._total = sum(sizes[: self.comm.rank]), sum(sizes)
        places = self._first + np.arange(self.kept, self.size, dtype=PETSc.IntType)
        every = self.comm.gather((self.own, places)) or []
        self._columns = self._keeper.keep(lambda: _merged(every, self.count))  # each link's place among all unknowns

    def _shared_out(self, cells: list[np.ndarray]) -> list[np.ndarray]:
        """Each rank's links, from each rank's cells."""
        ranks = np.full(self.level.cell_count + 1, len(cells) - 1)  # the last stands for no cell
        for rank, numbers in enumerate(cells):
            ranks[numbers] = rank
        owners = ranks[self._links.faces.max(axis=1) // 6]
        return [np.flatnonzero(owners == rank) for rank in range(len(cells))]

    def extended(self, field: np.ndarray, links: np.ndarray) -> np.ndarray:
        """This rank's unknowns, from those of the field and of its links."""
        return np.concatenate([field[: self.kept].astype(links.dtype), links])

    def put(self, own: np.ndarray, numbers: np.ndarray, values: np.ndarray) -> None:
        """Into an array over this rank's links, the values of those that are among `numbers`."""
        places = positions(np.append(self.own, self.count), numbers)
        own[places[places >= 0]] = values[places >= 0]

    def with_nodes(self, multiplier: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        return np.concatenate([multiplier, nodes[: self.own_nodes]])

    def of_links(self, own: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """The values of the `wanted` links, from those of this rank's."""
        return CellTable.of(self.comm, self.count, self.own, own).rows(wanted)[:, 0]

    def dissipations(self, flows: np.ndarray) -> np.ndarray:
        """The viscous and the inertial one, in each of this rank's links."""
        return np.array([self.resistance * flows**2, self.inertia * np.abs(flows) ** 3])

    def _matrix(self, rows: np.ndarray, columns: np.ndarray, entries: np.ndarray, count: int) -> PETSc.Mat:
        """With `count` rows on this rank, and a column for each unknown."""
        return matrices.from_sparse(
            sp.csr_array((entries, (rows, columns)), (count, self._total)), self.size, self.comm
        )

    @cached_property
    def faces(self) -> tuple[np.ndarray, np.ndarray]:
        """For this rank's cells, by 2 axis + end: the broken field's unknown there, and its value for a unit flow."""
        outlines, corners = self.level.outlines(), numbering.cell_corners(self.space.mesh())
        turns = np.sign(np.linalg.det(corners[:, [4, 2, 1]] - corners[:, :1]))
        nodes, cells = internals.cell_nodes(self.space), np.arange(len(corners))
        unknowns, values = np.empty((len(cells), 6), dtype=nodes.dtype), np.empty((len(cells), 6))
        for frame, (place,), (outflow,), _ in elements.facet_traces(self.space, 8):
            outward = (outlines[:, frame[1]] + outlines[:, frame[2]]) / 2 - (outlines[:, 0] + outlines[:, 7]) / 2
            axes = np.abs(outward).argmax(axis=1)
            signs = np.sign(outward[cells, axes])
            faces = 2 * axes + (signs > 0)
            unknowns[cells, faces], values[cells, faces] = nodes[:, place], signs * turns / outflow
        return unknowns, values

    @cached_property
    def spread(self) -> PETSc.Mat:
        """From the unknowns to those of the field."""
        count = internals.owned_count(self.space)
        if not elements.is_broken(self.space):
            return self._matrix(np.arange(count), self._first + np.arange(count), np.ones(count), count)
        cells, faces, columns = self._keeper.give(self._ends_in, self.level.numbers)
        unknowns, values = (table[cells, faces] for table in self.faces)
        return self._matrix(unknowns, columns, values, count)

    def _ends_in(self, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each link at a face of these cells: the cell's place among them, the face, and the link's column."""
        places = np.full(self.level.cell_count + 1, NONE)  # the last stands for no cell
        places[numbers] = np.arange(len(numbers))
        links, ends = np.nonzero(places[self._links.faces // 6] != NONE)
        cells, faces = np.divmod(self._links.faces[links, ends], 6)
        return places[cells], faces, self._columns[links]

    def _sources_in(self, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each link that feeds one of these cells: the cell's place among them, the share, and the column."""
        sources = self._links.sources[:, numbers].tocoo()
        return sources.col, sources.data, self._columns[sources.row]

    def _at_nodes(self, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each link at one of the first `count` nodes: the node, the sign of its flow there, and its column."""
        links = self._links
        fed = np.flatnonzero((links.nodes != NONE) & (links.nodes < count))
        return links.nodes[fed], np.where(links.faces[fed, 0] == NONE, -1.0, 1.0), self._columns[fed]

    def constraint(self, of_field: PETSc.Mat, means: np.ndarray) -> PETSc.Mat:
        """B, from that of the field. `means` weighs each multiplier's unknowns to give its mean in their cell."""
        nodes, count = internals.cell_nodes(self.multipliers), len(means)
        starts, columns, entries = of_field.getValuesCSR()
        padded = sp.csr_array(
            (entries, columns, np.pad(starts, (0, self.own_nodes), "edge")), (count + self.own_nodes, self.space.dim())
        )
        whole = matrices.from_sparse(padded, internals.owned_count(self.space), self.comm).matMult(self.spread)
        cells, shares, feeding = self._keeper.give(self._sources_in, self.level.numbers)
        ends, signs, fed = self._keeper.give(self._at_nodes, self.own_nodes)
        rows = nodes[cells]
        parts = [
            (rows.ravel(), feeding.repeat(nodes.shape[1]), shares[:, None] * means[rows]),
            (count + ends, fed, signs),
        ]
        for node, outflows in self._manifolds.items():
            own = np.flatnonzero(outflows)
            unknowns, values = (np.concatenate(self.comm.allgather(x)) for x in (self._first + own, outflows[own]))
            parts += [(np.full(len(values), count + node), unknowns, values)] * (self.own_nodes > 0)
        rows, columns, entries = (np.concatenate(part, axis=None) for part in zip(*parts, strict=True))
        whole.axpy(1.0, self._matrix(rows, columns, entries, count + self.own_nodes))
        return whole

    def pieces(self, free: np.ndarray) -> tuple[int, np.ndarray, np.ndarray, np.ndarray]:
        """How many pieces the `free` unknowns join; and the piece of this rank's cells and links, and of each node."""
        if elements.is_broken(self.space):
            counts = self.comm.allgather(len(self.level.numbers))
            total, labels = sum(counts), sum(counts[: self.comm.rank]) + np.arange(counts[self.comm.rank])
        else:
            total, labels = connectivity.label_cells(self.space, free[: self.kept])
        reached = {
            node: np.unique(labels[numbering.owners(self.space)[0][outflows != 0]])
            for node, outflows in self._manifolds.items()
        }
        own = _Part(self.level.numbers, labels, self.own, free[self.kept :] > 0, reached)
        return self._keeper.deal(partial(self._joined, total), own)

    def _joined(self, total: int, parts: list[_Part]) -> list[tuple[int, np.ndarray, np.ndarray, np.ndarray]]:
        """`pieces` for every rank. The nodes are labelled after the `total` that the field's unknowns make."""
        links, cells = self._links, _merged([(each.cells, each.labels) for each in parts], self.level.cell_count + 1)
        sources, every = links.sources.tocoo(), np.arange(len(links))
        owners = np.concatenate([every.repeat(2), sources.row, every])
        ends = np.concatenate([cells[links.faces.ravel() // 6], cells[sources.col], total + links.nodes])
        is_end = np.concatenate([links.faces.ravel() != NONE, np.ones(sources.nnz, dtype=bool), links.nodes != NONE])
        owners, ends, anchors = owners[is_end], ends[is_end], np.zeros(len(links), dtype=np.int64)
        anchors[owners] = ends
        joins = _merged([(each.links, each.is_free) for each in parts], len(links))[owners]
        pairs = [(anchors[owners[joins]], ends[joins])]
        pairs += [(own, np.full(len(own), total + node)) for each in parts for node, own in each.reached.items()]
        first, second = map(np.concatenate, zip(*pairs, strict=True))
        count, merged = components(first, second, total + self.node_count)
        return [(count, merged[each.labels], merged[anchors[each.links]], merged[total:]) for each in parts]


def _merged(parts: list[tuple[np.ndarray, np.ndarray]], count: int) -> np.ndarray:
    """One array, from each rank's places in it and values. The rest of it is NONE."""
    numbers, values = map(np.concatenate, zip(*parts, strict=True))
    whole = np.full(count, NONE, dtype=values.dtype)
    whole[numbers] = values
    return whole
