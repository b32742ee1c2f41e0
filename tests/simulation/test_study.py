"""Masks, levels, metrics, failures and checkpoints."""

import functools
import json
import shutil
import warnings
from pathlib import Path

import jax
import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import stats

import jaxfdr
from jaxfdr import simulation as sim

MODEL, N = sim.Model2(0.8, 2.5), 200
METRICS = {"false": lambda found, draw: (found & draw.is_null).sum()}


def study(method, model=MODEL, **options):
    options = {"replicates": 12, "sizes": [N]} | options
    return sim.run_study({"shift": model}, {"mine": method}, **options)


def draws(count):
    key = jax.random.fold_in(jax.random.key(0), N)
    return [jax.device_get(sim.sample(MODEL, jax.random.fold_in(key, i), N)) for i in range(count)]


def by_scipy(p, fdr):
    return stats.false_discovery_control(p) <= fdr


@pytest.mark.parametrize("method", [by_scipy, lambda p, fdr: jaxfdr.qvalue(p) <= fdr])
def test_a_mask_at_two_levels_with_a_metric_of_ones_own(method):
    for row in study(method, fdr=[0.05, 0.2], metrics=METRICS).rows(named=True):
        found = [(by_scipy(draw.p, row["level"]), draw.is_null) for draw in draws(12)]
        false = [np.sum(mask & is_null) for mask, is_null in found]
        assert (row["false"], row["false_se"]) == pytest.approx((np.mean(false), stats.sem(false)))
        assert row["power"] == pytest.approx(np.mean([mask[~null].mean() for mask, null in found]))
        assert row["rmse"] is None and row["failed"] == 0


@pytest.mark.filterwarnings("ignore::jaxfdr.FitWarning")
def test_a_study_of_the_pure_default_is_a_study_of_fit():
    pure, whole = (
        study(method, per_replicate=True) for method in (jaxfdr.adaptive_msl, jaxfdr.fit)
    )
    columns = "rmse", "fdr", "power", "pi0_estimate"
    np.testing.assert_allclose(pure.select(columns), whole.select(columns), atol=1e-6)


def test_a_method_can_take_signed_z():
    table = study(lambda p, z: z > 2, sim.TTests(0.5, 5.0, 30, positive=0.25), replicates=30)
    assert table["power"][0] == pytest.approx(0.25, abs=0.04)


def raises(p):
    return {"adjusted": jaxfdr.qvalue(p)} if np.asarray(p)[0] < 0.5 else 1 / 0


@pytest.mark.parametrize(
    "method",
    [raises, lambda p: {"adjusted": jax.numpy.where(p[0] < 0.5, jaxfdr.qvalue(p), np.nan)}],
)
def test_a_failed_replicate_is_counted_and_left_out(method):
    failed = np.array([draw.p[0] >= 0.5 for draw in draws(12)])
    rows, means = (study(method, per_replicate=flag) for flag in (True, False))
    assert rows["failed"].to_list() == rows["power"].is_null().to_list() == failed.tolist()
    expected = study(by_scipy, per_replicate=True)["power"].to_numpy()[~failed]
    assert means.select("failed", "power", "power_se").row(0) == pytest.approx(
        (failed.sum(), expected.mean(), stats.sem(expected))
    )


def test_a_size_at_which_a_method_always_fails_does_not_end_the_study():
    assert study(lambda p: p[N - 1].item() and p < 0.1, sizes=[5, N])["failed"].to_list() == [12, 0]


def test_a_metric_that_raises_loses_only_itself():
    def precision(found, draw):
        return int((found & ~draw.is_null).sum()) / int(found.sum())

    def strict(p):
        return p <= 3e-5

    rows = study(strict, metrics={"precision": precision}, per_replicate=True)
    is_empty = [not strict(draw.p).any() for draw in draws(12)]
    assert 0 < sum(is_empty) < 12 and rows["precision"].is_null().to_list() == is_empty
    assert_frame_equal(rows.drop("precision"), study(strict, per_replicate=True))
    assert study(strict, metrics={"precision": precision})["precision"][0] == 1


