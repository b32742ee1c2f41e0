"""Run by test_devices.py on four CPU devices: replicates under `shard_map`, and on one device."""

import functools
import json
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

import jaxfdr
from jaxfdr import simulation
from tests.samples import mixture

BATCH = np.stack([mixture(300, seed=seed) for seed in range(4)])
X = np.linspace(0.6, 0.9, 300)


def lfdr_of(estimator, **options):
    return lambda p: estimator(p, **options).lfdr


def own(p):
    return jaxfdr.Estimate.from_density(p, lambda x: (1 - x) ** (1 / p.mean()), 0.7).lfdr


FUNCTIONS = {
    **{
        name: lfdr_of(getattr(jaxfdr, name))
        for name in ("naive", "rwk", "kerfdr", "msl", "msl_optax", "grenander", "adaptive_msl")
    },
    "covariate_msl": lfdr_of(jaxfdr.covariate_msl, covariates=X),
    "plain exact msl": lfdr_of(jaxfdr.msl, exact=True, accelerate=False, pi0=X),
    "cross-validated": lfdr_of(jaxfdr.rwk, bandwidth="cv"),
    "only pi0 varies": lambda p: jaxfdr.msl(BATCH[0], pi0=2 * p.mean()).lfdr,
    "from_density": own,
    "empirical_null": lambda p: jaxfdr.empirical_null(jax.scipy.special.ndtri(p)).sd,
    "descent_trace": lambda p: jaxfdr.descent_trace(p, method="accelerated", steps=3).loss,
    "gradient": jax.grad(lambda p: jaxfdr.msl(p, pi0="adaptive").lfdr.sum()),
    "population": lambda p: simulation.population_iteration(
        simulation.Model1(p.mean()), jaxfdr.operators(0.1, cells=32), jnp.ones(33), 3
    )[1],
}

if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_num_cpu_devices", 4)
    mesh, spec = jax.make_mesh((4,), ("replicates",)), jax.P("replicates")
    spread = functools.partial(jax.shard_map, mesh=mesh, in_specs=spec, out_specs=spec)
    batch = jax.device_put(BATCH, jax.NamedSharding(mesh, spec))
    gaps = {}
    for name, function in FUNCTIONS.items():
        sharded = np.asarray(jax.jit(spread(jax.vmap(function)))(batch))
        alone = np.asarray(jax.jit(function)(BATCH[3]))
        gaps[name] = float(np.abs(sharded[3] - alone).max() / np.abs(alone).max())
    Path(sys.argv[1]).write_text(json.dumps(gaps))
