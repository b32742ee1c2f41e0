"""How often the support line's last discovery is null, where its theorem holds and beyond."""

from collections.abc import Callable

import numpy as np
from common import save_table, start
from scipy import special, stats

import jaxfdr

LEVEL, PI0, TESTS = 0.2, 0.9, 1_000
Noise = Callable[[np.random.Generator], np.ndarray]


def independent(rng: np.random.Generator) -> np.ndarray:
    return rng.normal(size=TESTS)


def in_blocks(rng: np.random.Generator) -> np.ndarray:
    """Ten of them, with correlation 0.8."""
    return 0.8**0.5 * rng.normal(size=10).repeat(TESTS // 10) + 0.2**0.5 * independent(rng)


def bunched(p: np.ndarray) -> np.ndarray:
    """Still valid, since no p is lowered: those under 0.005 are pushed toward it."""
    return np.where(p < 0.005, 0.005 * (p / 0.005) ** 0.1, p)


# Each design's noise, and what then becomes of its null p-values.
DESIGNS: dict[str, tuple[Noise, Callable[[np.ndarray], np.ndarray]]] = {
    "independent, uniform": (independent, np.asarray),
    "independent, valid but bunched": (independent, bunched),
    "ten blocks, correlation 0.8": (in_blocks, np.asarray),
}


def measure(name: str, replicates: int) -> dict[str, str | float]:
    rng, (noise, of_nulls), last_is_null = np.random.default_rng(0), DESIGNS[name], []
    for _ in range(replicates):
        is_null = rng.random(TESTS) < PI0
        p = special.ndtr(-(noise(rng) + 3 * ~is_null))
        p = np.where(is_null, of_nulls(p), p)
        found = jaxfdr.support_line(p, LEVEL, complete=True)
        last_is_null.append(found.any() and is_null[np.argmax(np.where(found, p, -1))])
    chance = {"last_is_null": np.mean(last_is_null), "se": stats.sem(last_is_null)}
    return {"design": name, "promised": PI0 * LEVEL} | chance


def main() -> None:
    flags = start(__doc__)
    rows = [measure(name, 5 if flags.quick else 10_000) for name in DESIGNS]
    save_table(rows, flags.out / "support_line.csv")


if __name__ == "__main__":
    main()
