"""The pure functions and `run_study` on JAX's default device, beside the same machine's CPU.

The device works in float32, and the CPU in float64 on a tenth of the rows. `error` is the largest
gap between their answers. `over_copy` compares the time with that of copying the input, and
`over_cpu` is the speed per row. A study is compared with a plain loop over statsmodels instead, and
with itself in float64 on the device. The results file is named after the device.
"""

import functools
import re
import time
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from common import save_table, start
from scipy import special
from studies_speed import plain_loop_seconds, study_seconds

import jaxfdr
from jaxfdr import simulation
from jaxfdr._pytree import enable_x64

N = 5_000


def lfdr(name: str, **options: Any) -> Callable[..., Any]:
    return lambda *row: getattr(jaxfdr, name)(*row, **options).lfdr


def slope_in_pi0(p: Any) -> Any:
    return jax.grad(lambda pi0: jaxfdr.msl(p, pi0=pi0).lfdr.mean())(jnp.asarray(0.85, p.dtype))


def cases(replicates: int, longest: int) -> Iterator[tuple[Any, ...]]:
    """Each has a name, a function, and its arguments with a row per replicate."""
    rng, few = np.random.default_rng(0), max(replicates // 10, 2)
    z = rng.normal(size=(replicates, N)) + 2.5 * (rng.random((replicates, N)) > 0.85)
    p, x = special.ndtr(-z), rng.random((few, N))
    for name in "naive", "rwk", "kerfdr", "msl", "msl_optax", "grenander", "adaptive_msl":
        yield name, lfdr(name), p
    yield "msl, probit", lfdr("msl", scale="probit", kernel="gaussian"), p
    yield "gradient of msl", slope_in_pi0, p
    yield "adaptive_msl of 200", lfdr("adaptive_msl"), p.reshape(-1, 200)
    yield "qvalue", jaxfdr.qvalue, p
    yield "step_up, share listed", lambda p: jaxfdr.step_up(p, 0.1).mean(), p
    yield "discoveries, share listed", lambda p: jaxfdr.adaptive_msl(p).discoveries(0.1).mean(), p
    yield "covariate_msl", lfdr("covariate_msl"), p[:few], x
    yield "proved, share listed", lambda *x: jaxfdr.proved_discoveries(*x).mean(), p[:few], x
    yield "pooled_lfdr", lfdr("pooled_lfdr"), p[:few].reshape(few, -1, 20)
    yield "replication_lfdr", lfdr("replication_lfdr"), p[:few].reshape(few, -1, 2)
    yield "shrunken_effects", lambda z: jaxfdr.shrunken_effects(z, 1.0).svalue, z[:few]
    data, group = rng.normal(size=(few, N, 10)), np.arange(10) < 5
    yield "moderated_tests", lambda data: jaxfdr.moderated_tests(data, group).pvalue, data
    long = np.resize(p, (1, longest)) * (1 - 1e-3 * rng.random(longest))
    for name in "msl", "adaptive_msl":
        yield f"{name} of one long table", lfdr(name), long


def measured(function: Callable[..., Any], arrays: list[Any], device: Any, dtype: str) -> Any:
    """The first answer, and a row of the table."""
    with enable_x64(dtype == "float64"):
        arrays = [jax.device_put(x.astype(dtype), device) for x in arrays]
        began = time.perf_counter()
        program = jax.jit(jax.vmap(function)).lower(*arrays).compile()
        compiling, first, times = time.perf_counter() - began, np.asarray(program(*arrays)), []
        while len(times) < 15 and sum(times) < 0.5:
            began = time.perf_counter()
            last = jax.block_until_ready(program(*arrays))
            times.append(time.perf_counter() - began)
    used = program.memory_analysis()
    peak = used.argument_size_in_bytes + used.temp_size_in_bytes + used.output_size_in_bytes
    row = {"ms": 1e3 * min(times), "compile_s": compiling, "peak_mb": peak / 2**20}
    return first, row | {"repeats": np.array_equal(first, last, equal_nan=True)}


def of_function(name: str, function: Callable[..., Any], *arrays: np.ndarray) -> dict[str, Any]:
    rows, some = len(arrays[0]), max(len(arrays[0]) // 10, 1)
    wanted, slow = measured(function, [x[:some] for x in arrays], jax.devices("cpu")[0], "float64")
    got, row = measured(function, list(arrays), jax.devices()[0], "float32")
    copy = measured(lambda x: 1 - x, [arrays[0]], jax.devices()[0], "float32")[1]
    ratios = {"over_cpu": slow["ms"] / some / row["ms"] * rows, "over_copy": row["ms"] / copy["ms"]}
    error = float(np.abs(got[:some] - wanted).max())
    return {"work": name, "rows": rows} | row | ratios | {"error": error}


def of_study(name: str, replicates: int) -> dict[str, Any]:
    """The two precisions draw other tests, so `error` is the gap in RMSE, in standard errors."""
    model, method = simulation.Model2(0.85), getattr(jaxfdr, name)
    study = functools.partial(
        simulation.run_study, {"": model}, {"": method}, [N], replicates=replicates, progress=False
    )
    double = study() if jax.default_backend() != "tpu" else None
    with enable_x64(False):
        seconds, fixed = study_seconds({"": model}, method, N, replicates)
        single, again = study(), study()
    row = {"work": f"run_study({name})", "rows": replicates, "ms": 1e3 * seconds * replicates}
    if double is not None:
        gap = (single["rmse"] - double["rmse"]).abs() / (single["rmse_se"] * 2**0.5)
        row["error"] = gap[0]
    peak = (jax.devices()[0].memory_stats() or {}).get("peak_bytes_in_use")  # of the whole run
    row |= {"compile_s": fixed, "peak_mb": peak and peak / 2**20, "repeats": single.equals(again)}
    return row | {"over_cpu": plain_loop_seconds(N) / seconds}


def main() -> None:
    flags = start(
        __doc__,
        only={"default": "", "help": "a pattern that chooses the rows"},
        replicates={"type": int, "default": 2_000, "help": "in a batch; a study has ten batches"},
        longest={"type": int, "default": 10**8, "help": "the tests in the long table"},
    )
    sizes = (4, 20_000) if flags.quick else (flags.replicates, flags.longest)
    is_chosen = re.compile(flags.only or ("rwk|qvalue" if flags.quick else "")).search
    rows = [of_function(*case) for case in cases(*sizes) if is_chosen(case[0])]
    methods = ["rwk"] if flags.quick else ["msl", "adaptive_msl"]
    rows += [of_study(name, 10 * sizes[0]) for name in methods if is_chosen(f"run_study({name})")]
    kind = jax.devices()[0].device_kind
    versions = {"device": kind, "jax": jax.__version__}
    name = re.sub(r"\W+", "_", kind).lower()
    save_table([row | versions for row in rows], flags.out / f"accelerator_{name}.csv")


if __name__ == "__main__":
    main()
