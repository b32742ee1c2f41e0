"""Each model's pure function, on awkward input, under every transformation at once."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.special import ndtr

import jaxfdr

pytestmark = pytest.mark.filterwarnings("ignore::jaxfdr.FitWarning")

N, STEP = 2000, 0.04


def transformed(function, cases, points=2):
    """`function(scale, *case)` gives some totals and an answer. One program runs all the cases.

    For the first case, also the mean gradient along a path of scales, and the difference across it.
    """

    def with_slopes(scale, *case):
        totals, pull_back, answer = jax.vjp(lambda x: function(x, *case), scale, has_aux=True)
        return totals, jax.vmap(pull_back)(jnp.eye(len(totals)) + 0 * scale)[0], answer

    mesh, spec = jax.make_mesh((1,), ("cases",)), jax.P("cases")
    program = jax.shard_map(jax.vmap(with_slopes), mesh=mesh, in_specs=spec, out_specs=spec)
    rows = [(1.0, *case) for case in cases.values()]
    rows += [(1 + step, *rows[0][1:]) for step in np.linspace(-STEP, STEP, points)]
    columns = jax.device_put(
        [np.array(x) for x in zip(*rows, strict=True)], jax.NamedSharding(mesh, spec)
    )
    totals, slopes, answers = jax.device_get(jax.jit(program)(*columns))
    assert np.isfinite(slopes[np.isfinite(totals)]).all()
    by_name = {name: jax.tree.map(lambda x, i=i: x[i], answers) for i, name in enumerate(cases)}
    mean_slope = np.trapezoid(slopes[-points:], axis=0) / (points - 1)
    return by_name, mean_slope, (totals[-1] - totals[-points]) / (2 * STEP)


@pytest.mark.usefixtures("optimised")
def test_shrunken_effects():
    rng = np.random.default_rng(0)

    def draw(df=6, share=0.2):
        sd = np.exp(rng.normal(0, 0.3, N))
        estimate = (rng.random(N) < share) * rng.normal(0, 3, N) + sd * rng.normal(size=N)
        return estimate, sd * np.sqrt(rng.chisquare(df, N) / df), np.zeros(N) + df

    estimate, se, df = plain = draw()
    cases = {
        "plain": plain,
        "noise": draw(share=0),
        "mixed df": draw(df=rng.choice([3, 10, 50], N)),
        "shifted": (estimate + 0.7 * se, se, df),
        "filtered": (np.where(np.abs(estimate / se) > 2, estimate, np.nan), se, df),
        "unusable": (estimate, np.r_[0, np.inf, np.nan, se[3:]], df),
        "two tests": (np.r_[np.full(N - 2, np.nan), 0.1, 9], se, df),
        "bad": (estimate, np.r_[-1, se[1:]], df),
    }

    def function(scale, estimate, se, df):
        scaled = jnp.where(jnp.isnan(estimate), jnp.nan, scale * jnp.nan_to_num(estimate))
        effects = jaxfdr.shrunken_effects(scaled, se, df)
        totals = jnp.nanmean(jnp.abs(jnp.stack([effects.mean, effects.sd, effects.lfsr])), axis=1)
        return totals, (effects, effects.interval(0.9))

    answers, slopes, differences = transformed(function, cases)
    np.testing.assert_allclose(slopes, differences, rtol=0.2)
    bad, _ = answers.pop("bad")
    assert not bad.converged and np.isnan([bad.mean, bad.sd, bad.lfsr, bad.svalue]).all()
    for name, (pure, interval) in answers.items():
        expected = jaxfdr.fit_effects(*cases[name], complete=name == "two tests")
        assert pure.converged, name
        if name == "filtered":  # which the entry point does not vouch for
            assert np.nanmin(expected.svalue) == 1 and np.nanmean(pure.svalue <= 0.05) < 0.8
            continue
        np.testing.assert_allclose(interval, expected.interval(0.9), atol=1e-6, err_msg=name)
        for field in "mean", "sd", "lfsr", "svalue":
            pair = getattr(pure, field), getattr(expected, field)
            np.testing.assert_allclose(*pair, atol=1e-6, err_msg=f"{name}: {field}")


@pytest.mark.usefixtures("optimised")
def test_replication_lfdr():
    rng = np.random.default_rng(0)

    def draw(rho=0.0):
        z = rho**0.5 * rng.normal(size=(N, 1)) + (1 - rho) ** 0.5 * rng.normal(size=(N, 2))
        z[:400] += 3 * rng.choice([-1, 1], (400, 1))
        z[400:600, 0] += 3
        return z

    z = draw()
    cases = {
        "plain": (z, 2),
        "in either": (z, 1),
        "shared samples": (draw(0.8), 2),
        "missing": (np.where(rng.random(z.shape) < 0.3, np.nan, z), 2),
        "copy": (z[:, :1] + 0.01 * rng.normal(size=z.shape), 2),
        "signs lost": (np.abs(z), 2),
        "too many": (z, 3),
    }

    def function(scale, z, at_least):
        p = 2 * ndtr(-scale * jnp.abs(jnp.nan_to_num(z)))
        found = jaxfdr.replication_lfdr(p, z, at_least)
        return jnp.sum((1 - jnp.nan_to_num(found.lfdr, nan=1)) ** 2)[None], found

    answers, slopes, differences = transformed(function, cases)
    np.testing.assert_allclose(slopes, differences, rtol=0.2)
    for bad in answers.pop("signs lost"), answers.pop("too many"):
        assert not bad.converged and np.isnan([bad.lfdr, bad.fdr]).all()
    assert answers["copy"].fdr.min() == 1 and answers["shared samples"].correlation[0, 1] > 0.7
    for name, pure in answers.items():
        expected = jaxfdr.fit_studies(cases[name][0], "z", cases[name][1])
        assert pure.converged, name
        for field in "lfdr", "fdr", "correlation":
            pair = getattr(pure, field), getattr(expected, field)
            np.testing.assert_allclose(*pair, atol=0.005, err_msg=f"{name}: {field}")


def test_pooled_lfdr():
    rng = np.random.default_rng(1)
    z = rng.normal(size=(150, 40))
    z[:30, :20] += 2.8
    cases = {"plain": (z,), "ragged": (np.where(rng.random(z.shape) < 0.3, np.nan, z),)}

    def function(scale, z):
        p = jnp.where(jnp.isnan(z), jnp.nan, 2 * ndtr(-scale * jnp.abs(jnp.nan_to_num(z))))
        pooled = jaxfdr.pooled_lfdr(p)
        return jnp.nanmean(pooled.lfdr)[None], pooled

    # The slope changes fast where the nulls begin to look too wide.
    answers, slopes, differences = transformed(function, cases, points=9)
    np.testing.assert_allclose(slopes, differences, rtol=0.2)
    for name, pure in answers.items():
        expected = jaxfdr.fit(2 * ndtr(-np.abs(cases[name][0])), pool=True)
        np.testing.assert_allclose(pure.lfdr, expected.lfdr, atol=0.01, err_msg=name)


def test_a_wrong_shape_is_refused():
    with pytest.raises(ValueError, match="2 to 8 studies"):
        jaxfdr.replication_lfdr(np.full((5, 9), 0.5))
    with pytest.raises(ValueError, match="row per test"):
        jaxfdr.replication_lfdr(np.full(5, 0.5))
    with pytest.raises(ValueError, match="1-D array"):
        jaxfdr.shrunken_effects(np.ones((2, 3)), 1)