def test_a_metric_gets_the_list_whatever_the_method_returned():
    metrics = {
        "first": lambda found, draw: (found * ~draw.is_null).sum() / (~draw.is_null).sum(),
        "unnamed": lambda mask, draw: (mask & ~draw.is_null).sum() / (~draw.is_null).sum(),
        "last": lambda answer, draw, found: (found * ~draw.is_null).sum() / (~draw.is_null).sum(),
    }
    for method in jaxfdr.naive, lambda draw: {"lfdr": draw.lfdr}:
        row = study(method, metrics=metrics).row(0, named=True)
        assert [row[name] for name in metrics] == pytest.approx([row["power"]] * 3)
    row = study(jaxfdr.naive, metrics={"own": lambda found, draw: found.pi0}).row(0, named=True)
    assert row["own"] == row["pi0_estimate"]


@pytest.mark.parametrize(
    ("bare", "meant"),
    [
        (jaxfdr.qvalue, by_scipy),
        (functools.partial(jaxfdr.qvalue, pi0=0.5), lambda p, fdr: by_scipy(p, 2 * fdr)),
        (jaxfdr.support_line, lambda p, fdr: jaxfdr.support_line(p, fdr)),
        (functools.partial(jaxfdr.support_line, level=0.4), lambda p: jaxfdr.support_line(p, 0.4)),
    ],
)
def test_our_own_functions_mean_what_they_say(bare, meant):
    assert_frame_equal(study(bare, fdr=[0.05, 0.1]), study(meant, fdr=[0.05, 0.1]))


def test_oracles_and_randomised_methods():
    assert study(lambda draw: {"lfdr": draw.lfdr})["rmse"][0] == 0

    def coin(p, key):
        return jax.random.bernoulli(key, 0.5, p.shape)

    traced = study(coin, per_replicate=True, batch_size=5)
    assert_frame_equal(traced, study(lambda p, key: np.asarray(coin(p, key)), per_replicate=True))
    # A key that the sample had used too would know which tests are null.
    assert traced.select("fdr", "power").mean().row(0) == pytest.approx((0.8, 0.5), abs=0.07)
    listed = study(coin, metrics={"size": lambda found, _: found.sum()}, per_replicate=True)
    assert listed["size"].n_unique() > 5


def test_warnings_are_counted():
    def method(p):
        if np.asarray(p)[0] < 0.5:
            warnings.warn("small", stacklevel=1)
        return p < 0.01

    expected = sum(draw.p[0] < 0.5 for draw in draws(12))
    assert study(method).select("warned", "failed").row(0) == (expected, 0)


class ByScipy:
    pi0, density, cdf = 0.0, stats.beta(1, 4).pdf, stats.beta(1, 4).cdf

    def __init__(self, generator):
        self.generator = generator

    def draw(self, key, n):
        return stats.beta.rvs(1, 4, size=n, random_state=self.generator(key))


def test_a_scipy_model_is_drawn_afresh_from_its_key_or_refused():
    seeded = ByScipy(lambda key: np.random.default_rng(np.asarray(jax.random.key_data(key))))
    first = {"first": lambda _, draw: draw.p[0]}
    assert study(by_scipy, seeded, metrics=first, per_replicate=True)["first"].n_unique() == 12
    for generator in (lambda _: None), (lambda _: 0):
        with pytest.raises(ValueError, match="'shift' does not follow its key"):
            study(by_scipy, ByScipy(generator))
    with pytest.raises(TypeError, match="every sample would be the same"):
        jax.vmap(lambda key: sim.sample(ByScipy(lambda _: None), key, 5))(
            jax.random.split(jax.random.key(0))
        )


def test_a_study_resumes_after_it_was_stopped_and_extends(tmp_path):
    calls, path = [], tmp_path / "study.json"

    def counted(p):
        calls.append(np.asarray(p))
        if len(calls) == 8:
            raise KeyboardInterrupt
        return raises(p)

    with pytest.raises(KeyboardInterrupt):
        study(counted, checkpoint=path)
    for replicates, new, repeated in (12, 5, 7), (20, 8, 8), (6, 0, 8):
        before = len(calls)
        resumed = study(counted, checkpoint=path, replicates=replicates, per_replicate=True)
        assert len(calls) - before == new + repeated
        assert_frame_equal(
            resumed, study(raises, replicates=replicates, per_replicate=True), check_exact=True
        )
    assert len(json.loads(path.read_text())["cells"][0]["scores"]["power"]) == 20


