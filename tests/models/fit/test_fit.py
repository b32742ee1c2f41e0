"""`fit` on ordinary input."""

import jax
import numpy as np
import pytest
from scipy import special

import jaxfdr
from jaxfdr._pytree import enable_x64
from jaxfdr.models.plain import scores
from jaxfdr.models.plain.tally import position
from tests import paper
from tests.samples import mixture

P = mixture(5000)
TRUTH = 0.7 / (0.7 + 0.3 * np.exp(-2.5 * special.ndtri(P) - 2.5**2 / 2))


def rmse(a, b):
    return np.sqrt(np.mean((a - b) ** 2))


def test_the_default_is_near_the_truth_and_is_the_pure_function():
    result = jaxfdr.fit(P, independent=True)
    assert rmse(result.lfdr, TRUTH) < 0.03 and result.warnings == []
    assert result.pi0 == pytest.approx(0.7, abs=0.03) and 0.7 < result.pi0_upper < 0.76
    np.testing.assert_allclose(result.lfdr, jaxfdr.adaptive_msl(P).lfdr, atol=1e-3)
    tail = 0.7 * 0.01 / (0.7 * 0.01 + 0.3 * special.ndtr(special.ndtri(0.01) + 2.5))
    assert result.pfdr(0.01) == pytest.approx(tail, rel=0.1)


def test_it_computes_in_float64_and_leaves_the_settings_alone():
    with enable_x64(False):
        result = jaxfdr.fit(P)
        assert not jax.config.jax_enable_x64
    np.testing.assert_array_equal(result.lfdr, jaxfdr.fit(P).lfdr)


def test_a_new_length_does_not_compile(caplog):
    jaxfdr.fit(P)
    with jax.log_compiles():
        jaxfdr.fit(P[:-17])
        assert not caplog.records
        jax.jit(lambda x: x + 1)(1)
        assert caplog.records


@pytest.mark.parametrize("method", ["msl", "kerfdr", "rwk", "naive"])
def test_the_papers_settings_are_available(method):
    p = mixture(200)
    p = p[np.unique(position(p).astype(int), return_index=True)[1]]  # two in a cell may be a tie
    options = {"scale": "p", "kernel": "triangular", "pi0": "bootstrap", "monotone": False}
    result = jaxfdr.fit(p, method, **options)
    assert result.pi0 == pytest.approx(paper.bootstrap_pi0(p), abs=1e-12)
    np.testing.assert_allclose(result.lfdr, paper.fit(method, p, result.pi0)[0], atol=0.015)


@pytest.mark.parametrize("method", ["kerfdr", "grenander"])
def test_other_methods_are_monotone_and_near_the_truth(method):
    lfdr = jaxfdr.fit(P, method).lfdr
    assert np.diff(lfdr[np.argsort(P)]).min() >= 0 and rmse(lfdr, TRUTH) < 0.05


def test_families_by_label_and_by_axis_equal_separate_fits():
    rows = np.stack([P, mixture(5000, 0.9, seed=1)])
    separate = [jaxfdr.fit(row) for row in rows]
    labelled = jaxfdr.fit(rows.T.ravel(), by=["b", "a"] * 5000)
    assert list(labelled.models) == ["b", "a"] and "2 families" in labelled.summary()
    for name in "lfdr", "fdr", "qvalue", "pi0":
        expected = np.array([getattr(result, name) for result in separate])
        np.testing.assert_array_equal(getattr(jaxfdr.fit(rows), name), expected)
        np.testing.assert_array_equal(getattr(jaxfdr.fit(rows.T, axis=0), name), expected.T)
        np.testing.assert_array_equal(getattr(labelled, name), expected.T.ravel())
    assert jaxfdr.fit(rows, axis=None).n == 10_000 and jaxfdr.fit(P[:, None]).n == 5000


def test_one_bad_family_does_not_stop_the_rest():
    with pytest.warns(jaxfdr.FitWarning, match="Family 1: Every value is missing"):
        result = jaxfdr.fit(np.stack([P, np.full(5000, np.nan)]))
    np.testing.assert_array_equal(result.fdr, [jaxfdr.fit(P).fdr, np.full(5000, np.nan)])


def test_chunks_give_the_in_memory_answer():
    p = np.r_[mixture(2_200_000), np.nan]
    model = sum(jaxfdr.count(chunk) for chunk in np.array_split(p, 7)).fit()
    whole = jaxfdr.fit(p)
    assert (model.n, model.pi0) == (whole.n, whole.pi0)
    np.testing.assert_array_equal(model.lfdr(p[-1000:]), whole.lfdr[-1000:])
    with pytest.raises(ValueError, match="different statistics"):
        jaxfdr.count(P) + jaxfdr.count(P, statistic="z")


def test_changing_the_input_afterwards_is_harmless_or_caught(monkeypatch):
    p = P.copy()
    small = jaxfdr.fit(p)
    monkeypatch.setattr(scores, "_LARGEST_COPY", 10)
    large = jaxfdr.fit(p)
    p.sort()
    np.testing.assert_array_equal(small.qvalue, jaxfdr.fit(P).qvalue)
    with pytest.raises(ValueError, match="changed after the fit"):
        _ = large.qvalue


def test_the_two_tails_of_z_scores_differ():
    z = np.random.default_rng(0).normal(size=20_000) + np.repeat([3, 0], [3000, 17_000])
    result = jaxfdr.fit(z, statistic="z")
    assert rmse(result.lfdr, 0.85 / (0.85 + 0.15 * np.exp(3 * z - 4.5))) < 0.03
    assert result.model.lfdr(3.0) < 0.1 and result.model.lfdr(-3.0) > 0.5
    found = result.discoveries(fdr=0.1)
    assert result.lfdr[found].max() <= result.lfdr[~found].min()
    assert result.lfdr[found].mean() == pytest.approx(0.1, abs=1e-3)


def test_the_smaller_tail_keeps_its_signals_with_the_papers_estimators():
    nulls = special.ndtri((np.arange(5000) + 0.5) / 5000)
    z = np.r_[np.linspace(-7, -6, 5), nulls, np.linspace(0.1, 0.9, 100)]
    assert jaxfdr.fit(z, "grenander", statistic="z", pi0=0.999).lfdr[:5].max() < 1e-3
