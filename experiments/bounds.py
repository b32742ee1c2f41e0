"""How often the bounds cover, and how wide they are, beside the Simes bound and sanssouci."""

import time
import tracemalloc
import warnings
from collections.abc import Callable
from typing import Any

import covariate_designs
import numpy as np
import sanssouci
from common import save_table, start
from expression import Study, nci60, split
from families import Beta, StudentTest, z_test
from safety import AWKWARD
from scipy import special, stats

import jaxfdr

LEVEL = 0.1
Row = dict[str, Any]
ALTERNATIVES = {
    "z shifted by 2.5": z_test(2.5),
    "z with spread effects": z_test(0, 3, sides=2),
    "t with 6 df": StudentTest(6, 4),
    "step at 0.002": Beta(1, 1, end=0.002),
}

# Its template, the inverse, and the number of thresholds K. The first is its default. The second
# is the tightest here of its linear, shifted, Beta and learned templates, with K from 10 to n.
SANSSOUCI = {
    "default": (sanssouci.linear_template, sanssouci.inverse_linear_template, np.inf),
    "beta": (sanssouci.beta_template, sanssouci.inverse_beta_template, 100),
}


def simes(p: np.ndarray, called: np.ndarray) -> int:
    """The 95% bound of Goeman and Solari, and of Blanchard, Neuvial and Roquain."""
    ranked, k = np.sort(p[called]), np.arange(1, called.sum() + 2)
    return int(np.min(len(ranked) - np.searchsorted(ranked, 0.05 * k / len(p), "right") + k - 1))


def calibrated_thresholds(p: np.ndarray, permuted: np.ndarray, family: str) -> np.ndarray:
    """sanssouci's, with the step-down that its R version takes by default."""
    (template, inverse, most), n = SANSSOUCI[family], len(p)
    size, kept = min(most, n), np.full(n, True)
    while True:
        # A test that is set aside counts as p = 1, so that the template keeps its n.
        smallest = np.sort(np.where(kept, permuted, 1.0))[:, :size]
        pivots = sanssouci.get_pivotal_stats(smallest, lambda y, k, _: inverse(y, k, n))
        thresholds = template(np.quantile(pivots, 0.05), size, n)
        if not np.any(kept & (p < thresholds[0])):
            return thresholds
        kept &= p >= thresholds[0]


def of_the_list(result: jaxfdr.Result, is_null: np.ndarray) -> Row:
    called, bound = result.discoveries(LEVEL), result.false_upper(LEVEL)
    return {"listed": called.sum(), "bound": bound, "covers": is_null[called].sum() <= bound}


def means(rows: list[Row]) -> Row:
    return {key: np.mean([row[key] for row in rows]) for key in rows[0]}


def independent(name: str, pi0: float, n: int, replicates: int) -> Row:
    rng, alternative, rows = np.random.default_rng([n, int(100 * pi0)]), ALTERNATIVES[name], []
    for _ in range(replicates):
        is_null, p = rng.random(n) < pi0, rng.random(n)
        p[~is_null] = alternative.sample(rng, (int(np.sum(~is_null)),))
        result = jaxfdr.fit(p, complete=True, independent=True)
        # The tests of rank 1, 3, 10, ..., which span the whole curve.
        some = np.argsort(p)[np.unique(np.geomspace(1, n, 40).astype(int)) - 1]
        truth = pi0 / (pi0 + (1 - pi0) * alternative.density(p[some].clip(1e-300, 1 - 1e-9)))
        upper, near = result.lfdr_upper[some], np.abs(truth - 0.2).argmin()
        rows.append(
            of_the_list(result, is_null)
            | {
                "simes": simes(p, result.discoveries(LEVEL)),
                "pi0_covers": result.pi0_upper >= pi0,
                "lfdr_covers": np.mean((upper >= truth)[: max(np.sum(truth < 0.9), 1)]),
                "lfdr": truth[near],
                "lfdr_upper": upper[near],
            }
        )
    return {"alternative": name if pi0 < 1 else "none", "pi0": pi0, "n": n} | means(rows)


def other_inputs(replicates: int, n: int = 10_000) -> list[Row]:
    found: dict[str, list[Row]] = {}
    for seed in range(replicates):
        rng = np.random.default_rng(seed)
        is_null = rng.random(n) < 0.9
        z = rng.normal(size=n) + ~is_null * rng.choice([-1, 1], n) * rng.normal(3, 1, n)
        p = 2 * special.ndtr(-np.abs(z))
        cases = {name: make(z, p) for name, make in AWKWARD.items()}
        cases["20 families"] = p <= 1, p, {"by": np.arange(n) % 20}
        for name, (kept, values, options) in cases.items():
            result = jaxfdr.fit(values[kept], independent=True, **options)
            found.setdefault(name, []).append(of_the_list(result, is_null[kept]))
        designs = covariate_designs.FIRST[:5]
        p, covariates, _, is_null = covariate_designs.draw(designs[seed % 5], n, seed)
        result = jaxfdr.fit(p, covariates=covariates, independent=True)
        found.setdefault("a covariate", []).append(of_the_list(result, is_null))
    return [{"input": name} | means(rows) for name, rows in found.items()]


