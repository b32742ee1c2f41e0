"""Per-test arrays as a data frame, of the kind that the caller uses."""

from typing import Any

import numpy as np


def pandas_axes(values: Any) -> list[Any] | None:
    """The index of a pandas object, and its columns if it has several."""
    if not hasattr(values, "reindex") or not hasattr(values, "axes"):
        return None
    return values.axes[:1] if values.shape[1:] == (1,) else values.axes


def as_frame(columns: dict[str, np.ndarray], axes: list[Any] | None) -> Any:
    # Copies, so that editing the frame leaves the result alone.
    flat = {name: column.flatten() for name, column in columns.items()}
    if axes is None:
        import polars as pl

        return pl.DataFrame(flat, nan_to_null=True)
    import pandas as pd  # the caller has it

    if len(axes) == 1:
        return pd.DataFrame(flat, index=axes[0], copy=False)
    index = pd.MultiIndex.from_product([axis.to_flat_index() for axis in axes])
    return pd.DataFrame(flat, index=index, copy=False)


def labelled_frame(
    labels: list[Any], columns: dict[str, np.ndarray], axes: list[Any] | None
) -> Any:
    """With a first column `family`. Polars needs one type in it, so mixed labels become text."""
    if axes is not None:
        import pandas as pd

        return pd.DataFrame({"family": labels} | columns)
    import polars as pl

    try:
        family = pl.Series("family", labels)
    except (TypeError, OverflowError, pl.exceptions.PolarsError):
        family = pl.Series("family", [None if x is None else str(x) for x in labels])
    return as_frame(columns, None).insert_column(0, family)
