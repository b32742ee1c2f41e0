"""Taking estimates and their standard errors from a table, whichever way it gives them."""

import contextlib
import functools
import math
from typing import NamedTuple

import numpy as np

from jaxfdr.analysis.effects.estimates import two_sided_p
from jaxfdr.analysis.fit_warnings import FitWarning, warning
from jaxfdr.analysis.inputs.statistic import Statistic
from jaxfdr.analysis.inputs.values import refuse_any
from jaxfdr.cli.flags import EffectsFlags
from jaxfdr.cli.reading import NumberColumns, label_watch, naming_the_cell, top_columns
from jaxfdr.cli.standard_errors import implied_df, standard_errors
from jaxfdr.cli.terminal import with_progress
from jaxfdr.tables import effect_columns as like
from jaxfdr.tables.columns import find_named, find_values, listing
from jaxfdr.tables.layouts import holds_adjusted_values
from jaxfdr.tables.scale import infer_reading
from jaxfdr.tables.table import Table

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
    parsed = NumberColumns(table, places.values())
    for frame in with_progress(table.batches([*places.values(), *watch.columns]), "Reading"):
        watch.add(frame)
        parsed.add(frame)
    numbers = {role: parsed.whole(i) for role, i in places.items()}

    estimate, is_ratio = numbers["estimate"], like.is_ratio(names["estimate"])
    for role in ["se", "df", *["estimate"] * is_ratio]:
        if role in places:
            with naming_the_cell(table, places[role]):
                refuse_any(numbers[role] < 0, numbers[role], "cannot be negative")
    p = _as_p(numbers["p"], table, places["p"]) if "p" in places else None
    with np.errstate(divide="ignore", invalid="ignore"):
        estimate = np.log(estimate) if is_ratio else estimate
        se, source = standard_errors(estimate, numbers, p, names, flags.df or math.inf)
        if is_ratio and source == "se" and p is not None:
            # Stata gives the standard error of the ratio, and PLINK that of its log.
            se = min(se, se / numbers["estimate"], key=lambda x: implied_df(estimate / x, p)[1])
        z = estimate / se

    said = [
        f"Read {'the log of ' * is_ratio}column {names['estimate']!r} as the estimates, with "
        f"standard errors {'in' if source == 'se' else 'from'} {names[source]!r}"
    ]
    found = watch.warnings(two_sided_p(z[watch.rows], math.inf), has_by=False)
    df = flags.df or numbers.get("df", math.inf)
    if p is not None and source != "p":
        implied, difference = implied_df(z, p)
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
