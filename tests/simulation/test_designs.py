"""Families, effect sizes and several studies: their truth, and how a study scores them."""

from types import SimpleNamespace

import jax
import numpy as np
import pytest
from scipy import special, stats

from jaxfdr import simulation as sim
from jaxfdr.estimators.student import two_sided_p

FAMILIES = sim.Families(sim.Model2(0.5, 1.5), active=0.3, size=10)
STUDIES = sim.Studies(sim.Model2(0.6, 2), count=3, shared=0.4)
EFFECTS = sim.EffectSizes(0.7, sd=2)
KEY = jax.random.key(0)


def drawn(model, n=60_000):
    return jax.device_get(jax.jit(sim.sample, static_argnums=2)(model, KEY, n))


@pytest.mark.parametrize(
    "model", [FAMILIES, STUDIES, EFFECTS, sim.EffectSizes(0.7, sd=2, df=4)], ids=repr
)
def test_the_true_lfdr_is_the_share_of_nulls_and_f_is_that_of_the_effects(model):
    draw = drawn(model)
    assert draw.is_null.mean() == pytest.approx(model.pi0, abs=0.012)
    for low in 0, 0.3, 0.6:
        chosen = (draw.lfdr >= low) & (draw.lfdr < low + 0.3)
        assert draw.is_null[chosen].mean() == pytest.approx(draw.lfdr[chosen].mean(), abs=0.03)
    is_real, x = ~draw.is_null if draw.is_real is None else draw.is_real, np.array([0.01, 0.1, 0.6])
    np.testing.assert_allclose((draw.p[is_real, None] < x).mean(axis=0), model.cdf(x), atol=0.02)
    np.testing.assert_allclose((draw.p[~is_real, None] < x).mean(axis=0), x, atol=0.01)
    np.testing.assert_allclose(jax.vmap(jax.grad(model.cdf))(x), model.density(x), rtol=1e-6)


def test_effects_are_in_all_the_studies_or_in_one():
    shares = np.bincount(drawn(STUDIES).is_real.sum(axis=1)) / 60_000
    np.testing.assert_allclose(shares, [0.6, 0.24, 0, 0.16], atol=0.01)


def test_families_can_be_correlated_within():
    model = sim.Correlated(sim.Families(sim.Model2(0.5), active=0.0, size=10), 0.5, block=10)
    z = special.ndtri(drawn(model).p)
    assert np.corrcoef(z[:, 0], z[:, 9])[0, 1] == pytest.approx(0.5, abs=0.04)
    with pytest.raises(ValueError, match="inside Correlated"):
        sim.Families(model)


def test_students_p_is_scipys():
    t, df = np.array([0, 1e-9, -0.7, 3, -40, 5]), np.array([3, 3, 1, 10.5, 200, np.inf])
    np.testing.assert_allclose(two_sided_p(t, df), 2 * stats.t.sf(np.abs(t), df), rtol=1e-9)


def test_wrong_signs_and_coverage_are_those_of_a_plain_count():
    def unshrunk(estimate, se, fdr):
        p = 2 * special.ndtr(-np.abs(estimate / se))
        ends = estimate - 1.96 * se, estimate + 1.96 * se
        return SimpleNamespace(mean=estimate, lfsr=p, svalue=p, interval=lambda level: ends)

    row = sim.run_study({"m": EFFECTS}, {"a": unshrunk}, [20_000], replicates=1, fdr=0.3).row(
        0, named=True
    )
    draw = sim.sample(EFFECTS, jax.random.fold_in(jax.random.fold_in(KEY, 20_000), 0), 20_000)
    is_wrong = np.sign(draw.estimate) != np.sign(draw.effect)
    assert row["wrong_sign"] == pytest.approx(float(is_wrong[draw.p <= 0.3].mean()))
    assert row["wrong_sign"] > row["fdr"]
    assert (row["coverage"], row["rmse"]) == pytest.approx((0.95, 1), rel=0.015)


@pytest.mark.parametrize("model", [FAMILIES, STUDIES], ids=repr)
def test_the_oracles_list_has_its_level(model):
    table = sim.run_study(
        {"m": model}, {"oracle": lambda draw: {"lfdr": draw.lfdr}}, [2000], replicates=60
    )
    assert table["fdr"][0] == pytest.approx(0.1, abs=0.015)
