"""`fit_samples`: its tests against limma and plain formulas, its lists, and what it accepts."""

import itertools
from pathlib import Path
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest
from expression import nci60
from matplotlib.text import Text
from matrices import paired, spiked, step_up
from scipy import sparse, stats

import jaxfdr
from jaxfdr.estimators.moderation import trended_prior
from jaxfdr.models.samples.pure import counts
from jaxfdr.models.samples.pure.moderated_tests import LinearModel
from jaxfdr.models.samples.pure.relabelled_tests import random_directions
from tests.samples import holds_fdr, mixture

pytestmark = pytest.mark.filterwarnings("ignore::jaxfdr.FitWarning")

NOTEBOOKS = Path(__file__).parents[3] / "notebooks"
NCI60 = pl.read_csv(NOTEBOOKS / "nci60.csv.gz").drop("gene").to_numpy()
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
    result = jaxfdr.fit_samples(*arguments, **options, normalise=False)
    t = (result.estimate / result.se)[[0, 1, 2, 99, 299, 599]]
    np.testing.assert_allclose([*t, *result.pvalue[:2]], recorded, atol=1e-6)


def test_the_estimate_is_the_difference_of_the_means_or_the_slope():
    difference = np.nanmean(HOLES[:, 1::2], axis=1) - np.nanmean(HOLES[:, ::2], axis=1)
    slope = np.polyfit(DOSE, LOGS.T, 1)[0]
    cases = (HOLES, GROUP == 1, difference), (HOLES, np.where(GROUP, "a", "b"), -difference)
    for data, group, wanted in *cases, (LOGS, DOSE, slope):
        result = jaxfdr.fit_samples(data, group, normalise=False)
        np.testing.assert_allclose(result.estimate, wanted, atol=1e-12)


def test_the_pure_tests_are_those_of_fit_samples_under_vmap_in_float32():
    groups = np.array([GROUP, np.roll(GROUP, 1)], np.float32)
    pure = jax.vmap(jaxfdr.moderated_tests, (None, 0))(HOLES.astype(np.float32), groups)
    wanted = jaxfdr.fit_samples(HOLES, GROUP, normalise=False).pvalue
    np.testing.assert_allclose(pure.pvalue, [wanted, wanted], atol=2e-4)
    assert pure.pvalue.dtype == np.float32


def test_the_gradient_of_t_is_its_finite_difference():
    def t_of_the_first(x):
        tests = jaxfdr.moderated_tests(jnp.asarray(LOGS).at[0, 0].add(x), GROUP)
        return tests.estimate[0] / tests.se[0]

    difference = float(t_of_the_first(1e-5) - t_of_the_first(-1e-5)) / 2e-5
    assert float(jax.grad(t_of_the_first)(0.0)) == pytest.approx(difference, rel=1e-4)


