"""Every entry point on real arrays with random labels and known effects, beside Benjamini-Hochberg.

Real genes are correlated, have heavy tails, and vary more where they change more. No simulation
that meets a model's assumptions shows what that does to its list.
"""

import functools
import warnings
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from common import save_table, start
from expression import labelled, nci60
from numpy.random import Generator
from scipy import optimize, special, stats

import jaxfdr

LEVEL, GENES, FAMILY = 0.05, 3_000, 20


class Design(NamedTuple):
    group: int  # arrays on each side
    real: int  # genes
    size: float  # of an effect, in standard errors


DESIGNS = {
    "one real gene, 15 against 15": Design(15, 1, 10),
    "150 real genes, 15 against 15": Design(15, 150, 3.5),
    "150 real genes, 5 against 5": Design(5, 150, 4.5),
}


class Study(NamedTuple):
    arrays: np.ndarray  # the first half is one group
    effects: np.ndarray

    def t_tests(self, moderated: bool = False) -> tuple[np.ndarray, np.ndarray, float]:
        """The estimates, their standard errors and the degrees of freedom."""
        first, second = np.split(self.arrays, 2)
        df, variances = len(self.arrays) - 2, (first.var(0, ddof=1) + second.var(0, ddof=1)) / 2
        if moderated:
            variances, df = moderate(variances, df)
        return first.mean(axis=0) - second.mean(axis=0), np.sqrt(2 * variances / len(first)), df

    def p(self, moderated: bool = False) -> np.ndarray:
        estimates, se, df = self.t_tests(moderated)
        return 2 * special.stdtr(df, -np.abs(estimates / se))


def moderate(variances: np.ndarray, df: float) -> tuple[np.ndarray, float]:
    """As limma does (Smyth, 2004)."""
    logs = np.log(variances) - special.digamma(df / 2) + np.log(df / 2)
    excess = max(logs.var(ddof=1) - special.polygamma(1, df / 2), 1e-3)
    half = optimize.brentq(lambda x: special.polygamma(1, x) - excess, 1e-3, 1e4)
    scale = np.exp(logs.mean() + special.digamma(half)) / half
    return (2 * half * scale + df * variances) / (2 * half + df), 2 * half + df


