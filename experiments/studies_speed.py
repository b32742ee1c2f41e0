"""What a replicate of a study costs, from the draw to the scored list, and what its parts cost.

Each row is a ratio within one run, on tables of 5,000 tests in float64. Compiling is timed apart.
"""

import functools
import time
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from common import save_table, start
from peers import statsmodels_lfdr
from scipy import special, stats

import jaxfdr
from jaxfdr import simulation
from jaxfdr.simulation import Correlated, Model2

N, LEVEL = 5_000, 0.1
Row = dict[str, Any]


def best(*calls: Callable[[], Any], rounds: int = 9) -> np.ndarray:
    """The calls take turns, so that a busy spell on the machine slows all alike."""
    seconds = np.zeros((rounds + 1, len(calls)))
    for turn, place in np.ndindex(seconds.shape):
        began = time.perf_counter()
        jax.block_until_ready(calls[place]())
        seconds[turn, place] = time.perf_counter() - began
    return seconds[1:].min(axis=0)


def plain_loop_seconds(n: int) -> float:
    """For one replicate of Model 2, with NumPy, statsmodels and a sort."""
    rng = np.random.default_rng(0)

    def replicate() -> tuple[float, ...]:
        real = rng.random(n) > 0.85
        z = rng.normal(2.0 * real)
        p = special.ndtr(-z)
        lfdr, order = statsmodels_lfdr(p), p.argsort()
        listed = real[order[lfdr[order].cumsum() / np.arange(1, n + 1) <= LEVEL]]
        error = np.linalg.norm(lfdr - 1 / (1 + 0.15 / 0.85 * np.exp(2 * z - 2))) / n**0.5
        return error, (~listed).sum() / max(len(listed), 1), listed.sum() / real.sum()

    return best(lambda: [replicate() for _ in range(100)], rounds=5)[0] / 100


def study_seconds(models: Any, method: Any, n: int, replicates: int) -> tuple[float, float]:
    """For each replicate; and for tracing and compiling, by JAX's own clock, which is left out."""
    compiling: list[tuple[float, float]] = []

    def note(event: str, began: float, ended: float, **_: Any) -> None:
        if "/compile/" in event:
            compiling.append((began, ended))

    jax.monitoring.register_event_time_span_listener(note)
    began = time.perf_counter()
    simulation.run_study(models, {"": method}, [n], replicates=replicates, progress=False)
    whole, fixed, reached = time.perf_counter() - began, 0.0, 0.0
    jax.monitoring.clear_event_listeners()
    for began, ended in sorted(compiling):  # one trace may lie inside another
        fixed, reached = fixed + max(ended - max(began, reached), 0), max(reached, ended)
    return (whole - fixed) / replicates / len(models), fixed


def row(work: str, peer: str, ours: float, theirs: float, compiling: float | None = None) -> Row:
    times = {"jaxfdr_us": 1e6 * ours, "peer_us": 1e6 * theirs, "speedup": theirs / ours}
    return {"work": work, "peer": peer} | times | {"compile_s": compiling}


def studies(shrink: int) -> Iterator[Row]:
    model = Model2(0.85)
    designs = {
        "msl": (model, jaxfdr.msl, 16_000),
        "adaptive_msl": (model, jaxfdr.adaptive_msl, 16_000),
        "step_up": (model, jaxfdr.step_up, 16_000),
        "step_up, correlated": (Correlated(model, 0.5, 50), jaxfdr.step_up, 16_000),
        "step_up, t-tests": (simulation.TTests(0.85), jaxfdr.step_up, 1_000),
        "covariate_msl": (simulation.CovariateModel(0.85), jaxfdr.covariate_msl, 400),
        "pooled_lfdr": (simulation.Families(Model2(0.5)), jaxfdr.pooled_lfdr, 400),
        "shrunken_effects": (simulation.EffectSizes(0.85), jaxfdr.shrunken_effects, 200),
        "replication_lfdr": (simulation.Studies(model), jaxfdr.replication_lfdr, 200),
    }
    for name, (model, method, replicates) in list(designs.items())[: 1 if shrink > 1 else None]:
        ours, fixed = study_seconds({"": model}, method, N, replicates // shrink)
        yield row(f"run_study({name})", "plain loop", ours, plain_loop_seconds(N), fixed)
    if shrink == 1:
        many = simulation.grid(Model2, pi0=np.linspace(0.8, 0.9, 10), mu=np.linspace(1.8, 2.2, 10))
        sides = (many, 200), ({"": Model2(0.85)}, 20_000)
        seconds = [
            [study_seconds(x, jaxfdr.msl, N, size)[0] for x, size in sides] for _ in range(3)
        ]
        yield row("a grid of 100 models", "one model", *np.min(seconds, axis=0))


def parts(shrink: int) -> Iterator[Row]:
    rng = np.random.default_rng(0)
    p = special.ndtr(rng.normal(-2.0 * (rng.random((max(100 // shrink, 2), N)) > 0.85)))

    def vmapped(function: Callable[[Any], Any], rows: int = 32) -> Callable[[], Any]:
        return functools.partial(jax.jit(jax.vmap(function)), jax.device_put(p[:rows]))

    def lfdr(name: str, **options: Any) -> Callable[[], Any]:
        return vmapped(lambda p: getattr(jaxfdr, name)(p, pi0=0.85, **options).lfdr)

    by_scipy = functools.partial(stats.false_discovery_control, p, axis=1)
    lists = {"step_up": functools.partial(jaxfdr.step_up, fdr=LEVEL), "qvalue": jaxfdr.qvalue}
    for name, function in lists.items():
        yield row(f"vmap({name})", "SciPy", *best(vmapped(function, 100), by_scipy) / len(p))
    if shrink > 1:
        return
    slope = vmapped(lambda p: jax.grad(lambda pi0: jaxfdr.msl(p, pi0=pi0).lfdr.mean())(0.85))
    plain, others = (
        lfdr("msl"),
        {
            "gradient of msl": slope,
            "msl, probit": lfdr("msl", scale="probit", kernel="gaussian"),
            "msl_optax": lfdr("msl_optax"),
            "replication_lfdr": vmapped(lambda p: jaxfdr.replication_lfdr(p.reshape(-1, 2)).lfdr),
        },
    )
    for name, call in others.items():
        yield row(f"vmap({name})", "vmap(msl)", *best(call, plain) / 32)


def main() -> None:
    flags = start(__doc__)
    shrink = 200 if flags.quick else 1
    save_table([*studies(shrink), *parts(shrink)], flags.out / "studies_speed.csv")


if __name__ == "__main__":
    main()
