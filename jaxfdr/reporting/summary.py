"""A record in plain words. Its own text is ASCII, so that any console can print it."""

import textwrap
from collections.abc import Sequence

from jaxfdr.reporting.record import LIKELY_LFDR, FamilyRecord, Record
from jaxfdr.reporting.style import printable

MOST_LINES = 14  # warnings aside
_WIDTH, _LABEL_WIDTH = 100, 40
_LEAST_TABLE = 3  # lines: the header, a family, and how many more there are


def describe(record: Record, notes: Sequence[str] = ()) -> str:
    """`notes` are the caller's own lines. The explanations give way to them, and to families."""
    first = [line for text in findings(record) for line in _wrap(text, max_lines=3)]
    about = about_the_fit(record)
    room = MOST_LINES - len(first) - len(about) - len(notes)
    table = _table(record, max(room, _LEAST_TABLE)) if len(record.families) > 1 else []
    extras = explanations(record)[: max(room - len(table), 0)]
    warnings = [line for text in warnings_of(record) for line in _wrap(text)]
    return "\n".join(map(printable, [*first, *table, *about, *extras, *notes, *warnings]))


def findings(record: Record) -> list[str]:
    """How many discoveries there are, how many may be false, and what to check."""
    lines = [_headline(record)]
    if record.discoveries:
        false = format(record.expected_false, ",.0f" if record.expected_false >= 9.5 else ".2g")
        expected = f"Expect about {false} to be false."
        if len(record.families) > 1:  # the sum leaves out that lucky families are the ones listed
            expected = "Over all families together, the FDR can be far higher."
        verb = "is" if record.false_upper == 1 else "are"
        lines += [
            f"  At most {record.false_upper:,} {verb} false, with {record.confidence}.",
            f"  {expected} The weakest has lfdr {record.weakest_lfdr:.2g}.",
        ]
        if record.largest_p is not None:
            lines[-1] = f"{lines[-1].removesuffix('.')}, and all have p <= {record.largest_p:.3g}."
    else:
        lines.append(f"  The strongest test has lfdr {record.strongest_lfdr:.2g}.")
    return [*lines, _to_check(record), *_other_counts(record)]


def about_the_fit(record: Record) -> list[str]:
    if len(record.families) > 1:
        return [
            f"pi0: the share of null tests. Its bound has {record.confidence}.",
            *_inflation(record),
            *record.assumptions,
        ]
    family = record.families[0]
    lines = [f"pi0 = {family.pi0:.3f} (at most {family.pi0_upper:.3f}, with {record.confidence})"]
    if family.null and family.null != (0, 1):
        lines.append("The null z-scores have mean {:.3f} and SD {:.3f}".format(*family.null))
    return [*lines, *_inflation(record), *record.assumptions]


def explanations(record: Record) -> list[str]:
    """What a newcomer needs, the most useful first."""
    given = "p-value and covariates" if record.covariates else "p-value"
    lines = [
        f"lfdr: the chance that one test is null, given its {given}. "
        f"It is <= {LIKELY_LFDR} for {record.likely:,}.",
        "FDR: the share of nulls in a list, which is the mean lfdr of its tests.",
    ]
    if len(record.families) > 1:
        return lines
    real = 1 - record.families[0].pi0
    condition = ", if the null holds" if record.inflation else ""
    verdict = (
        f"An estimated {real:.1%} are real effects{condition}."
        if real > 0.0005
        else "At this cautious limit, next to all are presumed null."
    )
    return [*lines, f"pi0: the share of all tests that are null. {verdict}"]


def warnings_of(record: Record) -> list[str]:
    return [f"Warning [{code}] {message}" for code, message in record.warnings]


def family_rows(record: Record, most: int) -> tuple[list[tuple[str, ...]], str | None]:
    """A header and the families with the most discoveries, in order; and a line for the rest."""
    families = record.families
    ranked = sorted(range(len(families)), key=lambda index: -families[index].discoveries)
    rows = [_family_row(families[index]) for index in sorted(ranked[:most])]
    rest = None
    if others := ranked[most:]:
        found = sum(families[index].discoveries for index in others)
        rest = f"... and {len(others):,} more, with {_discoveries(found)} between them"
    return [("family", "tests", "pi0", "at most", "discoveries"), *rows], rest


def _headline(record: Record) -> str:
    line = f"{_discoveries(record.discoveries)} at FDR {record.fdr:g}"
    if len(record.families) > 1:
        line += f" within each of {len(record.families):,} families"
    line += f", among {_plural(record.n, 'test')}"
    if record.rows > record.n:
        line += f", leaving out {_plural(record.rows - record.n, 'missing value')}"
    return line


def _to_check(record: Record) -> str:
    if record.warnings:
        return f"  Check first: {_plural(len(record.warnings), 'warning')} below."
    check = "the inflation factor below" if record.inflation else "the plot's histogram"
    if record.covariates and record.covariates.mattered:
        check = "that no covariate comes from the test"
    also = "" if record.permutations else ", and permute if tests are correlated"
    return f"  No warnings. Check {check}{also}."


def _inflation(record: Record) -> list[str]:
    if not (factors := record.inflation):
        return []
    factor = f"The {'largest ' * (len(record.families) > 1)}inflation factor is {max(factors):.2f}"
    return [f"{factor}. The null may be too wide; many weak effects look the same."]


def _other_counts(record: Record) -> list[str]:
    if covariates := record.covariates:
        count = f"Without covariates: {covariates.discoveries_without:,}"
        if record.q_discoveries != covariates.discoveries_without:
            count += f", and by the q-values {record.q_discoveries:,}"
        parts = ("Mattered", covariates.mattered), ("No clear effect", covariates.idle)
        verdicts = [
            f"{verdict}: {', '.join(repr(_short(name)) for name in names)}."
            for verdict, names in parts
            if names
        ]
        return [" ".join([f"{count}.", *verdicts])]
    if record.q_discoveries == record.discoveries:
        return []
    return [f"The q-values, which use no fitted density, give {record.q_discoveries:,}."]


def _family_row(family: FamilyRecord) -> tuple[str, ...]:
    shares = f"{family.pi0:.3f}", f"{family.pi0_upper:.3f}"
    label = _short(printable(str(family.label)))
    return label, f"{family.n:,}", *shares, f"{family.discoveries:,}"


def _table(record: Record, lines: int) -> list[str]:
    all_fit = len(record.families) < lines
    rows, rest = family_rows(record, lines - 1 if all_fit else lines - 2)
    width = max(len(row[0]) for row in rows)
    table = [f"  {name:{width}}" + "".join(f"{x:>13}" for x in figures) for name, *figures in rows]
    return [*table, f"  {rest}"] if rest else table


def _short(label: str) -> str:
    """Long labels often differ only at their end."""
    half = (_LABEL_WIDTH - 3) // 2
    return label if len(label) <= _LABEL_WIDTH else f"{label[:half]}...{label[-half:]}"


def _wrap(text: str, max_lines: int | None = None) -> list[str]:
    return textwrap.wrap(
        text,
        _WIDTH,
        subsequent_indent="  ",
        max_lines=max_lines,
        placeholder=" ...",
        break_on_hyphens=False,
    )


def _discoveries(count: int) -> str:
    return _plural(count, "discovery", "discoveries")


def _plural(count: int, one: str, many: str | None = None) -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"
