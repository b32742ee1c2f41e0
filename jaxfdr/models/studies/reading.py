"""Reading the studies from a file each, from one wide table, or from one long table."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from jaxfdr.cli.estimates import TableEstimates, find_estimates, read_estimates
from jaxfdr.cli.reading import (
    KeptColumns,
    NumberColumns,
    as_tested,
    as_text_cells,
    find_tested,
    gap_in,
    read_into,
    table_warnings,
    top_columns,
)
from jaxfdr.host.fit_warnings import FitWarning
from jaxfdr.host.statistic import Statistic, statistic_of_p, two_sided_p
from jaxfdr.models.plain.diagnosis import stray_zeros
from jaxfdr.models.plain.intervals import count_intervals
from jaxfdr.models.studies.alleles import (
    as_alleles,
    find_alleles,
    holds_alleles,
    may_be_the_other,
    names_an_allele,
)
from jaxfdr.models.studies.command import StudiesFlags
from jaxfdr.tables.columns import find_like, find_named, listing
from jaxfdr.tables.names import ROLES, bare, is_adjusted, is_plain_p, is_z
from jaxfdr.tables.numbers import MISSING
from jaxfdr.tables.table import Table

_COLUMNS_LOOKED_AT = 200
_DIRECTIONS = {"+": 1, "up": 1, "positive": 1, "-": -1, "down": -1, "negative": -1}
_OF_ALL_STUDIES = re.compile(
    r"(?i)(^|[\W_])(meta|combined|joint|overall|total|pooled|all|het\w*|fixed|random)([\W_]|$)"
)


@dataclass(frozen=True, eq=False)
class StudyTable:
    """One study's rows. Its estimates, where it has them, are on a scale where 0 is no effect."""

    name: str
    column: str | None
    description: str
    signs_from: str | None
    unit: str  # of the estimates: "log2", or else the natural log or their own
    rows: pl.DataFrame  # p; any of z, estimate, se, effect and other; and the key's text columns
    notes: list[str]
    warnings: list[FitWarning]
    stray_alleles: list[str]  # columns that seem to hold some, if none is known as the effect's
    may_be_reversed: bool  # its effect allele may be the other one


def read_study(
    table: Table,
    name: str,
    flags: StudiesFlags,
    column: str | None,
    effect_allele: str | None,
    labels: dict[str, int],
    names: list[str] | None = None,
) -> StudyTable:
    """`labels` are text columns to keep. In a wide table, `names` has only this study's columns."""
    statistic, is_complete = flags.statistic, flags.complete
    view, table = (
        replace(table, names=names or table.names),
        replace(table, notes=list(table.notes)),
    )
    try:
        places = find_estimates(view)
    except ValueError as error:  # the p-values are enough
        places = {}
        table.notes.append(f"No estimates were read: {str(error).partition('; pick')[0]}.")
    tested = _tested_column(view, column, statistic, places)
    if (
        column is not None
        and tested is not None
        and statistic != "z"
        and not is_z(view.names[tested])
    ):
        places = {role: i for role, i in places.items() if i != tested} | {"p": tested}
    direction = find_like(view.names, (r"dir(ection)?|sign",))
    chosen = None if effect_allele is None else find_named(table.names, effect_allele)
    estimate = view.names[places["estimate"]] if "estimate" in places else ""
    alleles = find_alleles(view.names, estimate, chosen)
    numbers = NumberColumns(table, {i for i in (*places.values(), tested) if i is not None})
    texts = KeptColumns(
        (i for i in (*labels.values(), *alleles, direction) if i is not None), as_text_cells
    )
    read_into(table, numbers, texts)
    numbers.whole(numbers.columns[0])  # it refuses a table without rows
    text = texts.frame()

    try:
        estimates = read_estimates(view, places, numbers) if "estimate" in places else None
    except ValueError as error:
        if column is None or tested != places.get("statistic"):
            raise
        estimates = None  # the z-scores that were asked for are enough
        table.notes.append(f"No estimates were read: {str(error).partition('. ')[0]}.")
    rows: dict[str, np.ndarray] = {}
    signs, found = _signs(table, places, numbers, estimates, text, direction), []
    if estimates is not None and estimates.se is not None:
        rows |= {"estimate": estimates.values, "se": estimates.se}
    if tested is None:
        if estimates is None or estimates.se is None:
            raise ValueError(estimates and estimates.problem)
        with np.errstate(all="ignore"):
            rows["p"] = two_sided_p(
                estimates.values / np.where(estimates.se > 0, estimates.se, np.nan), estimates.df
            )
        description = estimates.description
        used: str | None = table.names[places["estimate"]]
    else:
        values = as_tested(replace(view, notes=table.notes), numbers, tested, statistic)
        used = values.column and table.names[tested]
        rows["p"] = Statistic(values.statistic).to_p(values.values)
        description = values._replace(column=used).description
        found = list(table_warnings(view, tested, is_complete))
        if values.statistic == "p":  # the fit may see only their z-scores
            found += stray_zeros(count_intervals(rows["p"], Statistic("p")))
        if estimates is not None and not is_complete:
            found += gap_in(estimates.values, estimates.names["estimate"], rows["p"])
        if values.statistic == "z":
            signs, rows["z"] = (used or "", values.values), values.values
    if signs and "z" not in rows:
        # A p of 0 stays one, so that the fit can tell whether it was rounded.
        sizes = np.where(rows["p"] == 0, np.inf, statistic_of_p(rows["p"], np.inf))
        rows["z"] = np.where(np.isnan(signs[1]), np.nan, np.copysign(sizes, signs[1]))

    frame = pl.DataFrame(rows).with_columns(
        _label(text[str(i)]).alias(x) for x, i in labels.items()
    )
    if alleles:
        frame = frame.hstack(as_alleles(text.select(map(str, alleles))))
    is_log2 = estimates and re.search(r"log2|fc|fold", bare(estimates.names["estimate"]))
    unit = "log2" if is_log2 and estimates and estimates.scale == "linear" else ""
    doubts = (
        [] if alleles else _stray_alleles(table, view.names),
        chosen is None and may_be_the_other(view.names, alleles),
    )
    signs_from = signs and signs[0]
    return StudyTable(name, used, description, signs_from, unit, frame, table.notes, found, *doubts)


