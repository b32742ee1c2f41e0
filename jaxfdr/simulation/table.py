"""The table that a study's scores end in."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxfdr.simulation.methods import ByMetric
from jaxfdr.simulation.metrics import LISTED, REAL

if TYPE_CHECKING:
    import polars as pl

_METRICS = "rmse", "rmise", "fdr", "power", "pi0_estimate"
_OF_EFFECTS = "wrong_sign", "coverage"  # only in a study that has them
_OTHERS = "model pi0 n method replicate replicates converged not_converged level failed"


def check_names(own: Iterable[str]) -> None:
    taken = {
        *_OTHERS.split(),
        LISTED,
        REAL,
        *_METRICS,
        *(f"{name}_se" for name in (*_METRICS, *own)),
    }
    if clashes := sorted(taken.intersection(own)):
        raise ValueError(
            f"the table has a column {clashes[0]!r} already; give the metric another name"
        )


def tabulate(
    cells: list[tuple[dict[str, Any], ByMetric]],
    levels: list[float],
    own: list[str],
    per_replicate: bool,
) -> "pl.DataFrame":
    """Each cell has the columns that name it, and its scores."""
    import polars as pl

    given = {name for _, scores in cells for name in scores}
    more = [*own, *(name for name in _OF_EFFECTS if name in given and name not in own)]
    last = ["failed"] if "warned" in own else ["failed", "warned"]
    frames = []
    for head, scores in cells:
        for index, level in enumerate(levels):
            frame = pl.DataFrame({name: column[:, index] for name, column in scores.items()})
            frame = frame.with_columns(
                pl.col(name).fill_nan(None) for name in (*more, "warned") if name in frame
            )
            if REAL in frame:
                frame = frame.with_columns(power=pl.when(pl.col(REAL) != 0).then("power"))
            rows = _each(frame, more) if per_replicate else _average(frame, more)
            named = (pl.Series(name, [value] * len(rows)) for name, value in head.items())
            flags = [_flag(frame, name, per_replicate) for name in last]
            frames.append(rows.select(*named, pl.all(), level=level).hstack(frame.select(flags)))
    return pl.concat(frames, how="vertical_relaxed") if frames else pl.DataFrame()


def _flag(frame: "pl.DataFrame", name: str, per_replicate: bool) -> "pl.Expr":
    """It is null if that is not known of any replicate."""
    import polars as pl

    is_set = frame[name] > 0 if name in frame else pl.Series([None] * len(frame), dtype=pl.Boolean)
    count = is_set.sum() if is_set.count() else None
    return (pl.lit(is_set) if per_replicate else pl.lit(count, pl.Int64)).alias(name)


def _column(frame: "pl.DataFrame", name: str) -> "pl.Expr":
    """It is null where a replicate failed, or if the method does not give it."""
    import polars as pl

    return pl.when(pl.col("failed") == 0).then(
        pl.col(name) if name in frame else pl.lit(None, pl.Float64)
    )


def _each(frame: "pl.DataFrame", more: list[str]) -> "pl.DataFrame":
    import polars as pl

    columns = {name: _column(frame, name) for name in (*_METRICS, "converged", *more)}
    columns["converged"] = columns["converged"] > 0
    return frame.select(replicate=pl.int_range(len(frame)), **columns)


def _average(frame: "pl.DataFrame", more: list[str]) -> "pl.DataFrame":
    import polars as pl

    def mean_and_error(names: Iterable[str]) -> Iterable[pl.Expr]:
        for name in names:
            values = _column(frame, name)
            yield values.mean().alias(name)
            error = values.std() / values.count().sqrt()
            yield pl.when(values.count() == 1).then(np.nan).otherwise(error).alias(f"{name}_se")

    unconverged = (_column(frame, "converged") == 0).sum() if "converged" in frame else pl.lit(None)
    return frame.select(
        pl.len().cast(pl.Int64).alias("replicates"),
        *mean_and_error(_METRICS),
        unconverged.cast(pl.Int64).alias("not_converged"),
        *mean_and_error(more),
    )
