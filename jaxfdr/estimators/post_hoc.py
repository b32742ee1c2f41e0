"""Bounds on the false discoveries in every selection of tests at once (Goeman and Solari, 2011).

They rest on an envelope: for each test, the most nulls that can have a p as small as its own. With
95% confidence the envelope holds for all tests together, so selections may be made after seeing it.

Each function takes JAX's arrays or NumPy's.
"""

from typing import Any

from jaxfdr._options import CONFIDENCE

RISK = round(1 - CONFIDENCE, 12)


def hommel_limits(p: Any, beyond: Any) -> Any:
    """The least of these, and of the number of tests, is Hommel's (1988) bound on the nulls.

    That is the size of the largest set which Simes' test does not reject. So many tests lie
    `beyond` each p, and h of the largest pass there if h p > (h - beyond) RISK.
    """
    xp = p.__array_namespace__()
    limits = xp.ceil(beyond * RISK / xp.maximum(RISK - p, 1e-30) * (1 - 1e-12)) - 1
    return xp.where(p <= RISK, xp.maximum(limits, beyond), xp.inf)


def simes_envelope(p: Any, nulls: Any) -> Any:
    """Under independence or positive dependence, the k-th null p exceeds k RISK / `nulls`."""
    xp = p.__array_namespace__()
    return xp.clip(xp.ceil(nulls * p / RISK) - 1, 0, nulls)


def false_in_the_first(envelope: Any) -> Any:
    """For selected tests in the order of their p: the most nulls among the first 1, 2, ..."""
    xp = envelope.__array_namespace__()
    sizes = xp.arange(1, len(envelope) + 1)
    return sizes - xp.maximum.accumulate(xp.maximum(sizes - envelope, 0))
