"""Which column of the sheet names the samples, and where those names stand in the matrix."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from jaxfdr.models.samples.matching import listed, matches

Names = Sequence[str | None]
_OF_NAMES = re.compile(r"(?i).*(sample|name|library|\bid\b|_id).*")
_MAXQUANT = "LFQ.intensity."  # of its several columns for a sample, the normalised one


class Match(NamedTuple):
    axis: int  # the header, or one of the columns at the left
    column: str  # the sheet's
    places: dict[int, str]  # from places along the axis to names in that column
    pattern: str = ""  # that the longer names share


def best_match(
    axes: list[Names], columns: dict[str, Names], is_chosen: bool, pattern: str | None
) -> Match:
    """The samples lie along the axis that is most fully named. If two columns fit, it asks."""
    distinct = {x: list(dict.fromkeys(filter(None, y))) for x, y in columns.items()}
    options = [
        Match(axis, column, {i: own[j] for i, j in matches(names, own).items()})
        for axis, names in enumerate(axes if pattern is None else [])
        for column, own in distinct.items()
    ]
    # A column of counts holds any small numbers by chance.
    first = next(filter(None, columns), "")
    options = [
        x
        for x in options
        if not (x.axis and x.column != first and _are_numbers(distinct[x.column]))
        or 2 * len(x.places) > len(axes[x.axis])
    ]
    if not any(len(x.places) > 1 for x in options):
        options = [
            Match(axis, column, *_within_longer(names, own, pattern))
            for axis, names in enumerate(axes)
            for column, own in distinct.items()
            if is_chosen or not _are_numbers(own)
        ]
    if not (options := [x for x in options if len(x.places) > 1]):
        raise ValueError(
            "the sheet names none of the matrix's samples. It has "
            f"{listed(next(iter(columns.values())))}, and the matrix has the columns "
            f"{listed(axes[0])}. Samples are matched by name"
        )
    # Numbers without a heading may only count the rows.
    options = [x for x in options if x.column or not _are_numbers(distinct[x.column])] or options
    best = max(options, key=lambda x: len(x.places) ** 2 / len(axes[x.axis]))

    def rows(match: Match) -> dict[int, int]:
        row_of = {name: row for row, name in enumerate(columns[match.column])}
        return {place: row_of[name] for place, name in match.places.items()}

    ours = rows(best)
    for other in (x for x in options if x.axis == best.axis and 2 * len(x.places) > len(ours)):
        if any(ours.get(place, row) != row for place, row in rows(other).items()):
            raise ValueError(
                f"the sheet's columns {best.column!r} and {other.column!r} both fit the samples' "
                "names, in different orders. Choose one with --names"
            )
    is_first = best.column == next(iter(columns))
    if _are_numbers(distinct[best.column]) and not (is_first or _OF_NAMES.fullmatch(best.column)):
        raise ValueError(
            f"only the numbers in the sheet's column {best.column!r} fit the matrix. If they do "
            f"name its samples, add --names {best.column}"
        )
    return best


def _are_numbers(names: list[str]) -> bool:
    return all(name.isdecimal() for name in names)


def _within_longer(
    names: Names, wanted: list[str], pattern: str | None
) -> tuple[dict[int, str], str]:
    """As in "LFQ intensity S1" or "S1Aligned.out.bam". S1 is not within S12."""
    spelt = {_dotted(name): name for name in sorted(wanted, key=len, reverse=True)}
    any_name = re.compile(rf"(?!(?<=\d)\d)(?:{'|'.join(map(re.escape, spelt))})(?!(?<=\d)\d)")
    by_rest: dict[str, dict[int, str]] = defaultdict(dict)
    for place, name in enumerate(names if spelt else ()):
        for hit in any_name.finditer(text := _dotted((name or "").strip())):
            by_rest[f"{text[: hit.start()]}{{}}{text[hit.end() :]}"][place] = spelt[hit[0]]
    if pattern is not None:
        rest = "{}".join(map(_dotted, pattern.split("{}")))
        return by_rest[rest], rest
    found = {name for places in by_rest.values() for name in places.values()}
    whole = [rest for rest, places in by_rest.items() if len(places) == len(found) > 1]
    whole = [rest for rest in whole if rest.startswith(_MAXQUANT)] or whole
    if len(whole) > 1:
        raise ValueError(
            f"each sample has several columns: {listed(whole)}. Choose the values to test, as in "
            f"--values '{whole[0]}'"
        )
    if whole:
        return by_rest[whole[0]], whole[0]
    # The rest differs from sample to sample, as a lane does. Then a name must be whole words.
    words = [
        x
        for rest, places in by_rest.items()
        if re.search(r"(^|[._]){}([._]|$)", rest)
        for x in places.items()
    ]
    times = Counter(x for pair in words for x in pair)
    return {place: name for place, name in sorted(words) if times[place] == times[name] == 1}, ""


def _dotted(name: str) -> str:
    """As R spells a column's name."""
    return re.sub(r"\W", ".", name)
