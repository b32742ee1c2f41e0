"""The lfdr with few signals, and as the tests grow many."""

import numpy as np
import pytest
from families import draw
from scipy import special, stats

import jaxfdr
from jaxfdr.smoothing.cells import CENTRES, EDGES

quietly = pytest.mark.filterwarnings("ignore::jaxfdr.FitWarning")


def rmse(a, b):
    return np.sqrt(np.mean((a - b) ** 2))


@pytest.mark.parametrize("family", ["step-wide", "ramp", "light-linear", "model2-0.85"])
def test_the_error_keeps_falling(family):
    samples = [draw(family, n, 3) for n in (5_000, 500_000)]
    small, large = (rmse(jaxfdr.fit(sample.p).lfdr, sample.lfdr) for sample in samples)
    assert large < small / 2.5


@pytest.mark.parametrize("shape", [(0.5, 1.5), (1, 2)])
def test_if_f_fades_slowly_pi0_stays_between_the_truth_and_a_wide_windows_height(shape):
    cdf = 0.5 * EDGES + 0.5 * stats.beta(*shape).cdf(EDGES)
    height = (1 - np.interp(0.78, EDGES, cdf)) / 0.22
    for n in 1e4, 1e6, 1e8:
        assert 0.5 < jaxfdr.adaptive_msl(CENTRES, counts=n * np.diff(cdf)).pi0 < height


@quietly
@pytest.mark.parametrize("n", [10, 1000])
def test_no_signal_gives_a_discovery_as_seldom_as_benjamini_hochberg(n):
    p = np.random.default_rng(0).random((300, n))
    result, theirs = jaxfdr.fit(p), stats.false_discovery_control(p, axis=1) <= 0.05
    assert result.discoveries().any(axis=1).mean() <= theirs.any(axis=1).mean() + 0.01
    assert n < 1000 or np.mean([bool(model.warnings) for model in result.models.values()]) < 0.02


@quietly
@pytest.mark.parametrize("nulls", [10, 200, 2000])
def test_a_few_weak_signals_are_found_as_by_benjamini_hochberg(nulls):
    z = np.random.default_rng(0).normal(size=(150, nulls + 3)) + np.repeat([3, 0], [3, nulls])
    p = 2 * special.ndtr(-abs(z))
    ours, theirs = (
        jaxfdr.fit(p, axis=1).discoveries(),
        stats.false_discovery_control(p, axis=1) <= 0.05,
    )
    assert ours[:, :3].sum() >= 0.98 * theirs[:, :3].sum() > 30
    assert ours[:, 3:].sum() <= 1.25 * theirs[:, 3:].sum()
