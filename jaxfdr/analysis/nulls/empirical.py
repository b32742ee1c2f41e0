"""The empirical null of a family's z-scores."""

from typing import Any

import numpy as np

from jaxfdr.analysis.count.rounding import infer_resolution
from jaxfdr.analysis.count.tally import tally
from jaxfdr.analysis.inputs.values import Statistic
from jaxfdr.analysis.runtime.programs import Program
from jaxfdr.estimators.empirical_null import empirical_null

_BINS = 8192


def fit_null(z: np.ndarray, theoretical: Statistic) -> Statistic | None:
    """None if no normal distribution fits the centre."""
    z = z[~np.isnan(z)].clip(-1e9, 1e9)
    first, third = np.quantile(z, [0.25, 0.75]) if len(z) >= 20 else (0, 0)
    spread = float(third - first)
    if not spread:
        return None
    # A normal sample of one sign keeps well away from 0, but absolute values do not.
    if (z.min() >= 0 or z.max() <= 0) and min(abs(first), abs(third)) < spread:
        return None
    reach = float(first - 3 * spread), float(third + 3 * spread)
    counts, edges = np.histogram(z.astype(float).clip(*reach), _BINS, reach)
    resolution = infer_resolution(tally(z, theoretical), theoretical)
    step = resolution.step if resolution.scale == "z" else 0
    # Each rounded score is spread over its interval.
    through, half = np.append(0, np.cumsum(counts)), max(step, edges[1] - edges[0]) / 2
    centres = (edges[1:] + edges[:-1]) / 2
    around = np.interp(centres + half, edges, through) - np.interp(centres - half, edges, through)
    null = _null_of_counts(centres, around.clip(0) * len(z) / around.sum())
    return Statistic("z", float(null.mean), float(null.sd)) if null.converged else None


@Program
def _null_of_counts(z: Any, counts: Any) -> Any:
    return empirical_null(z, counts=counts)
