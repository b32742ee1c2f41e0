"""Valid null distributions of random shape: P(p <= t) <= t, and nothing more is promised."""

from collections.abc import Callable

import numpy as np

Distortion = Callable[[np.ndarray], np.ndarray]


def _random_map(rng: np.random.Generator) -> Distortion:
    """Split [0, 1] at random, and move each piece's p-values up in a way of its own."""
    pieces = int(rng.geometric(rng.choice([0.4, 0.05])))
    breaks = np.sort(np.r_[0, rng.random(pieces) ** rng.choice([1, 4], pieces), 1])
    # Left alone, tied at the piece's end, bunched toward it, tied at 1, or spread over all above.
    kinds = rng.choice(5, pieces + 1, p=rng.dirichlet([2, 1, 1, 0.5, 0.5]))
    powers = rng.uniform(0.02, 1, pieces + 1)

    def distort(p: np.ndarray) -> np.ndarray:
        piece = np.searchsorted(breaks, p).clip(1) - 1
        start, end = breaks[piece], breaks[piece + 1]
        share = ((p - start) / (end - start)) ** powers[piece]
        moved = p, end, start + share * (end - start), 1, start + share * (1 - start)
        # The first piece keeps its order, or no real effect could be found.
        return np.choose(np.where(piece, kinds[piece], kinds[0] % 2), moved)

    return distort


def random_distortion(rng: np.random.Generator) -> Distortion:
    """It never lowers a p-value, so valid ones stay valid. The rows are of up to three kinds."""
    maps = [_random_map(rng) for _ in range(rng.integers(1, 4))]

    def distort(p: np.ndarray) -> np.ndarray:
        return np.choose(np.arange(p.shape[-1]) % len(maps), [each(p) for each in maps])

    return distort