def _stray_alleles(table: Table, own: list[str]) -> list[str]:
    places = [i for i, name in enumerate(own) if name][:_COLUMNS_LOOKED_AT]
    cells = zip(places, top_columns(table, places), strict=True)
    return [
        table.names[i]
        for i, x in cells
        if x.dtype in (pl.String, pl.Categorical) and holds_alleles(x)
    ]


def _tested_column(
    table: Table, name: str | None, statistic: str | None, places: dict[str, int]
) -> int | None:
    """None if the estimates and their errors are to give the p-values."""
    try:
        return find_tested(table, name, statistic)
    except ValueError as error:
        if name is not None or statistic is not None or "several columns" in str(error):
            raise
        if "estimate" in places and {"se", "lower", "statistic"} & places.keys():
            return None
        if "statistic" in places and is_z(table.names[places["statistic"]]):
            return places["statistic"]
        raise


def _signs(
    table: Table,
    places: dict[str, int],
    numbers: NumberColumns,
    estimates: TableEstimates | None,
    text: pl.DataFrame,
    direction: int | None,
) -> tuple[str, np.ndarray] | None:
    """A column that has them, and its numbers. A statistic of one sign may be a chi-square."""
    statistic = numbers.whole(places["statistic"]) if "statistic" in places else None
    if statistic is not None and not np.any(statistic < 0):
        statistic = None
    if estimates is not None:
        values = estimates.values
        if statistic is not None:  # an estimate may be rounded to 0, or be missing
            values = np.where(np.abs(values) > 0, values, statistic)
        return table.names[places["estimate"]], values
    if statistic is not None:
        return table.names[places["statistic"]], statistic
    if direction is not None:
        words = text[str(direction)].str.to_lowercase()
        signs = words.replace_strict(
            _DIRECTIONS | {"1": 1, "-1": -1}, default=None, return_dtype=pl.Float64
        )
        if signs.count() > words.count() / 2:
            return table.names[direction], signs.to_numpy()
    return None


def _label(text: pl.Series) -> pl.Series:
    return text.set(text.str.to_lowercase().is_in(list(MISSING)).fill_null(False), None)


def studies_of_wide_table(
    names: list[str], wanted: list[str]
) -> dict[str, tuple[list[str], str | None]]:
    """By its name: a study's columns without that name, the others being blank; and its tested one.

    Columns such as north_beta and north_p, or beta.1 and p.1, make a study.
    """
    parts = [_study_and_role(name) for name in names]
    known = {part[0] for part in parts if part}
    for place, name in enumerate(names):
        of_alleles = (x for x in _splits(name) if x[0] in known and names_an_allele(x[1]))
        # A1 and A2 are one pair of alleles, also beside studies that are numbered.
        is_shared = len(bare(name)) <= len("allele1") and names_an_allele(name)
        parts[place] = None if is_shared else next(of_alleles, parts[place])

    def view(study: str) -> list[str]:
        return [part[1] if part and part[0] == study else "" for part in parts]

    studies: dict[str, tuple[list[str], str | None]] = {}
    for place in (find_named(names, name) for name in wanted):
        part = parts[place]
        alone = [name if i == place else "" for i, name in enumerate(names)]
        is_own = part is not None and part[0] not in studies
        studies[part[0] if part and is_own else names[place]] = (
            view(part[0]) if part and is_own else alone,
            str(place + 1),
        )
    for study in () if wanted else dict.fromkeys(part[0] for part in parts if part):
        own = view(study)
        has_errors = all(find_like(own, ROLES[role]) is not None for role in ("estimate", "se"))
        if not _OF_ALL_STUDIES.search(study) and (
            has_errors or any(is_plain_p(x) or is_z(x) for x in own)
        ):
            studies[study] = own, None
    if len(studies) < 2:
        raise ValueError(
            f"one table must hold two studies or more, and its columns are {listing(names)}. Name "
            "each study's p-values with a --column. For a long table, give --study and --on"
        )
    return studies


def _study_and_role(name: str) -> tuple[str, str] | None:
    """The split that leaves the longest name of a role, at either end."""

    def is_role(text: str) -> bool:
        is_listed = any(find_like([text], patterns) == 0 for patterns in ROLES.values())
        return is_listed or is_plain_p(text)

    if is_role(name) or is_adjusted(name):
        return None
    return max((x for x in _splits(name) if is_role(x[1])), key=lambda x: len(x[1]), default=None)


def _splits(name: str) -> Iterator[tuple[str, str]]:
    """Each way to cut it in two, with either part first."""
    for cut in re.finditer(r"[\W_]+|(?<=[^\W\d])(?=\d+$)", name):
        before, after = name[: cut.start()], name[cut.end() :]
        yield from [(before, after), (after, before)] if before and after else []
