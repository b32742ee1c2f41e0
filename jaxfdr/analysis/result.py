"""What `fit` returns."""

import html
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxfdr._options import check_level
from jaxfdr.analysis.families import Families
from jaxfdr.analysis.family import USUAL_FDR
from jaxfdr.analysis.fit_warnings import FitWarning, emit, warning
from jaxfdr.analysis.model import LfdrModel
from jaxfdr.analysis.passes import look_up
from jaxfdr.analysis.ranking import q_values, running_fdr, sort_order
from jaxfdr.analysis.summary import describe

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LARGEST_COPY = 2**22


class Result:
    """The outcome of `fit`. Arrays have the input's shape and order, with NaN where it has NaN.

    With `by` or `axis`, `pi0`, `pi0_upper` and `n` are arrays with an entry per family.

    Attributes:
        lfdr: Each test's probability of being null, given its value.
        pi0: The share of true nulls.
        pi0_upper: A one-sided 95% confidence bound on pi0, for independent tests.
        n: The number of usable values.
        models: The `LfdrModel` of each family, by label.
        warnings: The doubts that the fit raised, as `FitWarning`s.
    """

    def __init__(
        self,
        values: np.ndarray,
        families: Families,
        models: list[LfdrModel],
        known: np.ndarray | None,
    ) -> None:
        # The lazy results need the values later. Large inputs are watched instead of copied.
        self._copied = values.size <= _LARGEST_COPY
        self._values = values.copy() if self._copied else values
        self._families, self._models, self._known = families, models, known
        self.lfdr: np.ndarray = families.per_test(self._lfdr)
        self.pi0: Any = families.per_family([model.pi0 for model in models])
        self.pi0_upper: Any = families.per_family([model.pi0_upper for model in models])
        self.n: Any = families.per_family([model.n for model in models])
        self.models: dict[Any, LfdrModel] = dict(zip(families.labels, models, strict=True))
        self.warnings: list[FitWarning] = families.merge([model.warnings for model in models])

    @property
    def model(self) -> LfdrModel:
        """The fitted curve, to apply to other values."""
        if len(self._models) > 1:
            raise ValueError("there are several families: pick one from `models`")
        return self._models[0]

    @cached_property
    def fdr(self) -> np.ndarray:
        """The FDR of calling each test and all stronger ones: the mean of their lfdr."""

        def compute(family: int) -> np.ndarray:
            order = self._ranking(family)
            return running_fdr(self._part(self.lfdr, family), self._p(family), order)

        return self._families.per_test(compute)

    @cached_property
    def qvalue(self) -> np.ndarray:
        """Storey's q-values. With pi0 = 1 they are Benjamini and Hochberg's adjusted p-values."""

        def compute(family: int) -> np.ndarray:
            p, order = self._p(family), self._orders[family]
            return q_values(self._models[family]._nulls_up_to(p[order]), order, len(p))

        return self._families.per_test(compute)

    def pfdr(self, values: Any) -> np.ndarray:
        """The paper's model-based pFDR at these values; see `LfdrModel.pfdr`."""
        return self.model.pfdr(values)

    def discoveries(self, fdr: float | None = None, lfdr: float | None = None) -> np.ndarray:
        """A boolean mask: the longest list whose FDR is within `fdr`, or all within `lfdr`.

        Given both, a test must meet both. Given neither, `fdr` is 0.05.
        """
        if lfdr is not None:
            check_level("lfdr", lfdr)
            if fdr is None:
                return self.lfdr <= lfdr
        fdr = USUAL_FDR if fdr is None else fdr
        emit(item for item in self._warnings_at(fdr) if item not in self.warnings)
        return self._called(fdr) if lfdr is None else self._called(fdr) & (self.lfdr <= lfdr)

    def summary(self, fdr: float = USUAL_FDR) -> str:
        """What the fit says about these data, in plain words."""
        return describe(self, fdr)

    def plot(self, axes: "Sequence[Axes] | None" = None, *, fdr: float = USUAL_FDR) -> "Figure":
        """Draw the histogram and its fit, the lfdr and FDR, and the discoveries at each level.

        `axes` are three matplotlib axes to draw in; without them a new figure is made.
        """
        from jaxfdr.analysis.plot import draw

        return draw(self._models, axes, fdr, int(self._called(fdr).sum()))

    def __repr__(self) -> str:
        codes = [item.code for item in self.warnings]
        return f"Result(n={self.n}, pi0={np.round(self.pi0, 3)}, warnings={codes})"

    def _repr_html_(self) -> str:
        return f'<pre style="white-space: pre-wrap">{html.escape(self.summary())}</pre>'

    def _called(self, fdr: float) -> np.ndarray:
        check_level("fdr", fdr)

        def compute(family: int) -> np.ndarray:
            called, order = self._part(self.fdr, family) <= fdr, self._ranking(family)
            # Without a monotone lfdr, the running mean can dip back under the level.
            called[order[: np.flatnonzero(called[order]).max(initial=0)]] = True
            return called

        return self._families.per_test(compute)

    def _warnings_at(self, fdr: float) -> list[FitWarning]:
        if any(item.code == "pi0_below_fdr" for item in self.warnings):
            return self.warnings
        found = [
            (warning("pi0_below_fdr", pi0=model.pi0, fdr=fdr),) * (model.pi0 <= fdr < 1)
            for model in self._models
        ]
        return self.warnings + self._families.merge(found)

    def _part(self, array: np.ndarray, family: int) -> np.ndarray:
        return array.reshape(-1)[self._families.members[family]]

    def _lfdr(self, family: int) -> np.ndarray:
        model = self._models[family]
        lfdr = look_up(self._part(self._values, family), model._statistic, model._tables)
        if self._known is not None:
            known = self._part(self._known, family)
            lfdr = np.where(np.isnan(known + lfdr), lfdr, 1 - known)
        return lfdr

    def _p(self, family: int) -> np.ndarray:
        return self._models[family]._statistic.to_p(self._part(self._values, family))

    @cached_property
    def _orders(self) -> list[np.ndarray]:
        if not self._copied:
            again = self._families.per_test(self._lfdr)
            if not np.array_equal(again.view(np.int64), self.lfdr.view(np.int64)):
                raise ValueError("the input or the lfdr was changed after the fit: fit again")
        return [sort_order(self._p(family)) for family in range(len(self._models))]

    def _ranking(self, family: int) -> np.ndarray:
        """By p, as in the paper; but two tails or known labels make the lfdr the better guide."""
        order = self._orders[family]
        if self._known is None and not self._models[family]._statistic.signed:
            return order
        return order[np.argsort(self._part(self.lfdr, family)[order], kind="stable")]
