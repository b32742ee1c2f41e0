"""The support-line procedure of Soloff, Xiang and Fithian (2024)."""

from typing import Any

import numpy as np

from jaxfdr._options import check_level
from jaxfdr.host.fit_warnings import emit, stopping
from jaxfdr.host.statistic import Statistic
from jaxfdr.host.values import as_numbers
from jaxfdr.models.plain.evidence import fit_values
from jaxfdr.models.plain.family_fit import FamilyFit
from jaxfdr.models.plain.settings import Settings
from jaxfdr.models.plain.vouching import vouched


def support_line(
    values: Any,
    level: float = 0.2,
    *,
    statistic: str = "p",
    n_tests: int | None = None,
    complete: bool = False,
) -> np.ndarray:
    """Mark the R smallest p-values, R the last minimiser of p_(k) - level k / n over k = 0..n.

    If the tests are independent and the null p-values uniform, the last discovery is null with
    probability at most pi0 times `level`, at any n. Nulls that are only valid can break that. All
    values form one family; NaN is never marked. `statistic`, `n_tests` and `complete` are as in
    `fit`. As there, a rounded value counts as the upper end of its interval, and nothing is marked
    in a table that looks filtered.

    >>> jaxfdr.support_line([0.001, 0.02, 0.7, float("nan")], 0.1).tolist()
    [True, True, False, False]
    """
    reading = Statistic(statistic)
    numbers = reading.checked(as_numbers(values))
    check_level("level", level)
    flat = numbers.reshape(-1)
    model = fit_values(flat, reading, Settings(n_tests=n_tests))
    model = vouched(model, model.coverage.looks_filtered and not complete)
    emit(stopping(model.warnings))
    return under_the_line(flat, model, level).reshape(numbers.shape)


def under_the_line(values: np.ndarray, model: FamilyFit, level: float) -> np.ndarray:
    if not model.n:
        return np.zeros(len(values), bool)
    p = model.upper_ends(values)
    ranked = np.r_[0, np.sort(p[p <= level])]  # a larger p cannot beat k = 0
    gaps = ranked - level * np.arange(len(ranked)) / model.tests_run
    return p <= ranked[len(ranked) - 1 - np.argmin(gaps[::-1])]
