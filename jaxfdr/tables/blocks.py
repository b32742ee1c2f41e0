"""A text file, gzipped or not and in any usual encoding, as blocks of whole lines in UTF-8."""

import codecs
import gzip
import zlib
from collections.abc import Iterator
from pathlib import Path

from jaxfdr.tables.limits import Allowance

BLOCK_BYTES = 2**23
_FIRST_BYTES = 2**19  # so that a look at the top is quick
MAX_LINE_BYTES = 2**24

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# The five bytes that Windows-1252 leaves undefined keep their Latin-1 meaning.
_WINDOWS_1252 = "".join(bytes([i]).decode("cp1252", "ignore") or chr(i) for i in range(256))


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
            wide = _wide_encoding(chunk)
            decoder = codecs.getincrementaldecoder(wide)() if wide else None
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


def _wide_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[:400:2], start[1:400:2]
    for zeros, others, encoding in (odd, even, "utf-16-le"), (even, odd, "utf-16-be"):
        if zeros.count(0) > 0.7 * len(zeros) > 0 and not others.count(0):
            return encoding
    return None


def _last_line_end(data: bytes) -> int:
    """A last \\r may be the first half of \\r\\n."""
    return max(data.rfind(b"\n"), data.rfind(b"\r", 0, len(data) - 1)) + 1


def _as_utf8(block: bytes, notes: list[str]) -> bytes:
    if b"\0" in block:
        raise ValueError(
            "the file has NUL bytes, so it is damaged or is not text, Parquet, npy or a workbook; "
            "unpack other archives, and save other formats as CSV"
        )
    try:
        if not block.isascii():
            block.decode()
        return block
    except UnicodeDecodeError:
        note = "The file is not UTF-8, so it was read as Windows-1252."
        if note not in notes:
            notes.append(note)
        return codecs.charmap_decode(block, "strict", _WINDOWS_1252)[0].encode()
