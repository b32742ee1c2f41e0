"""`fit_effects`: its accuracy, its error rates, and awkward input."""

import numpy as np
import pandas as pd
import pytest
from effects import measure
from scipy import stats

import jaxfdr
from jaxfdr.models.effects.shrinkage import EstimateGrid
from tests.samples import covers_95, two_sided

pytestmark = pytest.mark.filterwarnings("ignore::jaxfdr.FitWarning")


def sample(n=2_000, seed=0, spread=0.4):
    """A fifth of the effects are N(3, 1). Also their exact posterior mean and lfsr."""
    rng = np.random.default_rng(seed)
    se = np.exp(spread * rng.normal(size=n))
    x = (rng.random(n) < 0.2) * rng.normal(3, 1, n) + se * rng.normal(size=n)
    real = 0.2 * stats.norm.pdf(x, 3, np.hypot(1, se))
    real /= real + 0.8 * stats.norm.pdf(x, 0, se)
    mean, sd = (x + 3 * se**2) / (1 + se**2), se / np.hypot(1, se)
    return x, se, real * mean, 1 - real * stats.norm.cdf(np.abs(mean) / sd)


def codes(effects):
    return [item.code for item in effects.warnings]


@pytest.fixture(scope="module")
def fitted():
    x, se, *_ = sample()
    return x, se, jaxfdr.fit_effects(x, se)


def test_it_is_near_the_posterior_under_the_true_prior(fitted):
    *_, mean, lfsr = sample()
    effects = fitted[2]
    assert np.sqrt(np.mean((effects.mean - mean) ** 2)) < 0.06
    called = effects.discoveries()
    assert 0.7 < lfsr[called].mean() / effects.lfsr[called].mean() < 1.1 and effects.warnings == []


def test_an_s_value_lies_between_its_own_p_and_its_adjusted_p(fitted):
    x, se, effects = fitted
    p, agrees = two_sided(x / se), effects.mean * x > 0
    is_plain = effects.mean * np.sign(x) > 0.02 * effects.sd
    ratios = effects.svalue / stats.false_discovery_control(p)
    assert np.all(effects.svalue > p - 1e-12) and ratios[is_plain].max() < 1 + 1e-9
    assert np.median(ratios[effects.discoveries()]) < 0.95
    assert np.all(effects.svalue[~agrees] == 1) and (~agrees).sum() > 100
    assert 0.9 < effects.discoveries().sum() / jaxfdr.fit(p).discoveries().sum() <= 1


def test_a_shift_in_all_tests_is_shrunk_toward_but_vouched_for_nowhere():
    """The prior takes the shift for effects, as it would under correlation."""
    z = np.random.default_rng(0).normal(0.7, 0.7, 2_000)
    z[0] = 10
    effects = jaxfdr.fit_effects(z, 1)
    assert np.median(effects.mean) > 0.5 and np.flatnonzero(effects.discoveries()).tolist() == [0]
    assert np.sum(effects.interval()[0] > 0) == np.sum(effects.chance_beyond(0.01) > 0.95) == 1


def test_a_shift_does_not_pass_for_a_lack_of_nulls():
    z = np.random.default_rng(0).normal(1, 1, 2_000)
    z[:100] += 5
    adjusted = stats.false_discovery_control(two_sided(z))
    assert np.array_equal(jaxfdr.fit_effects(z, 1).discoveries(), adjusted <= 0.05)


def correlations(rng):
    true = (rng.random(2_000) < 0.2) * rng.normal(0, 0.1, 2_000)
    r = np.tanh(true + rng.normal(size=2_000) / 997**0.5)
    return true, r, np.sqrt((1 - r**2) / 998), None


def mixed_df(rng):
    true, df = (rng.random(2_000) < 0.2) * rng.normal(0, 4, 2_000), rng.choice([2, 5, 40], 2_000)
    return true, true + rng.normal(size=2_000), np.sqrt(rng.chisquare(df) / df), df


def shared_factor(rng):
    true = (rng.random(2_000) < 0.1) * rng.normal(0, 4, 2_000)
    return true, true + 0.5 * rng.normal() + 0.75**0.5 * rng.normal(size=2_000), 1, None


