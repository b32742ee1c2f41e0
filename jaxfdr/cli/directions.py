"""A table's signed estimates and the names of its rows. A fault in them stops no run."""

import functools
import re

import numpy as np
import polars as pl

from jaxfdr.cli.reading import KeptColumns, cells_at, top_columns, top_of
from jaxfdr.reporting.volcano import Directions, row_numbers
from jaxfdr.tables.columns import find_like
from jaxfdr.tables.names import ROLES, bare, is_ratio
from jaxfdr.tables.numbers import roughly
from jaxfdr.tables.table import Table

_SYMBOL = re.compile(r"(gene|hgnc|mgi)?symbols?|(external)?genenames?")
_NAME_COLUMNS = 30  # at the left


class DirectionWatch(KeptColumns):
    """Keeps the columns that may give the signs, while the table is read."""

    def __init__(self, table: Table, tested: int) -> None:
        names = ["" if i == tested else name for i, name in enumerate(table.names)]
        # Not "value" or "B", which only agreement with other columns could show to be effects.
        self._estimate = find_like(names, ROLES["estimate"][:-1])
        statistic = find_like(names, ROLES["statistic"][:1])
        # A column without signs may be a size, a chi-square or a ratio under another name.
        usable = (
            i
            for i in (self._estimate, statistic)
            if i is not None and _is_signed(names[i], top_columns(table, [i])[0])
        )
        self._table, self._column = table, next(usable, None)
        super().__init__([] if self._column is None else [self._column], _numbers)

    def directions(self, z: np.ndarray | None) -> Directions | None:
        """`z` is the tested column, if that has signs."""
        names_of = functools.partial(row_names, self._table)
        if self._column is None:
            return None if z is None else Directions(z, "z", names_of, is_size=False)
        values, label = self.frame().to_series().to_numpy(), self._table.names[self._column].strip()
        if is_ratio(label) and not np.any(values < 0):
            with np.errstate(divide="ignore"):
                values, label = np.log2(values), f"log2({label})"
        elif is_ratio(label) and not np.any(np.abs(values) < 1):  # -2 is a half
            values, label = np.sign(values) * np.log2(np.abs(values)), f"log2({label})"
        return Directions(values, label, names_of, self._column == self._estimate)


def _numbers(cells: pl.Series) -> pl.Series:
    """Any other text counts as missing."""
    numbers = cells.cast(pl.Float64, strict=False) if cells.dtype == pl.String else None
    if numbers is not None and numbers.null_count() == cells.null_count():
        return numbers
    return pl.Series(cells.name, np.where(np.isinf(values := roughly(cells)), np.nan, values))


def _is_signed(name: str, cells: pl.Series) -> bool:
    return is_ratio(name) or "log" in bare(name) or bool(np.any(roughly(cells) < 0))


def row_names(table: Table, rows: np.ndarray) -> list[str]:
    """From a column of gene symbols, or else the first of text whose cells mostly differ."""
    top = top_of(table, range(min(len(table.names), _NAME_COLUMNS)))
    text = [
        int(x.name)
        for x in top
        if x.dtype in (pl.String, pl.Categorical) and np.isinf(roughly(x)).any()
        if x.n_unique() > len(x) / 2 or _SYMBOL.fullmatch(bare(table.names[int(x.name)]))
    ]
    text.sort(key=lambda i: not _SYMBOL.fullmatch(bare(table.names[i])))
    if not text:
        return row_numbers(rows)
    return [
        next((str(cell) for cell in cells if cell not in (None, "", "NA")), number)
        for cells, number in zip(cells_at(table, text[:2], rows), row_numbers(rows), strict=True)
    ]
