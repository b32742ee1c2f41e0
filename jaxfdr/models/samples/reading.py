"""A matrix and its sample sheet from files."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from jaxfdr._options import BadValueError
from jaxfdr.cli.reading import NO_ROWS, naming_the_cell, top_of
from jaxfdr.cli.terminal import with_progress
from jaxfdr.models.samples.design import Variable
from jaxfdr.models.samples.matching import (
    MOST_SAMPLES,
    Samples,
    check_size,
    check_unique,
    listed,
    matches,
    unmatched,
)
from jaxfdr.models.samples.naming import Names, best_match
from jaxfdr.tables.columns import find_named
from jaxfdr.tables.numbers import MISSING, NumberParser, numbers_or_labels, roughly
from jaxfdr.tables.table import Batch, Table

# Numbers that describe a feature, and so are not a sample that the sheet lacks.
_ANNOTATION = re.compile(
    r"|(chr|chrom(osome)?|start|end|stop|strand|length|width|(gene|entrez|feature|probe)?.?id)",
    re.IGNORECASE,
)
_LABELS_TOO = ["none", "null", "-", "--", "–", "nd"]  # no drug, a null mutant, a normal diet
_IN_THOUSANDS = r"^[1-9]\d{0,2}([,.'’\s]\d{3})+$"
_NAME_COLUMNS = 3  # at the left of a matrix with its samples in rows


class SampleSheet(NamedTuple):
    headings: list[str]
    columns: dict[str, Names]  # any of them may hold the samples' names
    is_chosen: bool  # the only one, by the user
    variables: list[Variable]


def with_header(table: Table) -> Table:
    """Names that are numbers look like data, but here the first row always holds names."""
    top = top_of(table, range(len(table.names))) if not table.has_header else pl.DataFrame()
    if not top.height or not all(kind == pl.String for kind in top.dtypes):
        return table

    def batches(columns: Sequence[int]) -> Iterator[Batch]:
        for number, (frame, done) in enumerate(table.batches(columns)):
            yield frame.slice(number == 0), done

    names = [top[str(i)][0] or "" for i in range(top.width)]
    return Table(
        names, batches, True, table.delimiter, table.notes, lambda row: table.locate(row + 1)
    )


def read_sheet(
    table: Table, roles: list[tuple[str, str]], names: str | None, groups: list[str]
) -> SampleSheet:
    """`roles` has each variable's name and role. The `groups` that were named are never missing."""
    headings = [x.strip() for x in table.names]
    places: dict[int, str] = {}
    for name, role in roles:
        if places.setdefault(find_named(table.names, name), role) != role:
            raise ValueError(f"{name!r} can be only one of --test, --adjust and --block")
    frames = [frame for frame, _ in table.batches(range(len(headings)))]
    if not sum(frame.height for frame in frames):
        raise ValueError(NO_ROWS)
    whole = pl.concat(frames)
    variables = [
        Variable(headings[i], role, _values(table, i, whole[str(i)], groups * (role == "test")))
        for i, role in places.items()
    ]
    usable = [
        i
        for i in range(whole.width)
        if not whole[str(i)].dtype.is_nested() and (i not in places or not i)
    ]
    usable = usable if names is None else [find_named(table.names, names)]
    columns: dict[str, Names] = {headings[i]: _text(whole[str(i)]) for i in usable}
    return SampleSheet(headings, columns or {"": []}, names is not None, variables)


def _values(table: Table, place: int, cells: pl.Series, groups: list[str]) -> list[Any]:
    numbers = roughly(cells)
    # As labels, most samples would be alone in their group. So a word here is a mistake.
    if len(np.unique(numbers[np.isfinite(numbers)])) > len(cells) / 2:
        with naming_the_cell(table, place):
            column = pl.Series(NumberParser(table.names[place])(cells))
    elif not (column := numbers_or_labels(cells)).dtype.is_temporal():
        text = cells.cast(pl.String).str.strip_chars()
        labels = [*_LABELS_TOO, *(MISSING & {x.lower() for x in groups if x})]
        if (is_label := text.str.to_lowercase().is_in(labels).fill_null(False)).any():
            column = text.set(column.is_null() & ~is_label, None)
    if column.dtype.is_float():
        return [int(x) if x is not None and x.is_integer() else x for x in column.fill_nan(None)]
    return column.cast(pl.String).to_list()


