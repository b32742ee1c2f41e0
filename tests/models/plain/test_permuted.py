"""`permuted`: the null that relabellings give, and the bounds for correlated tests."""

import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
from expression import nci60, split
from scipy import stats

import jaxfdr
from jaxfdr.smoothing.cells import BIN_EDGES
from tests.samples import covers_95, two_sided, z_tests

pytestmark = pytest.mark.filterwarnings("ignore::jaxfdr.FitWarning")

Z, P, IS_NULL = z_tests(4000, 0.85)
NULL_Z = np.random.default_rng(1).normal(size=(60, 4000))


Q = two_sided(NULL_Z)


def test_real_genes_are_covered_by_default_and_tightly_with_permutations():
    rng, rows = np.random.default_rng(0), []
    for _ in range(300):
        study = split(nci60()[:, ::2], rng, 12, 0.9, 60)
        p, is_null = study.p(), study.is_null
        selections = [p[0] <= limit for limit in (1e-4, 1e-3, 0.01, 0.1)]
        for options in {"independent": True}, {"permuted": p[1:]}, {}:
            result = jaxfdr.fit(p[0], **options)
            called, bound = result.discoveries(0.1), result.false_upper(0.1)
            band = (result.lfdr > 0.1) & (result.lfdr < 0.5)
            covered = [
                is_null[called].sum() <= bound,
                result.pi0_upper >= is_null.mean(),
                is_null[band].mean() <= result.lfdr_upper[band].mean(),
                all(is_null[x].sum() <= result.false_upper(among=x) for x in selections),
            ]
            rows.append([*covered, bound / called.sum(), np.sum(called & ~is_null)])
    plain, ours, default = (np.transpose(rows[start::3]) for start in range(3))
    assert not covers_95(plain[0]) and not covers_95(plain[1])
    assert all(map(covers_95, [*ours[:4], *default[:4]]))
    assert ours[4].mean() < 0.3 and ours[5].mean() > 0.95 * plain[5].mean()


@pytest.mark.parametrize("own", [0.85, 1.0, 1.15])
def test_the_null_is_this_experiments_and_not_the_mean_one(own):
    """Each relabelling is normal with an SD of its own, so the right null is known."""
    rng = np.random.default_rng(0)
    permuted = (rng.normal(0, sd, 20_000) for sd in np.linspace(0.8, 1.2, 100))
    z = rng.normal(0, own, 20_000)
    z[:200] = rng.normal(4.5, 0.7, 200)
    ours = jaxfdr.fit(two_sided(z), permuted=map(two_sided, permuted))
    told = jaxfdr.fit(two_sided(z / own))
    near = (told.qvalue > 0.02) & (told.qvalue < 0.3)
    assert np.median(ours.qvalue[near] / told.qvalue[near]) == pytest.approx(1, abs=0.25)


def test_independent_tests_lose_little():
    plain, ours = jaxfdr.fit(P, independent=True), jaxfdr.fit(P, permuted=Q)
    assert ours.discoveries().sum() == pytest.approx(plain.discoveries().sum(), rel=0.04)
    assert ours.false_upper() == pytest.approx(plain.false_upper(), rel=0.2)
    assert ours.pi0_upper == pytest.approx(plain.pi0_upper, abs=0.02)
    assert "permutations put" not in ours.summary() and "independent" not in ours.summary()
    assert f"p &lt;= {P[ours.discoveries()].max():.3g}" in ours._repr_html_()
    np.testing.assert_array_equal(ours.model.lfdr(P), ours.lfdr)


DISTORTIONS = {
    "liberal": lambda z: two_sided(1.4 * z),
    "conservative": lambda z: two_sided(0.7 * z),
    "heavy tails": lambda z: two_sided(stats.t(4).isf(two_sided(z) / 2)),
    "one in a thousand": lambda z: np.ceil(two_sided(z) * 1000) / 1000,
    "rounded": lambda z: two_sided(1.2 * z).round(3),
}


@pytest.mark.parametrize("name", DISTORTIONS)
def test_a_miscalibrated_test_is_mended(name):
    result = jaxfdr.fit(DISTORTIONS[name](Z), permuted=DISTORTIONS[name](NULL_Z))
    right = jaxfdr.fit(P)
    assert -0.02 < result.pi0 - right.pi0 < 0.06  # weak effects pass for correlation
    assert result.discoveries(0.1).sum() == pytest.approx(right.discoveries(0.1).sum(), rel=0.06)
    assert ("was raised" in result.summary()) == (name in ("liberal", "heavy tails", "rounded"))


