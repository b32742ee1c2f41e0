"""Time and peak memory for very many tests. Each size runs in a process of its own (Unix only)."""

import multiprocessing
import resource
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import jaxfdr

CHUNK = 10**7


def chunk(number: int, size: int) -> np.ndarray:
    """A fifth of the p-values are signals, with density 0.1 p^-0.9. So g(1) = 0.82."""
    p = np.random.default_rng(number).random(size)
    p[: size // 5] **= 10
    return p


def peak_bytes() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )


def measure(n: int, in_chunks: bool, families: int = 1, pool: bool = False) -> dict[str, float]:
    warnings.simplefilter("ignore", jaxfdr.FitWarning)
    jaxfdr.fit(chunk(0, 10_000))  # compile first
    idle = peak_bytes()
    p = None if in_chunks else chunk(0, n)
    began = time.perf_counter()
    if p is None:
        size = min(n, CHUNK)
        model = sum(jaxfdr.count(chunk(i, size)) for i in range(n // size)).fit()
        pi0 = model.pi0
        total = sum(model.lfdr(chunk(i, size)).sum() for i in range(n // size))
    else:
        result = jaxfdr.fit(p if families == 1 else p.reshape(-1, families), axis=0, pool=pool)
        pi0, total = np.mean(result.pi0), result.lfdr.sum()
    row = {
        "n": n,
        "in_chunks": in_chunks,
        "families": families,
        "pool": pool,
        "seconds": time.perf_counter() - began,
    }
    memory = {"idle_gb": idle / 1e9, "peak_gb": peak_bytes() / 1e9}
    return row | memory | {"pi0": pi0, "mean_lfdr": total / n}


def measure_other(work: str, n: int) -> dict[str, float | str]:
    rng, idle = np.random.default_rng(0), peak_bytes()
    if work == "effects":
        se = rng.lognormal(0, 0.5, n)
        values = rng.normal(0, se)
    else:
        values = rng.normal(size=(2, n))
    values[..., : n // 5] += rng.laplace(0, 2, n // 5)
    began = time.perf_counter()
    result = (
        jaxfdr.fit_effects(values, se) if work == "effects" else jaxfdr.fit_studies(values.T, "z")
    )
    result.discoveries()
    row = {"n": n, "work": work, "seconds": time.perf_counter() - began}
    return row | {"idle_gb": idle / 1e9, "peak_gb": peak_bytes() / 1e9}


def main() -> None:
    from common import save_table, start  # here, to keep its libraries out of the measurement

    flags = start(__doc__)
    cases = [(10**7, False), (10**8, False), (10**9, True), (4 * 10**6, False, 20_000)]
    cases.append((2 * 10**6, False, 100_000, True))
    if flags.quick:
        cases = [(10**5, True), (2_000, False, 10)]
    with ProcessPoolExecutor(
        1, multiprocessing.get_context("spawn"), max_tasks_per_child=1
    ) as pool:
        rows = [pool.submit(measure, *case).result() for case in cases]
        others = [] if flags.quick else [("effects", 10**7), ("studies", 10**6)]
        rows += [pool.submit(measure_other, *case).result() for case in others]
    save_table(rows, flags.out / "scale.csv")


if __name__ == "__main__":
    main()
