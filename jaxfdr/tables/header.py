"""Finding the header among the titles, comments and blank rows at the top of a table."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from jaxfdr.tables.names import is_adjusted, is_z, logarithm, rank
from jaxfdr.tables.numbers import MISSING, is_number, is_text
from jaxfdr.tables.table import numbered_names

Row = Sequence[str]
HEAD_ROWS = 2_000  # the header must be among these
NO_NAME = "\0"  # to want in a matrix, where a name like p__Firmicutes shows no header
_OF_PERSEUS = "#!{"
_OF_GEO = "!Series_", "!Sample_", "!Platform_", "!series_matrix_"
# What stands under "P" or "P value" in a header of two rows.
_SECOND_LINE = re.compile(
    r"[(\[].*[)\]]|values?|raw|nominal|(un)?(adjusted|corrected)", re.IGNORECASE
)


@dataclass(frozen=True)
class Header:
    names: list[str]
    row: int | None  # None if the table has no header
    first_data_row: int
    value_columns: list[int]  # whose names say that they could be fitted
    height: int = 0  # the rows that it takes up

    @property
    def rows_left_out(self) -> int:
        return self.first_data_row - self.height


def is_blank(row: Row) -> bool:
    return not any(cell.strip() for cell in row)


def is_comment(row: Row) -> bool:
    first = row[0].strip() if row else ""
    return first.startswith(("#", *_OF_GEO)) and first.lower() not in MISSING | {"#name?", "#ref!"}


def is_remark(row: Row, width: int, spaced: bool = False) -> bool:
    """A comment that cannot be a data row whose ID starts with '#'."""
    if not is_comment(row):
        return False
    marked = row[0].startswith((_OF_PERSEUS, *_OF_GEO)) or (spaced and row[0] in ("#", "##"))
    return marked or len(row) < width or not any(map(is_number, row))


def usual_width(rows: Sequence[Row]) -> int:
    """The commonest width of the rows that hold numbers; in a tie, that of the last."""
    filled = [row for row in rows if not is_blank(row) and not is_comment(row)]
    data = [row for row in filled if any(map(is_number, row))] or filled or rows
    return Counter(len(row) for row in reversed(data)).most_common(1)[0][0]


def find_header(rows: Sequence[Row], wanted: str | None, spaced: bool = False) -> Header:
    width = usual_width(rows)
    index = None if wanted == NO_NAME else _row_naming_values(rows, width, wanted)
    names_values = index is not None
    if index is None:
        index = _row_above_numbers(rows, width)
    below = index is not None and names_values and _continues_below(rows, index, width, wanted)
    start = 0 if index is None else index + 1 + below
    # Under the header of a lone column, a blank is a missing value.
    keeps_blanks = width == 1 and index is not None
    while start < len(rows) and (
        is_remark(rows[start], width, spaced) or (is_blank(rows[start]) and not keeps_blanks)
    ):
        start += 1
    if index is None:
        return Header(numbered_names(width), None, start, [])
    names = list(rows[index])
    if len(names) == width + 1 and names[0].strip() == "#":
        del names[0]
    if len(names) == width - 1:
        names = _complete(names, [row for row in rows[start:] if len(row) == width])
    height = 1
    if below:
        names, height = _joined(names, rows[index + 1], everywhere=True), 2
    elif index and _groups_columns(rows[index - 1], width) and len(names) == width:
        joined = _joined(rows[index - 1], names, everywhere=False)
        if joined != names:
            names, index, height = joined, index - 1, 2
    # Adjusted values cannot be fitted, but they show that this is the header.
    fitting = [
        i for i, name in enumerate(names) if _rank(name, wanted) is not None or is_adjusted(name)
    ]
    return Header(names, index, start, fitting if names_values else [], height)


def _continues_below(rows: Sequence[Row], index: int, width: int, wanted: str | None) -> bool:
    """Whether the next row, which has text where the values should be, is part of the header."""
    names, (row, *data) = rows[index], rows[index + 1 :] or [[]]
    if not len(names) == len(row) == width or any(map(is_number, row)) or is_comment(row):
        return False
    data = [cells for cells in data if len(cells) == width]
    over_numbers = [
        i for i in range(width) if is_text(row[i]) and any(is_number(cells[i]) for cells in data)
    ]
    under_p = [row[i].strip() for i in over_numbers if _rank(names[i], wanted) is not None]
    if not under_p:
        return False
    return len(over_numbers) > 1 or not row[0].strip() or any(map(_SECOND_LINE.fullmatch, under_p))


def _groups_columns(row: Row, width: int) -> bool:
    """Unlike a title, such a row has cells to the right of the first."""
    return len(row) == width and not is_comment(row) and not is_blank(row[1:])


def _joined(upper: Row, lower: Row, everywhere: bool) -> list[str]:
    """A merged cell of the upper row heads the columns up to the next one.

    Unless `everywhere`, a lower name that is clear by itself stays as it is.
    """
    repeats, names, group = Counter(name.strip() for name in lower), [], ""
    for above, below in zip(upper, lower, strict=True):
        group = above.strip() or group
        changes_meaning = rank(below) is not None and (is_adjusted(above) or logarithm(above))
        if not below.strip():
            names.append(above or below)
            group = ""
        elif everywhere or changes_meaning or repeats[below.strip()] > 1:
            names.append(f"{group} {below.strip()}".strip())
        else:
            names.append(below)
    return names


def _row_naming_values(rows: Sequence[Row], width: int, wanted: str | None) -> int | None:
    """Of the top rows with such a name, the most like a header: titles speak of p-values too."""
    candidates, data_rows = [], 0
    for index, row in enumerate(rows):
        numbers, filled = sum(map(is_number, row)), sum(bool(cell.strip()) for cell in row)
        if len(row) >= width - 1 and row and not row[0].startswith(("##", "#!")):
            ranks = [place for cell in row if (place := _rank(cell, wanted)) is not None]
            if ranks:
                fits = len(row) - (row[0].strip() == "#") == width
                looks = (
                    2 * numbers >= filled,
                    len(row) > 2 * width,
                    min(ranks),
                    numbers > 0,
                    is_comment(row) and not fits,
                    -filled,
                )
                candidates.append((looks, index))
        data_rows += numbers > 0 and len(row) == width and not is_comment(row)
        if data_rows > 8:
            break
    return min(candidates)[1] if candidates else None


def _rank(cell: str, wanted: str | None) -> int | None:
    if wanted and not wanted.isdecimal() and cell.strip().casefold() == wanted.strip().casefold():
        return -1
    return 0 if is_z(cell) else rank(cell)


def _row_above_numbers(rows: Sequence[Row], width: int) -> int | None:
    """Without a telling name, the header is the nearest row with text above a column of numbers."""
    data = [i for i, row in enumerate(rows) if len(row) == width and any(map(is_number, row))]
    data = [i for i in data if not is_comment(rows[i])]
    if not data:
        return next((i for i, row in enumerate(rows) if not is_blank(row)), None)
    numeric = [j for j, cell in enumerate(rows[data[-1]]) if is_number(cell)]
    with_text = []
    for index in range(data[0], -1, -1):
        row = rows[index]
        shift = width - len(row)
        if shift in (0, 1) and not (width == 1 and is_remark(row, width)):
            words = sum(is_text(row[j - shift]) for j in numeric if j >= shift)
            if 2 * words > len(numeric):
                return index
            if words:  # it may be a row of data with a stray word
                with_text.append(index)
    return next(iter(with_text), None)


def _complete(names: list[str], rows: Sequence[Row]) -> list[str]:
    """One name short: either each row ends in a delimiter, or R left its row names unnamed."""
    if not any(row[-1].strip() for row in rows):
        return [*names, ""]
    first = [row[0] for row in rows]
    if len(set(first)) < len(first) or all(is_number(x) and not x.isdecimal() for x in first):
        raise ValueError(
            f"the header has {len(names)} names but the rows have {len(names) + 1} cells, and the "
            "first cells do not look like row names; add the missing name to the header"
        )
    return ["", *names]
