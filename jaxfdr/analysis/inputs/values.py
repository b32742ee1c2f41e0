"""The caller's values: turning them into an array, checking them, and reading them as p-values."""

import contextlib
import math
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import numpy as np

from jaxfdr._errors import BadValueError
from jaxfdr._options import check_choice
from jaxfdr.analysis.runtime.isolation import own_settings
from jaxfdr.analysis.runtime.pieces import SPAN, in_threads

# Each statistic's valid range, and what it is called in messages.
STATISTICS = {
    "p": (0, 1, "a p-value"),
    "neglog10p": (0, math.inf, "-log10 p"),
    "log10p": (-math.inf, 0, "log10 p"),
    "logp": (-math.inf, 0, "the natural log of p"),
    "z": (-math.inf, math.inf, "a z-score"),
}
ROUNDING_ERROR = 2.5e-7  # two steps of float32 next to 1


def is_missing(item: Any) -> bool:
    """None, NaN, NumPy's masked, or pandas' NA, which is recognised without loading pandas."""
    return item is None or type(item).__name__ in ("NAType", "MaskedConstant") or item != item


def _on_host(values: Any) -> np.ndarray:
    """As a NumPy array. An accelerator's short floats, such as bfloat16, become float32."""
    with own_settings() if isinstance(values, jax.Array) else contextlib.nullcontext():
        array = np.asarray(values)
    is_short = array.dtype.kind == "V" and np.can_cast(array.dtype, np.float32)
    return array.astype(np.float32) if is_short else array


def as_array(column: Any) -> np.ndarray:
    """Labels or numbers. What is masked becomes None."""
    if isinstance(column, np.ma.MaskedArray):
        return np.array(column.tolist(), object)
    array = _on_host(column)
    # NumPy would turn the numbers and NaN among text into text.
    return np.asarray(column, object) if array.dtype.kind == "U" else array


def as_numbers(values: Any) -> np.ndarray:
    """A float array with NaN for what is missing. Float input is not copied."""
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(float), np.nan)
    array = np.atleast_1d(_on_host(values))
    if array.dtype.kind in "iu":
        return array.astype(float)
    if array.dtype.kind == "f":
        return array
    if array.dtype.kind not in "OUS":
        raise ValueError(f"the values must be real numbers, not of type {array.dtype}")
    numbers = np.empty(array.shape)
    for index, item in enumerate(array.ravel().tolist()):
        try:
            numbers.flat[index] = math.nan if is_missing(item) else float(item)
        except (TypeError, ValueError):
            problem = "is not a number; use NaN or None for a missing value"
            raise BadValueError(item, _position(index, array), problem) from None
    return numbers


def aligned(name: str, labels: Any, values: Any) -> Any:
    """Match pandas objects by their index, as pandas would. All else is matched by position."""
    if not all(hasattr(x, "reindex") and hasattr(x, "axes") for x in (labels, values)):
        return labels
    for axis, (have, wanted) in enumerate(zip(labels.axes, values.axes, strict=False)):
        if have.equals(wanted):
            continue
        if not (have.is_unique and wanted.isin(have).all()):
            raise ValueError(
                f"{name} has another index than the values, and cannot be aligned with them. "
                "To match them by position, pass its .to_numpy()"
            )
        labels = labels.take(have.get_indexer(wanted), axis=axis)
    return labels


def as_known_labels(known: Any, shape: tuple[int, ...]) -> np.ndarray:
    labels = as_array(known)
    labels = as_numbers(labels.astype(float) if labels.dtype == bool else labels)
    if labels.shape != shape:
        raise ValueError(
            f"known needs one label per value: its shape is {labels.shape}, not {shape}"
        )
    labels = labels.astype(float).ravel()
    problem = "is not a known label: use 1 for an alternative, 0 for a null, or leave it missing"
    refuse_any(~np.isnan(labels) & (labels != 0) & (labels != 1), labels, problem)
    return labels


@dataclass(frozen=True)
class Statistic:
    """How to read values. z-scores are measured against the null N(mean, sd²)."""

    name: str
    mean: float = 0.0
    sd: float = 1.0
    is_calibrated: ClassVar[bool] = False  # then `to_p` has dealt with any rounding

    def __post_init__(self) -> None:
        check_choice("statistic", self.name, STATISTICS)

    @property
    def signed(self) -> bool:
        return self.name == "z"

    def side(self, values: np.ndarray) -> Any:
        """1 for a z-score above the null's mean, and otherwise 0."""
        return values > self.mean if self.signed else 0

    def checked(self, values: np.ndarray) -> np.ndarray:
        """The values, with any that are a rounding error outside their range moved onto it."""
        lowest, highest, meaning = STATISTICS[self.name]
        smallest, largest = _extremes(values)
        if lowest <= smallest and largest <= highest:
            return values
        wrong = (values < lowest - ROUNDING_ERROR) | (values > highest + ROUNDING_ERROR)
        if not wrong.any():
            return values.clip(lowest, highest)
        index, cause = int(np.argmax(wrong)), _likely_cause(self.name, smallest, largest)
        problem = f"cannot be {meaning}, which lies in [{lowest}, {highest}]. {cause}"
        raise BadValueError(float(values.flat[index]), _position(index, values), problem)

    def to_p(self, values: np.ndarray) -> np.ndarray:
        """The p-values that are fitted."""
        return self.raw_p(values)

    def raw_p(self, values: np.ndarray) -> np.ndarray:
        """Two-sided for z-scores. Below 5e-324, p becomes 0."""
        values = values.astype(float, copy=False)
        if self.name == "p":
            return values
        if self.signed:
            from scipy.special import erfc  # slow to load

            return erfc(np.abs(values - self.mean) / (self.sd * math.sqrt(2)))
        with np.errstate(under="ignore"):
            return np.exp(values) if self.name == "logp" else np.power(10.0, -np.abs(values))


def _extremes(values: np.ndarray) -> list[float]:
    def reduce(job: tuple[np.ufunc, float]) -> float:
        return float(job[0].reduce(values, axis=None, initial=job[1]))

    jobs = (np.fmin, math.inf), (np.fmax, -math.inf)
    return in_threads(reduce, jobs) if values.size > SPAN else list(map(reduce, jobs))


def refuse_any(is_wrong: np.ndarray, values: np.ndarray, problem: str) -> None:
    """The error names the first."""
    if is_wrong.any():
        index = int(np.argmax(is_wrong))
        raise BadValueError(float(values.flat[index]), _position(index, values), problem)


def _position(index: int, array: np.ndarray) -> int | tuple[int, ...]:
    return index if array.ndim == 1 else tuple(map(int, np.unravel_index(index, array.shape)))


def _likely_cause(statistic: str, smallest: float, largest: float) -> str:
    if statistic == "p" and smallest > -1e-4 and largest < 1 + 1e-4:
        return "It looks like rounding error: clip the values to [0, 1]."
    if smallest >= 0:
        return "If these are -log10 p, set the statistic to neglog10p."
    if largest <= 0:
        return "If these are logs of p, set the statistic to log10p or logp."
    return (
        "If these are z-scores, set the statistic to z. "
        "If it is a code for a missing value, leave it empty or NaN."
    )
