"""Each kind of data and each design gives log2 fold changes, and a list that holds its level."""

import numpy as np
import pandas as pd
import pytest

import jaxfdr
from tests.samples import holds_fdr

pytestmark = pytest.mark.filterwarnings("ignore::jaxfdr.FitWarning")

N, GROUP = 2000, np.arange(12) % 2
RNG = np.random.default_rng(0)
EFFECT = 1.5 * (np.arange(N) < N / 5)  # a fifth of the features go up, and none down
CHANGE, LOADING = np.outer(EFFECT, GROUP), RNG.uniform(0.8, 1.25, 12) * (1 + GROUP)
READS = RNG.poisson(
    RNG.lognormal(4.5, 2, (N, 1)) * 2**CHANGE * LOADING * RNG.gamma(20, 0.05, (N, 12))
)
LOGS = RNG.normal(24, 2, (N, 1)) + CHANGE + np.log2(LOADING) + RNG.normal(0, 0.3, (N, 12))
SEEN = RNG.random((N, 12)) > 1 / (1 + np.exp(LOGS - 21))
SCALES = {
    "counts": (READS, "read counts."),
    "estimated counts": (READS * RNG.uniform(0.9, 1.1, READS.shape), "read counts."),
    "per million": ((1e6 * READS / READS.sum(axis=0)).round(4), "read counts."),
    "proportions": (READS / READS.sum(axis=0), "read counts."),
    "percentages without zeros": (100 * 2**LOGS / np.sum(2**LOGS, axis=0), "intensities"),
    "logs of counts": (np.log2(READS + 1), "logs."),
    "whole intensities": (SEEN * np.rint(2**LOGS), "0 as missing"),
    "intensities that reach down to 1": (SEEN * 2 ** (LOGS - 17), "0 as missing"),
    "logs with zeros": (SEEN * LOGS, "logs, with 0 as missing"),
}


def is_right(result, effect=EFFECT, least=0.8):
    found, real = result.discoveries(), effect != 0
    size = np.median((result.estimate[found & real]) / effect[found & real])
    return found[real].mean() > least and np.mean(~real[found]) < 0.09 and 0.9 < size < 1.1


@pytest.mark.parametrize("name", SCALES)
def test_each_scale_gives_log2_changes_from_the_typical_feature(name):
    data, said = SCALES[name]
    result = jaxfdr.fit_samples(data, GROUP)
    assert said in " ".join(result.summary().split()) and is_right(result)
    assert abs(np.nanmedian(result.estimate[EFFECT == 0])) < 0.03


FAINT = {
    "logs of counts": lambda reads, lengths: np.log2(reads + 1),
    "TPM": lambda reads, lengths: 1e6 * (reads / lengths) / np.sum(reads / lengths, axis=0),
}


@pytest.mark.parametrize("name", FAINT)
def test_depth_is_no_effect_in_faint_features_whose_reads_are_not_known(name):
    shares = []
    for rng in map(np.random.default_rng, range(8)):
        means = rng.lognormal(1, 2.5, (N, 1)) * 2 ** (CHANGE * rng.choice([-1, 1], (N, 1)))
        reads = rng.poisson(means * (1 + 3 * GROUP) * rng.gamma(20, 0.05, means.shape))
        found = jaxfdr.fit_samples(
            FAINT[name](reads, rng.lognormal(0, 0.7, (N, 1))), GROUP
        ).discoveries()
        shares.append(np.mean(EFFECT[found] == 0))
    assert holds_fdr(shares, 0.05) and found.sum() > 100


def test_scaled_counts_are_restored():
    wanted = jaxfdr.fit_samples(READS, GROUP).pvalue
    np.testing.assert_allclose(
        jaxfdr.fit_samples(SCALES["proportions"][0], GROUP).pvalue, wanted, 1e-5
    )


def test_no_depths_leave_the_shallowest_sample_without_logs():
    for depths in np.random.default_rng(0).uniform(0.5, 2, (40, 12)):
        assert np.isfinite(jaxfdr.moderated_tests(READS[:9] + 9, GROUP, depths=depths).pvalue).all()


def test_the_shift_is_told_and_can_be_kept():
    loading = np.log2(LOADING[1::2]).mean() - np.log2(LOADING[::2]).mean()
    told = jaxfdr.fit_samples(LOGS, GROUP).summary().partition("change of ")[2].split()[0]
    assert float(told) == pytest.approx(loading, abs=0.03)
    for result in (
        jaxfdr.fit_samples(LOGS, GROUP, normalise=False),
        jaxfdr.fit_samples(LOGS[-9:], GROUP),
    ):
        assert np.median(result.estimate[-500:]) == pytest.approx(loading, abs=0.15)
        assert "not relative to the typical feature" in result.summary()


