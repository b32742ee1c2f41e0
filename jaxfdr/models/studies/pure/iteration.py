"""msl in several dimensions: each step lowers the penalised, smoothed negative log-likelihood."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfdr.models.studies.pure.mixture import (
    Kernels,
    PatternMixture,
    first_guess,
    log_likelihoods,
    smoother,
)
from jaxfdr.smoothing.operators import floored
from jaxfdr.solvers.arithmetic import dot, tangent_only
from jaxfdr.solvers.fixed_point import iterate
from jaxfdr.solvers.loops import repeat

# Made-up tests, which lean the fit away from replication. These many are in each class with at
# most one real effect, and these many times √n are null in each study of each class.
_UNREPLICATED, _NULLS = 3.0, 0.16
_USUAL_EFFECTS = 2.0  # in each f
_GAIN_LEFT, _MOST_STEPS = 0.03, 1_000  # the gain is of one step, in log-likelihood
_LONGEST_STRIDE = 12
_STEPS_OF_A_GRADIENT = 100


class StudyCounts(NamedTuple):
    kernels: Kernels
    rows: Array  # a bin per study
    counts: Array  # of the tests that each row stands for


class _Search(NamedTuple):
    trial: PatternMixture
    stride: Array  # how many steps' length the trial is from the best so far
    loss: Array  # the best so far
    plain: PatternMixture  # one step from the best so far, which cannot be worse


def fit_patterns(problem: StudyCounts, signed: bool) -> tuple[PatternMixture, Array]:
    """And whether it converged. Steps are stretched for as long as that lowers the loss."""

    def step(search: _Search) -> tuple[_Search, Array]:
        plain, loss = msl_step(search.trial, problem, signed)
        stride = jnp.minimum(1.5 * search.stride, _LONGEST_STRIDE)
        onward = _Search(_stretched(search.trial, plain, stride), stride, loss, plain)
        back = search._replace(trial=search.plain, stride=jnp.ones_like(stride))
        is_better = (loss < search.loss) | (search.stride == 1)
        gain = jnp.where(is_better, (search.loss - loss) / search.stride, jnp.inf)
        return jax.tree.map(lambda *x: jnp.where(is_better, *x), onward, back), gain

    # In a large table the last small gains would take long, and move nothing.
    tolerance = _GAIN_LEFT * jnp.maximum(problem.counts.sum() / 20_000, 1)
    first, one = starting_mixture(problem.rows.shape[1], tolerance.dtype), jnp.ones_like(tolerance)
    search, _, converged = iterate(
        step, _Search(first, one, jnp.inf * one, first), tolerance, _MOST_STEPS
    )
    return search.plain, converged


def moved_mixture(
    mixture: PatternMixture, problem: StudyCounts, flows: StudyCounts, signed: bool
) -> PatternMixture:
    """The same mixture, with a derivative in the counts of `flows`, which are 0.

    It is carried through so many steps. Like the fit itself, that stops short along the directions
    that the data hardly determine.
    """
    counts = jnp.append(problem.counts, flows.counts)
    both = StudyCounts(problem.kernels, jnp.vstack([problem.rows, flows.rows]), counts)
    push = jax.tree.map(tangent_only, msl_step(mixture, both, signed)[0])
    _, carry_on = jax.linearize(lambda x: msl_step(x, problem, signed)[0], mixture)
    move = repeat(lambda x: jax.tree.map(jnp.add, carry_on(x), push), push, _STEPS_OF_A_GRADIENT)
    return jax.tree.map(jnp.add, mixture, move)


def _stretched(old: PatternMixture, new: PatternMixture, stride: Array) -> PatternMixture:
    """On the log scale, keeping each total."""

    def stretch(old: Array, new: Array) -> Array:
        far = new * jnp.clip(new / old, 0.5, 2) ** (stride - 1)
        return far * new.sum(axis=-1, keepdims=True) / far.sum(axis=-1, keepdims=True)

    stretched = jax.tree.map(stretch, old, new)
    total = dot(stretched.shifts, smoother(stride.dtype).widths)
    return stretched._replace(shifts=stretched.shifts / total[..., None])


def starting_mixture(studies: int, dtype: jnp.dtype) -> PatternMixture:
    classes, states = (jnp.asarray(x, dtype) for x in first_guess(studies))
    return PatternMixture(classes, states, jnp.tile(_usual_shifts(dtype), (studies, 1, 1)))


def msl_step(
    mixture: PatternMixture, problem: StudyCounts, signed: bool
) -> tuple[PatternMixture, Array]:
    """The next mixture, and the loss at this one.

    The likelihood is linear in each weight. So a weight times the slope in it is the number of
    tests that it accounts for. The new f is S of those numbers, as in the paper.
    """
    operators = smoother(problem.counts.dtype)
    made_up = _made_up_tests(mixture, operators.widths, problem.counts.sum())

    def objective(smoothed: PatternMixture) -> Array:
        fit = dot(problem.counts, log_likelihoods(smoothed, problem.kernels, problem.rows, signed))
        pairs = zip(made_up, smoothed, strict=True)
        return fit + sum(jnp.sum(tests * jnp.log(x + 1e-30)) for tests, x in pairs)

    smoothed = mixture._replace(shifts=jax.vmap(jax.vmap(operators.N))(mixture.shifts))
    value, slopes = jax.value_and_grad(objective)(smoothed)
    shares = (x * slope for x, slope in zip(smoothed, slopes, strict=True))
    classes, states, masses = (x / x.sum(axis=-1, keepdims=True) for x in shares)
    shifts = jax.vmap(jax.vmap(lambda mass: floored(operators.S(mass / operators.widths))))(masses)
    return PatternMixture(classes, states, shifts), -value


def _made_up_tests(like: PatternMixture, widths: Array, n: Array) -> PatternMixture:
    studies, dtype = len(like.shifts), widths.dtype
    classes = np.where(np.arange(len(like.classes)) <= studies, _UNREPLICATED, 1e-3)
    states = jnp.full_like(like.states, 1e-3).at[..., 0].set(_NULLS * jnp.sqrt(n))
    shifts = jnp.tile(_USUAL_EFFECTS * _usual_shifts(dtype) * widths[None], (studies, 1, 1))
    return PatternMixture(jnp.asarray(classes, dtype), states, shifts)


def _usual_shifts(dtype: jnp.dtype) -> Array:
    """A row for each strength: a narrow bump, and one with a long tail."""
    operators = smoother(dtype)
    x = operators.nodes
    densities = jnp.stack([jnp.exp(-((x - 2.3) ** 2)), (x - x[0] + 0.1) ** 3 * jnp.exp(-1.2 * x)])
    return densities / dot(densities, operators.widths)[:, None]
