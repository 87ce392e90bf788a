"""What the headings of a file of measurements mean in a case."""

import re
from collections.abc import Iterator
from functools import cached_property

from fem_halm.cases import document
from fem_halm.cases.case import Case
from fem_halm.cases.legend import kinds_of
from fem_halm.cases.load import resolved_value
from fem_halm.errors import InputError
from fem_halm.studies.fitting.template import Template, Unit
from fem_halm.studies.quantities import Quantity
from fem_halm.syntax.toml import split_key
from fem_halm.syntax.units import ATMOSPHERE, KINDS, absolute_spelling, factor, is_absolute, is_gauge, respelled
from fem_halm.syntax.wording import dotted, nearest

OVERALL = ("flow_rate", "mass_flow_rate", "pressure_drop", "head_loss", "energy")
_OF_WELLS = ("rate", "mass_rate", "bottom_hole_pressure")
_DIFFERENCES = ("pressure_drop", "pressure_jump")
_TOTALS = {"cumulative_volume": ("rate", "m³"), "cumulative_mass": ("mass rate", "kg")}  # the kinds of their rates
_BY_MASS = {name: f"mass_{name}" for name in ("flow_rate", "outflow", "rate", "flow")}
_BY_MASS["cumulative_volume"] = "cumulative_mass"
_DOTTED = re.compile(r"""[A-Za-z_]{3,}\.(?:[^\W\d]|["']|\w+\.\w)""")  # but not No., Ch.1 or Temp. (C)


