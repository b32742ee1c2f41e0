"""Pooled families beside one fit to all tests: discoveries, both FDRs, and the bound's coverage."""

import warnings
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from common import save_table, start
from expression import nci60, split
from numpy.random import Generator
from scipy import signal, special, stats
from scipy.cluster.vq import kmeans2

import jaxfdr

LEVEL = 0.1
Noise = Callable[[Generator, tuple[int, int]], np.ndarray]


def equicorrelated(rho: Any) -> Noise:
    return lambda rng, shape: (
        np.sqrt(rho) * rng.normal(size=(shape[0], 1)) + np.sqrt(1 - rho) * rng.normal(size=shape)
    )


def in_blocks(rng: Generator, shape: tuple[int, int]) -> np.ndarray:
    return equicorrelated(0.7)(rng, (shape[0] * shape[1] // 8, 8)).reshape(shape)


def autoregressive(rng: Generator, shape: tuple[int, int]) -> np.ndarray:
    steps = rng.normal(size=(shape[0], shape[1] + 100))
    return signal.lfilter([np.sqrt(1 - 0.9**2)], [1, -0.9], steps)[:, 100:]


def of_mixed_signs(rng: Generator, shape: tuple[int, int]) -> np.ndarray:
    loadings = 2 * rng.beta(2, 2, shape) - 1
    factor = rng.normal(size=(shape[0], 1))
    return loadings * factor + np.sqrt(1 - loadings**2) * rng.normal(size=shape)


class Design(NamedTuple):
    """In an active family, 10% to 60% of the tests have an effect, of a Gamma size with mean 3."""

    noise: Noise = equicorrelated(0)
    active: float = 0.15
    shape: tuple[int, int] = (300, 40)
    reported: Callable[[np.ndarray], np.ndarray] = np.copy

    def draw(self, rng: Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """p, each test's family, and whether it is null."""
        column = self.shape[0], 1
        share = (rng.random(column) < self.active) * rng.uniform(0.1, 0.6, column)
        is_null = rng.random(self.shape) >= share
        effects = ~is_null * rng.choice([-1, 1], self.shape) * rng.gamma(9, 1 / 3, self.shape)
        p = 2 * special.ndtr(-np.abs(self.noise(rng, self.shape) + effects))
        family = np.repeat(np.arange(self.shape[0]), self.shape[1])
        return self.reported(p).ravel(), family, is_null.ravel()


class OneHit:
    """Half of 200 families of 10 hold one strong effect, which says nothing about their others."""

    def draw(self, rng: Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        is_real = (np.arange(2_000) % 10 == 0) & (rng.random(200) < 0.5).repeat(10)
        z = rng.normal(size=2_000) + is_real * rng.gamma(36, 1 / 6, 2_000)
        return 2 * special.ndtr(-np.abs(z)), np.arange(2_000) // 10, ~is_real


class UnequalSizes:
    """One family of 4,000 has no effects. In 200 families of 2, half of the tests have one."""

    def draw(self, rng: Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        family = np.maximum(np.arange(-3_998, 402) // 2, 0)
        is_real = (family > 0) & (rng.random(len(family)) < 0.5)
        z = rng.normal(size=len(family)) + is_real * rng.gamma(36, 1 / 12, len(family))
        return 2 * special.ndtr(-np.abs(z)), family, ~is_real


class NearTheGene(NamedTuple):
    """As for eQTLs: weak effects of one sign, likelier near the middle of their family."""

    noise: Noise = equicorrelated(0)
    active: float = 0.2
    shape: tuple[int, int] = (200, 60)
    in_order: bool = False  # of their distance, so that effects lie in the same blocks of noise

    def draw(self, rng: Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.with_covariate(rng)[:3]

    def with_covariate(self, rng: Generator) -> tuple[np.ndarray, ...]:
        distance = rng.uniform(-1, 1, self.shape)
        distance = np.sort(distance) if self.in_order else distance
        is_active = rng.random((self.shape[0], 1)) < self.active
        is_real = is_active & (rng.random(self.shape) < 0.9 * np.exp(-4 * np.abs(distance)))
        p = 2 * special.ndtr(-np.abs(self.noise(rng, self.shape) + 2.5 * is_real))
        family = np.repeat(np.arange(self.shape[0]), self.shape[1])
        return p.ravel(), family, ~is_real.ravel(), distance.ravel()


class GeneClusters:
    """Real genes in 150 clusters of like expression, so that the families are correlated too."""

    def __init__(self) -> None:
        self.family = kmeans2(stats.zscore(nci60()).T, 150, minit="++", seed=1)[1]

    def draw(self, rng: Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        study = split(nci60(), rng, 15, 1 - 0.35 * (rng.random(150) < 0.15)[self.family], 0)
        return study.p()[0], self.family, study.is_null


DESIGNS = {
    "independent": Design(),
    "every family active": Design(active=1),
    "families of 4": Design(shape=(2_000, 4)),
    "12 families of 1,000": Design(active=0.5, shape=(12, 1_000)),
    **{f"correlation {rho}": Design(equicorrelated(rho)) for rho in (0.15, 0.45, 0.8)},
    "correlation 0 to 0.8, by family": Design(equicorrelated(np.linspace(0, 0.8, 300)[:, None])),
    "blocks of 8, correlation 0.7": Design(in_blocks),
    "autoregressive, 0.9": Design(autoregressive),
    "correlations of both signs": Design(of_mixed_signs),
    "weak effects, autoregressive": NearTheGene(autoregressive),
    "weak effects together, autoregressive": NearTheGene(autoregressive, in_order=True),
    "rounded to two decimals": Design(reported=lambda p: p.round(2)),
    "capped at 1": Design(reported=lambda p: np.minimum(-np.log1p(-p), 1)),
    "one hit in a family": OneHit(),
    "few active families": Design(active=0.04, shape=(100, 40)),
    "one huge family, and tiny ones": UnequalSizes(),
    "no effects": Design(active=0),
    "no effects, blocks of 8": Design(in_blocks, active=0),
}


WITH_A_COVARIATE = {
    "independent": NearTheGene(),
    "families of 3": NearTheGene(shape=(4_000, 3)),
    "few active families": NearTheGene(active=0.03),
    "correlation 0.45": NearTheGene(equicorrelated(0.45)),
    "blocks of 8, correlation 0.7": NearTheGene(in_blocks, shape=(200, 64), in_order=True),
    "autoregressive, 0.9": NearTheGene(autoregressive, in_order=True),
    "no effects, autoregressive": NearTheGene(autoregressive, active=0, in_order=True),
}


def measure_with_covariate(name: str, design: NearTheGene, runs: int) -> dict[str, Any]:
    rng, rows = np.random.default_rng(zlib.crc32(name.encode())), []
    for _ in range(runs):
        p, family, is_null, x = design.with_covariate(rng)
        both = jaxfdr.fit(p, by=family, pool=True, covariates=x, independent=True)
        called = both.discoveries(LEVEL)
        alone = jaxfdr.fit(p, by=family, pool=True), jaxfdr.fit(p, covariates=x)
        false = np.sum(called & is_null)
        true = (np.sum(one.discoveries(LEVEL) & ~is_null) for one in (both, *alone))
        rows.append([*true, false / max(called.sum(), 1), false <= both.false_upper(LEVEL)])
    names = "true", "pooled_true", "covariate_true", "fdr", "covers"
    means = dict(zip(names, np.mean(rows, axis=0), strict=True))
    return {"design": name, "runs": runs} | means | {"fdr_se": stats.sem(rows)[3]}


def measure(name: str, design: Any, runs: int) -> dict[str, Any]:
    rng, rows = np.random.default_rng(zlib.crc32(name.encode())), []
    for _ in range(runs):
        p, family, is_null = design.draw(rng)
        result = jaxfdr.fit(p, by=family, pool=True, independent=True)
        called, families = result.discoveries(LEVEL), result.family_frame()
        found = families.filter(families["fdr"] <= LEVEL)["family"].to_numpy()
        rows.append(
            {
                "true": np.sum(called & ~is_null),
                "one_fit_true": np.sum(jaxfdr.fit(p).discoveries(LEVEL) & ~is_null),
                "fdr": np.sum(called & is_null) / max(called.sum(), 1),
                "family_fdr": np.sum(np.bincount(family, ~is_null)[found] == 0)
                / max(len(found), 1),
                "covers": np.sum(called & is_null) <= result.false_upper(LEVEL),
            }
        )
    means = {key: np.mean([row[key] for row in rows]) for key in rows[0]}
    return {"design": name, "runs": runs} | means | {"fdr_se": stats.sem([x["fdr"] for x in rows])}


def main() -> None:
    flags = start(__doc__)
    warnings.simplefilter("ignore", jaxfdr.FitWarning)
    designs = DESIGNS | {"clusters of real genes": GeneClusters()}
    rows = [measure(name, design, 2 if flags.quick else 200) for name, design in designs.items()]
    save_table(rows, flags.out / "pooling.csv")
    chosen = list(WITH_A_COVARIATE.items())[: 1 if flags.quick else None]
    rows = [measure_with_covariate(*x, 2 if flags.quick else 200) for x in chosen]
    save_table(rows, flags.out / "pooling_covariates.csv")


if __name__ == "__main__":
    main()
