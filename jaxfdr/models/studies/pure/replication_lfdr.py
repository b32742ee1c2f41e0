"""`replication_lfdr`: from exact p-values to rows of bins, the joint fit, and back to each test."""

from functools import partial
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtri
from jax.typing import ArrayLike

from jaxfdr._pytree import jit, pytree
from jaxfdr.estimators.base.sample import working_dtype
from jaxfdr.estimators.decisions import running_fdr
from jaxfdr.models.studies.pure import overlap as overlaps
from jaxfdr.models.studies.pure.bins import BINS, MISSING, STUDY_EDGES, STUDY_Z
from jaxfdr.models.studies.pure.iteration import StudyCounts, moved_mixture
from jaxfdr.models.studies.pure.joint_fit import (
    JointFit,
    StudiesTable,
    counted_floor,
    fit_counts,
    seen_overlap,
)
from jaxfdr.models.studies.pure.mixture import Kernels, PatternMixture
from jaxfdr.models.studies.pure.overlap import NODES, has_lost_signs
from jaxfdr.models.studies.pure.posterior import log_odds_of_failing
from jaxfdr.models.studies.pure.rows import (
    BASE,
    ROWS_AT_ONCE,
    ROWS_FITTED,
    BinRows,
    check_studies,
    pairs_of,
)
from jaxfdr.smoothing import cells
from jaxfdr.solvers.arithmetic import tangent_only
from jaxfdr.solvers.counting import histogram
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
        is_valid &= ~has_lost_signs(p, sides).any()
    is_copy, is_seen = _without_copies(lax.stop_gradient(p))
    p, needed = jnp.where(is_seen, p, 1).clip(0, 1), needed.astype(jnp.int32)

    within = jnp.asarray(_BIN_OF_CELL)[cells.cell_of(p)]
    bins = jnp.where(is_seen, within + BINS * (sides > 0).astype(within.dtype), MISSING)
    size = min(len(p), BASE**studies)
    distinct, of_test = jnp.unique(bins, return_inverse=True, axis=0, size=size)
    rows = BinRows(distinct, histogram(of_test.ravel(), jnp.ones_like(p[:, 0]), size))

    edges = jnp.asarray(np.tile(_EDGES, (studies, 1)), p.dtype)
    table = StudiesTable.of(rows, edges, signed, min(size, ROWS_FITTED))
    fit, log_odds = _fit_and_score(table, distinct, needed, signed)
    floor = counted_floor(fit, rows, log_odds)[of_test.ravel()]
    # In bins, toward a larger p.
    z = ndtri(jnp.maximum(p, jnp.finfo(p.dtype).tiny ** 0.5) / 2)
    place = z / jnp.asarray(_WIDTHS_IN_Z, p.dtype)[within]
    log_odds = _with_slope(log_odds[of_test.ravel()], place, bins, table, fit, needed, signed)
    lfdr = jnp.where(
        is_seen.any(1) & is_valid, jnp.maximum(jax.nn.sigmoid(log_odds), floor), np.nan
    )
    fdr = jnp.where(lfdr == 1, 1, jnp.maximum(running_fdr(lfdr), floor))
    correlation = jnp.where(is_valid, jnp.where(is_copy, 1, fit.overlap.correlation), jnp.nan)
    return ReplicationLfdr(lfdr, fdr, correlation, fit.converged & is_valid)


def _without_copies(p: Array) -> tuple[Array, Array]:
    """Which pairs of studies are copies, and which values count: those of the first."""
    pairs, is_given = pairs_of(p.shape[1]), ~jnp.isnan(p)
    alike = jax.vmap(partial(overlaps.are_copies, to_z=lambda p: ndtri(p / 2)))(*p.T[pairs.T])
    is_copy = jnp.zeros((p.shape[1],) * 2, bool).at[tuple(pairs.T)].set(alike)
    return is_copy | is_copy.T, is_given & ~jnp.any(is_given[..., None] & is_copy[None], axis=1)


def _fit_and_score(
    table: StudiesTable, bins: Array, at_least: Array, signed: bool
) -> tuple[JointFit, Array]:
    """And the log odds of these rows. It takes as many nodes of the shared factor as it needs."""
    seen = seen_overlap(table, signed=signed)
    given, structure = jax.tree.flatten((table, seen, at_least, bins))

    def run(nodes: int, *given: Array) -> tuple[JointFit, Array]:
        table, seen, at_least, bins = jax.tree.unflatten(structure, given)
        fit = fit_counts(table, seen, at_least, nodes=nodes, signed=signed)
        kernels = Kernels.of(table.edges, fit.overlap, nodes, signed)
        return fit, _log_odds(fit.mixture, kernels, bins, at_least, signed)

    # A CPU is fastest on a few tables at a time, which stay in its cache.
    needed, answer, groups = seen.nodes, None, 32 if jax.default_backend() == "cpu" else 1
    for nodes in NODES[1:]:
        is_due = (needed > 0) & (needed <= nodes)
        found = only_if(is_due, partial(run, nodes), *given, groups=groups)
        answer = jax.tree.map(partial(jnp.where, is_due), found, answer or found)
        wanted = found[0].overlap.nodes
        needed, groups = jnp.where(is_due, wanted * (wanted > nodes), needed), max(groups, 8)
    return cast(tuple[JointFit, Array], answer)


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
    table: StudiesTable,
    fit: JointFit,
    at_least: Array,
    signed: bool,
) -> Array:
    return log_odds


@_with_slope.defjvp
def _slope(signed: bool, primals: Any, tangents: Any) -> tuple[Array, Array]:
    """A test that moves flows from the bin on one side of it to that on the other.

    That changes its own log odds, and the counts to which the mixture was fitted.
    """
    _, place, bins, table, fit, at_least = lax.stop_gradient(primals)
    (n, studies), within = bins.shape, bins % BINS
    kernels = Kernels.of(table.edges, fit.overlap, NODES[2], signed)
    can_move, is_study = bins != MISSING, np.eye(studies, dtype=bool)[:, None]
    back, on = (can_move & (within != end) for end in (0, BINS - 1))
    moved = (jnp.where(is_study, x[None], bins[None]) for x in (bins - back, bins + on))
    beside = jnp.concatenate(list(moved)).reshape(-1, studies)

    def log_odds(place: Array) -> Array:
        flow = (tangent_only(place) * can_move).T / jnp.maximum(back * 1 + on, 1).T.astype(
            place.dtype
        )
        flows = StudyCounts(kernels, beside, jnp.concatenate([-flow, flow]).ravel())
        mixture = moved_mixture(fit.mixture, StudyCounts(kernels, *table.fitted), flows, signed)
        own = flows.counts * jnp.nan_to_num(
            _log_odds(fit.mixture, kernels, beside, at_least, signed), posinf=0
        )
        return own.reshape(-1, n).sum(axis=0) + _log_odds(mixture, kernels, bins, at_least, signed)

    return primals[0], jax.jvp(log_odds, (place,), (tangents[1],))[1]
