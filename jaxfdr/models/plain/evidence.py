"""From each family's values to its fit: count, diagnose, estimate."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from jaxfdr.host.families import Grouping
from jaxfdr.host.statistic import Statistic
from jaxfdr.host.threads import each_in_threads, one_ahead, slices, watched
from jaxfdr.models.plain.engine import BATCH, counted, start_fits
from jaxfdr.models.plain.estimate import estimate
from jaxfdr.models.plain.family_fit import FamilyFit
from jaxfdr.models.plain.intervals import intervals_of
from jaxfdr.models.plain.messages import warning
from jaxfdr.models.plain.nulls import EstimatedNull
from jaxfdr.models.plain.rounding import infer_resolutions
from jaxfdr.models.plain.settings import Settings, check_n_tests
from jaxfdr.models.plain.tally import Tally, tally


@dataclass(frozen=True, eq=False)
class Evidence:
    """The tests. The arrays are flat, and the `statistic` reads them against a fixed null."""

    values: np.ndarray
    statistic: Statistic
    families: Grouping
    known: np.ndarray | None

    def of_family(self, family: int) -> np.ndarray:
        return self.families.part(self.values, family)

    def of_each_family(self) -> Iterator[np.ndarray]:
        return map(self.of_family, range(len(self.families.labels)))

    def lacks_some_of(self, n_tests: int | None) -> bool:
        """Whether any family has fewer usable values than that."""
        if n_tests is None:
            return False
        return any(0 < np.count_nonzero(~np.isnan(x)) < n_tests for x in self.of_each_family())


# From a family's place to the null that was estimated for it, or None if that failed.
NullOfFamily = Callable[[int], EstimatedNull | None]


def fit_evidence(
    evidence: Evidence, null: NullOfFamily | None, settings: Settings, needs_positions: bool
) -> tuple[list[FamilyFit], np.ndarray | None]:
    """And for a single family, where its tally put each value."""
    values, families = evidence.values, evidence.families
    is_plain, positions = null is None and evidence.known is None, None
    if is_plain and len(families.labels) == 1 and needs_positions:
        positions = np.empty(values.size)  # the second pass starts where the first put a value
        models = [fit_values(values, evidence.statistic, settings, positions)]
    elif is_plain and families.are_many_and_small:
        models = _fit_in_batches(list(evidence.of_each_family()), evidence.statistic, settings)
    else:
        models = _fit_one_by_one(evidence, null, settings)
    if not any(model.n for model in models):
        raise ValueError(f"there are no usable values: all {values.size:,} are missing")
    return models, positions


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


def fit_family(
    values: np.ndarray, null: Statistic, settings: Settings, known: np.ndarray | None
) -> FamilyFit:
    """Whatever gives the `null`, the same fit and the same floor on pi0 come after it."""
    if not isinstance(null, EstimatedNull):
        return _fit_unlabelled(values, null, settings, known)
    model = _fit_unlabelled(values, null, replace(settings, floor=null.floor), known)
    excess, upper = null.excess_in_centre(), model.null_level_upper
    said = filter(None, [null.resolution.describe(), null.describe()])
    return replace(
        model,
        tight_pi0_upper=min(model.tight_pi0_upper * excess, 1),
        null_level_upper=min(upper * excess, max(upper, model.n)),
        assumptions=(*said, *model.assumptions),
        # A null that is estimated on the cautious side makes a peak that is not the data's.
        warnings=tuple(item for item in model.warnings if item.code != "not_decreasing"),
    )


def _fit_unlabelled(
    values: np.ndarray, statistic: Statistic, settings: Settings, known: np.ndarray | None
) -> FamilyFit:
    """Known effects are set aside, and known nulls are not.

    People label what they already believe, so labels say nothing about the other tests. But all
    the nulls are in what remains, so it can be fitted like any table.
    """
    is_effect = known is not None and (known == 1) & ~np.isnan(values)
    effects = int(np.count_nonzero(is_effect))
    if not effects or effects == (n := int(np.count_nonzero(~np.isnan(values)))):
        return fit_values(values, statistic, settings)
    check_n_tests(settings.n_tests, n)
    rest, share = values[~np.asarray(is_effect)], 1 - effects / (settings.n_tests or n)
    given = None if isinstance(settings.pi0, str) else settings.pi0
    settings = replace(
        settings,
        pi0=settings.pi0 if given is None else min(given / share, 1),
        n_tests=settings.n_tests and settings.n_tests - effects,
    )
    model = fit_values(rest, statistic, settings)
    pi0 = model.pi0 * share if given is None else given
    return replace(model, n=n, pi0=pi0, tight_pi0_upper=max(model.tight_pi0_upper * share, pi0))


def fit_values(
    values: np.ndarray,
    statistic: Statistic,
    settings: Settings,
    positions: np.ndarray | None = None,
) -> FamilyFit:
    return fit_tallies([tally(values, statistic, positions)], statistic, settings, [values])()[0]


def _fit_in_batches(
    families: list[np.ndarray], statistic: Statistic, settings: Settings
) -> list[FamilyFit]:
    """While one batch is fitted, the next is counted."""
    batches = (families[part] for part in slices(slice(len(families)), BATCH))
    started = (
        fit_tallies([tally(x, statistic) for x in own], statistic, settings, own) for own in batches
    )
    return list(
        watched((model for finish in one_ahead(started) for model in finish()), len(families))
    )


def fit_tallies(
    tallies: list[Tally],
    statistic: Statistic,
    settings: Settings,
    values: Sequence[np.ndarray | None],
) -> Callable[[], list[FamilyFit]]:
    """Call the answer to wait for their fits."""
    check_n_tests(settings.n_tests, max(x.n for x in tallies))
    resolutions = infer_resolutions(tallies, statistic, settings.floor)
    usable = {i: intervals_of(x, statistic, resolutions[i]) for i, x in enumerate(tallies) if x.n}
    wait = start_fits(
        [counted(x.histogram, settings.n_tests or x.tally.n, x.repeats) for x in usable.values()]
    )

    def finish() -> list[FamilyFit]:
        found = dict(zip(usable, wait(), strict=True))
        return [
            estimate(usable[i], found[i], settings, own)
            if i in usable
            else FamilyFit.empty(statistic)
            for i, own in enumerate(values)
        ]

    return finish
