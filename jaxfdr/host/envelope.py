"""The bound on any selection of a result's tests, and what a summary says of a list's."""

from typing import NamedTuple, Self

import numpy as np

from jaxfdr.estimators.post_hoc import RISK, false_in_the_first, hommel_limits, simes_envelope

CORRELATED = "95% confidence, allowing for positive correlation"
INDEPENDENT = "95% confidence, assuming independent tests"
_NEARLY_SURE = 0.05  # the largest share of false discoveries that is called so


class ListBound(NamedTuple):
    false: int
    confidence: str  # as it stands after "with"
    nearly_sure: int  # so many of the smallest p-values are
    false_of_those: int


class Envelope(NamedTuple):
    nulls: np.ndarray  # the most that can have a p as small as each test's; NaN if it has no p

    @classmethod
    def by_simes(cls, p: np.ndarray, nulls: float) -> Self:
        return cls(simes_envelope(p, nulls))

    def false_among(self, chosen: np.ndarray) -> int:
        return int(self._false_in_the_first(chosen).max(initial=0))

    def of_list(self, listed: np.ndarray, false: int, confidence: str) -> ListBound:
        """`false` is the list's own bound, which may be the tighter one."""
        bounds = self._false_in_the_first(listed)
        sizes = np.arange(1, len(bounds) + 1)
        sure = int(sizes[bounds <= _NEARLY_SURE * sizes].max(initial=0))
        return ListBound(false, confidence, sure, int(bounds[:sure].max(initial=0)))

    def _false_in_the_first(self, chosen: np.ndarray) -> np.ndarray:
        return false_in_the_first(np.sort(np.nan_to_num(self.nulls[chosen], nan=np.inf)))


def most_nulls(p: np.ndarray, tests: int) -> float:
    """Among so many `tests`. Those that `p` lacks count as having a large p."""
    small = np.sort(p[p <= RISK])
    return float(hommel_limits(small, tests - np.arange(1, len(small) + 1)).min(initial=tests))