class Headings:
    def __init__(self, template: Template) -> None:
        self._template, self._case = template, template.case
        self._results = {quantity.key: quantity for quantity in self._possible_results()}
        self._keys = [dotted(key) for key in document.possible_keys(template.tables, self._case.model) if len(key) > 1]
        self._tables = {key.partition(".")[0] for key in (*self._keys, *self._results) if "." in key}
        self.notes: list[str] = []

    def _possible_results(self) -> Iterator[Quantity]:
        case, physics = self._case, self._case.physics
        levels, totals = [physics.scalar, "head"], list(_TOTALS) if case.timing else []
        groups = {
            "boundaries": (list(case.boundaries), ["outflow", "mass_outflow", *levels, *totals]),
            "interfaces": ([sheet.names[0] for sheet in case.geometry.sheets], ["flow", "mass_flow", "pressure_jump"]),
            "wells": (list(case.resolved.get("well", ())), [*_OF_WELLS, *levels, *totals]),
            "probes": (list(case.probes), levels),
        }
        yield from (Quantity("", "", field) for field in (*OVERALL, *["mean_pressure"] * bool(case.timing)))
        for group, (names, fields) in groups.items():
            yield from (Quantity(group, name, field) for name in names for field in fields)
        for name in case.probes:
            yield from (Quantity("probes", name, physics.vector, axis) for axis in "xyz"[: case.geometry.dimension])

    def is_meant(self, name: str) -> bool:
        """Whether a column of that name is for the fit, rightly spelled or not."""
        if self.is_time(name) or self.result(name):
            return True
        return bool(_DOTTED.match(name) and nearest(name.partition(".")[0], self._tables))

    def is_time(self, name: str) -> bool:
        return name.casefold() == "time" and self._case.timing is not None

    def result(self, name: str) -> Quantity | None:
        path = re.sub(r"\.([012])$", lambda axis: "." + "xyz"[int(axis[1])], re.sub("[\"']", "", name))
        if path in self._results or path.casefold() == "energy":  # a logger's Energy is not ours
            return self._results.get(path)
        alike = self._folded_results.get(_folded(path), [])
        return alike[0] if len(alike) == 1 else None

    @cached_property
    def _folded_results(self) -> dict[str, list[Quantity]]:
        found: dict[str, list[Quantity]] = {}
        for path, quantity in self._results.items():
            found.setdefault(_folded(path), []).append(quantity)
        return found

    def key(self, name: str) -> str:
        """That of the case, which the heading must be."""
        tables = self._template.tables
        key = document.spelled_as_in(tables, re.sub(r"\.[\w ]+$", lambda last: last[0].replace(" ", "_"), name))
        stem = split_key(re.sub(r"(?:\.values)?(?:\.[0-9]+)+$", "", dotted(key)))
        if len(key) < 2 or stem not in document.possible_keys(tables, self._case.model, key[1]):
            raise self._unknown(name)
        return dotted(key)

    def _unknown(self, name: str) -> InputError:
        meant = nearest(name, [*self._results, *self._keys])
        fix = f"did you mean {meant}?" if meant else "to have it ignored, take the dot out"
        return InputError(f"this is no key of the case, nor a path in its results; {fix}")

    def pass_over(self, heading: str) -> str:
        """What to say of a column that is not for the fit. One that looks like a key is refused."""
        name = re.sub(r"\s*[(\[].*", "", heading)
        if _DOTTED.match(name):
            raise self._unknown(name)
        if name.casefold() == "time":
            return " (the case has no [time])"
        ends = {path.rpartition(".")[2]: path for path in reversed([*self._results, *self._keys])}
        meant = ends.get(_folded(name)) or nearest(name, OVERALL[:-1])
        return f" (did you mean {meant}?)" if meant else ""

    def measured_in(self, quantity: Quantity, label: str) -> tuple[Quantity, Unit]:
        """A rate in standard volumes is one of mass."""
        field, physics = quantity.field, self._case.physics
        if mass := standard_mass(self._case, field, label):
            return quantity._replace(field=_BY_MASS.get(field, field)), Unit(label, mass)
        if field in _TOTALS:
            kind, si = _TOTALS[field]
            return quantity, Unit(label, factor(f"{label}/s", kind)) if label else Unit(si)
        kind = kinds_of(physics).get(field, "number")
        if not label or (field, label) == ("energy", "W"):
            return quantity, Unit(label or KINDS[kind][0])
        if kind == "pressure" and is_gauge(label):
            has_zero = field not in _DIFFERENCES and is_gauge(self.in_the_case(label))
            return quantity, Unit(label, factor(absolute_spelling(label), kind), ATMOSPHERE * has_zero)
        return quantity, Unit(label, factor(label, kind))

    def in_the_case(self, label: str) -> str:
        """A gauge unit loses its g where the case's own pressures count from the air's."""
        if not is_gauge(label):
            return label
        if not self._counts_from_the_air:
            added = (
                f"Readings in {label} count from {ATMOSPHERE:g} Pa, and the case's own pressures are taken as absolute."
            )
            self.notes += [f'{added} For the open air write "0 barg" there.'] * (not self._is_marked)
            return label
        self.notes.append(f"The case's pressures count from the air's, so no atmosphere is added to those in {label}.")
        return respelled(absolute_spelling(label))

    @cached_property
    def _counts_from_the_air(self) -> bool:
        case = self._case
        if case.physics.given_flow("mass_rate") == "mass_outflow":  # the fluid is compressible
            return False
        if any(entry.key.endswith((".head", "_head")) or ".head." in entry.key for entry in case.entries):
            return True
        values = [resolved_value(case, entry.key) for entry in case.entries if entry.si.endswith(" Pa")]
        lowest = min((value for value in values if isinstance(value, float)), default=0.0)
        return lowest < ATMOSPHERE / 2 and not self._is_marked

    @cached_property
    def _is_marked(self) -> bool:
        """Whether any of the case's pressures says that it is gauge or absolute."""
        given = [entry.written for entry in self._case.entries if entry.si.endswith(" Pa")]
        labels = [label for text in given for label in re.findall(r"[A-Za-z]{2}[^,\]]*", text)]
        return any(is_gauge(label) or is_absolute(label) for label in labels)


def standard_mass(case: Case, field: str, label: str) -> float | None:
    """In SI, of one of that unit, if the result is a flow or its total and the unit is of standard volumes."""
    if not label or field not in (*_BY_MASS, *_BY_MASS.values()):
        return None
    return case.physics.standard_mass(f"{label}/s" if field in _TOTALS else label)


def _folded(path: str) -> str:
    return re.sub(r"[ _-]+", "_", path.strip().casefold())
