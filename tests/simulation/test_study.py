"""Masks, levels, metrics, failures and checkpoints."""

import json
import shutil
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
    return jaxfdr.qvalue(p) if np.asarray(p)[0] < 0.5 else 1 / 0


@pytest.mark.parametrize(
    "method", [raises, lambda p: jax.numpy.where(p[0] < 0.5, jaxfdr.qvalue(p), np.nan)]
)
def test_a_failed_replicate_is_counted_and_left_out(method):
    failed = np.array([draw.p[0] >= 0.5 for draw in draws(12)])
    rows, means = (study(method, per_replicate=flag) for flag in (True, False))
    assert rows["failed"].to_list() == rows["power"].is_null().to_list() == failed.tolist()
    expected = study(jaxfdr.qvalue, per_replicate=True)["power"].to_numpy()[~failed]
    assert means.select("failed", "power", "power_se").row(0) == pytest.approx(
        (failed.sum(), expected.mean(), stats.sem(expected))
    )


def test_a_size_at_which_a_method_always_fails_does_not_end_the_study():
    assert study(lambda p: p[N - 1].item() and p, sizes=[5, N])["failed"].to_list() == [12, 0]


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
    for replicates, new in (12, 5), (20, 8), (6, 0):
        before = len(calls)
        resumed = study(counted, checkpoint=path, replicates=replicates, per_replicate=True)
        assert len(calls) - before == new + 1
        assert_frame_equal(
            resumed, study(raises, replicates=replicates, per_replicate=True), check_exact=True
        )
    assert len(json.loads(path.read_text())["cells"][0]["scores"]["power"]) == 20


@pytest.fixture
def first_version(tmp_path):
    return shutil.copy(Path(__file__).with_name("checkpoint_1.json"), tmp_path)


def test_a_checkpoint_of_version_1_opens_whole_and_extends(first_version):
    options = {"fdr": [0.05, 0.2], "metrics": METRICS, "per_replicate": True}
    (cell,) = json.loads(Path(first_version).read_text())["cells"]
    longer = study(by_scipy, checkpoint=first_version, **options)
    assert_frame_equal(longer, study(by_scipy, **options))
    stored = longer.filter(pl.col("replicate") < 5, level=0.2)
    assert stored["power"].to_list() == [row[1] for row in cell["scores"]["power"]]


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"seed": 1}, "seed = 0"),
        ({"fdr": 0.05}, "fdr"),
        ({"sizes": [N, 300]}, "sizes"),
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
    ("content", "reason"),
    [
        (b'{"format": "jaxfdr study", "version": 2}', "later jaxfdr"),
        (b'{"form', "damaged"),
        (b"\x80\x04", "damaged"),
        (b"[]", "damaged"),
    ],
)
def test_another_file_is_refused(content, reason, tmp_path):
    (path := tmp_path / "study").write_bytes(content)
    with pytest.raises(ValueError, match=reason):
        study(by_scipy, checkpoint=path)
