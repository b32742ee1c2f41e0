"""Each warning is true of the input that raises it, and its advice is safe to follow."""

import re

import numpy as np
import pytest
from scipy import stats

import jaxfdr
from tests.samples import mixture, printed, two_sided, z_tests

pytestmark = pytest.mark.filterwarnings("ignore::jaxfdr.FitWarning")
Z, P, IS_NULL = z_tests(40_000, 0.9)
RNG = np.random.default_rng(1)
X = RNG.random(len(P))


def codes(result):
    return [item.code for item in result.warnings]


def advice_about_filters():
    kept = P < 0.05
    return {"values": P[kept]}, {"values": P[kept], "n_tests": len(P)}, IS_NULL[kept]


def advice_to_drop_rows(stuck):
    return {"values": np.where(X < 0.4, stuck, P)}, {"values": P[X >= 0.4]}, IS_NULL[X >= 0.4]


def advice_to_mark_rows(p):
    """The covariate is known before the test, whether or not it explains the pile."""
    return {"values": p}, {"values": p, "covariates": X}, IS_NULL


def advice_about_repeats():
    return {"values": np.repeat(P, RNG.geometric(0.2, len(P)))}, {"values": P}, IS_NULL


def advice_about_zeros(value, **options):
    p = np.where(X < 0.3, 0, P) if np.isnan(value) else np.where(P < 0.003, 0, P)
    p = p if np.isnan(value) else np.where((p == 0) & ~IS_NULL & (X < 0.01), 1e-9, p)
    return {"values": p}, {"values": np.where(p == 0, value, p), **options}, IS_NULL


def advice_about_a_low_pi0():
    p = mixture(20_000, 0.2, 3)
    return {"values": p}, {"values": p, "pi0": 1}, np.arange(20_000) >= 16_000


ADVICE = [
    ("no_large_p_values", "n_tests", advice_about_filters),
    ("pile_at_one", "drop them", lambda: advice_to_drop_rows(1)),
    ("u_shaped", "drop them", lambda: advice_to_drop_rows(1 - P / 3)),
    ("pile_at_one", "covariate", lambda: advice_to_mark_rows(np.where(X < 0.4, 1, P))),
    ("pile_at_one", "covariate", lambda: advice_to_mark_rows(np.minimum(-np.log1p(-P), 1))),
    ("repeated_values", "one row per test", advice_about_repeats),
    ("isolated_zeros", "NaN", lambda: advice_about_zeros(np.nan)),
    ("isolated_zeros", "floor", lambda: advice_about_zeros(0, floor=0.003)),
    ("low_pi0", "set pi0 to 1", advice_about_a_low_pi0),
]


@pytest.mark.parametrize(("code", "words", "case"), ADVICE)
def test_following_the_advice_is_safe(code, words, case):
    before, after, is_null = case()
    assert words in {item.code: item.message for item in jaxfdr.fit(**before).warnings}[code]
    result = jaxfdr.fit(**after)
    false = is_null[result.discoveries(0.1)]
    assert len(false) > 1000 and false.mean() < 0.125


@pytest.mark.parametrize("extra", [0, 1, 100, 300])
@pytest.mark.parametrize("share", [0, 0.3])
def test_a_complete_table_that_ends_abruptly_is_no_bolder_than_benjamini_hochberg(share, extra):
    """A test that reports its smaller tail."""
    p = z_tests(3000, 1 - share)[1] / 2
    result = jaxfdr.fit(p, n_tests=len(p) + extra)
    theirs = stats.false_discovery_control(np.r_[p, np.ones(extra)])[: len(p)]
    assert result.pi0 == 1 and "end abruptly" in result.summary()
    for level in 0.01, 0.05, 0.1, 0.3:
        assert not np.any(result.discoveries(level) & (theirs > level))


