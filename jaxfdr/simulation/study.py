"""Run estimators over models, sizes and replicates, and tabulate their errors."""

import functools
import inspect
import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxfdr.estimators.estimate import Estimate
from jaxfdr.simulation.metrics import density_at_nodes, density_error, error_rates, rmse
from jaxfdr.simulation.models import Draw, Model, sample

if TYPE_CHECKING:
    import polars as pl

Method = Callable[..., Estimate]
_VALUES_PER_BATCH = 2**20


def run_study(
    models: Mapping[str, Model],
    methods: Mapping[str, Method],
    sizes: Sequence[int],
    *,
    replicates: int = 100,
    seed: int = 0,
    fdr: float = 0.1,
    batch_size: int | None = None,
    progress: bool = True,
) -> "pl.DataFrame":
    """Fit every method to the same samples; return a row per model, size and method.

    The columns `rmse`, `rmise`, `fdr`, `power` and `pi0_estimate` are means over the replicates,
    each with a Monte Carlo standard error in `<name>_se`. Fits that did not converge are counted
    in `not_converged` and stay in the means.

    A method takes p. If it also has an argument named `covariates`, it gets the model's.

    Replicates are vmapped `batch_size` at a time (by default about a million p-values per
    device) and spread over all devices. A replicate's key depends only on the seed, the size and
    its number, so neither the batching nor the rest of the study changes a result.

    >>> models = {"shift": jaxfdr.simulation.Model2(pi0=0.8)}
    >>> table = jaxfdr.simulation.run_study(models, {"rwk": jaxfdr.rwk}, [500], replicates=8)
    >>> table.select("model", "n", "method", "not_converged").row(0)
    ('shift', 500, 'rwk', 0)
    """
    import polars as pl
    from rich.console import Console
    from rich.progress import track

    if min(replicates, *sizes, 1 if batch_size is None else batch_size) < 1:
        raise ValueError("replicates, sizes and batch_size must be at least 1")
    mesh = Mesh(np.array(jax.devices()), ("replicates",))
    spread = NamedSharding(mesh, PartitionSpec("replicates"))
    everywhere = NamedSharding(mesh, PartitionSpec())
    # Each stage compiles on its own, so a method compiles once per size, not once per model too.
    fitters = {name: jax.jit(jax.vmap(_on_a_draw(method))) for name, method in methods.items()}
    score = jax.jit(jax.vmap(_score, (0, 0, 0, None, None)), out_shardings=everywhere)

    console = Console(stderr=True)
    cells = list(itertools.product(models.items(), sizes))
    hidden = not (progress and (console.is_terminal or console.is_jupyter))
    rows = []
    for (label, model), n in track(
        cells, "Simulating", console=console, transient=True, disable=hidden
    ):
        wanted = min(replicates, batch_size or max(1, _VALUES_PER_BATCH // n) * mesh.size)
        batch = -(-wanted // mesh.size) * mesh.size
        draw_batch = jax.jit(functools.partial(_draw, model, seed, n, batch), out_shardings=spread)
        truth = density_at_nodes(model)
        scores: dict[str, list[dict[str, Array]]] = {name: [] for name in methods}
        for first in range(0, replicates, batch):
            draws, order = draw_batch(first)
            for name, fit in fitters.items():
                scores[name].append(
                    jax.device_get(score(fit(draws.p, draws.covariates), draws, order, truth, fdr))
                )
        cell = {"model": label, "pi0": float(model.pi0), "n": n}
        rows += [cell | {"method": name} | _average(scores[name], replicates) for name in methods]
    return pl.DataFrame(rows)


def _on_a_draw(method: Method) -> Callable[[Array, Array | None], Estimate]:
    def fit(p: Array, covariates: Array | None) -> Estimate:
        if "covariates" not in inspect.signature(method).parameters:
            return method(p)
        if covariates is None:
            raise ValueError("a method needs covariates, and one of the models has none")
        return method(p, covariates=covariates)

    return fit


def _draw(model: Model, seed: int, n: int, batch: int, first: Array) -> tuple[Draw, Array]:
    """A batch of samples, and their sort order, which all methods share."""
    key = jax.random.fold_in(jax.random.key(seed), n)
    numbers = first + jnp.arange(batch)
    draws = jax.vmap(lambda number: sample(model, jax.random.fold_in(key, number), n))(numbers)
    return draws, jnp.argsort(draws.p)


def _score(
    estimate: Estimate, draw: Draw, order: Array, truth: Array, fdr: float
) -> dict[str, Array]:
    false_share, found_share = error_rates(estimate, draw, fdr, order)
    return {
        "rmse": rmse(estimate, draw),
        "rmise": density_error(estimate, truth),
        "fdr": false_share,
        "power": found_share,
        "pi0_estimate": estimate.pi0,
        "converged": estimate.converged,
    }


def _average(batches: list[dict[str, Array]], replicates: int) -> dict[str, float]:
    def column(name: str) -> np.ndarray:
        return np.concatenate([batch[name] for batch in batches])[:replicates]

    row: dict[str, float] = {"replicates": replicates}
    for name in ("rmse", "rmise", "fdr", "power", "pi0_estimate"):
        values = column(name).astype(float)
        row[name] = values.mean()
        row[f"{name}_se"] = values.std(ddof=1) / replicates**0.5 if replicates > 1 else np.nan
    return row | {"not_converged": int(np.sum(~column("converged")))}
