"""Noticing a column that splits the table into plainly different families, as PLINK's TEST does."""

import re
import shlex

import numpy as np
import polars as pl

from jaxfdr.host.fit_warnings import FitWarning, Messages
from jaxfdr.tables.names import is_adjusted, rank
from jaxfdr.tables.numbers import MISSING

_MOST_LABELS, _MOST_COLUMNS, _FEWEST_TESTS = 100, 30, 20
_ROWS_KEPT, _THINNING = 200_000, 16  # after so many rows, one in so many is looked at
_SMALL_P = 0.01
# The labels' shares of small p-values must differ by this much, this factor, and this many errors.
_DIFFERENCE, _RATIO, _STANDARD_ERRORS = 0.08, 2, 5
# Columns that are made from p split it perfectly, and must never be used for that.
_VERDICT = re.compile(
    r"(?i)sig(nif\w*)?(\b|_)|regulat|diffexp|direction|threshold|reject|\bde(gs?)?\b"
)
_VERDICT_LABEL = re.compile(
    r"(?i)(up|down)(.?regulated)?|ns|n\.s\.|(not?.?)?sig\w*|true|false|yes|no|\*+|[-+]"
)
# Power varies with a test's size and place, and its hypothesis is still of the one kind.
_SIZE_OR_PLACE = re.compile(r"(?i)n([\W_].*|obs|miss)?|num.*|.*(size|count|_ct)|#?chr(om(osome)?)?")
_ALLELE = re.compile(r"[ACGT]+")


warning = Messages(
    mixed_families=(
        "Column {name!r} splits the table into different families: p is under 0.01 in {most:.0%} "
        "of the rows with {high!r}, and in {least:.0%} of those with {low!r}. One list could "
        "hold many null rows of the second kind, so there is none. If the column names a model "
        "term, contrast or cluster, keep only the rows of interest, or add --by {quoted}. If the "
        "rows do belong in one list, add --together."
    ),
)


class LabelWatch:
    """Keeps a sample of each column that has few labels, while the table is read."""

    def __init__(self, names: list[str], top: pl.DataFrame, taken: set[int], by: list[int]) -> None:
        """The columns `by` make families already."""
        self.names, self._by = names, list(map(str, by))
        self.columns = [
            i
            for i in map(int, top.columns)
            if i not in {*taken, *by} and _may_be_labels(names[i], top[str(i)])
        ][:_MOST_COLUMNS]
        self._rows: list[np.ndarray] = []
        self._labels: list[pl.DataFrame] = []
        self._seen = 0

    def add(self, frame: pl.DataFrame) -> None:
        if self.columns:
            step = 1 if self._seen < _ROWS_KEPT else _THINNING
            self._rows.append(self._seen + np.arange(0, len(frame), step))
            self._labels.append(
                frame.select(*map(str, self.columns), *self._by)
                .gather_every(step)
                .cast(pl.String)
                .cast(pl.Categorical)
            )
        self._seen += len(frame)

    @property
    def rows(self) -> np.ndarray:
        return np.concatenate(self._rows) if self._rows else np.zeros(0, int)

    def warnings(self, p: np.ndarray) -> list[FitWarning]:
        """For the column that splits most sharply. `p` holds the p-values of `rows`."""
        if not self._labels:
            return []
        found, frame = [], pl.concat(self._labels)
        for labels in frame.drop(self._by):
            if self._by and frame.n_unique([*self._by, labels.name]) == frame.n_unique(self._by):
                continue  # it splits no family
            table = pl.DataFrame(
                {"label": labels.cast(pl.String), "p": pl.Series(p, nan_to_null=True)}
            )
            # Rows without a label are no family: often only the top hits have a link or a note.
            has_label = ~pl.col("label").str.strip_chars().str.to_lowercase().is_in(list(MISSING))
            if split := _split(table.drop_nulls().filter(has_label)):
                found.append((split, self.names[int(labels.name)]))
        if not found:
            return []
        (_, (high, most), (low, least)), name = max(found, key=lambda item: item[0][0])
        return [
            warning(
                "mixed_families",
                name=name,
                quoted=shlex.quote(name),
                high=high,
                most=most,
                low=low,
                least=least,
            )
        ]


def _may_be_labels(name: str, cells: pl.Series) -> bool:
    if not (cells.dtype in (pl.String, pl.Categorical, pl.Enum) or cells.dtype.is_integer()):
        return False
    if not name.strip() or _VERDICT.search(name) or rank(name) is not None or is_adjusted(name):
        return False
    if _SIZE_OR_PLACE.fullmatch(name.strip()):
        return False
    labels = cells.cast(pl.String).drop_nulls().unique()
    if not 0 < len(labels) <= min(_MOST_LABELS, len(cells) / _FEWEST_TESTS):
        return False
    return not all(map(_ALLELE.fullmatch, labels)) or len(labels) < 4


def _split(table: pl.DataFrame) -> tuple[float, tuple[str, float], tuple[str, float]] | None:
    """The evidence, and the labels with the highest and the lowest share of small p-values."""
    groups = table.group_by("label").agg(
        n=pl.len(),
        share=(pl.col("p") < _SMALL_P).mean(),
        least=pl.col("p").min(),
        most=pl.col("p").max(),
    )
    if (
        len(groups) > _MOST_LABELS
        or sum(bool(_VERDICT_LABEL.fullmatch(x or "")) for x in groups["label"]) >= len(groups) / 2
    ):
        return None
    groups = groups.filter(pl.col("n") >= _FEWEST_TESTS).sort("share", "label")
    if len(groups) < 2:
        return None
    low, high = groups.row(0, named=True), groups.row(-1, named=True)
    # Real nulls reach down to about 1 / n. If they stop where the others begin, p made the labels.
    if low["n"] * low["least"] > 10 and high["most"] <= 2 * low["least"]:
        return None
    pooled = (low["share"] * low["n"] + high["share"] * high["n"]) / (low["n"] + high["n"])
    difference = high["share"] - low["share"]
    if difference < _DIFFERENCE or high["share"] < _RATIO * low["share"]:
        return None
    evidence = difference / np.sqrt(pooled * (1 - pooled) * (1 / low["n"] + 1 / high["n"]))
    if evidence < _STANDARD_ERRORS:
        return None
    return evidence, (high["label"], high["share"]), (low["label"], low["share"])
