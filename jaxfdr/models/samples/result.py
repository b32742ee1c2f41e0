"""`fit_samples`, and the `SamplesResult` that it returns."""

from collections.abc import Iterable
from functools import cached_property, partial
from typing import Any

import numpy as np

from jaxfdr.host.fit_warnings import emit
from jaxfdr.host.threads import watched
from jaxfdr.models.fit.result import Result
from jaxfdr.models.samples.design import design_of
from jaxfdr.models.samples.fit import RELABELLINGS, kind_of, moderated_tests
from jaxfdr.models.samples.matching import Samples, as_samples, complete
from jaxfdr.models.samples.report import SampleReport
from jaxfdr.models.samples.scores import SampleScores
from jaxfdr.reporting.directions import Directions, row_numbers

_FLAGS_OF_FIT = frozenset(["--covariate", "--floor", "--n-tests", "--pi0", "--pool"])


def fit_samples(
    data: Any,
    group: Any,
    adjust: Any = None,
    *,
    reference: Any = None,
    compare: Any = None,
    kind: str = "auto",
) -> "SamplesResult":
    """Test each feature of a matrix, and list them with bounds that allow for correlation.

    One linear model is fitted to every feature. The variances are moderated toward a trend in the
    mean (Smyth, 2004). The null comes from 200 relabellings, which are the same on every run.

    Args:
        data: Features by samples: an array, or a pandas or polars frame, whose columns of text are
            passed over. Or an AnnData. NaN is a missing value.
        group: What is tested: a label or a number for each sample. A dict or a pandas column is
            matched by the samples' names. For an AnnData it may be the name of a column of `obs`.
            True, the larger number, or the later label in the alphabet is "up".
        adjust: What else differs between the samples, such as the batch or the person: a dict or a
            frame of columns like `group`. Whole numbers that all repeat count as labels.
        reference: The group to compare against.
        compare: The group to compare with it. With more than two groups, name both.
        kind: "counts" are normalised. "logs" are used as they are. "intensities" are taken to
            log2, and 0 is missing. "auto" takes whole numbers for counts, and others for logs.

    Raises:
        ValueError: If a term is confounded with `group`, if there are too few samples, or for a
            matrix of more than 1,000,000 features, 10,000 samples or 200,000,000 values.

    >>> rng = np.random.default_rng(0)
    >>> treated = np.arange(8) < 4
    >>> data = rng.normal(size=(2_000, 8)) + 4 * np.outer(np.arange(2_000) < 200, treated)
    >>> result = jaxfdr.fit_samples(data, treated)
    >>> round(float(result.estimate[:200].mean())), bool(result.discoveries(fdr=0.05).sum() > 190)
    (4, True)
    """
    samples, index = as_samples(data, group, adjust)
    result = result_of(samples, reference, compare, kind, None if index is None else [index])
    emit(result.warnings)
    return result


def result_of(
    samples: Samples, reference: Any, compare: Any, kind: str, axes: list[Any] | None = None
) -> "SamplesResult":
    samples = complete(samples, is_counts=False)
    if not samples.names:
        raise ValueError(f"no sample is left. {' '.join(x.message for x in samples.warnings)}")
    kind, found = kind_of(samples.matrix, kind)
    samples = complete(samples, kind != "logs")
    design = design_of(samples.tested, samples.adjust, reference, compare)
    tests, relabelled = moderated_tests(samples.matrix, kind, design)
    rows: Iterable[np.ndarray] = watched(relabelled, RELABELLINGS)
    result = SamplesResult(SampleScores(tests, rows, design, samples.names, found), axes)
    result.warnings[:0] = samples.warnings
    return result


def _labels_at(index: Any, rows: np.ndarray) -> list[str]:
    return list(map(str, index[rows]))


class SamplesResult(Result):
    """The outcome of `fit_samples`: a `Result`, with NaN for a feature that was not tested.

    Those are constant or empty, lack one of the groups, or have under 10 reads in all. The mean
    level is a covariate where it helps. `lfdr_upper` leaves it out, and is for the p-value alone.

    Attributes:
        estimate: The difference between the groups, or the slope. For counts it is in log2.
        se: Its moderated standard error.
        pvalue: That of the moderated t-test, before the relabellings set the null.
        mean_level: The feature's mean over the samples, on the log scale.
    """

    def __init__(self, scores: SampleScores, pandas_axes: list[Any] | None) -> None:
        self._sample_scores, tests = scores, scores.tests
        names_of = row_numbers if pandas_axes is None else partial(_labels_at, pandas_axes[0])
        directions = Directions(tests.estimate, "estimate", names_of)
        super().__init__(scores, SampleReport, pandas_axes, _FLAGS_OF_FIT, directions)
        self.estimate: np.ndarray = tests.estimate
        self.se: np.ndarray = tests.se
        self.pvalue: np.ndarray = tests.pvalue
        self.mean_level: np.ndarray = tests.mean_level

    @cached_property
    def shrunken(self) -> np.ndarray:
        """Each effect's posterior mean, as `fit_effects` gives it."""
        return self._sample_scores.shrunken
