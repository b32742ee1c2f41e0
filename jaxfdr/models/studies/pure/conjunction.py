"""Lists of replicated effects whose FDR is a theorem. They take JAX's arrays or NumPy's.

`p` has the axes claim, test and study. With signs there are two claims, up and down, and p is
one-sided. Without, there is one. A rule gives each test's claim, or -1 if it is not listed.
"""

from typing import Any

from jaxfdr.estimators.base.lists import stepped_up
from jaxfdr.estimators.proved import LAMBDA, null_count


def one_sided(p: Any, z: Any) -> Any:
    """From two-sided p. On the wrong side of 0 it only matters that they exceed λ."""
    xp = p.__array_namespace__()
    return xp.stack([xp.where(side, p / 2, 1 + 0 * p) for side in (z > 0, z < 0)])


def selected_in_the_others(p: Any, at_least: int, level: float) -> Any:
    """Bogomolov and Heller (2018), for any number of independent studies.

    A study need only answer for the tests that enough of the others would list. One that another
    study lacks counts among them, since it may be lacking because of its p here.
    """
    xp, studies = p.__array_namespace__(), p.shape[-1]
    selection = level / 2  # about as large as a listed p can be, so few discoveries are lost
    is_open = ~(p > selection)
    is_selected = is_open.sum(axis=-1, keepdims=True) - is_open >= at_least - 1
    nulls = null_count(xp.sum(is_selected & (p > LAMBDA), axis=(0, 1), keepdims=True))
    return _listed(_needed(xp.where(p <= selection, studies * nulls * p, xp.inf), at_least), level)


def conjunction_p(p: Any, at_least: int) -> Any:
    """Bonferroni's p-value of each claim and test. The studies may share samples."""
    claims, _, studies = p.shape
    return claims * (studies - at_least + 1) * _needed(p, at_least)


def partial_conjunction(p: Any, at_least: int, level: float) -> Any:
    """Benjamini and Heller (2008)."""
    xp = p.__array_namespace__()
    return _listed(xp.sum(~xp.isnan(p[0]).all(axis=-1)) * conjunction_p(p, at_least), level)


def _needed(by_study: Any, at_least: int) -> Any:
    """That of the last study that a claim needs."""
    xp = by_study.__array_namespace__()
    return xp.sort(xp.where(xp.isnan(by_study), xp.inf, by_study), axis=-1)[..., at_least - 1]


def _listed(scores: Any, level: float) -> Any:
    xp = scores.__array_namespace__()
    return xp.where(stepped_up(scores.min(axis=0), level), scores.argmin(axis=0), -1)
