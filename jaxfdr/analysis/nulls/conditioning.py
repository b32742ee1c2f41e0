"""The null histogram of this experiment, from those of its relabellings (Efron, 2007).

Correlated nulls move together: the histogram is wider in one experiment and narrower in the next.
Its centre, which holds few signals, shows which way. Each relabelling is moved to where it would
lie if it had the observed centre. Their mean is then the null, and their spread is what the centre
cannot tell.
"""

import numpy as np

from jaxfdr.analysis.ramp import ramp

# The centre is the null's largest 95% of p. A narrower one predicts the tail less well, and the
# signals in a wider one pass for correlation.
_TAIL = 0.05
_BEYOND_CORRELATION = 3  # standard deviations past the widest relabelling
_RANKS = 40  # at which the scores are regressed on the width


def condition(through: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Move each row of `through`, a relabelling's number of tests up to each edge of p.

    `observed` is the same for the observed values. The first edge is 0, and the last is 1.
    """
    from scipy.special import ndtr, ndtri  # slow to load

    sizes = through[:, -1:]
    n = sizes.mean()
    shares = through / np.maximum(sizes, 1)
    # Scores on which the mean null is half-normal, however the test is calibrated.
    null = np.maximum(through.sum(axis=0), 0.5) / max(sizes.sum(), 1)
    scores = -ndtri(null / 2)
    squares = ndtri((null[1:] + null[:-1]) / 4) ** 2
    inside = np.clip((null[1:] - _TAIL) / np.maximum(np.diff(null), 1e-300), 0, 1)

    def over_the_centre(cdf: np.ndarray, values: np.ndarray) -> np.ndarray:
        mass = np.diff(cdf) * inside
        return (mass * values).sum(axis=-1) / np.maximum(mass.sum(axis=-1), 1e-300)

    widths = over_the_centre(shares, squares)
    chance = (over_the_centre(null, squares**2) - over_the_centre(null, squares) ** 2) / max(n, 1)
    if not widths.var() > max(chance, 1e-12):  # no more than independent tests would vary
        return through
    own = over_the_centre(observed, squares) if observed[-1] > observed[null <= 0.5][-1] else np.inf
    # A centre far wider than all of theirs is full of signals, or cut off, and is ignored.
    telling = ramp(own, widths.max() + _BEYOND_CORRELATION * widths.std(), widths.max())
    reliable = 1 - chance / widths.var()
    moves = telling * reliable * (np.clip(own, widths.min(), widths.max()) - widths)

    # The score at each rank, regressed on the width of the centre.
    levels = np.geomspace(0.5 / n, 1, _RANKS)
    quantiles = np.array([np.interp(levels, row, scores) for row in shares])
    centred = widths - widths.mean()
    slopes = (centred[:, None] * quantiles).sum(axis=0) / (centred**2).sum()
    slopes[-1] = 0

    moved = 2 * ndtr(-(scores + np.interp(shares, levels, slopes) * moves[:, None]).clip(0))
    moved = np.maximum.accumulate(moved, axis=1)
    answer = np.array([np.interp(null, *pair) for pair in zip(moved, through, strict=True)])
    answer[:, 0], answer[:, -1] = 0, through[:, -1]
    return answer
