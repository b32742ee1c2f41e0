"""Gradients in the design of an experiment: of any mean score, and of the sample size."""

import functools
import inspect
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from jax.typing import ArrayLike

from jaxfdr.simulation import noncentral
from jaxfdr.simulation.batches import usual_batch
from jaxfdr.simulation.parameters import ANY, check_count, is_known, limits_of
from jaxfdr.simulation.sampling import Draw, Model, sample
from jaxfdr.solvers.arithmetic import divide
from jaxfdr.solvers.fixed_point import bisect
from jaxfdr.solvers.loops import in_blocks

_MOST_PARAMETERS = 1_000  # each costs two simulations
_FEWEST, _MOST = 2.0, 1e9  # samples per group


def expected(
    score: Callable[[Draw], Any], model: Model, key: Array, n: int, replicates: int = 1_000
) -> Any:
    """The mean of `score(draw)` over samples of n tests, with a true gradient in the model.

    A list is a step function of the data, so JAX's own gradient of its power is 0. The mean is
    smooth. Its gradient here is a central difference, on the same random numbers, in each of the
    model's parameters and in any number that `score` closes over. The step is 0.025 times the
    parameter's size, or at least 0.025, but no more than 15% of the way to a limit such as pi0 = 1.
    Each call compiles anew, so put a loop over designs under `jit`.

    Args:
        score: A function that JAX can trace, which gives a number or any pytree of arrays. A NaN is
            left out of its mean, as `power` is where nothing is real. If it has an argument named
            `key`, it gets one for each replicate.
        model: A pytree, if it is to have a gradient.
        key: It fixes the samples.
        n: The number of tests in each.
        replicates: How many samples to draw. A gradient needs more than a mean does.

    >>> def power(mu):
    ...     model = jaxfdr.simulation.Model2(0.8, mu)
    ...     score = lambda draw: jaxfdr.simulation.power(jaxfdr.step_up(draw.p, 0.1), draw)
    ...     return jaxfdr.simulation.expected(score, model, jax.random.key(0), 500)
    >>> round(float(jax.grad(power)(2.5)), 1)
    0.5
    """
    check_count("replicates", replicates, 1)
    paths, structure = jax.tree.flatten_with_path(model)
    free = [i for i, (_, leaf) in enumerate(paths) if isinstance(leaf, jax.core.Tracer)]
    asks_for_key = "key" in inspect.signature(score).parameters

    def mean(key: Array, *numbers: Array) -> Any:
        given = dict(zip(free, numbers, strict=True))
        changed = jax.tree.unflatten(
            structure, [given.get(i, leaf) for i, (_, leaf) in enumerate(paths)]
        )

        def one(number: Array) -> Any:
            model_key, own_key = jax.random.split(jax.random.fold_in(key, number))
            draw = sample(changed, model_key, n)
            scores = score(draw, **({"key": own_key} if asks_for_key else {}))
            return jax.tree.map(lambda x: jnp.where(jnp.isnan(draw.p).all(), jnp.nan, x), scores)

        scores = in_blocks(jax.vmap(one), [jnp.arange(replicates)], usual_batch(n))
        return jax.tree.map(lambda x: jnp.nanmean(x, axis=0), scores)

    # Whatever `score` closes over becomes an argument too.
    arguments = key, *(paths[i][1] for i in free)
    traced, shapes = jax.make_jaxpr(mean, return_shape=True)(*arguments)
    limits = [ANY] * (len(traced.consts) + 1) + [_limits(model, paths[i][0]) for i in free]
    function = functools.partial(_evaluated, traced.jaxpr)
    means = _by_differences(function, limits)(*traced.consts, *arguments)
    return jax.tree.unflatten(jax.tree.structure(shapes), means)


def _evaluated(program: Any, *inputs: Any) -> list[Array]:
    closed_over = len(program.constvars)
    return jax.core.eval_jaxpr(program, inputs[:closed_over], *inputs[closed_over:])


def _limits(model: Any, path: tuple[Any, ...]) -> tuple[float, float]:
    names = [getattr(step, "name", "") for step in path] or [""]
    owner = functools.reduce(lambda x, name: getattr(x, name, None), names[:-1], model)
    return limits_of(owner, names[-1])


