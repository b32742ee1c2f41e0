"""`fit_effects` beside R's ashr: the error of the shrunken effects, wrong signs, and coverage."""

import warnings
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import peers
from common import save_table, start
from numpy.random import Generator
from scipy import stats

import jaxfdr

LEVEL, TESTS = 0.05, 1_000


class Design(NamedTuple):
    effects: Callable[[Generator], np.ndarray]
    real: float = 0.3
    spread: float = 0.3  # the SD of the log of the standard error
    df: Any = None
    table: str = "whole"
    rho: float = 0  # the correlation of the noise, within each of ten blocks

    def draw(self, rng: Generator) -> np.ndarray:
        """Rows of the estimates, their standard errors and the true effects."""
        se = np.exp(self.spread * rng.normal(size=TESTS))
        real = np.where(se < 1, self.real, 0) if self.table == "noisy null" else self.real
        effects = (rng.random(TESTS) < real) * self.effects(rng)
        sigma = se
        if self.table == "moderated":  # given such a standard error, the true one is as unsure as t
            sigma = se / np.sqrt(rng.chisquare(self.df, TESTS) / self.df)
        elif self.df is not None:
            se = sigma * np.sqrt(rng.chisquare(self.df, TESTS) / self.df)
        noise = rng.normal(size=TESTS)
        if self.rho:
            shared = rng.normal(size=10).repeat(TESTS // 10)
            noise = self.rho**0.5 * shared + (1 - self.rho) ** 0.5 * noise
        return np.array([effects + sigma * noise, se, effects])

    def reported(self, rng: Generator) -> tuple[np.ndarray, int | None]:
        """And for a filtered table, how many tests were run."""
        if self.table == "filtered":
            rows = np.hstack([self.draw(rng) for _ in range(25)])
            kept = np.flatnonzero(np.abs(rows[0] / rows[1]) > 1.96)[:TESTS]
            return rows[:, kept], int(kept[-1]) + 1
        rows = self.draw(rng)
        return np.vstack([rows[0].round(), rows[1:]]) if self.table == "rounded" else rows, None


def laplace(rng: Generator) -> np.ndarray:
    return rng.laplace(0, 2.5, TESTS)


DESIGNS = {
    "Laplace": Design(laplace),
    "Student's t, 2 df": Design(lambda rng: rng.standard_t(2, TESTS), real=1),
    "exponential, all up": Design(lambda rng: rng.exponential(3, TESTS)),
    "three values": Design(lambda rng: rng.choice([-5.0, 2.5, 6], TESTS)),
    "uniform": Design(lambda rng: rng.uniform(-4, 4, TESTS), real=0.6),
    "errors over six orders": Design(laplace, spread=2.3),
    "noisy tests are null": Design(laplace, real=0.6, spread=0.7, table="noisy null"),
    "3 df": Design(laplace, df=3),
    "moderated errors, 8 df": Design(laplace, df=8, table="moderated"),
    "rounded to whole numbers": Design(laplace, table="rounded"),
    "filtered at p < 0.05": Design(laplace, real=0.05, table="filtered"),
    "no effects, 3 df": Design(laplace, real=0, df=3),
    "2, 3 or 30 df": Design(laplace, df=np.resize([2, 3, 30], TESTS)),
    "ten blocks, correlation 0.8": Design(laplace, rho=0.8),
}


def judge(mean: np.ndarray, svalue: np.ndarray, true: np.ndarray) -> dict[str, float]:
    """Each has a row per sample."""
    called, is_right = svalue <= LEVEL, np.sign(mean) * true > 0
    wrong = np.sum(called & ~is_right, axis=1) / called.sum(axis=1).clip(1)
    return {
        "rmse": np.sqrt(np.mean((mean - true) ** 2)),
        "right_signs": np.mean(np.sum(called & is_right, axis=1)),
        "wrong_share": wrong.mean(),
        "wrong_share_se": stats.sem(wrong),
    }


def measure(name: str, runs: int, with_ashr: bool) -> list[dict[str, Any]]:
    design, rng = DESIGNS[name], np.random.default_rng(zlib.crc32(name.encode()))
    tables = [design.reported(rng) for _ in range(runs)]
    estimates, se, true = np.stack([rows for rows, _ in tables], axis=1)
    fits = [jaxfdr.fit_effects(*rows[:2], design.df, n_tests=run) for rows, run in tables]
    mean, svalue, lower, upper = np.stack([[x.mean, x.svalue, *x.interval()] for x in fits], axis=1)
    covered = ((lower <= true) & (true <= upper))[svalue <= LEVEL]
    rows = {"jaxfdr": judge(mean, svalue, true) | {"covers": covered.sum() / max(covered.size, 1)}}
    p = 2 * stats.t.sf(
        np.abs(estimates / se), np.inf if design.df is None else np.atleast_2d(design.df)
    )
    rows["Benjamini-Hochberg"] = judge(estimates, stats.false_discovery_control(p, axis=1), true)
    for setting in peers.ASHR_SETTINGS if with_ashr and not np.ndim(design.df) else ():
        rows[f"ashr, {setting}"] = judge(*peers.ashr(estimates, se, design.df, setting)[:2], true)
    return [{"design": name, "method": method} | row for method, row in rows.items()]


def main() -> None:
    flags = start(__doc__)
    warnings.simplefilter("ignore", jaxfdr.FitWarning)
    names, runs = (list(DESIGNS)[:1], 2) if flags.quick else (DESIGNS, 30)
    with_ashr = not flags.quick and peers.has_package("ashr")
    rows = [row for name in names for row in measure(name, runs, with_ashr)]
    save_table(rows, flags.out / "effects.csv")


if __name__ == "__main__":
    main()
