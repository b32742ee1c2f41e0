"""The words of the plain fit's warnings."""

from jaxfdr.host.fit_warnings import FitWarning, Messages

warning = Messages(
    few_tests=(
        "With only {n} tests the lfdr is rough, and an estimated pi0 is pulled toward 1. "
        "The q-values are the safer guide."
    ),
    no_large_p_values=(
        "There are too few large p-values, as in a table that was filtered by p or by fold change. "
        "Any list could then be mostly false, so there is none. Use the full table if you can. "
        "Or give the number of tests that were run (n_tests, --n-tests). If no test was left out, "
        "say so (complete=True, --complete): Benjamini-Hochberg then calls {if_whole:,} at FDR "
        "{fdr:g}."
    ),
    pile_at_one=(
        "There is a pile of p-values at or near 1, as from rows with almost no data, discrete "
        "tests, or values capped at 1. {cost}"
    ),
    u_shaped=(
        "The histogram rises again above p = {start:.2g}, as with rows with almost no data, "
        "discrete tests, or one-sided tests of effects in both directions. {cost}"
    ),
    not_decreasing=(
        "The histogram rises, or peaks in the middle, so the null p-values are not uniform. Unless "
        "you gave pi0, it is set to 1. The test may be conservative or on the wrong side, a "
        "covariate may be missing, or the values may be adjusted already."
    ),
    looks_adjusted=(
        "These values look already adjusted: they come in uneven runs of ties and thicken toward "
        "1, as Benjamini-Hochberg's do. Unless you gave pi0, it is set to 1. Use the raw "
        "p-values; if these are raw, from a discrete test, the results are conservative."
    ),
    discrete=(
        "There are only about {distinct} distinct p-values, as from rounding, a discrete test or "
        "few permutations. Each stands for the interval around or below it, so the lfdr is coarse. "
        "Use unrounded values if you have them."
    ),
    tied_floor=(
        "{count:,} p-values are tied at the smallest value, about {floor:.2g}, as at the floor of "
        "a permutation test. They count as censored and share one lfdr. More permutations would "
        "tell them apart."
    ),
    repeated_values=(
        "A typical value stands on about {repeats:.0f} rows, as after a join, or for variants in "
        "perfect linkage. The counts are of rows, and the bounds allow for correlation. Keep one "
        "row per test."
    ),
    isolated_zeros=(
        "There are zeros in {count:,} of the rows, far from the next p-value, {smallest:.2g}. They "
        "may stand for no test at all, as in the unused half of a matrix, so there is no list. If "
        "they do, make them NaN or leave them empty. If they stand for p under a limit, give that "
        "(floor, --floor)."
    ),
    pi0_below_fdr=(
        "pi0 is {pi0:.2g}, so at FDR {fdr:g} every test is called, even those that look null. "
        "To leave those out, select by lfdr (0.2, say) instead."
    ),
    low_pi0=(
        "pi0 is only {pi0:.2g}, so tests that look null can be called. Few studies have so many "
        "real effects: look for a batch that goes with the groups, or replicates that are not "
        "independent. For Benjamini-Hochberg's shorter list, set pi0 to 1 (--pi0 1)."
    ),
    short_rows=(
        "Each of the {rows:,} rows would be a family of {columns:,} tests, with an FDR of its own. "
        "The array looks transposed, so there is no list. If each column is a family, pass axis=0; "
        "for one family of all, axis=None. Passing axis=1 keeps the rows."
    ),
    no_empirical_null=(
        "No normal distribution describes the central z-scores, as when they are few, tied, "
        "unsigned, of many widths or mostly real effects. So there is no null, and no list. If the "
        "test's own null can be trusted, ask for that (null='theoretical', --null theoretical)."
    ),
    no_usable_values="Every value is missing, so the results are NaN.",
)


def rises_against_relabellings(code: str, start: float) -> FitWarning:
    """They allow for sparse rows and discrete tests, so those are not the cause."""
    return FitWarning(
        code,
        f"Read against the relabellings, the histogram rises above p = {start:.2g}. So they vary "
        "more than the weakest observed tests, as when they break up pairs or batches, or keep "
        "strong effects. That costs discoveries, and adds no false ones.",
    )


def cost_of_surplus(fdr: float, found: int, without: int) -> str:
    """What a surplus of large p-values costs, from the discoveries with it and without."""
    never = "Never drop rows by their p-value: that makes false discoveries."
    found, without = (int(float(f"{count:.2g}")) for count in (found, without))
    if without <= found:
        return f"Every test counts toward pi0, which here costs next to no discoveries. {never}"
    return (
        "Every test counts toward pi0, which costs discoveries. If the surplus is rows that could "
        f"not be tested, drop them by a rule that ignores p. That would give about {without:,} "
        f"discoveries at FDR {fdr:g}, in place of {found:,}. A column that marks them can also "
        f"serve as a covariate (--covariate). {never}"
    )
