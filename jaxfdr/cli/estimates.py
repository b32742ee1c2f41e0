"""Taking estimates and their standard errors from a table, whichever way it gives them."""

import contextlib
import functools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxfdr.cli.agreement import (
    AGREES,
    Printed,
    PValues,
    SizeOfZ,
    Version,
    best_reading,
    gap,
    most_precise,
)
from jaxfdr.cli.reading import NO_ROWS, NumberColumns, naming_the_cell, top_columns, top_of
from jaxfdr.host.families import Members
from jaxfdr.host.fit_warnings import FitWarning, Messages, conflict
from jaxfdr.host.statistic import Statistic
from jaxfdr.host.values import refuse_any
from jaxfdr.tables.columns import find_like, find_named, find_values, infer_reading, listing
from jaxfdr.tables.names import ROLES, bare, holds_adjusted_values, is_ratio, is_t
from jaxfdr.tables.numbers import roughly
from jaxfdr.tables.table import Table

# FastQTL's and tensorQTL's permutation output, which has each gene's best variant.
_OF_THE_BEST = re.compile(r"pval(beta|perm)|[bp]pval")
_LINEAR = re.compile(r"log|lfc|^ln|beta|slope|diff")  # names that say so
_Z_OF_P_1 = 0.06  # the largest |z| whose p may be printed as 1
_MOST_CONTRARY = 0.1  # of the clear tests; a rank test and a mean may differ in a few
_WIDENED = "Rows whose error was widened, since their own p is larger than it gives"
_THRESHOLD = (
    "{sign}, as in a test against a threshold, such as limma's treat or edgeR's glmTreat. That "
    "gives no standard errors. Give the table of the ordinary test, and the threshold as --beyond"
)

warning = Messages(
    disagrees_with_p=(
        "The estimates over their standard errors do not give the p-values in column {name!r}, at "
        "any degrees of freedom. Each row is taken at the weaker of the two. If the estimates "
        "are shrunk already, use the unshrunk ones."
    ),
)


@dataclass
class TableEstimates:
    """On a scale where 0 is no effect. If there are no standard errors, `problem` says why."""

    values: np.ndarray
    scale: str
    names: dict[str, str]  # of the columns, by their roles
    se: np.ndarray | None = None
    is_bound: Any = False  # where a bound on p gave the largest possible error
    source: str = "se"  # the role of the column that gave most of them
    df: Any = math.inf
    is_df_known: bool = False  # from the user, a column of them, or the table's p
    problem: str | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[FitWarning] = field(default_factory=list)

    @property
    def description(self) -> str:
        column, source = f"column {self.names['estimate']!r}", repr(self.names[self.source])
        if self.scale != "linear":
            column = f"the natural log of {column}, a {self.scale},"
        if self.source == "lower":
            source += f" and {self.names['upper']!r}"
        place = "in" if self.source == "se" else "from"
        return f"Read {column} as the estimates, with standard errors {place} {source}"


def find_estimates(
    table: Table, estimate: str | None = None, se: str | None = None
) -> dict[str, int]:
    """The column in each role, as far as the table has one. An empty column has no role."""
    known = [
        i
        for i, name in enumerate(table.names)
        if any(find_like([name], x) == 0 for x in ROLES.values())
    ]
    is_filled = {
        i: np.isfinite(roughly(x)).any()
        for i, x in zip(known, top_columns(table, known), strict=True)
    }
    names = [name if is_filled.get(i) else "" for i, name in enumerate(table.names)]
    if is_filled and not top_of(table, known).height:
        raise ValueError(NO_ROWS)
    places: dict[str, int] = {}
    for role, patterns in ROLES.items():
        given, flag = {"estimate": (estimate, "--estimate"), "se": (se, "--se")}.get(
            role, (None, None)
        )
        place = (
            find_like(names, patterns, flag) if given is None else find_named(table.names, given)
        )
        if role == "se" and place is not None and place == places.get("estimate"):
            raise ValueError("the estimates and their standard errors cannot be the same column")
        if place is not None and place not in places.values():
            places[role] = place
    if not {"lower", "upper"} <= places.keys():
        places = {role: i for role, i in places.items() if role not in ("lower", "upper")}
    with contextlib.suppress(ValueError):  # the p-values are only a help
        column = find_values(table.names, None, functools.partial(top_columns, table))
        if column not in places.values() and not holds_adjusted_values(table.names, column):
            places["p"] = column
    return places


