"""The estimators' numbers against independent implementations and closed forms."""

import json
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, interpolate, optimize, stats

import jaxfdr
from tests import paper
from tests.samples import mixture

CASES = json.loads(Path(__file__).with_name("reference.json").read_text())["cases"]
EXACT_TOLERANCE = {"naive": 1e-8, "rwk": 1e-8, "kerfdr": 1e-6, "msl": 1e-3}
P = mixture(200)


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("kernel", CASES[0]["kernels"])
@pytest.mark.parametrize("method", EXACT_TOLERANCE)
def test_reference_densities(method, kernel, exact):
    binned_tolerance = 2.5e-2 if kernel == "rectangular" else 1e-2
    options = {"pi0": 0.65, "kernel": kernel, "exact": exact}
    for case in CASES:
        p, reference = np.array(case["p"]), case["kernels"][kernel]
        unclipped = {"clip_weights": False} if method == "rwk" else {}
        est = getattr(jaxfdr, method)(p, **options, **unclipped)
        error = np.abs(est.density(case["x"]) - np.array(reference[method])).max()
        assert est.converged
        assert error / max(reference[method]) < (
            EXACT_TOLERANCE[method] if exact else binned_tolerance
        )
        if method == "msl" and exact:
            loss = jaxfdr.smoothed_loss(est.weights, p, **options)
            assert loss == pytest.approx(reference["msl_loss"], abs=1e-4)


@pytest.mark.parametrize(
    ("method", "kernel", "scale"),
    [
        *((method, "triangular", "p") for method in EXACT_TOLERANCE),
        *((method, "gaussian", "probit") for method in EXACT_TOLERANCE),
        ("msl", "biweight", "p"),
        ("rwk", "fourth_order", "p"),
    ],
)
def test_both_smoothers_match_the_transcription(method, kernel, scale):
    lfdr, weights = paper.fit(method, P, paper.bootstrap_pi0(P), kernel, scale)
    for exact, atol in (True, EXACT_TOLERANCE[method]), (False, 1e-2):
        est = getattr(jaxfdr, method)(P, kernel=kernel, scale=scale, exact=exact)
        np.testing.assert_allclose(est.lfdr, lfdr, atol=atol)
        np.testing.assert_allclose(est.lfdr_at(P), est.lfdr, atol=1e-12)
        if exact and method != "naive":
            np.testing.assert_allclose(est.weights, weights, atol=atol)


@pytest.mark.parametrize("p", [P, P.round(2).clip(0.01)], ids=["distinct", "tied"])
def test_grenander_matches_the_transcription(p):
    expected = paper.grenander(p, 0.7)
    np.testing.assert_allclose(jaxfdr.grenander(p, pi0=0.7, exact=True).lfdr, expected, atol=1e-10)
    assert np.quantile(np.abs(jaxfdr.grenander(p, pi0=0.7).lfdr - expected), 0.99) < 1e-2


@pytest.mark.parametrize("method", ["kerfdr", "msl"])
def test_known_labels_keep_their_weights(method):
    known = np.full(200, np.nan)
    known[:20], known[-30:] = 1, 0
    lfdr, weights = paper.fit(method, P, 0.7, known=known)
    est = getattr(jaxfdr, method)(P, pi0=0.7, known=known, exact=True)
    np.testing.assert_allclose(est.weights, weights, atol=1e-3)
    np.testing.assert_allclose(est.lfdr, np.where(np.isnan(known), lfdr, 1 - known), atol=1e-3)


def test_a_null_density_of_the_callers_own():
    lfdr, _ = paper.fit("msl", P, 0.7, null=0.5 + P)
    est = jaxfdr.msl(P, pi0=0.7, null=lambda p: 0.5 + p)
    np.testing.assert_allclose(est.lfdr, lfdr, atol=1e-2)


