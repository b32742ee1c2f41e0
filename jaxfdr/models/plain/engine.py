"""Running an estimator on a histogram, in float64: for a table of the lfdr, or for pi0."""

import importlib
from dataclasses import asdict, dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxfdr.estimators.adaptive.adaptive_msl import SmoothFit, fit_smooth, lfdr_in_cells
from jaxfdr.estimators.adaptive.pilot import BIN_EDGES, BIN_WIDTHS, Bins
from jaxfdr.estimators.pi0 import PERCENT_BINS, estimate_pi0
from jaxfdr.estimators.pi0_limits import level_off
from jaxfdr.host.programs import Program
from jaxfdr.models.plain.cuts import Coverage
from jaxfdr.models.plain.histogram import Histogram
from jaxfdr.models.plain.intervals import Intervals
from jaxfdr.models.plain.settings import Method
from jaxfdr.smoothing.cells import CELLS, CENTRES, EDGES, MERGED, WIDTHS
from jaxfdr.smoothing.monotone import decreasing_density
from jaxfdr.solvers.arithmetic import divide

_HARMLESS_STEP = 5e-4  # of p; finer rounding moves next to nothing between bins of 0.05


@dataclass(frozen=True)
class CurveFit:
    null_level: float
    own_lfdr: np.ndarray  # at that level, at each edge of the cells
    converged: bool = True

    def lfdr(self, null_level: float) -> np.ndarray:
        """With another null level."""
        factor = null_level / self.null_level if self.null_level else 0
        return np.minimum(self.own_lfdr * factor, 1)


smooth_program, _decreasing_density = Program(fit_smooth), Program(decreasing_density)
_FEW_CELLS = 1024


def fit_curve(method: Method, histogram: Histogram, null_level: float | None) -> CurveFit:
    """The paper's estimators take pi0 from `null_level`, or else from the adaptive method."""
    n = histogram.n
    if not n or histogram.upper[0] >= 1:
        return CurveFit(max(n, 1e-9), np.ones(CELLS + 1))  # one interval has no shape
    # The smaller tail of z-scores can have fewer tests than nulls. Fitting it at pi0 = 1 would
    # lose its signals, so it gets its own pi0.
    pi0 = None if null_level is None or null_level > n else null_level / n
    if method.is_adaptive or pi0 is None:
        pi0, lfdr, converged = _fit_adaptive(histogram)
    if not method.is_adaptive:
        options = asdict(method)
        width = options.pop("bandwidth")  # a number is data, so a new one does not compile anew
        rule, width = (width, None) if isinstance(width, str | None) else (None, float(width))
        mass = histogram.between(EDGES)
        at_centres, converged = _paper_table(mass, pi0, width, rule=rule, **options)
        lfdr = np.pad(at_centres, (1, 0), mode="edge")
    return CurveFit(pi0 * n, lfdr, bool(converged))


def _fit_adaptive(histogram: Histogram) -> tuple[float, np.ndarray, bool]:
    """Most tables need neither moved bins nor Grenander's slopes, and so never compile them."""
    edges, moved = np.minimum(histogram.snap(BIN_EDGES), 1), None
    edges[-1] = 1
    if not (in_place := edges == BIN_EDGES).all():
        moved = Bins(edges, histogram.between(edges))
    fit = smooth_program(histogram.between(BIN_EDGES), moved)
    # Inside a bin that has moved, only the total is known.
    is_known = np.repeat(in_place[:-1] & in_place[1:], MERGED)
    spread = np.repeat(fit.counts / BIN_WIDTHS, MERGED) * WIDTHS
    counts = np.where(is_known, histogram.between(EDGES), spread) if fit.misfit else spread
    cells = np.flatnonzero(counts)
    return *adaptive_curve(fit, cells, counts[cells]), bool(fit.converged)


def adaptive_curve(
    fit: SmoothFit, cells: np.ndarray, counts: np.ndarray, chosen: np.ndarray | None = None
) -> tuple[float, np.ndarray]:
    """pi0, and the lfdr at 0 and at the upper edges of all cells or the `chosen`.

    The `counts` are those of the `cells` that hold tests.
    """
    slopes = None
    if fit.misfit > 0:
        spare = (_FEW_CELLS if len(cells) < _FEW_CELLS else CELLS + 1) - len(cells)
        widths = np.diff(np.concatenate([[0], EDGES[cells + 1], np.ones(spare)]))
        slopes = _decreasing_density(np.append(counts, np.zeros(spare)), widths)
        slopes = slopes[cells.searchsorted(np.arange(CELLS) if chosen is None else chosen)]
    pi0, lfdr = lfdr_in_cells(fit, slopes, chosen)
    return float(pi0), np.concatenate([[0], lfdr])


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
