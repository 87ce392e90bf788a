"""What a solve found, in SI. docs/command-line.md describes each key of its JSON."""

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import Any

Json = dict[str, Any]  # an object as `json` reads and writes it
Record = dict[str, float]  # of one outer iteration
Reading = Mapping[str, Any]  # by quantity: a number, a vector or None
Readings = Mapping[str, Reading]  # by boundary, well or probe
Bracket = tuple[float, float]  # an end that is not known is infinite

FLOWS = ("outflow", "rate", "flow", "mass_outflow", "mass_rate", "mass_flow")  # among the keys of readings
TOTALS = ("cumulative_volume", "cumulative_mass")  # and those of all that has passed, in time
_TIME_UNITS = (("year", 31_557_600.0, 10), ("day", 86_400.0, 2), ("h", 3600.0, 2), ("min", 60.0, 2))  # from so many
_BRACKETS = ("flow_rate", "pressure_drop", "energy")


@dataclass
class Iterations:
    outer: int = 0
    newton: int = 0
    krylov: int = 0
    most_krylov: int = 0  # in one Newton step
    pressure_update: int = 0
    coarse_newton: int = 0


@dataclass(frozen=True)
class Progress:
    """The solver's part."""

    converged: bool
    cells: int
    dofs: int
    ranks: int
    preconditioner: str
    iterations: Iterations
    residual: float
    mass_balance: float
    history: list[Record]
    net_balance: float | None = None  # which release 0.1.0 did not store
    time: float | None = None  # that a run in time has come to. The residuals and the history are of its last step
    steps: int | None = None
    rejected_steps: int | None = None


@dataclass(frozen=True)
class Derived:
    """The model's part. `own` holds what no other model reports, by its key in the JSON."""

    energy: float
    boundaries: Readings | None = None
    own: Mapping[str, Json] = field(default_factory=dict)
    conditions: Mapping[tuple, Reading] = field(default_factory=dict)  # by the ids that each holds on; not in the JSON


@dataclass(frozen=True)
class Throughput:
    """From the inlets to the outlets."""

    flow_rate: float
    pressure_drop: float
    mass_flow_rate: float | None = None  # of a compressible fluid
    head_loss: float | None = None  # where heads are reported

    def as_json(self) -> Json:
        keys = "flow_rate", "mass_flow_rate", "pressure_drop", "head_loss"
        return {key: value for key in keys if (value := getattr(self, key)) is not None}


@dataclass(frozen=True)
class Balance:
    """Over a run in time: in kg for a compressible fluid, and otherwise in m³."""

    entered: float
    left: float
    stored: float
    error: float  # what those fail to add up by, relative


@dataclass(frozen=True)
class Accuracy:
    """How far the mesh may have put the answer from the truth. docs/accuracy.md says what that covers."""

    relative: float  # the width of the leading bracket, over its middle
    energy: Bracket
    velocity_error: float  # relative, in the energy's norm
    guaranteed: bool
    reasons: list[str]  # why it is not
    flow_rate: Bracket | None = None
    pressure_drop: Bracket | None = None
    meshes: list[Json] | None = None  # with mesh.accuracy: the cells, dofs, degree and `relative` of each solve

    @property
    def leading(self) -> tuple[str, Bracket]:
        """The key of the quantity that `relative` is of, and its bracket."""
        key = next(key for key in _BRACKETS if getattr(self, key))
        return key, getattr(self, key)

    @property
    def is_at_rest(self) -> bool:
        """Whether nothing flows. Any flow leaves some width."""
        return self.relative == 0

    @property
    def is_open(self) -> bool:
        """Whether the bracket lacks an end. The first of `reasons` then says why."""
        return not math.isfinite(sum(self.energy))

    def as_json(self) -> Json:
        """What is infinite becomes None."""
        parts = {key: value for key, value in asdict(self).items() if value is not None}
        parts |= {key: [_finite(end) for end in parts[key]] for key in _BRACKETS if key in parts}
        return parts | {"velocity_error": _finite(self.velocity_error)}

    @classmethod
    def from_json(cls, stored: Json) -> "Accuracy":
        def bracket(low: float | None, high: float | None) -> Bracket:
            return -math.inf if low is None else low, math.inf if high is None else high

        parts: Json = stored | {key: bracket(*stored[key]) for key in _BRACKETS if key in stored}
        parts["velocity_error"] = bracket(0, stored["velocity_error"])[1]
        return cls(**parts)


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


