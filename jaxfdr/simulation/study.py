"""Run estimators over models, sizes and replicates, and tabulate their errors."""

import functools
import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec

import jaxfdr
from jaxfdr._options import check_level
from jaxfdr.simulation.checkpoint import Cell, Checkpoint
from jaxfdr.simulation.methods import Batch, ByMetric, Scorer, StudyMethod
from jaxfdr.simulation.metrics import LISTED, REAL, density_at_nodes
from jaxfdr.simulation.sampling import FROM_THE_KEY, Draw, Model, own_sampler, sample
from jaxfdr.simulation.table import check_names, tabulate

if TYPE_CHECKING:
    import polars as pl

_VALUES_PER_BATCH = 2**20
_REPEATED = 8  # stored replicates of each model, by which a method is known again
_NOTABLE_MOVE = 0.1
_OF_THE_FIT = "failed", "rmse", "rmise", "pi0_estimate", "coverage"
_FOR_METHODS = 2**31 - 1  # folded into a replicate's key; `split` and small numbers are the model's


class Sampler:
    """Batches of replicates: vmapped if JAX can trace the model, or else one at a time."""

    def __init__(self, model: Model, seed: int, n: int, sharding: Any) -> None:
        self._model, self._seed, self._n, self._sharding = model, seed, n, sharding
        self._vmapped = jax.jit(jax.vmap(self._draw), out_shardings=sharding)

    def __call__(self, numbers: np.ndarray) -> Batch:
        try:
            self._vmapped.trace(numbers)
        except Exception:  # any fault that is not about tracing will recur below
            draws = jax.tree.map(lambda *rows: np.stack(rows), *map(self._draw, numbers))
            draws = jax.device_put(draws, self._sharding)
        else:
            draws = self._vmapped(numbers)
        keys = jax.vmap(lambda x: jax.random.fold_in(self._key(x), _FOR_METHODS))(numbers)
        return Batch(draws, keys)

    def _key(self, number: Any) -> Array:
        return jax.random.fold_in(jax.random.fold_in(jax.random.key(self._seed), self._n), number)

    def _draw(self, number: Any) -> Draw:
        return sample(self._model, self._key(number), self._n)


def fingerprint(label: str, model: Model, n: int) -> list[float]:
    """A few numbers that tell this model from others. It must draw by its key, and by that alone.

    JAX runs a model's Python once, so any other randomness would be the same in every replicate.
    """
    key, other_key = jax.random.key(0), jax.random.key(1)
    draw, again = (jax.tree.leaves(sample(model, key, n)) for _ in range(2))
    is_repeatable = all(
        np.array_equal(x, y, equal_nan=True) for x, y in zip(draw, again, strict=True)
    )
    is_frozen = False
    if not own_sampler(model):
        signals, others = (np.asarray(model.draw(x, n)) for x in (key, other_key))
        # A constant, or a row of quantiles, is fixed on purpose.
        is_frozen = (
            np.array_equal(signals, others) and len(set(np.sign(np.diff(signals))) - {0}) > 1
        )
    if is_frozen or not is_repeatable:
        raise ValueError(f"model {label!r} does not follow its key. {FROM_THE_KEY}")
    return [
        float(model.pi0),
        *(float(np.mean(np.nan_to_num(np.asarray(x, float), posinf=0, neginf=0))) for x in draw),
    ]