def draw(design: Design, rng: Generator) -> list[Study]:
    """Two studies on different arrays. Half of the first's real genes are real in the second."""
    expression = nci60()[rng.permutation(len(nci60()))]
    expression = expression[:, rng.choice(expression.shape[1], GENES, replace=False)]
    sd, seed, studies = expression.std(axis=0), rng.integers(2**31), []
    for arrays, real in zip(
        np.split(expression, 2), (design.real, -(-design.real // 2)), strict=True
    ):
        # An effect grows as the root of its gene's SD, and is the same in both studies.
        unit = np.sqrt(sd * np.median(sd)) / arrays.std(axis=0, ddof=1)
        sizes = {"mu": design.size * unit, "spread": unit, "pi0": np.arange(GENES) >= real}
        drawn = labelled(arrays, seed, per_group=design.group, **sizes)
        studies.append(Study(drawn.data.T, drawn.effect))
    return studies


class Listed(NamedTuple):
    found: np.ndarray
    is_false: np.ndarray
    p: np.ndarray  # that Benjamini-Hochberg gets
    bound: float = np.nan
    warned: bool = False  # of a covariate


def _by_fit(study: Study, p: np.ndarray, **options: Any) -> Listed:
    result = jaxfdr.fit(p, **options)
    warned = any(item.code.startswith("covariate") for item in result.warnings)
    found, bound = result.discoveries(LEVEL), result.false_upper(LEVEL)
    return Listed(found, study.effects == 0, p, bound, warned)


def plain(study: Study, *_: Any) -> Listed:
    return _by_fit(study, study.p())


def permuted(study: Study, _: Study, rng: Generator) -> Listed:
    standard, half = stats.zscore(study.arrays), len(study.arrays) // 2
    labels = rng.permuted(np.tile(np.repeat([1.0, -1.0], half), (100, 1)), axis=1)
    r = labels @ standard / len(standard)
    p = special.betainc(half - 1, 0.5, np.maximum(1 - r**2, 0))
    return _by_fit(study, study.p(), permuted=p)


def with_sd(study: Study, *_: Any, moderated: bool = False) -> Listed:
    return _by_fit(study, study.p(moderated), covariates=study.arrays.std(axis=0))


def pooled(study: Study, *_: Any) -> Listed:
    return _by_fit(study, study.p(), by=np.arange(GENES) // FAMILY, pool=True)


def families(study: Study, *_: Any) -> Listed:
    p, effects = (x.reshape(-1, FAMILY) for x in (study.p(), study.effects))
    found = jaxfdr.fit(p, pool=True).family_frame()["fdr"].to_numpy() <= LEVEL
    return Listed(found, ~effects.any(axis=1), stats.false_discovery_control(p, axis=1).min(axis=1))


def signs(study: Study, *_: Any, moderated: bool = False) -> Listed:
    estimates, se, df = study.t_tests(moderated)
    effects, is_false = jaxfdr.fit_effects(estimates, se, df), estimates * study.effects <= 0
    found, bound = effects.discoveries(LEVEL), effects.false_upper(LEVEL)
    return Listed(found, is_false, study.p(moderated), bound)


def replication(first: Study, second: Study, _: Generator) -> Listed:
    p = np.column_stack([first.p(), second.p()])
    z = -special.ndtri(p / 2) * np.sign([first.t_tests()[0], second.t_tests()[0]]).T
    result = jaxfdr.fit_studies(z, "z")
    found, bound = result.discoveries(LEVEL), result.false_upper(LEVEL)
    return Listed(found, second.effects == 0, p.max(axis=1), bound)


LISTS: dict[str, Callable[..., Listed]] = {
    "fit": plain,
    "fit, permuted": permuted,
    "fit, SD as covariate": with_sd,
    "fit, SD as covariate, moderated t": functools.partial(with_sd, moderated=True),
    "pooled tests": pooled,
    "pooled families": families,
    "effects": signs,
    "effects, moderated t": functools.partial(signs, moderated=True),
    "replication": replication,
}


def measure(design: str, name: str, runs: int) -> dict[str, Any]:
    """Every list sees the same samples of a design."""
    rows = []
    for run in range(runs):
        rng = np.random.default_rng([zlib.crc32(design.encode()), run])
        listed = LISTS[name](*draw(DESIGNS[design], rng), rng)
        row = {}
        plain = stats.false_discovery_control(listed.p) <= LEVEL
        for prefix, found in ("bh_", plain), ("", listed.found):
            false = np.sum(found & listed.is_false)
            row |= {
                f"{prefix}fdr": false / max(found.sum(), 1),
                f"{prefix}true": found.sum() - false,
            }
        covers = np.nan if np.isnan(listed.bound) else false <= listed.bound
        rows.append(row | {"covers": covers, "warned": listed.warned})
    means = {key: float(np.mean([row[key] for row in rows])) for key in rows[0]}
    excess = [row["fdr"] - row["bh_fdr"] for row in rows]
    errors = {"fdr_se": stats.sem([row["fdr"] for row in rows]), "excess_se": stats.sem(excess)}
    return {"design": design, "list": name, "runs": runs} | means | errors


def main() -> None:
    flags = start(__doc__)
    warnings.simplefilter("ignore", jaxfdr.FitWarning)
    designs, runs = (list(DESIGNS)[:1], 2) if flags.quick else (DESIGNS, 300)
    rows = [measure(design, name, runs) for design in designs for name in LISTS]
    save_table(rows, flags.out / "real_noise.csv")


if __name__ == "__main__":
    main()
