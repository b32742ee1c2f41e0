"""The caller's matrix, and matching what is known of the samples to its columns by their names."""

import functools
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxfdr.host.fit_warnings import FitWarning, Messages
from jaxfdr.host.values import as_array, as_numbers, is_missing
from jaxfdr.models.samples.design import Variable
from jaxfdr.reporting.text import short

MOST_FEATURES, MOST_SAMPLES, MOST_VALUES = 1_000_000, 10_000, 200_000_000
_NAMED = 8
_FILE_ENDING = re.compile(
    r"(\.(sorted|sort|dedup|bam|sam|cram|cel|gz|txt|counts))+$", re.IGNORECASE
)
# As STAR, HTSeq, featureCounts, HUMAnN and spreadsheets write them.
_SUMMARY_ROW = re.compile(
    r"(?i)n_(unmapped|multimapping|nofeature|ambiguous)"
    r"|unassigned_\w+|un(mapped|integrated|grouped)"
    r"|(__)?(no_feature|ambiguous|too_low_aqual|not_aligned|alignment_not_unique)"
    r"|(grand.|col(umn)?.?)?(total|sum)s?(.(read|count)s)?|lib(rary)?.?size"
)
_LONGEST_GENOTYPE = 4  # letters, as in AaBb

warning = Messages(
    empty_samples="These samples have no data, or no reads, and were left out: {names}.",
    unmatched_samples="These names in {where} match nothing in {other}, and are left out: {names}.",
    unlabelled_samples="These samples lack a value of {variables}, and were left out: {names}.",
)


class Samples(NamedTuple):
    """The matrix has a row per feature, and a column for each of the names."""

    matrix: np.ndarray
    names: list[str]
    features: Sequence[Any] | None  # their names
    variables: list[Variable]
    warnings: list[FitWarning]
    notes: tuple[str, ...] = ()

    def without(self, chosen: np.ndarray, code: str, **details: str) -> "Samples":
        if not chosen.any():
            return self
        kept, left_out = np.flatnonzero(~chosen), [self.names[i] for i in np.flatnonzero(chosen)]
        found = [*self.warnings, warning(code, names=listed(left_out), **details)]
        if not len(kept):
            raise ValueError(f"no sample is left. {' '.join(x.message for x in found)}")
        return self._replace(
            matrix=self.matrix[:, kept],
            names=[self.names[i] for i in kept],
            variables=[x._replace(values=[x.values[i] for i in kept]) for x in self.variables],
            warnings=found,
        )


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
    or respelled as R does with a column's name, or in another case.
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


@functools.lru_cache(2**16)
def _loosely(name: Any) -> str:
    stem = _FILE_ENDING.sub("", re.split(r"[/\\]", _as_typed(name))[-1])
    return re.sub(r"^X(?=\d)", "", re.sub(r"[\W_]", ".", stem)).casefold()


def check_unique(names: Sequence[Any], others: Sequence[Any], where: str) -> None:
    wanted = set(map(_as_typed, others)) - {""}
    counts = Counter(map(_as_typed, names))
    if twice := [name for name, count in counts.items() if count > 1 and name in wanted]:
        raise ValueError(f"{where} has more than one sample called {listed(twice)}")


def unmatched(names: Sequence[Any], where: str, other: str) -> list[FitWarning]:
    if not names:
        return []
    return [warning("unmatched_samples", where=where, other=other, names=listed(names))]


