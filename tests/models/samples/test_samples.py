"""`fit_samples`: its tests against limma and plain formulas, its lists, and what it accepts."""

from pathlib import Path
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest
from expression import nci60
from matrices import paired, spiked, step_up
from scipy import sparse, stats

import jaxfdr
from jaxfdr.estimators.moderation import trended_prior
from jaxfdr.models.samples.pure import counts, linear_model
from tests.samples import holds_fdr

pytestmark = pytest.mark.filterwarnings("ignore::jaxfdr.FitWarning")

NCI60 = pl.read_csv(Path(__file__).parents[3] / "notebooks/nci60.csv.gz").drop("gene").to_numpy()
LOGS, GROUP = NCI60[:600, :12], np.arange(12) % 2
BATCH, DOSE = list("aaaabbbbcccc"), [0.5, 1, 2, 4, 8, 3, 1.5, 2.5, 6, 7, 0.1, 5]
HOLES = np.where((np.arange(1, 601)[:, None] + 5 * np.arange(1, 13)) % 7 == 0, np.nan, LOGS)
NAMES = [f"s{i}" for i in range(12)]

# From limma 3.54.1, eBayes(lmFit(data, design), trend=TRUE): t of six genes, and p of two.
LIMMA = {
    "two groups": (
        (LOGS, GROUP, None, {}),
        [-0.125163, 0.082257, -0.585176, -0.312195, -1.607657, -0.533820, 0.902057, 0.935530],
    ),
    "adjusted": (
        (LOGS, GROUP, {"batch": BATCH, "dose": DOSE}, {}),
        [-0.339831, 0.200249, -0.985917, -0.235291, -2.603536, -0.704331, 0.739924, 0.844677],
    ),
    "a number": (
        (LOGS, DOSE, None, {}),
        [0.561501, -0.795570, 1.583881, -0.245555, 1.258629, 0.757377, 0.582672, 0.438576],
    ),
    "two of three groups": (
        (LOGS, BATCH, None, {"compare": "c", "reference": "a"}),
        [-0.837291, -0.034576, -0.007468, 0.264438, 0.367962, -0.394351, 0.416398, 0.972903],
    ),
    "missing values": (
        (HOLES, GROUP, {"batch": BATCH}, {}),
        [0.084755, 0.944288, -0.141578, -0.470775, -1.310025, -0.076880, 0.933948, 0.364886],
    ),
}


def codes(result):
    return [item.code for item in result.warnings]


def with_effects(seed=0, share=0.1):
    rng = np.random.default_rng(seed)
    effects = (rng.random(2_000) < share) * rng.choice([-2.0, 2.0], 2_000)
    return rng.normal(size=(2_000, 12)) * 0.7 + np.outer(effects, GROUP), effects


@pytest.mark.parametrize("name", LIMMA)
def test_the_moderated_t_is_limmas(name):
    (*arguments, options), recorded = LIMMA[name]
    result = jaxfdr.fit_samples(*arguments, **options)
    t = (result.estimate / result.se)[[0, 1, 2, 99, 299, 599]]
    np.testing.assert_allclose([*t, *result.pvalue[:2]], recorded, atol=1e-6)


def test_the_estimate_is_the_difference_of_the_means_or_the_slope():
    difference = np.nanmean(HOLES[:, 1::2], axis=1) - np.nanmean(HOLES[:, ::2], axis=1)
    np.testing.assert_allclose(
        jaxfdr.fit_samples(HOLES, GROUP == 1).estimate, difference, atol=1e-12
    )
    turned = jaxfdr.fit_samples(HOLES, np.where(GROUP, "a", "b"))
    np.testing.assert_allclose(turned.estimate, -difference, atol=1e-12)
    slope = np.polyfit(DOSE, LOGS.T, 1)[0]
    np.testing.assert_allclose(jaxfdr.fit_samples(LOGS, DOSE).estimate, slope, atol=1e-12)


def test_a_relabelling_is_the_same_test_of_a_term_that_is_added_to_the_model():
    rng = np.random.default_rng(0)
    design = np.linalg.qr(np.c_[np.ones(12), DOSE, GROUP])[0]
    orders = np.argsort(rng.random((3, 12)))
    directions = linear_model.random_directions(design, rng.normal(size=(3, 12)), orders)
    weights = rng.uniform(0.2, 2, (5, 12)) * ~np.isnan(HOLES[:5])
    fit = jax.jit(linear_model.least_squares)(HOLES[:5], weights, design, directions)
    table = linear_model.log_p_table(4.0 + fit.df - 1)
    p = linear_model.relabelled_p(fit, 4.0, jnp.full(5, 0.3), table, jnp.arange(5))
    for gene, way in np.ndindex(5, 3):
        seen = weights[gene] > 0
        root = np.sqrt(weights[gene, seen] / weights[gene, seen].mean())
        terms = np.c_[root[:, None] * design[seen], directions[seen, way]]
        coefficients, squares = np.linalg.lstsq(terms, root * HOLES[gene, seen])[:2]
        df = 4 + seen.sum() - 4
        se = np.sqrt((4 * 0.3 + squares[0]) / df * np.linalg.inv(terms.T @ terms)[-1, -1])
        assert p[gene, way] == pytest.approx(2 * stats.t.sf(abs(coefficients[-1]) / se, df), 1e-3)


