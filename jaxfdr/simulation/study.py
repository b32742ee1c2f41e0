"""Run estimators over models, sizes and replicates, and tabulate their errors."""

import functools
import itertools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxfdr.simulation.methods import Answer, Fitter, Method
from jaxfdr.simulation.metrics import density_at_nodes, density_error, error_rates, rmse
from jaxfdr.simulation.models import Draw, Model, sample

if TYPE_CHECKING:
    import polars as pl

_VALUES_PER_BATCH = 2**20
_METRICS = "rmse", "rmise", "fdr", "power", "pi0_estimate"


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
    per_replicate: bool = False,
) -> "pl.DataFrame":
    """Fit every method to the same samples; return a row per model, size and method.

    The columns `rmse`, `rmise`, `fdr`, `power` and `pi0_estimate` are means over the replicates,
    each with a Monte Carlo standard error in `<name>_se`. Fits that did not converge are counted
    in `not_converged` and stay in the means. With `per_replicate` there is a row for each
    `replicate` instead, with its metrics and `converged`, so that methods can be compared in pairs.

    A method takes p. If it also has an argument named `covariates`, it gets the model's. It returns
    an `Estimate`, an array of lfdr, or any object with an `lfdr`; a metric that needs more than it
    gives is null. A method that JAX cannot trace is called on NumPy arrays, one sample at a time.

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
    fitters = {name: Fitter(name, method) for name, method in methods.items()}
    score = jax.jit(jax.vmap(_score, (0, 0, 0, None, None)), out_shardings=everywhere)

    console = Console(stderr=True)
    cells = list(itertools.product(models.items(), sizes))
    hidden = not (progress and (console.is_terminal or console.is_jupyter))
    tables = []
    for (label, model), n in track(
        cells, "Simulating", console=console, transient=True, disable=hidden
    ):
        wanted = min(replicates, batch_size or max(1, _VALUES_PER_BATCH // n) * mesh.size)
        batch = -(-wanted // mesh.size) * mesh.size
        draw_batch = jax.jit(functools.partial(_draw, model, seed, n, batch), out_shardings=spread)
        truth = density_at_nodes(model)
        scores: dict[str, list[dict[str, Any]]] = {name: [] for name in methods}
        for first in range(0, replicates, batch):
            draws, order = draw_batch(first)
            for name, fit in fitters.items():
                answer = fit(draws.p, draws.covariates, replicates - first)
                by_p = fit.ranks_by_p(answer, draws.covariates)
                found = score(answer, draws, order if by_p else None, truth, fdr)
                scores[name].append(jax.device_get(found))
        for name, batches in scores.items():
            cell = {"model": label, "pi0": float(model.pi0), "n": np.int64(n), "method": name}
            columns = jax.tree.map(lambda *parts: np.concatenate(parts)[:replicates], *batches)
            tables.append(cell | (_each if per_replicate else _average)(columns, replicates))
    types: dict[str, Any] = {f"{name}{end}": pl.Float64 for name in _METRICS for end in ("", "_se")}
    types |= {"converged": pl.Boolean, "not_converged": pl.Int64}
    frames = [
        pl.DataFrame(table).cast({name: types[name] for name in types.keys() & table.keys()})
        for table in tables
    ]
    return pl.concat(frames) if frames else pl.DataFrame()


def _draw(model: Model, seed: int, n: int, batch: int, first: Array) -> tuple[Draw, Array]:
    """A batch of samples, and their sort order, which all methods share."""
    key = jax.random.fold_in(jax.random.key(seed), n)
    numbers = first + jnp.arange(batch)
    draws = jax.vmap(lambda number: sample(model, jax.random.fold_in(key, number), n))(numbers)
    return draws, jnp.argsort(draws.p)


def _score(
    answer: Answer, draw: Draw, order: Array | None, truth: Array, fdr: float
) -> dict[str, Array | None]:
    false_share, found_share = error_rates(answer.lfdr, draw, fdr, order)
    return {
        "rmse": rmse(answer.lfdr, draw),
        "rmise": None if answer.density is None else density_error(answer.density, truth),
        "fdr": false_share,
        "power": found_share,
        "pi0_estimate": answer.pi0,
        "converged": answer.converged,
    }


def _each(columns: dict[str, np.ndarray | None], replicates: int) -> dict[str, Any]:
    in_order = {name: columns[name] for name in (*_METRICS, "converged")}
    return {"replicate": np.arange(replicates)} | in_order


def _average(columns: dict[str, np.ndarray | None], replicates: int) -> dict[str, Any]:
    row: dict[str, Any] = {"replicates": replicates}
    for name in _METRICS:
        row[name] = row[f"{name}_se"] = None
        if (values := columns[name]) is not None:
            row[name] = values.mean(dtype=float)
            spread = values.std(ddof=1, dtype=float) if replicates > 1 else np.nan
            row[f"{name}_se"] = spread / replicates**0.5
    converged = columns["converged"]
    return row | {"not_converged": None if converged is None else int(np.sum(~converged))}