def no_estimates(table: Table) -> ValueError:
    return ValueError(
        f"no column looks like estimates of effects. The columns are {listing(table.names)}. "
        "Choose one with --estimate NAME"
    )


@np.errstate(all="ignore")
def read_estimates(
    table: Table,
    places: dict[str, int],
    numbers: NumberColumns,
    df: float | None = None,
    rows: Members = slice(None),
) -> TableEstimates:
    """Once the columns have been read. `df` is the user's."""
    names = {role: table.names[i] for role, i in places.items()}
    columns = {role: Printed.of(numbers.whole(i)[rows]) for role, i in places.items()}
    if isinstance(rows, slice) and _ends_in_a_total(columns):
        table.notes.append("The last row is the sum of the others, and is left out.")
        for column in columns.values():
            column.values[-1] = np.nan
    p = _p_values(table, places["p"], columns["p"]) if "p" in places else None
    is_threshold = _is_against_a_threshold(columns)
    statistic = None if is_threshold else _statistic(columns, p)
    evidence = SizeOfZ(statistic, None if is_threshold else p)
    proposed = "ratio" if is_ratio(names["estimate"]) else "linear"
    if proposed == "ratio" and np.any(columns["estimate"].values <= -1):
        proposed = "signed fold change"
    is_odds = proposed != "linear" and not re.search("fc|fold", bare(names["estimate"]))
    is_guess = not any(evidence) and proposed == "linear" and _gather_at_one(names, columns)
    reading = best_reading(columns, evidence, "ratio" if is_guess else proposed)
    for role in ["se", "df", "estimate"] if is_odds and reading.scale == "linear" else ["se", "df"]:
        if role in places:
            with naming_the_cell(table, places[role]):
                refuse_any(columns[role].values < 0, columns[role].values, "cannot be negative")

    found = TableEstimates(reading.estimates.values, reading.scale, names)
    found.problem = _why_unusable(table, names, reading.versions, evidence, is_threshold)
    is_contrary = _contrary_signs(found, columns) if "statistic" in columns else np.zeros(1, bool)
    if found.problem:
        return found
    if is_guess:
        found.notes.append(
            f"Taking {names['estimate']!r} as ratios, since all are positive and most lie near 1. "
            "If they are not, name the column beta."
        )
    if is_threshold:
        found.notes.append(f"{names['statistic']!r} tests a threshold, so it and p were not used.")
    versions = [*reading.versions, *filter(None, [statistic])]
    found.df = _degrees_of_freedom(found, columns, df, versions, evidence.p)
    found.is_df_known = evidence.p is not None or df is not None or "df" in columns
    found.is_df_known |= is_threshold and not is_t(names["statistic"])  # DESeq2's is a Wald test
    versions, by_p = [x.with_df(found.df) for x in versions], None
    if evidence.p is not None:
        by_p = evidence.p.as_z(found.df)
        if versions and evidence.p.gap_at(versions[0].z, found.df) > AGREES:
            found.warnings.append(warning("disagrees_with_p", name=names["p"]))
        else:
            versions.append(Version("p", by_p))
    if [x.role for x in versions] == ["p"] and not _rise_together(
        found.values, versions[0].z.values
    ):
        found.problem = (
            f"the p-values in {names['p']!r} do not fall as the estimates in {names['estimate']!r} "
            "grow, so they are not two-sided tests of them, and give no standard errors"
        )
        return found
    agreeing = [x for x in versions if gap(x.z, versions[0].z) <= AGREES]
    found.se, chosen = most_precise(agreeing, reading.estimates)
    found.source = agreeing[int(np.bincount(chosen).argmax())].role
    if evidence.p is not None and agreeing[-1].role == "p":
        found.is_bound = evidence.p.is_bound & (chosen == len(agreeing) - 1)
        if bounds := int(found.is_bound.sum()):
            found.notes.append(f"Rows whose p is taken as an upper bound: {bounds:,}.")
    _fill_in(found, agreeing)
    if by_p is not None:
        _hold_to_own_p(found, by_p)
    if count := int(is_contrary.sum()):
        found.se = np.where(is_contrary, np.abs(found.values) / _Z_OF_P_1, found.se)
        found.notes.append(
            f"Rows whose statistic has the other sign, and which join no list: {count:,}."
        )
    return found


