"""An estimator's input, checked and made safe to compute with."""

from dataclasses import replace
from typing import Self

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxfdr._options import choose
from jaxfdr._pytree import Learned, pytree, static
from jaxfdr.smoothing.kernels import Function
from jaxfdr.smoothing.scales import SCALES, Scale


def working_dtype(values: Array) -> jnp.dtype:
    dtype = values.dtype if jnp.issubdtype(values.dtype, jnp.floating) else jnp.result_type(0.0)
    return jnp.dtype(jnp.float32) if dtype.itemsize < 4 else dtype


def as_vector(given: ArrayLike) -> Array:
    values = jnp.asarray(given)
    if values.ndim != 1 or values.size == 0:
        raise ValueError(
            f"the values must be a non-empty 1-D array, not of shape {values.shape}; "
            "use jax.vmap for a batch"
        )
    return values.astype(working_dtype(values))


@pytree
class Sample:
    """Masked, NaN and unusable entries hold a harmless value and have a count of 0."""

    values: Array
    counts: Array
    kept: Array
    valid: Array
    known: Array | None
    floor: Array | None
    scale: Scale
    size: int | None = static()  # the number of values, if no mask or counts were given

    @classmethod
    def of(
        cls,
        p: ArrayLike,
        where: ArrayLike | None = None,
        counts: ArrayLike | None = None,
        scale: str = "p",
        null: Function | None = None,
        known: ArrayLike | None = None,
        floor: ArrayLike | None = None,
    ) -> Self:
        values = as_vector(p)
        axis = choose("scale", scale, SCALES)
        if floor is not None and (null is not None or not axis.takes_p_values):
            raise ValueError("floor needs p-values with a uniform null")

        def per_value(given: ArrayLike, kind: type | jnp.dtype = values.dtype) -> Array:
            return jnp.broadcast_to(jnp.asarray(given, kind), values.shape)

        size = len(values) if where is None and counts is None else None
        kept = per_value(True if where is None else where, bool) & ~jnp.isnan(values)
        counts = per_value(1 if counts is None else counts)
        usable = kept & axis.accepts(values) & (counts >= 0)
        counts = jnp.where(usable, counts, 0)
        valid = jnp.all(usable == kept) & jnp.any(counts > 0)
        if known is not None:
            known = per_value(known)
            valid &= jnp.all(jnp.isnan(known) | (known == 0) | (known == 1), where=kept)
        if floor is not None:
            floor = jnp.asarray(floor, values.dtype)
            valid &= (floor > 0) & (floor < 1)
        if null is not None:
            axis = replace(axis, own_null=Learned.of(null))
        values = jnp.where(usable, values, 0.5)
        return cls(values, counts, kept, valid, known, floor, axis, size)

    @property
    def custom_null(self) -> bool:
        return self.scale.own_null is not None

    @property
    def positions(self) -> Array:
        return self.scale.to_axis(self.values)

    def scalar(self, value: ArrayLike) -> Array:
        return jnp.asarray(value, self.values.dtype)

    def as_pi0(self, pi0: ArrayLike) -> Array:
        """One number, or one per test. Masked tests get 1."""
        pi0 = self.scalar(pi0)
        if pi0.ndim == 0:
            return pi0
        if pi0.shape != self.values.shape:
            raise ValueError(
                f"pi0 must be a number or have one value per test, shape {self.values.shape}, "
                f"not {pi0.shape}; use jax.vmap for a batch"
            )
        return jnp.where(self.kept, pi0, 1)

    def overall(self, pi0: Array) -> Array:
        """The share of nulls among all tests."""
        return pi0 if pi0.ndim == 0 else 1 - jnp.sum(self.counts * (1 - pi0)) / self.counts.sum()

    def admits(self, pi0: Array, bandwidth: Array | None) -> Array:
        """Whether the sample and these settings can give a meaningful fit."""
        valid = self.valid & jnp.all((pi0 >= 0) & (pi0 <= 1))
        return valid if bandwidth is None else valid & (bandwidth > 0) & jnp.isfinite(bandwidth)