def test_the_relabellings_of_a_small_group_rest_on_as_few_samples():
    rng, design = np.random.default_rng(0), np.linalg.qr(np.c_[np.ones(40), np.arange(40) < 2])[0]
    orders = np.argsort(rng.random((200, 40)))
    directions = linear_model.random_directions(design, rng.normal(size=(200, 40)), orders)
    assert np.median(np.sum(directions**4, axis=0)) > 0.8 * np.sum(design[:, 1] ** 4)


@pytest.mark.parametrize(("tests", "df"), [(5, 2), (100, 2), (600, 2), (100, 6)])
def test_a_prior_from_few_tests_or_df_keeps_the_level(tests, df):
    rng, shape = np.random.default_rng(0), (1_500, tests)
    true = 8 / rng.chisquare(8, shape)
    variance = true * rng.chisquare(df, shape) / df
    fit = jax.jit(jax.vmap(trended_prior))
    prior_df, prior = map(np.asarray, fit(variance, np.full(shape, df * 1.0), rng.random(shape)))
    total = prior_df[:, None] + df
    t = rng.normal(size=shape) * np.sqrt(true * total / (prior_df[:, None] * prior + df * variance))
    p = stats.false_discovery_control(2 * stats.t.sf(np.abs(t), total), axis=1)
    assert holds_fdr(p.min(axis=1) <= 0.1, 0.1)


def test_a_thinned_log_is_its_binomial_mean():
    table = np.asarray(counts.thinned_logs(jnp.array([1.0, 3.0, 40.0])))
    nodes = np.linspace(0, np.log1p(1e10), table.shape[1])
    for (sample, depth), count in zip(enumerate([1, 3, 40]), [7, 2, 900], strict=True):
        kept = np.arange(count + 1)
        wanted = stats.binom.pmf(kept, count, 1 / depth) @ np.log2(kept + 0.5)
        assert np.interp(np.log1p(count), nodes, table[sample]) == pytest.approx(wanted, abs=2e-4)


def test_depth_is_not_taken_for_an_effect_and_a_fold_change_keeps_its_size():
    rng, group = np.random.default_rng(0), np.arange(60) < 30
    means, is_real = np.exp(rng.normal(1, 2, (3_000, 1))), np.arange(3_000) < 150
    folds = np.where(is_real, rng.choice([-0.5, 0.5], 3_000), 0)
    rates = means * np.where(group, 10, 1) * 2 ** np.outer(folds, group)
    result = jaxfdr.fit_samples(rng.poisson(rates * rng.gamma(5, 0.2, rates.shape)), group)
    for chosen in means[:, 0] < 1, means[:, 0] >= 1:
        assert np.nanmean(result.pvalue[chosen & ~is_real] <= 0.05) < 0.07
        sizes = (result.estimate * np.sign(folds))[chosen & is_real]
        assert np.nanmean(sizes) == pytest.approx(0.5, abs=0.12)


@pytest.mark.parametrize("draw", [lambda rng: spiked(rng, nci60(), (3, 3), 0.1), paired])
def test_the_level_and_the_bound_hold_on_real_noise(draw):
    rows = []
    for seed in range(40):
        data, group, is_null, adjust = draw(np.random.default_rng(seed))
        result = jaxfdr.fit_samples(data, group, adjust)
        found, plain = result.discoveries(0.1), step_up(result.pvalue)
        false = np.sum(found & is_null)
        rows.append([false, found.sum(), result.false_upper(0.1), np.sum(plain & ~is_null)])
    false, size, bound, plain_true = np.transpose(rows)
    assert holds_fdr(false / size.clip(1), 0.1)
    assert np.sum(false > bound) <= stats.binom.ppf(0.999, 40, 0.05)
    assert np.sum(size - false) > 0.9 * plain_true.sum()


def test_a_factor_that_the_residuals_show_is_not_taken_for_effects():
    rng, factor = np.random.default_rng(0), np.r_[np.tile([0.0, 1.0], 3), 2, -1, -1, 2, 2, 2]
    data = rng.normal(size=(3_000, 12)) + np.outer(rng.normal(0, 0.3, 3_000), factor)
    data += np.outer(rng.normal(0, 0.3, 3_000), GROUP)
    result = jaxfdr.fit_samples(data, GROUP)
    assert jaxfdr.fit(result.pvalue).pi0 < 0.95 < result.pi0