@pytest.mark.parametrize(
    "data",
    [READS - 3.5, RNG.beta(5, 5, (N, 12)), RNG.lognormal(0, 0.3, (N, 12))],
    ids=["negative", "shares", "ratios"],
)
def test_a_scale_that_cannot_be_told_is_asked_for(data):
    assert [item.code for item in jaxfdr.fit_samples(data, GROUP).warnings] == ["unknown_scale"]
    assert not jaxfdr.fit_samples(data, GROUP, kind="logs").warnings


def test_summary_rows_and_totals_are_left_out():
    frame = pd.DataFrame(READS, [f"g{i}" for i in range(N)])
    frame.loc["__no_feature"] = 10**6 * (1 + 9 * GROUP)
    frame.loc["all of them"] = frame.sum()
    result = jaxfdr.fit_samples(frame, GROUP)
    np.testing.assert_allclose(result.pvalue[:N], jaxfdr.fit_samples(READS, GROUP).pvalue, 1e-6)
    assert np.isnan(result.fdr[N:]).all() and "'__no_feature', 'all of them'" in result.summary()


def test_runs_of_one_animal_are_merged():
    animal = np.arange(12).repeat([3, 2, 4] * 4)
    runs = np.random.default_rng(0).poisson(READS[:, animal] / 3)
    result = jaxfdr.fit_samples(runs, GROUP[animal], block=animal)
    assert is_right(result, least=0.7) and not is_right(jaxfdr.fit_samples(runs, GROUP[animal]))
    logs = LOGS[:, animal] + np.random.default_rng(0).normal(0, 0.1, runs.shape)
    means = np.column_stack([logs[:, animal == x].mean(axis=1) for x in range(12)])
    np.testing.assert_allclose(
        jaxfdr.fit_samples(logs, GROUP[animal], block=animal, normalise=False).pvalue,
        jaxfdr.fit_samples(means, GROUP, normalise=False).pvalue,
        rtol=1e-6,
    )


def test_blocks_that_have_both_groups_are_pairs():
    person = 101 + 7 * (np.arange(12) // 2)
    data = LOGS + np.random.default_rng(0).normal(0, 3, (N, 6)).repeat(2, axis=1)
    paired = jaxfdr.fit_samples(data, GROUP, {"person": person}, labels=["person"])
    twice = jaxfdr.fit_samples(np.tile(data, 2), np.tile(GROUP, 2), block=np.tile(person, 2))
    np.testing.assert_allclose(twice.pvalue, paired.pvalue, rtol=1e-6)
    as_amounts = jaxfdr.fit_samples(data, GROUP, {"person": person}, numbers=["person"])
    assert is_right(paired) and as_amounts.discoveries().sum() < 50


@pytest.mark.parametrize("within_animals", [False, True])
def test_an_interaction_is_the_difference_of_two_differences(within_animals):
    mutant, rng = np.arange(12) >= 6, np.random.default_rng(0)
    data = (
        LOGS
        - CHANGE * ~mutant
        + np.outer(rng.normal(size=N), mutant)
        + np.outer(rng.normal(size=N), GROUP)
    )
    terms = pd.DataFrame({"strain": np.where(mutant, "ko", "wt"), "drug": GROUP})
    block = np.arange(12) // 2 if within_animals else None
    options = {"reference": ("wt", 0), "block": block}
    by_drug = data[:, 1::2] - data[:, ::2]
    np.testing.assert_allclose(
        jaxfdr.fit_samples(data, terms, normalise=False, **options).estimate,
        by_drug[:, 3:].mean(axis=1) - by_drug[:, :3].mean(axis=1),
        atol=1e-9,
    )
    assert is_right(jaxfdr.fit_samples(data, terms, **options))


def test_a_thousand_pairs_are_absorbed():
    rng, group = np.random.default_rng(0), np.arange(2000) % 2
    data = rng.normal(size=(50, 2000)) + rng.normal(0, 5, (50, 1000)).repeat(2, axis=1)
    data[0, 0] = np.nan
    result = jaxfdr.fit_samples(data, group, block=np.arange(2000) // 2, normalise=False)
    np.testing.assert_allclose(result.estimate, np.nanmean(data[:, 1::2] - data[:, ::2], axis=1))
