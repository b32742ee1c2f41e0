"""How far one fit is from the truth, and estimators that are told the truth.

Studies average these errors over replicates. `rmse` takes an `Estimate` or a plain array of lfdr.
`realised_fdr` and `power` also take a mask, the result of `fit`, or `{"adjusted": array}`. Given a
batch of draws, as from `vmap`, each scores every sample on its own.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxfdr._options import CONFIDENCE, choose
from jaxfdr._pytree import jit
from jaxfdr.estimators.base.estimate import Estimate, Solution, ranked_by
from jaxfdr.estimators.base.lists import longest_list
from jaxfdr.estimators.base.problem import Problem
from jaxfdr.estimators.base.sample import Sample, as_vector
from jaxfdr.estimators.kernel_fit import Setting, kernel_fit
from jaxfdr.simulation.sampling import Draw, Model, batch_axes
from jaxfdr.smoothing.kernels import Function
from jaxfdr.smoothing.operators import Operators
from jaxfdr.solvers.arithmetic import divide, dot
from jaxfdr.solvers.loops import varying_like

# Counts that a study keeps beside its scores. No metric may have their names.
LISTED, REAL = "tests listed", "real effects"
# A midpoint rule in p^(1/8) reaches the spike that model 2's f² has near p = 3e-5.
_ROOTS = (np.arange(2048) + 0.5) / 2048
_NODES, _WIDTHS = _ROOTS**8, 8 * _ROOTS**7 / 2048


class GivenLfdr(NamedTuple):
    lfdr: Any


class GivenAdjusted(NamedTuple):
    """Adjusted p-values or q-values: a list takes those up to its level."""

    adjusted: Any


def named(answer: Any) -> Any:
    """A method says by a dict's one key what its array holds."""
    kinds = {("lfdr",): GivenLfdr, ("adjusted",): GivenAdjusted}
    if isinstance(answer, dict) and tuple(answer) in kinds:
        return kinds[tuple(answer)](*answer.values())
    return answer


def _for_each_sample(score: Callable[[Any, Draw], Array], answer: Any, draw: Draw) -> Array:
    if batch_axes(draw) <= 0:
        return score(named(answer), draw)
    if hasattr(answer, "summary"):
        raise ValueError("the draw is a batch of samples, as from vmap: fit and score each alone")
    return jax.vmap(lambda *one: _for_each_sample(score, *one))(answer, draw)


def rmse(estimate: Estimate | ArrayLike, draw: Draw) -> Array:
    """The root mean squared error of the lfdr at the data."""

    def score(answer: Any, draw: Draw) -> Array:
        return jnp.sqrt(jnp.mean((_lfdr_of(answer).ravel() - draw.lfdr.ravel()) ** 2))

    return _for_each_sample(score, estimate, draw)


def rmise(estimate: Estimate, model: Model) -> Array:
    """The root of ∫ (estimated f - f)² over [0, 1]."""
    return density_error(density_at_nodes(estimate), density_at_nodes(model))


def realised_fdr(estimate: Estimate | ArrayLike, draw: Draw, fdr: float = 0.1) -> Array:
    """The share of nulls among the discoveries at this FDR; 0 if there are none."""
    return _for_each_sample(
        lambda x, y: error_rates(discoveries(x, y.p, fdr), y)[0], estimate, draw
    )


def power(estimate: Estimate | ArrayLike, draw: Draw, fdr: float = 0.1) -> Array:
    """The share of the real signals that are discovered at this FDR; NaN if there are none."""

    def score(answer: Any, draw: Draw) -> Array:
        share = error_rates(discoveries(answer, draw.p, fdr), draw)[1]
        return jnp.where(jnp.all(draw.is_null), jnp.nan, share)

    return _for_each_sample(score, estimate, draw)


def density_at_nodes(model: Model | Estimate) -> Array:
    return model.density(jnp.asarray(_NODES, jnp.result_type(0.0)))


def density_error(estimated: Array, truth: ArrayLike) -> Array:
    errors = estimated - jnp.broadcast_to(truth, estimated.shape)
    return jnp.sqrt(dot(errors**2, jnp.asarray(_WIDTHS, errors.dtype)))


def _lfdr_of(estimate: Estimate | ArrayLike) -> Array:
    lfdr = jnp.asarray(local_rates(estimate))
    if lfdr.dtype == bool or isinstance(estimate, GivenAdjusted):
        raise ValueError("a mask of discoveries has no lfdr, and nor have adjusted p-values")
    return lfdr


def local_rates(answer: Any) -> Any:
    """Its lfdr or its lfsr, or else the array that it is or holds."""
    if isinstance(answer, GivenAdjusted):
        return answer.adjusted
    return getattr(answer, "lfdr", getattr(answer, "lfsr", answer))


def discoveries(answer: Any, p: Array, fdr: ArrayLike, *, by_p: bool = True) -> Array:
    """The longest list whose mean lfdr is within `fdr`, unless the answer has a list of its own.

    An `Estimate` without a prior for each test is ranked by p, as in the paper. Any other lfdr is
    ranked by itself.
    """
    if isinstance(answer, Estimate):
        by_p &= answer.prior_null is None and p.size == answer.lfdr.size
        return ranked_by(answer, p.ravel() if by_p else None).discoveries(fdr)
    if hasattr(answer, "discoveries") and not hasattr(answer, "svalue"):
        return jnp.asarray(answer.discoveries(fdr=fdr)).ravel()
    given = jnp.asarray(local_rates(answer))
    rates: Any = getattr(answer, "svalue", getattr(answer, "fdr", None))
    rates = given if isinstance(answer, GivenAdjusted) else rates
    if np.shape(rates) == given.shape:
        return jnp.asarray(rates).ravel() <= fdr
    return given.ravel() if given.dtype == bool else _by_lfdr(given, fdr)


