"""Tests with covariates, whose lfdr given p and the covariates is known."""

import zlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import special


class Design(NamedTuple):
    """Two-sided z-tests: each one's chance of being null, and its effect if it is not."""

    covariates: dict[str, np.ndarray]
    prior_null: np.ndarray | float
    effect: np.ndarray | float
    null_sd: np.ndarray | float = 1.0


def trend(rng: Generator, n: int) -> Design:
    x = rng.random(n)
    return Design({"x": x}, 1 - 0.4 * x**2, 2.8)


def step(rng: Generator, n: int) -> Design:
    x = rng.random(n)
    return Design({"x": x}, np.where(x > 0.85, 0.45, 0.99), 2.6)


def ties(rng: Generator, n: int) -> Design:
    peptides = rng.geometric(0.4, n)
    return Design({"peptides": peptides}, 0.8, np.minimum(1.2 * np.sqrt(peptides), 4.5))


def common_where_weak(rng: Generator, n: int) -> Design:
    x = rng.random(n)
    return Design({"x": x}, 0.5 + 0.47 * x, 1.6 + 2.6 * x)


def categories(rng: Generator, n: int) -> Design:
    kind = rng.choice(6, n, p=[0.5, 0.2, 0.1, 0.1, 0.05, 0.05])
    prior_null = np.array([0.98, 0.9, 0.97, 0.7, 0.5, 1])[kind]
    return Design({"kind": np.array(list("abcdef"))[kind]}, prior_null, 2.7)


def useless(rng: Generator, n: int) -> Design:
    return Design({"x": rng.random(n), "y": rng.random(n)}, 0.85, 2.8)


def missing_where_real(rng: Generator, n: int) -> Design:
    x, missing = rng.random(n), rng.random(n) < 0.2
    return Design({"x": np.where(missing, np.nan, x)}, np.where(missing, 0.6, 1 - 0.15 * x), 2.7)


def checkerboard(rng: Generator, n: int) -> Design:
    x, y = rng.random((2, n))
    return Design({"x": x, "y": y}, np.where((x > 0.5) == (y > 0.5), 0.7, 0.99), 2.6)


def three_of_six(rng: Generator, n: int) -> Design:
    x = rng.normal(size=(6, n))
    log_odds = -3 + x[0] + 0.8 * np.abs(x[1]) - 0.7 * (x[2] > 0)
    return Design({f"x{i}": column for i, column in enumerate(x)}, special.expit(-log_odds), 2.7)


def cautious_at_low_counts(rng: Generator, n: int) -> Design:
    count = rng.lognormal(2, 2, n)
    power = count / (count + 10)
    return Design({"count": count}, 1 - 0.3 * power, 3.2, np.minimum(0.4 + 2 * power, 1))


def narrow_band(rng: Generator, n: int) -> Design:
    x = rng.random(n)
    return Design({"x": x}, np.where(np.abs(x - 0.3) < 0.03, 0.3, 0.995), 2.5)


Maker = Callable[[Generator, int], Design]
FIRST: list[Maker] = [trend, step, ties, common_where_weak, categories, useless]
# Not looked at until the method's constants were fixed.
HELD_OUT: list[Maker] = [
    missing_where_real,
    checkerboard,
    three_of_six,
    cautious_at_low_counts,
    narrow_band,
]


class Draw(NamedTuple):
    p: np.ndarray
    covariates: dict[str, np.ndarray]
    lfdr: np.ndarray
    is_null: np.ndarray


def draw(maker: Maker, n: int, replicate: int) -> Draw:
    rng = np.random.default_rng([zlib.crc32(maker.__name__.encode()), n, replicate])
    covariates, prior_null, effect, null_sd = maker(rng, n)
    is_null = rng.random(n) < prior_null
    z = np.abs(np.where(is_null, rng.normal(0, null_sd, n), rng.normal(effect, 1, n)))
    null = prior_null * 2 * np.exp(-((z / null_sd) ** 2) / 2) / null_sd
    signal = (1 - prior_null) * (
        np.exp(-((z - effect) ** 2) / 2) + np.exp(-((z + effect) ** 2) / 2)
    )
    return Draw(2 * special.ndtr(-z), covariates, null / (null + signal), is_null)
