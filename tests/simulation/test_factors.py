"""Grids, paired differences, other error rates, metrics that are added later, and the figure."""

import json

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import stats

import jaxfdr
from jaxfdr import simulation
from jaxfdr.simulation import Model1, Model2, grid

METHODS = {"BH": jaxfdr.step_up, "_$bold$": lambda p, fdr: jaxfdr.step_up(p, fdr, 0.7)}
MODELS = grid(Model2, pi0=np.array([0.7, 1.0]), mu=[1.5, 2, 3])
SIZE = {"size": lambda found, draw: found.sum()}


def study(models=MODELS, **options):
    options = {"replicates": 60, "fdr": [0.05, 0.2]} | options
    return simulation.run_study(models, METHODS, [200], **options)


@pytest.fixture(scope="module")
def table():
    return study(baseline="BH", metrics=SIZE)


def test_each_factor_is_a_column_and_grids_merge(table):
    assert table.columns[:5] == ["model", "pi0", "mu", "n", "method"]
    alone = study({"": Model2(0.7, 3.0)})
    assert_frame_equal(table.filter(pi0=0.7, mu=3).select("fdr", "power"), alone["fdr", "power"])
    shapes = grid(lambda shape: shape(0.8), shape={"beta": Model1, "normal": Model2})
    merged = study({**shapes, **grid(Model2, pi0=[0.5]), "plain": Model1(0.6)}, replicates=2)[::4]
    assert merged["shape"].to_list() == ["beta", "normal", None, None]
    assert merged["pi0"].to_list() == [0.8, 0.8, 0.5, 0.6]


def test_the_means_gains_and_centiles_are_those_of_the_replicates(table):
    each = study(per_replicate=True, metrics=SIZE, baseline="BH")
    for row in table.filter(method="_$bold$").rows(named=True):
        own, theirs = (
            each.filter(model=row["model"], level=row["level"], method=x) for x in reversed(METHODS)
        )
        shares, gains = own["fdr"].to_numpy(), (own["size"] - theirs["size"]).to_numpy()
        assert row["fwer"] == pytest.approx(np.mean(shares > 0))
        assert row["fdp_95"] == np.quantile(shares, 0.95, method="inverted_cdf")
        assert [row["size_gain"], row["size_gain_se"]] == pytest.approx(
            [gains.mean(), stats.sem(gains)]
        )
        assert np.array_equal(own["size_gain"], gains)
        assert (row["power_gain"] is None) == (row["pi0"] == 1)


@pytest.mark.parametrize(
    ("factors", "message"),
    [
        ({}, "needs a factor"),
        ({"pi0": 0.8}, "sequence"),
        ({"pi0": "high"}, "sequence"),
        ({"pi0": []}, "values that differ"),
        ({"pi0": [0.8, 0.8]}, "values that differ"),
        ({"pi0": [np.nan]}, "no NaN"),
        ({"pi0": [0.8, "all"]}, "only numbers"),
        ({"pi0": [0.8, 80]}, "with pi0=80: pi0 must lie between 0 and 1"),
        ({"pi0": [0.8], "nu": [1]}, "no model can be made"),
    ],
)
def test_bad_factors(factors, message):
    with pytest.raises(ValueError, match=message):
        grid(Model2, **factors)


def test_names_that_cannot_be_used():
    with pytest.raises(ValueError, match="give the factor another name"):
        study(grid(simulation.CovariateModel, pi0=[0.9], power=[1.0]))
    with pytest.raises(ValueError, match="baseline must be one of"):
        study(baseline="bh")


def test_a_metric_is_added_to_a_stored_study(tmp_path):
    path, first = tmp_path / "study.json", dict(list(MODELS.items())[:1])
    study(checkpoint=path, replicates=20)
    before = json.loads(path.read_text())["cells"]
    study(first, checkpoint=path, replicates=10, metrics=SIZE)
    for old, new in zip(before, json.loads(path.read_text())["cells"], strict=True):
        assert old["scores"].items() <= new["scores"].items()
        assert ("size" in new["scores"]) == (new["model"] in first)
    with pytest.raises(ValueError, match=r"size"):
        study(first, checkpoint=path, replicates=30)
    options = {"replicates": 30, "metrics": SIZE, "per_replicate": True}
    assert_frame_equal(study(checkpoint=path, **options), study(**options))


def test_the_figure_has_the_tables_numbers_and_the_level(table, tmp_path):
    figure = simulation.plot(table.filter(level=0.2).reverse(), x="mu", y="fdr", by="pi0")
    assert [axes.get_title() for axes in figure.axes] == ["π0 = 1", "π0 = 0.7"]
    rows, (line, _, bars) = (
        table.filter(level=0.2, pi0=0.7, method="BH"),
        figure.axes[1].containers[1],
    )
    np.testing.assert_array_equal(line.get_xydata(), rows["mu", "fdr"])
    np.testing.assert_allclose(np.ptp(bars[0].get_segments(), axis=1)[:, 1], 4 * rows["fdr_se"])
    assert list(figure.axes[1].lines[-1].get_ydata()) == [0.2, 0.2]
    assert r"_\$bold\$" in figure.legends[0].get_texts()[0].get_text()
    for options in {"x": "level", "by": ["pi0", "mu"]}, {"x": "model"}:
        simulation.plot(table, y="power_gain", **options).savefig(tmp_path / "figure.png")


def test_the_figure_never_joins_unlike_rows(table):
    with pytest.raises(ValueError, match="'pi0' varies too"):
        simulation.plot(table, x="mu", y="fdr")
    with pytest.raises(ValueError, match="no column 'rho'"):
        simulation.plot(table, x="rho", y="fdr")
    with pytest.raises(ValueError, match="no numbers"):
        simulation.plot(table.with_columns(pl.lit(None, float).alias("fdr")), "model", "fdr")
