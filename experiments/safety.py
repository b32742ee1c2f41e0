"""How `jaxfdr.fit`'s default behaves with no signal, under dependence, and as n grows."""

import warnings

import numpy as np
from common import save_table, start
from families import draw
from scipy import special, stats

import jaxfdr


def no_signal(n: int, replicates: int) -> dict[str, float]:
    result = jaxfdr.fit(np.random.default_rng(n).random((replicates, n)))
    return {"n": n, "some_discovery": result.discoveries(fdr=0.05).any(axis=1).mean()}


def clean_samples(family: str, n: int, replicates: int) -> dict[str, str | float]:
    p = draw(family, n, replicates).p
    warned = [bool(model.warnings) for model in jaxfdr.fit(p).models.values()]
    return {"family": family, "n": n, "warned": np.mean(warned)}


def correlated(block: int, correlation: float, pi0: float, replicates: int) -> dict[str, float]:
    """10,000 two-sided z-tests in equicorrelated blocks; the signals are shifted by 3."""
    rng, shape = np.random.default_rng([block, int(100 * correlation)]), (replicates, 10_000)
    shared = rng.normal(size=(replicates, shape[1] // block)).repeat(block, axis=1)
    is_null = rng.random(shape) < pi0
    z = correlation**0.5 * shared + (1 - correlation) ** 0.5 * rng.normal(size=shape) + 3 * ~is_null
    p = 2 * special.ndtr(-np.abs(z))
    row = {"block": block, "correlation": correlation, "pi0": pi0}
    calls = {
        "jaxfdr": jaxfdr.fit(p).discoveries(fdr=0.05),
        "bh": stats.false_discovery_control(p, axis=1) <= 0.05,
    }
    for name, found in calls.items():
        false_share = (found & is_null).sum(axis=1) / np.maximum(found.sum(axis=1), 1)
        row |= {name: false_share.mean(), f"{name}_se": stats.sem(false_share)}
    return row


def falling_error(family: str, sizes: list[int]) -> dict[str, str | float]:
    row: dict[str, str | float] = {"family": family}
    for n in sizes:
        p, truth, _ = draw(family, n, 6)
        row[f"n={n}"] = np.sqrt(np.mean((jaxfdr.fit(p).lfdr - truth) ** 2, axis=1)).mean()
    return row


def main() -> None:
    flags = start(__doc__)
    warnings.simplefilter("ignore", jaxfdr.FitWarning)
    few = 500 if flags.quick else 1
    rows = [no_signal(n, 2000 // few) for n in (10, 100, 1_000, 10_000)]
    save_table(rows, flags.out / "safety_no_signal.csv")
    clean = ("all-null", "model1-0.65", "model2-0.85", "sparse", "dense", "mostly-signal")
    rows = [clean_samples(family, n, 1000 // few) for family in clean for n in (1_000, 10_000)]
    save_table(rows, flags.out / "safety_warnings.csv")
    blocks = [(1, 0.0), (20, 0.5), (100, 0.8), (1000, 0.5), (1000, 0.8)]
    rows = [correlated(*block, pi0, max(500 // few, 2)) for block in blocks for pi0 in (0.9, 1.0)]
    save_table(rows, flags.out / "safety_dependence.csv")
    sizes = [1_000] if flags.quick else [3_000, 30_000, 300_000, 3_000_000]
    shapes = ("step-wide", "step-narrow", "ramp", "light-linear", "slow-fade", "weak-shift")
    save_table(
        [falling_error(name, sizes) for name in shapes], flags.out / "safety_consistency.csv"
    )


if __name__ == "__main__":
    main()
