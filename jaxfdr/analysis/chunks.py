"""Fitting data that arrive in chunks: count each, add the counts, fit once."""

from dataclasses import dataclass, field
from typing import Any

from jaxfdr.analysis.count.tally import Tally, tally
from jaxfdr.analysis.estimate.from_values import fit_tally
from jaxfdr.analysis.fit_warnings import emit
from jaxfdr.analysis.inputs.statistic import Statistic
from jaxfdr.analysis.inputs.values import as_numbers
from jaxfdr.analysis.results.lfdr_model import LfdrModel, publish
from jaxfdr.analysis.settings import Method, Settings


@dataclass(frozen=True, eq=False)
class Counts:
    """All that a fit needs of the values, in 128 kB. Merge them with `+` or `sum`."""

    _tally: Tally = field(repr=False)
    _statistic: Statistic = field(repr=False)

    @property
    def n(self) -> int:
        """The number of usable values."""
        return self._tally.n

    def __add__(self, other: "Counts") -> "Counts":
        if not isinstance(other, Counts):
            return NotImplemented
        if other._statistic != self._statistic:
            raise ValueError("counts of different statistics cannot be merged")
        return Counts(self._tally + other._tally, self._statistic)

    def __radd__(self, other: int) -> "Counts":
        return self if other == 0 else NotImplemented  # where `sum` starts

    def fit(
        self, *, pi0: float | None = None, n_tests: int | None = None, floor: float | None = None
    ) -> LfdrModel:
        """Fit the default method. The options are those of `jaxfdr.fit`."""
        if self.n == 0:
            raise ValueError("there are no usable values: the chunks are empty or all missing")
        if isinstance(pi0, str):
            raise ValueError("pi0 must be a number here; the named methods need the values")
        settings = Settings(Method(), "adaptive" if pi0 is None else pi0, n_tests, floor)
        model = fit_tally(self._tally, self._statistic, settings)
        emit(model.warnings)
        return publish(model)


def count(values: Any, *, statistic: str = "p") -> Counts:
    """Count one chunk. Fitting the merged counts gives the lfdr that `fit` gives on the whole.

    >>> chunks = np.split(np.random.default_rng(0).random(9_000) ** 2, 3)
    >>> model = sum(jaxfdr.count(chunk) for chunk in chunks).fit()
    >>> np.array_equal(model.lfdr(chunks[0]), jaxfdr.fit(np.concatenate(chunks)).lfdr[:3_000])
    True
    """
    reading = Statistic(statistic)
    return Counts(tally(reading.checked(as_numbers(values)).reshape(-1), reading), reading)
