"""What is vouched for, given what the caller has said of the table."""

from dataclasses import replace

import numpy as np

from jaxfdr._options import FEW_TESTS, USUAL_FDR
from jaxfdr.host.fit_warnings import FitWarning, stopping
from jaxfdr.host.statistic import Statistic
from jaxfdr.models.plain.evidence import fit_values
from jaxfdr.models.plain.family_fit import FamilyFit
from jaxfdr.models.plain.messages import warning
from jaxfdr.models.plain.settings import Settings


def vouched(
    model: FamilyFit, is_filtered: bool, is_independent: bool = False, is_doubted: bool = False
) -> FamilyFit:
    """Nothing of a filtered table, nor where one of its warnings stops the list.

    Tests count as correlated, unless they are said to be independent and do not repeat.
    """
    if not model.n:
        return model
    reasons = stopping(model.warnings) + ([_filtered(model)] if is_filtered else [])
    if reasons or is_doubted:
        return replace(model.withheld(reasons), is_independent=is_independent)
    if is_independent and not any(item.code == "repeated_values" for item in model.warnings):
        return replace(model, is_independent=True)
    return model


def _filtered(model: FamilyFit) -> FitWarning:
    through = np.cumsum(model.histogram.counts)
    passing = through[model.n * model.histogram.upper <= USUAL_FDR * through]
    return warning("no_large_p_values", if_whole=round(passing.max(initial=0)), fdr=USUAL_FDR)


def filtered_families(
    models: list[FamilyFit], values: np.ndarray, statistic: Statistic
) -> list[bool]:
    """A small family may lack large p by chance, or hide a filter. The whole table tells."""
    is_small = [len(models) > 1 and not x.n_tests and x.n < FEW_TESTS for x in models]
    of_all = any(is_small) and fit_values(values, statistic, Settings()).coverage.looks_filtered
    return [
        of_all if x else y.coverage.looks_filtered for x, y in zip(is_small, models, strict=True)
    ]