@jax.jit
def _by_lfdr(given: Array, fdr: ArrayLike) -> Array:
    lfdr = jnp.clip(as_vector(given.ravel()), 0, 1)
    return longest_list(lfdr, lfdr - fdr)


def error_rates(found: Array, draw: Draw) -> tuple[Array, Array]:
    """The share of these discoveries that are false, and of the real effects that they hold."""
    found = found.reshape(draw.is_null.shape)
    return _share(draw.is_null, found, draw), _share(found, ~draw.is_null, draw)


def _share(marked: Array, among: Array, draw: Draw) -> Array:
    part, whole = (_count(x).astype(draw.p.dtype) for x in (marked & among, among))
    return part / jnp.maximum(whole, 1)


def _count(marked: Array) -> Array:
    return jnp.sum(marked, dtype=jnp.int32)


def errors_of_list(found: Array, answer: Any, draw: Draw) -> dict[str, Array]:
    """A discovery's sign is that of its shrunken effect, or else of its estimate."""
    scores = dict(zip(("fdr", "power"), error_rates(found, draw), strict=True))
    scores |= {LISTED: _count(found), REAL: _count(~draw.is_null)}
    if draw.effect is not None:
        claimed: Any = answer.mean if _has_effects(answer) else draw.estimate
        scores["wrong_sign"] = _share(jnp.sign(claimed) * draw.effect <= 0, found, draw)
    return scores


def errors_of_fit(answer: Any, draw: Draw, truth: ArrayLike) -> dict[str, Any]:
    """Those that the answer allows. `truth` is the true f at the nodes."""
    rates = jnp.asarray(local_rates(answer))
    scores: dict[str, Any] = {"failed": jnp.isnan(rates).any() | jnp.isnan(draw.p).all()}
    if _has_effects(answer) and draw.effect is not None:
        scores["rmse"] = jnp.sqrt(jnp.mean((answer.mean - draw.effect) ** 2))
    elif rates.dtype != bool and not isinstance(answer, GivenAdjusted):
        scores["rmse"] = rmse(rates, draw)
    if hasattr(answer, "interval") and draw.effect is not None:
        lower, upper = answer.interval(CONFIDENCE)
        is_covered = (lower <= draw.effect) & (draw.effect <= upper)
        scores["coverage"] = jnp.mean(is_covered, dtype=draw.p.dtype)
    if getattr(answer, "pi0", None) is not None:
        scores["pi0_estimate"] = jnp.mean(jnp.asarray(answer.pi0))  # over any separate families
    if isinstance(answer, Estimate):
        scores["rmise"] = density_error(density_at_nodes(answer), truth)
        scores["rmise"] += jnp.where(jnp.isnan(draw.lfdr).all(), jnp.nan, 0)  # no truth is known
    if hasattr(answer, "converged"):
        scores["converged"] = jnp.all(jnp.asarray(answer.converged))
    return scores


def _has_effects(answer: Any) -> bool:
    return hasattr(answer, "lfsr") and hasattr(answer, "mean")


@jit
def oracle(
    draw: Draw,
    weights: str = "f2",
    *,
    pi0: Setting = None,
    bandwidth: Setting = None,
    kernel: str | Function = "triangular",
    scale: str = "p",
    exact: bool = False,
) -> Estimate:
    """The kernel sum weighted by the true labels ("f1") or the true posterior ("f2")."""
    sample = Sample.of(draw.p, scale=scale)
    truth = sample.scalar(choose("weights", weights, {"f1": ~draw.is_null, "f2": 1 - draw.lfdr}))

    def solve(problem: Problem) -> Solution:
        mass = problem.counts * problem.weights_at_points(sample, truth)
        return Solution(problem.smoother.curve(divide(mass, mass.sum())), truth)

    return kernel_fit(solve, sample, pi0, bandwidth, kernel, exact, signed_kernel_ok=True)


def population_iteration(
    model: Model, operators: Operators, start: ArrayLike, steps: int = 100
) -> tuple[Array, Array]:
    """msl with the true g in place of a sample (Proposition 2).

    `start` is a density at the nodes of `operators`, on the p scale. Returns f_t, a row for each
    t = 0, ..., steps, and the criterion l(f_t) = ∫ g log(g / (pi0 + (1 - pi0) Nf_t)).
    """
    pi0, nodes, widths = model.pi0, operators.nodes, operators.widths
    # Averages over each node's cell stay finite where f is unbounded.
    edges = jnp.concatenate([nodes[:1], (nodes[1:] + nodes[:-1]) / 2, nodes[-1:]])
    g = pi0 + (1 - pi0) * jnp.diff(model.cdf(edges)) / widths

    def step(f: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        signal = (1 - pi0) * operators.N(f)
        weighted = g * signal / (pi0 + signal)
        criterion = jnp.sum(widths * g * jnp.log(g / (pi0 + signal)))
        return operators.S(weighted) / jnp.sum(widths * weighted), (f, criterion)

    first = varying_like(jnp.asarray(start, g.dtype), (g, operators))
    return lax.scan(step, first, length=steps + 1)[1]
