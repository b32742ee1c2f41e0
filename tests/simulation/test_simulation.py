from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import integrate, stats
from statsmodels.stats.multitest import local_fdr_correction

import jaxfdr
from jaxfdr import simulation as sim
from tests import paper

MODELS = [sim.Model1(0.65), sim.Model2(0.65), sim.Model3(0.65)]
KEY = jax.random.key(0)


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_samplers_follow_their_cdf_density_and_rates(model):
    draw = sim.sample(model, KEY, 50_000)
    p, is_null = np.asarray(draw.p), np.asarray(draw.is_null)
    assert stats.kstest(p[~is_null], lambda x: np.asarray(model.cdf(x))).pvalue > 0.01
    assert stats.kstest(p[is_null], "uniform").pvalue > 0.01
    x = jnp.linspace(0.01, 0.99, 12)
    np.testing.assert_allclose(jax.vmap(jax.grad(model.cdf))(x), model.density(x), rtol=1e-9)
    assert is_null[p < 0.1].mean() == pytest.approx(float(sim.true_pfdr(model, 0.1)), abs=0.015)
    assert is_null[p < 0.1].mean() == pytest.approx(float(draw.lfdr[p < 0.1].mean()), abs=0.015)


def test_rmise_of_the_unbounded_model_matches_adaptive_quadrature():
    est = jaxfdr.msl(sim.sample(MODELS[1], KEY, 2000).p)
    density = jax.jit(est.density)

    def integrand(z):
        return (density(stats.norm.sf(z)) - np.exp(2 * z - 2)) ** 2 * stats.norm.pdf(z)

    expected = np.sqrt(integrate.quad(integrand, -8, 12, epsrel=1e-4)[0])
    assert sim.rmise(est, MODELS[1]) == pytest.approx(expected, rel=1e-3)


def test_error_measures_on_a_worked_example():
    p = jnp.array([0.3, 0.01, 0.02, 0.9, 0.03])
    draw = sim.Draw(p, jnp.array([False, False, True, True, False]), jnp.zeros(5))
    est = replace(jaxfdr.naive(p), lfdr=jnp.array([0.6, 0.0, 0.1, 1.0, 0.15]))
    assert sim.realised_fdr(est, draw, 0.1) == pytest.approx(1 / 3)
    assert sim.power(est, draw, 0.1) == pytest.approx(2 / 3)
    assert sim.rmse(est, draw) == pytest.approx(np.sqrt(1.3925 / 5))


def test_an_array_is_ranked_by_itself_and_a_mask_is_a_list():
    p, lfdr = jnp.array([0.01, 0.02, 0.5, 0.9]), jnp.array([0.9, 0.05, 0.1, 0.1])
    draw = sim.Draw(p, jnp.array([True, False, False, True]), lfdr)
    assert sim.power(replace(jaxfdr.naive(p), lfdr=lfdr), draw) == 0
    assert (sim.power(lfdr, draw), sim.realised_fdr(lfdr, draw)) == pytest.approx((1, 1 / 3))
    assert (sim.power(p < 0.1, draw), sim.realised_fdr(p < 0.1, draw)) == (0.5, 0.5)


def test_oracles_are_weighted_kernel_sums():
    draw = sim.sample(MODELS[0], KEY, 300)
    kernel = paper.KERNELS["triangular"]((0.2 - np.asarray(draw.p)) / 0.1) / 0.1
    for name, weights in ("f1", ~draw.is_null), ("f2", 1 - draw.lfdr):
        est = sim.oracle(draw, name, bandwidth=0.1, exact=True)
        assert est.density(0.2) == pytest.approx(np.average(kernel, weights=weights))


def test_the_population_iteration_descends_to_the_limit_of_msl_from_any_start():
    ops, model = jaxfdr.operators(0.1), MODELS[0]
    (first, criterion), (second, _) = (
        sim.population_iteration(model, ops, start, 3000)
        for start in (jnp.ones_like(ops.nodes), 3 * ops.nodes**2)
    )
    assert np.diff(criterion).max() < 1e-14 and criterion.min() > 0
    np.testing.assert_allclose(first[-1], second[-1], atol=1e-5)
    est = jaxfdr.msl(sim.sample(model, KEY, 10**6).p, pi0=0.65, bandwidth=0.1)
    np.testing.assert_allclose(est.density(ops.nodes), first[-1], atol=0.04)


