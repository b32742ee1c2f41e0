"""Models that change the tests of another: they correlate them, or make them discrete."""

import functools
import itertools
from dataclasses import field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxfdr.simulation.parameters import SHARE, Checked, check_count, fixed, is_known, model, within
from jaxfdr.simulation.sampling import (
    Draw,
    Model,
    by_quantiles,
    lfdr_of,
    normal,
    own_sampler,
    sample,
)
from jaxfdr.solvers.arithmetic import divide, dot

_MOST_TRIALS = 10_000


@model
class OfModel(Checked):
    """Its real effects have the f of another model."""

    model: Model

    @property
    def pi0(self) -> float:
        return self.model.pi0

    def draw(self, key: Array, n: int) -> Array:
        return self.model.draw(key, n)

    def density(self, p: ArrayLike) -> Array:
        return self.model.density(p)

    def cdf(self, p: ArrayLike) -> Array:
        return self.model.cdf(p)

    def _with_noise(self, key: Array, noise: Array) -> Draw:
        self._check_it_takes_noise()
        if hasattr(self.model, "from_noise"):
            return self.model.from_noise(key, noise)
        return by_quantiles(self.model, self.pi0, key, noise)

    def _check_it_takes_noise(self) -> None:
        if own_sampler(self.model) and not hasattr(self.model, "from_noise"):
            raise ValueError(
                "to be correlated, a model that makes its own Draw needs from_noise(key, noise)"
            )


