"""Families that are fitted together get what each would get alone."""

import numpy as np
import pytest
from scipy import special, stats

import jaxfdr
from jaxfdr.host.statistic import Statistic
from jaxfdr.models.plain.intervals import count_intervals
from tests.samples import mixture

pytestmark = pytest.mark.filterwarnings("ignore::jaxfdr.FitWarning")
KINDS = {
    "exact": lambda p: p,
    "with a step": lambda p: np.where(p < 0.4, p / 4, p),
    "to three decimals": lambda p: p.round(3).clip(0.001),
    "to two digits": lambda p: np.array([float(f"{x:.2g}") for x in p]),
    "from rounded z": lambda p: 2 * special.ndtr(special.ndtri(p / 2).round(2)),
    "discrete": lambda p: stats.binom.cdf(stats.binom.ppf(p, 40, 0.37), 40, 0.37),
    "tied at a floor": lambda p: np.maximum(p, np.pi / 3000),
    "cut": lambda p: p * 0.7,
    "small": lambda p: p / 3,
    "thin next to one": lambda p: np.where((p > 0.9) & (np.arange(len(p)) % 3 > 0), np.nan, p),
    "piled": lambda p: np.minimum(1.4 * p, 1),
    "a hill": lambda p: stats.beta.ppf(p, 3, 2),
    "repeated": lambda p: np.repeat(p[::2], 2),
    "zeros": lambda p: np.where(np.arange(len(p)) < 4, 0, p),
    "missing": lambda p: p * np.nan,
}
SIZES = [2, 4, 10, 30, 60, 100, 200, 200, 400, 400, 800, 800, 1500, 4000, 8000, 8000]


def test_many_families_of_every_kind(monkeypatch):
    families = [
        kind(mixture(n, 0.85, 2.5, seed)) for kind in KINDS.values() for seed, n in enumerate(SIZES)
    ]
    p, by = np.concatenate(families), np.repeat(np.arange(len(families)), list(map(len, families)))
    together = jaxfdr.fit(p, by=by)
    monkeypatch.setattr("jaxfdr.host.families._MANY", len(families) + 1)
    alone = jaxfdr.fit(p, by=by)
    for name in "lfdr", "fdr", "qvalue", "pi0", "pi0_upper":
        np.testing.assert_allclose(getattr(together, name), getattr(alone, name), atol=1e-6)
    for one, other in zip(together.models.values(), alone.models.values(), strict=True):
        assert [item.code for item in one.warnings] == [item.code for item in other.warnings]
    assert together.summary() == alone.summary()


@pytest.mark.parametrize("n", [50, 200, 500])
def test_continuous_values_seldom_look_tied(n):
    found = [count_intervals(mixture(n, seed=seed), Statistic("p")) for seed in range(500)]
    assert np.mean([x.histogram.wide.any() for x in found]) < 0.01


@pytest.mark.parametrize("repeats", [1, 2])
def test_repeated_tests_are_seen(repeats):
    p = np.random.default_rng(0).random((20, 3000)).repeat(repeats, axis=1)
    found = [count_intervals(row, Statistic("p")).repeats for row in p]
    assert np.mean(found) == pytest.approx(repeats, abs=0.1)
