"""The estimates of pi0 that qvalue has, for values that may be rounded or cut."""

from typing import Any

import numpy as np

from jaxfdr.analysis.count.intervals import Intervals
from jaxfdr.analysis.diagnose.cuts import Coverage
from jaxfdr.analysis.runtime.programs import Program
from jaxfdr.estimators.pi0 import PERCENT_BINS, estimate_pi0

_HARMLESS_STEP = 5e-4  # of p; finer rounding moves next to nothing between bins of 0.05


def classical_pi0(
    method: str, intervals: Intervals, values: np.ndarray, coverage: Coverage
) -> float:
    """Through a histogram of fixed size, which loses nothing and compiles once."""
    edges = np.arange(PERCENT_BINS + 1) / PERCENT_BINS
    if coverage.unseen or intervals.resolution.width_at(0.9) > _HARMLESS_STEP:
        counts = coverage.completed(intervals.histogram).between(edges)
    else:
        p = intervals.statistic.to_p(values)
        counts = np.histogram(p[~np.isnan(p)], edges)[0].astype(float)
    centres = (edges[1:] + edges[:-1]) / 2
    return float(_pi0_of_counts(centres, counts, method=method))


@Program
def _pi0_of_counts(p: Any, counts: Any, *, method: str) -> Any:
    return estimate_pi0(p, method, counts=counts)
