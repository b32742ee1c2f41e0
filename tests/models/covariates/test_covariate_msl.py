import re

import jax
import jax.export
import numpy as np
import pytest

import jaxfdr
from jaxfdr import simulation
from jaxfdr._pytree import enable_x64

MODEL = simulation.CovariateModel(pi0=0.8, power=3)
DRAWS = jax.vmap(lambda key: simulation.sample(MODEL, key, 2000))(
    jax.random.split(jax.random.key(0), 2)
)
P, X, TRUTH = DRAWS.p[0], DRAWS.covariates[0], DRAWS.lfdr[0]


def test_vmap_equals_a_loop_and_masking_equals_dropping():
    kept = np.arange(2000) < 1800
    batch = jax.jit(jax.vmap(lambda p, x: jaxfdr.covariate_msl(p, x, where=kept)))
    lfdr = batch(DRAWS.p, DRAWS.covariates).lfdr
    assert np.isnan(lfdr[:, ~kept]).all()
    np.testing.assert_allclose(
        lfdr[0, kept], jaxfdr.covariate_msl(P[kept], X[kept]).lfdr, atol=1e-6
    )
    assert np.isnan(batch(DRAWS.p.at[0, 0].set(2), DRAWS.covariates).lfdr[0]).all()


@pytest.mark.parametrize("columns", [2, 3])
def test_more_covariates_in_float32(columns):
    noise = np.random.default_rng(0).random((2000, columns - 1))
    est = jaxfdr.covariate_msl(P.astype(np.float32), np.column_stack([X, noise]).astype(np.float32))
    assert est.lfdr.dtype == np.float32 and np.sqrt(np.mean((est.lfdr - TRUTH) ** 2)) < 0.07


def test_it_lowers_for_cuda_and_tpu_in_float32():
    with enable_x64(False):
        shape = jax.ShapeDtypeStruct((1000,), np.float32)
        export = jax.export.export(
            jax.jit(lambda p, x: jaxfdr.covariate_msl(p, x).lfdr), platforms=("cuda", "tpu")
        )
        assert not re.search(r"[x<]f64|callback", export(shape, shape).mlir_module())


def test_a_study_hands_the_covariates_to_a_method_that_takes_them():
    methods = {"with": jaxfdr.covariate_msl, "without": jaxfdr.adaptive_msl}
    better, plain = simulation.run_study({"x": MODEL}, methods, [2000], replicates=10).rows(
        named=True
    )
    assert better["rmse"] < plain["rmse"] / 2 and better["power"] > plain["power"] + 0.05
    assert better["fdr"] == pytest.approx(0.1, abs=0.025)
    with pytest.raises(ValueError, match="needs covariates"):
        simulation.run_study({"none": simulation.Model2(0.8)}, methods, [100], replicates=1)
