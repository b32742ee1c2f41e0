"""All that is said of one list: in words, as JSON, as a methods paragraph, and in a figure.

Its own text is ASCII, so that any console can print it.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from jaxfdr.host.envelope import CORRELATED, ListBound
from jaxfdr.host.fit_warnings import FitWarning, sentences, stopping
from jaxfdr.host.theorems import ProvedList, Theorem
from jaxfdr.reporting.panels import Axes, Figure, PlotRow, draw_discoveries, panels_for
from jaxfdr.reporting.text import discoveries, plural, printable, short

Rows = list[tuple[str, ...]]
COUNTED = (
    "A list was cut sooner if a count of its nulls, from like tests with large p-values, exceeded "
    "the level. That is jaxfdr's own step."
)


class SummaryTable(NamedTuple):
    header: tuple[str, ...]
    length: int
    rows: Callable[[int], Rows]  # the first so many
    rest: Callable[[int], str]  # what the others have between them


class Listing(NamedTuple):
    """The list at one level. For effects, the rates are those of wrong signs."""

    level: float
    local: np.ndarray  # each test's lfdr
    rates: np.ndarray  # and its FDR
    estimated: np.ndarray  # the list by those
    proved: ProvedList | None
    bound: ListBound  # of the estimated list
    by_step_up: int
    families: int = 1  # that each have an FDR of their own
    is_of_signs: bool = False


class Report:
    """It starts with what holds for every model. Each model then fills in its own sections."""

    def __init__(self, listing: Listing, warnings: list[FitWarning]) -> None:
        self.listing, self.level, self.proved = listing, listing.level, listing.proved
        self.found = self.proved.found if self.proved else listing.estimated
        self.size, self.n = int(self.found.sum()), int(np.count_nonzero(~np.isnan(listing.local)))
        self.expected_false = float(listing.local[self.found].sum())
        self.warnings = [*warnings, *(self.proved.warnings if self.proved else ())]
        # Then no count of any other program is given either, since it would be as wrong.
        self.is_withheld = bool(stopping(warnings)) and not np.any(listing.local < 1)

        # The summary, from the top.
        missing, families = self.found.size - self.n, listing.families
        rate = "a false sign rate of" if listing.is_of_signs else "FDR"
        within = f" within each of {families:,} families" if families > 1 else ""
        tests, local = (
            plural(self.n, "test"),
            "local false sign rate" if listing.is_of_signs else "lfdr",
        )
        self.headline = f"{discoveries(self.size)} at {rate} {self.level:g}{within}, among {tests}"
        self.left_out = f", leaving out {plural(missing, 'missing value')}" if missing else ""
        self.findings = self._how_wrong()
        self.counts = [f"Plain Benjamini-Hochberg gives {listing.by_step_up:,}."]
        self.table: SummaryTable | None = None
        self.about: list[str] = []
        self.assumptions: list[str] = []

        # Only in the HTML, which has room for definitions and details.
        self.to_check = ""  # if there is no warning
        self.breakdown: SummaryTable | None = None
        self.explanations: list[str] = []
        if self.size:
            weakest = listing.local[self.found].max()
            self.explanations.append(f"The weakest discovery's {local} is {weakest:.2g}.")

        # The methods paragraph: the model, and then how the list was cut.
        self.model: list[str] = []
        self.cut = [
            f"Lists were cut where the mean {local} reached the level (Sun and Cai, 2007). "
            f"At {self._rate()}, {self._there_were()}."
        ]

        # The figure: the first two of three panels, and more rows.
        self.panels: Callable[[list[Axes]], None] = lambda _: None
        self.rows: list[PlotRow] = []

        bound = None if self.proved else listing.bound
        self.keys: dict[str, Any] = {
            "rows": self.found.size,
            "n": self.n,
            "fsr" if listing.is_of_signs else "fdr": self.level,
            "discoveries": self.size,
            "proved": self.proved and str(self.proved.theorem),
            "bh_discoveries": listing.by_step_up,
            "false_upper": bound and bound.false,
            "nearly_sure": bound
            and {"first": bound.nearly_sure, "false_upper": bound.false_of_those},
            "confidence": listing.bound.confidence,
            "warnings": [{"code": x.code, "message": x.message} for x in self.warnings],
        }

    def count_directions(self, estimates: np.ndarray, remark: str) -> None:
        listed = estimates.ravel()[self.found.ravel()]
        up, down = int(np.sum(listed > 0)), int(np.sum(listed < 0))
        self.keys |= {"up": up, "down": down}
        rest = f" The other {n:,} have no sign." if (n := self.size - up - down) else ""
        if self.size:
            self.findings[0] = f"{up:,} are up and {down:,} down{remark}.{rest} {self.findings[0]}"

    def methods(self) -> str:
        said = [*self.model, *(self._proof(self.proved.theorem) if self.proved else self.cut)]
        if self.size and not self.proved:
            false, confidence = self.listing.bound[:2]
            said.append(f"Of these, at most {false:,} are false, with {confidence}.")
            said.append(
                "That bound rests on Simes' inequality (Goeman and Solari, 2011)."
                if confidence == CORRELATED
                else "That bound is jaxfdr's own, and counts the nulls from large p-values "
                "(Storey, 2002)."
            )
        said += self.assumptions
        if self.warnings:
            said.append(f"The program gave {plural(len(self.warnings), 'warning')}.")
            said += [sentences(item.message)[0] for item in self.warnings]
        return " ".join(filter(None, said))

    def draw(self, axes: Sequence[Axes] | None = None) -> Figure:
        panels = panels_for(axes, self.rows)
        self.panels(panels)
        rate = "false sign rate" if self.listing.is_of_signs else "FDR"
        draw_discoveries(
            panels[2], self.listing.rates, self.level, self.size, rate, bool(self.proved)
        )
        for panel in panels:
            panel.spines[["top", "right"]].set_visible(False)
        return cast(Figure, panels[0].get_figure(root=True))

    def _how_wrong(self) -> list[str]:
        listing, name = self.listing, "lfsr" if self.listing.is_of_signs else "lfdr"
        if self.proved:
            theorem = self.proved.theorem
            return [
                f"Without a proof there would be {listing.estimated.sum():,}.",
                f"The level of this list is proved, by {theorem}.",
                f"The proof assumes {theorem.assumes}, and that every test is counted.",
                *filter(None, [theorem.proviso]),
            ]
        if not self.size:
            return [f"The strongest test has {name} {np.nanmin(listing.local):.2g}."]
        digits = ",.0f" if self.expected_false >= 9.5 else ".2g"
        false = "have the wrong sign, or no effect" if listing.is_of_signs else "be false"
        expected = f"Expect about {self.expected_false:{digits}} to {false}."
        if listing.families > 1:  # the sum leaves out that lucky families are the ones listed
            rate = "share of wrong signs" if listing.is_of_signs else "FDR"
            expected = f"Over all families together, the {rate} can be far higher."
        return [expected, *_how_sure(listing.bound)]

    def _proof(self, theorem: Theorem) -> list[str]:
        return [
            f"The list was made by {theorem}. Given {theorem.assumes}, and that every test is "
            f"counted, that is proved to hold {self._rate()}.",
            theorem.proviso,
            f"{self._there_were().capitalize()}.",
        ]

    def _rate(self) -> str:
        within = " within each group" if self.listing.families > 1 else ""
        kind = "sign" if self.listing.is_of_signs else "discovery"
        return f"a false {kind} rate of {self.level:g}{within}"

    def _there_were(self) -> str:
        return f"there {'was' if self.size == 1 else 'were'} {discoveries(self.size)}"


def family_table(
    families: list[dict[str, Any]], columns: dict[str, tuple[str, str]]
) -> SummaryTable:
    """From their keys in the JSON, best first. `columns` has each heading's key and format."""

    def row(family: dict[str, Any]) -> tuple[str, ...]:
        cells = ("nan" if family[x] is None else format(family[x], y) for x, y in columns.values())
        return short(printable(str(family["label"]))), f"{family['n']:,}", *cells

    return SummaryTable(
        ("family", "tests", *columns),
        len(families),
        lambda most: list(map(row, families[:most])),
        lambda most: discoveries(sum(family["discoveries"] for family in families[most:])),
    )


def _how_sure(bound: ListBound) -> list[str]:
    lines = [f"At most {_so_many(bound.false)} false, with {bound.confidence}."]
    if not bound.nearly_sure or bound.false <= bound.false_of_those:
        return lines
    if bound.nearly_sure == 1:
        return [*lines, "The one with the smallest p is real, with the same confidence."]
    false = f"at most {_so_many(bound.false_of_those)}" if bound.false_of_those else "none is"
    return [*lines, f"Of the {bound.nearly_sure:,} with the smallest p, {false} false."]


def _so_many(count: int) -> str:
    return f"{count:,} {'is' if count == 1 else 'are'}"
