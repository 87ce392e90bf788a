"""What the other papers put between two steps of the loop: where the next one starts, and with which ε.

A schedule's whole memory is a `State`, and an empty one means a fresh start. Multipliers are only ever combined
linearly, and norms come from the caller, so that all of this holds under MPI.
"""

import math

import numpy as np

from fem_halm.method.settings import Settings

State = dict[str, float | np.ndarray]

RESTART_GAIN = 0.2
SMALLEST_SHRINKAGE = 1e-10  # of ε; past this the subproblem has no digits left


def anchor_weight(k: float, order: float) -> float:
    """θ_k = A_k / A_(k+1) with A_k = k^r (Oikonomidis et al., Theorem 3.3); also the ergodic iterate's, (4.4)."""
    return (k / (k + 1)) ** order


def accelerate(state: State, previous: np.ndarray, centre: np.ndarray, multiplier: np.ndarray) -> State:
    """He and Yuan's (3.4), in which λ̃^(k−1), λ^k and λ̃^k are `previous`, `centre` and `multiplier`."""
    t = float(state.get("t", 1.0))
    following = (1 + math.sqrt(1 + 4 * t**2)) / 2
    momentum = (t - 1) * (multiplier - previous) + t * (multiplier - centre)
    return {"t": following, "centre": multiplier + momentum / following}


def average(state: State, previous: np.ndarray, multiplier: np.ndarray, order: float) -> State:
    """w^k = θ_k y^k + (1 − θ_k) y⁰: Oikonomidis et al.'s Algorithm 2."""
    anchor, k = state.get("anchor", previous), float(state.get("k", 0.0)) + 1
    theta = anchor_weight(k, order)
    return {"k": k, "anchor": anchor, "centre": theta * multiplier + (1 - theta) * anchor}


def adapt(state: State, infeasibility: float, settings: Settings) -> State:
    """Raises the penalty unless the violation fell enough: Oikonomidis et al.'s baseline, Section 5."""
    epsilon = float(state.get("epsilon", settings.epsilon))
    if infeasibility > 0 and infeasibility >= settings.adaptive_ratio * state.get("infeasibility", math.inf):
        epsilon = max(epsilon / settings.adaptive_factor, SMALLEST_SHRINKAGE * settings.epsilon)
    return {"epsilon": epsilon, "infeasibility": infeasibility}


def advance(
    state: State,
    settings: Settings,
    multipliers: tuple[np.ndarray, np.ndarray, np.ndarray],
    residual: float,
    infeasibility: float,
) -> State:
    """The state after a step; `multipliers` are the last iterate, the step's centre and the new iterate."""
    previous, centre, multiplier = multipliers
    new = adapt(state, infeasibility, settings) if settings.adaptive_penalty else {}
    if not (settings.acceleration or settings.averaging):
        return new
    if settings.restart:
        # Both schedules forget their start only like 1/k, even where the plain method converges linearly.
        reference = state.get("restart_residual", math.inf)
        if residual <= RESTART_GAIN * reference:
            return {**new, "restart_residual": residual}
        new["restart_residual"] = reference
    if settings.acceleration:
        return new | accelerate(state, previous, centre, multiplier)
    return new | average(state, previous, multiplier, settings.order)


def next_step(state: State, multiplier: np.ndarray, settings: Settings) -> tuple[np.ndarray, float]:
    """The multiplier that the next subproblem is centred on, and its ε."""
    moved = settings.acceleration or settings.averaging
    centre = np.asarray(state.get("centre", multiplier)) if moved else multiplier
    return centre, float(state.get("epsilon", settings.epsilon)) if settings.adaptive_penalty else settings.epsilon