def test_a_checkpoint_grows_and_keeps_what_a_run_does_not_ask_for(tmp_path):
    calls, options = [], {"replicates": 6, "checkpoint": tmp_path / "study.json"}

    def counted(p):
        calls.append(np.asarray(p))
        return p < 0.01

    models, methods = {"new": sim.Model1(0.5), "shift": MODEL}, {"BH": by_scipy, "mine": counted}
    study(counted, **options)
    grown = sim.run_study(models, methods, [100, N], **options)
    assert len(calls) == 6 + 6 + 3 * 6
    study(counted, **options | {"replicates": 7})
    calls.clear()
    assert_frame_equal(sim.run_study(models, methods, [100, N], **options), grown)
    assert len(calls) == 2 * 6  # those that are repeated, in each model
    assert_frame_equal(sim.run_study(models, methods, [100, N], replicates=6), grown)


@pytest.mark.parametrize("culprit", ["method", "metric"])
def test_an_error_that_may_pass_is_not_stored(culprit, tmp_path):
    lacks_memory = [True]

    def step(name, p):
        if np.asarray(p)[0] < 0.5 and name == culprit and lacks_memory:
            raise MemoryError
        return p

    def run(**options):
        metrics = {"least": lambda _, draw: step("metric", draw.p).min()}
        return study(lambda p: step("method", p) < 0.01, metrics=metrics, **options)

    first = run(checkpoint=tmp_path / "study.json", per_replicate=True)
    assert 0 < first["least"].null_count() < 12
    lacks_memory.clear()
    assert_frame_equal(run(checkpoint=tmp_path / "study.json"), run())


def test_any_change_to_a_stored_score_is_noticed(tmp_path):
    study(by_scipy, checkpoint=(path := tmp_path / "study.json"))
    stored = json.loads(path.read_text())
    stored["cells"][0]["scores"]["power"][7][0] /= 2
    path.write_text(json.dumps(stored))
    with pytest.raises(ValueError, match=r"study\.json: it is damaged"):
        study(by_scipy, checkpoint=path)


def test_a_checkpoint_of_version_2_opens_whole(tmp_path):
    path = Path(shutil.copy(Path(__file__).with_name("checkpoint_2.json"), tmp_path))
    (cell,) = json.loads(path.read_text())["cells"]
    table = study(by_scipy, checkpoint=path, per_replicate=True)
    assert table["power"][:5].to_list() == [row[0] for row in cell["scores"]["power"]]
    assert_frame_equal(table, study(by_scipy, per_replicate=True))


@pytest.fixture
def first_version(tmp_path):
    return shutil.copy(Path(__file__).with_name("checkpoint_1.json"), tmp_path)


def test_a_checkpoint_of_version_1_opens_whole_and_extends(first_version):
    options = {"fdr": [0.05, 0.2], "metrics": METRICS, "per_replicate": True}
    (cell,) = json.loads(Path(first_version).read_text())["cells"]
    longer = study(by_scipy, checkpoint=first_version, **options)
    assert_frame_equal(longer.drop("warned"), study(by_scipy, **options).drop("warned"))
    assert_frame_equal(longer, study(by_scipy, checkpoint=first_version, **options))
    stored = longer.filter(pl.col("replicate") < 5, level=0.2)
    assert stored["power"].to_list() == [row[1] for row in cell["scores"]["power"]]


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"seed": 1}, "seed = 0"),
        ({"fdr": 0.05}, "fdr"),
        ({"metrics": None}, "metrics"),
        ({"model": sim.Model2(0.8, 2.6)}, "model 'shift'"),
        ({"method": lambda p, fdr: by_scipy(p, fdr / 5)}, "method 'mine'"),
    ],
)
def test_a_checkpoint_from_other_settings_is_refused_and_kept(change, named, first_version):
    before = Path(first_version).read_bytes()
    with pytest.raises(ValueError, match=named):
        study(
            **{"method": by_scipy, "fdr": [0.05, 0.2], "metrics": METRICS} | change,
            checkpoint=first_version,
        )
    assert Path(first_version).read_bytes() == before