def _by_differences(function: Callable[..., list[Array]], limits: list[Any]) -> Any:
    smooth = jax.custom_jvp(function := jax.jit(function))

    def slopes(inputs: tuple[Array, ...], place: int) -> list[Array]:
        x, (low, high) = jnp.ravel(inputs[place]), limits[place]
        if x.size > _MOST_PARAMETERS:
            raise ValueError(
                f"a gradient of expected costs two simulations for each number, and an array has "
                f"{x.size:,}: the limit is {_MOST_PARAMETERS:,}. Use a model with few parameters"
            )
        room, usual = jnp.minimum(x - low, high - x), 0.025 * jnp.maximum(jnp.abs(x), 1)
        step = jnp.where(room > 0, jnp.clip(0.15 * room, 1e-4, usual), usual)
        ends = jnp.clip(jnp.concatenate([x + step, x - step]), low, high)

        def moved_to(move: tuple[Array, Array]) -> list[Array]:
            moved = x.at[move[0]].set(move[1]).reshape(jnp.shape(inputs[place]))
            return function(*inputs[:place], moved, *inputs[place + 1 :])

        means = lax.map(moved_to, (jnp.tile(jnp.arange(x.size), 2), ends))
        rises = (jnp.subtract(*jnp.split(y, 2)) for y in means)
        return [jnp.apply_along_axis(divide, 0, y, ends[: x.size] - ends[x.size :]) for y in rises]

    def derivative(inputs: tuple[Array, ...], moves: tuple[Any, ...]) -> Any:
        means = smooth(*inputs)
        changes = [jnp.zeros_like(y) for y in means]
        for place, move in enumerate(moves):
            if not isinstance(move, SymbolicZero) and jax.typeof(move).dtype != jax.dtypes.float0:
                parts = (
                    jnp.tensordot(jnp.ravel(move), y, 1, precision="highest")
                    for y in slopes(inputs, place)
                )
                changes = [y + part.astype(y.dtype) for y, part in zip(changes, parts, strict=True)]
        return means, changes

    smooth.defjvp(derivative, symbolic_zeros=True)
    return smooth


def sample_size(
    effect: ArrayLike, pi0: ArrayLike, power: ArrayLike = 0.8, fdr: ArrayLike = 0.05
) -> Array:
    """The samples per group at which two-sided, two-sample t-tests find a share `power` of effects.

    A list of the p up to t has an FDR of pi0 t / (pi0 t + (1 - pi0) power), which gives t. The size
    follows from the noncentral t (Liu and Hwang, 2007). It is not rounded, and is at least 2. It
    holds for many independent tests, and for a method that knows pi0, as `fit` nearly does. For
    Benjamini-Hochberg, multiply `fdr` by `pi0`.

    The arguments broadcast, and have gradients. A power that no size reaches raises ValueError, or
    gives NaN if it is traced.

    Args:
        effect: The difference between the groups' means, in standard deviations.
        pi0: The share of true nulls.
        power: The share of the real effects to find.
        fdr: The level.

    >>> round(float(jaxfdr.simulation.sample_size(1.0, pi0=0.9)), 1)
    29.0
    """
    size = _sample_size(*(1.0 * jnp.asarray(x) for x in (effect, pi0, power, fdr)))
    if is_known(size) and np.isnan(size).any():
        raise ValueError(
            f"no sample size under {_MOST:,.0f} reaches that power. power and fdr must lie "
            "strictly between 0 and 1, pi0 must be under 1, and the effect must not be 0"
        )
    return size


@jax.jit
@jnp.vectorize
def _sample_size(effect: Array, pi0: Array, power: Array, fdr: Array) -> Array:
    line = jnp.minimum(fdr * (1 - pi0) * power / jnp.maximum(pi0 * (1 - fdr), 1e-9), 1 - 1e-4)

    def power_at(log_size: Array) -> Array:
        size, df = jnp.exp(log_size), 2 * jnp.expm1(log_size)
        log_t = bisect(lambda x: -noncentral.tail(jnp.exp(x), 0, df), -line, -12.0, 18.0)
        return noncentral.tail(jnp.exp(log_t), effect * jnp.sqrt(size / 2), df)

    log_size = bisect(power_at, power, math.log(_FEWEST) - 0.1, math.log(_MOST) + 0.1)
    size = jnp.exp(jnp.maximum(log_size, math.log(_FEWEST)))
    shares = jnp.stack([power, 1 - power, fdr, 1 - fdr, 1 - pi0])
    is_valid = jnp.all(shares > 0) & (pi0 >= 0) & (size < _MOST) & jnp.isfinite(effect)
    return size * jnp.where(is_valid, 1, jnp.nan)
