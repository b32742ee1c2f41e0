"""Whether the data reject the pilot's smooth shapes, and an estimate of pi0 that needs none."""

import jax.numpy as jnp
from jax import Array, nn

from jaxfdr.estimators.adaptive.shapes import BIN_EDGES, BIN_WIDTHS
from jaxfdr.estimators.pi0_limits import storey_curve
from jaxfdr.solvers.arithmetic import divide

_FULL_MISFIT = 5.0  # log-likelihood beyond chance at which the pilot is given up
_NEGLIGIBLE_LFDR = 0.01
_STANDARD_ERRORS = 4.0  # the bound must hold for every λ at once


def pilot_misfit(counts: Array, slopes: Array, expected: Array, pi0: Array) -> Array:
    """0 if the pilot fits, rising to 1 as the Grenander estimate beats it by more than chance.

    As in AIC, each of that estimate's steps is allowed one unit of gain. Cells whose lfdr is
    near 0 either way have no say.
    """
    widths = jnp.asarray(BIN_WIDTHS, counts.dtype)
    rough, smooth = slopes * widths, counts.sum() * expected
    matters = pi0 * widths > _NEGLIGIBLE_LFDR * expected
    ratio = divide(jnp.where(rough > 0, rough, smooth), smooth)
    gain = jnp.sum(counts * jnp.log(ratio) - (rough - smooth), where=matters)
    steps = jnp.sum((jnp.diff(slopes) < 0) & matters[1:], dtype=counts.dtype)
    return jnp.clip((gain - steps) / _FULL_MISFIT, 0, 1)


def pi0_of_flat_stretch(counts: Array) -> Array:
    """Storey's pi0(λ), averaged over the λ where its upper bound is near its lowest."""
    n, (lambdas, pi0) = counts.sum(), storey_curve(counts, BIN_EDGES)
    pi0 = (n * pi0 + 1 / (1 - lambdas)) / (n + 1)  # one made-up test on the right keeps it above 0
    bound = pi0 * jnp.sqrt(n) + _STANDARD_ERRORS * jnp.sqrt(lambdas / (1 - lambdas))
    return jnp.minimum(jnp.sum(nn.softmax(-4 * bound) * pi0), 1)