@dataclass(frozen=True)
class Seconds:
    total: float
    solve: float


@dataclass(frozen=True)
class Summary:
    """What does not apply is None: all after `notes` for an iterate, and all after `accuracy` without a case."""

    progress: Progress
    notes: list[str]
    derived: Derived | None = None
    seconds: Seconds | None = None
    throughput: Throughput | None = None
    accuracy: Accuracy | None = None
    wells: Readings | None = None
    completions: Mapping[str, list[Json]] | None = None  # of each well with a radius: its cells, and their rates
    interfaces: Readings | None = None
    probes: Readings | None = None
    mean_pressure: float | None = None
    balance: Balance | None = None
    times: list[Json] | None = None  # the readings at each report
    errors: Mapping[str, float] | None = None
    shortfall: str | None = None  # why mesh.accuracy was not reached
    model: str | None = None
    case: Json | None = None
    inputs: Mapping[str, str] | None = None
    versions: Mapping[str, str] | None = None

    def as_json(self) -> Json:
        """One flat object, without what does not apply."""
        parts = asdict(self.progress) | vars(self)
        if self.derived:
            parts |= {"boundaries": self.derived.boundaries, "energy": self.derived.energy, **self.derived.own}
        parts["seconds"] = self.seconds and asdict(self.seconds)
        parts["balance"] = self.balance and asdict(self.balance)
        parts["accuracy"] = self.accuracy and self.accuracy.as_json()
        parts |= self.throughput.as_json() if self.throughput else {}
        spread = "progress", "derived", "throughput"
        return {key: value for key, value in parts.items() if value is not None and key not in spread}

    @classmethod
    def from_json(cls, stored: Json) -> "Summary":
        """That of a finished solve, as `as_json` gave it."""
        rest = {**stored, "iterations": Iterations(**stored["iterations"]), "seconds": Seconds(**stored["seconds"])}
        if "accuracy" in rest:
            rest["accuracy"] = Accuracy.from_json(rest["accuracy"])
        if "balance" in rest:
            rest["balance"] = Balance(**rest["balance"])
        if "flow_rate" in rest:
            rest["throughput"] = Throughput(*(rest.pop(part.name, None) for part in fields(Throughput)))
        progress = Progress(**{part.name: rest.pop(part.name) for part in fields(Progress) if part.name in rest})
        parts = {part.name: rest.pop(part.name) for part in fields(cls) if part.name in rest}
        return cls(progress, derived=Derived(rest.pop("energy"), rest.pop("boundaries"), rest), **parts)


@dataclass(frozen=True)
class Legend:
    """How one case's results are shown to people."""

    title: str
    units: Mapping[str, tuple[str, float]]  # by the name of a quantity, its unit's label and value in SI
    pictures: Mapping[str, str]  # by the name of a field, its look in `outputs.pictures`
    remarks: Callable[[Derived], dict[str, str]]  # the model's part as lines of text, by their headings
    vector: str = "velocity"  # what the field is called
    exact: frozenset[tuple[str, str, str]] = frozenset()  # the readings that no mesh changes, by group, name and key
    ports: frozenset[str] = frozenset()  # the boundaries that have a condition

    def unit(self, quantity: str) -> tuple[str, float]:
        return self.units.get(quantity, ("", 1.0))


def figure(value: float | None, specification: str) -> str:
    return format(value, specification) if value is not None and math.isfinite(value) else "undefined"


def percent(share: float) -> str:
    return f"{100 * share:.{3 if share >= 0.995 else 2}g}%"


def time_unit(seconds: float) -> tuple[str, float]:
    """One that suits so long a time: its label, and its value in SI."""
    fitting = ((label, size) for label, size, least in _TIME_UNITS if seconds >= least * size or seconds == size)
    return next(fitting, ("s", 1.0))


def duration(seconds: float, digits: int = 6) -> str:
    label, size = time_unit(seconds)
    return f"{float(f'{seconds / size:.{digits}g}'):g} {label}"
