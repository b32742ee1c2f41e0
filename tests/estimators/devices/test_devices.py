"""Several devices, several processes, and accelerators as far as they can be tested without one."""

import json
import os
import re
import socket
import subprocess
import sys
from pathlib import Path

import jax
import jax.export
import numpy as np
import pytest

import jaxfdr
from jaxfdr._pytree import enable_x64
from jaxfdr.estimators.adaptive.adaptive_msl import fit_counts
from jaxfdr.estimators.adaptive.pilot import Bins
from tests.estimators.devices import replicates, worker
from tests.programs import constant_running_sums, racing_sums


@pytest.mark.parametrize("processes", [1, 2])
def test_four_devices_give_the_one_device_answer_and_exchange_only_counts(processes, tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = str(probe.getsockname()[1])
    direct = {name: value for name, value in os.environ.items() if "proxy" not in name.lower()}
    workers = [
        subprocess.Popen(
            [
                sys.executable,
                "-m",
                "tests.estimators.devices.worker",
                tmp_path / str(rank),
                *([port, str(rank)] * (processes - 1)),
            ],
            cwd=Path(__file__).parents[3],
            env=direct,
        )
        for rank in range(processes)
    ]
    try:
        assert [process.wait(timeout=150) for process in workers] == [0] * processes
    finally:
        for process in workers:
            process.kill()
    for rank in range(processes):
        found = json.loads((tmp_path / str(rank)).read_text())
        np.testing.assert_allclose(found["study"], worker.study(), rtol=1e-10)
        for name in worker.METHODS:
            shard = found[name]
            expected = getattr(jaxfdr, name)(worker.P).lfdr[shard["start"] :][:10_000]
            np.testing.assert_allclose(shard["lfdr"], expected, atol=1e-6)
            assert shard["collectives"] == ["all-reduce"] and shard["largest"] <= 8192


def test_every_estimator_runs_under_shard_map(tmp_path):
    command = [sys.executable, "-m", "tests.estimators.devices.replicates", tmp_path / "gaps"]
    subprocess.run(command, cwd=Path(__file__).parents[3], check=True, timeout=600)
    gaps = json.loads((tmp_path / "gaps").read_text())
    assert gaps.keys() == replicates.FUNCTIONS.keys()
    assert gaps.pop("msl_optax") < 1e-3  # it stops at a tolerance of 1e-5
    assert max(gaps.values()) < 1e-6


SINGLE = np.linspace(0.6, 0.9, 300, dtype=np.float32)
LOWERED = {
    **{name: replicates.FUNCTIONS[name] for name in list(replicates.FUNCTIONS)[:7]},
    "covariate_msl": replicates.lfdr_of(jaxfdr.covariate_msl, covariates=SINGLE),
    "exact probit": replicates.lfdr_of(jaxfdr.msl, exact=True, scale="probit", pi0=SINGLE),
    "censored": replicates.lfdr_of(jaxfdr.kerfdr, floor=0.01, pi0="smoother"),
    "cross-validated": replicates.lfdr_of(jaxfdr.rwk, bandwidth="cv", pi0="histogram"),
    "from_density": lambda p: jaxfdr.Estimate.from_density(p, lambda x: 2 - 2 * x, 0.7).pfdr(p),
    "smoothed_loss": lambda p: jaxfdr.smoothed_loss(lambda x: 2 - 2 * x, p),
    "empirical_null": replicates.FUNCTIONS["empirical_null"],
    "proved_discoveries": lambda p: p * jaxfdr.proved_discoveries(jax.lax.stop_gradient(p), SINGLE),
    "lists": lambda p: p * jaxfdr.step_up(p, 0.1) * jaxfdr.adaptive_msl(p).discoveries(0.1),
    "pooled_lfdr": lambda p: jaxfdr.pooled_lfdr(p.reshape(-1, 10)).fdr,
    "shrunken_effects": lambda p: jaxfdr.shrunken_effects(p - 0.7, p, df=5).mean,
    "replication_lfdr": lambda p: jaxfdr.replication_lfdr(p.reshape(-1, 2), SINGLE[:2] - 0.6).fdr,
}


@pytest.mark.parametrize("name", LOWERED)
def test_float32_fits_and_gradients_lower_for_cuda_and_tpu(name):
    with enable_x64(False):
        both = jax.jit(jax.vmap(jax.value_and_grad(lambda p: LOWERED[name](p).sum())))
        export = jax.export.export(both, platforms=("cuda", "tpu"))
        program = export(jax.ShapeDtypeStruct((3, 300), np.float32)).mlir_module()
    assert "f32" in program and not re.search(r"[x<]f64|callback", program)
    # A TPU multiplies in bfloat16 unless it is told otherwise.
    products = re.findall(r"stablehlo\.(?:dot|convolution).*", program)
    assert not [line[:150] for line in products if "HIGHEST" not in line]


# Cross-validation takes only the sign of such a sum.
@pytest.mark.parametrize("name", [name for name in LOWERED if name != "cross-validated"])
def test_no_answer_rests_on_the_order_in_which_a_gpu_adds(name):
    assert not list(racing_sums(jax.make_jaxpr(LOWERED[name])(SINGLE).jaxpr))


@pytest.mark.parametrize(
    "function",
    [
        *LOWERED.values(),
        lambda p: fit_counts(p[:256], Bins(p[:256], p[:257])),
    ],
)
def test_the_compiler_is_left_no_slow_constant_to_fold(function):
    assert max(constant_running_sums(jax.make_jaxpr(function)(SINGLE).jaxpr), default=0) < 1000


# optax keeps a little of its own state in the default dtype.
@pytest.mark.parametrize("name", [name for name in LOWERED if name != "msl_optax"])
def test_float32_arrays_stay_float32_where_float64_is_allowed(name):
    program = jax.jit(LOWERED[name]).lower(SINGLE).as_text()
    assert "f32" in program and not [line[:150] for line in program.splitlines() if "xf64" in line]