def run_study(
    models: Mapping[str, Model],
    methods: Mapping[str, StudyMethod],
    sizes: Sequence[int],
    *,
    replicates: int = 100,
    seed: int = 0,
    fdr: float | Sequence[float] = 0.1,
    batch_size: int | None = None,
    progress: bool = True,
    per_replicate: bool = False,
    metrics: Mapping[str, StudyMethod] | None = None,
    checkpoint: str | Path | None = None,
) -> "pl.DataFrame":
    """Fit every method to the same samples; return a row per model, size, method and `level`.

    The columns `rmse`, `rmise`, `fdr`, `power` and `pi0_estimate` are means over the replicates,
    each with a Monte Carlo standard error in `<name>_se`. One that needs more than a method gives
    is null. `power` leaves out the replicates that have no real effect. A study of effect sizes
    also has `wrong_sign` and `coverage`. Fits that did not converge are counted in `not_converged`,
    and those that warned in `warned`. Both stay in the means. Replicates that raised an error or
    gave NaN are counted in `failed`, and are left out of them. If a method raises on every
    replicate of the study, so does the study.

    Args:
        models: The models, by name. Each must take all its randomness from its key.
        methods: Functions of p, by name. One also gets, by name, whichever it asks for of `fdr`
            (the level), `key`, `draw`, and the draw's `covariates`, `z`, `estimate`, `se` and `df`.
            It returns a mask of discoveries, any of jaxfdr's results, `{"lfdr": array}`, or
            `{"adjusted": array}` for adjusted p-values. It takes its randomness from `key`. One
            that JAX cannot trace is called on NumPy arrays, one sample at a time.
        sizes: The numbers of tests.
        replicates: How many samples to draw of each model and size.
        seed: A replicate depends only on this, its size and its number. So neither the batching nor
            the rest of the study changes a result.
        fdr: The level at which to call discoveries, or several.
        batch_size: How many replicates are vmapped at a time, spread over all devices. By default
            it is about a million p-values per device.
        progress: Show a bar, if someone is watching.
        per_replicate: Give a row for each `replicate`, with its metrics, `converged` and `failed`,
            so that methods can be compared in pairs.
        metrics: More columns, by name: functions from a method's answer and the `Draw` to one
            number. An argument named `found` gets the mask of discoveries, and one named `fdr` the
            level. Where a metric raises an error or gives NaN, only that metric is left out.
        checkpoint: A file that keeps the results so far. The same call resumes from it, also with
            more replicates, methods, models or sizes. A file from other settings is refused.

    >>> models = {"shift": jaxfdr.simulation.Model2(pi0=0.8)}
    >>> table = jaxfdr.simulation.run_study(models, {"rwk": jaxfdr.rwk}, [500], replicates=8)
    >>> table.select("model", "n", "method", "not_converged").row(0)
    ('shift', 500, 'rwk', 0)
    """
    from rich.console import Console
    from rich.progress import track

    if min(replicates, *sizes, 1 if batch_size is None else batch_size) < 1:
        raise ValueError("replicates, sizes and batch_size must be at least 1")
    levels, sizes = np.ravel(fdr).astype(float).tolist(), list(map(int, sizes))
    metrics = metrics or {}
    for level in levels or [np.nan]:
        check_level("fdr", level)
    check_names(metrics)
    settings = {
        "seed": int(seed),
        "fdr": levels,
        "metrics": list(metrics),
        "precision": jnp.result_type(0.0).name,
    }
    stored = Checkpoint(checkpoint, settings)
    for label, model in models.items():
        stored.admit(
            str(label), min(sizes, default=1), functools.partial(fingerprint, label, model)
        )
    study = _Study(models, methods, levels, metrics, seed, stored)
    study.check_methods(sizes, replicates)
    console = Console(stderr=True)
    hidden = not (progress and (console.is_terminal or console.is_jupyter))
    cells = list(itertools.product(models, sizes))
    try:
        for label, n in track(cells, "Simulating", console=console, transient=True, disable=hidden):
            study.run(str(label), n, replicates, batch_size)
    finally:
        stored.save()
    rows = []
    for (label, n), name in itertools.product(cells, methods):
        head = {"model": label, "pi0": float(models[label].pi0), "n": n, "method": name}
        done = stored[Cell(str(label), n, str(name))]
        rows.append((head, done.only(done.numbers < replicates).scores))
    for method, scorer in enumerate(study.scorers.values()):
        own = [scores for _, scores in rows[method :: len(methods)]]
        if scorer.error and all(scores["failed"].all() for scores in own):
            raise scorer.error
    return tabulate(rows, levels, list(metrics), per_replicate)