@pytest.mark.parametrize(
    ("part", "damaged"),
    [('"model": 0', '"model": -1'), ('"n": 200', '"n": 20'), ("[0.35, 0.65]", "[35, 0.65]")],
)
def test_a_damaged_checkpoint_of_version_1_is_refused(part, damaged, first_version):
    Path(first_version).write_text(Path(first_version).read_text().replace(part, damaged))
    with pytest.raises(ValueError, match=r"checkpoint_1\.json: it is damaged"):
        study(by_scipy, fdr=[0.05, 0.2], metrics=METRICS, checkpoint=first_version)


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (b'{"format": "jaxfdr study", "version": 3}', "later jaxfdr"),
        (b'{"form', "damaged"),
        (b"\x80\x04", "damaged"),
        (b"[]", "damaged"),
    ],
)
def test_another_file_is_refused(content, reason, tmp_path):
    (path := tmp_path / "study").write_bytes(content)
    with pytest.raises(ValueError, match=reason):
        study(by_scipy, checkpoint=path)


def test_bare_numbers_are_refused_and_named_ones_make_their_own_lists():
    with pytest.raises(ValueError, match="lfdr or adjusted"):
        study(lambda p: jaxfdr.qvalue(p))
    columns = "fdr", "power"
    named = study(lambda p: {"adjusted": jaxfdr.qvalue(p)})
    assert_frame_equal(named.select(columns), study(by_scipy).select(columns))
    assert study(lambda p: {"lfdr": jaxfdr.qvalue(p)})["power"][0] > named["power"][0]


def test_power_leaves_out_the_replicates_with_no_real_effect():
    rows = study(lambda draw: ~draw.is_null, sim.Model2(0.997), per_replicate=True)
    assert 0 < rows["power"].null_count() < 12 and rows["power"].min() == 1
    assert study(lambda draw: ~draw.is_null, sim.Model2(0.997))["power"][0] == 1


def test_a_batch_is_scored_sample_by_sample():
    batch = jax.vmap(lambda key: sim.sample(MODEL, key, N))(jax.random.split(jax.random.key(0), 5))
    found, is_null = np.asarray(batch.p < 0.02), np.asarray(batch.is_null)
    wanted = (found & is_null).sum(axis=1) / found.sum(axis=1)
    np.testing.assert_allclose(sim.realised_fdr(found, batch), wanted)


@pytest.mark.parametrize("draw", [np.random.rand, lambda: np.random.default_rng().random()])
def test_randomness_from_outside_the_key_is_refused(draw):
    with pytest.raises(ValueError, match="random numbers of its own"):
        study(lambda p: p <= draw())


def test_a_checkpoint_notices_an_edit_that_shows_in_one_model_only(tmp_path):
    def run(limit):
        models = {"weak": sim.Model2(0.9, 1.0), "strong": sim.Model2(0.5, 4.0)}
        method = {"mine": lambda p: p <= jax.numpy.where(p.mean() < 0.35, limit, 0.01)}
        return sim.run_study(models, method, [N], replicates=12, checkpoint=tmp_path / "s.json")

    run(0.01)
    with pytest.raises(ValueError, match="stored for model 'strong'"):
        run(0.05)


def test_a_checkpoint_survives_one_test_on_the_other_side_of_a_threshold(tmp_path):
    options = {"checkpoint": tmp_path / "study.json", "metrics": METRICS}
    first = study(lambda p: p <= 0.01, **options)
    next_p = draws(1)[0].p[draws(1)[0].p > 0.01].min()
    assert_frame_equal(study(lambda p: (p <= 0.01) | (p == next_p), **options), first)


def test_a_correlation_is_one_number_or_a_matrix():
    for rho in np.full(200, 0.5), np.ones((2, 200)):
        with pytest.raises(ValueError, match="rho must be one number"):
            sim.sample(sim.Correlated(MODEL, rho), jax.random.key(0), 200)
