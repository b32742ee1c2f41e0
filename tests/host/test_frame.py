import numpy as np
import pandas as pd
import polars as pl
import pytest

import jaxfdr
from tests.samples import mixture

P = np.r_[mixture(999), np.nan]
COLUMNS = ["lfdr", "fdr", "qvalue", "lfdr_upper"]


@pytest.mark.parametrize("make", [list, np.array, pl.Series, lambda p: p.reshape(2, -1)])
def test_the_rows_are_in_the_inputs_order_and_missing_ones_are_null(make):
    result = jaxfdr.fit(make(P), independent=True)
    frame = result.to_frame()
    assert frame.columns == COLUMNS and frame.row(-1) == (None,) * 4
    for name in COLUMNS:
        np.testing.assert_array_equal(frame[name].to_numpy(), getattr(result, name).ravel())


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([f"g{i % 900}" for i in range(1000)], name="gene"),
        pd.MultiIndex.from_product([range(500, 0, -1), ["a", "b"]], names=["gene", "term"]),
    ],
    ids=["repeated", "two levels"],
)
@pytest.mark.parametrize("make", [pd.Series, pd.DataFrame])
def test_a_pandas_index_is_kept(make, index):
    result = jaxfdr.fit(make(P, index=index))
    frame = result.to_frame()
    pd.testing.assert_index_equal(frame.index, index)
    np.testing.assert_array_equal(frame["fdr"], jaxfdr.fit(P).fdr)
    frame.iloc[:, 0] = 7.0
    assert np.nanmax(result.lfdr) <= 1


def test_a_pandas_frame_of_families_is_indexed_by_row_and_column():
    table = pd.DataFrame(P.reshape(-1, 2), index=np.arange(500)[::-1], columns=["a", "b"])
    frame = jaxfdr.fit(table, axis=0).to_frame()
    pd.testing.assert_frame_equal(frame.xs("b", level=1), jaxfdr.fit(table["b"]).to_frame())


def test_covariates_bring_the_prior():
    result = jaxfdr.fit(P, covariates=np.arange(1000))
    assert result.to_frame().columns == [*COLUMNS[:3], "prior_null"]
    np.testing.assert_array_equal(result.to_frame()["prior_null"].to_numpy(), result.prior_null)
