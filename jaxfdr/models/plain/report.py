"""What the report says of any fit to p-values."""

from collections import Counter
from collections.abc import Collection
from functools import partial
from typing import Any

import numpy as np

from jaxfdr.models.plain.family_fit import FamilyFit
from jaxfdr.models.plain.plot import draw_fit
from jaxfdr.models.plain.scores import Scores
from jaxfdr.reporting.report import Report, family_table

_LIKELY_LFDR, _ASSUMPTIONS_SHOWN = 0.2, 3
_MANY_FAMILIES, _SMALL_FAMILY = 10, 1_000
FAMILY_COLUMNS = {
    "pi0": ("pi0", ".3f"),
    "at most": ("pi0_upper", ".3f"),
    "discoveries": ("discoveries", ","),
}


def describe_fit(report: Report, scores: Scores, closed: Collection[str]) -> None:
    """No advice may name the flags that are `closed`."""
    models, families, level = scores.models, scores.families, report.level
    by_q_values = int(np.count_nonzero(scores.qvalue <= level))
    inflation = [x for x in (model.inflation for model in models) if x]
    keys = [
        family_keys(label, model.n, model, families.part(report.found, index).sum())
        | {name: getattr(model, name) if model.n else None for name in ("pi0", "pi0_upper")}
        for index, (label, model) in enumerate(zip(families.labels, models, strict=True))
    ]
    only = {} if families.layout else keys[0]
    report.keys |= {
        "pi0": sum(model.n / report.n * model.pi0 for model in models if model.n),
        "pi0_upper": only.get("pi0_upper"),
        "null": only.get("null"),
        "qvalue_discoveries": by_q_values,
        "families": None if only else keys,
        **dict.fromkeys(("up", "down", "covariates")),
    }
    if not report.proved and (largest := scores.threshold(report.found)) is not None:
        report.explanations.append(f"All discoveries have p <= {largest:.3g}.")
    report.to_check = "the inflation factor" if inflation else "the plot's histogram"
    report.to_check += or_permute(report, closed)
    if by_q_values not in (report.size, report.listing.by_step_up):
        report.explanations.append(
            f"The q-values, which use no fitted density, give {by_q_values:,}."
        )
    likely = np.count_nonzero(report.listing.local <= _LIKELY_LFDR)
    report.explanations += [
        "lfdr: the chance that one test is null, given its p-value and any covariates or family. "
        f"It is <= {_LIKELY_LFDR} for {likely:,}.",
        "FDR: the share of nulls in a list, which is the mean lfdr of its tests.",
    ]
    if len(models) == 1:
        _about_one_family(report, models[0], bool(inflation))
    else:
        report.table = family_table(sorted(keys, key=lambda x: -x["discoveries"]), FAMILY_COLUMNS)
        report.explanations.append(f"pi0: the share of nulls. Its bound has {scores.confidence}.")
    if inflation:
        report.about.append(
            f"The {'largest ' if len(models) > 1 else ''}inflation factor is {max(inflation):.2f}. "
            "The cause may be many weak effects, or a hidden batch."
        )
    are_small = len(models) >= _MANY_FAMILIES and np.median([x.n for x in models]) < _SMALL_FAMILY
    if are_small and "--pool" not in closed:
        report.about.append(
            "With many small families, pool=True (--pool) shares strength, and holds one FDR for "
            "all."
        )
    assumed = Counter(text for model in models for text in model.assumptions)
    report.assumptions = [
        text if count == len(models) else f"In {count:,} of the families: {text}"
        for text, count in assumed.most_common(_ASSUMPTIONS_SHOWN)
    ]
    report.panels = partial(draw_fit, models, level)


def _about_one_family(report: Report, model: FamilyFit, is_inflated: bool) -> None:
    confidence = report.listing.bound.confidence
    report.counts.append(f"The share of nulls is pi0 = {model.pi0:.3f}.")
    report.explanations.append(f"pi0 is at most {model.pi0_upper:.3f}, with {confidence}.")
    if model.null not in (None, (0, 1)):
        report.about.append("The null z-scores have mean {:.3f} and SD {:.3f}".format(*model.null))
    condition = ", if the null holds" if is_inflated else ""
    verdict = f"An estimated {1 - model.pi0:.1%} are real effects{condition}."
    if model.pi0 >= 0.9995:
        verdict = "At this cautious limit, next to all are presumed null."
    report.explanations.append(f"pi0: the share of all tests that are null. {verdict}")


def or_permute(report: Report, closed: Collection[str]) -> str:
    return (
        "" if "--permuted" in closed or report.proved else ", and permute if tests are correlated"
    )


def family_keys(label: Any, n: Any, model: FamilyFit, found: Any) -> dict[str, Any]:
    return {"label": label, "n": int(n), "null": model.null, "discoveries": int(found)}
