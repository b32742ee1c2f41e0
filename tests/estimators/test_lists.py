"""Lists that are found without a sort, against their definitions by sorting."""

import jax
import numpy as np
import pytest
from scipy import stats

import jaxfdr
from jaxfdr._pytree import enable_x64
from jaxfdr.estimators.base.lists import longest_list
from tests.samples import mixture

pytestmark = pytest.mark.filterwarnings("ignore::jaxfdr.FitWarning")
N = 400
P, KEPT, RNG = mixture(N, 0.7, 2.5), np.arange(N) % 7 > 0, np.random.default_rng(0)


def adjusted(p, **options):
    return stats.false_discovery_control(np.minimum(p, 1), **options)


@pytest.mark.parametrize("p", [P, P.round(3), np.zeros(N), np.ones(N)])
@pytest.mark.parametrize("fdr", [0, 0.013, 0.101, 1])
def test_step_up_is_benjamini_and_hochbergs_list(p, fdr):
    assert np.array_equal(jaxfdr.step_up(p, fdr), adjusted(p) <= fdr)
    expected = np.zeros(N, bool)
    expected[KEPT] = adjusted(p[KEPT]) <= fdr
    assert np.array_equal(jaxfdr.step_up(np.where(KEPT, p, np.nan), fdr), expected)
    assert np.array_equal(jaxfdr.step_up(np.where(KEPT, p, 7), fdr, where=KEPT), expected)


def test_it_is_also_storeys_the_dependent_the_weighted_and_the_e_value_rule():
    harmonic, weights = np.sum(1 / np.arange(1, N + 1)), RNG.exponential(size=N) * KEPT
    assert np.array_equal(jaxfdr.step_up(P, 0.1, 0.7), 0.7 * adjusted(P) <= 0.1)
    assert np.array_equal(jaxfdr.step_up(P, 0.1, harmonic), adjusted(P, method="by") <= 0.1)
    weighted = adjusted(P / np.maximum(weights, 1e-300)) <= 0.1
    assert np.array_equal(jaxfdr.step_up(P, 0.1, weights=weights), weighted)
    e = np.exp(2.5 * stats.norm.isf(P) - 2.5**2 / 2)
    size = np.flatnonzero(np.sort(e)[::-1] * np.arange(1, N + 1) >= N / 0.1)[-1] + 1
    assert np.array_equal(jaxfdr.step_up(np.ones(N), 0.1, weights=e), e >= np.sort(e)[-size])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_value_on_the_line_passes_and_one_just_over_it_does_not(dtype):
    for k in range(1, N + 1, 13):
        on_line = np.where(np.arange(N) < k, 0.05 * k / N, 1).astype(dtype)
        assert jaxfdr.step_up(on_line, 0.05).sum() == k
        assert not jaxfdr.step_up(np.minimum(on_line * dtype(1 + 1e-5), 1), 0.05).any()


@pytest.mark.parametrize(
    "bad",
    [
        {"p": np.r_[1.5, P[1:]]},
        {"p": np.r_[-0.1, P[1:]]},
        {"fdr": 5},
        {"fdr": np.nan},
        {"pi0": -1},
        {"weights": np.r_[-1, np.ones(N - 1)]},
        {"weights": np.r_[np.nan, np.ones(N - 1)]},
    ],
)
def test_bad_values_list_nothing(bad):
    assert not jaxfdr.step_up(**{"p": P, "fdr": 0.1} | bad).any()


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_longest_list_is_found_however_often_the_sum_crosses_zero(dtype):
    scores = RNG.random((300, 60)) ** RNG.choice([1, 30], (300, 1))
    scores[::2], scores[::3, :5] = scores[::2].round(1), np.nan
    scores, excess = scores.astype(dtype), RNG.integers(-3, 5, scores.shape).astype(dtype)
    found = jax.vmap(longest_list)(scores, excess)
    for score, owed, mask in zip(scores, excess, found, strict=True):
        ends = [end for end in score[score >= 0] if owed[score <= end].sum() <= 0]
        assert np.array_equal(mask, score <= max(ends, default=-1))


def test_the_default_gives_the_list_of_fit():
    bunched = np.r_[np.full(150, 1e-7), mixture(2850, 1), 0.05 + mixture(1000, 1, seed=1) / 50]
    batch = np.stack([bunched, *(mixture(4000, pi0, 3) for pi0 in (1, 0.995, 0.7))])
    estimates, result = jax.vmap(jaxfdr.adaptive_msl)(batch), jaxfdr.fit(batch)
    by_mean = np.asarray(jaxfdr.running_fdr(estimates.lfdr[0], p=bunched))
    contradicted = by_mean[np.argmax(result.fdr[0] - by_mean)] + 1e-9
    for fdr in 0.01, 0.05, 0.1, 0.5, contradicted:
        found = estimates.discoveries(fdr)
        assert np.array_equal(found, result.discoveries(fdr))
    assert np.sum(by_mean <= contradicted) > found[0].sum()  # the count of nulls decides


def test_counts_stand_for_repeated_values_and_bad_input_lists_nothing():
    counts = RNG.integers(1, 4, N) + 9 * (P > 0.01)
    weighed, repeated = jaxfdr.rwk(P, counts=counts), jaxfdr.rwk(P.repeat(counts))
    assert np.array_equal(weighed.discoveries(0.6).repeat(counts), repeated.discoveries(0.6))
    assert weighed.discoveries(0.6).any() and not jaxfdr.rwk(P - 0.1).discoveries(1.0).any()


def test_tests_are_ranked_by_their_lfdr_if_it_rests_on_more_than_p():
    z = stats.norm.isf(P) * RNG.choice([-1, 1], N)
    fits = jaxfdr.rwk(z, scale="z"), jaxfdr.rwk(P, pi0=RNG.uniform(0.2, 1, N))
    for fit in *fits, jaxfdr.covariate_msl(P, (P < 0.1) + RNG.normal(size=N)):
        expected = jaxfdr.running_fdr(fit.lfdr) <= 0.2
        assert expected.any() and np.array_equal(fit.discoveries(0.2), expected)


@pytest.mark.parametrize(("x64", "dtype"), [(True, "f8"), (True, "f4"), (False, "f4")])
def test_q_values_rank_neighbouring_floats_rightly(x64, dtype):
    p = np.r_[0.3 + np.finfo(dtype).eps * RNG.integers(0, 90, 300), P[:100], 0, 1].astype(dtype)
    with enable_x64(x64):
        rates = jaxfdr.running_fdr(p[::-1], p=p), jaxfdr.qvalue(p)
    np.testing.assert_allclose(rates[0], [p[::-1][p <= x].mean() for x in p], rtol=1e-5)
    np.testing.assert_allclose(rates[1], adjusted(p), rtol=1e-5)


@pytest.mark.parametrize("name", ["lfdr_at", "density", "pfdr"])
def test_a_batch_answers_row_by_row(name):
    p = P.reshape(2, 2, -1)
    batch, one = (
        getattr(x, name) for x in (jax.vmap(jax.vmap(jaxfdr.rwk))(p), jaxfdr.rwk(p[1, 0]))
    )
    for x, own in (0.1, 0.1), ([0.1, 0.2], [0.1, 0.2]), (p, p[1, 0]):
        np.testing.assert_allclose(batch(x)[1, 0], one(own))