def as_samples(data: Any, group: Any, adjust: Any, block: Any) -> tuple[Samples, Any]:
    """And the features' pandas index, if they have one."""
    sheet = getattr(data, "obs", None)
    if isinstance(group, str) and sheet is not None and group not in sheet:
        group = tuple(group.split(":")) if ":" in group else group
    if isinstance(group, tuple) and len(group) == 2:
        tested = [_column(x, f"group {i + 1}", sheet) for i, x in enumerate(group)]
    else:
        tested = (
            _adjusted(group, sheet)
            if hasattr(group, "columns")
            else [_column(group, "group", sheet)]
        )
    if len(tested) > 2:
        raise ValueError(f"group has {len(tested)} columns; give one, or two for an interaction")
    blocks = [] if block is None else [_column(block, "block", sheet)]
    matrix, names, features = _matrix(data, _names_of(tested[0][1]))
    variables = []
    found: list[FitWarning] = []
    for role, given in {
        "test": tested,
        "adjust": _adjusted(adjust, sheet),
        "block": blocks,
    }.items():
        for name, column in given:
            values, left_over = _per_sample(name, column, names, matrix.shape)
            as_given = (
                str
                if role == "adjust" and str(getattr(column, "dtype", "")) == "category"
                else lambda x: x
            )
            variables.append(
                Variable(str(name), role, [None if is_missing(x) else as_given(x) for x in values])
            )
            found = found or unmatched(left_over, repr(name), "the data")
    names = [f"sample {i + 1}" for i in range(matrix.shape[1])] if names is None else names
    samples = Samples(matrix, list(map(str, names)), features, variables, found)
    return samples, features if hasattr(features, "get_loc") else None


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
    """With a row per feature; the samples' names; the features' names."""
    names, index = None, None
    if hasattr(data, "obs") and hasattr(data, "X"):  # an AnnData has its samples in rows
        names, index, data = list(data.obs_names), data.var_names, _values_of(data).T
    elif hasattr(data, "get_columns"):
        names = [name for name, kind in data.schema.items() if kind.is_numeric()]
        index = next((x for x in data if x.name not in names), None)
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


def tidied(samples: Samples, as_typed: Collection[str]) -> Samples:
    """With one spelling of each label, and NaN in the rows that only sum up others."""
    variables = [x if x.name in as_typed else _in_one_case(x) for x in samples.variables]
    matrix, names = samples.matrix, [] if samples.features is None else list(samples.features)
    rows = [i for i, name in enumerate(names) if _SUMMARY_ROW.fullmatch(_as_typed(name))]
    for end in 0, len(matrix) - 1:
        if len(matrix) > 2 and end not in rows and _is_a_total(matrix, end):
            rows.append(end)
    if not rows:
        return samples._replace(variables=variables)
    matrix = matrix.astype(float)
    matrix[rows] = np.nan
    said = listed([names[i] if names else f"row {i + 1}" for i in rows])
    return samples._replace(
        matrix=matrix, variables=variables, notes=(f"Summary rows, left out: {said}.",)
    )


def _is_a_total(matrix: np.ndarray, row: int) -> bool:
    def holds(columns: np.ndarray) -> bool:
        return bool(np.allclose(np.nansum(columns, axis=0, dtype=float) / 2, columns[row], 1e-4, 0))

    return bool(np.all(matrix[row] > 0)) and holds(matrix[:, :1]) and holds(matrix)


def _in_one_case(variable: Variable) -> Variable:
    spellings: dict[str, str] = {}
    labels = {
        x: unicodedata.normalize("NFKC", x).strip() for x in variable.values if isinstance(x, str)
    }
    for label in sorted(labels.values()):
        first = spellings.setdefault(label.casefold(), label)
        if first != label and len(first) <= _LONGEST_GENOTYPE:
            raise ValueError(
                f"{first!r} and {label!r} in {variable.name!r} differ only in case. Spell them "
                "alike, or if they are two groups, name the column in labels (--labels "
                f"{variable.name})"
            )
    values = [spellings[labels[x].casefold()] if isinstance(x, str) else x for x in variable.values]
    return variable._replace(values=values)


def with_data(samples: Samples) -> Samples:
    """Without the samples that have no place in the model."""
    lacks = np.array([[value is None for value in x.values] for x in samples.variables])
    which = (repr(x.name) for x, row in zip(samples.variables, lacks, strict=True) if row.any())
    samples = samples.without(
        lacks.sum(axis=0) > 0, "unlabelled_samples", variables=" or ".join(which)
    )
    has_data = np.any(np.isfinite(samples.matrix) & (samples.matrix != 0), axis=0)
    return samples.without(~has_data, "empty_samples")
