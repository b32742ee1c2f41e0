"""One linear model for every feature, and relabellings that hold no effects.

A feature's t compares its coordinate along the tested term with its residuals. A direction among
the residuals, the same for all features, stands in for that term (compare Langsrud, 2005). It keeps
the correlation between features, and exists where no permutation is exact.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxfdr.estimators.student import two_sided_p
from jaxfdr.solvers.arithmetic import divide, dot, generalised_inverse

# log(1 + |t|) at which p is tabulated. Between nodes, p is off by under 0.1%.
_NODES, _LAST_NODE = 1024, 8.0


class LeastSquares(NamedTuple):
    """Of each feature."""

    estimate: Array  # the tested term's coefficient
    unscaled: Array  # its variance, over that of the residuals
    squares: Array  # the residual sum of squares
    df: Array  # 0 if the feature cannot be tested
    level: Array  # the mean
    shares: Array  # of the squares, along each direction


def random_directions(design: Array, normals: Array, orders: Array) -> Array:
    """A column for each row of `normals`, among the residuals of the orthonormal `design`.

    In a balanced design they are uniform. But the test of a small group rests on a few samples, and
    has their heavy tails. So each direction rests on as few: the tested term is shuffled into
    each of the `orders`, and scales the normals.
    """
    directions = (normals * jnp.abs(design[:, -1])[orders]).T
    directions -= dot(design, dot(design.T, directions))
    return directions / jnp.linalg.norm(directions, axis=0, keepdims=True)


def least_squares(values: Array, weights: Array, design: Array, directions: Array) -> LeastSquares:
    """`values` has a row per feature. `design` is orthonormal, with the tested term last.

    A missing value has the weight 0. If `weights` is one row, all features share the work on it.
    """
    observed, terms = weights > 0, design.shape[1]
    weights = divide(weights * observed.sum(1, keepdims=True), weights.sum(1, keepdims=True))
    values = jnp.where(observed, values, 0)
    level = divide(jnp.sum(weights * values, 1), weights.sum(1))
    centred, roots = values - level[:, None], jnp.sqrt(weights)

    gram = _weighted_products(weights, design, design)
    inverse, is_kept = jax.vmap(generalised_inverse)(gram)
    coefficients = jnp.sum(inverse * dot(weights * centred, design)[:, None], axis=2)
    residuals = roots * (centred - dot(coefficients, design.T))
    squares, unscaled = jnp.sum(residuals**2, 1), inverse[:, terms - 1, terms - 1]
    rounding = (100 * jnp.finfo(values.dtype).eps) ** 2 * jnp.sum(values**2, 1)
    squares = jnp.where(squares > rounding, squares, 0)

    # A feature with weights of its own has residuals of its own, and sees part of each direction.
    inside = _weighted_products(roots, design, directions)
    lengths = dot(observed.astype(values.dtype), directions**2)
    lengths -= jnp.sum(inside * dot(inverse, inside), axis=1)
    shares = divide(dot(residuals, directions) ** 2, lengths * squares[:, None]).clip(0, 1)

    varies = squares + divide(coefficients[:, -1] ** 2, unscaled) > rounding
    df = jnp.where(is_kept[:, -1] & varies, observed.sum(1) - is_kept.sum(1), 0)
    unscaled = jnp.broadcast_to(unscaled, df.shape)
    return LeastSquares(coefficients[:, -1], unscaled, squares, df, level, shares)


def _weighted_products(weights: Array, left: Array, right: Array) -> Array:
    """left' diag(w) right, for each row w."""
    return dot(weights[:, None] * left.T[None], right)


def moderated_t(fit: LeastSquares, prior_df: Array, prior: Array) -> tuple[Array, Array]:
    """Each feature's standard error and p-value, given its `prior` variance (Smyth, 2004)."""
    df = prior_df + fit.df
    se = jnp.sqrt(fit.unscaled * (prior_df * prior + fit.squares) / df)
    return se, two_sided_p(fit.estimate / se, df)


def log_p_table(df: Array) -> Array:
    """A row for each df. Computing each relabelled p would take most of the time."""
    t = jnp.expm1(jnp.linspace(0, _LAST_NODE, _NODES))
    p = two_sided_p(jnp.broadcast_to(t, (len(df), _NODES)), df[:, None])
    return jnp.log(jnp.maximum(p, jnp.finfo(p.dtype).tiny))


def relabelled_p(
    fit: LeastSquares, prior_df: Array, prior: Array, table: Array, rows: Array
) -> Array:
    """The same test along each direction. It has one df less, whose place in `table` is `rows`."""
    along = fit.shares * fit.squares[:, None]
    variance = ((prior_df * prior + fit.squares)[:, None] - along) / (prior_df + fit.df - 1)[
        :, None
    ]
    place = jnp.log1p(jnp.sqrt(divide(along, variance))) * ((_NODES - 1) / _LAST_NODE)
    node = jnp.clip(place.astype(jnp.int32), 0, _NODES - 2)
    low, high = table[rows[:, None], node], table[rows[:, None], node + 1]
    return jnp.exp(low + (place - node) * (high - low))
