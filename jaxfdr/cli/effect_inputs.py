"""Taking estimates and their standard errors from a table, whichever way it gives them."""

import contextlib
import functools
import math
from typing import NamedTuple

import numpy as np

from jaxfdr.analysis.effects.estimates import statistic_of_p, two_sided_p
from jaxfdr.analysis.fit_warnings import FitWarning, warning
from jaxfdr.analysis.inputs.statistic import Statistic
from jaxfdr.analysis.inputs.values import refuse_any
from jaxfdr.cli.flags import EffectsFlags
from jaxfdr.cli.inputs import label_watch, naming_the_cell, top_columns
from jaxfdr.cli.terminal import with_progress
from jaxfdr.tables import effect_columns as like
from jaxfdr.tables.columns import find_named, find_values, infer_reading, listing
from jaxfdr.tables.layouts import holds_adjusted_values
from jaxfdr.tables.numbers import NumberParser
from jaxfdr.tables.table import Table

_ROWS_COMPARED = 300
_DF_TRIED = np.r_[np.arange(10, 300) / 10, np.geomspace(30, 1000, 150).round(), np.inf]
_AGREES = 0.03  # the median relative difference between two versions of z; three digits pass


class EffectInputs(NamedTuple):
    estimate: np.ndarray
    se: np.ndarray
    df: np.ndarray | float
    columns: dict[str, str | None]  # the names of those that were used, by their role
    description: list[str]
    warnings: list[FitWarning]


def read_effects(table: Table, flags: EffectsFlags) -> EffectInputs:
    places = _find_columns(table, flags)
    names = {role: table.names[i] for role, i in places.items()}
    watch = label_watch(table, set(places.values()))
    parsers = {role: NumberParser(name) for role, name in names.items()}
    parts: dict[str, list[np.ndarray]] = {role: [] for role in places}
    for frame in with_progress(table.batches([*places.values(), *watch.columns]), "Reading"):
        watch.add(frame)
        for role, i in places.items():
            with naming_the_cell(table, i):
                parts[role].append(parsers[role](frame[str(i)]))
    if not parsers["estimate"].rows:
        raise ValueError("the table has a header but no rows")
    numbers = {role: np.concatenate(parts.pop(role)) for role in places}

    estimate, is_ratio = numbers["estimate"], like.is_ratio(names["estimate"])
    for role in ["se", "df", *["estimate"] * is_ratio]:
        if role in places:
            with naming_the_cell(table, places[role]):
                refuse_any(numbers[role] < 0, numbers[role], "cannot be negative")
    p = _as_p(numbers["p"], table, places["p"]) if "p" in places else None
    with np.errstate(divide="ignore", invalid="ignore"):
        estimate = np.log(estimate) if is_ratio else estimate
        se, source = _standard_errors(estimate, numbers, p, names, flags.df or math.inf)
        if is_ratio and source == "se" and p is not None:
            # Stata gives the standard error of the ratio, and PLINK that of its log.
            se = min(se, se / numbers["estimate"], key=lambda x: _implied_df(estimate / x, p)[1])
        z = estimate / se

    said = [
        f"Read {'the log of ' * is_ratio}column {names['estimate']!r} as the estimates, with "
        f"standard errors {'in' if source == 'se' else 'from'} {names[source]!r}"
    ]
    found = watch.warnings(two_sided_p(z[watch.rows], math.inf), has_by=False)
    df = flags.df or numbers.get("df", math.inf)
    if p is not None and source != "p":
        implied, difference = _implied_df(z, p)
        if difference > _AGREES:
            found.append(warning("disagrees_with_p", name=names["p"]))
        elif flags.df is None and "df" not in places and math.isfinite(df := implied):
            said.append(f"The degrees of freedom are those that give column {names['p']!r}.")
    columns: dict[str, str | None] = {"estimate": names["estimate"], "se": names[source]}
    return EffectInputs(estimate, se, df, columns, said, found)


