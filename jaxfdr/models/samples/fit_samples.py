"""`fit_samples`, and the `SamplesResult` that it returns."""

from collections.abc import Callable, Collection
from functools import cached_property, partial
from typing import Any

import numpy as np

from jaxfdr.host.fit_warnings import emit
from jaxfdr.models.fit.result import Result, scores_of
from jaxfdr.models.samples.design import Question, design_of
from jaxfdr.models.samples.matching import Samples, as_samples, tidied, with_data
from jaxfdr.models.samples.report import describe_samples
from jaxfdr.models.samples.scale import scale_of
from jaxfdr.models.samples.scores import SampleScores
from jaxfdr.models.samples.steps import fit_matrix
from jaxfdr.reporting.volcano import row_numbers

_FLAGS_OF_FIT = frozenset(["--covariate", "--floor", "--n-tests", "--pi0", "--pool"])


def fit_samples(
    data: Any,
    group: Any,
    adjust: Any = None,
    *,
    reference: Any = None,
    compare: Any = None,
    kind: str = "auto",
    block: Any = None,
    normalise: bool = True,
    labels: Collection[str] = (),
    numbers: Collection[str] = (),
) -> "SamplesResult":
    """Test each feature of a matrix, and list them with bounds that allow for correlation.

    It takes the data to log2, and runs `moderated_tests`, `relabelled_tests` and `relabelled_fdr`.
    The 200 relabellings are the same on every run.

    Args:
        data: Features by samples: an array, or a pandas or polars frame, whose columns of text are
            passed over. Or an AnnData. NaN is a missing value.
        group: What is tested: a label or a number for each sample. A dict or a pandas column is
            matched by the samples' names. For an AnnData it may be the name of a column of `obs`.
            True, the larger number, or the later label in the alphabet is "up". Two columns, in a
            frame or a tuple, test their interaction.
        adjust: What else differs between the samples, such as the batch or the age: a dict or a
            frame of columns like `group`.
        reference: The group to compare against. For an interaction, a pair.
        compare: The group to compare with it. With more than two groups, name both.
        kind: "counts", which may be estimated or scaled; "intensities", where 0 is missing; "logs";
            or "auto", which tells them by their values.
        block: The person or animal that each sample is from. Groups are compared within blocks if
            most have both. A block's samples of one group are merged.
        normalise: Centre the samples, and measure each effect from that of the typical feature.
        labels: The names of columns whose whole numbers are labels. An unnamed one is called
            "group" or "adjust".
        numbers: The names of those whose whole numbers are amounts.

    Raises:
        ValueError: If a term is confounded with `group`, if there are too few samples, if whole
            numbers could be labels or amounts, or for a matrix of more than 1,000,000 features,
            10,000 samples or 200,000,000 values.

    >>> rng = np.random.default_rng(0)
    >>> treated = np.arange(8) < 4
    >>> data = rng.normal(size=(2_000, 8)) + 4 * np.outer(np.arange(2_000) < 200, treated)
    >>> result = jaxfdr.fit_samples(data, treated)
    >>> round(float(result.estimate[:200].mean())), bool(result.discoveries(fdr=0.05).sum() > 190)
    (4, True)
    """
    samples, index = as_samples(data, group, adjust, block)
    question = Question(
        reference, compare, *([x] if isinstance(x, str) else x for x in (labels, numbers))
    )
    features = samples.features

    def names_of(rows: np.ndarray) -> list[str]:
        return row_numbers(rows) if features is None else [str(features[i]) for i in rows.tolist()]

    result = result_of(
        samples, question, kind, normalise, names_of, None if index is None else [index]
    )
    emit(result.warnings)
    return result


def result_of(
    samples: Samples,
    question: Question,
    kind: str,
    normalise: bool,
    names_of: Callable[[np.ndarray], list[str]],
    axes: list[Any] | None = None,
) -> "SamplesResult":
    samples = with_data(tidied(samples, question.labels))
    scale = scale_of(samples.matrix, kind)
    design = design_of(samples.variables, question)
    fit = fit_matrix(samples.matrix, scale, design, normalise)
    result = SamplesResult(SampleScores(fit, samples, scale, design), names_of, axes)
    result.warnings[:0] = samples.warnings
    return result


class SamplesResult(Result):
    """The outcome of `fit_samples`: a `Result`, with NaN for a feature that was not tested.

    Those are constant or empty, lack one of the groups, or have under 10 reads in all. `fdr` and
    `qvalue` are both that of `relabelled_fdr`, with the mean level as its covariate.

    Attributes:
        estimate: The log2 fold change between the groups, or the slope. Logs keep their own base.
        se: Its moderated standard error.
        pvalue: That of the moderated t-test, before the relabellings set the null.
        mean_level: The feature's mean over the samples, on the log scale.
        only_in: 1 for a feature that the reference group lacks wholly, and half of the other has.
            It has no test, but may be a strong result. -1 for the reverse, and otherwise 0.
    """

    def __init__(
        self,
        scores: SampleScores,
        names_of: Callable[[np.ndarray], list[str]],
        axes: list[Any] | None,
    ) -> None:
        super().__init__(scores, [partial(describe_samples, names_of)], axes, _FLAGS_OF_FIT)
        tests = scores.fit.tests
        self.estimate: np.ndarray = tests.estimate
        self.se: np.ndarray = tests.se
        self.pvalue: np.ndarray = tests.pvalue
        self.mean_level: np.ndarray = tests.mean_level
        self.only_in: np.ndarray = scores.only_in

    @cached_property
    def shrunken(self) -> np.ndarray:
        """Each effect's posterior mean, as `fit_effects` gives it."""
        return scores_of(self).shrunken