@pytest.mark.parametrize("draw", [correlations, mixed_df, shared_factor])
def test_where_the_priors_assumptions_fail_the_list_is_as_safe_as_benjamini_hochbergs(draw):
    rows = []
    for seed in range(15):
        true, x, se, df = draw(np.random.default_rng(seed))
        p = 2 * stats.t.sf(np.abs(x / se), np.inf if df is None else df)
        lists = (
            jaxfdr.fit_effects(x, se, df).discoveries(),
            stats.false_discovery_control(p) <= 0.05,
        )
        rows.append([[np.mean((true * x <= 0)[found]), found.sum()] for found in lists])
    (wrong, found), (plain_wrong, plain_found) = np.mean(rows, axis=0)
    assert wrong < plain_wrong + 0.015 and found >= plain_found


def test_the_bound_on_wrong_signs_covers():
    covered, bounds = [], []
    for seed in range(300):
        rng = np.random.default_rng(seed)
        true = (rng.random(300) < 0.3) * rng.normal(0, 4, 300)
        effects = jaxfdr.fit_effects(x := true + rng.normal(size=300), 1, independent=True)
        bounds.append(effects.false_upper(0.2) / effects.discoveries(0.2).sum())
        covered.append(
            np.sum(effects.discoveries(0.2) & (true * x <= 0)) <= effects.false_upper(0.2)
        )
    assert covers_95(covered) and np.mean(bounds) < 0.4
    assert f"At most {effects.false_upper(0.2)} are false" in effects.summary(0.2)


@pytest.mark.parametrize("sd", [0.1, 0.25, 0.5])
def test_intervals_cover_when_all_effects_are_small(sd):
    rng = np.random.default_rng(0)
    true = rng.normal(0, sd, (5, 2_000))
    ends = [jaxfdr.fit_effects(row + rng.normal(size=2_000), 1).interval() for row in true]
    lower, upper = np.stack(ends, axis=1)
    assert np.mean((lower <= true) & (true <= upper)) > 0.9 and np.min(upper - lower) > 0.5


@pytest.mark.parametrize(
    "name",
    [
        "noisy tests are null",
        "3 df",
        "moderated errors, 8 df",
        "filtered at p < 0.05",
        "2, 3 or 30 df",
        "errors over six orders",
    ],
)
def test_the_share_of_wrong_signs_holds_and_the_discoveries_intervals_cover(name):
    row, plain = measure(name, 8, with_ashr=False)
    assert row["wrong_share"] < 0.055 + 3 * row["wrong_share_se"] and row["covers"] > 0.92
    # Benjamini-Hochberg lists nearly all of a filtered table, and most of those are wrong.
    assert row["right_signs"] >= (40 if "filtered" in name else plain["right_signs"])


def test_on_noise_a_list_is_made_only_when_benjamini_hochberg_makes_one():
    """These nulls are too wide, but end early: a prior explains that well."""
    z = np.random.default_rng(0).uniform(-3.2, 3.2, 2_000)
    effects = jaxfdr.fit_effects(z, 1)
    least = stats.false_discovery_control(2 * stats.norm.sf(np.abs(z))).min()
    assert effects.svalue.min() == pytest.approx(least, rel=1e-9)


@pytest.mark.parametrize("kept", [lambda z: np.abs(z) > 2.5, lambda z: z > 2, lambda z: z > 0])
def test_filtered_noise_is_not_vouched_for(kept):
    z = np.random.default_rng(0).normal(size=100_000)
    z = np.append(z[kept(z)][:800], 0.4)  # and a row that was kept by hand
    effects = jaxfdr.fit_effects(z, 1)
    assert codes(effects) == ["no_small_estimates"] and effects.discoveries().sum() <= 1
    assert np.mean(np.abs(effects.mean)) < 0.3


@pytest.mark.parametrize("spread", [0.15, 0.4])
def test_noise_that_was_filtered_by_size_is_not_vouched_for(spread):
    rng = np.random.default_rng(0)
    se = rng.lognormal(0, spread, 100_000)
    x = se * rng.normal(size=len(se))
    kept = np.flatnonzero(np.abs(x) > 2.5)[:2_000]
    assert jaxfdr.fit_effects(x[kept], se[kept]).discoveries().sum() <= 1
    assert np.sum(stats.false_discovery_control(two_sided((x / se)[kept])) <= 0.05) > 10