@pytest.mark.parametrize("labels", [None, np.arange(12) // 4])
def test_a_relabelling_is_the_same_test_of_a_term_that_is_added_to_the_model(labels):
    """Absorbed labels are columns here."""
    data, key = np.r_[HOLES[:300], LOGS[300:]], jax.random.key(0)
    tests = jaxfdr.moderated_tests(data, GROUP, DOSE, labels=labels)
    p = jaxfdr.relabelled_tests(data, GROUP, DOSE, labels=labels, key=key, count=3)
    directions = random_directions(
        LinearModel.of(data, GROUP, np.array(DOSE), labels, None), key, 3
    )
    means = np.ones((12, 1)) if labels is None else np.eye(3)[labels]
    for gene, way in itertools.product([0, 1, 2, 598, 599], range(3)):
        seen = ~np.isnan(data[gene])
        terms = np.c_[means, DOSE, GROUP, directions[:, way]][seen]
        coefficients, squares = np.linalg.lstsq(terms, data[gene, seen])[:2]
        before = np.linalg.lstsq(terms[:, :-1], data[gene, seen])[1]
        df = tests.df[gene] - 1
        variance = (tests.df[gene] * tests.variance[gene] - before[0] + squares[0]) / df
        t = coefficients[-1] / np.sqrt(variance * np.linalg.inv(terms.T @ terms)[-1, -1])
        assert p[way, gene] == pytest.approx(2 * stats.t.sf(abs(t), df), 2e-3)


NOISE = {
    "skewed, in unequal groups": lambda rng: (rng.gamma(2, size=(1000, 12)) + 5, np.arange(12) < 2),
    "a few noisy features": lambda rng: (
        rng.normal(size=(3000, 12)) * np.where(rng.random((3000, 1)) < 0.02, 3, 1),
        GROUP,
    ),
}


@pytest.mark.parametrize("name", NOISE)
def test_noise_that_fools_the_t_tests_fools_neither_list(name):
    fits = [jaxfdr.fit_samples(*NOISE[name](np.random.default_rng(seed))) for seed in range(150)]
    assert np.mean([step_up(x.pvalue).any() for x in fits]) > 0.25
    assert holds_fdr([x.discoveries(0.1).any() for x in fits], 0.1)
    assert holds_fdr([x.discoveries(0.1, proved=True).any() for x in fits[:60]], 0.1)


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
    for seed in range(60):
        data, group, is_null, adjust = draw(np.random.default_rng(seed))
        result = jaxfdr.fit_samples(data, group, adjust)
        found, plain = result.discoveries(0.1), step_up(result.pvalue)
        false = np.sum(found & is_null)
        rows.append([false, found.sum(), result.false_upper(0.1), np.sum(plain & ~is_null)])
    false, size, bound, plain_true = np.transpose(rows)
    assert holds_fdr(false / size.clip(1), 0.1)
    assert np.sum(false > bound) <= stats.binom.ppf(0.999, 60, 0.05)
    assert np.sum(size - false) > 0.9 * plain_true.sum()


def test_the_list_is_benjamini_hochbergs_where_the_relabellings_are_uniform():
    p, uniform = mixture(2000), (np.arange(200_000).reshape(2000, 100).T + 0.5) / 200_000
    listed = jaxfdr.relabelled_fdr(p, uniform)
    assert listed.pi0 == pytest.approx((1 + np.sum(p > 0.5)) / 1000)
    strong = (wanted := listed.pi0 * stats.false_discovery_control(p)) > 0.02
    np.testing.assert_allclose(listed.fdr[strong], wanted[strong], rtol=0.02)


@pytest.mark.parametrize(("up", "down"), [("melanoma", "renal"), ("leukemia", "colon")])
def test_a_real_contrast_gets_a_longer_list_than_benjamini_hochbergs(up, down):
    cancer = pl.read_csv(NOTEBOOKS / "nci60_samples.csv")["cancer"]
    result = jaxfdr.fit_samples(NCI60, cancer, compare=up, reference=down)
    assert result.discoveries(0.1).sum() > step_up(result.pvalue).sum() > 500


def test_the_mean_level_is_used_where_effects_follow_it_and_not_where_correlation_does():
    rng, level = np.random.default_rng(0), np.linspace(0, 10, 4_000)[:, None]
    noise = level + rng.normal(size=(4_000, 12))
    real = (level > 8.5) * (rng.random((4_000, 1)) < 0.4) * 1.8 * GROUP
    result = jaxfdr.fit_samples(noise + real, GROUP)
    assert result.discoveries(0.1).sum() > 1.3 * step_up(result.pvalue).sum()
    loadings = (level > 8.5) * rng.normal(size=(4_000, 1))
    fits = (jaxfdr.fit_samples(noise + loadings * x, GROUP) for x in rng.normal(size=(40, 12)))
    assert sum(np.ptp(x.prior_null) > 0 for x in fits) <= 4


def test_the_mean_of_ratios_is_no_covariate():
    data, group, *_ = spiked(np.random.default_rng(0), nci60(), (3, 3), 0.1)
    assert np.ptp(jaxfdr.fit_samples(data, group).prior_null) == 0


def test_the_proved_list_is_that_of_ranks_among_all_permutations():
    """Six against six have 924 labellings, of which 2,000 are drawn."""
    data = with_effects()[0][:1000]
    result = jaxfdr.fit_samples(data, GROUP, normalise=False)
    variance = data.var(axis=1, ddof=1)
    prior_df, prior = trended_prior(variance, np.full(1000, 11.0), data.mean(axis=1))
    data = data / np.sqrt(np.asarray(prior_df * prior + 11 * variance))[:, None]
    signs = [np.isin(range(12), x) - 0.5 for x in itertools.combinations(range(12), 6)]
    ranked = np.sort(np.abs(data @ np.transpose(signs)), axis=None)
    p = 1 - np.searchsorted(ranked, np.abs(data @ (GROUP - 0.5)) - 1e-9) / len(ranked)
    wanted, found = (
        stats.false_discovery_control(p, method="by") <= 0.2,
        result.discoveries(0.2, proved=True),
    )
    assert wanted.sum() > 10 and np.sum(found != wanted) <= 0.25 * wanted.sum()


def test_permutations_stay_within_batches():
    """The batch leans to one group, and a few features answer to it strongly."""
    rng, group = np.random.default_rng(0), np.arange(24) < 12
    late = np.r_[np.arange(12) < 9, np.arange(12) < 3]
    data = rng.normal(size=(1000, 24)) + np.outer(np.arange(1000) < 300, 9 * late)
    data += np.outer(np.arange(1000) >= 950, 4 * group)
    found = jaxfdr.fit_samples(data, group, {"late": late}).discoveries(0.1, proved=True)
    assert found[950:].mean() > 0.9 and found[:950].sum() <= 3


@pytest.mark.parametrize("adjust", [{"dose": DOSE}, {"pair": list("aabbccddeeff")}])
def test_too_few_permutations_give_no_proved_list(adjust):
    result = jaxfdr.fit_samples(with_effects()[0], GROUP, adjust)
    with pytest.warns(jaxfdr.FitWarning, match="too_few_permutations.*this design has (1|64)\\."):
        assert not result.discoveries(proved=True).any()


def test_it_has_all_that_a_result_has():
    data, effects = with_effects()
    result = jaxfdr.fit_samples(data + np.linspace(0, 9, len(data))[:, None], GROUP)
    assert isinstance(result, jaxfdr.Result) and codes(result) == []
    assert np.all(result.lfdr_upper >= result.lfdr)
    assert np.std(result.shrunken - effects) < 0.6 * np.std(result.estimate - effects)
    assert result.to_frame().columns[:5] == ["mean_level", "estimate", "se", "pvalue", "shrunken"]
    np.testing.assert_allclose(result.model.lfdr(result.pvalue), result.lfdr)
    assert result.lfdr[result.discoveries(0.1)].mean() == pytest.approx(0.1, abs=0.02)
    corner = (result.pvalue < 0.01) & (result.estimate > 1)
    assert np.sum(corner & (effects == 0)) <= result.false_upper(among=corner) < corner.sum() / 3
    *_, samples, volcano = (figure := result.plot()).axes
    figure.draw_without_rendering()
    boxes = [Text.get_window_extent(x) for x in samples.texts]
    assert len(boxes) == 12 and not any(x.overlaps(y) for x, y in itertools.combinations(boxes, 2))
    assert volcano.get_xlabel() == "log2 fold change"


def test_it_repeats_whatever_the_order_of_the_samples():
    data, order = with_effects()[0], np.random.default_rng(0).permutation(12)
    first, again = (jaxfdr.fit_samples(data, GROUP).lfdr for _ in range(2))
    assert np.array_equal(first, again)
    shuffled = jaxfdr.fit_samples(data[:, order], GROUP[order])
    np.testing.assert_allclose(shuffled.lfdr, first, atol=1e-6)


def test_what_cannot_be_tested_stays_in_place():
    data = with_effects()[0]
    data[0], data[1], data[2, ::2], data[3, 2:], data[4] = 3.3, np.nan, np.nan, np.nan, DOSE
    result = jaxfdr.fit_samples(data, GROUP, {"dose": DOSE}, normalise=False)
    assert np.flatnonzero(result.only_in).tolist() == [2] and "row 3" in result.summary()
    for column in result.to_frame().to_numpy().T:
        assert np.flatnonzero(np.isnan(column)).tolist() == [0, 1, 2, 3, 4]
    reads = np.random.default_rng(0).poisson(30, (2_000, 12))
    reads[0], reads[1], reads[2] = 0, 5, np.arange(12) < 9
    assert np.flatnonzero(np.isnan(jaxfdr.fit_samples(reads, GROUP).lfdr)).tolist() == [0, 1, 2]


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
        (
            (LOGS, GROUP, {"ok": BATCH, "lane": GROUP + 3}),
            {},
            "'lane'.* is confounded with 'group'",
        ),
        ((LOGS, DOSE, {"a": GROUP, "b": DOSE - GROUP}), {}, "'b', together with 'a', is confo"),
        ((LOGS[:, :3], GROUP[:3]), {}, "too few samples.*at least 4.*there are 3"),
        ((LOGS, BATCH), {}, "3 groups: a, b, c. Name the two"),
        ((LOGS, BATCH), {"compare": "a", "reference": "z"}, "has no group 'z'"),
        ((LOGS, GROUP), {"compare": 1, "reference": 1}, "are both 1"),
        ((LOGS, GROUP, {"age": [40, 40, *range(10)]}), {}, "'age' holds whole numbers that repeat"),
        ((LOGS, np.arange(12) // 4), {}, "If they are labels, name two"),
        ((LOGS, GROUP), {"numbers": ["age"]}, "not in the model"),
        ((LOGS, ["Aa", "AA"] * 6), {}, "differ only in case"),
        ((LOGS, (GROUP, GROUP)), {}, "needs samples of every combination"),
        ((LOGS, GROUP), {"block": GROUP}, "too few samples.*there are 2"),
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
