"""What drives a flow: given rates alone, or two given heads alone. Then the energy brackets the drop, or the rate.

The dissipation is the rate times the loss of head. For a linear law it is twice the energy's size, so its error is
twice the energy's. With inertia it is up to three times the energy of given rates.
"""

import math
from itertools import combinations

from ufl.core.expr import Expr

from fem_halm.accuracy.given import GivenHeads
from fem_halm.accuracy.ports import Ports, throughput
from fem_halm.models.contract import Dual
from fem_halm.models.expressions import is_uniform, is_zero
from fem_halm.summary import Bracket, Throughput


def bracketed_quantity(dual: Dual, given: GivenHeads, ports: Ports, well_source: Expr | None) -> str | None:
    """The key of the flow rate or of the pressure drop, if either has a bracket."""
    mesh, noise = given.space.mesh(), given.noise
    has_source = not (dual.source is well_source or is_zero(dual.source, mesh))
    is_even = _has_level_heads(given) and all(map(is_uniform, dual.inflows.values()))
    if throughput(ports) is None or has_source or _has_force(dual, given) or not is_even:
        return None
    heads = sorted(low for low, _ in given.ranges.values())
    signs = {math.copysign(1, port.inflow) for key, port in ports.items() if port.inflow and key not in dual.heads}
    if heads and heads[-1] - heads[0] > noise:
        is_a_pair = all(min(head - heads[0], heads[-1] - head) <= noise for head in heads)
        return "flow_rate" if is_a_pair and not signs else None
    # How several boundaries share the flow is not known, so neither the rate nor the drop may depend on that.
    return "pressure_drop" if signs and (len(heads) < 2 or (len(signs) == 1 and dual.is_level)) else None


def is_cut_off(dual: Dual, given: GivenHeads) -> bool:
    """Whether only heads could drive a flow, and no path joins two that differ."""
    data = dual.source, *dual.inflows.values(), *dual.rates
    if _has_force(dual, given) or not _has_level_heads(given) or not all(is_zero(d, given.space.mesh()) for d in data):
        return False
    pairs = combinations(given.ranges.items(), 2)
    return not any(abs(here[0] - there[0]) > given.noise and dual.connects(a, b) for (a, here), (b, there) in pairs)


def _has_force(dual: Dual, given: GivenHeads) -> bool:
    return dual.law.force is not None and not is_zero(dual.law.force, given.space.mesh())


def _has_level_heads(given: GivenHeads) -> bool:
    return all(high - low <= given.noise for low, high in given.ranges.values())


def flow_rate_bracket(through: Throughput, given: GivenHeads, below: float, above: float) -> Bracket:
    """From how far the least energy may lie below and above the computed one."""
    heads = [low for low, _ in given.ranges.values()]
    loss = max(heads) - min(heads)
    return max(through.flow_rate - 2 * above / loss, 0.0), through.flow_rate + 2 * below / loss


def pressure_drop_bracket(
    through: Throughput, dissipation: float, growth: float, below: float, above: float
) -> Bracket:
    """Without gravity the low end is not below zero: the true dissipation is positive."""
    rate, drop = through.flow_rate, through.pressure_drop
    return drop - min(growth * below, dissipation) / rate, drop + growth * above / rate
