"""A study's scores as a table: their means and standard errors, or every replicate."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxfdr.simulation.methods import Scores

if TYPE_CHECKING:
    import polars as pl

_METRICS = "rmse", "rmise", "fdr", "power", "pi0_estimate"
_OTHERS = "model pi0 n method replicate replicates converged not_converged level failed"


def check_names(own: Iterable[str]) -> None:
    taken = {*_OTHERS.split(), *_METRICS, *(f"{name}_se" for name in (*_METRICS, *own))}
    if clashes := sorted(taken.intersection(own)):
        raise ValueError(
            f"the table has a column {clashes[0]!r} already; give the metric another name"
        )


def tabulate(
    cells: list[tuple[dict[str, Any], Scores]],
    levels: list[float],
    own: list[str],
    per_replicate: bool,
) -> "pl.DataFrame":
    """Each cell has the columns that name it, and its scores."""
    import polars as pl

    frames = []
    for head, scores in cells:
        for index, level in enumerate(levels):
            columns = {name: column[:, index] for name, column in scores.items()}
            frame = pl.DataFrame(columns).with_columns(pl.col("failed") > 0)
            rows = _each(frame, own) if per_replicate else _average(frame, own)
            named = (pl.Series(name, [value] * len(rows)) for name, value in head.items())
            frames.append(
                rows.select(*named, pl.all().exclude("failed"), level=level, failed="failed")
            )
    return pl.concat(frames, how="vertical_relaxed") if frames else pl.DataFrame()


def _column(frame: "pl.DataFrame", name: str) -> "pl.Expr":
    """It is null where a replicate failed, or if the method does not give it."""
    import polars as pl

    return pl.when(~pl.col("failed")).then(
        pl.col(name) if name in frame else pl.lit(None, pl.Float64)
    )


def _each(frame: "pl.DataFrame", own: list[str]) -> "pl.DataFrame":
    import polars as pl

    columns = {name: _column(frame, name) for name in (*_METRICS, "converged", *own)}
    columns["converged"] = columns["converged"] > 0
    return frame.select(replicate=pl.int_range(len(frame)), **columns, failed="failed")


def _average(frame: "pl.DataFrame", own: list[str]) -> "pl.DataFrame":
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
        *mean_and_error(own),
        pl.col("failed").sum().cast(pl.Int64),
    )