def read_each_family(
    whole: TableEstimates,
    table: Table,
    places: dict[str, int],
    numbers: NumberColumns,
    df: float | None,
    families: Sequence[Members],
) -> None:
    """Contrasts may differ in their df, and then no one number gives all of the table's p."""
    notes = [note for note in whole.notes if not note.startswith(_WIDENED)]
    if notes == whole.notes and not any(x.code == "disagrees_with_p" for x in whole.warnings):
        return
    assert whole.se is not None
    parts = [read_estimates(table, places, numbers, df, rows) for rows in families]
    if any(part.se is None or part.scale != whole.scale for part in parts):
        return
    whole.df, whole.is_bound = np.empty(len(whole.se)), np.zeros(len(whole.se), bool)
    for rows, part in zip(families, parts, strict=True):
        whole.se[rows], whole.df[rows] = part.se, part.df
        whole.is_bound[rows] = part.is_bound
    whole.warnings = list({x.code: x for part in parts for x in part.warnings}.values())
    whole.notes = [*notes, "The degrees of freedom were read for each family."]


def _p_values(table: Table, column: int, printed: Printed) -> PValues:
    reading = infer_reading(table.names[column], printed.values)
    statistic = Statistic(reading.statistic)
    with naming_the_cell(table, column):
        values = statistic.checked(printed.values * reading.factor)
    return PValues.of(Printed(values, printed.error * abs(reading.factor)).through(statistic.to_p))


def _ends_in_a_total(columns: dict[str, Printed]) -> bool:
    """As a spreadsheet adds one. Every number in it is then its column's sum."""

    def is_sum(column: Printed) -> bool:
        rounding = 2 * np.sqrt(np.nansum(column.error**2))  # over three of its SDs
        return bool(abs(np.nansum(column.values[:-1]) - column.values[-1]) <= rounding)

    filled = [x for x in columns.values() if len(x.values) > 3 and not np.isnan(x.values[-1])]
    return len(filled) > 1 and all(map(is_sum, filled))


def _gather_at_one(names: dict[str, str], columns: dict[str, Printed]) -> bool:
    """An estimate and its error agree on any scale. Then no effect is where most tests lie."""
    if "se" not in columns or "lower" in columns or _LINEAR.search(bare(names["estimate"])):
        return False
    values, se = columns["estimate"].values, columns["se"].values
    near_one, near_zero = (np.sum(np.abs(x) < 2 * se) for x in (np.log(values), values))
    return not np.any(values <= 0) and near_one > max(near_zero, np.isfinite(values).sum() / 2)


def _is_against_a_threshold(columns: dict[str, Printed]) -> bool:
    """Such a statistic is exactly 0 for all estimates up to some size, and for no others."""
    if "statistic" not in columns:
        return False
    statistic, sizes = columns["statistic"], np.abs(columns["estimate"].values)
    is_zero, rest = statistic.values == 0, np.abs(statistic.values) > 0
    if is_zero.sum() < 3 or not rest.any():
        return False
    # Rounding leaves only as many at 0 as lie in the next step or so.
    next_step = np.sum(rest & (np.abs(statistic.values) < 5 * statistic.error[is_zero].max()))
    return bool(
        is_zero.sum() > 10 * next_step + 2
        and 0 < np.nanmax(sizes[is_zero]) <= np.nanmin(sizes[rest])
    )


