"""`replication_lfdr`: from exact p-values to rows of bins, the joint fit, and back to each test."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtri
from jax.typing import ArrayLike

from jaxfdr._pytree import jit, pytree
from jaxfdr.estimators.base.sample import working_dtype
from jaxfdr.estimators.decisions import running_fdr
from jaxfdr.estimators.neighbours import RANKS, Neighbours, counted_fdr, rank_of
from jaxfdr.models.studies.pure import overlap as overlaps
from jaxfdr.models.studies.pure.bins import BINS, MISSING, STUDY_EDGES, STUDY_Z
from jaxfdr.models.studies.pure.iteration import StudyCounts, fit_patterns, moved_mixture
from jaxfdr.models.studies.pure.mixture import Kernels, PatternMixture, pair_tables
from jaxfdr.models.studies.pure.overlap import NODES, Overlap
from jaxfdr.models.studies.pure.posterior import log_odds_of_failing, null_neighbours
from jaxfdr.models.studies.pure.rows import (
    BASE,
    ROWS_AT_ONCE,
    ROWS_FITTED,
    BinRows,
    check_studies,
    pairs_of,
)
from jaxfdr.smoothing import cells
from jaxfdr.smoothing.grid import histogram
from jaxfdr.solvers.arithmetic import tangent_only
from jaxfdr.solvers.fixed_point import iterate
from jaxfdr.solvers.loops import in_blocks, only_if

_EDGES = cells.EDGES[np.searchsorted(cells.EDGES, STUDY_EDGES)]
_BIN_OF_CELL = np.searchsorted(_EDGES, cells.CENTRES).astype(np.int32) - 1
_WIDTHS_IN_Z = np.minimum(-np.diff(STUDY_Z), 1)


@pytree
class ReplicationLfdr:
    """What `replication_lfdr` returns. Its names mean what they do in `Replication`.

    Attributes:
        lfdr: Each test's probability of not being real in enough studies.
        fdr: The FDR of calling each test and all stronger ones. Make lists by it.
        correlation: Of the studies' noise, as a matrix.
        converged: Whether the fit converged.
    """

    lfdr: Array
    fdr: Array
    correlation: Array
    converged: Array


class _Fit(NamedTuple):
    overlap: Overlap
    mixture: PatternMixture
    converged: Array
    nodes_needed: Array


@jit
def replication_lfdr(
    p: ArrayLike, signs: ArrayLike | None = None, at_least: ArrayLike | None = None
) -> ReplicationLfdr:
    """The method of `fit_studies` as a pure function, for exact p-values from complete tables.

    NaN marks a test that a study lacks. A p outside [0, 1] makes the whole answer NaN. So does a
    study whose weak tests nearly all have one sign, as if the signs were lost. The gradient in p
    is as for `adaptive_msl`, and holds the correlation fixed.

    Args:
        p: A row per test, and a column for each of two to eight studies.
        signs: Of the effects, in the same shape: z-scores or estimates will do. With them, an
            effect must be real with the same sign, and p must be two-sided.
        at_least: In how many studies an effect must be real. By default, all of them.

    >>> model = jaxfdr.simulation.Studies(jaxfdr.simulation.Model2(0.8, 4), shared=0.5)
    >>> draw = jaxfdr.simulation.sample(model, jax.random.key(0), 2000)
    >>> found = jaxfdr.replication_lfdr(draw.p).fdr <= 0.05
    >>> bool(found.sum() > 150), bool(draw.is_null[found].mean() < 0.1)
    (True, True)
    """
    p, signed = jnp.asarray(p), signs is not None
    if p.ndim != 2 or not len(p):
        raise ValueError(f"p needs a row per test and a column per study, not {p.shape}")
    p, studies = p.astype(working_dtype(p)), check_studies(p.shape[1], None)
    needed = jnp.asarray(studies if at_least is None else at_least)
    sides = jnp.broadcast_to(jnp.asarray(0 if signs is None else signs, p.dtype), p.shape)
    p = jnp.where(jnp.isnan(sides), jnp.nan, p)
    is_valid = ~jnp.any((p < 0) | (p > 1)) & (needed >= 1) & (needed <= studies) & (needed % 1 == 0)
    if signed:
        is_valid &= ~_has_lost_signs(p, sides > 0)
    is_copy, is_seen = _without_copies(lax.stop_gradient(p))
    p, needed = jnp.where(is_seen, p, 1).clip(0, 1), needed.astype(jnp.int32)

    within = jnp.asarray(_BIN_OF_CELL)[cells.cell_of(p)]
    bins = jnp.where(is_seen, within + BINS * (sides > 0).astype(within.dtype), MISSING)
    size = min(len(p), BASE**studies)
    distinct, of_test = jnp.unique(bins, return_inverse=True, axis=0, size=size)
    rows = BinRows(distinct, histogram(of_test.ravel(), jnp.ones_like(p[:, 0]), size))

    fit, log_odds, floor = _fit_and_score(rows, needed, signed, p.dtype)
    # In bins, toward a larger p.
    z = ndtri(jnp.maximum(p, jnp.finfo(p.dtype).tiny ** 0.5) / 2)
    place = z / jnp.asarray(_WIDTHS_IN_Z, p.dtype)[within]
    log_odds = _with_slope(log_odds[of_test.ravel()], place, bins, rows, fit, needed, signed)
    floor = floor[of_test.ravel()]
    lfdr = jnp.where(
        is_seen.any(1) & is_valid, jnp.maximum(jax.nn.sigmoid(log_odds), floor), np.nan
    )
    fdr = jnp.where(lfdr == 1, 1, jnp.maximum(running_fdr(lfdr), floor))
    correlation = jnp.where(is_valid, jnp.where(is_copy, 1, fit.overlap.correlation), jnp.nan)
    return ReplicationLfdr(lfdr, fdr, correlation, fit.converged & is_valid)


def _has_lost_signs(p: Array, is_up: Array) -> Array:
    """Were the nulls all on one side, their signs would always agree."""
    up, down = (jnp.sum((p > 0.5) & side, axis=0, dtype=p.dtype) for side in (is_up, ~is_up))
    return jnp.any(jnp.abs(up - down) > jnp.maximum(0.8 * (up + down), 4 * jnp.sqrt(up + down)))


def _without_copies(p: Array) -> tuple[Array, Array]:
    """Which pairs of studies are copies, and which values count: those of the first."""
    pairs, is_given = pairs_of(p.shape[1]), ~jnp.isnan(p)
    alike = jax.vmap(partial(overlaps.are_copies, to_z=lambda p: ndtri(p / 2)))(*p.T[pairs.T])
    is_copy = jnp.zeros((p.shape[1],) * 2, bool).at[tuple(pairs.T)].set(alike)
    return is_copy | is_copy.T, is_given & ~jnp.any(is_given[..., None] & is_copy[None], axis=1)


def _edges(studies: int, dtype: Any) -> Array:
    return jnp.asarray(np.tile(_EDGES, (studies, 1)), dtype)


def _fit_and_score(
    rows: BinRows, at_least: Array, signed: bool, dtype: Any
) -> tuple[_Fit, Array, Array]:
    """And each row's log odds and counted FDR. Few tables need many nodes of the shared factor."""
    edges, tables = _edges(rows.bins.shape[1], dtype), rows.cross_tables()
    seen, error = overlaps.correlations(tables, edges, signed=signed)
    tests = tables[:, :MISSING, :MISSING].sum(axis=(1, 2))

    def run(nodes: int, *given: Array) -> tuple[_Fit, Array, Array]:
        rows, (seen, error, tests, at_least) = BinRows(*given[:2]), given[2:]
        edges = _edges(len(seen), dtype)
        fit = _fit(rows, edges, seen, error, tests, nodes, signed)
        return fit, *_score(rows, edges, fit, at_least, nodes, signed)

    given = *rows, seen, error, tests, at_least
    usual = run(NODES[1], *given)
    needs_more = usual[0].nodes_needed > NODES[1]
    finer = only_if(needs_more, partial(run, NODES[-1]), *given)
    return jax.tree.map(partial(jnp.where, needs_more), finer, usual)


