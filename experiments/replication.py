"""`fit_studies` beside Benjamini-Hochberg on the partial-conjunction p-value."""

import warnings
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from common import save_table, start
from numpy.random import Generator
from scipy import special, stats

import jaxfdr

LEVEL = 0.1


def p_of(z: np.ndarray) -> np.ndarray:
    return 2 * special.ndtr(-np.abs(z))


def top_hits_only(z: np.ndarray) -> np.ndarray:
    return np.column_stack([z[:, 0], np.where(p_of(z[:, 0]) < 0.01, z[:, 1], np.nan)])


class Design(NamedTuple):
    """A fifth of the tests are active: each is then real in each study by chance, or in just one.

    An effect's z is a Gamma size with mean 3.5, which varies by a quarter between the studies.
    """

    studies: int = 2
    shared: float = 0.6  # that chance; at 0, an active test is real in just one study
    correlation: Any = 0.0
    at_least: int = 2
    statistic: str = "z"
    reported: Callable[[np.ndarray], np.ndarray] = np.copy
    tests: int = 5_000
    power: Any = 1.0  # a factor on each study's effects

    def draw(self, rng: Generator) -> tuple[np.ndarray, np.ndarray]:
        """The values, and which tests replicate."""
        shape, column = (self.tests, self.studies), (self.tests, 1)
        is_real = rng.random(shape) < self.shared
        if not self.shared:
            is_real = np.arange(self.studies)[None] == rng.integers(self.studies, size=column)
        is_real &= rng.random(column) < 0.2
        sizes = rng.choice([-1, 1], column) * rng.gamma(12, 3.5 / 12, column)
        covariance = np.where(np.eye(self.studies), 1, self.correlation)
        noise = rng.multivariate_normal(np.zeros(self.studies), covariance, self.tests)
        effects = is_real * sizes * rng.lognormal(0, 0.25, shape) * np.atleast_2d(self.power)
        values = self.reported(noise + effects)
        return values, np.sum(is_real & ~np.isnan(values), axis=1) >= self.at_least


def as_p(change: Callable[[np.ndarray], np.ndarray] = np.copy) -> dict[str, Any]:
    return {"statistic": "p", "reported": lambda z: change(p_of(z))}


DESIGNS = {
    "independent": Design(),
    "500 tests": Design(tests=500),
    "unequal power": Design(shared=0.8, power=[1.7, 0.7]),
    "2 of 3, of unequal power": Design(3, power=[1.7, 1, 0.6]),
    "correlation 0.3": Design(correlation=0.3),
    "correlation 0.7": Design(correlation=0.7),
    "correlation 0.4, p-values": Design(correlation=0.4, **as_p()),
    "p rounded to two decimals": Design(**as_p(lambda p: p.round(2))),
    "p capped at 1": Design(**as_p(lambda p: np.minimum(-np.log1p(-p), 1))),
    "only the first's top hits in the second": Design(reported=top_hits_only),
    "both filtered at p < 0.1": Design(reported=lambda z: np.where(p_of(z) < 0.1, z, np.nan)),
    "2 of 4, in two correlated pairs": Design(4, 0.4, np.kron(np.eye(2), np.full((2, 2), 0.4))),
    "4 of 8": Design(8, 0.5, at_least=4),
    "nothing replicates": Design(shared=0),
    "nothing replicates, correlation 0.4": Design(shared=0, correlation=0.4),
    "the same, p-values": Design(shared=0, correlation=0.4, **as_p()),
}


def partial_conjunction(values: np.ndarray, design: Design) -> np.ndarray:
    """The k-th smallest p, times the studies left. Tests that a study lacks count as 1."""
    p = np.nan_to_num(p_of(values) if design.statistic == "z" else values, nan=1)
    combined = np.sort(p)[:, design.at_least - 1] * (design.studies - design.at_least + 1)
    return stats.false_discovery_control(np.minimum(combined, 1)) <= LEVEL


def measure(name: str, runs: int) -> dict[str, Any]:
    design, rng, rows = DESIGNS[name], np.random.default_rng(zlib.crc32(name.encode())), []
    for _ in range(runs):
        values, replicates = design.draw(rng)
        result = jaxfdr.fit_studies(
            values, design.statistic, design.at_least, complete=True, independent=True
        )
        called = result.discoveries(LEVEL)
        true = (np.sum(x & replicates) for x in (called, partial_conjunction(values, design)))
        false = np.sum(called & ~replicates)
        rows.append([*true, false / max(called.sum(), 1), false <= result.false_upper(LEVEL)])
    names = "true", "conjunction_true", "fdr", "covers"
    means = dict(zip(names, np.mean(rows, axis=0), strict=True))
    return {"design": name, "runs": runs} | means | {"fdr_se": stats.sem(rows)[2]}


def main() -> None:
    flags = start(__doc__)
    warnings.simplefilter("ignore", jaxfdr.FitWarning)
    names, runs = (list(DESIGNS)[:1], 2) if flags.quick else (DESIGNS, 30)
    save_table(
        [measure(name, runs if DESIGNS[name].studies < 8 else 10) for name in names],
        flags.out / "replication.csv",
    )


if __name__ == "__main__":
    main()
