"""Each feature's figures. The list is the pure one, and `fit`'s engine adds the lfdr and bounds."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from jaxfdr._options import USUAL_FDR, check_level
from jaxfdr.estimators.proved import benjamini_hochberg, harmonic_number
from jaxfdr.host.families import Grouping
from jaxfdr.host.fit_warnings import Messages, refuse_if_stopped
from jaxfdr.host.theorems import ProvedList, Theorem
from jaxfdr.models.effects.estimates import Estimates, as_estimates
from jaxfdr.models.effects.shrinkage import Shrinkage
from jaxfdr.models.plain import messages
from jaxfdr.models.plain.evidence import fit_family
from jaxfdr.models.plain.family_fit import FamilyFit
from jaxfdr.models.plain.permutation import PermutationNull, SideNull
from jaxfdr.models.plain.pure.shape import LOW_PI0
from jaxfdr.models.plain.resolution import Resolution
from jaxfdr.models.plain.scores import Scores
from jaxfdr.models.plain.settings import Settings
from jaxfdr.models.samples.design import SampleDesign
from jaxfdr.models.samples.matching import Samples
from jaxfdr.models.samples.pure.relabelled_fdr import raised
from jaxfdr.models.samples.pure.relabelled_tests import RELABELLINGS
from jaxfdr.models.samples.scale import MatrixScale
from jaxfdr.models.samples.steps import SamplesFit
from jaxfdr.smoothing.cells import BIN_EDGES

_PERMUTATIONS, _MOST_ROUNDS = 2000, 10  # at the usual level; a lower one needs more
_BY_PERMUTATIONS = Theorem(
    "the step-up rule at a reduced level, on ranks among permutations",
    "Benjamini and Yekutieli, 2001",
    "samples that are exchangeable in the null features, however those are correlated",
    "It takes the normalisation and the variance prior as fixed.",
)
warning = Messages(
    too_few_permutations=(
        "A proof at FDR {fdr:g} needs about {needed:,} ways to permute the tested term among "
        "samples that are otherwise alike, and this design has {ways:,}. That takes about six "
        "against six, and no interaction or adjusted number. So there is no proved list. Leave "
        "out proved (--proved)."
    )
)


@dataclass(frozen=True, eq=False, kw_only=True)
class RaisedNull(PermutationNull):
    counts: np.ndarray  # as they were, before they were widened for the bounds

    def calibrate(self, p: np.ndarray, side: int) -> np.ndarray:
        return raised(p, self.counts)


def _widened(counts: np.ndarray, df: int) -> np.ndarray:
    """The relabellings see only `df` dimensions of the noise, and the tested term is another.

    So as in a prediction interval, their spread grows as df falls. Their mean is at least uniform.
    """
    mean, n = counts.mean(axis=0), counts[:, -1:]
    wider = np.maximum(mean, n * BIN_EDGES) + (1 + 2 / df) * (counts - mean)
    return np.maximum.accumulate(wider.clip(0, n), axis=1)


def model_of(fit: SamplesFit, scale: MatrixScale, df: int, notes: tuple[str, ...]) -> FamilyFit:
    """Nothing was filtered or rounded, so most of what `fit` warns of does not apply."""
    listed, pi0 = fit.listed, float(fit.listed.pi0)
    sides = [SideNull(BIN_EDGES, wide := _widened(listed.counts, df))]
    null = RaisedNull(
        "p", resolution=Resolution(), sides=sides, raw_counts=wide, counts=listed.counts
    )
    settings = Settings(pi0=float(listed.weighted_pi0), n_tests=int(np.sum(listed.fdr >= 0)))
    model = fit_family(listed.weighted_p, null, settings, None)
    found = [x for x in model.warnings if x.code in ("few_tests", "pi0_below_fdr")]
    found = found or [messages.warning("low_pi0", pi0=pi0)] * (pi0 < LOW_PI0)
    upper = max(model.tight_pi0_upper, pi0)
    model = replace(model, pi0=pi0, tight_pi0_upper=upper, warnings=tuple(found), assumptions=notes)
    return model.withheld(scale.stops) if scale.stops else model


class SampleScores(Scores):
    columns = (
        *("mean_level", "estimate", "se", "pvalue", "shrunken"),
        *("lfdr", "fdr", "qvalue", "prior_null"),
    )
    confidence = f"95% confidence, allowing for correlation by {RELABELLINGS} relabellings"

    def __init__(
        self, fit: SamplesFit, samples: Samples, scale: MatrixScale, design: SampleDesign
    ) -> None:
        self.fit, self.scale, self.design = fit, scale, design
        self.names, self.only_in = samples.names, _only_in(samples, scale, design)
        p, model = fit.listed.weighted_p, model_of(fit, scale, design.df, samples.notes)
        super().__init__(p, Grouping.of(p.shape, None, None), [model], None)
        self.fdr = self.qvalue = self.no_bound() if scale.stops else fit.listed.fdr
        self.prior_null = np.maximum(1 - (1 - model.pi0) * fit.listed.weights, 0)
        self.is_weighted = bool(np.nanmax(fit.listed.weights) > 1)

    def written(self) -> dict[str, np.ndarray]:
        own = {name: getattr(self.fit.tests, name) for name in self.columns[:4]}
        own |= {name: getattr(self, name) for name in self.columns[4:]}
        return own | (
            {"only_in": np.where(self.only_in, self.only_in, np.nan)} if self.only_in.any() else {}
        )

    @cached_property
    def shrunken(self) -> np.ndarray:
        tests = self.fit.tests
        given = as_estimates(tests.estimate, tests.se, tests.df)
        return given.per_test(lambda _: Shrinkage(cast(Estimates, given.estimates[0]), None).mean)

    def by_benjamini_hochberg(self, fdr: float) -> int:
        return int(benjamini_hochberg(self.fit.tests.pvalue, fdr).sum())

    def threshold(self, called: np.ndarray) -> float | None:
        return None if self.is_weighted else super().threshold(called)

    def proved(self, fdr: float) -> ProvedList:
        check_level("fdr", fdr)
        refuse_if_stopped(self.warnings())
        # Swapping two equal groups gives the same statistic, so it takes twice as many.
        level = fdr / harmonic_number(self.models[0].n)
        ways, needed = (
            round(math.exp(min(self.fit.units.log_permutations(), 40))),
            2 / max(level, 1e-15),
        )
        if ways < needed:
            said = warning("too_few_permutations", fdr=fdr, needed=round(needed), ways=ways)
            return ProvedList(np.zeros(len(self.values), bool), _BY_PERMUTATIONS, (said,))
        p = self.fit.permutation_p(_PERMUTATIONS * min(math.ceil(USUAL_FDR / fdr), _MOST_ROUNDS))
        found = benjamini_hochberg(p, fdr / harmonic_number(int(np.sum(p >= 0))))
        return ProvedList(found & ~np.isnan(self.values), _BY_PERMUTATIONS)


def _only_in(samples: Samples, scale: MatrixScale, design: SampleDesign) -> np.ndarray:
    """1 or -1 for a feature that one compared group lacks wholly, and most of the other has."""
    (term, *others), matrix = design.tested_terms, samples.matrix
    if others or term.levels is None:
        return np.zeros(len(matrix), int)
    seen = np.isfinite(matrix) & ((matrix != 0) | (not scale.zero_is_missing))
    down, up = (
        seen[:, [x == level for x in term.variable.values]].mean(axis=1)
        for level in term.levels[:2]
    )
    return 1 * ((down == 0) & (up >= 0.5)) - ((up == 0) & (down >= 0.5))
