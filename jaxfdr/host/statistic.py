"""Reading the caller's numbers as p-values, on whichever scale they are given."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from jaxfdr._options import check_choice
from jaxfdr.host.threads import SPAN, in_threads
from jaxfdr.host.values import refuse_any

# Each statistic's valid range, and what it is called in messages.
STATISTICS = {
    "p": (0, 1, "a p-value"),
    "neglog10p": (0, math.inf, "-log10 p"),
    "log10p": (-math.inf, 0, "log10 p"),
    "logp": (-math.inf, 0, "the natural log of p"),
    "z": (-math.inf, math.inf, "a z-score"),
}
ROUNDING_ERROR = 2.5e-7  # two steps of float32 next to 1


@dataclass(frozen=True)
class Statistic:
    """How to read values. z-scores are measured against the null N(mean, sd²)."""

    name: str
    mean: float = 0.0
    sd: float = 1.0
    is_calibrated: ClassVar[bool] = False  # then `to_p` has dealt with any rounding

    def __post_init__(self) -> None:
        check_choice("statistic", self.name, STATISTICS)

    @property
    def signed(self) -> bool:
        return self.name == "z"

    def side(self, values: np.ndarray) -> Any:
        """1 for a z-score above the null's mean, and otherwise 0."""
        return values > self.mean if self.signed else 0

    def checked(self, values: np.ndarray) -> np.ndarray:
        """The values, with any that are a rounding error outside their range moved onto it."""
        lowest, highest, meaning = STATISTICS[self.name]
        smallest, largest = _extremes(values)
        if lowest <= smallest and largest <= highest:
            return values
        wrong = (values < lowest - ROUNDING_ERROR) | (values > highest + ROUNDING_ERROR)
        cause = _likely_cause(self.name, smallest, largest)
        problem = f"cannot be {meaning}, which lies in [{lowest}, {highest}]. {cause}"
        refuse_any(wrong, values, problem)
        return values.clip(lowest, highest)

    def to_p(self, values: np.ndarray) -> np.ndarray:
        """The p-values that are fitted."""
        return self.raw_p(values)

    def raw_p(self, values: np.ndarray) -> np.ndarray:
        """Two-sided for z-scores. Below 5e-324, p becomes 0."""
        values = values.astype(float, copy=False)
        if self.name == "p":
            return values
        if self.signed:
            return two_sided_p((values - self.mean) / self.sd, math.inf)
        with np.errstate(under="ignore"):
            return np.exp(values) if self.name == "logp" else np.power(10.0, -np.abs(values))


def _extremes(values: np.ndarray) -> list[float]:
    def reduce(job: tuple[np.ufunc, float]) -> float:
        return float(job[0].reduce(values, axis=None, initial=job[1]))

    jobs = (np.fmin, math.inf), (np.fmax, -math.inf)
    return in_threads(reduce, jobs) if values.size > SPAN else list(map(reduce, jobs))


def _likely_cause(statistic: str, smallest: float, largest: float) -> str:
    if statistic == "p" and smallest > -1e-4 and largest < 1 + 1e-4:
        return "It looks like rounding error: clip the values to [0, 1]."
    if smallest >= 0:
        return "If these are -log10 p, set the statistic to neglog10p."
    if largest <= 0:
        return "If these are logs of p, set the statistic to log10p or logp."
    return (
        "If these are z-scores, set the statistic to z. "
        "If it is a code for a missing value, leave it empty or NaN."
    )


def two_sided_p(z: np.ndarray, df: Any) -> np.ndarray:
    from scipy.special import ndtr, stdtr  # slow to load

    return 2 * (ndtr(-np.abs(z)) if np.all(np.isinf(df)) else stdtr(df, -np.abs(z)))


def statistic_of_p(p: np.ndarray, df: Any) -> np.ndarray:
    """The |t| of a two-sided p. A 0 counts as the least p that can be turned back."""
    from scipy.special import ndtri, stdtrit

    half = np.maximum(p, 1e-300) / 2
    return np.abs(ndtri(half) if np.all(np.isinf(df)) else stdtrit(df, half))
