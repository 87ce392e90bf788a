"""What drives a flow: given rates alone, or two given heads alone. Then the energy brackets the drop, or the rate.

The dissipation is the rate times the loss of head. For a linear law it is twice the energy's size, so its error is
twice the energy's. With inertia it is up to three times the energy of given rates.
"""

import math

from fem_halm.accuracy.given import GivenHeads
from fem_halm.accuracy.ports import Ports
from fem_halm.models.contract import Dual
from fem_halm.summary import Bracket, Throughput


def bracketed_quantity(dual: Dual, given: GivenHeads, ports: Ports, noise: float) -> str | None:
    """ "flow_rate", "pressure_drop" or None, where the ports alone drive the flow. Heads within `noise` are equal."""
    if any(high - low > noise for low, high in given.ranges.values()):
        return None
    heads = sorted(low for low, _ in given.ranges.values())
    signs = {math.copysign(1, port.inflow) for key, port in ports.items() if port.inflow and key not in dual.heads}
    if heads and heads[-1] - heads[0] > noise:
        is_a_pair = all(min(head - heads[0], heads[-1] - head) <= noise for head in heads)
        return "flow_rate" if is_a_pair and not signs else None
    # How several boundaries share the flow is not known, so neither the rate nor the drop may depend on that.
    return "pressure_drop" if signs and (len(heads) < 2 or (len(signs) == 1 and dual.is_level)) else None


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