def _text(cells: pl.Series) -> list[str | None]:
    return cells.cast(pl.String).str.strip_chars().to_list()


def read_samples(table: Table, sheet: SampleSheet, pattern: str | None) -> tuple[Samples, Table]:
    """And a table of what names the features."""
    width, axes = len(table.names), [table.names, *_at_left(table, sheet)]
    axis, column, places, shared = best_match(axes, sheet.columns, sheet.is_chosen, pattern)
    names, in_sheet = axes[axis], sheet.columns[column]
    check_unique(names, in_sheet, "the matrix")
    table.notes.append(
        f"Matched the samples by the sheet's column {column!r}{shared and f', as {shared!r}'}."
    )
    if axis == 0:
        others = [i for i in range(width) if i not in places]
        fits = re.compile(re.escape(shared or "{}").replace(r"\{\}", ".*").replace(r"\.", "."))
        maybe = [
            i
            for i in others
            if i
            and fits.fullmatch(table.names[i])
            and not _ANNOTATION.fullmatch(table.names[i].strip())
        ]
        strays = _with_numbers(top_of(table, maybe))
        matrix, features = _read(table, list(places), [i for i in others if i not in strays])
        spare = [names[i] for i in sorted(strays)]
    else:
        maybe = [i for i in range(axis, width) if table.names[i].strip() not in sheet.headings]
        numeric = sorted({i for frame, _ in table.batches(maybe) for i in _with_numbers(frame)})
        if not numeric:
            raise ValueError("the matrix has no column of numbers")
        matrix = _read(table, numeric, [])[0][list(places)].T
        features = _as_table(["feature"], pl.DataFrame([[table.names[i] for i in numeric]]), table)
        spare = [name for i, name in enumerate(names) if i not in places and name]

    own = list(places.values())
    lost = sorted({*filter(None, in_sheet)} - {*own})
    found = unmatched(lost, "the sheet", "the matrix") + unmatched(spare, "the matrix", "the sheet")
    variables = [_of_samples(x, in_sheet, own) for x in sheet.variables]
    first = _text(next(features.batches([0]))[0].to_series())
    return Samples(matrix, own, first, variables, found), features


def _at_left(table: Table, sheet: SampleSheet) -> list[Names]:
    """The first columns, if they could name the samples."""
    if any(2 * len(matches(table.names, x)) > len(table.names) for x in sheet.columns.values()):
        return []
    frames, rows = [], 0
    for frame, _ in table.batches(range(min(_NAME_COLUMNS, len(table.names)))):
        frames.append(frame)
        if (rows := rows + frame.height) > MOST_SAMPLES:
            return []
    if not rows:
        raise ValueError(NO_ROWS)
    return [_text(column) for column in pl.concat(frames)]


def _of_samples(variable: Variable, in_sheet: Names, names: list[str]) -> Variable:
    """A sample may have several rows, as one for each lane, if they agree."""
    values = defaultdict(set)
    for name, value in zip(in_sheet, variable.values, strict=True):
        values[name].add(value)
    if twice := [name for name in names if len(values[name]) > 1]:
        raise ValueError(
            f"the sheet has more than one sample called {listed(twice)}, and their "
            f"{variable.name!r} differs"
        )
    return variable._replace(values=[values[name].pop() for name in names])


def _in_one_column(cells: pl.DataFrame) -> pl.Series:
    """A matrix may have thousands of columns, and they are parsed as one."""
    return pl.concat([x.cast(pl.String) for x in cells.get_columns()], rechunk=True)


