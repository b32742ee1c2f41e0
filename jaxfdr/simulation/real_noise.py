"""A model whose noise is a real matrix, with all its correlation and its heavy tails."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtri
from jax.typing import ArrayLike

from jaxfdr.simulation import noncentral
from jaxfdr.simulation.models import TTests
from jaxfdr.simulation.parameters import (
    NOT_NEGATIVE,
    Checked,
    check_count,
    fixed,
    is_known,
    model,
    within,
)
from jaxfdr.simulation.sampling import Draw, normal
from jaxfdr.solvers.arithmetic import divide


@model
class RealNoise(Checked):
    """Two groups of samples are drawn at random from `matrix`, and effects are added to the first.

    A sample of n tests takes n of the features, in their order. It has the two-sided t-tests' `p`,
    `z`, `estimate`, `se` and `df`, the true `effect`, and the `data` with their `group`. The true
    lfdr is not known, so it is NaN. `draw`, `density` and `cdf` are those of normal noise.

    Attributes:
        matrix: Features by samples, on a log scale, with no missing value.
        per_group: The samples in each group, or a pair of sizes.
        pi0: The chance that a feature gets no effect.
        mu: The size of an effect, up or down, in standard errors by its feature's SD in `matrix`.
        spread: The SD of those sizes. Like `pi0` and `mu`, it may have a value for each feature.

    >>> matrix = jax.random.laplace(jax.random.key(0), (500, 30))
    >>> model = jaxfdr.simulation.RealNoise(matrix, per_group=5, pi0=0.9, mu=4.0)
    >>> jaxfdr.simulation.sample(model, jax.random.key(1), 200).data.shape
    (200, 10)
    """

    matrix: Any
    per_group: Any = fixed()
    pi0: Any = 0.9
    mu: Any = within(NOT_NEGATIVE, default=3.0)
    spread: Any = within(NOT_NEGATIVE, default=0.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        sizes = np.broadcast_to(self.per_group, 2).tolist()
        for size in sizes:
            check_count("per_group", size, 2)
        matrix = (
            jnp.asarray(np.asarray(self.matrix, float)) if is_known(self.matrix) else self.matrix
        )
        if matrix.ndim != 2 or matrix.shape[1] < sum(sizes):
            raise ValueError(
                f"the matrix needs a row per feature and a column for each of at least "
                f"{sum(sizes)} samples, not the shape {matrix.shape}"
            )
        if is_known(matrix) and not np.isfinite(matrix).all():
            raise ValueError("the matrix has missing or infinite values: leave out those features")
        for name in "pi0", "mu", "spread":
            if np.shape(getattr(self, name)) not in ((), matrix.shape[:1]):
                raise ValueError(f"{name} must be one number, or one for each feature")
        vars(self).update(matrix=matrix, per_group=tuple(map(int, sizes)))

    def draw(self, key: Array, n: int) -> Array:
        return self._if_normal.draw(key, n)

    def density(self, p: ArrayLike) -> Array:
        return self._if_normal.density(p)

    def cdf(self, p: ArrayLike) -> Array:
        return self._if_normal.cdf(p)

    def draw_tests(self, key: Array, n: int) -> Draw:
        (features, samples), (first, second) = self.matrix.shape, self.per_group
        if n > features:
            raise ValueError(f"the matrix has {features:,} features, too few for {n:,} tests")
        keys, per_sd = jax.random.split(key, 5), (1 / first + 1 / second) ** 0.5
        sizes = jax.random.rademacher(keys[0], (features,)) * (
            self.mu + self.spread * normal(keys[1], features)
        )
        is_real = ~jax.random.bernoulli(keys[2], 1.0 * jnp.asarray(self.pi0), (features,))
        rows = jnp.sort(jax.random.permutation(keys[3], features)[:n]) if n < features else slice(n)
        columns = jax.random.permutation(keys[4], samples)[: first + second]
        effect = (is_real * sizes * per_sd * self.matrix.std(axis=1, ddof=1))[rows]
        group = jnp.arange(first + second) < first
        data = self.matrix[:, columns][rows] + jnp.outer(effect, group)

        one, other, df = data[:, :first], data[:, first:], jnp.asarray(first + second - 2.0)
        estimate = one.mean(axis=1) - other.mean(axis=1)
        se = per_sd * jnp.sqrt((first * one.var(axis=1) + second * other.var(axis=1)) / df)
        p = noncentral.central_tail(jnp.abs(divide(estimate, se)), df)  # 1 if it does not vary
        z, unknown = -jnp.sign(estimate) * ndtri(p / 2), jnp.full_like(p, jnp.nan)
        return Draw(p, effect == 0, unknown, None, z, estimate, se, df, effect, None, data, group)

    @property
    def _if_normal(self) -> TTests:
        return TTests(0.0, jnp.mean(self.mu), sum(self.per_group) - 2)  # type: ignore[arg-type]