@pytest.mark.parametrize("factor", [1e-150, -7.3, 1e150])
def test_changing_the_units_changes_only_the_units(fitted, factor):
    x, se, effects = fitted
    scaled = jaxfdr.fit_effects(factor * x, abs(factor) * se)
    close = 1e-6 if factor > 0 else 0.03  # the cells and the starting values are not mirrored
    np.testing.assert_allclose(scaled.mean / factor, effects.mean, atol=close)
    np.testing.assert_allclose(scaled.lfsr, effects.lfsr, atol=close)
    np.testing.assert_allclose(
        scaled.chance_beyond(2 * abs(factor)), effects.chance_beyond(2), atol=close
    )


@pytest.mark.parametrize("df", [None, np.repeat([3, 400, 450], [300, 8_000, 8_700])])
def test_many_tests_are_interpolated_closely(monkeypatch, df):
    x, se, *_ = sample(17_000, spread=1)
    answers = []
    for _ in "interpolated", "exact":
        effects = jaxfdr.fit_effects(x, se, df)
        answers.append(np.array([effects.mean / se, effects.sd / se, effects.lfsr]))
        monkeypatch.setattr(EstimateGrid, "smoothly", EstimateGrid.exactly)
    assert 0 < np.abs(answers[0] - answers[1]).max() < 0.05


def test_rounding_widens_the_standard_errors_in_any_units():
    rng = np.random.default_rng(0)
    se = rng.uniform(0.6, 2.4, 5_000)
    x, se = (se * rng.normal(size=len(se))).round(), se.round()
    for unit in 1, 0.037:
        effects = jaxfdr.fit_effects(unit * x, unit * se)
        assert effects.lfsr.min() > 0.5 and f"rounded to {unit}" in effects.summary()


def test_missing_and_unusable_tests_stay_in_place(fitted):
    x, se, effects = fitted
    index = pd.Index(np.arange(len(x) + 5)[::-1], name="gene")
    x = pd.Series(np.r_[np.nan, 1, 1, 1, np.inf, x], index)
    padded = jaxfdr.fit_effects(
        x, pd.Series(np.r_[1, np.nan, 0, np.inf, 1, se], index).sort_index()
    )
    table = padded.to_frame()
    assert list(table) == ["mean", "sd", "lower", "upper", "lfsr", "svalue"] and table.index.equals(
        index
    )
    assert table[:5].isna().all(axis=None) and not padded.discoveries()[:5].any()
    np.testing.assert_array_equal(table["mean"][5:], effects.mean)
    assert codes(padded) == ["unusable_estimates"] and "In 3 of the rows" in padded.summary()


def test_each_test_may_have_its_own_df(fitted):
    x, se = fitted[0].copy(), fitted[1].copy()
    x[:2], se[:2] = 6, 1
    effects = jaxfdr.fit_effects(x, se, np.r_[2, np.full(len(x) - 1, np.inf)])
    assert effects.lfsr[1] < 1e-5 and effects.lfsr[0] > 0.1


@pytest.mark.parametrize(
    "x", [[6.0], [0.0], [0, 0, 0], [0.5, -1, 7], [1e6, 0.1, -0.05, 0.02, 1, -1]]
)
def test_a_handful_of_tests_gets_a_cautious_answer(x):
    effects = jaxfdr.fit_effects(x, 1, complete=True)
    assert codes(effects) == ["few_estimates"]
    assert list(effects.discoveries()) == [abs(value) > 5 for value in x]
    lower, upper = effects.interval()
    assert np.all((lower <= x) & (x <= upper) | ~effects.discoveries())
    assert effects.summary() and effects._repr_html_() and len(effects.plot().axes) == 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2], [1, -1]), "-1.0 at position 1 cannot be a standard error"),
        (([1, 2], [1, 1, 1]), "se must be one number or one per test"),
        (([1, 2], 1, 0), "degrees of freedom"),
        (([], []), "empty"),
        (([1, np.nan], [0, 1]), "no usable estimates"),
        ((["a"], 1), "not a number"),
        (([1, 1e300], 1), "span more than"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        jaxfdr.fit_effects(*arguments)


def test_bad_levels_are_refused(fitted):
    for call in fitted[2].interval, fitted[2].discoveries:
        with pytest.raises(ValueError, match="95"):
            call(95)
    with pytest.raises(ValueError, match="distance"):
        fitted[2].chance_beyond(-1)
