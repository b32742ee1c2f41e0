"""Whose sign to trust. The prior may shrink an estimate, but only its own p may put it on a list.

Correlated nulls move together, and a standard error may depend on its estimate. A flexible prior
takes both for effects. The lfdr of a two-sided p does not, and it bounds the chance of a wrong
sign: its pi0 is at least the density at p = 1, which counts the effects that are next to 0.

Each rule takes JAX's arrays or NumPy's.
"""

from typing import Any

# Storey's λ. It is small, since correlation moves the count above a small λ least.
LAMBDA = 0.25
_PLAINLY_SIGNED = 0.02  # posterior SDs; a mean so near 0 leaves its sign a toss-up


def null_level(z: Any, is_weak: Any, n: Any, unseen: int, of_plain_fit: Any) -> Any:
    """The number of nulls among n tests and those `unseen`. A test `is_weak` if its p exceeds λ.

    A shift that all tests share empties one side of 0, so the nulls are counted on the other.
    """
    xp = z.__array_namespace__()
    fuller = xp.maximum(*((is_weak * side).sum(dtype=z.dtype) for side in (z >= 0, z <= 0)))
    return xp.maximum(xp.minimum((2 * fuller + unseen) / (1 - LAMBDA), n + unseen), of_plain_fit)


def least_rate(mean: Any, sd: Any, z: Any) -> Any:
    """1 where the prior and the estimate disagree on the sign: neither is then vouched for.

    It falls to 0 without a jump, so that rounding error cannot move a rate far.
    """
    return (1 - z.__array_namespace__().sign(z) * mean / (_PLAINLY_SIGNED * sd)).clip(0, 1)


def held_to_own_p(rates: Any, p: Any, adjusted: Any) -> Any:
    """Between p and its Benjamini-Hochberg value, and never below the least of those values."""
    xp = p.__array_namespace__()
    return xp.clip(rates, xp.maximum(p, xp.nanmin(adjusted)), adjusted)


def reaching_zero(lower: Any, upper: Any, lfsr: Any, tail: Any) -> tuple[Any, Any]:
    """An interval takes in 0, unless the test's own lfsr is under the chance of a tail."""
    xp, is_unsure = lower.__array_namespace__(), lfsr > tail
    return xp.where(is_unsure & (lower > 0), 0, lower), xp.where(is_unsure & (upper < 0), 0, upper)
