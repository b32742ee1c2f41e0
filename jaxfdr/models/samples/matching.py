"""The caller's matrix, and matching what is known of the samples to its columns by their names."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxfdr.host.fit_warnings import FitWarning
from jaxfdr.host.values import as_array, as_numbers
from jaxfdr.models.samples.design import Variable, as_variable
from jaxfdr.models.samples.fit import warning
from jaxfdr.reporting.text import short

MOST_FEATURES, MOST_SAMPLES, MOST_VALUES = 1_000_000, 10_000, 200_000_000
_NAMED = 8
_FILE_ENDING = re.compile(
    r"(\.(sorted|sort|dedup|bam|sam|cram|cel|gz|txt|counts))+$", re.IGNORECASE
)


class Samples(NamedTuple):
    """The matrix has a row per feature, and a column for each of the names."""

    matrix: np.ndarray
    names: list[str]
    tested: Variable
    adjust: list[Variable]
    warnings: list[FitWarning]

    def only(self, kept: np.ndarray, reason: FitWarning) -> "Samples":
        if kept.all():
            return self
        places = np.flatnonzero(kept).tolist()
        tested, *adjust = (
            Variable(name, [values[i] for i in places])
            for name, values in (self.tested, *self.adjust)
        )
        names = [self.names[i] for i in places]
        return Samples(self.matrix[:, kept], names, tested, adjust, [*self.warnings, reason])

    def named(self, chosen: np.ndarray) -> str:
        return listed([self.names[i] for i in np.flatnonzero(chosen)])


def check_size(features: int, samples: int) -> None:
    if features > MOST_FEATURES or samples > MOST_SAMPLES or features * samples > MOST_VALUES:
        raise ValueError(
            f"the matrix has {features:,} features or more, by {samples:,} samples. The limits are "
            f"{MOST_FEATURES:,} features, {MOST_SAMPLES:,} samples and {MOST_VALUES:,} values. "
            "Test it in another program, and give the p-values to fit"
        )


def listed(names: Sequence[Any]) -> str:
    more = f" and {len(names) - _NAMED:,} more" if len(names) > _NAMED else ""
    return ", ".join(repr(short(str(name))) for name in names[:_NAMED]) + more


def matches(ours: Sequence[Any], theirs: Sequence[Any]) -> dict[int, int]:
    """From places in one list of names to those in the other.

    Where a name has no equal, it may be the path of the sample's file, as featureCounts writes it,
    or respelled as R does with a column's name.
    """
    found: dict[int, int] = {}
    for key in _as_typed, _loosely:
        left = {i: key(name) for i, name in enumerate(ours) if i not in found}
        taken = set(found.values())
        right = {i: key(name) for i, name in enumerate(theirs) if i not in taken}
        places, counts = {name: i for i, name in right.items()}, Counter(left.values())
        counts.update(right.values())
        found |= {
            i: places[name]
            for i, name in left.items()
            if name and name in places and counts[name] == 2
        }
    return dict(sorted(found.items()))


def _as_typed(name: Any) -> str:
    return "" if name is None else str(name).strip()


def _loosely(name: Any) -> str:
    stem = _FILE_ENDING.sub("", re.split(r"[/\\]", _as_typed(name))[-1])
    return re.sub(r"^X(?=\d)", "", re.sub(r"\W", ".", stem))


def check_unique(names: Sequence[Any], others: Sequence[Any], where: str) -> None:
    wanted = set(map(_as_typed, others)) - {""}
    counts = Counter(map(_as_typed, names))
    if twice := [name for name, count in counts.items() if count > 1 and name in wanted]:
        raise ValueError(f"{where} has more than one sample called {listed(twice)}")


def unmatched(names: Sequence[Any], where: str, other: str) -> list[FitWarning]:
    if not names:
        return []
    return [warning("unmatched_samples", where=where, other=other, names=listed(names))]


def as_samples(data: Any, group: Any, adjust: Any) -> tuple[Samples, Any]:
    """And the features' pandas index, if they have one."""
    sheet = getattr(data, "obs", None)
    given = [_column(group, "group", sheet), *_adjusted(adjust, sheet)]
    matrix, names, index = _matrix(data, _names_of(given[0][1]))
    variables = []
    found: list[FitWarning] = []
    for name, column in given:
        values, left_over = _per_sample(name, column, names, matrix.shape)
        variables.append(as_variable(name, values))
        found = found or unmatched(left_over, repr(name), "the data")
    names = [f"sample {i + 1}" for i in range(matrix.shape[1])] if names is None else names
    return Samples(matrix, list(map(str, names)), variables[0], variables[1:], found), index


def _column(column: Any, name: str, sheet: Any) -> tuple[Any, Any]:
    if not isinstance(column, str):
        return getattr(column, "name", None) or name, column
    if sheet is None:
        raise ValueError(f"{name} needs a value for each sample, not the name {column!r}")
    if column not in sheet:
        raise ValueError(f"obs has no column {column!r}; it has {listed(list(sheet))}")
    return column, sheet[column]


