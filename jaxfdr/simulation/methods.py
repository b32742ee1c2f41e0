"""Scoring any method on a batch of samples: vmapped if JAX can trace it, or else one at a time."""

import inspect
import logging
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import jaxfdr
from jaxfdr.simulation.batches import Batch
from jaxfdr.simulation.metrics import discoveries, errors_of_fit, errors_of_list, local_rates, named
from jaxfdr.simulation.randomness import are_alike, global_random_state
from jaxfdr.simulation.sampling import Draw
from jaxfdr.solvers.compiler import suits_threads

StudyMethod = Callable[..., Any]
# A row per replicate and a column per level. A method has only those that its answer allows.
ByMetric = dict[str, np.ndarray]

_OF_THE_DRAW = "covariates", "z", "estimate", "se", "df", "data", "group"
_FOR_THE_LIST = "found", "discoveries"
_ANSWERS = 'a mask, a result of jaxfdr, {"lfdr": array} or {"adjusted": array}'
# They come from the sample, and so would recur. Any other may be the machine's, and pass.
_LASTING = ArithmeticError, AssertionError, LookupError, ValueError


class MisuseError(ValueError):
    """A fault in how the study is set up, which is no failure of one replicate."""


class Scored(NamedTuple):
    rows: np.ndarray  # of the batch
    scores: ByMetric
    is_final: bool  # False after an error that may pass


class Scoring(NamedTuple):
    run: Any
    memory: int  # in bytes, on each device
    suits_threads: bool


class Scorer:
    def __init__(
        self,
        name: str,
        method: StudyMethod,
        levels: list[float],
        metrics: Mapping[str, StudyMethod],
        sharding: Any,
    ) -> None:
        self._name, self._levels, self._metrics = name, levels, metrics
        self._method = _as_study_method(method)
        self._vmapped = jax.jit(jax.vmap(self._score, (0, 0, None)), out_shardings=sharding)
        self._programs: dict[Any, Scoring | None] = {}
        self._logged: set[str] = set()
        self._is_repeatable = False  # until that has been seen
        self.error: Exception | None = None  # the first that the method raised

    def __call__(self, batch: Batch, truth: np.ndarray, rows: np.ndarray) -> Iterator[Scored]:
        """The scores of these `rows`, as soon as each part is known. `truth` is the true f."""
        if not (program := self.program(batch, truth)):
            draws, keys = jax.tree.map(np.asarray, batch.draws), jax.random.key_data(batch.keys)
            for row in rows:
                draw = jax.tree.map(lambda x, row=row: x[row].copy(), draws)
                key = jax.random.wrap_key_data(np.asarray(keys)[row])
                yield Scored(np.array([row]), *self._alone(draw, key, truth))
        else:
            scores = jax.device_get(program.run(*batch, truth))
            yield Scored(rows, {name: column[rows] for name, column in scores.items()}, True)

    def program(self, batch: Batch, truth: np.ndarray) -> Scoring | None:
        """The same one serves all models whose draws have the same shapes."""
        leaves, structure = jax.tree.flatten((batch, truth))
        if (kind := (structure, *map(jax.typeof, leaves))) not in self._programs:
            self._arguments(*batch)
            self._programs[kind] = self._compile(batch, truth)
        return self._programs[kind]

    def _compile(self, batch: Batch, truth: np.ndarray) -> Scoring | None:
        """JAX runs the Python once, so any random numbers of its own would be frozen in."""
        before = global_random_state()
        try:
            traced = self._vmapped.trace(*batch, truth)
        except Exception:  # any fault that is not about tracing will recur, one sample at a time
            return None
        if not self._is_repeatable:
            again = jax.make_jaxpr(jax.vmap(lambda *x: self._score(*x), (0, 0, None)))(
                *batch, truth
            )
            if global_random_state() != before or not are_alike(traced.jaxpr, again):
                raise MisuseError(
                    f"method {self._name!r}, or a metric, draws random numbers of its own, which "
                    "would be the same in every replicate. Give the method an argument named key, "
                    "and draw from that with jax.random"
                )
            self._is_repeatable = True
        compiled = traced.lower().compile()
        memory = getattr(compiled.memory_analysis(), "temp_size_in_bytes", 0)
        return Scoring(compiled, memory, suits_threads(compiled))

    def _alone(self, draw: Draw, key: Array, truth: np.ndarray) -> tuple[ByMetric, bool]:
        errors: list[Exception] = []
        try:
            scores = self._score(draw, key, truth, errors)
        except MisuseError:
            raise
        except Exception as error:
            self.error = self.error or error
            self._log_once(f"Method {self._name!r} failed on a replicate", error)
            return {"failed": np.ones((1, len(self._levels)), bool)}, isinstance(error, _LASTING)
        is_final = all(isinstance(error, _LASTING) for error in errors)
        return {name: np.asarray(x)[None] for name, x in scores.items()}, is_final

    def _score(
        self, draw: Draw, key: Array, truth: np.ndarray, errors: list[Exception] | None = None
    ) -> dict[str, Array]:
        """With a list for the `errors` of metrics, each loses only its own score."""
        rows: list[dict[str, Any]] = []
        for level in self._levels:
            if _asked(self._method, "fdr") or not rows:
                returned, is_of_p, has_warned = self._answer(draw, key, level)
                answer = self._checked(named(returned), draw)
                of_fit = errors_of_fit(answer, draw, truth) | {"warned": has_warned}
            found = discoveries(answer, draw.p, level, by_p=is_of_p).reshape(draw.is_null.shape)
            row = of_fit | errors_of_list(found, answer, draw)
            for name, metric in self._metrics.items():
                try:
                    row[name] = _measured(name, metric, returned, found, draw, level)
                except Exception as error:
                    if errors is None or isinstance(error, MisuseError):
                        raise
                    errors.append(error)
                    self._log_once(f"Metric {name!r} failed for method {self._name!r}", error)
                    row[name] = np.nan
            rows.append(row)
        return {name: jnp.stack([jnp.asarray(row[name]) for row in rows]) for name in rows[0]}

    def _answer(self, draw: Draw, key: Array, level: float) -> tuple[Any, bool, bool]:
        """And whether it rests on p alone, and whether the method warned."""
        draw = jax.tree.map(lambda x: x.copy(), draw)  # a method may sort or change it
        asked = self._arguments(draw, key) | _level_for(self._method, level)
        first = asked.pop(_first_name(self._method), draw.p)
        is_of_p = first is draw.p and asked.keys() <= {"fdr", "key"}
        with warnings.catch_warnings(record=True, action="always") as caught:
            answer = self._method(first, **asked)
        if caught:
            self._log_once(f"Method {self._name!r} warned on a replicate", caught[0].message)
        return answer, is_of_p, bool(caught)

    def _arguments(self, draw: Draw, key: Array) -> dict[str, Any]:
        """What the method asks for by name."""
        offered = {name: getattr(draw, name) for name in _OF_THE_DRAW} | {"draw": draw, "key": key}
        arguments = {}
        for name, given in offered.items():
            if name == _first_name(self._method) and name in ("covariates", "z", "data", "group"):
                continue  # such a first argument gets p
            if (asked := _asked(self._method, name)) and given is not None:
                arguments[name] = given
            elif asked and asked.default is asked.empty:
                raise MisuseError(f"a method needs {name}, and one of the models has none")
        return arguments

    def _checked(self, answer: Any, draw: Draw) -> Any:
        rates, shape = local_rates(answer), draw.is_null.shape
        if isinstance(rates, tuple | dict | None) or np.shape(rates) not in (
            shape,
            (draw.is_null.size,),
        ):
            raise MisuseError(
                f"method {self._name!r} must return {_ANSWERS} for each of the "
                f"{draw.is_null.size:,} tests; this {type(answer).__name__} is none"
            )
        if jnp.issubdtype(kind := jnp.asarray(rates).dtype, jnp.integer):
            raise MisuseError(f"method {self._name!r} returns whole numbers; make a mask boolean")
        if rates is answer and kind.name != "bool":
            raise MisuseError(
                f"method {self._name!r} returns bare numbers, which could be lfdr or adjusted "
                f"p-values, and those make different lists. Return {_ANSWERS}"
            )
        return answer

    def _log_once(self, event: str, cause: object) -> None:
        if event not in self._logged:
            self._logged.add(event)
            logging.getLogger("jaxfdr").warning("%s: %r", event, cause)