# What `fit` gets from a study: a row of values per labelling, and the options.
READINGS: dict[str, Callable[[Study], tuple[np.ndarray, Row]]] = {
    "p": lambda study: (study.p(), {}),
    "p to 0.001": lambda study: (study.p().round(3), {}),
    "t taken for z": lambda study: (study.t, {"statistic": "z"}),
    "two families": lambda study: (study.p(), {"by": np.arange(len(study.spread)) % 2}),
    "a covariate": lambda study: (study.p(), {"covariates": study.spread}),
}


def correlated(
    expression: np.ndarray, reading: str, pi0: float, permutations: int, replicates: int
) -> list[Row]:
    """Half of the studies have 6 arrays in each group, and half have 18."""
    rng, found = np.random.default_rng([permutations, int(100 * pi0)]), {False: [], True: []}
    shares = np.full(expression.shape[1], pi0)
    if reading == "a covariate":
        shares = 1 - 3 * (1 - pi0) * (stats.rankdata(expression.std(axis=0)) / len(shares)) ** 2
    for replicate in range(replicates):
        study = split(expression, rng, (6, 18)[replicate % 2], shares, permutations)
        (values, options), is_null = READINGS[reading](study), study.is_null
        p = study.p()
        thresholds = {name: calibrated_thresholds(p[0], p[1:], name) for name in SANSSOUCI}
        for permuted, rows in found.items():
            result = jaxfdr.fit(values[0], permuted=values[1:] if permuted else None, **options)
            called = result.discoveries(LEVEL)
            false_share = is_null[called].sum() / max(called.sum(), 1)
            theirs = {name: sanssouci.max_fp(p[0, called], x) for name, x in thresholds.items()}
            rows.append(
                of_the_list(result, is_null)
                | {
                    "simes": simes(p[0], called),
                    "sanssouci": theirs["default"],
                    "sanssouci_beta": theirs["beta"],
                    "sanssouci_beta_covers": is_null[called].sum() <= theirs["beta"],
                    "pi0_covers": np.mean(result.pi0_upper) >= is_null.mean(),
                    "fdr": false_share,
                    "over_a_quarter": false_share > 0.25,
                    "true": np.sum(called & ~is_null),
                }
            )
    head = {"reading": reading, "pi0": pi0}
    return [head | {"permutations": permutations * on} | means(rows) for on, rows in found.items()]


def cost(permutations: int, n: int) -> Row:
    """Against SciPy's t-tests of 10 arrays and 10, all relabellings in turn."""
    rng = np.random.default_rng(0)
    arrays, orders = rng.normal(size=(20, n)), [rng.permutation(20) for _ in range(permutations)]
    began = time.perf_counter()
    p = [stats.ttest_ind(arrays[order[:10]], arrays[order[10:]]).pvalue for order in orders]
    tested = time.perf_counter()
    jaxfdr.fit(p[0], permuted=iter(p[1:]))
    fitted = time.perf_counter()
    tracemalloc.start()
    jaxfdr.fit(p[0], permuted=(row.copy() for row in p[1:]))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    seconds = {"scipy_seconds": tested - began, "fit_seconds": fitted - tested}
    return {"permutations": permutations, "n": n, **seconds, "peak_mb": peak / 1e6}


def main() -> None:
    flags = start(__doc__)
    warnings.simplefilter("ignore", jaxfdr.FitWarning)
    sizes = {100: 2} if flags.quick else {100: 300, 1_000: 300, 10_000: 200, 1_000_000: 25}
    cells = [(name, pi0) for name in ALTERNATIVES for pi0 in (0.5, 0.9, 0.99)]
    rows = [
        independent(name, pi0, n, replicates)
        for name, pi0 in [*cells, (cells[0][0], 1.0)]
        for n, replicates in sizes.items()
    ]
    save_table(rows, flags.out / "bounds_independent.csv")
    save_table(other_inputs(1 if flags.quick else 200), flags.out / "bounds_inputs.csv")
    settings = [("p", pi0, 100) for pi0 in (1.0, 0.98, 0.9, 0.6)] + [("p", 0.9, 25)]
    settings += [(reading, 0.9, 100) for reading in list(READINGS)[1:]]
    rows = [row for x in settings for row in correlated(nci60(), *x, 1 if flags.quick else 300)]
    save_table(rows, flags.out / "bounds_correlated.csv")
    shapes = [(30, 2_000)] if flags.quick else [(1_000, 20_000), (1_000, 100_000)]
    save_table([cost(*shape) for shape in shapes], flags.out / "bounds_cost.csv")


if __name__ == "__main__":
    main()
