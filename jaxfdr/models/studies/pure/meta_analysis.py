"""The fixed-effect meta-analysis, for studies that may share samples (Lin and Sullivan, 2009)."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaincc

from jaxfdr.solvers.arithmetic import dot
from jaxfdr.solvers.linear import invert_positive_definite


def fixed_effect(estimates: Array, se: Array, correlation: Array) -> Array:
    """By generalised least squares, from a row per test. NaN marks a study that lacks it.

    The answer's rows are the estimate, its standard error, and the p-value of Cochran's Q.
    """

    def of_test(estimates: Array, se: Array) -> Array:
        seen = jnp.isfinite(estimates) & jnp.isfinite(se) & (se > 0)
        identity = jnp.eye(len(seen), dtype=se.dtype)
        precision = invert_positive_definite(
            jnp.where(jnp.outer(seen, seen), correlation, identity)
        )
        z, unit = (jnp.where(seen, x / se, 0) for x in (estimates, 1))
        information = dot(unit, dot(precision, unit))
        estimate = dot(unit, dot(precision, z)) / information
        residuals, df = z - estimate * unit, seen.sum(dtype=se.dtype) - 1
        q = dot(residuals, dot(precision, residuals))
        p = jnp.where(df > 0, gammaincc(jnp.maximum(df, 1) / 2, jnp.nan_to_num(q) / 2), jnp.nan)
        return jnp.where(seen.any(), jnp.stack([estimate, information**-0.5, p]), jnp.nan)

    return jax.vmap(of_test, out_axes=1)(estimates, se)
