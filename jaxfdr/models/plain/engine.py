"""Running the pure functions on histograms, in float64: for a curve of the lfdr, or for pi0."""

import importlib
from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxfdr.estimators.adaptive.adaptive_msl import AdaptiveFit, in_finer_detail
from jaxfdr.estimators.adaptive.lfdr_curve import INTERVALS
from jaxfdr.estimators.adaptive.pilot import Bins
from jaxfdr.estimators.pi0 import PERCENT_BINS, estimate_pi0
from jaxfdr.estimators.pi0_limits import LARGEST_LAMBDA, level_off
from jaxfdr.host.programs import Program
from jaxfdr.models.plain.family_fit import ALL_EDGES, LfdrLine
from jaxfdr.models.plain.histogram import Coverage, Histogram
from jaxfdr.models.plain.intervals import Intervals
from jaxfdr.models.plain.pure.shape import (
    USUAL_STARTS,
    Counted,
    Findings,
    fit_and_diagnose,
    points_for,
)
from jaxfdr.models.plain.settings import Method
from jaxfdr.smoothing.cells import BIN_EDGES, BIN_WIDTHS, CELLS, CENTRES, EDGES, MERGED, WIDTHS
from jaxfdr.smoothing.monotone import decreasing_density
from jaxfdr.solvers.arithmetic import divide

_HARMLESS_STEP = 5e-4  # of p; finer rounding moves next to nothing between bins of 0.05


BATCH = 32  # families
_USUAL_POINTS, _BIN_NODES = (
    points_for(USUAL_STARTS),
    np.arange(-MERGED / 2, CELLS + MERGED, MERGED).clip(0, CELLS),
)
_fit, _fit_batch = Program(fit_and_diagnose), Program(jax.vmap(fit_and_diagnose), runs_long=True)
_in_finer_detail = Program(in_finer_detail)


def counted(
    histogram: Histogram, tests: float, repeats: float = 1.0, complete_to: float = 1.0
) -> Counted:
    """Most tables need no moved bins, and so never compile them."""
    moved, first = None, np.zeros((2, INTERVALS))
    if not histogram.is_exact and np.any(
        (edges := np.append(histogram.snap(BIN_EDGES[:-1]).clip(0, 1), 1)) != BIN_EDGES
    ):
        moved = Bins(histogram.between(edges), edges)
    size, first[0] = min(len(histogram.upper), INTERVALS), 1
    first[:, :size] = histogram.upper[:size], histogram.counts[:size]
    starts = (
        USUAL_STARTS if complete_to >= LARGEST_LAMBDA else np.full(len(USUAL_STARTS), complete_to)
    )
    cdf = histogram.cdf(_USUAL_POINTS if starts is USUAL_STARTS else points_for(starts))
    return Counted(cdf, starts, moved, first, float(tests), float(complete_to), repeats)


def findings_of(family: Counted) -> Findings:
    return _fit(family)


def start_fits(families: Sequence[Counted]) -> Callable[[], list[Findings]]:
    """Of up to a BATCH. Those whose bins are in place run together, while the caller goes on."""
    together = [x for x in families if x.moved is None]
    if len(together) < 2:
        return lambda: list(map(_fit, families))
    columns = zip(*(together * BATCH)[:BATCH], strict=True)
    wait = _fit_batch.start(Counted._make(None if x[0] is None else np.array(x) for x in columns))

    def finish() -> list[Findings]:
        leaves, structure = jax.tree.flatten(wait())
        rows = map(
            partial(jax.tree.unflatten, structure),
            zip(*(x.copy() if x.ndim > 1 else x.tolist() for x in leaves), strict=True),
        )
        return [next(rows) if x.moved is None else _fit(x) for x in families]

    return finish


class CurveFit(NamedTuple):
    null_level: float
    curve: LfdrLine  # at that level
    converged: bool = True


def fit_curve(
    method: Method, histogram: Histogram, fit: AdaptiveFit, null_level: float | None
) -> CurveFit:
    """The paper's estimators take pi0 from `null_level`, or else from the adaptive `fit`."""
    n, pi0 = histogram.n, float(fit.pi0)
    if not n or histogram.upper[0] >= 1:  # one interval has no shape
        return CurveFit(max(n, 1e-9), LfdrLine.flat(1.0))
    if method.is_adaptive:
        curve = LfdrLine(_BIN_NODES, np.maximum(fit.lfdr, 0))
        if fit.needs_cells:
            # Inside a bin that has moved, only the total is known.
            in_place = np.diff(histogram.snap(BIN_EDGES)) == BIN_WIDTHS
            detail = _in_finer_detail(fit.lfdr, pi0, fit.needs_cells, histogram.between(EDGES))
            curve = LfdrLine(
                ALL_EDGES, curve.in_full() + detail * np.append(0, in_place.repeat(MERGED))
            )
        return CurveFit(pi0 * n, curve, bool(fit.converged))
    # The smaller tail of z-scores can have fewer tests than nulls. Fitting it at pi0 = 1 would
    # lose its signals, so it gets its own pi0.
    pi0 = pi0 if null_level is None or null_level > n else null_level / n
    options = asdict(method)
    width = options.pop("bandwidth")  # a number is data, so a new one does not compile anew
    rule, width = (width, None) if isinstance(width, str | None) else (None, float(width))
    lfdr, converged = _paper_table(histogram.between(EDGES), pi0, width, rule=rule, **options)
    return CurveFit(
        pi0 * n, LfdrLine(ALL_EDGES, np.pad(lfdr, (1, 0), mode="edge")), bool(converged)
    )


@Program
def _paper_table(
    mass: Any,
    pi0: Any,
    bandwidth: Any,
    *,
    name: str,
    scale: str,
    kernel: str,
    rule: str | None,
    monotone: bool,
) -> tuple[jax.Array, jax.Array]:
    """Run one of the paper's estimators with the cells' centres as its observations."""
    options = {"pi0": pi0, "counts": level_off(mass, EDGES) if monotone else mass}
    if name != "grenander":
        options |= {"kernel": kernel, "bandwidth": rule or bandwidth}
        options["scale"] = "probit" if scale == "auto" else scale
    # Only the one that is asked for is loaded, since optax is slow to load.
    estimate = getattr(importlib.import_module(f"jaxfdr.estimators.{name}"), name)(
        CENTRES, **options
    )
    if not monotone:
        return estimate.lfdr_at(CENTRES), estimate.converged
    g = pi0 + (1 - pi0) * jnp.maximum(estimate.density(CENTRES), 0)
    g = decreasing_density(g * WIDTHS, jnp.asarray(WIDTHS))
    return jnp.minimum(divide(pi0, g), 1), estimate.converged


def classical_pi0(
    method: str, intervals: Intervals, values: np.ndarray, coverage: Coverage
) -> float:
    """Through a histogram of fixed size, which loses nothing and compiles once."""
    edges = np.arange(PERCENT_BINS + 1) / PERCENT_BINS
    if coverage.unseen or intervals.resolution.width_at(0.9) > _HARMLESS_STEP:
        counts = coverage.completed(intervals.histogram).between(edges)
    else:
        p = intervals.statistic.to_p(values)
        counts = np.histogram(p[~np.isnan(p)], edges)[0].astype(float)
    centres = (edges[1:] + edges[:-1]) / 2
    return float(_pi0_of_counts(centres, counts, method=method))


@Program
def _pi0_of_counts(p: Any, counts: Any, *, method: str) -> Any:
    return estimate_pi0(p, method, counts=counts)
