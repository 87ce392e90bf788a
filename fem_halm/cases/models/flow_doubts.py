"""Notes on a flow that solves the equations, but that the law does not describe. docs/notes.md gives the rules."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fem_halm.cases.case import Condition
from fem_halm.cases.permeability import diagonal
from fem_halm.cases.regions import identical
from fem_halm.cases.solved import Solved
from fem_halm.errors import InputError
from fem_halm.fluids.compressible import CompressiblePhase
from fem_halm.geometry.patches import Patches
from fem_halm.syntax.units import ATMOSPHERE, factor, is_absolute
from fem_halm.syntax.wording import dotted, point

if TYPE_CHECKING:
    from fem_halm.cases.models.darcy_forchheimer import Flow

_GAS_VISCOSITY = 4e-6, 8e-5  # Pa s: from cold hydrogen to furnace gas. Liquids other than cryogens lie above
_GAS_DENSITY = 500.0  # kg/m³, at most
_GAS_PRESSURE = 8e4  # Pa for each kg/m³: RT/M of air, and within a factor of 2 that of methane and CO₂
_LARGE_RATIO = 1.5  # of a gas's absolute pressures
_SUCTION = 0.01  # of the weight of a column as high as the domain
_BURSTING = 3e8  # Pa, above the stress in the deepest wells
_MACH = 0.3
_OPEN_SHARE = 1e-3  # of the dissipation: with more in the open regions, the answer depends on their drag
_CONTRAST = 2.0  # of permeabilities, above which the lesser rock is tight


class _Extreme(NamedTuple):
    pressure: float
    place: str


@dataclass(frozen=True, eq=False)
class Doubts:
    """Every method is collective."""

    flow: "Flow"
    solved: Solved

    def notes(self) -> list[str]:
        bypass, lowest, highest = self._bypass(), self._extreme(1), self._extreme(-1)
        forced = tuple(self._forced_rates()) or (self._bursting(highest),)
        if isinstance(phase := self.solved.phase, CompressiblePhase):
            of_the_fluid: tuple[str | None, ...] = (self._mach(phase),)
        else:
            of_the_fluid = self._gas(lowest, highest), self._vacuum(lowest), self._suction(lowest)
        idle = () if self.flow.timing else self._idle_wells()  # in time, a well may just have come to rest
        return [note for note in (*of_the_fluid, *forced, *idle, bypass) if note]

    @property
    def _density(self) -> float:
        return self.flow.fluid.counted_density(self.solved.phase)

    @cached_property
    def _open_facets(self) -> dict[Condition, Patches]:
        every = {each: self.solved.level.outer_facets(each.markers) for each in self.solved.case.conditions}
        return {each: facets[np.isfinite(self.solved.scalar_in(facets.cells))] for each, facets in every.items()}

    def _hydrostatic(self, cells: np.ndarray) -> np.ndarray | float:
        """The pressure less the head."""
        return self.solved.level.centres(cells) @ self._weight if self._weight.any() else 0.0

    def _heads(self, cells: np.ndarray) -> np.ndarray:
        return self.solved.scalar_in(cells) - self._hydrostatic(cells)

    # Pressures

    @cached_property
    def _pressures(self) -> np.ndarray:
        """In the cells. Tight cells can overshoot the heads at which fluid enters and leaves; true heads cannot."""
        solved = self.solved
        ports = [facets.cells for condition, facets in self._open_facets.items() if condition.kind != "pressure"]
        ports += [cells for cells, _ in solved.completions.values()]
        heads = np.concatenate([self._known[1], *map(self._heads, ports)])
        if self.flow.force or not identical(self.flow.source, 0.0) or not len(heads):
            return solved.scalar
        hydrostatic = self._hydrostatic(solved.cells)
        return np.clip(solved.scalar, heads.min() + hydrostatic, heads.max() + hydrostatic)

    @cached_property
    def _given(self) -> tuple[np.ndarray, np.ndarray]:
        """The pressures and the heads where they are given: in wells, and at the centres of facets."""
        found = [np.zeros((2, 0))]
        for condition, facets in self._open_facets.items():
            if condition.kind == "pressure" and condition.value is not None:
                pressures = self.solved.field(condition.value, facets.cells, facets.centres)
                found.append(np.array([pressures, pressures - facets.centres @ self._weight]))
        for bore in (well.bore for well in self.flow.wells if well.bore and well.bore.pressure is not None):
            found.append(np.array([[bore.pressure], [bore.pressure - self._weight @ bore.datum]]))
        pressures, heads = np.hstack(found)
        return pressures, heads

    @cached_property
    def _known(self) -> tuple[np.ndarray, np.ndarray]:
        """Those, and in time the extremes at the start."""
        solved, start = self.solved, self.flow.timing and self.flow.timing.initial
        if not start or start.pressure is None:
            return self._given
        centres = solved.level.centres(solved.cells)
        pressures = solved.field(start.pressure, solved.cells, centres)
        heads = pressures - (np.array(start.datum) if start.datum else centres) @ self._weight
        ends = [[sign * solved.least(sign * each)[0] for sign in (1, -1)] for each in (pressures, heads)]
        return np.append(self._given[0], ends[0]), np.append(self._given[1], ends[1])

    @cached_property
    def _weight(self) -> np.ndarray:
        return self._density * np.array(self.flow.fluid.gravity or [0.0] * self.solved.case.geometry.dimension)

    @cached_property
    def _is_gas(self) -> bool:
        return _GAS_VISCOSITY[0] <= self.flow.fluid.viscosity <= _GAS_VISCOSITY[1] and self._density <= _GAS_DENSITY

    @cached_property
    def _datum(self) -> float:
        """The absolute pressure that the case calls zero. Unmarked pressures are absolute if high enough."""
        if is_absolute(self._unit):
            return 0.0
        typical = _GAS_PRESSURE * self._density if self._is_gas else ATMOSPHERE
        pressures, _ = self._known
        return 0.0 if len(pressures) and pressures.min() >= typical / 2 else max(typical, ATMOSPHERE)

    def _extreme(self, sign: int) -> _Extreme:
        """The lowest pressure, or for −1 the highest. A closed piece's level counts only if all pieces are closed."""
        solved = self.solved
        value, cell = solved.least(sign * self._pressures, solved.anchored if len(self._known[0]) else slice(None))
        found = [(value, f"at {point(solved.level.centres(np.array([cell]))[0], 6)}")]
        for condition in solved.case.conditions:
            mean = solved.boundaries[condition.name]["pressure"]
            if isinstance(mean, float):
                found.append((sign * mean, f"on {dotted(('boundary', condition.name))}"))
        for name, well in solved.wells.items():
            if "bottom_hole_pressure" in well and (self._is_anchored(name) or not len(self._known[0])):
                found.append((sign * well["bottom_hole_pressure"], f"in {dotted(('well', name))}"))
        value, place = min(found)
        return _Extreme(sign * value, place)

    def _is_anchored(self, well: str) -> bool:
        cells = np.isin(self.solved.cells, self.solved.completions[well][0])
        return bool(self.solved.least(-1.0 * self.solved.anchored, cells)[0] < 0)

    def _idle_wells(self) -> Iterator[str]:
        solved = self.solved
        flows = [each["outflow"] for each in solved.boundaries.values()] + [w["rate"] for w in solved.wells.values()]
        for well in (well for well in self.flow.wells if well.bore):
            key, rate = dotted(("well", well.name)), solved.wells[well.name]["rate"]
            if well.bore and well.bore.pressure is not None and abs(rate) <= 1e-7 * max(map(abs, flows)):
                yield f"{key} passes nothing. If it should, look for a sealed fault or layer around it."
            elif len(self._known[0]) and not self._is_anchored(well.name):
                yield f"No path joins {key} to a given pressure, so its own pressure has an arbitrary level."

    def _gas(self, lowest: _Extreme, highest: _Extreme) -> str | None:
        low, high = lowest.pressure + self._datum, highest.pressure + self._datum
        if not self._is_gas or high <= _LARGE_RATIO * low:
            return None
        datum = f"with zero taken as {self._shown(self._datum)} absolute" if self._datum else "taken as absolute"
        return (
            f"The fluid looks like a gas, and its pressure ranges from {self._shown(lowest.pressure)} to "
            f"{self._shown(highest.pressure)}, {datum}. A gas would expand by more than {_LARGE_RATIO - 1:.0%} on the "
            "way, but this fluid is incompressible, so the results may be far off. For a gas, give [fluid] a name and "
            "a temperature."
        )

    def _vacuum(self, lowest: _Extreme) -> str | None:
        if not len(self._known[0]) or lowest.pressure + self._datum >= 0:
            return None
        return (
            f"The pressure falls to {self._shown(lowest.pressure)} {lowest.place}, which is below vacuum unless the "
            f"case's pressures are measured from more than {self._shown(-lowest.pressure)} absolute. No real fluid "
            "would flow so; check the rates and their units, or give absolute pressures."
        )

    def _suction(self, lowest: _Extreme) -> str | None:
        pressures, _ = self._known
        if self._is_gas or not len(pressures) or not self._weight.any() or lowest.pressure < -ATMOSPHERE:
            return None
        air = pressures.min() if abs(pressures.min() / ATMOSPHERE - 1) < 0.02 else 0.0
        column = np.abs(self._weight) @ np.ptp(self.solved.level.bounds(), axis=0)
        if lowest.pressure >= air - _SUCTION * column:
            return None
        return (
            f"There is suction: the pressure falls to {self._shown(lowest.pressure)} {lowest.place}, and the air is "
            f"taken to be at {self._shown(air)}. The medium is taken as saturated throughout, and a face open to the "
            "air may draw liquid in. If air can enter, the medium would drain there, and the real flow has a free "
            "surface."
        )

    def _bursting(self, highest: _Extreme) -> str | None:
        if highest.pressure - max(self._known[0], default=0.0) <= _BURSTING:
            return None
        return (
            f"The pressure rises to {self._shown(highest.pressure)} {highest.place}, which would break any rock. A "
            "given rate may be forced into tight rock; check the rates, the permeability and their units."
        )

    @property
    def _unit(self) -> str:
        return self.solved.case.units.get("pressure", "Pa")

    def _shown(self, pressure: float) -> str:
        rounded = float(f"{pressure / factor(self._unit, 'pressure'):.4g}") + 0.0
        return f"{rounded:,.7g} {self._unit}"

    # Speeds

    @cached_property
    def _is_empty(self) -> np.ndarray:
        return self.solved.field(self.flow.empty, self.solved.cells) > 0

    def _mach(self, phase: CompressiblePhase) -> str | None:
        """Coarse cells miss the peak at an outlet or a well, so those count by their own areas and pressures."""
        solved = self.solved

        def numbers(speeds: np.ndarray | float, pressures: np.ndarray | float, cells: np.ndarray) -> np.ndarray:
            porosities = solved.field(self.flow.porosity, cells)
            return np.abs(speeds) / (np.where(porosities > 0, porosities, 1) * phase.sound_speed(pressures))

        speeds = np.linalg.norm(solved.vector(), axis=1) * ~self._is_empty  # there they are only a way through
        value, cell = solved.least(-numbers(speeds, solved.scalar, solved.cells))
        found = [(-value, f"at {point(solved.level.centres(np.array([cell]))[0], 6)}")]
        for condition, facets in ((each, facets) for each, facets in self._open_facets.items() if len(facets)):
            reading = solved.boundaries[condition.name]
            widths = 2 * np.pi * facets.centres[:, 0] if solved.case.is_axisymmetric else solved.case.thickness
            own = numbers(reading["outflow"] / np.sum(facets.sizes * widths), reading["pressure"], facets.cells)
            found += [(own.min(), f"on {dotted(('boundary', condition.name))}")] * (not any(condition.loss))
        for name, area in solved.walls.items():
            well, cells = solved.wells[name], solved.completions[name][0]
            own = numbers(well["rate"] / area, well["bottom_hole_pressure"], cells)
            found.append((own.min(), f"at the wall of {dotted(('well', name))}"))
        number, place = max(found)
        if not number > _MACH:
            return None
        return (
            f"The Mach number in the pores reaches {number:.2g} {place}. Above {_MACH} the fluid's acceleration and "
            "cooling begin to count, and near 1 the flow chokes; the law has neither, so it overstates what can pass."
        )

    def _bypass(self) -> str | None:
        """Refuses a flow that only the open regions' arbitrary drag holds back."""
        solved = self.solved
        if identical(self.flow.empty, 0.0):
            return None
        if solved.comm.allreduce(solved.dissipation_shares()[self._is_empty].sum()) <= _OPEN_SHARE:
            return None
        if len(heads := self._given[1]) and np.ptp(heads) > 1e-9 * np.abs(self._given[0]).max():
            raise InputError(
                "open regions join two different pressures, and nothing limits the flow between them. Put a medium, a "
                "wall or a screen in the way, or give a rate; under gravity, give an upright open boundary one head"
            )
        return "The flow goes through open regions alone, so its pressure drop is next to nothing, and is arbitrary."

    # Rates

    def _forced_rates(self) -> Iterator[str]:
        """A real inlet or well has one head, and so takes its flow where that is easy."""
        solved = self.solved
        if all(isinstance(entry, float) for entry in self.flow.permeability):
            return
        for condition, facets in self._open_facets.items():
            if condition.kind == "pressure" or condition.is_manifold or not isinstance(condition.value, float):
                continue
            limit = 1.1 if self._varies(facets.cells) else 1.5
            if span := self._uneven(facets.cells, facets.sizes, condition.value, limit):
                yield (
                    f"{dotted(('boundary', condition.name, condition.kind))} is spread evenly, which forces fluid "
                    f"through tight rock: {span}. An inlet or outlet at one pressure would need less for this rate; "
                    'for one, give an inflow_rate with spread = "manifold".'
                )
        for well in (well for well in self.flow.wells if well.bore is None):
            if span := self._uneven(*solved.completions[well.name], well.rate, 1.25):
                yield (
                    f"The rate of {dotted(('well', well.name))} is shared by permeability, which forces fluid through "
                    f"tight or sealed rock: {span}. A real well has one pressure; give it a radius."
                )

    def _varies(self, cells: np.ndarray) -> bool:
        entries = diagonal(self.flow.permeability, self.solved.case.geometry.dimension)
        along_axes = [self.solved.field(entry, cells) for entry in entries]
        return any(values.max() > _CONTRAST * values.min() for values in along_axes)

    def _uneven(self, cells: np.ndarray, shares: np.ndarray, rate: float, limit: float) -> str | None:
        """The range of the drop that drives each share, if their mean is over `limit` times their harmonic mean.

        The harmonic mean is the drop that one head would need, if each share kept to its own path.
        """
        sign, solved = np.sign(rate), self.solved
        heads = sign * self._heads(cells)
        far = min(sign * self._given[1], default=np.inf)
        if far >= heads.min():  # the flow goes to a well or a rate
            far, _ = solved.least(sign * (self._pressures - self._hydrostatic(solved.cells)))
        drops = heads - far
        if not drops.min() > 0 or np.average(drops, weights=shares) * np.average(1 / drops, weights=shares) <= limit:
            return None
        return f"the pressure drop from it ranges from {self._shown(drops.min())} to {self._shown(drops.max())}"
