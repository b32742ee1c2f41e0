"""Any model, with its tests correlated."""

from dataclasses import dataclass, field
from numbers import Real

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxfdr.simulation.sampling import Draw, Model, by_quantiles, normal


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Correlated:
    """Each test keeps the distribution that it has in `model`, through a Gaussian copula.

    The tests' noise has correlation `rho` within each run of `block` tests, and none between runs.
    Without a `block`, all tests are correlated. Which tests are null stays independent.

    >>> model = jaxfdr.simulation.Correlated(jaxfdr.simulation.Model2(0.9), 0.5, block=20)
    >>> jaxfdr.simulation.sample(model, jax.random.key(0), 100).p.shape
    (100,)
    """

    model: Model
    rho: float
    block: int | None = field(default=None, metadata={"static": True})

    def __post_init__(self) -> None:
        if isinstance(self.rho, Real) and not 0 <= self.rho <= 1:
            raise ValueError(f"rho must lie between 0 and 1, not {self.rho!r}")
        if self.block is not None and not (self.block >= 1 and self.block % 1 == 0):
            raise ValueError(f"block must be a whole number of tests, not {self.block!r}")
        if hasattr(self.model, "sample_with_covariates") and not hasattr(self.model, "from_noise"):
            raise ValueError(
                "to be correlated, a model with covariates needs from_noise(key, noise)"
            )

    @property
    def pi0(self) -> float:
        return self.model.pi0

    def draw(self, key: Array, n: int) -> Array:
        return self.model.draw(key, n)

    def density(self, p: ArrayLike) -> Array:
        return self.model.density(p)

    def cdf(self, p: ArrayLike) -> Array:
        return self.model.cdf(p)

    def from_noise(self, key: Array, noise: Array) -> Draw:
        (key, shared_key), n = jax.random.split(key), len(noise)
        block = int(self.block or n)
        shared = normal(shared_key, -(-n // block))[jnp.arange(n) // block]
        noise = jnp.sqrt(self.rho) * shared + jnp.sqrt(1 - self.rho) * noise
        if hasattr(self.model, "from_noise"):
            return self.model.from_noise(key, noise)
        return by_quantiles(self.model, self.pi0, key, noise)
