"""A record in plain words. ASCII only, so that any console can print it."""

import textwrap

from jaxfdr.reporting.record import LIKELY_LFDR, Record

_FAMILIES_SHOWN = 20
_WIDTH = 92
_MEANING = [
    "lfdr: the chance that one test is null, given its p-value.",
    "FDR: the share of nulls in a list, which is the mean lfdr of its tests.",
]


def describe(record: Record) -> str:
    head = _plural(record.n, "test")
    if record.rows > record.n:
        head += f", leaving out {_plural(record.rows - record.n, 'missing value')}"
    if len(record.families) == 1:
        lines = [head, *_one_family(record)]
    else:
        lines = [f"{head}, in {len(record.families):,} families", *_many_families(record)]
    warnings = [_wrap(f"Warning [{code}] {message}") for code, message in record.warnings]
    meaning = (
        [line.replace("p-value.", "p-value and covariates.") for line in _MEANING]
        if record.covariates
        else _MEANING
    )
    return "\n".join([*lines, *map(_wrap, record.assumptions), *meaning, *warnings])


def _one_family(record: Record) -> list[str]:
    family, lines = record.families[0], []
    if family.null and family.null != (0, 1):
        lines.append("The null z-scores have mean {:.3f} and SD {:.3f}".format(*family.null))
    lines += [
        f"pi0 = {family.pi0:.3f} (at most {family.pi0_upper:.3f}, with {record.confidence})",
        f"  An estimated {1 - family.pi0:.1%} of all tests are real effects; the rest are null."
        if family.pi0 < 0.9995
        else "  That is the cautious limit: next to all tests are presumed null.",
        f"{_discoveries(record.discoveries)} at FDR {record.fdr:g}",
    ]
    if record.discoveries:
        if record.largest_p is not None:
            lines[-1] += f": p <= {record.largest_p:.3g}"
        false = format(record.expected_false, ",.0f" if record.expected_false >= 9.5 else ".2g")
        weakest = record.weakest_lfdr
        lines.append(f"  Expect about {false} to be false. The weakest has lfdr {weakest:.2g}.")
        lines.append(_bound(record))
    else:
        lines.append(f"  The strongest test has lfdr {record.strongest_lfdr:.2g}.")
    lines += _other_counts(record)
    likely = f"lfdr <= {LIKELY_LFDR} (at least {1 - LIKELY_LFDR:.0%} likely to be real)"
    return [*lines, f"{_plural(record.likely, 'test')} with {likely}"]


def _many_families(record: Record) -> list[str]:
    rows = [("family", "tests", "pi0", "at most", "discoveries")]
    for family in record.families[:_FAMILIES_SHOWN]:
        label = textwrap.shorten(str(family.label), 40, placeholder="...")
        shares = f"{family.pi0:.3f}", f"{family.pi0_upper:.3f}"
        rows.append((label, f"{family.n:,}", *shares, f"{family.discoveries:,}"))
    width = max(len(row[0]) for row in rows)
    lines = [f"  {name:{width}}" + "".join(f"{x:>13}" for x in rest) for name, *rest in rows]
    if len(record.families) > _FAMILIES_SHOWN:
        lines.append(f"  ... and {len(record.families) - _FAMILIES_SHOWN:,} more")
    return [
        *lines,
        f"{_discoveries(record.discoveries)} at FDR {record.fdr:g} within each family",
        *([_bound(record)] if record.discoveries else []),
        *_other_counts(record),
        _wrap(f"pi0: the share of null tests. Its bound has {record.confidence}."),
    ]


def _bound(record: Record) -> str:
    verb = "is" if record.false_upper == 1 else "are"
    return f"  At most {record.false_upper:,} {verb} false, with {record.confidence}."


def _other_counts(record: Record) -> list[str]:
    if covariates := record.covariates:
        count = f"  Without covariates: {covariates.discoveries_without:,}"
        if record.q_discoveries != covariates.discoveries_without:
            count += f", and by the q-values {record.q_discoveries:,}"
        parts = ("Mattered", covariates.mattered), ("No clear effect", covariates.idle)
        verdicts = [
            f"{verdict}: {', '.join(map(repr, names))}." for verdict, names in parts if names
        ]
        return [_wrap(" ".join([f"{count}.", *verdicts]))]
    if record.q_discoveries == record.discoveries:
        return []
    return [f"  The q-values, which use no fitted density, give {record.q_discoveries:,}."]


def _wrap(text: str) -> str:
    return textwrap.fill(text, _WIDTH, subsequent_indent="  ")


def _discoveries(count: int) -> str:
    return _plural(count, "discovery", "discoveries")


def _plural(count: int, one: str, many: str | None = None) -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"
