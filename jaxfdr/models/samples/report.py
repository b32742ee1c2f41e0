"""What the result of `fit_samples` says, beyond what any fit does."""

from functools import partial
from typing import Any

import numpy as np

from jaxfdr.models.plain.report import Choices, Report
from jaxfdr.models.samples.matching import listed
from jaxfdr.models.samples.pure.counts import FEWEST_READS
from jaxfdr.models.samples.pure.relabelled_tests import RELABELLINGS
from jaxfdr.models.samples.scores import SampleScores
from jaxfdr.reporting.layout import PlotRow, Sections, wrapped
from jaxfdr.reporting.text import discoveries, plural

_TAKEN_FOR = {
    "counts": "read counts",
    "logs": "logs",
    "intensities": "intensities, and took their log2",
}
_MEDIAN_RATIOS = "Depths came from median ratios (Anders and Huber, 2010), or totals if sparse."
_OF_COUNTS = (
    "Counts were weighted by their precision (after Law et al., 2014). Each was replaced by its "
    "expected log2 at the depth of the shallowest sample, which is jaxfdr's own step. Features "
    f"with under {FEWEST_READS} reads in all were not tested."
)


class SampleReport(Report):
    scores: SampleScores
    unit = "feature"
    confidence = f"95% confidence, allowing for correlation by {RELABELLINGS} relabellings"
    inflation = []  # noqa: RUF012  the relabellings judge that

    def left_out(self) -> str:
        untested = self.called.size - self.n
        return f", leaving out {untested:,} that cannot be tested" if untested else ""

    def to_check(self, first: str | None = None) -> str:
        return "Check the plot of the samples for a batch or a swapped label."

    def other_counts(self) -> str:
        said = f"Benjamini-Hochberg on the same t-tests gives {self.by_step_up:,}."
        if self.proved or not self.scores.is_weighted:
            return said
        return f"{said} Without weights from the mean level: {self._unweighted():,}."

    def sections(self) -> Sections:
        sections, absent = super().sections(), self._absent()
        own = [f"Tested {self.scores.design.description}.", self._scale()]
        if absent:
            own.insert(
                0,
                f"Absent from one whole group, and so not tested: {len(absent):,}. They may be "
                f"strong results: {listed(absent)}.",
            )
        return sections._replace(
            about=[x for text in [*own, *sections.about] for x in wrapped(text)]
        )

    def keys(self, by_family: bool) -> dict[str, Any]:
        scores, terms = self.scores, self.scores.design.tested_terms
        reference, compare = ([x.levels and x.levels[i] for x in terms] for i in (0, 1))
        names = [["mean_level"], []] if scores.is_weighted else [[], ["mean_level"]]
        own = {
            "kind": scores.scale.kind,
            "samples": len(scores.names),
            "test": ":".join(x.variable.name for x in terms),
            "compare": compare if terms[1:] else compare[0],
            "reference": reference if terms[1:] else reference[0],
            "adjust": [x.variable.name for x in scores.design.adjusted],
            "shift": scores.fit.typical_change,
            "absent": self._absent(),
            "covariates": {
                "mattered": names[0],
                "no_effect": names[1],
                "discoveries_without": self._unweighted(),
            },
        }
        return own | super().keys(by_family)

    def the_model(self, choices: Choices) -> list[str]:
        scores, is_counts = self.scores, self.scores.scale.kind == "counts"
        return [
            f"The analysis t{self._scale()[1:]}",
            *[_MEDIAN_RATIOS] * (is_counts and scores.fit.is_centred),
            *[_OF_COUNTS] * is_counts,
            f"A linear model for each feature tested {scores.design.description}.",
            "The variances were moderated toward a trend in the mean (Smyth, 2004; Law et al., "
            "2014).",
        ]

    def the_relabellings(self) -> list[str]:
        rotations = plural(RELABELLINGS, "random rotation")
        said = (
            f"The null distribution came from {rotations} of the residuals (after Langsrud, 2005)."
        )
        return [] if self.proved else [said]

    def the_list(self) -> list[str]:
        weighted = ", with weights from the mean level" * self.scores.is_weighted
        return [
            f"At a false discovery rate of {self.fdr:g} (Benjamini and Hochberg, 1995){weighted}, "
            f"and a share of nulls of {self.models[0].pi0:.3f} (after Storey, 2002), that gave "
            f"{discoveries(self.found)}."
        ]

    def plot_rows(self) -> list[PlotRow]:
        from jaxfdr.models.samples.plot import draw_samples  # matplotlib is slow to load
        from jaxfdr.reporting.volcano import draw_volcano

        assert self.directions
        scores = self.scores
        samples = partial(draw_samples, scores.fit.most_variable, scores.design, scores.names)
        volcano = partial(draw_volcano, self.directions, scores.fit.tests.pvalue, self.called)
        return [PlotRow(x, panels=1, height=4.2) for x in (samples, volcano)]

    def _scale(self) -> str:
        scale, fit = self.scores.scale, self.scores.fit
        said = f"Took the data for {_TAKEN_FOR[scale.kind]}"
        said += ", with 0 as missing." if scale.zero_is_missing else "."
        if not fit.is_centred:
            return f"{said} Effects are not relative to the typical feature."
        return f"{said} The typical feature's change of {fit.typical_change:+.2f} was removed."

    def _unweighted(self) -> int:
        return int(np.sum(self.scores.fit.unweighted_fdr <= self.fdr))

    def _absent(self) -> list[str]:
        assert self.directions
        rows = np.flatnonzero(self.scores.only_in)
        return self.directions.names_of(rows) if len(rows) else []
