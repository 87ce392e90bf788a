"""The search and its errors, on closed forms."""

import itertools

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import curve_fit
from scipy.special import exp1

from fem_halm.studies.fitting import search
from fem_halm.studies.fitting.errors import Errors
from fem_halm.studies.fitting.noise import Readings
from fem_halm.studies.fitting.search import Point, Refused, Search

RATES = np.geomspace(0.03, 10, 16)
OFF = list(itertools.product((0.01, 1, 100), repeat=2))


def liquid(k, beta):
    return RATES / k + beta * RATES**2


def gas(k, beta):
    """Drawn from a well, which would be at vacuum if the drop were a third greater."""
    return 12 - np.sqrt(144 - liquid(k, beta))


def theis(k, storage):
    return -exp1(storage / (k * np.geomspace(0.3, 1000, 30))) / k


def fit(law, readings, guess, groups=None, noise="auto"):
    def model(x, *_):
        with np.errstate(invalid="ignore"):
            values = law(*np.exp(x))
        if not np.isfinite(values).all():
            raise Refused("below vacuum")
        return Point(x, values)

    groups = np.zeros(len(readings), int) if groups is None else groups
    return Search(model, Readings(readings, groups), 1e-8, noise).run(np.log(guess))


def found(*arguments, **options):
    result = fit(*arguments, **options)
    assert not result.failure
    return np.exp(result.point.x), Errors(result)


def noisy(values, share=0.01, seed=0):
    return values * (1 + share * np.random.default_rng(seed).normal(size=len(values)))


def excess_coverage(law, sigmas, repeats=200, **options):
    """Of the shares within one and two standard errors over Student's, in standard deviations of such a share."""
    random, truth, scores = np.random.default_rng(1), law(1, 1), []
    for repeat in range(repeats):
        values, errors = found(law, truth + sigmas * random.normal(size=len(truth)), OFF[repeat % 9], **options)
        scores.append(np.abs(values - 1) / (values * errors.standard))
    widths = np.array([[1], [2]])
    expected = 2 * stats.t.cdf(widths, len(truth) - 2) - 1
    shares = np.mean(np.array(scores)[:, None] < widths, axis=0)
    return (shares - expected) / np.sqrt(expected * (1 - expected) / repeats)


@pytest.mark.parametrize("law", [liquid, gas])
@pytest.mark.parametrize(
    ("constant", "proportional", "noise"), [(2e-3, 0, "constant"), (0, 0.02, "auto"), (3e-4, 0.01, "auto")]
)
def test_the_truth_is_within_the_errors_as_often_as_they_say(law, constant, proportional, noise):
    sigmas = np.hypot(constant * law(1, 1).max(), proportional * law(1, 1))
    assert np.abs(excess_coverage(law, sigmas, noise=noise)).max() < 3


@pytest.mark.parametrize("law", [liquid, gas])
def test_not_knowing_that_the_noise_is_constant_errs_on_the_safe_side(law):
    """The few large readings, which fix β, cannot show that their noise is no greater than the others'."""
    excess = excess_coverage(law, 2e-3 * law(1, 1).max())
    assert excess.min() > -3
    assert excess[:, 0].max() < 3


def test_quantities_with_other_units_and_noises_are_each_weighed_by_their_own():
    def both(k, beta):
        return np.concatenate([1e5 * liquid(k, beta), 1e-6 * gas(k, beta)])

    sigmas = np.concatenate([0.03e5 * liquid(1, 1), np.full(16, 1e-8)])
    assert np.abs(excess_coverage(both, sigmas, 100, groups=np.repeat([0, 1], 16))).max() < 3


def test_one_reading_of_another_quantity_does_not_pass_for_exact():
    def both(k, beta):
        return np.append(liquid(k, beta), k)

    values, errors = found(both, np.append(noisy(liquid(1, 1), 0.002), 1.02), [1, 1], np.append(np.zeros(16, int), 1))
    assert [noise.is_assumed for noise in errors.weighing.noises] == [False, True]
    assert values[0] == pytest.approx(1, abs=0.003)


