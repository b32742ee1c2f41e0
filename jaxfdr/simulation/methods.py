"""Running any method on a batch of samples: vmapped if JAX can trace it, or else one at a time."""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfdr.estimators.estimate import Estimate
from jaxfdr.simulation.metrics import density_at_nodes

Method = Callable[..., Any]


class Answer(NamedTuple):
    """What a method says. None stands for what it does not."""

    lfdr: Array
    pi0: Array | None
    converged: Array | None
    density: Array | None  # at the nodes of the integrated error
    prior_null: Array | None


class Fitter:
    def __init__(self, name: str, method: Method) -> None:
        self._name, self._method = name, method
        try:
            self._covariates = inspect.signature(method).parameters.get("covariates")
        except ValueError:  # a built-in has no signature
            self._covariates = None
        self._vmapped = jax.jit(jax.vmap(self._fit))

    def ranks_by_p(self, answer: Answer, covariates: Array | None) -> bool:
        return answer.prior_null is None and not (self._covariates and covariates is not None)

    def __call__(self, p: Array, covariates: Array | None, wanted: int) -> Answer:
        """A row for each sample. Those beyond the first `wanted` are only padding."""
        taken = self._covariates
        if taken and taken.default is taken.empty and covariates is None:
            raise ValueError("a method needs covariates, and one of the models has none")
        given = p, covariates if taken else None
        try:
            self._vmapped.trace(*given)
        except Exception:  # any fault that is not about tracing will recur below
            return self._one_at_a_time(given, wanted)
        return self._vmapped(*given)

    def _one_at_a_time(self, given: tuple[Array, Array | None], wanted: int) -> Answer:
        p, covariates = jax.tree.map(np.array, given)
        answers = [
            self._fit(p[row], None if covariates is None else covariates[row])
            for row in range(min(wanted, len(p)))
        ]
        padded = answers + answers[-1:] * (len(p) - len(answers))
        return jax.tree.map(lambda *rows: np.stack(rows), *padded)

    def _fit(self, p: Array, covariates: Array | None) -> Answer:
        said = self._method(p) if covariates is None else self._method(p, covariates=covariates)
        lfdr = getattr(said, "lfdr", said)
        if isinstance(lfdr, tuple | dict | None) or np.shape(lfdr) != p.shape:
            raise ValueError(
                f"method {self._name!r} must return an lfdr for each of the {len(p):,} tests, or "
                f"an object that has one as `lfdr`; this {type(said).__name__} is neither"
            )
        lfdr = jnp.asarray(lfdr, p.dtype)
        if isinstance(said, Estimate):
            return Answer(lfdr, said.pi0, said.converged, density_at_nodes(said), said.prior_null)
        return Answer(lfdr, getattr(said, "pi0", None), None, None, None)