def test_beyond_all_relabellings_the_list_is_within_benjamini_hochbergs():
    rng = np.random.default_rng(0)
    data = rng.normal(size=(3_000, 12)) + np.outer(rng.normal(size=3_000), GROUP)
    data += np.outer(rng.normal(0, 0.2, 3_000), rng.normal(size=12))
    result = jaxfdr.fit_samples(data, GROUP)
    found = result.discoveries(0.1)
    assert found.sum() > 100 and not (found & ~step_up(result.pvalue)).any()
    assert "More features moved than in any relabelling" in result.summary()


def test_the_mean_level_is_used_where_effects_follow_it_and_not_where_correlation_does():
    rng, level = np.random.default_rng(0), np.linspace(0, 10, 4_000)[:, None]
    noise = level + rng.normal(size=(4_000, 12))
    real = (level > 8.5) * (rng.random((4_000, 1)) < 0.4) * 1.8 * GROUP
    result = jaxfdr.fit_samples(noise + real, GROUP)
    assert result.discoveries(0.1).sum() > 1.3 * step_up(result.pvalue).sum()
    factor = rng.normal(size=12) + 1.5 * GROUP
    result = jaxfdr.fit_samples(noise + (level > 8.5) * rng.normal(size=(4_000, 1)) * factor, GROUP)
    assert np.ptp(result.prior_null) == 0


def test_the_mean_of_ratios_is_no_covariate_even_of_a_proved_list():
    data, group, *_ = spiked(np.random.default_rng(0), nci60(), (3, 3), 0.1)
    result = jaxfdr.fit_samples(data, group)
    plain = jaxfdr.fit(result.pvalue).discoveries(0.1, proved=True)
    assert np.ptp(result.prior_null) == 0
    assert np.array_equal(result.discoveries(0.1, proved=True), plain)


def test_it_has_all_that_a_result_has():
    data, effects = with_effects()
    result = jaxfdr.fit_samples(data + np.linspace(0, 9, len(data))[:, None], GROUP)
    assert isinstance(result, jaxfdr.Result) and codes(result) == []
    assert np.all(result.lfdr_upper >= result.lfdr)
    assert np.std(result.shrunken - effects) < 0.6 * np.std(result.estimate - effects)
    assert result.to_frame().columns[:5] == ["mean_level", "estimate", "se", "pvalue", "shrunken"]
    plain = jaxfdr.fit(result.pvalue, covariates=result.mean_level)
    assert np.array_equal(result.discoveries(proved=True), plain.discoveries(proved=True))
    assert "principal components" in " ".join(x.get_title() for x in result.plot().axes)


def test_it_repeats_whatever_the_order_of_the_samples():
    data, order = with_effects()[0], np.random.default_rng(0).permutation(12)
    first, again = (jaxfdr.fit_samples(data, GROUP).lfdr for _ in range(2))
    assert np.array_equal(first, again)
    shuffled = jaxfdr.fit_samples(data[:, order], GROUP[order])
    np.testing.assert_allclose(shuffled.lfdr, first, atol=1e-6)


def test_what_cannot_be_tested_stays_in_place():
    data = with_effects()[0]
    data[0], data[1], data[2, ::2], data[3, 2:], data[4] = 3.3, np.nan, np.nan, np.nan, DOSE
    result = jaxfdr.fit_samples(data, GROUP, {"dose": DOSE})
    for column in result.to_frame().to_numpy().T:
        assert np.flatnonzero(np.isnan(column)).tolist() == [0, 1, 2, 3, 4]
    reads = np.random.default_rng(0).poisson(30, (2_000, 12))
    reads[0], reads[1], reads[2] = 0, 5, np.arange(12) < 9
    assert np.flatnonzero(np.isnan(jaxfdr.fit_samples(reads, GROUP).lfdr)).tolist() == [0, 1, 2]


def test_it_says_what_it_took_the_data_for():
    logs = with_effects()[0] + 10
    raw = jaxfdr.fit_samples(2**logs, GROUP)
    assert codes(raw) == ["needs_log"] and "for normalised logs" in raw.summary()
    assert "for read counts" in jaxfdr.fit_samples(np.rint(2**logs), GROUP).summary()
    assert "for read counts" in jaxfdr.fit_samples(2**logs, GROUP, kind="counts").summary()
    logs[:50, 0] = -np.inf
    told = jaxfdr.fit_samples(2**logs, GROUP, kind="intensities")
    same = jaxfdr.fit_samples(np.where(np.isinf(logs), np.nan, logs), GROUP)
    np.testing.assert_allclose(told.pvalue, same.pvalue, rtol=1e-9)


