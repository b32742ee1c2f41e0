"""A result in plain words. ASCII only, so that any console can print it."""

import textwrap
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from jaxfdr.analysis.result import Result

_FAMILIES_SHOWN = 20
_MEANING = [
    "lfdr: the chance that one test is null, given its p-value.",
    "FDR: the share of nulls in a list, which is the mean lfdr of its tests.",
]


def describe(result: "Result", fdr: float) -> str:
    called = result._called(fdr)
    n = int(np.sum(result.n))
    missing = result.lfdr.size - n
    head = _plural(n, "test") + (
        f", leaving out {_plural(missing, 'missing value')}" * (missing > 0)
    )
    if len(result.models) == 1:
        lines = [head, *_one_family(result, called, fdr)]
    else:
        lines = [f"{head}, in {len(result.models):,} families", *_many(result, called, fdr)]
    warnings = [
        textwrap.fill(f"Warning {item}", 92, subsequent_indent="  ")
        for item in result._warnings_at(fdr)
    ]
    return "\n".join([*lines, *_MEANING, *warnings])


def _one_family(result: "Result", called: np.ndarray, fdr: float) -> list[str]:
    model, lfdr = result.model, result.lfdr[called]
    lines = []
    if model.null != (0, 1):
        lines.append("The null z-scores have mean {:.3f} and SD {:.3f}".format(*model.null))
    lines += [
        f"pi0 = {model.pi0:.3f} (at most {model.pi0_upper:.3f}, with 95% confidence)",
        f"  An estimated {1 - model.pi0:.1%} of all tests are real effects; the rest are null."
        if model.pi0 < 0.9995
        else "  That is the cautious limit: next to all tests are presumed null.",
        f"{_plural(len(lfdr), 'discovery', 'discoveries')} at FDR {fdr:g}",
    ]
    if len(lfdr):
        if not model._statistic.signed and result._known is None:
            largest = model._statistic.to_p(result._values[called.ravel()]).max()
            lines[-1] += f": p <= {largest:.3g}"
        false = f"{lfdr.sum():,.0f}" if lfdr.sum() >= 9.5 else f"{lfdr.sum():.2g}"
        lines.append(f"  Expect about {false} to be false. The weakest has lfdr {lfdr.max():.2g}.")
    else:
        lines.append(f"  The strongest test has lfdr {np.nanmin(result.lfdr):.2g}.")
    likely = int(np.count_nonzero(result.lfdr <= 0.2))
    return [
        *lines,
        f"{_plural(likely, 'test')} with lfdr <= 0.2 (at least 80% likely to be real)",
    ]


def _many(result: "Result", called: np.ndarray, fdr: float) -> list[str]:
    rows = [("family", "tests", "pi0", "at most", "discoveries")]
    for family, (label, model) in enumerate(list(result.models.items())[:_FAMILIES_SHOWN]):
        found = result._part(called, family).sum()
        numbers = f"{model.n:,}", f"{model.pi0:.3f}", f"{model.pi0_upper:.3f}", f"{found:,}"
        rows.append((textwrap.shorten(str(label), 40, placeholder="..."), *numbers))
    width = max(len(row[0]) for row in rows)
    lines = [f"  {name:{width}}" + "".join(f"{x:>13}" for x in rest) for name, *rest in rows]
    if len(result.models) > _FAMILIES_SHOWN:
        lines.append(f"  ... and {len(result.models) - _FAMILIES_SHOWN:,} more")
    total = _plural(int(called.sum()), "discovery", "discoveries")
    return [
        *lines,
        f"{total} at FDR {fdr:g} within each family",
        "pi0: the share of tests that are null; the bound on it has 95% confidence.",
    ]


def _plural(count: int, one: str, many: str | None = None) -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"
