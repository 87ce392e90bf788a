"""The loop on min ½ uᵗdiag(h)u subject to u = g, where every step has a closed form and λ* = −hg."""

from dataclasses import replace

import numpy as np
import pytest

from fem_halm.errors import InputError
from fem_halm.method.loop import Measure, iterate
from fem_halm.method.settings import Settings

H = np.logspace(-1, 2, 7)
G = np.cos(np.arange(7.0))
SCHEDULES = [
    {"acceleration": True},
    {"averaging": True},
    {"adaptive_penalty": True},
    {"acceleration": True, "adaptive_penalty": True},
    {"dual_step": 0.8},
]


class Diagonal:
    def __init__(self):
        self.epsilons = []
        self.buffer = np.zeros(7)

    def minimise(self, multiplier, order, epsilon):
        self.epsilons.append(epsilon)
        self.u = (G / epsilon - multiplier) / (H + 1 / epsilon)
        return True

    def explicit_step(self):
        return (self.u - G) / self.epsilons[-1]

    def stable_multiplier(self):
        self.buffer[:] = -H * self.u  # reused, as a finite-element vector is
        return self.buffer

    def measure(self, multiplier):
        violation = np.linalg.norm(self.u - G)
        return Measure(violation, violation, violation < 1e-10)


def run(problem=None, start=None, **options):
    settings = Settings(**{"order": 2, "epsilon": 0.1, **options})
    return list(iterate(problem or Diagonal(), np.zeros(7) if start is None else start, settings))


def plain_step(multiplier):
    return -H * G + (multiplier + H * G) * 0.1 * H / (1 + 0.1 * H)


def gap(multiplier):
    return np.sum((multiplier + H * G) ** 2 / H) / 2


def test_acceleration_follows_he_and_yuan_and_keeps_their_bound():
    t, centre, previous = 1.0, np.zeros(7), np.zeros(7)
    for step in run(acceleration=True, restart=False):
        new, following = plain_step(centre), (1 + np.sqrt(1 + 4 * t * t)) / 2
        assert step.multiplier == pytest.approx(new)
        assert gap(new) <= 0.1 * np.sum((H * G) ** 2) / (step.iteration + 1) ** 2
        centre = new + (t - 1) / following * (new - previous) + t / following * (new - centre)
        t, previous = following, new


def test_averaging_follows_algorithm_2():
    anchor = multiplier = np.ones(7)
    for k, step in enumerate(run(start=anchor, averaging=True, restart=False)):
        theta = k**2 / (k + 1) ** 2
        multiplier = plain_step(theta * multiplier + (1 - theta) * anchor)
        assert step.multiplier == pytest.approx(multiplier)


def test_the_penalty_doubles_exactly_when_the_violation_falls_too_little():
    problem = Diagonal()
    violations = np.array([step.measure.infeasibility for step in run(problem, adaptive_penalty=True)])
    slow = violations[1:-1] >= 0.1 * violations[:-2]
    assert slow.any() and not slow.all()
    assert np.divide(problem.epsilons[1:-1], problem.epsilons[2:]) == pytest.approx(np.where(slow, 2, 1))


def test_a_dual_step_takes_that_fraction():
    assert run(dual_step=0.25)[0].multiplier == pytest.approx(0.25 * plain_step(np.zeros(7)))


@pytest.mark.parametrize("dual_update", ["stable", "explicit"])
@pytest.mark.parametrize("options", SCHEDULES, ids=str)
def test_every_schedule_converges_and_continues_from_any_iterate(options, dual_update):
    options = {**options, "dual_update": dual_update, "max_iterations": 2000}
    whole = run(**options)
    assert whole[-1].measure.converged
    assert whole[-1].multiplier == pytest.approx(-H * G, abs=1e-7)
    for cut in (0, 3, 6):
        saved = {key: np.array(value) if np.ndim(value) else float(value) for key, value in whole[cut].state.items()}
        rest = run(start=replace(whole[cut], state=saved), **options)
        assert np.array_equal([step.multiplier for step in rest], [step.multiplier for step in whole[cut + 1 :]])


def test_restarted_acceleration_beats_a_slow_plain_method():
    assert len(run(acceleration=True, epsilon=1, max_iterations=5000)) < len(run(epsilon=1, max_iterations=5000)) / 4


@pytest.mark.parametrize(
    ("field", "options"),
    [
        ("acceleration", {"acceleration": True, "order": 3}),
        ("acceleration", {"acceleration": True, "averaging": True, "order": 2}),
        ("averaging", {"averaging": "yes"}),
        ("dual_step", {"dual_step": 0.5, "order": 3}),
        ("dual_step", {"dual_step": 2, "order": 2}),
        ("dual_step", {"dual_step": 0.5, "order": 2, "averaging": True}),
        ("adaptive_ratio", {"adaptive_ratio": 1}),
        ("adaptive_factor", {"adaptive_factor": 1}),
        ("max_iterations", {"max_iterations": True}),
    ],
)
def test_a_setting_with_no_meaning_is_refused_by_name(field, options):
    with pytest.raises(InputError, match=f"^{field} "):
        Settings(**options)
