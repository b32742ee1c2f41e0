"""Finding the header among the titles, comments and blank rows at the top of a table."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from jaxfdr.tables.columns import is_z, rank
from jaxfdr.tables.numbers import MISSING, is_number, is_text
from jaxfdr.tables.table import numbered_names

Row = Sequence[str]
HEAD_ROWS = 2_000  # the header must be among these


@dataclass(frozen=True)
class Header:
    names: list[str]
    row: int | None  # None if the table has no header
    first_data_row: int
    names_values: bool  # whether it names a column that could be fitted


def is_blank(row: Row) -> bool:
    return not any(cell.strip() for cell in row)


def is_comment(row: Row) -> bool:
    first = row[0].strip() if row else ""
    return first.startswith("#") and first.lower() not in MISSING | {"#name?", "#ref!"}


def is_remark(row: Row, width: int) -> bool:
    """A comment that cannot be a data row whose ID starts with '#'."""
    if not is_comment(row):
        return False
    marked = row[0].strip() == "#" or row[0].lstrip().startswith(("# ", "#!", "##"))
    return marked or len(row) < width or not any(map(is_number, row))


def usual_width(rows: Sequence[Row]) -> int:
    """The commonest width of the rows that hold numbers; in a tie, that of the last."""
    filled = [row for row in rows if not is_blank(row) and not is_comment(row)]
    data = [row for row in filled if any(map(is_number, row))] or filled or rows
    return Counter(len(row) for row in reversed(data)).most_common(1)[0][0]


def find_header(rows: Sequence[Row], wanted: str | None) -> Header:
    width = usual_width(rows)
    index = _row_naming_values(rows, width, wanted)
    names_values = index is not None
    if index is None:
        index = _row_above_numbers(rows, width)
    start = 0 if index is None else index + 1
    # Under the header of a lone column, a blank is a missing value.
    keeps_blanks = width == 1 and index is not None
    while start < len(rows) and (
        is_remark(rows[start], width) or (is_blank(rows[start]) and not keeps_blanks)
    ):
        start += 1
    if index is None:
        return Header(numbered_names(width), None, start, False)
    names = list(rows[index])
    if len(names) == width + 1 and names[0].strip() == "#":
        del names[0]
    if len(names) == width - 1:
        names = _complete(names, [row for row in rows[start:] if len(row) == width])
    return Header(names, index, start, names_values)


def _row_naming_values(rows: Sequence[Row], width: int, wanted: str | None) -> int | None:
    """Of the top rows with such a name, the most like a header: titles speak of p-values too."""
    candidates, data_rows = [], 0
    for index, row in enumerate(rows):
        numbers, filled = sum(map(is_number, row)), sum(bool(cell.strip()) for cell in row)
        if len(row) >= width - 1 and row and not row[0].startswith(("##", "#!")):
            ranks = [place for cell in row if (place := _rank(cell, wanted)) is not None]
            if ranks:
                fits = len(row) - (row[0].strip() == "#") == width
                looks = 2 * numbers >= filled, min(ranks), is_comment(row) and not fits, -filled
                candidates.append((looks, index))
        data_rows += numbers > 0 and len(row) == width and not is_comment(row)
        if data_rows > 8:
            break
    return min(candidates)[1] if candidates else None


def _rank(cell: str, wanted: str | None) -> int | None:
    if wanted and not wanted.isdecimal() and cell.strip().casefold() == wanted.strip().casefold():
        return -1
    return None if len(cell) > 200 else 0 if is_z(cell) else rank(cell)


def _row_above_numbers(rows: Sequence[Row], width: int) -> int | None:
    """Without a telling name, the header is the nearest row with text above a column of numbers."""
    data = [i for i, row in enumerate(rows) if len(row) == width and any(map(is_number, row))]
    data = [i for i in data if not is_comment(rows[i])]
    if not data:
        return next((i for i, row in enumerate(rows) if not is_blank(row)), None)
    numeric = [j for j, cell in enumerate(rows[data[-1]]) if is_number(cell)]
    for index in range(data[0], -1, -1):
        row = rows[index]
        shift = width - len(row)
        fits = shift in (0, 1) and not (width == 1 and is_remark(row, width))
        if fits and any(is_text(row[j - shift]) for j in numeric if j >= shift):
            return index
    return None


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
