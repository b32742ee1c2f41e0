"""How long a wholly false list can be: real arrays with random labels, so that no gene differs.

The leukaemia arrays are those of the B-cell patients with BCR/ABL or with no known lesion in
Chiaretti et al. (2004). They are used if R has the package ALL.
"""

import warnings
from collections import defaultdict

import numpy as np
from common import save_table, start
from expression import nci60, split
from peers import has_package, r_values
from scipy import stats

import jaxfdr

LEVEL = 0.1
_PERMUTATIONS = 100
_LONG = 100  # a list that would pass for a finding
_LEUKAEMIA = """data(ALL, package="ALL")
Biobase::exprs(ALL)[, grepl("^B", ALL$BT) & ALL$mol.biol %in% c("BCR/ABL", "NEG")]"""


def lists(expression: np.ndarray, labellings: int) -> list[dict[str, str | float]]:
    rng, sizes, bounds = np.random.default_rng(0), defaultdict(list), defaultdict(list)
    for _ in range(labellings):
        p = split(expression, rng, len(expression) // 2, 1.0, _PERMUTATIONS).p()
        sizes["Benjamini-Hochberg"].append(np.sum(stats.false_discovery_control(p[0]) <= LEVEL))
        options = {"plain": {}, "empirical": {"null": "empirical"}, "permuted": {"permuted": p[1:]}}
        for name, option in options.items():
            result = jaxfdr.fit(p[0], **option)
            sizes[name].append(result.discoveries(LEVEL).sum())
            bounds[name].append(result.false_upper(LEVEL))
    return [{"method": name} | summarise(np.array(sizes[name]), bounds[name]) for name in sizes]


def summarise(sizes: np.ndarray, bounds: list[int]) -> dict[str, float]:
    row = {"any": np.mean(sizes > 0), "long": np.mean(sizes >= _LONG), "longest": sizes.max()}
    if bounds:
        row |= {"its_bound": bounds[sizes.argmax()], "bound_fails": np.mean(sizes > bounds)}
    return row


def main() -> None:
    flags = start(__doc__)
    warnings.simplefilter("ignore", jaxfdr.FitWarning)
    arrays = {"NCI60": nci60()}
    if has_package("ALL"):
        arrays["leukaemia"] = r_values(_LEUKAEMIA).reshape(79, -1)
    rows = [
        {"arrays": name, "genes": expression.shape[1]} | row
        for name, expression in arrays.items()
        for row in lists(expression, 2 if flags.quick else 1_000)
    ]
    save_table(rows, flags.out / "no_effect.csv")


if __name__ == "__main__":
    main()
