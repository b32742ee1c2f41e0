"""Telling a text table's delimiter from its content, and splitting lines by it."""

import csv
import io
import itertools
import re
from collections.abc import Iterator

from jaxfdr.tables.blocks import MAX_LINE_BYTES
from jaxfdr.tables.header import HEAD_ROWS, Header, find_header, is_comment, usual_width
from jaxfdr.tables.numbers import is_number, is_text
from jaxfdr.tables.table import check_width

SPACES = " "  # runs of spaces and tabs
WHOLE_LINE = "\x1f"  # for a lone column
_SPACED_CELL = re.compile(r'"((?:[^"]|"")*)"(?![^ \t\xa0])|([^ \t\xa0]+)')
_SAMPLE_CELLS = 50_000


def split_rows(text: str, delimiter: str) -> Iterator[tuple[list[str], int]]:
    """Each row's cells, and how many lines have been read through its end."""
    lines = io.StringIO(text, newline="").readlines()
    if delimiter == SPACES:
        for number, line in enumerate(lines, 1):
            cells = _SPACED_CELL.findall(line.rstrip("\r\n"))
            yield [bare or quoted.replace('""', '"') for quoted, bare in cells], number
        return
    csv.field_size_limit(max(csv.field_size_limit(), 4 * MAX_LINE_BYTES))
    done = 0
    while done < len(lines):
        first = done
        following = (lines[i] for i in range(first, len(lines)))
        reader = csv.reader(following, delimiter=delimiter, strict=True)
        try:
            for row in reader:
                if reader.line_num > done - first + 1 and _swallows_rows(
                    lines, done, row, delimiter
                ):
                    raise csv.Error
                done = first + reader.line_num
                yield row, done
        except csv.Error:  # quotes that do not pair up are ordinary characters
            done += 1
            yield lines[done - 1].rstrip("\r\n").split(delimiter), done


def _swallows_rows(lines: list[str], start: int, row: list[str], delimiter: str) -> bool:
    """Whether a cell with a line break is really two stray quotes, in rows that are whole."""
    return len(row) > 1 and all(
        line.count(delimiter) == len(row) - 1 for line in lines[start : start + 2]
    )


def sniff(text: str, wanted: str | None) -> tuple[str, Header, list[int]]:
    """The delimiter, the header, and the line on which each of the first rows ends."""
    stated = re.match(r'"?sep=(.)"?\s', text)  # a hint that Excel reads and writes
    best: tuple[tuple[bool, bool], str, Header | ValueError, list[int]] | None = None
    for delimiter in [stated[1]] if stated else ["\t", ";", ",", "|", SPACES, WHOLE_LINE]:
        rows, ends = _first_rows(text, delimiter)
        width = usual_width(rows)
        if (
            not stated
            and delimiter != WHOLE_LINE
            and (width == 1 or _splits_numbers(rows, delimiter))
        ):
            continue
        header: Header | ValueError
        try:
            header = find_header(rows, wanted)
        except ValueError as error:
            header = error
        has_numbers = any(any(map(is_number, row)) for row in rows if len(row) == width)
        named = isinstance(header, ValueError) or header.names_values
        score = has_numbers, named and delimiter != WHOLE_LINE
        if best is None or score > best[0]:
            best = score, delimiter, header, ends
        if all(score):
            break
    assert best is not None
    _, delimiter, header, ends = best
    if isinstance(header, ValueError):
        raise header
    return delimiter, header, ends


def _first_rows(text: str, delimiter: str) -> tuple[list[list[str]], list[int]]:
    rows, ends, cells, data_rows = [], [], 0, 0
    for row, end in itertools.islice(split_rows(text, delimiter), HEAD_ROWS):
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
    lines = [delimiter.join(row) for row in rows if not is_comment(row)]
    first = next((i for i, line in enumerate(lines) if is_number(line)), None)
    if first is None or any(map(is_text, lines[first:])):
        return False
    return delimiter != "," or not any("," in line for line in lines[:first][-1:])
