"""Two-group models with a known lfdr, for the accuracy experiments."""

import zlib
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.random import Generator
from scipy import stats

Shape = tuple[int, ...]
REPLICATES = {500: 60, 5_000: 40, 50_000: 8}


class Alternative(Protocol):
    def sample(self, rng: Generator, shape: Shape) -> np.ndarray: ...
    def density(self, p: np.ndarray) -> np.ndarray: ...


@dataclass
class Beta:
    """Beta(a, b) p-values, squeezed into [0, end]."""

    a: float
    b: float
    end: float = 1.0

    def sample(self, rng: Generator, shape: Shape) -> np.ndarray:
        return self.end * rng.beta(self.a, self.b, shape)

    def density(self, p: np.ndarray) -> np.ndarray:
        return stats.beta(self.a, self.b, scale=self.end).pdf(p)


@dataclass
class Test:
    """The p-value of a statistic with these two SciPy distributions."""

    null: stats.rv_continuous
    alternative: stats.rv_continuous
    sides: int = 1

    def sample(self, rng: Generator, shape: Shape) -> np.ndarray:
        statistic = self.alternative.rvs(shape, random_state=rng)
        return self.sides * self.null.sf(np.abs(statistic) if self.sides == 2 else statistic)

    def density(self, p: np.ndarray) -> np.ndarray:
        statistic = self.null.isf(p / self.sides)
        tails = [self.alternative.pdf(sign * statistic) for sign in (1, -1)[: self.sides]]
        return np.mean(tails, axis=0) / self.null.pdf(statistic)


@dataclass
class Blend:
    """Two alternatives; `share` of the signals come from the first."""

    first: Alternative
    second: Alternative
    share: float

    def sample(self, rng: Generator, shape: Shape) -> np.ndarray:
        from_first = rng.random(shape) < self.share
        return np.where(from_first, self.first.sample(rng, shape), self.second.sample(rng, shape))

    def density(self, p: np.ndarray) -> np.ndarray:
        return self.share * self.first.density(p) + (1 - self.share) * self.second.density(p)


@dataclass
class StudentTest:
    """Two-sided t-test. Its square is an F statistic, whose density SciPy computes reliably."""

    df: int
    shift: float

    def sample(self, rng: Generator, shape: Shape) -> np.ndarray:
        numerator = rng.normal(self.shift, 1, shape)
        return stats.f(1, self.df).sf(self.df * numerator**2 / rng.chisquare(self.df, shape))

    def density(self, p: np.ndarray) -> np.ndarray:
        return Test(stats.f(1, self.df), stats.ncf(1, self.df, self.shift**2)).density(p)


def z_test(mean: float, spread: float = 0.0, sides: int = 1) -> Test:
    """A z-test whose true effects are N(mean, spread²)."""
    return Test(stats.norm(), stats.norm(mean, np.sqrt(1 + spread**2)), sides)


class Family(NamedTuple):
    pi0: float
    alternative: Alternative


class Draw(NamedTuple):
    p: np.ndarray
    lfdr: np.ndarray
    is_null: np.ndarray


# The cells of the headline table.
STANDARD = {
    "model1-0.65": Family(0.65, Beta(1, 4)),
    "model1-0.85": Family(0.85, Beta(1, 4)),
    "model2-0.65": Family(0.65, z_test(2)),
    "model2-0.85": Family(0.85, z_test(2)),
    "model3-0.65": Family(0.65, Test(stats.laplace(), stats.laplace(1))),
    "model3-0.85": Family(0.85, Test(stats.laplace(), stats.laplace(1))),
    "spread-effects": Family(0.8, z_test(0, 3, sides=2)),
    "sparse": Family(0.98, z_test(3.5, 1, sides=2)),
    "dense": Family(0.4, z_test(0, 5, sides=2)),
    "small-t-test": Family(0.9, StudentTest(6, 4)),
    "beta-uniform": Family(0.7, Beta(0.25, 4)),
    "all-null": Family(1.0, Beta(1, 1)),
}

# Shapes chosen to be awkward: heavy and light tails, abrupt ends, two strengths, extreme pi0.
VARIED = {
    "heavy-effects": Family(0.9, Test(stats.norm(), stats.t(3, loc=3), sides=2)),
    "heavy-beta": Family(0.8, Beta(0.08, 2)),
    "light-linear": Family(0.6, Beta(1, 2)),
    "light-beta": Family(0.9, Beta(1, 25)),
    "slow-fade": Family(0.5, Beta(0.5, 1.5)),
    "weak-shift": Family(0.7, z_test(1.2)),
    "logistic": Family(0.8, Test(stats.logistic(), stats.logistic(4))),
    "chi-square": Family(0.75, Test(stats.chi2(4), stats.ncx2(4, 12))),
    "tiny-t-test": Family(0.7, StudentTest(3, 5)),
    "step-wide": Family(0.7, Beta(1, 1, end=0.27)),
    "step-narrow": Family(0.95, Beta(1, 1, end=0.013)),
    "ramp": Family(0.8, Beta(1, 2, end=0.17)),
    "spike-and-step": Family(0.85, Beta(0.4, 1, end=0.08)),
    "two-strengths": Family(0.75, Blend(z_test(1.5), z_test(5.5), 0.7)),
    "two-betas": Family(0.5, Blend(Beta(1, 6), Beta(0.3, 200), 0.5)),
    "mostly-signal": Family(0.1, z_test(2.7)),
    "mostly-weak": Family(0.25, Beta(0.6, 3)),
    "rare": Family(0.99, z_test(3)),
    "very-rare": Family(0.999, z_test(5, sides=2)),
}

# Written after the method's constants were fixed, and never used to choose them.
HELD_OUT = {
    "t-effects": Family(0.85, Test(stats.norm(), stats.t(5, loc=2.5, scale=1.5), sides=2)),
    "f-test": Family(0.8, Test(stats.f(3, 20), stats.ncf(3, 20, 14))),
    "gamma-scale": Family(0.7, Test(stats.gamma(3), stats.gamma(3, scale=4))),
    "gumbel": Family(0.9, Test(stats.gumbel_r(), stats.gumbel_r(3.5))),
    "short-dome": Family(0.8, Beta(1, 1.4, end=0.35)),
    "needle": Family(0.97, Beta(0.7, 3, end=0.002)),
    "two-steps": Family(0.6, Blend(Beta(1, 1, end=0.03), Beta(1, 1, end=0.43), 0.4)),
    "faint-and-huge": Family(0.9, Blend(z_test(1.8), z_test(9, 2, sides=2), 0.8)),
    "nearly-all": Family(0.15, StudentTest(10, 3.5)),
    "needles-in-hay": Family(0.998, z_test(4.2, 0.7)),
}


def draw(name: str, n: int, replicates: int) -> Draw:
    """Seeded samples of one family, each array of shape (replicates, n)."""
    pi0, alternative = (STANDARD | VARIED | HELD_OUT)[name]
    rng = np.random.default_rng([zlib.crc32(name.encode()), n, replicates])
    shape = (replicates, n)
    is_null, nulls = rng.random(shape) < pi0, rng.random(shape)
    p = np.where(is_null, nulls, alternative.sample(rng, shape)).clip(1e-300, 1 - 1e-16)
    with np.errstate(over="ignore"):
        return Draw(p, 1 / (1 + (1 - pi0) / pi0 * alternative.density(p)), is_null)
