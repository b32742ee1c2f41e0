"""Weighted least squares for many features at once, with one set of labels absorbed.

Absorbing subtracts each label's mean, so 2,000 pairs cost no more than two groups do.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfdr.solvers.arithmetic import divide, dot
from jaxfdr.solvers.counting import histogram
from jaxfdr.solvers.linear import generalised_inverse


class LeastSquares(NamedTuple):
    """It has a row for each feature, or one that all share. A missing value has the weight 0."""

    weights: Array
    labels: Array | None  # of the samples, from 0; None gives them all the same
    terms: Array  # by feature, term and sample, less their labels' means
    inverse: Array  # of their Gram matrix
    df: Array  # 0 if the others explain the last term

    @classmethod
    def of(cls, weights: Array, terms: Array, labels: Array | None) -> Self:
        """`terms` has a row of about unit length for each, and the tested one last."""
        observed = jnp.sum(weights > 0, axis=1)
        weights = divide(weights * observed[:, None], weights.sum(axis=1, keepdims=True))
        terms = centred(terms[None], weights[:, None], labels)
        gram = dot(weights[:, None] * terms, terms.swapaxes(1, 2))
        inverse, is_kept = jax.vmap(generalised_inverse)(gram)
        df = observed - count_labels(weights, labels) - is_kept.sum(axis=1)
        return cls(weights, labels, terms, inverse, jnp.where(is_kept[:, -1], df, 0))

    def solve(self, values: Array) -> tuple[Array, Array]:
        """The last term's coefficient, and the residuals times the roots of their weights."""
        values = centred(values, self.weights, self.labels)
        moments = jnp.einsum(
            "...s,...ts->...t", self.weights * values, self.terms, precision="highest"
        )
        slopes = jnp.einsum("...t,...tu->...u", moments, self.inverse, precision="highest")
        fitted = jnp.einsum("...t,...ts->...s", slopes, self.terms, precision="highest")
        return slopes[:, -1], jnp.sqrt(self.weights) * (values - fitted)

    def unexplained(self, directions: Array) -> Array:
        """The squared length of each column among a feature's own residuals."""
        roots = jnp.sqrt(self.weights)
        inside = dot(roots[:, None] * self.terms, directions)
        lengths = dot(jnp.sign(roots), directions**2)
        lengths -= jnp.sum(inside * dot(self.inverse, inside), axis=1)
        means = divide(roots, jnp.sqrt(_sums(self.weights, self.labels)))
        if self.labels is None:
            return lengths - dot(means, directions) ** 2

        # Sample by sample, since features by labels by directions would not fit in memory.
        def add(state: tuple[Array, Array], sample: tuple[Array, ...]) -> tuple[tuple, None]:
            (left, total), (mean, direction, ends_label) = state, sample
            total += jnp.outer(mean, direction)
            return (left - ends_label * total**2, (1 - ends_label) * total), None

        order = jnp.argsort(self.labels)
        ends = jnp.asarray(jnp.diff(self.labels[order], append=-1) != 0, roots.dtype)
        return lax.scan(add, (lengths, 0 * lengths), (means.T[order], directions[order], ends))[0][
            0
        ]


def centred(values: Array, weights: Array, labels: Array | None) -> Array:
    return values - divide(_sums(weights * values, labels), _sums(weights, labels))


def count_labels(weights: Array, labels: Array | None) -> Array:
    return jnp.rint(divide(weights, _sums(weights, labels)).sum(axis=-1))


def _sums(values: Array, labels: Array | None) -> Array:
    """For each sample, the sum over all with its label."""
    if labels is None:
        return values.sum(axis=-1, keepdims=True)
    sums = histogram(labels, jnp.moveaxis(values, -1, 0), len(labels))
    return jnp.moveaxis(sums[labels], 0, -1)
