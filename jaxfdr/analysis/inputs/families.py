"""Splitting the input into families of tests, by label or along an axis."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from jaxfdr.analysis.fit_warnings import FitWarning
from jaxfdr.analysis.inputs.values import as_array, is_missing
from jaxfdr.analysis.runtime.pieces import in_threads

Members = slice | np.ndarray
_MANY = 200  # for fewer, fitting them in batches would not repay compiling the program for it
_WORTH_A_THREAD = 20_000  # tests per family; with fewer, the threads mostly wait for each other


@dataclass(frozen=True)
class Families:
    """`members` index the flattened input. A single family has the `layout` ()."""

    shape: tuple[int, ...]
    layout: tuple[int, ...]
    labels: list[Any]
    members: list[Members]

    @classmethod
    def of(cls, shape: tuple[int, ...], by: Any, axis: int | None) -> Self:
        if by is not None:
            labels, codes = _encode(by, shape)
            order = np.argsort(codes, kind="stable")
            members = np.split(order, np.cumsum(np.bincount(codes))[:-1])
            return cls(shape, (len(labels),), labels, list(members))
        # A single column is one family, not many families of one test.
        if axis is None or len(shape) == 1 or (axis == -1 and shape[1:] == (1,)):
            return cls(shape, (), [None], [slice(None)])
        positions = np.moveaxis(np.arange(np.prod(shape)).reshape(shape), axis, -1)
        layout = positions.shape[:-1]
        labels = [index[0] if len(index) == 1 else index for index in np.ndindex(layout)]
        return cls(shape, layout, labels, list(positions.reshape(-1, shape[axis])))

    @property
    def are_many_and_small(self) -> bool:
        return len(self.members) >= _MANY and self._are_small

    @property
    def _are_small(self) -> bool:
        return math.prod(self.shape) < _WORTH_A_THREAD * len(self.members)

    def part(self, array: np.ndarray, family: int) -> np.ndarray:
        return array.reshape(-1)[self.members[family]]

    def per_test(self, compute: Callable[[int], np.ndarray]) -> np.ndarray:
        """Put each family's results where its tests are in the input."""
        each = map if self._are_small else in_threads
        parts = list(each(compute, range(len(self.members))))  # type: ignore[operator]
        if not self.layout:
            return parts[0].reshape(self.shape)
        answer = np.empty(np.prod(self.shape), parts[0].dtype)
        for members, part in zip(self.members, parts, strict=True):
            answer[members] = part
        return answer.reshape(self.shape)

    def per_family(self, values: list[Any]) -> Any:
        return np.reshape(values, self.layout) if self.layout else values[0]

    def merge(self, found: Sequence[tuple[FitWarning, ...]]) -> list[FitWarning]:
        """One warning per code, however many families raise it."""
        if not self.layout:
            return list(found[0])
        by_code: dict[str, list[tuple[Any, FitWarning]]] = {}
        for label, items in zip(self.labels, found, strict=True):
            for item in items:
                by_code.setdefault(item.code, []).append((label, item))
        merged = []
        for code, ((label, first), *others) in by_code.items():
            also = ", ".join(repr(other) for other, _ in others[:5]) + ", ..." * (len(others) > 5)
            same = all(item.message == first.message for _, item in others)
            likewise = "Likewise" if same else "The same warning, with other details,"
            more = f" {likewise} in {len(others):,} more: {also}." if others else ""
            merged.append(FitWarning(code, f"Family {label!r}: {first.message}{more}"))
        return merged


def _encode(by: Any, shape: tuple[int, ...]) -> tuple[list[Any], np.ndarray]:
    """The labels in order of first appearance, and a code per test. Missing ones become None.

    Several columns of labels give a tuple per test.
    """
    labels = np.asarray(by, object) if isinstance(by, list | tuple) else as_array(by)
    has_columns = labels.shape[:-1] == shape
    if labels.shape != shape and not has_columns:
        problem = f"by needs one label per value: its shape is {labels.shape}, not {shape}"
        if len(shape) > 1:
            problem += ". It takes the place of axis, so it must label the whole array"
        raise ValueError(problem)
    keys = list(map(_or_none, labels.ravel().tolist()))
    if has_columns and (width := labels.shape[-1]) != 1:
        keys = list(zip(*(keys[start::width] for start in range(width)), strict=True))
    seen: dict[Any, int] = {}
    codes = np.fromiter((seen.setdefault(key, len(seen)) for key in keys), np.int32)
    return list(seen), codes


def _or_none(label: Any) -> Any:
    return None if is_missing(label) else label
