"""The strongest rows of a table, for a report."""

import numpy as np
import polars as pl

from jaxfdr.reporting import layout
from jaxfdr.reporting.style import short
from jaxfdr.tables.table import Table

_ROWS, _FIRST_COLUMNS = 25, 4


def top_rows(
    table: Table, fitted: list[str | None], new: dict[str, np.ndarray], rate: np.ndarray
) -> layout.Table:
    """Those with the least `rate`: the first columns, those that were `fitted`, and the `new`."""
    rows = np.argsort(rate, kind="stable")[: min(_ROWS, np.count_nonzero(~np.isnan(rate)))]
    columns = [i for i, name in enumerate(table.names) if i < _FIRST_COLUMNS or name in fitted]
    cells, start = {}, 0
    for frame, _ in table.batches(columns):
        for row in rows[(start <= rows) & (rows < start + frame.height)].tolist():
            cells[row] = frame.select(pl.col(map(str, columns))).row(row - start)
        start += frame.height
    lines = [(*(table.names[i] for i in columns), *new)]
    for row in rows.tolist():
        own = (short("" if cell is None else str(cell), 24) for cell in cells[row])
        lines.append((*own, *("" if np.isnan(x[row]) else f"{x[row]:.3g}" for x in new.values())))
    return layout.Table(len(rows), lambda _: (lines, None))
