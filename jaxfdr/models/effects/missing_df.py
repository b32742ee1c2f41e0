"""Where no degrees of freedom are given: were the standard errors estimated from few samples?

An error that came out large by chance narrows z, and one that came out small widens it. So the
width of z's centre, which holds few real effects, then falls as the error grows.
"""

import math

import numpy as np

_SAMPLE = 2**16
_CENTRE, _MEAN, _SD = 2, 0.7737, 0.9042  # of z², for a normal z within the centre
_PRECISE = 1.06  # the ratio of the errors' tertiles that 100 df alone would give
_FEW_DF = 8


def seem_estimated(values: np.ndarray, se: np.ndarray) -> bool:
    """Whether the centre is plainly narrower than N(0, 1) at large errors, and wider at small ones.

    Real effects never narrow it. A cautious test does, but widens it far less at the other end.
    """
    z, se = _sampled(values, se)
    low, high = np.quantile(se, [1 / 3, 2 / 3])
    if high < _PRECISE * low or not (se < low).any() or not (se > high).any():
        return False

    def excess(third: np.ndarray) -> float:
        squares = (z[third] - np.median(z[third])) ** 2  # an error may also depend on the sign
        central = squares[squares < _CENTRE**2]
        return float(np.sum(central - _MEAN) / _SD / math.sqrt(len(central) + 1))

    wide, narrow = excess(se < low), -excess(se > high)
    return narrow > 2 and wide > max(3, narrow * 2 / 3)


def may_be_estimated(values: np.ndarray, se: np.ndarray) -> bool:
    """Whether the table fails to rule out few df, at which log se has a variance of 1 / (2 df)."""
    z, se = _sampled(values, se)
    if np.std(np.log(se)) < math.log(_PRECISE):
        return False
    logs, squares = np.log(se[np.abs(z) < _CENTRE]), z[np.abs(z) < _CENTRE] ** 2
    if len(logs) < 3:
        return True
    variance = -np.cov(logs, squares)[0, 1] / _SD**2
    return bool(variance + 2 * logs.std() / _SD / math.sqrt(len(logs)) > 1 / (2 * _FEW_DF))


def _sampled(values: np.ndarray, se: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """z and se of some of the tests."""
    rows = slice(None, None, len(se) // _SAMPLE + 1)
    return values[rows] / se[rows], se[rows]