def test_a_missing_value_does_not_switch_off_the_checks():
    hill, thin = RNG.beta(2, 2, 3000), P[(P < 0.8) | (X < 0.5)]
    for p in np.r_[P, np.ones(3000)], hill, thin:
        result, whole = (
            jaxfdr.fit(np.r_[p, np.nan], n_tests=len(p) + 1),
            jaxfdr.fit(p, complete=True),
        )
        assert codes(result) == codes(whole) and result.pi0 == pytest.approx(whole.pi0, abs=0.005)


def test_a_short_list_that_looks_cut_is_told_its_answer_if_whole():
    p = [0.002, 0.011, 0.013, 0.021, 0.032, 0.041, 0.047, 0.12]
    assert "Benjamini-Hochberg then calls 4 at" in jaxfdr.fit(p).warnings[0].message
    assert jaxfdr.fit(p, n_tests=8).discoveries().sum() == 4


@pytest.mark.parametrize("n", [300, 20_000])
@pytest.mark.parametrize("mean", [2, 10])
def test_repeated_rows_are_called_that_and_nothing_else(mean, n):
    for p in P[:n], P[:n].round(7):
        result = jaxfdr.fit(np.repeat(p, np.random.default_rng(n).geometric(1 / mean, n)))
        assert set(codes(result)) - {"isolated_zeros"} == {"repeated_values"}
        repeats = int(re.search(r"about (\d+) rows", result.warnings[-1].message)[1])
        assert repeats == pytest.approx(2 * mean - 1, rel=0.4)


def rare_variants():
    rng = np.random.default_rng(0)
    carriers = 2 + rng.geometric(0.08, 8000)
    cases = rng.binomial(carriers, 0.5)
    return np.minimum(2 * stats.binom.cdf(np.minimum(cases, carriers - cases), carriers, 0.5), 1)


@pytest.mark.parametrize(
    "p", [P.round(3), printed(P, ".2g"), np.ceil(P * 777) / 777, rare_variants(), P[:200]]
)
def test_other_raw_ties_are_neither_repeats_nor_adjusted(p):
    assert not {"repeated_values", "looks_adjusted"} & set(codes(jaxfdr.fit(p)))


def in_linkage(rng):
    """A few blocks hold hundreds of variants, with all but the same z."""
    z = np.repeat(rng.normal(size=300), np.minimum(rng.zipf(1.7, 300), 300))
    return two_sided(z + rng.choice([0, 0.002]) * rng.normal(size=len(z)))


def exact_tests(rng):
    carriers = 2 + rng.geometric(0.02, 8000)
    cases = stats.binom(carriers, 0.3)
    seen = cases.rvs(random_state=rng)
    return np.minimum(2 * np.minimum(cases.cdf(seen), cases.sf(seen - 1)), 1)


@pytest.mark.parametrize(("draw", "runs"), [(in_linkage, 100), (exact_tests, 5)])
def test_large_ties_all_over_the_range_are_not_taken_for_adjusted(draw, runs):
    for seed in range(runs):
        assert "looks_adjusted" not in codes(jaxfdr.fit(draw(np.random.default_rng(seed))))


def test_only_zeros_that_stand_alone_are_warned_of():
    matrix = np.triu(P[:1600].reshape(40, 40), 1)
    assert codes(jaxfdr.fit(matrix, axis=None)) == ["isolated_zeros"]
    underflow = 1 - (1 - two_sided(Z * np.where(IS_NULL, 1, 2)))
    for p in underflow, P.round(3), np.r_[0, P[IS_NULL]]:
        assert (p == 0).any() and "isolated_zeros" not in codes(jaxfdr.fit(p))


def test_a_merged_warning_does_not_lend_one_familys_figures_to_the_others():
    def merged(*sizes):
        by = np.repeat(range(len(sizes)), sizes)
        return jaxfdr.fit(P[: len(by)], by=by).warnings[0].message

    assert "Likewise in 2 more" in merged(50, 50, 50)
    assert "Likewise" not in merged(50, 60, 70) and "other details" in merged(50, 60, 70)