def _fitted(rows: BinRows) -> BinRows:
    return rows.thinned(min(len(rows.counts), ROWS_FITTED))


def _fit(
    rows: BinRows, edges: Array, seen: Array, error: Array, tests: Array, nodes: int, signed: bool
) -> _Fit:
    """A second time, if the first fit shows that real effects hide some correlation."""
    fitted = _fitted(rows)

    def fit_given(correlation: Array, nodes_needed: Array) -> tuple[_Fit, Array]:
        overlap = overlaps.one_factor(correlation, error)
        kernels = Kernels.of(edges, overlap, nodes, signed)
        mixture, converged = fit_patterns(StudyCounts(kernels, *fitted), signed)
        tables = pair_tables(mixture, kernels, tests, signed=signed)
        raised = overlaps.with_hidden(seen, overlaps.correlations(tables, edges, signed=signed)[0])
        return _Fit(overlap, mixture, converged, jnp.maximum(nodes_needed, overlap.nodes)), raised

    def step(state: tuple[_Fit, Array]) -> tuple[tuple[_Fit, Array], Array]:
        fit, raised = fit_given(state[1], state[0].nodes_needed)
        return (fit, raised), jnp.abs(raised - seen).max()

    like = jax.eval_shape(fit_given, seen, error)[0]
    nothing = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), like)
    return iterate(step, (nothing, seen), jnp.zeros_like(error), max_steps=2)[0][0]


