"""The default bounds against closed testing by brute force, and a proof's worst case."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxfdr
from jaxfdr.host.envelope import Envelope, most_nulls
from tests.samples import holds_fdr, mixture, two_sided, z_tests

pytestmark = pytest.mark.filterwarnings("ignore::jaxfdr.FitWarning")


def passes_simes(p):
    return np.all(np.sort(p) > 0.05 * np.arange(1, len(p) + 1) / len(p))


@pytest.mark.parametrize("seed", range(20))
def test_the_bounds_are_those_of_closed_testing(seed):
    """A selection may hold as many nulls as it shares with a set that passes Simes' test."""
    rng = np.random.default_rng(seed)
    p = rng.random(8) ** rng.uniform(1, 8)
    masks = np.array(list(itertools.product([False, True], repeat=8)))
    passing = masks[[not mask.any() or passes_simes(p[mask]) for mask in masks]]
    nulls = most_nulls(p, 8)
    assert nulls == passing.sum(axis=1).max()
    envelope = Envelope.by_simes(p, nulls)
    assert [envelope.false_among(x) for x in masks] == (masks * 1 @ passing.T).max(axis=1).tolist()


def test_a_pandas_mask_is_matched_by_its_index():
    p = pd.Series(mixture(2000), [f"g{i}" for i in range(2000)])
    result, chosen = jaxfdr.fit(p), p < 1e-3
    assert 0 < result.false_upper(among=chosen) < chosen.sum() / 2
    assert result.false_upper(among=chosen[::-1]) == result.false_upper(among=chosen.to_numpy())
    with pytest.raises(ValueError, match="boolean mask"):
        result.false_upper(among=np.flatnonzero(chosen))


def test_every_result_bounds_its_list_as_any_other_selection():
    z, p, _ = z_tests(3000, 0.7)
    again = z + np.random.default_rng(1).normal(0, 0.5, 3000)
    pooled = jaxfdr.fit(p, by=np.arange(3000) // 30, pool=True)
    studies = jaxfdr.fit_studies(np.c_[z, again], "z")
    for result in jaxfdr.fit(p), pooled, jaxfdr.fit_effects(z, 1), studies:
        found = result.discoveries(0.1)
        assert 0 < result.false_upper(0.1) == result.false_upper(among=found) <= found.sum()


REPORTED = {
    "k / B": lambda rng: rng.integers(0, 200, 5) / 199,
    "truncated": lambda rng: np.floor(rng.random(5) * 100) / 100,
}


@pytest.mark.parametrize("name", REPORTED)
def test_a_proof_takes_printed_values_at_their_worst(name):
    """Taken as they are, these zeros would give a list in one sample of 40 or more."""
    p = np.array([REPORTED[name](np.random.default_rng(seed)) for seed in range(1500)])
    found = jaxfdr.fit(p, axis=1, complete=True).discoveries(0.005, proved=True)
    assert holds_fdr(found.any(axis=1), 0.005) and not holds_fdr((p == 0).any(axis=1), 0.005)


def test_a_proved_list_of_rounded_z_is_within_that_of_the_exact_ones():
    z = z_tests(3000, 0.7)[0]
    found = jaxfdr.fit(z.round(1), statistic="z", n_tests=3000).discoveries(0.1, proved=True)
    weakest = stats.false_discovery_control(two_sided((np.abs(z.round(1)) - 0.1).clip(0)))
    assert found.sum() > 500 and np.array_equal(found, weakest <= 0.1)
