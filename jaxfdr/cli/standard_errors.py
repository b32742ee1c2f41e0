"""Standard errors and degrees of freedom, from whichever columns of a table imply them."""

import math

import numpy as np

from jaxfdr.analysis.effects.estimates import statistic_of_p, two_sided_p

_ROWS_COMPARED = 300
_DF_TRIED = np.r_[np.arange(10, 300) / 10, np.geomspace(30, 1000, 150).round(), np.inf]


def standard_errors(
    estimate: np.ndarray,
    numbers: dict[str, np.ndarray],
    p: np.ndarray | None,
    names: dict[str, str],
    df: float,
) -> tuple[np.ndarray, str]:
    """And the role of the column that they came from."""
    if "se" in numbers:
        return numbers["se"], "se"
    # A statistic without the estimate's sign, such as a chi-square, is not their ratio.
    if "statistic" in numbers and not np.any(estimate * numbers["statistic"] < 0):
        return np.abs(estimate / numbers["statistic"]), "statistic"
    if p is None:
        raise ValueError(
            "no column gives the standard errors: there is no such column, no t or z with the "
            "estimates' signs, and no one column of raw p-values. Choose one with --se NAME"
        )
    z = statistic_of_p(p, df)
    if not all(
        _rise_together(np.abs(estimate[side]), z[side]) for side in (estimate < 0, estimate > 0)
    ):
        raise ValueError(
            f"the p-values in {names['p']!r} do not fall as the estimates in {names['estimate']!r} "
            "grow, so they are not two-sided tests of them, and give no standard errors"
        )
    return np.abs(estimate) / z, "p"


def _rise_together(first: np.ndarray, second: np.ndarray) -> bool:
    """Unless Spearman's correlation is plainly under 0.15."""
    both = np.array([first, second])[:, np.isfinite(first + second)]
    both = both[:, :: both.shape[1] // 100_000 + 1]
    if both.shape[1] < 3:
        return True
    correlation = np.asarray(np.corrcoef(both.argsort().argsort()))[0, 1]
    return bool(correlation + 2.5 / np.sqrt(both.shape[1]) > 0.15)


def implied_df(t: np.ndarray, p: np.ndarray) -> tuple[float, float]:
    """The df at which these statistics best give these p-values, and how far off they are then."""
    # The df shows in the tail, and a p that was rounded to 0 shows nothing.
    rows = np.flatnonzero(np.isfinite(t) & (p > 1e-100) & (p < 0.5))
    rows = rows[np.argsort(p[rows])[:_ROWS_COMPARED]]
    if not len(rows):
        return math.inf, 0.0
    ours, theirs = (
        statistic_of_p(x, math.inf) for x in (two_sided_p(t[rows], _DF_TRIED[:, None]), p[rows])
    )
    differences = np.median(np.abs(ours / theirs - 1), axis=1)
    return float(_DF_TRIED[differences.argmin()]), float(differences.min())
