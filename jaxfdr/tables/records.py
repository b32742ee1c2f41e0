"""Splitting lines into rows. Python's csv module reads whatever is quoted."""

import csv
import io
import re
from collections.abc import Iterator

from jaxfdr.tables.blocks import MAX_LINE_BYTES

SPACES = " \t"  # runs of spaces and tabs
WHOLE_LINE = "\x1f"  # for a lone column
_BETWEEN_SPACES = re.compile(r'"((?:[^"]|"")*+)"(?![^ \t\xa0])|([^ \t\xa0]+)')


def split_lines(text: str) -> list[str]:
    """Only at \\n, \\r and \\r\\n, which are kept."""
    return io.StringIO(text, newline="").readlines()


def split_rows(
    lines: list[str], delimiter: str, width: int | None = None, more: bool = False
) -> Iterator[tuple[list[str], int]]:
    """Each row's cells, and how many lines have been read through its end.

    Quotes that do not pair up, or that make several lines into a row of another `width`, are
    ordinary characters. If `more` lines are to come, it stops before a cell that is still open.
    """
    csv.field_size_limit(max(csv.field_size_limit(), 4 * MAX_LINE_BYTES))
    done = literal_until = 0
    while done < len(lines):
        row, taken = None, 1
        if done >= literal_until and '"' in lines[done]:
            row, taken, is_open = _quoted_row(lines, done, delimiter)
            if is_open and more:
                return
            if row is None or (taken > 1 and width not in (None, len(row))):
                # The last of those lines may start afresh; trying all again would be quadratic.
                row, taken, literal_until = None, 1, done + taken - 1
        if row is None:
            row = _literal_row(lines[done].rstrip("\r\n"), delimiter)
        done += taken
        yield row, done


def _quoted_row(lines: list[str], start: int, delimiter: str) -> tuple[list[str] | None, int, bool]:
    """The row or None, the lines that were looked at, and whether they ran out."""
    spaced = delimiter == SPACES
    # R's write.table puts a backslash before a quote, where all others double it.
    for escape in (None, "\\") if '\\"' in lines[start] else (None,):
        following = (lines[i] for i in range(start, len(lines)))
        reader = csv.reader(
            following,
            delimiter=delimiter[0],
            skipinitialspace=spaced,
            escapechar=escape,
            strict=True,
        )
        try:
            row = next(reader)
        except csv.Error as error:
            is_open = "end of data" in str(error)
            continue
        if not spaced:
            return row, reader.line_num, False
        if reader.line_num == 1:  # there may be tabs, or spaces at the end
            return (None if escape is None else row), 1, False
        padded = lines[start + reader.line_num - 1].rstrip("\r\n").endswith(" ")
        return row[:-1] if padded else row, reader.line_num, False
    return None, reader.line_num, is_open


def _literal_row(line: str, delimiter: str) -> list[str]:
    if delimiter != SPACES:
        return line.split(delimiter) if line else []
    return [bare or quoted.replace('""', '"') for quoted, bare in _BETWEEN_SPACES.findall(line)]
