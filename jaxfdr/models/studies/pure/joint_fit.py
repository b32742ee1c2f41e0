"""From the tests' rows of bins to the joint fit, and to each row's lfdr."""

from typing import Any, NamedTuple, Self

import jax.numpy as jnp
from jax import Array, lax

from jaxfdr.estimators.neighbours import RANKS, Neighbours, counted_fdr, rank_of
from jaxfdr.models.studies.pure.bins import MISSING
from jaxfdr.models.studies.pure.iteration import StudyCounts, fit_patterns, starting_mixture
from jaxfdr.models.studies.pure.mixture import Kernels, PatternMixture, pair_tables
from jaxfdr.models.studies.pure.overlap import Overlap, correlations, one_factor, with_hidden
from jaxfdr.models.studies.pure.posterior import null_neighbours
from jaxfdr.models.studies.pure.rows import ROWS_FITTED, BinRows
from jaxfdr.solvers.counting import histogram
from jaxfdr.solvers.fixed_point import iterate


class StudiesTable(NamedTuple):
    """All that the fit needs of the rows, in arrays of fixed sizes. In JAX or in NumPy."""

    edges: Any  # of each study's bins
    fitted: BinRows
    cross_tables: Any
    stand_ins: tuple[Any, ...]  # of each study

    @classmethod
    def of(cls, rows: BinRows, edges: Any, signed: bool, size: int = ROWS_FITTED) -> Self:
        stand_ins = (rows.stand_ins(study, edges, signed) for study in range(len(edges)))
        stacked = tuple(map(edges.__array_namespace__().stack, zip(*stand_ins, strict=True)))
        return cls(edges, rows.thinned(size), rows.cross_tables(), stacked)


class JointFit(NamedTuple):
    overlap: Overlap
    mixture: PatternMixture
    converged: Array
    neighbours: Neighbours


def seen_overlap(table: StudiesTable, *, signed: bool) -> Overlap:
    return one_factor(*correlations(table.cross_tables, table.edges, signed=signed))


def fit_counts(
    table: StudiesTable, seen: Overlap, at_least: Array, *, nodes: int, signed: bool
) -> JointFit:
    """It fits a second time, if the first shows that real effects hide some correlation.

    The answer holds only if its overlap needs no more than so many `nodes`.
    """
    tests = table.cross_tables[:, :MISSING, :MISSING].sum(axis=(1, 2))

    def step(state: tuple[Any, Array]) -> tuple[tuple[Any, Array], Array]:
        overlap = one_factor(state[1], seen.error)
        kernels = Kernels.of(table.edges, overlap, nodes, signed)
        mixture, converged = fit_patterns(StudyCounts(kernels, *table.fitted), signed)
        modelled = pair_tables(mixture, kernels, tests, signed=signed)
        raised = with_hidden(
            seen.correlation, correlations(modelled, table.edges, signed=signed)[0]
        )
        return ((overlap, mixture, converged), raised), jnp.abs(raised - seen.correlation).max()

    start = (
        (seen, starting_mixture(len(table.edges), tests.dtype), jnp.bool_(False)),
        seen.correlation,
    )
    ((overlap, mixture, converged), _), _, _ = iterate(step, start, 0 * seen.error, max_steps=2)
    kernels = Kernels.of(table.edges, overlap, nodes, signed)

    def count(own: tuple[Array, ...]) -> Neighbours:
        study, rows, counts, window = own
        return null_neighbours(
            mixture, kernels, rows, counts, study, window, at_least, signed=signed
        )

    by_study = lax.map(count, (jnp.arange(len(table.edges), dtype=jnp.int32), *table.stand_ins))
    return JointFit(overlap, mixture, converged, Neighbours(*(x.sum(axis=0) for x in by_study)))


def counted_floor(fit: JointFit, rows: BinRows, log_odds: Any) -> Any:
    """The least FDR of a list with each row, by the count of its nulls. In JAX or in NumPy."""
    ranks = rank_of(log_odds)
    return counted_fdr(fit.neighbours, histogram(ranks, rows.counts, RANKS))[ranks]