def _find_columns(table: Table, flags: EffectsFlags) -> dict[str, int]:
    names = table.names

    def find(given: str | None, patterns: tuple[str, ...], flag: str) -> int | None:
        return like.find_like(names, patterns, flag) if given is None else find_named(names, given)

    places = {"estimate": find(flags.estimate, like.ESTIMATES, "--estimate")}
    if places["estimate"] is None:
        raise ValueError(
            f"no column looks like estimates of effects. The columns are {listing(names)}. "
            "Choose one with --estimate NAME"
        )
    places["se"] = find(flags.se, like.STANDARD_ERRORS, "--se")
    if places["se"] is None:
        places["statistic"] = like.find_like(names, like.STATISTICS)
    if flags.df is None:
        places["df"] = like.find_like(names, like.DEGREES_OF_FREEDOM)
    with contextlib.suppress(ValueError):  # the p-values are only a help
        column = find_values(names, None, functools.partial(top_columns, table))
        if column not in places.values() and not holds_adjusted_values(names, column):
            places["p"] = column
    if places["se"] == places["estimate"]:
        raise ValueError("the estimates and their standard errors cannot be the same column")
    return {role: i for role, i in places.items() if i is not None}


def _as_p(values: np.ndarray, table: Table, column: int) -> np.ndarray:
    reading = infer_reading(table.names[column], values)
    statistic = Statistic(reading.statistic)
    with naming_the_cell(table, column):
        return statistic.to_p(statistic.checked(values * reading.factor))


def _standard_errors(
    estimate: np.ndarray,
    numbers: dict[str, np.ndarray],
    p: np.ndarray | None,
    names: dict[str, str],
    df: float,
) -> tuple[np.ndarray, str]:
    """And the role of the column that they came from."""
    if "se" in numbers:
        return numbers["se"], "se"
    # A statistic without the estimate's sign, such as a chi-square, is not their ratio.
    if "statistic" in numbers and not np.any(estimate * numbers["statistic"] < 0):
        return np.abs(estimate / numbers["statistic"]), "statistic"
    if p is None:
        raise ValueError(
            "no column gives the standard errors: there is no such column, no t or z with the "
            "estimates' signs, and no one column of raw p-values. Choose one with --se NAME"
        )
    z = statistic_of_p(p, df)
    if not all(
        _rise_together(np.abs(estimate[side]), z[side]) for side in (estimate < 0, estimate > 0)
    ):
        raise ValueError(
            f"the p-values in {names['p']!r} do not fall as the estimates in {names['estimate']!r} "
            "grow, so they are not two-sided tests of them, and give no standard errors"
        )
    return np.abs(estimate) / z, "p"


def _rise_together(first: np.ndarray, second: np.ndarray) -> bool:
    """Unless Spearman's correlation is plainly under 0.15."""
    both = np.array([first, second])[:, np.isfinite(first + second)]
    both = both[:, :: both.shape[1] // 100_000 + 1]
    if both.shape[1] < 3:
        return True
    correlation = np.asarray(np.corrcoef(both.argsort().argsort()))[0, 1]
    return bool(correlation + 2.5 / np.sqrt(both.shape[1]) > 0.15)


def _implied_df(t: np.ndarray, p: np.ndarray) -> tuple[float, float]:
    """The df at which these statistics best give these p-values, and how far off they are then."""
    # The df shows in the tail, and a p that was rounded to 0 shows nothing.
    rows = np.flatnonzero(np.isfinite(t) & (p > 1e-100) & (p < 0.5))
    rows = rows[np.argsort(p[rows])[:_ROWS_COMPARED]]
    if not len(rows):
        return math.inf, 0.0
    ours, theirs = (
        statistic_of_p(x, math.inf) for x in (two_sided_p(t[rows], _DF_TRIED[:, None]), p[rows])
    )
    differences = np.median(np.abs(ours / theirs - 1), axis=1)
    return float(_DF_TRIED[differences.argmin()]), float(differences.min())