def test_a_study_equals_a_plain_loop_whatever_the_batch_size():
    methods = {"rwk": jaxfdr.rwk, "stopped": lambda p: jaxfdr.kerfdr(p, max_steps=1)}
    whole, batched = (
        sim.run_study({"one": MODELS[0]}, methods, [200], replicates=7, batch_size=size)
        for size in (None, 3)
    )
    assert_frame_equal(whole, batched)
    keys = [jax.random.fold_in(jax.random.fold_in(KEY, 200), number) for number in range(7)]
    draws = [sim.sample(MODELS[0], key, 200) for key in keys]
    errors = [float(sim.rmse(jaxfdr.rwk(draw.p), draw)) for draw in draws]
    assert whole["rmse"][0] == pytest.approx(np.mean(errors))
    assert whole["rmse_se"][0] == pytest.approx(stats.sem(errors))
    assert whole["not_converged"].to_list() == [0, 7]


def test_a_study_takes_arrays_other_libraries_and_results():
    def by_statsmodels(p):
        return {"lfdr": local_fdr_correction(p, 0.65).lfdr}

    methods = {
        "estimate": jaxfdr.rwk,
        "array": lambda p: {"lfdr": jaxfdr.rwk(p).lfdr},
        "statsmodels": by_statsmodels,
        "fit": jaxfdr.fit,
        "SciPy density": lambda p: jaxfdr.Estimate.from_density(p, stats.beta(1, 4).pdf, 0.65),
    }
    arguments = {"two": MODELS[1]}, methods, [200]
    means = sim.run_study(*arguments, replicates=5, batch_size=3)
    rows = sim.run_study(*arguments, replicates=5, per_replicate=True)
    assert means["rmise"].is_null().to_list() == [False, True, True, True, False]
    assert means["pi0_estimate"].is_null().to_list() == [False, True, True, False, False]
    assert means["not_converged"].to_list() == [0, None, None, None, 0]
    metrics = "rmse", "fdr", "power"
    assert means["rmse"][0] == pytest.approx(means["rmse"][1])
    averaged = rows.group_by("method", maintain_order=True).agg(pl.mean("rmise", *metrics))
    assert_frame_equal(averaged.select("rmise", *metrics), means.select("rmise", *metrics))
    draw = sim.sample(MODELS[1], jax.random.fold_in(jax.random.fold_in(KEY, 200), 4), 200)
    error = np.sqrt(np.mean((by_statsmodels(np.array(draw.p))["lfdr"] - draw.lfdr) ** 2))
    assert rows.filter(method="statsmodels", replicate=4)["rmse"].item() == pytest.approx(error)


def test_a_methods_fault_is_not_hidden():
    with pytest.raises(ValueError, match=r"'mean' must return a mask.* for each"):
        sim.run_study({"one": MODELS[0]}, {"mean": jnp.mean}, [200], replicates=2)
    with pytest.raises(ZeroDivisionError):
        sim.run_study({"one": MODELS[0]}, {"broken": lambda p: 1 / 0}, [200], replicates=2)


@pytest.mark.parametrize("kind", [sim.Model1, sim.Model2, sim.Model3, sim.CovariateModel])
def test_models_can_be_mapped_and_differentiated(kind):
    def mean_p(model):
        return sim.sample(model, KEY, 500).p.mean() + sim.true_lfdr(model, 0.2)

    models = [kind(0.8, 2.0), kind(0.9, 3.0)]
    stacked = jax.tree.map(lambda *leaves: jnp.array(leaves), *models)
    np.testing.assert_allclose(jax.jit(jax.vmap(mean_p))(stacked), [mean_p(m) for m in models])
    slope = (mean_p(kind(0.8, 2 + 1e-6)) - mean_p(kind(0.8, 2 - 1e-6))) / 2e-6
    np.testing.assert_allclose(jax.tree.leaves(jax.grad(mean_p)(models[0]))[1], slope, rtol=1e-5)
    assert hash(models[0]) == hash(kind(0.8, 2.0)) and models[0] == kind(0.8, 2.0)