class _Study:
    def __init__(
        self,
        models: Mapping[str, Model],
        methods: Mapping[str, StudyMethod],
        levels: list[float],
        metrics: Mapping[str, StudyMethod],
        seed: int,
        stored: Checkpoint,
    ) -> None:
        self._models = {str(label): model for label, model in models.items()}
        self._seed, self._stored = seed, stored
        self._mesh = Mesh(np.array(jax.devices()), ("replicates",))
        everywhere = NamedSharding(self._mesh, PartitionSpec())
        # Drawing compiles on its own, so a method compiles once per size, not once per model too.
        self.scorers = {
            str(name): Scorer(name, method, levels, metrics, everywhere)
            for name, method in methods.items()
        }

    def run(self, model: str, n: int, replicates: int, batch_size: int | None) -> None:
        cells = [Cell(model, n, method) for method in self.scorers]
        for cell in cells:
            self._count_real_effects(cell)
        to_do = {cell: self._stored.to_do(cell, replicates) for cell in cells}
        if not len(wanted := functools.reduce(np.union1d, to_do.values(), np.zeros(0, int))):
            return
        devices = self._mesh.size
        size = min(len(wanted), batch_size or max(1, _VALUES_PER_BATCH // n) * devices)
        size = -(-size // devices) * devices
        sampler, truth = self._sampler(model, n), density_at_nodes(self._models[model])
        for numbers in np.split(wanted, range(size, len(wanted), size)):
            batch = sampler(np.resize(numbers, size))
            for cell, own in to_do.items():
                if len(rows := np.flatnonzero(np.isin(numbers, own))):
                    for part in self.scorers[cell.method](batch, truth, rows):
                        self._stored.add(cell, numbers[part.rows], part.scores, part.is_final)

    def check_methods(self, sizes: list[int], replicates: int) -> None:
        """A function cannot be stored, so each must repeat some replicates of each model."""
        for method in self.scorers:
            cells = [Cell(model, n, method) for model in self._models for n in sizes]
            is_complete = not any(len(self._stored.to_do(cell, replicates)) for cell in cells)
            if is_complete and self._stored.release != jaxfdr.__version__:
                continue  # its methods may have changed since, but nothing will be mixed with them
            for model in self._models:
                own = [x for x in self._stored.cells if (x.model, x.method) == (model, method)]
                usable = [x for x in own if not self._stored[x].scores["failed"].all()]
                if usable:
                    self._repeat(min(usable, key=lambda cell: cell.n))

    def _repeat(self, cell: Cell) -> None:
        numbers, stored, _ = self._stored[cell]
        rows = np.argsort(stored["failed"].any(axis=1), kind="stable")[:_REPEATED]
        size = -(-_REPEATED // self._mesh.size) * self._mesh.size
        batch = self._sampler(cell.model, cell.n)(np.resize(numbers[rows], size))
        truth, moves = density_at_nodes(self._models[cell.model]), []
        for part in self.scorers[cell.method](batch, truth, np.arange(len(rows))):
            # After an error that may pass, nothing can be told.
            for place, row in enumerate(rows[part.rows] if part.is_final else ()):
                old = {name: column[row] for name, column in stored.items()}
                new = {name: column[place] for name, column in part.scores.items()}
                if name := _difference(old, new, cell.n):
                    raise self._edited(cell, name)
                moves.append(np.max(np.abs(np.nan_to_num(old["fdr"] - new.get("fdr", np.nan)))))
        # One test can change a short list's FDR wholly, but not by chance in several replicates.
        if np.count_nonzero(np.array(moves) > _NOTABLE_MOVE) > 1:
            raise self._edited(cell, "fdr")

    def _edited(self, cell: Cell, score: str) -> ValueError:
        return self._stored.refusal(
            f"method {cell.method!r} no longer gives the {score} that it has stored for model "
            f"{cell.model!r}. Its methods or metrics were edited, or draw random numbers from "
            "outside their key"
        )

    def _count_real_effects(self, cell: Cell) -> None:
        """Earlier releases stored a power of 0 where there was nothing to find. Draw those anew."""
        numbers, stored, _ = self._stored[cell]
        if "power" not in stored:
            return
        is_unknown = np.isnan(stored.get(REAL, np.nan) + stored["power"]) & (stored["power"] == 0)
        rows, sampler = np.flatnonzero(is_unknown.any(axis=1)), self._sampler(cell.model, cell.n)
        size = max(1, min(len(rows), _VALUES_PER_BATCH // cell.n)) * self._mesh.size
        for start in range(0, len(rows), size):
            own = rows[start : start + size]
            is_null = np.asarray(sampler(np.resize(numbers[own], size)).draws.is_null)
            real = np.sum(~is_null.reshape(size, -1), axis=1)
            self._stored.fill_in(cell, REAL, own, real[: len(own)])

    def _sampler(self, model: str, n: int) -> Sampler:
        spread = NamedSharding(self._mesh, PartitionSpec("replicates"))
        return Sampler(self._models[model], self._seed, n, spread)


def _difference(old: ByMetric, new: ByMetric, n: int) -> str | None:
    """A score that a replicate does not repeat. Each has an entry per level.

    Another device may put one test on the other side of a threshold. The list's scores and the
    caller's metrics may then change by any amount, but the fit's may not.
    """
    is_one_off = np.zeros(len(old["failed"]), bool)
    if LISTED in new and "fdr" in old:
        listed, real = new[LISTED], np.maximum(new[REAL], 1)
        false = np.rint(new["fdr"] * listed)
        for step, is_false in itertools.product((-1, 1), (0, 1)):
            size, nulls = listed + step, false + step * is_false
            rates = [nulls / np.maximum(size, 1), (size - nulls) / real]
            is_it = np.isclose(rates, [old["fdr"], old["power"]], rtol=1e-5).all(axis=0)
            is_one_off |= is_it & (nulls >= 0) & (size >= nulls)
    # Releases differ in the counts that they keep, and in what they warn of.
    for name in sorted(old.keys() - {"warned", "converged", LISTED, REAL}):
        slack = 1.5 / n if name == "coverage" else 1e-6
        is_same = np.isclose(old[name], new.get(name, np.nan), 1e-3, slack, equal_nan=True)
        if not np.all(is_same | (is_one_off & (name not in _OF_THE_FIT))):
            return name
    return None
