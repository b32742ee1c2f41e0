"""How `jaxfdr.fit`'s default behaves with little signal, awkward values and dependence."""

import warnings

import numpy as np
import polars as pl
from common import save_table, start
from families import draw
from scipy import special, stats
from valid_nulls import random_distortion

import jaxfdr


def no_signal(n: int, replicates: int) -> dict[str, float]:
    """No signal, and the same samples with three z-scores shifted by 3."""
    z = np.random.default_rng(n).normal(size=(replicates, n + 3))
    z[:, :3] += 3
    p = 2 * special.ndtr(-np.abs(z))
    ours = jaxfdr.fit(p, axis=1).discoveries(fdr=0.05)
    theirs = stats.false_discovery_control(p, axis=1) <= 0.05
    return {
        "n": n,
        "some_discovery": jaxfdr.fit(p[:, 3:], axis=1).discoveries(fdr=0.05).any(axis=1).mean(),
        "true_discoveries_over_bh": ours[:, :3].sum() / max(theirs[:, :3].sum(), 1),
    }


def valid_nulls(n: int, real: float, shapes: int) -> dict[str, float]:
    """Ten samples for each random shape of the nulls, at FDR 0.1. The effects are shifted by 3."""
    rng, rows = np.random.default_rng([n, round(100 * real)]), []
    for _ in range(shapes):
        distort = random_distortion(rng)
        for is_null in rng.random((10, n)) >= real:
            p = distort(2 * special.ndtr(-np.abs(rng.normal(size=n) + 3 * ~is_null)))
            result = jaxfdr.fit(p, independent=True)
            lists = result.discoveries(0.1), stats.false_discovery_control(p) <= 0.1
            false, true = (np.sum(lists & which, axis=1) for which in (is_null, ~is_null))
            covered = false[0] <= result.false_upper(0.1), is_null.mean() <= result.pi0_upper
            rows.append([*false / np.maximum(false + true, 1), *true, *covered])
    names = "fdr", "bh_fdr", "true", "bh_true", "false_upper_covers", "pi0_upper_covers"
    return {"n": n, "real": real} | dict(zip(names, np.mean(rows, 0), strict=True))


# What reaches `fit` from z and p: the rows that are kept, their values, and the options.
AWKWARD = {
    "exact": lambda z, p: (p <= 1, p, {}),
    "p to two digits": lambda z, p: (p <= 1, pl.Series(p).round_sig_figs(2).to_numpy(), {}),
    "p to 0.001": lambda z, p: (p <= 1, p.round(3), {}),
    "z to 0.1": lambda z, p: (p <= 1, z.round(1), {"statistic": "z"}),
    "z without signs": lambda z, p: (p <= 1, np.abs(z), {"statistic": "z"}),
    "half missing above 0.98": lambda z, p: ((p < 0.98) | (z > 0), p, {}),
    "cut at 0.001": lambda z, p: (p < 1e-3, p, {}),
    "cut at 0.05": lambda z, p: (p < 0.05, p, {}),
    "cut at 0.05, with n_tests": lambda z, p: (p < 0.05, p, {"n_tests": len(p)}),
}


def awkward(name: str, replicates: int, n: int = 50_000) -> dict[str, str | float]:
    """Two-sided z-tests, a tenth of them with effects from N(3, 1) in either direction."""
    rows = []
    for seed in range(replicates):
        rng = np.random.default_rng(seed)
        is_null = rng.random(n) < 0.9
        z = rng.normal(size=n) + ~is_null * rng.choice([-1, 1], n) * rng.normal(3, 1, n)
        kept, values, options = AWKWARD[name](z, 2 * special.ndtr(-np.abs(z)))
        result = jaxfdr.fit(values[kept], **options)
        found = is_null[kept][result.discoveries(fdr=0.05)]
        rows.append([result.pi0, len(found), found.sum() / max(len(found), 1)])
    return {"input": name} | dict(zip(("pi0", "discoveries", "fdr"), np.mean(rows, 0), strict=True))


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
    rows = [no_signal(n, 4000 // few) for n in (10, 100, 2_000, 10_000)]
    save_table(rows, flags.out / "safety_no_signal.csv")
    save_table(
        [awkward(name, max(40 // few, 1)) for name in AWKWARD], flags.out / "safety_awkward.csv"
    )
    rows = [valid_nulls(n, x, max(200 // few, 1)) for n in (300, 10_000) for x in (0.0, 0.03, 0.3)]
    save_table(rows, flags.out / "safety_valid.csv")
    clean = ("all-null", "model1-0.65", "model2-0.85", "sparse", "dense", "mostly-signal")
    rows = [clean_samples(family, n, 1000 // few) for family in clean for n in (1_000, 10_000)]
    save_table(rows, flags.out / "safety_warnings.csv")
    blocks = [
        (1, 0.0),
        (20, 0.5),
        (100, 0.8),
        (1000, 0.5),
        (1000, 0.8),
        (10_000, 0.5),
        (10_000, 0.8),
    ]
    rows = [correlated(*block, pi0, max(500 // few, 2)) for block in blocks for pi0 in (0.9, 1.0)]
    save_table(rows, flags.out / "safety_dependence.csv")
    sizes = [1_000] if flags.quick else [3_000, 30_000, 300_000, 3_000_000]
    shapes = ("step-wide", "step-narrow", "ramp", "light-linear", "slow-fade", "weak-shift")
    save_table(
        [falling_error(name, sizes) for name in shapes], flags.out / "safety_consistency.csv"
    )


if __name__ == "__main__":
    main()