def test_constant_noise_gives_plain_least_squares():
    readings = noisy(liquid(1, 1))
    expected, covariance = curve_fit(lambda _, *values: liquid(*values), RATES, readings, [1, 1])
    values, errors = found(liquid, readings, [3, 0.2], noise="constant")
    deviations = np.sqrt(covariance.diagonal())
    assert np.abs(values - expected) / deviations == pytest.approx([0, 0], abs=0.05)
    assert values * errors.standard == pytest.approx(deviations, rel=0.01)


def test_a_reading_that_no_parameter_changes_does_not_count():
    readings = noisy(liquid(1, 1))
    _, without = found(liquid, readings, [1, 1])
    _, errors = found(lambda *values: np.append(liquid(*values), 0), np.append(readings, 0), [1, 1])
    assert (errors.weighing.freedom, errors.standard) == (14, pytest.approx(without.standard, rel=0.02))


@pytest.mark.parametrize("law", [liquid, gas, theis])
@pytest.mark.parametrize("guess", [*OFF, (1e4, 1e-4), (1e4, 1e2)])
def test_exact_readings_come_back_from_far_off(law, guess):
    values, errors = found(law, law(1, 1), guess)
    assert values == pytest.approx([1, 1], rel=1e-6)
    assert (errors.idle, errors.limited, errors.entangled) == ([], {}, [])


def test_a_parameter_with_no_effect_stays_and_has_no_error():
    values, errors = found(lambda k, _, beta: liquid(k, beta), noisy(liquid(1, 1)), [30, 7, 0.1])
    assert (values[1], errors.idle, errors.entangled) == (pytest.approx(7), [1], [])
    assert np.isnan(errors.standard).tolist() == [False, True, False]


def test_parameters_that_act_only_together_have_no_errors_and_spare_the_others():
    readings = noisy(liquid(1, 1))
    values, errors = found(lambda k, viscosity, beta: liquid(k / viscosity, beta), readings, [30, 2, 0.1])
    expected, alone = found(liquid, readings, [1, 1])
    assert [values[0] / values[1], values[2]] == pytest.approx(expected, rel=1e-3)
    assert errors.entangled == [[0, 1]]
    assert errors.standard == pytest.approx([np.nan, np.nan, alone.standard[1]], rel=0.02, nan_ok=True)


def test_a_narrow_range_cannot_tell_two_terms_apart():
    rates = np.linspace(1, 1.03, 12)
    _, errors = found(lambda k, beta: rates / k + beta * rates**2, noisy(rates + rates**2), [1, 1])
    assert errors.entangled == [[0, 1]]


def test_an_inertia_that_is_not_there_has_an_upper_limit_and_an_honest_error():
    """The error takes in the way to the best value, which is negative."""
    readings = noisy(liquid(1, -1e-3))
    values, errors = found(liquid, readings, [1, 1], noise="proportional")
    best, covariance = curve_fit(lambda _, *values: liquid(*values), RATES, readings, [1, 0], sigma=readings)
    assert errors.limited == {1: 1}
    assert values[1] * errors.standard[1] == pytest.approx(np.sqrt(covariance[1, 1] + best[1] ** 2), rel=0.1)
    assert values[1] < values[1] * errors.standard[1]


def test_a_misfit_in_streaks_is_told_from_noise():
    drift = 0.05 * np.sin(np.linspace(0, 9, 30))
    assert found(theis, theis(1, 1) + drift, [1, 1])[1].weighing.streaks > 4
    assert found(theis, theis(1, 1) + np.random.default_rng(0).permutation(drift), [1, 1])[1].weighing.streaks == 1


def test_a_best_fit_beyond_where_the_model_fails_is_no_fit():
    result = fit(lambda k, beta: liquid(k, beta) if k < 0.7 else RATES * np.nan, noisy(liquid(1, 1)), [0.1, 1])
    assert "below vacuum" in result.failure
    assert np.exp(result.point.x[0]) < 0.7


def test_a_search_that_runs_out_of_steps_is_no_fit(monkeypatch):
    monkeypatch.setattr(search, "MAX_STEPS", 2)
    assert "after 2 steps" in fit(liquid, liquid(1, 1), [100, 100]).failure


def test_a_model_that_always_fails_is_refused():
    with pytest.raises(Refused):
        fit(lambda *_: RATES * np.nan, liquid(1, 1), [1, 1])
