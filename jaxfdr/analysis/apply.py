"""Stage 4: from each family's model and values to the figures of each test."""

from functools import cached_property

import numpy as np

from jaxfdr._options import check_level
from jaxfdr.analysis.families import Families
from jaxfdr.analysis.model import Model
from jaxfdr.analysis.passes import look_up
from jaxfdr.analysis.ranking import q_values, running_fdr, sort_order

_LARGEST_COPY = 2**22


class Scores:
    """Arrays in the input's shape. All but the lfdr need a sort, and wait until they are used."""

    def __init__(
        self,
        values: np.ndarray,
        families: Families,
        models: list[Model],
        known: np.ndarray | None,
    ) -> None:
        # Large inputs are watched for changes instead of copied.
        self._copied = values.size <= _LARGEST_COPY
        self._values = values.copy() if self._copied else values
        self._known = known
        self.families, self.models = families, models
        self.lfdr = families.per_test(self._lfdr)

    @cached_property
    def fdr(self) -> np.ndarray:
        def compute(family: int) -> np.ndarray:
            lfdr = self.families.part(self.lfdr, family)
            return running_fdr(lfdr, self._p(family), self._rankings[family])

        return self.families.per_test(compute)

    @cached_property
    def qvalue(self) -> np.ndarray:
        def compute(family: int) -> np.ndarray:
            model, order = self.models[family], self._orders[family]
            values = self.families.part(self._values, family)
            ranked = model.upper_ends(values[order])
            np.maximum.accumulate(ranked, out=ranked)  # intervals of two kinds may overlap
            return q_values(model.nulls_up_to(ranked), order, len(values))

        return self.families.per_test(compute)

    def called(self, fdr: float) -> np.ndarray:
        """Each family's longest list whose FDR is within `fdr`."""
        check_level("fdr", fdr)
        rates, rankings = self.fdr, self._rankings

        def compute(family: int) -> np.ndarray:
            called, order = self.families.part(rates, family) <= fdr, rankings[family]
            # Without a monotone lfdr, the running mean can dip back under the level.
            called[order[: np.flatnonzero(called[order]).max(initial=0)]] = True
            return called

        return self.families.per_test(compute)

    def threshold(self, called: np.ndarray) -> float | None:
        """The largest p in a list, if one threshold on p describes it."""
        if len(self.models) > 1 or not self._ranks_by_p or not called.any():
            return None
        return float(self.models[0].statistic.to_p(self._values[called.ravel()]).max())

    @property
    def _ranks_by_p(self) -> bool:
        """As in the paper; but two tails or known labels make the lfdr the better guide."""
        return self._known is None and not self.models[0].statistic.signed

    def _lfdr(self, family: int) -> np.ndarray:
        model = self.models[family]
        lfdr = look_up(self.families.part(self._values, family), model.statistic, model.tables)
        if self._known is not None:
            known = self.families.part(self._known, family)
            lfdr = np.where(np.isnan(known + lfdr), lfdr, 1 - known)
        return lfdr

    def _p(self, family: int) -> np.ndarray:
        return self.models[family].statistic.to_p(self.families.part(self._values, family))

    @cached_property
    def _orders(self) -> list[np.ndarray]:
        if not self._copied:
            again = self.families.per_test(self._lfdr)
            if not np.array_equal(again.view(np.int64), self.lfdr.view(np.int64)):
                raise ValueError("the input or the lfdr was changed after the fit: fit again")
        return [sort_order(self._p(family)) for family in range(len(self.models))]

    @cached_property
    def _rankings(self) -> list[np.ndarray]:
        if self._ranks_by_p:
            return self._orders
        return [
            order[np.argsort(self.families.part(self.lfdr, family)[order], kind="stable")]
            for family, order in enumerate(self._orders)
        ]
