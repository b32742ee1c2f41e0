"""Run estimators over models, sizes and replicates, and tabulate their errors."""

import functools
import itertools
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import NamedSharding, PartitionSpec

import jaxfdr
from jaxfdr._options import check_level
from jaxfdr._pytree import enable_x64
from jaxfdr.simulation.batches import Sampler, memory_per_device, usual_batch
from jaxfdr.simulation.checkpoint import Cell, Checkpoint
from jaxfdr.simulation.methods import ByMetric, Scorer, StudyMethod
from jaxfdr.simulation.metrics import LISTED, REAL
from jaxfdr.simulation.sampling import Model
from jaxfdr.simulation.table import OUR_SCORES, check_names, tabulate

if TYPE_CHECKING:
    import polars as pl

T = TypeVar("T")

_REPEATED = 8  # stored replicates of each model, by which a method is known again
_NOTABLE_MOVE = 0.1
_OF_THE_FIT = "failed", "rmse", "rmise", "pi0_estimate", "coverage"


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
    baseline: str | None = None,
) -> "pl.DataFrame":
    """Fit every method to the same samples; return a row per model, size, method and `level`.

    The columns `rmse`, `rmise`, `fdr`, `power`, `pi0_estimate` and `fwer` are means over the
    replicates, and `fdp_95` is the 95th centile of the false share. Each has a Monte Carlo standard
    error in `<name>_se`. One that needs more than a method gives is null.
    `power` leaves out the replicates that have no real effect. A study of effect sizes
    also has `wrong_sign` and `coverage`. Fits that did not converge are counted in `not_converged`,
    and those that warned in `warned`. Both stay in the means. Replicates that raised an error or
    gave NaN are counted in `failed`, and are left out of them. If a method raises on every
    replicate of the study, so does the study.

    Args:
        models: The models, by name, or a `grid`. Each must take all its randomness from its key.
        methods: Functions of p, by name. One also gets, by name, whichever it asks for of `fdr`
            (the level), `key`, `draw`, and the draw's `covariates`, `z`, `estimate`, `se`, `df`,
            `data` and `group`. It returns a mask of discoveries, any of jaxfdr's results,
            `{"lfdr": array}`, or `{"adjusted": array}` for adjusted p-values. It takes its
            randomness from `key`. One that JAX cannot trace gets NumPy arrays, a sample at a time.
        sizes: The numbers of tests.
        replicates: How many samples to draw of each model and size.
        seed: A replicate depends only on this, its size and its number. So neither the batching nor
            the rest of the study changes a result.
        fdr: The level at which to call discoveries, or several.
        batch_size: How many replicates are vmapped at a time, spread over all devices. By default
            it is what fits in half of an accelerator's memory, or in a CPU's cache.
        progress: Show a bar, if someone is watching.
        per_replicate: Give a row for each `replicate`, with its metrics, `converged` and `failed`,
            so that methods can be compared in pairs.
        metrics: More columns, by name: functions from a method's answer and the `Draw` to one
            number. An argument named `found` gets the mask of discoveries, and one named `fdr` the
            level. Where a metric raises an error or gives NaN, only that metric is left out.
        checkpoint: A file that keeps the results so far. The same call resumes from it, also with
            more replicates, methods, models, sizes or metrics. One from other settings is refused.
        baseline: The name of a method. Each score then has a `<name>_gain`, its mean difference
            from that method's on the same samples, with the standard error of those pairs.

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
    factors = {label: getattr(label, "factors", {}) for label in models}
    check_names(metrics, {name for own in factors.values() for name in own}, baseline is not None)
    if baseline is not None and baseline not in methods:
        raise ValueError(f"baseline must be one of the methods, {list(methods)}; got {baseline!r}")
    settings = {
        "seed": int(seed),
        "fdr": levels,
        "metrics": list(metrics),
        "precision": jnp.result_type(0.0).name,
    }
    stored = Checkpoint(checkpoint, settings)
    study = _Study(models, methods, levels, metrics, seed, stored)
    study.check_models(min(sizes, default=1))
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
        head: dict[str, Any] = {"model": str(label) if factors[label] else label}
        head |= {"pi0": float(np.mean(models[label].pi0)), **factors[label], "n": n, "method": name}
        done = stored[Cell(str(label), n, str(name))]
        rows.append((head, done.only(done.numbers < replicates).scores))
    for method, scorer in enumerate(study.scorers.values()):
        own = [scores for _, scores in rows[method :: len(methods)]]
        if scorer.error and all(scores["failed"].all() for scores in own):
            raise scorer.error
    return tabulate(rows, levels, list(metrics), per_replicate, baseline)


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
        self._sampler, self._stored, self._metrics = Sampler(seed), stored, list(metrics)
        self._devices = self._sampler.mesh.size
        everywhere = NamedSharding(self._sampler.mesh, PartitionSpec())
        # Drawing compiles on its own, so a method compiles once per size, not once per model too.
        self.scorers = {
            str(name): Scorer(name, method, levels, metrics, everywhere)
            for name, method in methods.items()
        }

    def run(self, model: str, n: int, replicates: int, batch_size: int | None) -> None:
        cells = [Cell(model, n, method) for method in self.scorers]
        for cell in cells:
            self._count_real_effects(cell)
            self._add_metrics(cell, batch_size)
        to_do = {cell: self._stored.to_do(cell, replicates) for cell in cells}
        for cell in cells:
            dropped = self._stored[cell].scores.keys() - OUR_SCORES - set(self._metrics)
            if dropped and len(to_do[cell]):
                raise self._stored.refusal(f"this study lacks its metrics {sorted(dropped)}")
        for part in self._scored(model, n, to_do, batch_size):
            self._stored.add(*part)

    def _scored(
        self, model: str, n: int, to_do: dict[Cell, np.ndarray], batch_size: int | None
    ) -> Iterator[tuple[Cell, np.ndarray, ByMetric, bool]]:
        """The numbers and the scores of some replicates, as soon as they are known."""
        if not len(wanted := functools.reduce(np.union1d, to_do.values(), np.zeros(0, int))):
            return
        truth = self._sampler.truth(self._models[model])
        scorers = [self.scorers[cell.method] for cell, own in to_do.items() if len(own)]
        per_device = -(-batch_size // self._devices) if batch_size else usual_batch(n)
        while True:
            rounds = -(-len(wanted) // (per_device * self._devices))
            per_device = -(-len(wanted) // (rounds * self._devices))
            size = per_device * self._devices
            draw, suits_threads = self._sampler.batches(self._models[model], n, size)
            first = draw(wanted[:size])
            programs = [scorer.program(first, truth) for scorer in scorers]
            needed = max((program.memory for program in programs if program), default=0)
            if batch_size or per_device == 1 or needed <= memory_per_device():
                break
            per_device = max(1, per_device * memory_per_device() // needed)

        def score(start: int) -> Iterator[tuple[Cell, np.ndarray, ByMetric, bool]]:
            numbers = wanted[start : start + size]
            batch = draw(numbers) if start else first
            for cell, own in to_do.items():
                if len(rows := np.flatnonzero(_are_among(numbers, own))):
                    for part in self.scorers[cell.method](batch, truth, rows):
                        yield cell, numbers[part.rows], part.scores, part.is_final

        is_safe = suits_threads and all(x and x.suits_threads for x in programs)
        is_on_one_cpu = self._devices == 1 and jax.default_backend() == "cpu"
        threads = min(os.cpu_count() or 1, memory_per_device() // max(needed, 1))
        starts = range(0, len(wanted), size)
        yield from _chained(score, starts, threads if is_safe and is_on_one_cpu else 1)

    def _lacking(self, cell: Cell) -> list[str]:
        scores = self._stored[cell].scores
        return [name for name in self._metrics if name not in scores and "fdr" in scores]

    def _add_metrics(self, cell: Cell, batch_size: int | None) -> None:
        """The stored replicates run again for them. What was stored stays as it is."""
        if not (lacking := self._lacking(cell)):
            return
        stored, is_final = self._stored[cell], True
        columns = {name: np.full(stored.scores["failed"].shape, np.nan) for name in lacking}
        for part in self._scored(cell.model, cell.n, {cell: stored.numbers}, batch_size):
            for name, column in columns.items():
                column[stored.numbers.searchsorted(part[1])] = part[2].get(name, np.nan)
            is_final &= part[3]
        for name, column in columns.items():
            self._stored.fill_in(cell, name, column, is_final)

    def check_models(self, n: int) -> None:
        for label, model in self._models.items():
            self._sampler.check(label, model, n)
            if self._stored.path:
                self._stored.admit(label, n, functools.partial(self._sampler.fingerprint, model))

    def check_methods(self, sizes: list[int], replicates: int) -> None:
        """A function cannot be stored, so each must repeat some replicates of each model."""
        for method in self.scorers:
            cells = [Cell(model, n, method) for model in self._models for n in sizes]
            is_complete = not any(
                len(self._stored.to_do(x, replicates)) or self._lacking(x) for x in cells
            )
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
        model, size = self._models[cell.model], -(-_REPEATED // self._devices) * self._devices
        batch = self._sampler.batches(model, cell.n, size)[0](numbers[rows])
        truth, moves = self._sampler.truth(model), []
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
        rows = np.flatnonzero(is_unknown.any(axis=1))
        size = max(1, min(len(rows), usual_batch(cell.n))) * self._devices
        for start in range(0, len(rows), size):
            own, model = rows[start : start + size], self._models[cell.model]
            batch = self._sampler.batches(model, cell.n, size)[0](numbers[own])
            is_null = np.asarray(batch.draws.is_null)
            real = np.sum(~is_null.reshape(size, -1), axis=1)
            column = self._stored[cell].scores.get(REAL, np.full(is_unknown.shape, np.nan))
            column[own] = real[: len(own), None]
            self._stored.fill_in(cell, REAL, column)


def _are_among(numbers: np.ndarray, in_order: np.ndarray) -> np.ndarray:
    """`np.isin` would go through all of a long study for each batch."""
    return in_order.searchsorted(numbers, "right") > in_order.searchsorted(numbers)


def _chained(parts: Callable[[int], Iterator[T]], starts: range, threads: int) -> Iterator[T]:
    """XLA gives most steps of a small batch to one core, so several batches run at once."""
    if min(threads, len(starts)) < 2:
        yield from itertools.chain.from_iterable(map(parts, starts))
        return
    is_double = jnp.result_type(0.0) == jnp.float64

    def finished(start: int) -> list[T]:
        with enable_x64(is_double):  # the caller's setting may be for their thread alone
            return list(parts(start))

    with ThreadPoolExecutor(threads) as pool:
        yield from itertools.chain.from_iterable(pool.map(finished, starts))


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
