"""P-values from permutations, on which Benjamini and Yekutieli's rule holds for any correlation.

Each statistic is ranked among those of all features under all permutations, the observed labels
included. docs/guarantees.md has the proof. Nothing but the last product sees the labels.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfdr.models.samples.pure.least_squares import centred, count_labels
from jaxfdr.models.samples.pure.moderated_tests import LinearModel, moderated_variance
from jaxfdr.solvers.arithmetic import divide, dot
from jaxfdr.solvers.loops import blocks

_BINS, _MIDDLE = 2**15, 8  # a statistic of 8 is in the middle bin; those in one bin tie
_ROWS = 128


def permutation_p(
    data: Array, tested: Array, strata: Array, depths: Array | None, shift: Array, *, count: int
) -> Array:
    """`tested` is permuted `count` times within the `strata`.

    An effect counts only as far as it also stands out from the `shift`, which can only raise a p.
    """
    model = LinearModel.of(data, tested, None, strata, depths)
    logs, weights, slope = model.as_logs(data)
    observed, x = jnp.sign(weights), model.shared.terms[0, 0]
    level = divide(jnp.sum(observed * logs, axis=1), observed.sum(axis=1))
    residuals = observed * centred(logs, observed, strata)
    squares = jnp.sum(residuals**2, axis=1)
    is_tested = squares > (100 * jnp.finfo(x.dtype).eps) ** 2 * jnp.sum(logs**2, axis=1)
    df = is_tested * (observed.sum(axis=1) - count_labels(observed, strata))
    scale = is_tested * divide(
        jnp.ones_like(df), jnp.sqrt(moderated_variance(squares, df, level)[1])
    )

    noise = jax.random.bits(jax.random.key(0, impl="threefry2x32"), (count, len(x)))
    shuffled = jnp.lexsort((noise, jnp.broadcast_to(strata, noise.shape)))
    labellings = jnp.vstack([x, x[shuffled[:, jnp.argsort(jnp.argsort(strata))]]]).T

    def bin_of(products: Array) -> Array:
        return (_BINS * jnp.abs(products) / (jnp.abs(products) + _MIDDLE)).astype(jnp.int32)

    def add(counts: Array, block: list[Array]) -> tuple[Array, None]:
        products = dot(block[0], labellings) * block[1][:, None]
        return counts.at[bin_of(products).ravel()].add(1, mode="promise_in_bounds"), None

    counts = lax.scan(add, jnp.zeros(_BINS + 1, x.dtype), blocks([residuals, scale], _ROWS))[0]
    own = dot(residuals, x)
    shifted = own - shift / model.unit * slope * dot(
        observed * centred(x[None], observed, strata), x
    )
    # Shrunk a little, so that rounding cannot lift it above its own entry in the counts.
    least = (own * shifted > 0) * jnp.minimum(jnp.abs(own), jnp.abs(shifted)) * scale * (1 - 1e-9)
    p = lax.cumsum(counts, reverse=True)[bin_of(least)] / (is_tested.sum() * (count + 1))
    return jnp.where(is_tested, jnp.minimum(p, 1), jnp.nan)
