"""Every option of `jaxfdr.fit` on every kind of p-value: the FDR, and its bound's coverage."""

import warnings
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from common import save_table, start
from scipy import special, stats

import jaxfdr

LEVEL, RELABELLINGS = 0.1, 20
SHARES = 0.0, 0.03, 0.2  # of real effects

# From exact two-sided p-values, and a column that is known before the test, to what is reported.
SOURCES: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "uniform": lambda p, x: p,
    # Each row has a lattice of its own, which is coarse for large p.
    "discrete": lambda p, x: (np.ceil(p**0.25 * (k := 3 + np.floor(20 * x))) / k) ** 4,
    # The smallest of many p-values, times their number.
    "capped": lambda p, x: np.minimum(-np.log1p(-p), 1),
    "rounded": lambda p, x: p.round(3),
    "cut": lambda p, x: p,  # the rows from 0.05 up are dropped below; only n_tests gives a list
    "untestable rows": lambda p, x: np.where(x < 0.3, 1, p),
}


class Study(NamedTuple):
    p: np.ndarray
    z: np.ndarray
    is_null: np.ndarray
    x: np.ndarray  # marks the untestable rows, and the effects are commoner where it is high
    noise: np.ndarray
    relabelled: np.ndarray


def _labels(study: Study) -> np.ndarray:
    """People label what they already believe: the strong effects, and the plain nulls."""
    sure = np.where(study.is_null, study.p > 0.5, study.p < 0.01) & (study.noise < 0.7)
    return np.where(sure, ~study.is_null, np.nan)


OPTIONS: dict[str, Callable[[Study], dict[str, Any]]] = {
    "none": lambda s: {},
    "kerfdr": lambda s: {"method": "kerfdr"},
    "not monotone": lambda s: {"monotone": False},
    "bootstrap pi0": lambda s: {"pi0": "bootstrap"},
    "z-scores": lambda s: {"values": s.z, "statistic": "z"},
    "empirical null, z": lambda s: {"values": s.z, "statistic": "z", "null": "empirical"},
    "empirical null, p": lambda s: {"null": "empirical"},
    "permuted": lambda s: {"permuted": s.relabelled},
    "known": lambda s: {"known": _labels(s)},
    "floor": lambda s: {"floor": 5e-4},
    "n_tests": lambda s: {"values": np.where(s.p < 0.2, s.p, np.nan), "n_tests": len(s.p)},
    "by": lambda s: {"by": s.noise < 0.5},
    "pool": lambda s: {"by": np.floor(100 * s.x), "pool": True},
    "covariate": lambda s: {"covariates": s.x},
    "useless covariate": lambda s: {"covariates": s.noise},
}


def draw(source: str, n: int, share: float, rng: np.random.Generator) -> Study:
    x, noise = rng.random((2, n))
    is_null = rng.random(n) >= 2 * share * x
    z = rng.normal(size=n) + ~is_null * rng.choice([-3.2, 3.2], n)
    p = SOURCES[source](2 * special.ndtr(-np.abs(z)), x)
    p = np.where(p < 0.05, p, np.nan) if source == "cut" else p
    z = z.round(1) if source == "rounded" else -np.sign(z) * special.ndtri(p / 2)
    return Study(p, z, is_null, x, noise, SOURCES[source](rng.random((RELABELLINGS, n)), x))


def measure(option: str, source: str, share: float, n: int, runs: int) -> dict[str, Any]:
    rng, rows = np.random.default_rng([zlib.crc32(f"{option} {source} {share}".encode()), n]), []
    for _ in range(runs):
        study = draw(source, n, share, rng)
        given = {"values": study.p} | OPTIONS[option](study)
        result = jaxfdr.fit(**given, independent=True)
        called = result.discoveries(LEVEL)
        false = called & study.is_null
        # With `by`, the FDR is that of each family's list.
        family = given["by"] if option == "by" else np.ones(n, bool)
        theirs = stats.false_discovery_control(np.nan_to_num(study.p, nan=1)) <= LEVEL
        rows.append(
            [
                false[family].sum() / max(called[family].sum(), 1),
                false.sum() <= result.false_upper(LEVEL),
                *(np.sum(found & ~study.is_null) for found in (called, theirs)),
            ]
        )
    figures = dict(zip(("fdr", "covers", "true", "bh_true"), np.mean(rows, axis=0), strict=True))
    cell = {"option": option, "source": source, "real": share, "runs": runs}
    return cell | figures | {"fdr_se": stats.sem(np.array(rows)[:, 0])}


def main() -> None:
    flags = start(__doc__)
    warnings.simplefilter("ignore", jaxfdr.FitWarning)
    runs = {0.2: 2} if flags.quick else dict(zip(SHARES, (150, 60, 30), strict=True))
    rows = [
        measure(option, source, share, 3_000, count)
        for option in list(OPTIONS)[: 1 if flags.quick else None]
        for source in SOURCES
        for share, count in runs.items()
    ]
    table = save_table(rows, flags.out / "crossings.csv", show=False)
    with pl.Config(tbl_rows=-1):
        for figure in "fdr", "covers":
            print(table.pivot("source", index=["option", "real"], values=figure))


if __name__ == "__main__":
    main()
