"""The support-line procedure of Soloff, Xiang and Fithian (2024)."""

from typing import Any

import numpy as np

from jaxfdr._options import check_level
from jaxfdr.analysis.values import Statistic, as_numbers


def support_line(
    values: Any, level: float = 0.2, *, statistic: str = "p", n_tests: int | None = None
) -> np.ndarray:
    """Mark the R smallest p-values, R the last minimiser of p_(k) - level k / n over k = 0..n.

    With independent tests, the last discovery is null with probability at most pi0 times `level`,
    at any n. No model is fitted. All values form one family; NaN is never marked.
    `statistic` and `n_tests` are as in `fit`.

    >>> jaxfdr.support_line([0.001, 0.02, 0.5, float("nan")], 0.1).tolist()
    [True, True, False, False]
    """
    numbers, reading = as_numbers(values), Statistic(statistic)
    reading.check(numbers)
    check_level("level", level)
    p = reading.to_p(numbers)
    ranked = np.r_[0, np.sort(p[p <= level])]  # a larger p cannot beat k = 0
    n = int(np.count_nonzero(~np.isnan(p)))
    if n_tests is not None and n_tests < n:
        raise ValueError(f"n_tests is {n_tests:,}, but there are {n:,} values")
    gaps = ranked - level * np.arange(len(ranked)) / max(n_tests or n, 1)
    return p <= ranked[len(ranked) - 1 - np.argmin(gaps[::-1])]