def test_frames_and_an_anndata_are_matched_by_name():
    wanted = jaxfdr.fit_samples(LOGS, GROUP, {"batch": BATCH}).pvalue
    frame = pd.DataFrame(LOGS, [f"g{i}" for i in range(600)], NAMES)
    sheet = pd.DataFrame({"group": GROUP, "batch": BATCH}, NAMES)
    turned = sheet.iloc[np.roll(np.arange(12), 5)]
    annotated = SimpleNamespace(
        X=sparse.csr_matrix(LOGS.T), obs=sheet, obs_names=sheet.index, var_names=frame.index
    )
    of_polars = pl.DataFrame(LOGS, NAMES).with_columns(gene=pl.lit("g"))
    for arguments in [
        (frame.assign(symbol="g"), turned["group"], turned[["batch"]]),
        (frame.T, turned["group"], turned["batch"]),
        (of_polars, dict(turned["group"]), pl.DataFrame({"batch": BATCH})),
        (frame, sheet["group"].reset_index(drop=True), {"batch": np.arange(12) // 4}),
        (annotated, "group", ["batch"]),
    ]:
        result = jaxfdr.fit_samples(*arguments)
        np.testing.assert_allclose(result.pvalue, wanted, rtol=1e-9)
    assert result.to_frame().index.equals(frame.index)


class OnDisk:
    """Like h5py's dataset, it has a shape and can be sliced, and nothing else."""

    shape = LOGS.T.shape

    def __getitem__(self, rows):
        return LOGS.T[rows]


def test_an_anndata_may_be_backed_or_have_only_a_layer():
    def pvalue(values, **layers):
        sheet, genes = pd.DataFrame({"group": GROUP}, NAMES), pd.RangeIndex(len(LOGS))
        data = SimpleNamespace(X=values, layers=layers, obs=sheet, obs_names=NAMES, var_names=genes)
        return jaxfdr.fit_samples(data, "group").pvalue

    for found in pvalue(OnDisk()), pvalue(None, logs=LOGS.T):
        np.testing.assert_allclose(found, jaxfdr.fit_samples(LOGS, GROUP).pvalue, rtol=1e-9)
    with pytest.raises(ValueError, match="no X, and its layers are 'logs', 'raw'"):
        pvalue(None, logs=LOGS.T, raw=2**LOGS.T)


def test_samples_without_a_label_or_data_are_left_out_by_name():
    frame = pd.DataFrame(LOGS, columns=NAMES).assign(s1=np.nan)
    result = jaxfdr.fit_samples(frame, dict(zip([*NAMES[:-1], "typo"], GROUP, strict=True)))
    said = {item.code: item.message for item in result.warnings}
    assert "'typo'" in said["unmatched_samples"] and "'s11'" in said["unlabelled_samples"]
    assert "'s1'" in said["empty_samples"]
    rest = [0, *range(2, 11)]
    np.testing.assert_allclose(result.pvalue, jaxfdr.fit_samples(LOGS[:, rest], GROUP[rest]).pvalue)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((LOGS, GROUP, {"ok": BATCH, "lane": GROUP + 3}), {}, "'lane' is confounded with 'group'"),
        ((LOGS, DOSE, {"a": GROUP, "b": DOSE - GROUP}), {}, "'b', together with 'a', is confo"),
        ((LOGS[:, :3], GROUP[:3]), {}, "too few samples.*at least 4.*there are 3"),
        ((LOGS, BATCH), {}, "3 groups: a, b, c. Name the two"),
        ((LOGS, BATCH), {"compare": "a", "reference": "z"}, "has no group 'z'"),
        ((LOGS, GROUP), {"compare": 1, "reference": 1}, "are both 1"),
        ((LOGS, [1] * 12), {}, "the same for all samples"),
        ((LOGS.T, GROUP), {}, "look transposed"),
        ((LOGS[0], GROUP), {}, "features by samples"),
        ((LOGS, GROUP), {"kind": "counts"}, "cannot be counts"),
        ((LOGS, GROUP), {"kind": "reads"}, "kind must be one of"),
        ((np.where(LOGS > 3, np.inf, LOGS), GROUP), {}, "infinite value"),
        ((np.ones((600, 12)), GROUP), {}, "no feature can be tested"),
        ((np.tile(LOGS[:, :2], 6), GROUP), {}, "no noise to judge by"),
        ((pd.DataFrame(LOGS, columns=NAMES), dict.fromkeys("abc", 1)), {}, "no name in 'group'"),
        ((np.broadcast_to(0.0, (10**6, 300)), [0, 1] * 150), {}, "The limits are"),
    ],
)
def test_what_cannot_be_fitted_is_refused_by_name(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        jaxfdr.fit_samples(*arguments, **options)