def _with_numbers(frame: pl.DataFrame) -> set[int]:
    """The columns that have any number, or nothing but missing values."""
    frame = frame.select(~pl.selectors.nested())
    if not frame.width or not frame.height:
        return set()
    values = roughly(_in_one_column(frame)).reshape(frame.width, -1)
    has_numbers = np.isfinite(values).any(axis=1) | np.isnan(values).all(axis=1)
    return {int(name) for name, has in zip(frame.columns, has_numbers, strict=True) if has}


def _read(table: Table, numbers: list[int], labels: list[int]) -> tuple[np.ndarray, Table]:
    """A word that stands in several columns, such as "Filtered", means missing."""
    parts, kept, rows, parser = [], [], 0, NumberParser()
    words: dict[str, dict[int, int]] = defaultdict(dict)  # its first row in each column

    def refuse(column: int, error: BadValueError) -> None:
        with naming_the_cell(table, numbers[column]):
            raise error

    for frame in with_progress(table.batches([*numbers, *labels]), "Reading"):
        cells = frame.select(map(str, numbers))
        plain = cells.cast(pl.Float64, strict=False)
        part = plain.to_numpy()
        if plain.null_count().equals(cells.null_count()) and not _may_have_points(part):
            parts.append(part)
        else:
            text = _without_thousands(_in_one_column(cells).str.strip_chars())
            is_word = text.str.contains(r"^\D+$") & text.cast(pl.Float64, strict=False).is_null()
            is_word = (is_word & ~text.str.to_lowercase().is_in(list(MISSING))).fill_null(False)
            for place, word in zip(is_word.arg_true(), text.filter(is_word), strict=True):
                words[word].setdefault(place // len(cells), rows + place % len(cells))
            try:
                parser.rows = 0
                parts.append(parser(text.set(is_word, None)).reshape(cells.width, -1).T)
            except BadValueError as error:
                column, row = divmod(int(np.ravel(error.position)[0]), len(cells))
                refuse(column, BadValueError(error.value, rows + row, error.problem))
        kept.append(frame.select(map(str, labels)))
        rows += frame.height
        check_size(*sorted((rows, len(numbers)), reverse=True))
    if not rows:
        raise ValueError(NO_ROWS)
    for word, ((column, row), *elsewhere) in ((x, y.items()) for x, y in words.items()):
        if not elsewhere:
            refuse(
                column,
                BadValueError(
                    word,
                    row,
                    "is neither a number nor a spelling of missing; correct it, or write NA",
                ),
            )
    table.notes += [f"Taken for missing: {listed(list(words))}."] if words else []
    names = [table.names[i] or "feature" for i in labels] or ["feature"]
    features = pl.concat(kept) if labels else pl.DataFrame([np.arange(1, rows + 1)])
    return np.concatenate(parts), _as_table(names, features, table)


def _may_have_points(part: np.ndarray) -> bool:
    """Between thousands, as in 1.234."""
    with np.errstate(invalid="ignore"):
        return bool(
            np.fmax.reduce(part, None, initial=0) < 1000
            and np.any(part % 1 > 0)
            and 10 * np.sum((part % 1 == 0) & (part > 0)) > part.size
        )


def _without_thousands(text: pl.Series) -> pl.Series:
    """1,234 is a count if every mark stands so, and many other cells are whole numbers."""
    is_whole = text.str.contains(r"^[1-9]\d*$")
    if 10 * is_whole.sum() <= text.count():
        return text
    if text.filter(text.str.contains(r"^\d.*\D")).str.contains(_IN_THOUSANDS).all():
        return text.str.replace_all(r"[,.'’\s](\d{3})", "$1")
    return text


def _as_table(names: list[str], frame: pl.DataFrame, source: Table) -> Table:
    frame.columns = [str(i) for i in range(frame.width)]
    return Table(
        names,
        lambda columns: iter([(frame.select(map(str, columns)), 1.0)]),
        True,
        source.delimiter,
    )
