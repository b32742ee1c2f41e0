"""Telling a text table's delimiter: the one under which a header names a column of numbers.

CleverCSV, which goes by the cells alone, splits at the colons of 1:1000:A:G or the bars of sp|P1|X.
"""

import itertools
import re
from typing import NamedTuple

from jaxfdr.tables.blocks import SPACES, WHOLE_LINE, split_lines, split_rows
from jaxfdr.tables.header import (
    HEAD_ROWS,
    NO_NAME,
    Header,
    find_header,
    is_blank,
    is_comment,
    is_remark,
    usual_width,
)
from jaxfdr.tables.numbers import is_number, is_text
from jaxfdr.tables.table import check_width

# A single space comes after runs of them, and so wins only if some cells are empty.
_DELIMITERS = "\t", ";", ",", "|", SPACES, " ", ":", WHOLE_LINE
_SAMPLE_CELLS, _COLUMNS_TRIED = 50_000, 20


class _Score(NamedTuple):
    has_numbers: bool
    names_values: bool
    regular_share: float  # of the rows, that have the full width and a value under that name
    is_whole: bool  # the header has a name for each column, and no stray quote


_PERFECT = _Score(True, True, 1, True)


def sniff(text: str, wanted: str | None) -> tuple[str, Header, list[int]]:
    """The delimiter, the header, and the line on which each of the first rows ends."""
    stated = re.match(r'"?sep=([^"\r\n])"?\s', text)  # a hint that Excel reads and writes
    best: tuple[_Score, str, Header | ValueError, list[int]] | None = None
    widths: dict[str, int] = {}
    lines, tabs_suffice = split_lines(text), False
    for delimiter in [stated[1]] if stated else _DELIMITERS:
        rows, ends = _first_rows(lines, delimiter)
        width = widths[delimiter] = usual_width(rows)
        is_guess = not stated and delimiter != WHOLE_LINE
        if is_guess and (width <= 1 or _splits_numbers(rows, delimiter)):
            continue
        if delimiter == "\t":
            tabs_suffice = _parts_all_numbers(rows, width)
        elif delimiter in (SPACES, " ") and tabs_suffice:
            continue  # the spaces are all inside names and labels
        header: Header | ValueError
        try:
            header = find_header(rows, wanted, spaced=delimiter == SPACES)
        except ValueError as error:
            header = error
        score = _score(rows, width, header, delimiter)
        if wanted == NO_NAME:
            score = _score_as_matrix(rows, width, header)
        # Spaces and colons are common inside cells, so they need more than a regular look.
        if delimiter in (" ", ":") and is_guess and score != _PERFECT:
            continue
        if best is None or score > best[0]:
            best = score, delimiter, header, ends
        if score == _PERFECT:
            break
    assert best is not None
    _, delimiter, header, ends = best
    if isinstance(header, ValueError):
        raise header
    if delimiter == SPACES and len(header.names) > (width := widths[SPACES]):
        raise ValueError(
            f"the header has {len(header.names)} words but the rows have {width} cells. Between "
            "spaces, a name with a space shifts the columns; join its words, or save the table "
            "with tabs or commas"
        )
    return delimiter, header, ends


def _score(
    rows: list[list[str]], width: int, header: Header | ValueError, delimiter: str
) -> _Score:
    has_numbers = any(any(map(is_number, row)) for row in rows if len(row) == width)
    if isinstance(header, ValueError):
        return _Score(has_numbers, delimiter != WHOLE_LINE, 0, False)
    is_shifted = delimiter == SPACES and len(header.names) > width
    if delimiter == WHOLE_LINE or header.row is None or not header.value_columns or is_shifted:
        return _Score(has_numbers, False, 0, False)
    body = [
        row for row in rows[header.first_data_row :] if not (is_blank(row) or is_remark(row, width))
    ]
    full = [row for row in body if len(row) == width == len(header.names)]
    regular = max(
        sum(not is_text(row[i]) for row in full) if any(is_number(row[i]) for row in full) else 0
        for i in header.value_columns[:_COLUMNS_TRIED]
    )
    is_whole = len(rows[header.row]) == width and '"' not in "".join(header.names)
    return _Score(has_numbers, True, regular / max(len(body), 1), is_whole)


def _score_as_matrix(rows: list[list[str]], width: int, header: Header | ValueError) -> _Score:
    cells = [cell for row in rows if not is_comment(row) for cell in row]
    is_whole = isinstance(header, Header) and len(header.names) == width > 1
    return _Score(
        any(map(is_number, cells)), is_whole, sum(map(is_number, cells)) / max(len(cells), 1), False
    )


def _parts_all_numbers(rows: list[list[str]], width: int) -> bool:
    """Whether the header and the data have one width, and no cell holds a number among words."""
    full = [row for row in rows if len(row) == width]
    has_header = len(full) > 1 and not any(map(is_number, full[0]))
    has_header = has_header and any(any(map(is_number, row)) for row in full)
    words = (cell.split() for row in full[1:] for cell in row if not is_number(cell))
    return has_header and not any(is_number(word) for cell in words for word in cell)


def _first_rows(lines: list[str], delimiter: str) -> tuple[list[list[str]], list[int]]:
    rows, ends, cells, data_rows = [], [], 0, 0
    for row, end in itertools.islice(split_rows(lines, delimiter), HEAD_ROWS):
        check_width(len(row))
        rows.append(row)
        ends.append(end)
        cells += len(row)
        data_rows += bool(row) and not is_comment(row)
        if data_rows >= 200 or (cells > _SAMPLE_CELLS and data_rows >= 5):
            break
    return rows, ends


def _splits_numbers(rows: list[list[str]], delimiter: str) -> bool:
    """Whether these are rather one column of values like 0,05 or < 0.001."""
    if delimiter == "\t":
        return False
    lines = [delimiter[0].join(row) for row in rows if not is_comment(row)]
    first = next((i for i, line in enumerate(lines) if is_number(line)), None)
    if first is None or any(map(is_text, lines[first:])):
        return False
    return delimiter != "," or not any("," in line for line in lines[:first][-1:])
