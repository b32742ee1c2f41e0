"""What every estimator promises, whatever its numbers."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfdr
from tests.samples import mixture

KERNEL_METHODS = ["naive", "rwk", "kerfdr", "msl"]
ESTIMATORS = {
    **{name: getattr(jaxfdr, name) for name in [*KERNEL_METHODS, "grenander", "adaptive_msl"]},
    **{
        f"exact {name}": functools.partial(getattr(jaxfdr, name), exact=True)
        for name in [*KERNEL_METHODS, "grenander"]
    },
    "probit msl": functools.partial(jaxfdr.msl, scale="probit"),
}
every_estimator = pytest.mark.parametrize("estimator", ESTIMATORS.values(), ids=ESTIMATORS)
P = mixture(200)
EVERYTHING = np.ones(200, bool)


@every_estimator
def test_vmap_equals_a_loop_and_order_is_irrelevant(estimator):
    order = np.random.default_rng(0).permutation(200)
    batch = np.stack([P, P[order], mixture(200, seed=1)])
    together = jax.jit(jax.vmap(estimator))(batch).lfdr
    np.testing.assert_allclose(together, [estimator(p).lfdr for p in batch], atol=1e-6)
    np.testing.assert_allclose(together[1], together[0][order], atol=1e-6)


@every_estimator
def test_masking_equals_dropping(estimator):
    padded, kept = np.insert(P, [0, 7, 7], [np.nan, 0.0, 3.0]), np.insert(EVERYTHING, [0, 7, 7], 0)
    est = estimator(padded, where=kept)
    assert est.converged
    assert np.isnan(est.lfdr[~kept]).all()
    np.testing.assert_allclose(est.lfdr[kept], estimator(P).lfdr, atol=1e-6)


@every_estimator
def test_nan_is_a_missing_value(estimator):
    padded, kept = np.insert(P, [0, 7, 7], np.nan), np.insert(EVERYTHING, [0, 7, 7], 0)
    np.testing.assert_array_equal(
        estimator(padded, where=kept | True).lfdr, estimator(padded, where=kept).lfdr
    )


def test_nan_needs_no_mask_and_never_cuts_the_kernel_short():
    few, most = (np.where(np.arange(2000) < n, mixture(2000), np.nan) for n in (1500, 40))
    np.testing.assert_allclose(jaxfdr.msl(few).lfdr, jaxfdr.msl(few, where=few > 0).lfdr, atol=1e-6)
    est = jaxfdr.msl(most)
    np.testing.assert_allclose(est.lfdr, jaxfdr.msl(most, bandwidth=est.bandwidth).lfdr, atol=1e-6)


@every_estimator
def test_degenerate_samples_give_finite_answers(estimator):
    for p in np.full(200, 0.3), np.zeros(200), np.ones(200), np.r_[0, P[2:], 1], np.array([0.2]):
        est = estimator(p)
        assert est.converged
        assert ((est.lfdr >= 0) & (est.lfdr <= 1)).all()
        assert np.isfinite(est.weights).all() and np.isfinite(est.bandwidth)


@every_estimator
def test_bad_values_give_nan(estimator):
    for bad in np.inf, -0.1, 1.5:
        est = estimator(np.r_[bad, P[1:]])
        assert not est.converged
        assert np.isnan(est.lfdr).all() and np.isnan(est.pi0) and np.isnan(est.density(0.5))


@every_estimator
def test_float32_stays_float32_and_close(estimator):
    est = estimator(P.astype(np.float32))
    assert est.converged
    kinds = {leaf.dtype.name for leaf in jax.tree.leaves(est)}
    assert kinds - {"uint32"} == {"float32", "int32", "bool"}
    np.testing.assert_allclose(est.lfdr, estimator(P).lfdr, atol=1e-3)


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("name", [*KERNEL_METHODS, "grenander"])
def test_pi0_at_and_past_its_limits(name, exact):
    estimator = functools.partial(getattr(jaxfdr, name), P, exact=exact)
    for pi0 in 0.0, 1.0:
        est = estimator(pi0=pi0)
        assert est.converged and np.isfinite(est.density(P)).all()
        np.testing.assert_array_equal(est.lfdr, pi0)
    assert not estimator(pi0=1.2).converged


def test_counts_stand_for_repeats():
    counts = np.arange(200) % 3
    for exact in False, True:
        weighted = jaxfdr.msl(P, counts=counts, exact=exact)
        repeated = jaxfdr.msl(np.repeat(P, counts), exact=exact)
        np.testing.assert_allclose(np.repeat(weighted.lfdr, counts), repeated.lfdr, atol=1e-6)


def test_a_second_call_does_not_retrace():
    traces = []

    def null(p):
        traces.append(1)
        return jnp.ones_like(p)

    for name in KERNEL_METHODS:
        getattr(jaxfdr, name)(P, pi0=0.7, bandwidth=0.1, null=null)
        before = len(traces)
        getattr(jaxfdr, name)(P[::-1], pi0=0.8, bandwidth=0.2, null=null)
        assert 0 < before == len(traces)


def test_running_out_of_steps_is_reported_with_a_finite_answer():
    est = jaxfdr.msl(P, max_steps=2)
    assert (est.steps, est.converged) == (2, False) and np.isfinite(est.lfdr).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kernel": "cosine"}, "kernel must be one of"),
        ({"kernel": "fourth_order"}, "naive and rwk only"),
        ({"bandwidth": "scott"}, "bandwidth must be one of"),
        ({"null": jnp.ones_like}, "give pi0 as a number"),
        ({"scale": "z", "floor": 0.1}, "floor needs p-values"),
    ],
)
def test_bad_options_raise(options, message):
    with pytest.raises(ValueError, match=message):
        jaxfdr.msl(P, **options)


def test_the_exact_smoother_never_holds_a_square_matrix():
    n = 20_000
    gradient = jax.jit(jax.grad(lambda p: jaxfdr.kerfdr(p, exact=True).lfdr.sum()))
    memory = gradient.lower(np.zeros(n)).compile().memory_analysis()
    assert memory.temp_size_in_bytes < 8 * n * n / 20