def _score(
    rows: BinRows, edges: Array, fit: _Fit, at_least: Array, nodes: int, signed: bool
) -> tuple[Array, Array]:
    kernels = Kernels.of(edges, fit.overlap, nodes, signed)

    def count(study: Array) -> Neighbours:
        stand_ins, window = rows.stand_ins(study, edges, signed)
        given = fit.mixture, kernels, *stand_ins, study, window, at_least
        return null_neighbours(*given, signed=signed)

    by_study = lax.map(count, jnp.arange(len(edges), dtype=jnp.int32))
    log_odds = _log_odds(fit.mixture, kernels, rows.bins, at_least, signed)
    ranks = rank_of(log_odds := jnp.where(rows.studies < at_least, jnp.inf, log_odds))
    neighbours = Neighbours(*(x.sum(axis=0) for x in by_study))
    return log_odds, counted_fdr(neighbours, histogram(ranks, rows.counts, RANKS))[ranks]


def _log_odds(
    mixture: PatternMixture, kernels: Kernels, bins: Array, at_least: Array, signed: bool
) -> Array:
    def of_block(bins: Array) -> Array:
        return log_odds_of_failing(mixture, kernels, bins, at_least, signed=signed).min(axis=0)

    return in_blocks(jax.checkpoint(of_block), [bins], ROWS_AT_ONCE)


@partial(jax.custom_jvp, nondiff_argnums=(6,))
def _with_slope(
    log_odds: Array,
    place: Array,
    bins: Array,
    rows: BinRows,
    fit: _Fit,
    at_least: Array,
    signed: bool,
) -> Array:
    return log_odds


@_with_slope.defjvp
def _slope(signed: bool, primals: Any, tangents: Any) -> tuple[Array, Array]:
    """A test that moves flows from the bin on one side of it to that on the other.

    That changes its own log odds, and the counts to which the mixture was fitted.
    """
    _, place, bins, rows, fit, at_least = lax.stop_gradient(primals)
    (n, studies), within = bins.shape, bins % BINS
    kernels = Kernels.of(_edges(studies, place.dtype), fit.overlap, NODES[2], signed)
    can_move, is_study = bins != MISSING, np.eye(studies, dtype=bool)[:, None]
    back, on = (can_move & (within != end) for end in (0, BINS - 1))
    moved = (jnp.where(is_study, x[None], bins[None]) for x in (bins - back, bins + on))
    beside = jnp.concatenate(list(moved)).reshape(-1, studies)

    def log_odds(place: Array) -> Array:
        flow = (tangent_only(place) * can_move).T / jnp.maximum(back * 1 + on, 1).T.astype(
            place.dtype
        )
        flows = StudyCounts(kernels, beside, jnp.concatenate([-flow, flow]).ravel())
        mixture = moved_mixture(fit.mixture, StudyCounts(kernels, *_fitted(rows)), flows, signed)
        own = flows.counts * _log_odds(fit.mixture, kernels, beside, at_least, signed)
        return own.reshape(-1, n).sum(axis=0) + _log_odds(mixture, kernels, bins, at_least, signed)

    return primals[0], jax.jvp(log_odds, (place,), (tangents[1],))[1]