def test_z_scores_give_the_probit_fit():
    on_z = jaxfdr.msl(stats.norm.ppf(P), pi0=0.7, scale="z")
    np.testing.assert_allclose(on_z.lfdr, jaxfdr.msl(P, pi0=0.7, scale="probit").lfdr, atol=1e-7)


@pytest.mark.parametrize("method", ["kerfdr", "msl"])
def test_censored_values_get_the_lfdr_of_their_whole_stretch(method):
    p, floor = mixture(20_000), 1e-3
    options = {"pi0": 0.7, "floor": floor, "scale": "probit", "bandwidth": 0.3}
    est = getattr(jaxfdr, method)(np.maximum(p, floor), **options)
    np.testing.assert_allclose(est.lfdr[p <= floor], 0.7 * floor / (p <= floor).mean(), rtol=0.03)
    np.testing.assert_allclose(getattr(jaxfdr, method)(p, **options).lfdr, est.lfdr, atol=1e-9)


def test_pfdr_is_the_models_tail_rate():
    est = jaxfdr.msl(P)
    for x in 0.01, 0.3, 1.0:
        grid = np.linspace(0, x, 5001)
        signal = (1 - est.pi0) * integrate.trapezoid(est.density(grid), grid)
        np.testing.assert_allclose(est.pfdr(x), est.pi0 * x / (est.pi0 * x + signal), rtol=1e-4)


def test_fixed_and_bootstrap_pi0():
    for seed in range(10):
        p = mixture(200, seed=seed).round(2)
        assert jaxfdr.estimate_pi0(p) == pytest.approx(paper.bootstrap_pi0(p), abs=1e-12)
        fixed = jaxfdr.estimate_pi0(p, "fixed", lambda_=0.4)
        assert fixed == pytest.approx((p >= 0.4).mean() / 0.6)


def test_smoother_pi0_is_scipys_spline_with_three_degrees_of_freedom():
    cuts = np.arange(1, 20) / 20

    def smooth(y, penalty):
        return interpolate.make_smoothing_spline(cuts, y, lam=penalty)(cuts)

    penalty = optimize.brentq(
        lambda lam: np.trace([smooth(y, lam) for y in np.eye(19)]) - 3, 1e-4, 1
    )
    expected = smooth((P[:, None] >= cuts).mean(axis=0) / (1 - cuts), penalty)[-1]
    assert jaxfdr.estimate_pi0(P, "smoother") == pytest.approx(expected, abs=1e-6)


def test_histogram_pi0_minimises_the_brute_force_risk():
    def risk_and_height(edges):
        counts, widths = np.histogram(P, edges)[0], np.diff(edges)
        left_out = [((counts - 1) / (199 * widths))[np.digitize(x, edges) - 1] for x in P]
        heights = counts / (200 * widths)
        return heights**2 @ widths - 2 * np.mean(left_out), heights[-1]

    partitions = [np.r_[: k + 1, m] / m for m in (2, 4, 5, 10, 20, 25, 50, 100) for k in range(m)]
    _, expected = min(map(risk_and_height, partitions))
    assert jaxfdr.estimate_pi0(P, "histogram") == pytest.approx(expected)


def test_empirical_null_maximises_the_truncated_likelihood():
    z = np.r_[np.random.default_rng(1).normal(0.3, 1.3, 4800), np.full(200, 7.0)]
    first, median, third = np.quantile(z, [0.25, 0.5, 0.75], method="inverted_cdf")
    reach = 4.3 * np.exp(-0.26 * np.log10(5000)) * (third - first) / 1.349

    def cost(theta):
        null = stats.norm(*theta)
        covered = null.cdf(median + reach) - null.cdf(median - reach)
        return np.log(covered) - null.logpdf(z[abs(z - median) <= reach]).mean()

    best = optimize.minimize(cost, [0, 1], method="Nelder-Mead", tol=1e-9).x
    null = jaxfdr.empirical_null(jnp.asarray(z))
    assert null.converged
    np.testing.assert_allclose([null.mean, null.sd], best, atol=1e-5)
