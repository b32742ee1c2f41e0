"""What a proof costs: the proved lists beside the estimated ones, simulated and on real tables."""

import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import real_noise
from common import save_table, start
from peers import has_package, r_values
from public_tables import public_tables
from real_covariates import LEVEL, PEERS
from scipy import special, stats

import jaxfdr

# From a generator to a call that fits, and which claims would be true.
Design = Callable[[np.random.Generator], tuple[Callable[[], Any], np.ndarray]]


def two_sided(z: np.ndarray) -> np.ndarray:
    return 2 * special.ndtr(-np.abs(z))


def plain(n: int) -> Design:
    def draw(rng: np.random.Generator) -> Any:
        real = rng.random(n) < 0.25
        p = two_sided(3 * real + rng.normal(size=n))
        return lambda: jaxfdr.fit(p, complete=True), real

    return draw


def covariates(n: int, columns: int) -> Design:
    def draw(rng: np.random.Generator) -> Any:
        x = rng.random((n, columns))
        real = rng.random(n) < 0.5 * special.expit(12 * (x[:, :2].mean(axis=1) - 0.7))
        p = two_sided(real * rng.normal(2.7, 0.7, n) + rng.normal(size=n))
        return lambda: jaxfdr.fit(p, covariates=x), real

    return draw


def discrete(rng: np.random.Generator) -> Any:
    trials, real = rng.integers(4, 80, 4000), rng.random(4000) < 0.15
    p = stats.binom.sf(rng.binomial(trials, np.where(real, 0.72, 0.5)) - 1, trials, 0.5)
    return lambda: jaxfdr.fit(p, covariates=trials), real


def families(count: int, size: int, rho: float) -> Design:
    def draw(rng: np.random.Generator) -> Any:
        real = (rng.random((count, size)) < 0.4) & (rng.random((count, 1)) < 0.2)
        shared, own = rng.normal(size=(count, 1)), rng.normal(size=real.shape)
        p = two_sided(3 * real + rho**0.5 * shared + (1 - rho) ** 0.5 * own)
        return lambda: jaxfdr.fit(p, pool=True), real

    return draw


def signs(rng: np.random.Generator) -> Any:
    effect = (rng.random(3000) < 0.3) * rng.laplace(0, 2, 3000)
    estimate = effect + rng.standard_t(12, 3000)
    return lambda: jaxfdr.fit_effects(estimate, 1, 12), estimate * effect > 0


def studies(count: int, at_least: int, rho: float) -> Design:
    def draw(rng: np.random.Generator) -> Any:
        real = (rng.random((3000, 1)) < 0.15) & (rng.random((3000, count)) < 0.75)
        noise = rho**0.5 * rng.normal(size=(3000, 1)) + (1 - rho) ** 0.5 * rng.normal(
            size=real.shape
        )
        z = 3.3 * real * rng.choice([-1, 1], (3000, 1)) + noise
        return lambda: jaxfdr.fit_studies(z, "z", at_least), real.sum(axis=1) >= at_least

    return draw


def on_real_noise(model: str) -> Design:
    """Real arrays with random labels. The genes are correlated, which no theorem here covers."""

    def draw(rng: np.random.Generator) -> Any:
        first, second = real_noise.draw(list(real_noise.DESIGNS.values())[1], rng)
        p, is_real, (estimates, se, df) = first.p(), first.effects != 0, first.t_tests()
        sets = np.arange(len(p)) // real_noise.FAMILY
        return {
            "plain": (lambda: jaxfdr.fit(p, complete=True), is_real),
            "a covariate": (lambda: jaxfdr.fit(p, covariates=first.arrays.std(axis=0)), is_real),
            "families": (lambda: jaxfdr.fit(p, by=sets, pool=True), is_real),
            "signs": (lambda: jaxfdr.fit_effects(estimates, se, df), estimates * first.effects > 0),
            "two studies": (lambda: jaxfdr.fit_studies(np.c_[p, second.p()]), second.effects != 0),
        }[model]

    return draw


DESIGNS: dict[str, Design] = {
    "5,000 tests": plain(5000),
    "20 tests": plain(20),
    "a covariate": covariates(5000, 1),
    "a covariate, 300 tests": covariates(300, 1),
    "three covariates, two of use": covariates(1000, 3),
    "binomial tests, with their size": discrete,
    "families of 30": families(100, 30, 0),
    "families of 5": families(500, 5, 0),
    "families of 30, correlated at 0.2": families(100, 30, 0.2),
    "families of 30, correlated at 0.6": families(100, 30, 0.6),
    "signs": signs,
    "both of two studies": studies(2, 2, 0),
    "all of three studies": studies(3, 3, 0),
    "two of three studies": studies(3, 2, 0),
    "two studies that share samples": studies(2, 2, 0.4),
    **{
        f"real noise: {model}": on_real_noise(model)
        for model in ("plain", "a covariate", "families", "signs", "two studies")
    },
}


def one_run(design: Design, seed: int) -> list[float]:
    fit, is_true = design(np.random.default_rng(seed))
    began = time.perf_counter()
    result = fit()
    estimated, fitted = result.discoveries(LEVEL), time.perf_counter()
    with warnings.catch_warnings(record=True, action="always") as fell_back:
        found = result.discoveries(LEVEL, proved=True)
    cost = (time.perf_counter() - fitted) / (fitted - began)
    false = np.sum(found & ~is_true) / max(found.sum(), 1)
    return [false, np.sum(found & is_true), np.sum(estimated & is_true), bool(fell_back), cost]


def simulated(designs: dict[str, Design], runs: int) -> Iterator[dict[str, Any]]:
    for name, design in designs.items():
        false, proved, estimated, fell_back, cost = np.transpose(
            [one_run(design, seed) for seed in range(runs)]
        )
        yield {
            "design": name,
            "fdr": false.mean(),
            "fdr_se": false.std() / runs**0.5,
            "kept": proved.sum() / estimated.sum(),
            "other_theorem": fell_back.mean(),
            "time_over_fit": np.median(cost),
        }


def real(name: str, table: np.ndarray) -> dict[str, Any]:
    p, result = table[:, 0], jaxfdr.fit(table[:, 0], covariates=table[:, 1:])
    row = {
        "table": name,
        "covariates": table.shape[1] - 1,
        "BH": int(np.sum(stats.false_discovery_control(p) <= LEVEL)),
        "estimated": int(result.discoveries(LEVEL).sum()),
        "proved": int(result.discoveries(LEVEL, proved=True).sum()),
        "proved, first covariate": int(
            jaxfdr.fit(p, covariates=table[:, 1]).discoveries(LEVEL, proved=True).sum()
        ),
    }
    for peer in "IHW without pi0", "IHW":
        script = f"level <- {LEVEL}; p <- data[, 1]; x <- data[, -1, drop=FALSE]\n{PEERS[peer][1]}"
        row[peer] = int(r_values(script, table)[0]) if has_package("IHW") else None
    return row


def main() -> None:
    more = {"nargs": "*", "default": [], "type": Path, "help": "CSV files: p, then covariates"}
    flags = start(__doc__, more=more)
    warnings.simplefilter("ignore", jaxfdr.FitWarning)
    designs, runs = (dict(list(DESIGNS.items())[:3]), 2) if flags.quick else (DESIGNS, 100)
    save_table(list(simulated(designs, runs)), flags.out / "proved.csv")
    tables = public_tables(flags.quick)
    tables |= {path.name.split(".")[0]: pl.read_csv(path).to_numpy() for path in flags.more}
    save_table([real(*item) for item in tables.items()], flags.out / "proved_real.csv")


if __name__ == "__main__":
    main()