def test_a_discrete_test_keeps_its_level():
    rng = np.random.default_rng(0)
    size, is_null = rng.integers(3, 30, 4000), rng.random(4000) < 0.8
    tail = np.array([stats.binom.sf(np.arange(31) - 1, n, 0.5) for n in range(30)])
    p = tail[size, rng.binomial(size, np.where(is_null, 0.5, 0.9))]
    result = jaxfdr.fit(p, permuted=(tail[size, rng.binomial(size, 0.5)] for _ in range(60)))
    called = result.discoveries(0.1)
    assert 0.06 < is_null[called].mean() < 0.13 and is_null[called].sum() <= result.false_upper(0.1)
    assert called.sum() > jaxfdr.fit(p).discoveries(0.1).sum()


def test_each_tail_of_z_scores_has_its_own_null():
    def skewed(z):
        return np.where(z > 0, 1.5 * z, z)

    result = jaxfdr.fit(skewed(Z), statistic="z", permuted=skewed(NULL_Z))
    right = jaxfdr.fit(Z, statistic="z")
    assert np.sum(result.discoveries() != right.discoveries()) < 0.06 * right.discoveries().sum()


def test_each_family_has_its_own_null():
    by, scale = np.arange(4000) % 2, np.tile([1, 1.5], 2000)
    p, q = two_sided(scale * Z), two_sided(scale * NULL_Z)
    result = jaxfdr.fit(p, by=by, permuted=q)
    np.testing.assert_array_equal(result.lfdr[1::2], jaxfdr.fit(p[1::2], permuted=q[:, 1::2]).lfdr)
    rows = jaxfdr.fit(p.reshape(-1, 2), axis=0, permuted=q.reshape(60, -1, 2))
    np.testing.assert_array_equal(rows.lfdr.ravel(), result.lfdr)
    assert IS_NULL[result.discoveries()].sum() <= result.false_upper()


def refilled():
    buffer = np.empty(4000)
    for buffer[:] in Q:
        yield buffer


SAME = {
    "a generator that reuses its buffer": refilled,
    "lists": Q.tolist,
    "a dict": lambda: dict(enumerate(Q)),
    "a polars frame": lambda: pl.DataFrame(Q.T),
    "a pandas frame in another order": lambda: pd.DataFrame(Q.T)[::-1],
    "with the observed values": lambda: np.vstack([Q[:7], P, Q[7:]]),
    "with them rounded": lambda: np.vstack([P.round(3), Q]),
}


@pytest.mark.parametrize("name", SAME)
def test_every_form_gives_the_same_answer(name):
    result, expected = jaxfdr.fit(pd.Series(P), permuted=SAME[name]()), jaxfdr.fit(P, permuted=Q)
    np.testing.assert_array_equal(result.lfdr, expected.lfdr)
    assert result.summary() == expected.summary()


def test_missing_values():
    p, q = P.copy(), Q.copy()
    p[:1000], q[:, :1000] = np.nan, 1e-9
    expected = jaxfdr.fit(P[1000:], permuted=Q[:, 1000:])
    np.testing.assert_array_equal(jaxfdr.fit(p, permuted=q).lfdr[1000:], expected.lfdr)
    one_empty = jaxfdr.fit(p, permuted=q, by=np.arange(4000) < 1000)
    assert one_empty.false_upper() == expected.false_upper()
    q[np.random.default_rng(0).random(q.shape) < 0.1] = np.nan
    np.testing.assert_allclose(jaxfdr.fit(p, permuted=q).lfdr[1000:], expected.lfdr, atol=0.04)


def test_tiny_families_and_cut_tables_get_cautious_answers():
    by = np.minimum(np.sqrt(np.arange(4000)).astype(int), 6)
    assert np.isfinite(jaxfdr.fit(Z, statistic="z", by=by, permuted=NULL_Z).lfdr_upper).all()
    cut = jaxfdr.fit(P[P < 0.05], permuted=Q[:, P < 0.05])
    assert [item.code for item in cut.warnings] == ["no_large_p_values"]
    assert IS_NULL[P < 0.05][cut.discoveries()].sum() <= cut.false_upper()


