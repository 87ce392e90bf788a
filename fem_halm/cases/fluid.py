"""The `[fluid]` table, and the rates and heads whose meaning depends on it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fem_halm.cases.schema import CONSTANT, VECTOR, Table, Value, optional
from fem_halm.cases.values import Values
from fem_halm.errors import InputError
from fem_halm.fluids.compressible import CompressiblePhase
from fem_halm.fluids.fluid import Fluid
from fem_halm.fluids.phase import Heads, Phase
from fem_halm.readers.fluid_table import read_fluid_table
from fem_halm.summary import Json
from fem_halm.syntax.formulas import Field, combine, coordinate
from fem_halm.syntax.text import resolve
from fem_halm.syntax.toml import Raw
from fem_halm.syntax.units import ATMOSPHERE, KINDS, split_quantity, standard_rate
from fem_halm.syntax.wording import Key, about, dotted

STANDARD_GRAVITY = 9.80665  # m/s²
_COLD = 150.0  # K
_THICK_GAS = 1e-3  # Pa s
_WATER = {"viscosity": 1e-3, "density": 1000.0}
_KINDS = {
    "viscosity": "viscosity",
    "density": "density",
    "compressibility": "compressibility",
    "reference_pressure": "pressure",
    "molar_mass": "molar mass",
    "temperature": "temperature",
    "gas_gravity": "number",
    "standard_density": "density",
}


class FluidTable(Table):
    viscosity: Value | None = optional(CONSTANT.format("1 cP"))
    density: Value | None = optional(CONSTANT.format("1000 kg/m^3"))
    gravity: list[Value] | None = optional(f"{VECTOR}, such as [0, -9.81]")
    compressibility: Value | None = optional(CONSTANT.format("4.5e-5 1/bar"))
    reference_pressure: Value | None = optional(CONSTANT.format("1 atm"))
    molar_mass: Value | None = optional(CONSTANT.format("28.96 g/mol"))
    temperature: Value | None = optional(CONSTANT.format("20 degC"))
    gas_gravity: Value | None = optional("a number, such as 0.65")
    name: str | None = optional('the name of a fluid, such as "air"')
    table: str | None = optional("the name of a CSV file")
    standard_density: Value | None = optional(CONSTANT.format("0.8 kg/m^3"))

    @property
    def is_compressible(self) -> bool:
        return bool(self.model_dump(exclude_none=True).keys() - {"viscosity", "density", "gravity"})


class Rate(NamedTuple):
    amount: float
    is_mass: bool  # in kg/s, of a compressible fluid; otherwise in m³/s


@dataclass(frozen=True, eq=False, kw_only=True)
class CaseFluid:
    """A compressible one has its `law`, and its viscosity and density as near to one atmosphere as that goes."""

    viscosity: float = 1.0
    density: float = 1.0
    has_density: bool = True  # or else it was left out, and is 1
    gravity: tuple[float, ...] | None = None
    law: Fluid | None = None
    is_gas: bool = False  # as far as standard volumes need to know
    heads: Heads | None = None  # if the case speaks of heads or of conductivity

    def require_density(self, needs: str) -> None:
        if not self.has_density:
            raise InputError(f'fluid.density is missing, and {needs} needs it; give one such as "1000 kg/m^3"')

    def counted_density(self, phase: Phase | None) -> float:
        """That in which the solver counts its flows."""
        return phase.density if isinstance(phase, CompressiblePhase) else self.density

    @property
    def per_conductivity(self) -> float:
        """The permeability."""
        assert self.heads is not None
        return self.viscosity / (self.density * self.heads.acceleration)

    def pressure_of(self, head: Field, point: tuple[float, ...] | None = None) -> Field:
        """At that point, or else at each."""
        assert self.heads is not None
        air, density, acceleration = self.heads
        pressure = combine("+", air, combine("*", density * acceleration, head))
        for axis, part in ((axis, part) for axis, part in enumerate(self.gravity or ()) if part):
            place = coordinate(axis) if point is None else float(point[axis])
            pressure = combine("+", pressure, combine("*", density * part, place))
        return pressure

    def standard_mass(self, unit: str) -> float | None:
        if self.law and (standard := standard_rate(unit)):
            return standard.size * self.law.standard_density(*standard[1:], self.is_gas)
        return None

    def read_rate(self, key: Key, raw: Raw, values: Values) -> Rate:
        """That of a key for a volume rate, or of `mass_rate`. Either may be in standard volumes."""
        with about(key):
            number, unit = (split_quantity(raw, "rate") if isinstance(raw, str) else None) or (0.0, "")
            standard = standard_rate(unit) if unit else None
            if standard and (mass := self.standard_mass(unit)):
                values.record(key, raw, number * mass, KINDS["mass rate"][0])
                values.own_units.setdefault("mass rate", (unit.strip(), mass))
                return Rate(number * mass, True)
        if key[-1] != "mass_rate" or standard:
            volume = values.constant(key, raw, "rate")
            return Rate(volume, volume == 0 and self.law is not None and values.end is not None)  # it need not follow
        self.require_density(dotted(key))
        mass = values.constant(key, raw, "mass rate")
        return Rate(mass, True) if self.law else Rate(mass / self.density, False)


def read_fluid(table: FluidTable | None, values: Values, has_heads: bool, pressures: list[Raw]) -> CaseFluid:
    """`pressures` are those that the case gives, as written."""
    if table is None and not has_heads:
        return CaseFluid()
    table = table or FluidTable()
    if table.is_compressible:
        return _compressible(table, values, has_heads, pressures)
    given = {name: getattr(table, name) for name in _WATER if getattr(table, name) is not None}
    found = {name: values.above(("fluid", name), raw, name) for name, raw in given.items()}
    for name in (name for name in _WATER if has_heads and name not in found):
        found[name] = _WATER[name]
        values.record(("fluid", name), "water's", found[name], KINDS[name][0])
    if "viscosity" not in found:
        raise InputError('fluid.viscosity is missing; give one such as "1 cP", or a name and a temperature')
    gravity = _gravity(table, values)
    heads = _heads(0.0, found["density"], gravity) if has_heads else None
    return CaseFluid(**found, has_density="density" in found, gravity=gravity, heads=heads)  # type: ignore[arg-type]


def _compressible(table: FluidTable, values: Values, has_heads: bool, pressures: list[Raw]) -> CaseFluid:
    given = table.model_dump(exclude_none=True)
    arguments = {name: values.constant(("fluid", name), given[name], _KINDS[name]) for name in _KINDS if name in given}
    for name in (name for name in ("name", "table") if name in given):
        arguments[name] = given[name]
        values.record(("fluid", name), given[name])
    if table.table is not None:
        with about("fluid.table"):
            arguments["table"] = read_fluid_table(path := resolve(table.table, values.directory))
        values.fingerprint(path)
    _require_likely(table, arguments, values)
    law, gravity = Fluid(**arguments), _gravity(table, values)
    branch = law.branch(ATMOSPHERE)
    if has_heads and branch.is_gas:
        raise InputError("a head and a conductivity are for a liquid, and this fluid is a gas; give pressures and K")
    near = float(np.clip(ATMOSPHERE, branch.low, branch.high))
    return CaseFluid(
        viscosity=law.viscosity(near),
        density=law.density(near),
        gravity=gravity,
        law=law,
        is_gas=law.branch(max(values.constants_among(pressures, "pressure"), default=near)).is_gas,
        heads=_heads(ATMOSPHERE, law.density(near), gravity) if has_heads else None,
    )


def _require_likely(table: FluidTable, arguments: Json, values: Values) -> None:
    """A bare number is in SI, and may have been meant in another unit."""
    if not isinstance(table.temperature, str) and (kelvins := arguments.get("temperature", _COLD)) < _COLD:
        raise InputError(
            f'fluid.temperature is {kelvins:g}, with no unit; write "{kelvins:g} degC", or "{kelvins:g} K"'
        )
    if "molar_mass" in arguments and arguments.get("viscosity", 0) > _THICK_GAS:
        values.notes.append("fluid.viscosity is above 1 cP, far more than any gas's. A bare number is in Pa s.")


def _heads(air: float, density: float, gravity: tuple[float, ...] | None) -> Heads:
    return Heads(air, density, acceleration_of(gravity))


def acceleration_of(gravity: tuple[float, ...] | None) -> float:
    """That by which heads are measured."""
    return float(np.linalg.norm(gravity or 0)) or STANDARD_GRAVITY


def _gravity(table: FluidTable, values: Values) -> tuple[float, ...] | None:
    if table.gravity is None:
        return None
    values.require_axes(("fluid", "gravity"), table.gravity)
    gravity = values.constant(("fluid", "gravity"), table.gravity, "acceleration")
    if values.geometry.depth and gravity[-1] < 0:
        values.notes.append("In an ECLIPSE grid z is depth, so this gravity pulls upwards; downwards is [0, 0, 9.81].")
    return gravity