def _statistic(columns: dict[str, Printed], p: PValues | None) -> Version | None:
    """A t or z, or the root of a chi-square or an F, if it can be the estimates' own test."""
    options = []
    if "statistic" in columns:
        given = columns["statistic"]
        if np.any(given.values < 0) or not np.any(columns["estimate"].values < 0):
            options.append(Version("statistic", given.through(np.abs)))
        if p is not None and not np.any(given.values < 0):
            options.append(Version("statistic", given.through(np.sqrt), is_root=True))
    if "square" in columns and p is not None:  # only p can show that it tests a single effect
        options.append(Version("square", columns["square"].through(np.sqrt), is_root=True))
    against_p = SizeOfZ(None, p)
    return next((option for option in options if against_p.gap(option) <= AGREES), None)


def _why_unusable(
    table: Table,
    names: dict[str, str],
    errors: list[Version],
    evidence: SizeOfZ,
    is_threshold: bool,
) -> str | None:
    present = {bare(name): name for name in table.names}
    if best := next((name for key, name in present.items() if _OF_THE_BEST.fullmatch(key)), None):
        return (
            f"column {best!r} marks a table of each group's best test. Its estimates were selected "
            "for being large, so noise would look real. Give the table of all tests, or list the "
            f"groups with: jaxfdr fit --column {best}"
        )
    if "svalue" in present and "lfcse" in present:
        sign = f"it has the column {present['svalue']!r}"
    elif bare(names.get("se", "")) == "lfcse" and _lacks_its_wald_test(names, errors[0], evidence):
        sign = f"{names['estimate']!r} over {names['se']!r} does not give its test"
    else:
        sign = None
    if sign:
        return (
            f"the table is shrunk already, as by DESeq2's lfcShrink: {sign}. Its errors are then "
            "posterior SDs. Give the table that results() returns"
        )
    if errors:
        return None
    if is_threshold:
        return _THRESHOLD.format(sign=f"{names['statistic']!r} is 0 for all small estimates")
    if "unshrunklogfc" in present:
        return _THRESHOLD.format(sign=f"the table has the column {present['unshrunklogfc']!r}")
    if any(evidence):
        return None
    return (
        "no column gives the standard errors: there is no such column, no confidence limits, no t "
        "or z, and no one column of raw p-values. Choose one with --se NAME"
    )


def _lacks_its_wald_test(names: dict[str, str], errors: Version, evidence: SizeOfZ) -> bool:
    """DESeq2's Wald statistic is that ratio to the last digit. Some shrunk tables lack it."""
    if "statistic" not in names:
        return evidence.gap(errors) > AGREES
    wald = evidence.statistic
    return wald is not None and not wald.is_root and gap(errors.z, wald.z) > 0


def _degrees_of_freedom(
    found: TableEstimates,
    columns: dict[str, Printed],
    given: float | None,
    versions: list[Version],
    p: PValues | None,
) -> Any:
    """The user's or the table's, unless the table's own p-values contradict them."""
    df: Any = given or (columns["df"].values if "df" in columns else None)
    stated = f"--df {given:g}" if given else f"Column {found.names.get('df')!r}"
    if p is None or not versions:
        if not given and "square" in columns and np.all(df == 1):  # those of the chi-square
            return math.inf
        return math.inf if df is None else df
    version = min(versions, key=lambda x: (x.level is not None, np.nanmedian(x.z.error)))
    if df is not None and p.gap_at(version.with_df(df).z, df) <= AGREES:
        return df
    implied = p.implied_df(version.z, version.level)
    if df is None and p.gap_at(version.with_df(implied).z, implied, 0.9) > AGREES:
        return math.inf  # they differ by row, and each row is held to its own p instead
    if p.gap_at(version.with_df(implied).z, implied) > AGREES:  # then they show nothing
        return math.inf if df is None else df
    if df is not None:
        shown = "a normal test" if math.isinf(implied) else f"{implied:g} degrees of freedom"
        reason = f"They are those of {shown}, which was used."
        if given:
            found.warnings.append(conflict(stated, f"the p-values in {found.names['p']!r}", reason))
        else:
            found.notes.append(f"{stated} does not give the p-values. {reason}")
    elif math.isfinite(implied):
        found.notes.append(
            f"The degrees of freedom are those that give column {found.names['p']!r}."
        )
    return implied


