"""Reading p-values against the null that relabellings give. It takes JAX's arrays or NumPy's."""

import math
from typing import Any

_FEWEST_IN_TAIL = 5  # of all relabellings together; beyond them the null is extrapolated


def calibrated(p: Any, edges: Any, through: Any) -> Any:
    """The null's CDF at p, from the relabelled tests up to each of the `edges`.

    As for a permutation p-value, the observed test counts as one of the null's. Beyond the data,
    the CDF is a straight line on a log-log plot.
    """
    xp = through.__array_namespace__()
    counts, places, tiny = xp.floor(through + 1e-6), xp.arange(len(edges)), xp.finfo(p.dtype).tiny
    # Only where the count has risen, so that a stretch without nulls ties no tests.
    is_known = (xp.diff(counts, prepend=0) > 0) & (counts >= _FEWEST_IN_TAIL)
    known = xp.maximum(xp.maximum.accumulate(places * is_known), xp.argmax(is_known))
    edges, cdf = xp.asarray(edges, p.dtype)[known], (through[known] + 1) / (through[-1] + 1)
    x, y = xp.log(xp.maximum(edges, tiny)), xp.log(cdf)
    later = xp.minimum(xp.sum(y < y[0] + math.log(100)), len(y) - 1)
    slope = xp.minimum((y[later] - y[0]) / xp.maximum(x[later] - x[0], tiny), 1)
    x, y = xp.append(x[0] - 800, x), xp.append(y[0] - 800 * slope, y)
    on_log_scales = xp.exp(xp.interp(xp.log(xp.maximum(p, tiny)), x, y))
    # Where the null sets in steeply, that line sags far under the chord.
    found = xp.maximum(on_log_scales, xp.interp(p, edges, cdf, left=0))
    return xp.where(xp.isnan(p), p, xp.where(is_known.sum() < 2, 1, xp.minimum(found, 1)))
