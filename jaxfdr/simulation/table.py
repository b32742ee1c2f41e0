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
OUR_SCORES = {*_METRICS, *_OF_EFFECTS, LISTED, REAL, "converged", "failed", "warned"}
_CELL, _CENTILE = "place of the cell", 0.95


def check_names(own: Iterable[str], factors: Iterable[str], has_baseline: bool) -> None:
    """A metric may take the place of `warned`, `fwer` or `fdp_95`, and a factor that of `pi0`."""
    ends = "_se", *("_gain", "_gain_se") * has_baseline
    taken = {*_OTHERS.split(), LISTED, REAL, *_METRICS}
    taken |= {name + end for name in (*_METRICS, *own) for end in ends}
    every = taken | OUR_SCORES | {*own, "fwer", "fwer_se", "fdp_95", "fdp_95_se"}
    for kind, names, used in ("metric", own, taken), ("factor", factors, every - {"pi0"}):
        if clashes := sorted(used.intersection(names)):
            raise ValueError(
                f"the table has a column {clashes[0]!r} already; give the {kind} another name"
            )


def tabulate(
    cells: list[tuple[dict[str, Any], ByMetric]],
    levels: list[float],
    own: list[str],
    per_replicate: bool,
    baseline: str | None,
) -> "pl.DataFrame":
    """Each cell has the columns that name it, and its scores."""
    import polars as pl

    if not cells:
        return pl.DataFrame()
    given = {name for _, scores in cells for name in scores}
    more = [*own, *(name for name in _OF_EFFECTS if name in given and name not in own)]
    flags, rates = ([x for x in y if x not in own] for y in (["failed", "warned"], ["fwer"]))
    frame = _replicates(cells, len(levels), more, rates)
    heads = [head | {"level": level} for head, _ in cells for level in levels]
    names = sorted(dict.fromkeys(x for head in heads for x in head), key=_place_in_table)
    named = pl.DataFrame(
        [pl.Series(x, [head.get(x) for head in heads], strict=False) for x in names]
    )
    gains = []
    if baseline is not None:
        gains = [f"{name}_gain" for name in (*_METRICS[:4], *more, *rates)]
        frame = _with_gains(frame, heads, baseline, gains)
    first, last = [*_METRICS], [*rates, *gains]
    if per_replicate:
        columns: Any = "replicate", *first, pl.col("converged") > 0, *more, "level"
        rows = named[frame[_CELL]].hstack(frame)
        return rows.select(*names[:-1], *columns, pl.col(flags) > 0, *last)
    rows = frame.group_by(_CELL, maintain_order=True).agg(
        pl.len().cast(pl.Int64).alias("replicates"),
        *_means(first),
        _count(pl.col("converged") == 0, "has convergence").alias("not_converged"),
        *_means(more),
        pl.lit(0).alias("level"),
        *(_count(pl.col(name) > 0, name) for name in flags),
        *_means(rates),
        *(() if "fdp_95" in own else _centile()),
        *_means(gains),
    )
    return named.drop("level").hstack(rows.drop(_CELL).with_columns(named["level"]))


def _place_in_table(name: str) -> int:
    return {"model": -1, "n": 1, "method": 2, "level": 3}.get(name, 0)


def _replicates(
    cells: list[tuple[Any, ByMetric]], levels: int, more: list[str], rates: list[str]
) -> "pl.DataFrame":
    """A row for each. A score is null where the replicate failed, or if the method gives none."""
    import polars as pl

    names = dict.fromkeys((*_METRICS, *more, "converged", "warned", REAL))
    frames = [pl.DataFrame(schema=dict.fromkeys(names, pl.Float64))]
    for place, level in np.ndindex(len(cells), levels):
        scores = {name: x[:, level] for name, x in cells[place][1].items()}
        numbers = np.arange(len(scores["failed"]))
        known = {name: x for name, x in scores.items() if not np.isnan(x).all()}
        keys = {_CELL: 0 * numbers + place * levels + level, "replicate": numbers}
        frames.append(pl.DataFrame(known | keys))
    frame = pl.concat(frames, how="diagonal").with_columns(
        pl.col(*{*more, "warned"}).fill_nan(None),
        pl.col("converged").alias("has convergence"),
        *(pl.col("fdr").sign().alias(name) for name in rates),
        power=pl.when(pl.col(REAL).ne_missing(0)).then("power"),
    )
    scored = pl.col(*_METRICS, *more, *rates, "converged")
    return frame.with_columns(pl.when(pl.col("failed") == 0).then(scored))


def _with_gains(
    frame: "pl.DataFrame", heads: list[dict[str, Any]], baseline: str, gains: list[str]
) -> "pl.DataFrame":
    """Each score less the baseline's on the same sample. All cells have as many replicates."""
    import polars as pl

    places = {(x["model"], x["n"], x["level"], x["method"]): i for i, x in enumerate(heads)}
    theirs = np.array([places[x["model"], x["n"], x["level"], baseline] for x in heads])
    rows = theirs[frame[_CELL]] * (len(frame) // len(heads)) + frame["replicate"].to_numpy()
    scores = (pl.col(name.removesuffix("_gain")) for name in gains)
    return frame.with_columns((x - x.gather(rows)).name.suffix("_gain") for x in scores)


def _means(names: Iterable[str]) -> Iterable["pl.Expr"]:
    import polars as pl

    for name in names:
        values = pl.col(name)
        yield values.mean()
        error = values.std() / values.count().sqrt()
        yield pl.when(values.count() == 1).then(np.nan).otherwise(error).alias(f"{name}_se")


def _count(is_set: "pl.Expr", known: str) -> "pl.Expr":
    """It is null if that is not known of any replicate."""
    import polars as pl

    return pl.when(pl.col(known).count() > 0).then(is_set.sum().cast(pl.Int64))


def _centile() -> Iterable["pl.Expr"]:
    """Of the false share. Its error is half the gap between the ranks one binomial SD away."""
    import polars as pl

    shares, count = pl.col("fdr").sort(nulls_last=True), pl.col("fdr").count().cast(pl.Int64)
    error = (count * _CENTILE * (1 - _CENTILE)).sqrt()
    ranks = ((count * _CENTILE + k * error - 1e-9).ceil().cast(pl.Int64) for k in (-1, 0, 1))
    low, middle, high = (shares.get(x.clip(1, count.clip(1)) - 1) for x in ranks)
    return middle.alias("fdp_95"), ((high - low) / 2).alias("fdp_95_se")
