"""A text file, gzipped or not and in any usual encoding: as blocks of whole lines, and as rows."""

import codecs
import csv
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from pathlib import Path

from jaxfdr.tables.limits import Allowance

BLOCK_BYTES = 2**23
_FIRST_BYTES = 2**19  # so that a look at the top is quick
MAX_LINE_BYTES = 2**24
_ENCODINGS = "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "latin-1"


SPACES = " \t"  # runs of spaces and tabs
WHOLE_LINE = "\x1f"  # for a lone column
_BETWEEN_SPACES = re.compile(r'"((?:[^"]|"")*+)"(?![^ \t\xa0])|([^ \t\xa0]+)')


def read_blocks(path: Path, notes: list[str]) -> Iterator[tuple[bytes, float]]:
    """Yield each block, ending in a line break, and the share of the file read so far."""
    rest, unpacked, size = b"", 0, max(path.stat().st_size, 1)
    for chunk, offset in _chunks(path):
        unpacked += len(chunk)
        Allowance(size).check(characters=unpacked)
        rest += chunk
        end = _last_line_end(rest)
        if len(rest) - end > MAX_LINE_BYTES:
            raise ValueError(f"a line is longer than {MAX_LINE_BYTES >> 20} MiB; is this a table?")
        if end:
            yield _as_utf8(rest[:end], notes), offset / size
            rest = rest[end:]
    if rest := rest.removesuffix(b"\x1a"):  # DOS programs end a file with Ctrl-Z
        yield _as_utf8(rest if rest.endswith((b"\n", b"\r")) else rest + b"\n", notes), 1.0


def _chunks(path: Path) -> Iterator[tuple[bytes, int]]:
    with path.open("rb") as raw:
        stream = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
        try:
            chunk = stream.read(min(BLOCK_BYTES, _FIRST_BYTES))
            # Only UTF-16 and -32 have NUL bytes, and their lines cannot be told before decoding.
            decoder = codecs.getincrementaldecoder(_encoding(chunk))() if b"\0" in chunk else None
            chunk = chunk.removeprefix(codecs.BOM_UTF8)
            while chunk:
                yield decoder.decode(chunk).encode() if decoder else chunk, raw.tell()
                chunk = stream.read(BLOCK_BYTES)
            if decoder:
                decoder.decode(b"", final=True)
        except UnicodeError as error:
            raise ValueError(
                "the file is damaged or cut short: it is not valid UTF-16 or -32"
            ) from error
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise ValueError(f"the file is damaged or cut short ({error})") from error


def _last_line_end(data: bytes) -> int:
    """A last \\r may be the first half of \\r\\n."""
    return max(data.rfind(b"\n"), data.rfind(b"\r", 0, len(data) - 1)) + 1


def _as_utf8(block: bytes, notes: list[str]) -> bytes:
    if b"\0" in block:
        raise ValueError(
            "the file has NUL bytes, so it is damaged or is not text, Parquet, npy or a workbook; "
            "unpack other archives, and save other formats as CSV"
        )
    if block.isascii():
        return block
    encoding, note = _encoding(block), "The file is not UTF-8, so it was read as Windows-1252."
    if not encoding.lower().startswith("utf") and note not in notes:
        notes.append(note)
    return block.decode(encoding).encode()


def _encoding(data: bytes) -> str:
    import chardet  # slow to load, and most tables are ASCII

    found = chardet.detect(data, max_bytes=len(data), include_encodings=_ENCODINGS)
    return found["encoding"] or "latin-1"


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
