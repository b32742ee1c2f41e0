"""Numbers as people and programs write them."""

import re

import numpy as np
import polars as pl

from jaxfdr._errors import BadValueError

MISSING = {
    *("", ".", "-", "--", "---", "–", "—", "?", "\\n", "nd", "n.d.", "missing"),
    *("na", "n/a", "n.a.", "<na>", "nan", "-nan", "null", "none"),
    *("#n/a", "#na", "#num!", "#div/0!", "#value!", "#null!"),
}
_NUMBER = re.compile(r"([<≤]=?)?\s*[-+−–]?(\d+[.,]?\d*|[.,]\d+)([eE][-+−–]?\d+)?\s*%?")


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell.strip()) is not None


def is_text(cell: str) -> bool:
    return not is_number(cell) and cell.strip().lower() not in MISSING


class NumberParser:
    """Reads one column, batch after batch, so that it can hold the whole column to one notation."""

    def __init__(self) -> None:
        self.rows = 0
        self.bounds = 0  # values such as <0.001
        self._saw_point = False
        self._first_grouped: tuple[str, int] | None = None

    def __call__(self, cells: pl.Series) -> np.ndarray:
        if cells.dtype.is_nested() or cells.dtype.is_temporal() or cells.dtype == pl.Boolean:
            raise ValueError(f"the column holds values of type {cells.dtype}, not numbers")
        if cells.dtype.is_numeric():
            numbers = cells.cast(pl.Float64)
        else:
            numbers = self._parse(cells.cast(pl.String))
        self.rows += len(cells)
        return numbers.to_numpy()

    def _parse(self, cells: pl.Series) -> pl.Series:
        numbers = cells.cast(pl.Float64, strict=False)
        if not self._saw_point:
            self._saw_point = bool(
                (cells.str.contains(".", literal=True) & numbers.is_not_null()).any()
            )
        unread = (numbers.is_null() & cells.is_not_null()).arg_true()
        if len(unread):
            numbers.scatter(unread, self._parse_loosely(cells.gather(unread), unread))
        if self._saw_point and self._first_grouped:
            problem = "has a comma where other values have a decimal point; write them one way"
            raise BadValueError(*self._first_grouped, problem)
        return numbers

    def _parse_loosely(self, cells: pl.Series, rows: pl.Series) -> pl.Series:
        text = cells.str.strip_chars().str.strip_chars("\u200b\ufeff'\"").str.to_lowercase()
        missing = text.is_in(list(MISSING))
        plain = (
            text.str.replace(r"^[<≤]=?\s*", "")
            .str.replace(r"^>\s*(0?[.,]9)", "$1")
            .str.replace(r"\s*[x×*]\s*10\^?", "e")
            .str.replace(r"\s*%$", "e-2")
            .str.replace_many(["−", "–", "‐", "‑", ","], ["-", "-", "-", "-", "."])
        )
        numbers = plain.cast(pl.Float64, strict=False)
        wrong = (numbers.is_null() & ~missing).arg_true()
        if len(wrong):
            problem = "is neither a number nor a spelling of missing; correct it, or write NA"
            raise BadValueError(cells[wrong[0]], self.rows + rows[wrong[0]], problem)
        self.bounds += int((text.str.contains("^[<≤>]") & ~missing).sum())
        # 5,000 may be five or five thousand; 0,05 and 5,3 cannot be misread.
        grouped = text.str.contains(r"^[-+−]?[1-9]\d{0,2},\d{3}$").arg_true()
        if len(grouped) and self._first_grouped is None:
            self._first_grouped = cells[grouped[0]], self.rows + rows[grouped[0]]
        return numbers
