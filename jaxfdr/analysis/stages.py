"""The order of `fit`'s stages: each family's null and fit, then the prior, then the scores."""

from dataclasses import replace

import numpy as np

from jaxfdr.analysis.arguments import Evidence, NullOfFamily, Prior
from jaxfdr.analysis.count.tally import tally
from jaxfdr.analysis.covariates.family import CovariateScores, fit_with_covariates
from jaxfdr.analysis.estimate.exact import suit_exact_fit
from jaxfdr.analysis.estimate.family_fit import FamilyFit
from jaxfdr.analysis.estimate.from_values import fit_family, fit_many, fit_tally
from jaxfdr.analysis.fit_warnings import warning
from jaxfdr.analysis.pool import pool_families
from jaxfdr.analysis.results.pooled_scores import PooledScores
from jaxfdr.analysis.results.scores import Scores
from jaxfdr.analysis.runtime.pieces import each_in_threads, in_threads
from jaxfdr.analysis.runtime.progress import watched
from jaxfdr.analysis.settings import Settings


def score(
    evidence: Evidence, null: NullOfFamily | None, prior: Prior, settings: Settings
) -> Scores:
    values, families = evidence.values, evidence.families
    is_plain = null is None and evidence.known is None
    positions = None
    if is_plain and len(families.labels) == 1 and not prior.pooled:
        positions = np.empty(values.size)  # the second pass starts where the first put a value
        totals = tally(values, evidence.statistic, positions)
        models = [fit_tally(totals, evidence.statistic, settings, values)]
    elif is_plain and families.are_many_and_small and suit_exact_fit(evidence.statistic, settings):
        models = fit_many(list(evidence.of_each_family()), evidence.statistic, settings)
    else:
        models = _fit_one_by_one(evidence, null, settings)
    if not any(model.n for model in models):
        raise ValueError(f"there are no usable values: all {values.size:,} are missing")

    if prior.pooled:
        return PooledScores(values, models[0], pool_families(models[0], values, prior.pooled))

    def with_covariates(family: int) -> CovariateScores:
        model, members = models[family], families.members[family]
        return fit_with_covariates(model, values, prior.covariates, evidence.known, members)

    by_covariates = in_threads(with_covariates, range(len(models) if prior.covariates else 0))
    return Scores(values, families, models, evidence.known, by_covariates, positions)


def _fit_one_by_one(
    evidence: Evidence, null: NullOfFamily | None, settings: Settings
) -> list[FamilyFit]:
    def fit_one(family: int) -> FamilyFit:
        own, estimated = evidence.of_family(family), null(family) if null else None
        known = None if evidence.known is None else evidence.families.part(evidence.known, family)
        model = fit_family(own, estimated or evidence.statistic, settings, known)
        if null and not estimated and model.n:  # the relabellings give a null for any values
            return replace(model, warnings=(warning("no_empirical_null"), *model.warnings))
        return model

    total = len(evidence.families.labels)
    return list(watched(each_in_threads(fit_one, range(total)), total))