def _adjusted(adjust: Any, sheet: Any) -> list[tuple[Any, Any]]:
    if adjust is None:
        return []
    if isinstance(adjust, Mapping) or (hasattr(adjust, "items") and hasattr(adjust, "columns")):
        return list(adjust.items())
    if hasattr(adjust, "get_columns"):  # polars
        return [(column.name, column) for column in adjust.get_columns()]
    are_names = isinstance(adjust, list | tuple) and sheet is not None
    if are_names and all(isinstance(name, str) and name in sheet for name in adjust):
        return [(name, sheet[name]) for name in adjust]
    if np.ndim(adjust) == 2:
        return [(f"adjust {i + 1}", x) for i, x in enumerate(as_array(adjust).T)]
    return [_column(adjust, "adjust", sheet)]


def _names_of(column: Any) -> list[Any] | None:
    """A dict's keys, or a pandas index that is more than the rows' numbers."""
    if isinstance(column, Mapping):
        return list(column)
    return list(column.index) if hasattr(column, "reindex") else None


def _matrix(data: Any, wanted: list[Any] | None) -> tuple[np.ndarray, list[Any] | None, Any]:
    """With a row per feature; the samples' names; the features' index."""
    names, index = None, None
    if hasattr(data, "obs") and hasattr(data, "X"):  # an AnnData has its samples in rows
        names, index, data = list(data.obs_names), data.var_names, _values_of(data).T
    elif hasattr(data, "get_columns"):
        names = [name for name, kind in data.schema.items() if kind.is_numeric()]
        data = data.select(names)
    elif hasattr(data, "select_dtypes"):
        data = data.select_dtypes("number")
        named_rows = wanted and data.index.dtype.kind not in "iu"
        if named_rows and len(matches(wanted or [], data.index)) > len(
            matches(wanted or [], data.columns)
        ):
            data = data.T
        names, index = list(data.columns), data.index
    if len(shape := np.shape(data)) != 2 or not all(shape):
        raise ValueError(f"data must be numbers, features by samples; its shape is {shape}")
    check_size(*shape)
    if hasattr(data, "toarray"):
        data = data.toarray()
    is_plain = type(data) is np.ndarray and data.dtype.kind in "iuf"  # and so it is not copied
    return data if is_plain else as_numbers(data), names, index


def _values_of(annotated: Any) -> Any:
    """Of an AnnData: X, which may still be on the disk, or else its only layer."""
    if (values := annotated.X) is None:
        if len(layers := list(annotated.layers)) != 1:
            raise ValueError(
                f"the AnnData has no X, and its layers are {listed(layers) or 'none'}. Choose the "
                "values to test, as in data.X = data.layers[NAME]"
            )
        values = annotated.layers[layers[0]]
    check_size(*values.shape[::-1])
    return values if hasattr(values, "T") else values[:]


def _per_sample(
    name: Any, column: Any, names: list[Any] | None, shape: tuple[int, ...]
) -> tuple[list[Any], list[Any]]:
    """Its value for each sample, and the names in it that match no sample."""
    own = _names_of(column)
    values = list(column.values()) if isinstance(column, Mapping) else as_array(column).tolist()
    is_numbered = own is not None and all(isinstance(x, int) for x in own)
    if own is not None and names is not None:
        check_unique(own, names, repr(name))
        check_unique(names, own, "the data")
        if places := matches(names, own):
            left_over = [own[i] for i in sorted(set(range(len(own))) - set(places.values()))]
            return [values[places[i]] if i in places else None for i in range(shape[1])], left_over
        if not is_numbered:
            raise ValueError(
                f"no name in {name!r} matches a sample: it has {listed(own)}, and the data have "
                f"{listed(names)}. To match them by position, pass a list"
            )
    if np.shape(values) != shape[1:]:
        hint = ". The data look transposed" if np.shape(values) == shape[:1] else ""
        raise ValueError(
            f"{name!r} needs one value per sample: its shape is {np.shape(values)}, and the data "
            f"have {shape[0]:,} features by {shape[1]:,} samples{hint}"
        )
    return values, []


def complete(samples: Samples, is_counts: bool) -> Samples:
    """Without the samples that have no place in the model."""
    variables = [samples.tested, *samples.adjust]
    lacks = np.array([[value is None for value in x.values] for x in variables])
    which = " or ".join(repr(x.name) for x, row in zip(variables, lacks, strict=True) if row.any())
    is_lacking = lacks.sum(axis=0) > 0
    reason = warning("unlabelled_samples", variables=which, names=samples.named(is_lacking))
    samples = samples.only(~is_lacking, reason)
    largest = np.fmax.reduce(samples.matrix, axis=0)
    has_data = largest > (0 if is_counts else -np.inf)
    return samples.only(has_data, warning("empty_samples", names=samples.named(~has_data)))