def _as_study_method(method: StudyMethod) -> StudyMethod:
    """Two of our own functions make a list in their own way, also under `partial` or `jit`."""
    fixed: dict[str, Any] = {}
    function = method
    while function is not jaxfdr.qvalue and (
        inner := getattr(function, "func", getattr(function, "__wrapped__", None))
    ):
        function, fixed = inner, getattr(function, "keywords", {}) | fixed
    if function is jaxfdr.qvalue:
        if method is function:
            return lambda p, fdr: jaxfdr.step_up(p.ravel(), fdr)
        return lambda p, fdr: method(p.ravel()) <= fdr
    if function is jaxfdr.support_line and "level" not in fixed:
        return lambda p, fdr: method(p, level=fdr)
    return method


def _measured(
    name: str, metric: StudyMethod, answer: Any, found: Array, draw: Draw, level: float
) -> Array:
    """Its first argument is the answer, or by its name the list. If that fails, it is the other."""
    found = np.asarray(found) if isinstance(draw.p, np.ndarray) else found  # type: ignore[assignment]
    named: dict[str, Any] = {name: found for name in _FOR_THE_LIST if _asked(metric, name)}
    first, other = (
        (answer, found) if named.pop(_first_name(metric), None) is None else (found, answer)
    )
    named |= _level_for(metric, level)
    try:
        value = metric(first, draw, **named)
    except (TypeError, AttributeError):
        value = metric(other, draw, **named)
    if np.ndim(value):
        raise MisuseError(f"metric {name!r} must return one number")
    return jnp.asarray(value, draw.p.dtype)


def _level_for(function: StudyMethod, level: float) -> dict[str, float]:
    return {"fdr": level} if _asked(function, "fdr") and _first_name(function) != "fdr" else {}


def _parameters(function: StudyMethod) -> Mapping[str, inspect.Parameter]:
    try:
        return inspect.signature(function).parameters
    except ValueError:  # a built-in has no signature
        return {}


def _first_name(function: StudyMethod) -> str:
    return next(iter(_parameters(function)), "")


def _asked(function: StudyMethod, name: str) -> inspect.Parameter | None:
    """That argument, unless `partial` has fixed it."""
    return None if name in getattr(function, "keywords", ()) else _parameters(function).get(name)
