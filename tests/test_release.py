"""Programs that were written against version 0.1.0 still run, and get the same kinds of answer."""

import json

import numpy as np
import polars as pl
import pytest
from scipy import special, stats
from typer.testing import CliRunner

import jaxfdr
from jaxfdr import simulation
from jaxfdr.cli.main import app
from tests.samples import mixture

pytestmark = pytest.mark.filterwarnings("ignore::jaxfdr.FitWarning")
P = mixture(4000)
UNIFORM = np.random.default_rng(0).random(4000)
FAMILY_KEYS = {"n": int, "pi0": float, "pi0_upper": float, "null": list, "discoveries": int}
KEYS = FAMILY_KEYS | {
    "column": str,
    "statistic": str,
    "rows": int,
    "fdr": float,
    "support_line": int,
    "families": type(None),
    "added_columns": list,
    "notes": list,
    "warnings": list,
}
# not_converged takes a fault to provoke, which analysis/test_awkward.py injects.
WARNINGS = {
    "few_tests": (P[::100], {}),
    "no_large_p_values": (P[P < 0.05], {}),
    "pile_at_one": (np.r_[P, np.ones(500)], {}),
    "u_shaped": (np.r_[P, 1 - UNIFORM[:1500] / 4], {}),
    "not_decreasing": (stats.beta.ppf(UNIFORM, 2, 2), {}),
    "looks_adjusted": (stats.false_discovery_control(P), {}),
    "discrete": (np.ceil(P * 20) / 20, {}),
    "tied_floor": (P.clip(0.002), {}),
    "pi0_below_fdr": (P, {"pi0": 0.01}),
    "no_empirical_null": (np.ones(200), {"statistic": "z", "null": "empirical"}),
    "no_usable_values": (np.stack([P, np.full(4000, np.nan)]), {}),
}


@pytest.mark.parametrize("code", WARNINGS)
def test_each_warning_code_is_still_raised(code):
    values, options = WARNINGS[code]
    with pytest.warns(jaxfdr.FitWarning) as caught:
        result = jaxfdr.fit(values, **options)
    assert code in [item.code for item in result.warnings]
    assert code in [item.message.code for item in caught]


def test_the_json_keys_and_the_added_columns(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = {"z": special.ndtri(P), "padj": P, "set": ["a", "b"] * 2000}
    pl.DataFrame(table).write_csv("in.csv")

    def report(flags):
        return json.loads(CliRunner().invoke(app, f"fit in.csv --json {flags}").stdout)

    whole = report("--column z --statistic z --support-line 0.2 -o out.csv")
    assert {key: type(whole[key]) for key in KEYS} == KEYS
    added = ["lfdr", "fdr", "qvalue", "support_line"]
    assert whole["added_columns"] == added and pl.read_csv("out.csv").columns == [*table, *added]
    family = report("--column z --statistic z --by set")["families"][0]
    assert family["label"] == "a" and {key: type(family[key]) for key in FAMILY_KEYS} == FAMILY_KEYS
    (warning,) = report("--column padj")["warnings"]
    assert warning["code"] == "adjusted_column" and "padj" in warning["message"]


def test_the_attributes_of_a_result():
    one, two = jaxfdr.fit(P), jaxfdr.fit(P, by=["a", "b"] * 2000)
    assert (type(one.pi0), type(one.pi0_upper), type(one.n)) == (float, float, int)
    assert one.warnings == [] and list(one.models) == [None] and one.model.null == (0, 1)
    assert two.pi0.shape == two.n.shape == (2,) and list(two.models) == ["a", "b"]
    np.testing.assert_array_equal(two.models["b"].lfdr(P[1::2]), two.lfdr[1::2])
    assert len(one.plot().axes) == 3


def test_options_that_had_no_effect_are_still_taken():
    np.testing.assert_array_equal(
        jaxfdr.fit(P, "grenander", kernel="biweight").lfdr, jaxfdr.fit(P, "grenander").lfdr
    )
    by = np.arange(4000) // 2000
    split = jaxfdr.fit(P.reshape(-1, 2), by=by.reshape(-1, 2), axis=0)
    np.testing.assert_array_equal(split.lfdr.ravel(), jaxfdr.fit(P, by=by).lfdr)


def test_a_draw_is_still_made_of_three_arrays():
    draw = simulation.Draw(P, P > 0.1, P)
    assert simulation.rmse(jaxfdr.naive(P), draw) > 0
