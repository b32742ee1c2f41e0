"""Anderson's acceleration of a fixed-point iteration on weights in [0, 1]."""

from collections.abc import Callable
from typing import Self

import jax.numpy as jnp
from jax import Array

from jaxfdr._pytree import pytree
from jaxfdr.solvers.arithmetic import dot
from jaxfdr.solvers.linear import solve_positive_definite

_MEMORY = 6
_GROWING = 1.01  # the factor in one plain step


@pytree
class Anderson:
    """It extrapolates √w, in which weights that are dying out converge much like the others."""

    weights: Array  # the last accepted
    loss: Array
    updated: Array  # the plain step from them
    trial: Array
    remembered: Array  # how many of the latest changes are in use
    root_changes: Array
    residual_changes: Array
    gram: Array  # their inner products

    @classmethod
    def start(cls, weights: Array) -> Self:
        changes = jnp.zeros((_MEMORY, len(weights)), weights.dtype)
        loss, gram = jnp.array(jnp.inf, weights.dtype), jnp.eye(_MEMORY, dtype=weights.dtype)
        return cls(weights, loss, weights, weights, jnp.int32(-1), changes, changes, gram)

    def step(
        self,
        evaluate: Callable[[Array], tuple[Array, Array]],
        distance: Callable[[Array, Array], Array],
        importance: Array,
    ) -> tuple[Self, Array]:
        """Accept the trial unless it raises the loss; return the new state and the error.

        `evaluate` gives the plain step from some weights, and their loss. `importance` weighs
        each coordinate in the least-squares fit.
        """
        updated, loss = evaluate(self.trial)
        eps = float(jnp.finfo(loss.dtype).eps)

        # A plain step cannot raise the loss by more than rounding, so it is always taken.
        rose = (self.remembered > 0) & (loss > self.loss + 4 * eps * (1 + jnp.abs(loss)))
        remembered = jnp.where(rose, 0, jnp.minimum(self.remembered + 1, _MEMORY))

        root, old_root = jnp.sqrt(updated), jnp.sqrt(self.updated)
        residual = root - jnp.sqrt(self.trial)
        residual_change = residual - (old_root - jnp.sqrt(self.weights))
        roots = jnp.vstack([root - old_root, self.root_changes[:-1]])
        residuals = jnp.vstack([residual_change, self.residual_changes[:-1]])
        products = dot(residuals, importance * residual_change)
        gram = jnp.pad(self.gram[:-1, :-1], (1, 0)).at[0].set(products).at[:, 0].set(products)

        # The least-squares mix of the remembered changes that best cancels the residual.
        used = (jnp.arange(_MEMORY, dtype=jnp.int32) < remembered) & (jnp.diag(gram) > 0)
        ridge = jnp.diag(jnp.where(used, eps**0.75 * jnp.diag(gram), 1))
        mix = solve_positive_definite(
            jnp.where(used[:, None] & used[None], gram, 0) + ridge,
            jnp.where(used, dot(residuals, importance * residual), 0),
        )
        extrapolated = jnp.maximum(root - dot(jnp.nan_to_num(mix), roots), 0) ** 2
        # A weight thrown to 0 would take hundreds of steps to recover. And 0 is a fixed point
        # too, though an unstable one, so a weight that is growing is never pulled back.
        lowest = jnp.where(updated > _GROWING * self.trial, updated, updated / 2)
        trial = jnp.clip(extrapolated, lowest, 1)

        accepted = self.trial, loss, updated, trial
        refused = self.weights, self.loss, self.updated, self.updated
        error = jnp.where(rose, jnp.inf, distance(self.trial, updated))
        weights, loss, updated, trial = (
            jnp.where(rose, no, yes) for no, yes in zip(refused, accepted, strict=True)
        )
        return type(self)(weights, loss, updated, trial, remembered, roots, residuals, gram), error
