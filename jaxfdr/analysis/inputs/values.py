"""The caller's values: turning them into an array of numbers or labels."""

import contextlib
import math
from typing import Any

import jax
import numpy as np

from jaxfdr._errors import BadValueError
from jaxfdr.analysis.runtime.isolation import own_settings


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
            raise BadValueError(item, _position_in(index, array), problem) from None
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


def refuse_any(is_wrong: np.ndarray, values: np.ndarray, problem: str) -> None:
    """The error names the first."""
    if is_wrong.any():
        index = int(np.argmax(is_wrong))
        raise BadValueError(float(values.flat[index]), _position_in(index, values), problem)


def _position_in(index: int, array: np.ndarray) -> int | tuple[int, ...]:
    return index if array.ndim == 1 else tuple(map(int, np.unravel_index(index, array.shape)))
