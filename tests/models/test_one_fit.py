"""On exact, complete input, each pure function gives what its entry point does."""

import jax
import numpy as np
import pytest

import jaxfdr
from tests.samples import families_of_z, mixture, two_sided

RNG = np.random.default_rng(0)
X = RNG.random(2000)
REAL = RNG.random(2000) < 0.5 * X**2
Z = RNG.normal(size=(2000, 2)) + 3 * (REAL * RNG.choice([-1, 1], 2000))[:, None]
SE = np.sqrt(RNG.chisquare(6, 2000) / 6)
DATA, GROUP = RNG.normal(size=(1024, 8)), np.arange(8) < 4


def default(p):
    pure, entry = jaxfdr.adaptive_msl(p), jaxfdr.fit(p)
    fdr = jaxfdr.running_fdr(pure.lfdr, p=p, pi0=pure.pi0)
    return [pure.lfdr, pure.pi0, fdr], [entry.lfdr, entry.pi0, entry.fdr]


def both(pure, entry, names):
    return [[getattr(result, name) for name in names.split()] for result in (pure, entry)]


def covariates():
    p = two_sided(Z[:, 0])
    return both(jaxfdr.covariate_msl(p, X), jaxfdr.fit(p, covariates=X), "lfdr prior_null")


def pooling():
    p = two_sided(families_of_z(0)[0])
    return both(jaxfdr.pooled_lfdr(p), jaxfdr.fit(p, pool=True), "lfdr fdr")


def effects():
    given = Z[:, 0], SE, 6.0
    return both(jaxfdr.shrunken_effects(*given), jaxfdr.fit_effects(*given), "mean sd lfsr svalue")


def studies():
    pure = jaxfdr.replication_lfdr(two_sided(Z), Z)
    return both(pure, jaxfdr.fit_studies(Z, "z"), "lfdr fdr correlation")


def samples():
    entry = jaxfdr.fit_samples(DATA, GROUP, normalise=False)
    return both(jaxfdr.moderated_tests(DATA, GROUP), entry, "estimate se pvalue")


MODELS = {
    "default": lambda: default(mixture(2000)),
    "default, a few strong tests": lambda: default(mixture(2000, 0.997, 4)),
    "default, with a step": lambda: default(np.r_[X[:1000] / 5, X[1000:]]),
    **{model.__name__: model for model in (covariates, pooling, effects, studies, samples)},
}


@pytest.mark.parametrize("name", MODELS)
def test_the_pure_function_is_the_entry_point(name):
    for pure, entry in zip(*jax.device_get(MODELS[name]()), strict=True):
        np.testing.assert_allclose(pure, entry, rtol=1e-7, atol=1e-7)
