"""The caller's values as arrays, and our answers as the kind of frame that the caller uses."""

import contextlib
import math
from typing import Any

import jax
import numpy as np

from jaxfdr._options import BadValueError
from jaxfdr.host.programs import own_settings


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
    return _reindexed(name, labels, values.axes)


def _reindexed(name: str, labels: Any, axes: list[Any]) -> Any:
    for axis, (have, wanted) in enumerate(zip(labels.axes, axes, strict=False)):
        if have.equals(wanted):
            continue
        if not (have.is_unique and wanted.isin(have).all()):
            raise ValueError(
                f"{name} has another index than the values, and cannot be aligned with them. "
                "To match them by position, pass its .to_numpy()"
            )
        labels = labels.take(have.get_indexer(wanted), axis=axis)
    return labels


def as_selection(among: Any, shape: tuple[int, ...], axes: list[Any] | None) -> np.ndarray:
    """A mask of a result's tests. A missing entry, as from a comparison with NaN, is not chosen."""
    mask = as_array(_reindexed("among", among, axes) if axes and pandas_axes(among) else among)
    if mask.dtype == object:
        mask = np.reshape([not is_missing(x) and x for x in mask.ravel().tolist()], mask.shape)
    if mask.dtype != bool or shape not in (mask.shape, (*mask.shape, 1)):
        raise ValueError(
            f"among must be a boolean mask of shape {shape}, not {mask.dtype} of shape {mask.shape}"
        )
    return mask.reshape(shape)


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


def pandas_axes(values: Any) -> list[Any] | None:
    """The index of a pandas object, and its columns if it has several."""
    if not hasattr(values, "reindex") or not hasattr(values, "axes"):
        return None
    return values.axes[:1] if values.shape[1:] == (1,) else values.axes


def as_frame(columns: dict[str, np.ndarray], axes: list[Any] | None) -> Any:
    # Copies, so that editing the frame leaves the result alone.
    flat = {name: column.flatten() for name, column in columns.items()}
    if axes is None:
        import polars as pl

        return pl.DataFrame(flat, nan_to_null=True)
    import pandas as pd  # the caller has it

    if len(axes) == 1:
        return pd.DataFrame(flat, index=axes[0], copy=False)
    index = pd.MultiIndex.from_product([axis.to_flat_index() for axis in axes])
    return pd.DataFrame(flat, index=index, copy=False)


def labelled_frame(
    labels: list[Any], columns: dict[str, np.ndarray], axes: list[Any] | None
) -> Any:
    """With a first column `family`. Polars needs one type in it, so mixed labels become text."""
    if axes is not None:
        import pandas as pd

        return pd.DataFrame({"family": labels} | columns)
    import polars as pl

    try:
        family = pl.Series("family", labels)
    except (TypeError, OverflowError, pl.exceptions.PolarsError):
        family = pl.Series("family", [None if x is None else str(x) for x in labels])
    return as_frame(columns, None).insert_column(0, family)