def _contrary_signs(found: TableEstimates, columns: dict[str, Printed]) -> np.ndarray:
    """The rows in which a signed statistic contradicts the estimate. Many such are an error."""
    statistic = columns["statistic"].values
    is_clear = (np.abs(statistic) > 1) & (found.values != 0) & np.any(statistic < 0)
    is_contrary = is_clear & (statistic * found.values < 0)
    if is_contrary.sum() > _MOST_CONTRARY * is_clear.sum():
        estimate, other = found.names["estimate"], found.names["statistic"]
        raise ValueError(
            f"the signs in {estimate!r} and {other!r} differ in {is_contrary.sum():,} rows, as "
            "when one is for the reversed contrast, or has lost its signs. Remove or rename the "
            "one that has the wrong signs"
        )
    return is_contrary


def _rise_together(estimates: np.ndarray, z: np.ndarray) -> bool:
    """On each side of 0, unless Spearman's correlation is plainly under 0.15.

    The smaller half of the estimates will do. A gene that one group lacks has a huge one, whatever
    its p.
    """

    def rise(both: np.ndarray) -> bool:
        if both.shape[1] < 3:
            return True
        correlation = np.asarray(np.corrcoef(both.argsort().argsort()))[0, 1]
        return bool(correlation + 2.5 / np.sqrt(both.shape[1]) > 0.15)

    for side in estimates < 0, estimates > 0:
        both = np.array([np.abs(estimates), z])[:, side & np.isfinite(estimates + z)]
        both = both[:, :: both.shape[1] // 100_000 + 1]
        if not (rise(both) or rise(both[:, np.argsort(both[0])[: both.shape[1] // 2]])):
            return False
    return True


def _hold_to_own_p(found: TableEstimates, by_p: Printed) -> None:
    """Whatever reading was chosen, no row is surer than its own p, at that p's cautious end."""
    assert found.se is not None
    least = np.abs(found.values) / np.maximum(by_p.values, _Z_OF_P_1)
    is_surer = (least > found.se) & (found.se > 0)
    # A bound on p, such as 0, says only that z is at least so large.
    is_surer &= (least > found.se * (1 + by_p.error / by_p.values)) | (by_p.values == 0)
    if count := np.count_nonzero(is_surer & (least > (1 + AGREES) * found.se) & (by_p.values > 1)):
        found.notes.append(f"{_WIDENED}: {count:,}.")
    found.se = np.where(is_surer, least, found.se)


def _fill_in(found: TableEstimates, versions: list[Version]) -> None:
    """A p of 1, or an estimate of 0, gives no error. But those tests show the nulls."""
    assert found.se is not None
    was_tested = np.any([~np.isnan(x.z.values) for x in versions], axis=0)
    lacking = np.isnan(found.se) & was_tested & np.isfinite(found.values)
    if lacking.any() and np.isfinite(found.se).any():
        least = np.abs(found.values[lacking]) / _Z_OF_P_1
        found.se[lacking] = np.maximum(np.nanmedian(found.se), least)
        found.notes.append(
            "Rows with p = 1 or an estimate of 0, which get a typical or a wider error: "
            f"{lacking.sum():,}."
        )
