"""The pure fit of pooled families, against closed forms and the posterior under the true prior."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

import jaxfdr
from jaxfdr.models.pooling.pure import kinds
from jaxfdr.models.pooling.pure.correlation import structures, wide_nulls
from jaxfdr.models.pooling.pure.limits import log_e_value, shift_to_total
from tests.samples import families_of_z, two_sided


def test_the_bins_probabilities_are_the_folded_normals():
    z = -special.ndtri(kinds.FAMILY_EDGES / 2)
    expected = np.diff(stats.foldnorm(2 / 1.5, scale=1.5).sf(z))
    np.testing.assert_allclose(kinds.two_sided(2, 1.5), expected, atol=1e-14)
    np.testing.assert_allclose(kinds.one_sided(0, 1), kinds.FAMILY_WIDTHS, rtol=1e-8)
    np.testing.assert_allclose(kinds.fine().independent.sum(axis=1), 1)


def test_every_structure_of_correlation_averages_to_the_uniform():
    mean = structures().chances.T @ structures().nulls
    assert np.abs(np.cumsum(mean, axis=1) - kinds.FAMILY_EDGES[1:]).max() < 0.05
    tail = np.cumsum(mean, axis=1)[:, 12] / kinds.FAMILY_EDGES[13]  # p up to 0.006
    assert np.all((tail > 0.8) & (tail < 1.25))


def test_no_null_that_judges_a_test_has_a_lighter_tail_than_the_uniform():
    assert np.all((wide_nulls() >= kinds.FAMILY_WIDTHS)[:, kinds.FAMILY_EDGES[1:] < 0.05])
    np.testing.assert_allclose(wide_nulls().sum(axis=1), 1)


def test_the_e_value_has_mean_1_even_if_a_familys_tests_are_all_alike():
    """The exact mean, over every pair of bins that two such families can fall in."""
    alike = 50 * np.eye(kinds.BINS)
    pairs = np.stack(np.broadcast_arrays(alike[:, None], alike[None]), axis=2)
    logs = jax.vmap(log_e_value, (0, None))(pairs.reshape(-1, 2, kinds.BINS), kinds.FAMILY_EDGES)
    assert np.exp(logs) @ np.outer(
        kinds.FAMILY_WIDTHS, kinds.FAMILY_WIDTHS
    ).ravel() == pytest.approx(1, abs=1e-6)
    assert logs[0] > 20


@pytest.mark.parametrize(
    ("claimed", "correlation", "corrected"),
    [(0.1, 0, 0.5), (0.5, 0, 0.5), (0.7, 0, 0.7), (0.7, 1, 0.5)],
)
def test_the_lfdr_is_moved_until_it_adds_up_to_the_nulls(claimed, correlation, corrected):
    counts = jnp.full((10, kinds.BINS), 1e5)
    odds = jnp.full_like(counts, special.logit(claimed))
    shift = shift_to_total(odds, counts, counts.sum(axis=0) / 2, jnp.asarray(correlation * 1.0))
    np.testing.assert_allclose(special.expit(odds[0] + shift), corrected, atol=0.01)


@pytest.fixture(scope="module")
def replicates():
    z = np.stack([families_of_z(seed)[0] for seed in range(3)])
    p = two_sided(z)
    p[1, 0], p[1, 1, 3:], p[2, 5, 5] = np.nan, np.nan, 1.5
    return z, p, jax.vmap(jaxfdr.pooled_lfdr)(p)


def test_it_is_near_the_posterior_under_the_true_prior(replicates):
    z, _, pooled = replicates
    ratio = (
        (stats.norm.pdf(z[0], 3, 1.2) + stats.norm.pdf(z[0], -3, 1.2)) / 2 / stats.norm.pdf(z[0])
    )
    g = 0.7 + 0.3 * ratio
    active = special.expit(np.log(g).sum(axis=1) + special.logit(0.1))[:, None]
    ideal = 1 - active + active * 0.7 / g
    is_active = active[:, 0] > 0.5
    assert np.abs(pooled.lfdr[0] - ideal)[is_active].mean() < 0.03
    assert np.abs(pooled.lfdr[0] - ideal)[~is_active].mean() < 0.005
    assert np.mean((pooled.family_lfdr[0] < 0.5) == is_active) > 0.99


def test_under_vmap_it_gives_what_fit_gives(replicates):
    _, p, pooled = replicates
    for index in 0, 1:
        result = jaxfdr.fit(p[index], pool=True)
        np.testing.assert_allclose(pooled.lfdr[index], result.lfdr, atol=1e-5)
        np.testing.assert_allclose(pooled.fdr[index], result.fdr, atol=1e-5)
        families = result.family_frame().select("lfdr", "fdr").to_numpy().T
        pure = pooled.family_lfdr[index], pooled.family_fdr[index]
        np.testing.assert_allclose(pure, families, atol=1e-5)
    assert pooled.converged[:2].all()
    assert np.isnan(pooled.lfdr[2]).all() and np.isnan(pooled.family_lfdr[2]).all()


def test_float32_gives_the_same(replicates):
    _, p, pooled = replicates
    single = jaxfdr.pooled_lfdr(p[0].astype(np.float32))
    assert single.lfdr.dtype == np.float32 and single.converged
    np.testing.assert_allclose(single.lfdr, pooled.lfdr[0], atol=0.01)
    with pytest.raises(ValueError, match="a row per family"):
        jaxfdr.pooled_lfdr(p[0, 0])