BAD = [
    (Q[:18], {}, "too few permutations.* has 18"),
    (np.vstack([Q[:10]] * 5), {}, "of which 10 differ"),
    (np.vstack([P] * 30), {}, "of which 0 differ"),
    ([], {}, "too few permutations"),
    (Q[0], {}, "a single one"),
    (Q.T, {}, "transposed"),
    (list(Q.T), {}, "transpose"),
    (Q[:, 1:], {}, r"shape \(60, 3999\)"),
    (100, {}, "got int"),
    (np.vstack([Q, P * np.nan]), {}, "relabelling 61 .* missing"),
    (NULL_Z, {}, "same scale"),
    (-np.log10(Q), {}, "same scale"),
    (stats.false_discovery_control(Q, axis=1), {}, "adjusted"),
    (Q, {"values": Z, "statistic": "z"}, "looks like p-values"),
    (Q, {"values": -np.log10(P), "statistic": "neglog10p"}, "looks like p-values"),
    (np.log(Q), {"values": np.log10(P), "statistic": "log10p"}, "another scale"),
    (np.abs(NULL_Z), {"values": Z, "statistic": "z"}, "signs"),
    (Q, {"n_tests": 5000}, "permuted cannot be used with n_tests"),
    (NULL_Z, {"values": Z, "statistic": "z", "null": "empirical"}, "permuted .* null"),
]


@pytest.mark.parametrize(("permuted", "options", "cause"), BAD, ids=[case[2] for case in BAD])
def test_bad_input_is_refused_with_its_cause(permuted, options, cause):
    with pytest.raises(ValueError, match=cause):
        jaxfdr.fit(**{"values": P} | options, permuted=permuted)


def test_an_iterable_is_not_held():
    rng, n = np.random.default_rng(0), 100_000
    p = rng.random(n)
    jaxfdr.fit(P, permuted=Q)  # compiling allocates too
    tracemalloc.start()
    jaxfdr.fit(p, permuted=(rng.random(n) for _ in range(200)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200 * p.nbytes / 10


def test_nulls_that_come_in_clumps_widen_the_bound():
    """A clump in the far tail leaves the centre alone. Only the relabellings' spread shows it."""
    rng = np.random.default_rng(0)
    permuted = rng.random((100, 4000))
    permuted[::5, :60] *= 1e-3
    plain, ours = jaxfdr.fit(P, independent=True), jaxfdr.fit(P, permuted=permuted)
    assert plain.false_upper(0.1) < 0.1 * plain.discoveries(0.1).sum() + 20
    assert ours.false_upper(0.1) > 0.1 * ours.discoveries(0.1).sum() + 35


@pytest.mark.parametrize("stuck", [1, 0.5, 0.05, 0])
def test_rows_that_cannot_vary_neither_make_nor_cost_discoveries(stuck):
    def padded(p):
        return np.concatenate([p, np.full((*p.shape[:-1], 3000), stuck)], axis=-1)

    assert jaxfdr.fit(padded(Q[0]), permuted=padded(Q[1:])).discoveries(0.01).sum() <= 1
    found = jaxfdr.fit(padded(P), permuted=padded(Q)).discoveries(0.1).sum()
    alone = jaxfdr.fit(P, permuted=Q).discoveries(0.1).sum()
    assert found == (pytest.approx(alone, rel=0.05) if stuck else 0)  # zeros would head any list


def test_relabellings_that_vary_in_their_upper_half_widen_the_bound_on_pi0():
    clumps = np.random.default_rng(0).random((100, 40))
    permuted = np.c_[np.repeat(clumps, 50, axis=1), np.random.default_rng(1).random((100, 2000))]
    result = jaxfdr.fit(z_tests(4000, 0.6)[1], permuted=permuted)
    alone = jaxfdr.fit(result.model._model.statistic.to_p(z_tests(4000, 0.6)[1]), independent=True)
    assert result.pi0_upper > alone.pi0_upper + 0.01


def test_a_null_that_sets_in_steeply_is_not_understated():
    """It begins just below the edge of a bin, so its CDF rises many times over in the next."""
    start = 0.9995 * BIN_EDGES[239]
    result = jaxfdr.fit(start + (1 - start) * P, permuted=start + (1 - start) * Q)
    assert result.discoveries(0.1).sum() < 1.1 * jaxfdr.fit(P).discoveries(0.1).sum()
