"""Several files as one table, such as a file per chromosome."""

import contextlib
import functools
from collections import Counter
from collections.abc import Iterator, Sequence

import polars as pl

from jaxfdr.tables.columns import listing
from jaxfdr.tables.read import open_table
from jaxfdr.tables.table import Batch, Table


@contextlib.contextmanager
def open_tables(files: list[str], sheet: str | None, wanted: str | None) -> Iterator[Table]:
    """Their rows follow one another, under the first file's header."""
    if len(files) == 1:
        with open_table(files[0], sheet, wanted) as table:
            yield table
        return
    with contextlib.ExitStack() as opened:
        parts = {}
        for file in files:
            with naming_the_file(file):
                parts[file] = opened.enter_context(open_table(file, sheet, wanted))
        yield _Stack(parts).table


class _Stack:
    def __init__(self, parts: dict[str, Table]) -> None:
        self.parts, self.heights = parts, dict.fromkeys(parts, 0)
        first_file, first = next(iter(parts.items()))
        self.places = {
            file: _places(first.names, first_file, part.names, file) for file, part in parts.items()
        }
        self.table = Table(
            first.names,
            self.batches,
            first.has_header,
            first.delimiter,
            [f"The {len(parts):,} files were read as one table."],
            self.locate,
            sources={file: part.sources[file] for file, part in parts.items()},
        )
        if all(part.typed_batches for part in parts.values()):
            self.table.typed_batches = functools.partial(self._chained, typed=True)

    def batches(self, columns: Sequence[int]) -> Iterator[Batch]:
        types = self._common_types(columns)
        for frame, done in self._chained(columns):
            yield frame.cast(types), done

    def locate(self, row: int) -> str:
        for file, height in self.heights.items():
            if row < height:
                return f"{file}, {self.parts[file].locate(row)}"
            row -= height
        raise IndexError(row)

    def _chained(self, columns: Sequence[int], typed: bool = False) -> Iterator[Batch]:
        for number, (file, part) in enumerate(self.parts.items()):
            height = 0
            for frame, done in self._read(file, columns, typed):
                height += frame.height
                self.heights[file] = max(self.heights[file], height)
                yield frame, (number + done) / len(self.parts)
            self.table.notes += [note for note in part.notes if note not in self.table.notes]

    def _read(self, file: str, columns: Sequence[int], typed: bool = False) -> Iterator[Batch]:
        part, places = self.parts[file], self.places[file]
        read = (typed and part.typed_batches) or part.batches
        renamed = {str(i): pl.col(str(places[i])) for i in sorted(set(columns))}
        with naming_the_file(file):
            for frame, done in read([places[i] for i in columns]):
                yield frame.select(**renamed), done

    def _common_types(self, columns: Sequence[int]) -> pl.Schema:
        """A chromosome may be a number in one Parquet file, and text in the next."""
        tops = (next(self._read(file, columns), None) for file in self.parts)
        empty = [top[0].clear() for top in tops if top]
        return pl.concat(empty, how="vertical_relaxed").schema if empty else pl.Schema()


def _places(names: list[str], first_file: str, others: list[str], file: str) -> list[int]:
    """Where each of the first file's columns is in another file."""
    ours, theirs = _numbered(names), _numbered(others)
    problems = [
        f"{listing(alone)} only in {where}"
        for have, lack, where in ((ours, theirs, first_file), (theirs, ours, file))
        if (alone := [name for name, nth in have if (name, nth) not in lack])
    ]
    if problems:
        raise ValueError(f"the files' columns differ: {'; '.join(problems)}")
    return [theirs[key] for key in ours]


def _numbered(names: list[str]) -> dict[tuple[str, int], int]:
    """Each column's place, by its name and by how often that name came before it."""
    seen: Counter[str] = Counter()
    places = {}
    for place, name in enumerate(map(str.strip, names)):
        places[name, seen[name]] = place
        seen[name] += 1
    return places


@contextlib.contextmanager
def naming_the_file(file: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{file}: {error}") from None