@model
class Correlated(OfModel):
    """Each test keeps the distribution that it has in `model`, through a Gaussian copula.

    The tests' noise has correlation `rho` within each run of `block` tests, and none between runs.
    Without a `block`, all tests are one run. `rho` is one number, or the correlation matrix of a
    run. Which tests are null stays independent.

    >>> model = jaxfdr.simulation.Correlated(jaxfdr.simulation.Model2(0.9), 0.5, block=20)
    >>> jaxfdr.simulation.sample(model, jax.random.key(0), 100).p.shape
    (100,)
    """

    rho: Any = within(SHARE)
    block: int | None = fixed(default=None)
    _root: Array | None = field(default=None, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        if jnp.ndim(rho := jnp.asarray(self.rho)) == 2:
            vars(self).update(rho=rho, _root=_root_of(rho))
        else:
            super().__post_init__()
        if self.block is not None:
            check_count("block", self.block, 1)
        self._check_it_takes_noise()

    def from_noise(self, key: Array, noise: Array) -> Draw:
        (key, shared_key), n = jax.random.split(key), len(noise)
        block = int(self.block or n)
        if self._root is not None:
            if len(self._root) != block:
                raise ValueError(
                    f"rho is a matrix for {len(self._root):,} tests, and a run has {block:,}. To "
                    f"repeat it along the diagonal, give block={len(self._root)}"
                )
            runs = jnp.pad(noise, (0, -n % block)).reshape(-1, block)
            return self._with_noise(key, dot(runs, self._root.T).ravel()[:n])
        if np.ndim(self.rho):  # only here, since a stack of models for `vmap` has such a rho
            raise ValueError(
                f"rho must be one number or a matrix, not of shape {np.shape(self.rho)}. For "
                "several values, use vmap or several models"
            )
        shared = normal(shared_key, -(-n // block))[jnp.arange(n) // block]
        return self._with_noise(key, jnp.sqrt(self.rho) * shared + jnp.sqrt(1 - self.rho) * noise)


def _root_of(matrix: Array) -> Array:
    """Cholesky's factor, or NaN. A ridge as small as rounding lets a singular matrix through."""
    if matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"rho must be one number or a square matrix, not of shape {matrix.shape}")
    matrix = 1.0 * matrix
    ridge = 4 * len(matrix) * float(jnp.finfo(matrix.dtype).eps)
    root = jnp.linalg.cholesky(matrix + ridge * jnp.eye(len(matrix), dtype=matrix.dtype))
    rules = {
        "be symmetric, with no NaN": jnp.abs(matrix - matrix.T).max() < 1e-5,
        "have 1 on its diagonal": jnp.abs(jnp.diag(matrix) - 1).max() < 1e-5,
        "have no negative eigenvalue": jnp.isfinite(root).all(),
    }
    for rule, holds in rules.items():
        if is_known(holds) and not holds:
            raise ValueError(f"rho is no correlation matrix: it must {rule}")
    return jnp.where(jnp.stack(list(rules.values())).all(), root / (1 + ridge) ** 0.5, jnp.nan)


@model
class Autoregressive(OfModel):
    """As `Correlated`, with correlation rho^k between the noise of tests that are k apart.

    Time and memory grow only as the number of tests.

    >>> model = jaxfdr.simulation.Autoregressive(jaxfdr.simulation.Model2(1.0), 0.9)
    >>> p = jaxfdr.simulation.sample(model, jax.random.key(0), 1000).p
    >>> bool(jnp.corrcoef(p[1:], p[:-1])[0, 1] > 0.8)
    True
    """

    rho: float = within((-1.0, 1.0))

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_it_takes_noise()

    def from_noise(self, key: Array, noise: Array) -> Draw:
        def double(step: Array, sums: Array) -> Array:
            """Each sum takes in twice as many earlier shocks as before."""
            earlier = lax.dynamic_slice_in_dim(jnp.pad(sums, (n, 0)), n - (1 << step), n)
            return sums + jnp.asarray(self.rho, noise.dtype) ** (1 << step) * earlier

        n, shocks = len(noise), jnp.asarray(noise).at[1:].multiply(jnp.sqrt(1.0 - self.rho**2))
        return self._with_noise(key, lax.fori_loop(0, (n - 1).bit_length(), double, shocks))


@model
class Discrete(OfModel):
    """Each p of `model` is rounded up to a value that a one-sided sign test can give.

    So a null p is distributed exactly as that test's, on so many `trials`. The true `lfdr` is given
    the rounded p, and any covariates.

    >>> model = jaxfdr.simulation.Discrete(jaxfdr.simulation.Model2(0.8), trials=2)
    >>> jnp.unique(jaxfdr.simulation.sample(model, jax.random.key(0), 100).p).tolist()
    [0.25, 0.75, 1.0]
    """

    trials: int = fixed()

    def __post_init__(self) -> None:
        check_count("trials", self.trials, 1, _MOST_TRIALS)

    def draw(self, key: Array, n: int) -> Array:
        return self._ends(self.model.draw(key, n))[1]

    def density(self, p: ArrayLike) -> Array:
        """How much likelier a real effect is than a null to be rounded as p is."""
        levels = jnp.asarray(_sign_test(int(self.trials)), jnp.result_type(0.0))
        ratios = divide(jnp.diff(self.model.cdf(levels)), jnp.diff(levels))
        return ratios[jnp.searchsorted(levels[1:-1], jnp.asarray(p))]

    def cdf(self, p: ArrayLike) -> Array:
        lower, upper = self._ends(p)
        return self.model.cdf(jnp.where(p >= upper, upper, lower))

    def draw_tests(self, key: Array, n: int) -> Draw:
        return self._rounded(sample(self.model, key, n))

    def from_noise(self, key: Array, noise: Array) -> Draw:
        return self._rounded(self._with_noise(key, noise))

    def _ends(self, p: ArrayLike) -> tuple[Array, Array]:
        levels = jnp.asarray(_sign_test(int(self.trials)), jnp.result_type(0.0))
        place = jnp.searchsorted(levels[1:-1], jnp.asarray(p))
        return levels[place], jnp.where(jnp.isnan(p), jnp.nan, levels[place + 1])

    def _rounded(self, draw: Draw) -> Draw:
        """All that would give the exact p away is dropped."""
        if draw.p.shape != draw.is_null.shape:
            raise ValueError("Discrete needs a model with one p-value for each test")
        prior: ArrayLike = jnp.mean(self.pi0)
        if draw.covariates is not None:
            null = draw.lfdr * self.model.density(draw.p)
            prior = null / (null + 1 - draw.lfdr)
        lfdr = lfdr_of(prior, self.density(draw.p)) + 0 * draw.lfdr  # unknown, if that was
        return Draw(self._ends(draw.p)[1], draw.is_null, lfdr, draw.covariates)


@functools.cache
def _sign_test(trials: int) -> np.ndarray:
    """0, and then each p that it can give."""
    ways = itertools.accumulate(range(trials), lambda x, k: x * (trials - k) // (k + 1), initial=1)
    return np.array([total / 2**trials for total in itertools.accumulate(ways, initial=0)])
