"""What is tested and what is adjusted for, as the terms of a linear model."""

from collections import Counter
from collections.abc import Collection, Hashable, Iterable
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from jaxfdr.reporting.text import plural, short

MOST_TERMS = 500
_FEWEST_DF = 2  # with one, the residuals have a single direction, and so no relabellings
_EXPLAINED = 1e-4  # the length that is left of a unit column which the others explain
_NAMED = 8


class Variable(NamedTuple):
    name: str
    role: str  # "test", "adjust" or "block"
    values: list[Any]  # of each sample; None is missing


class Question(NamedTuple):
    """What the caller has said of the variables."""

    reference: Any = None
    compare: Any = None
    labels: Collection[str] = ()
    numbers: Collection[str] = ()


class Term(NamedTuple):
    variable: Variable
    levels: list[Any] | None  # the reference first, and a tested term's other group second

    @property
    def columns(self) -> np.ndarray:
        name, _, values = self.variable
        if self.levels is None:
            if not np.isfinite(numbers := np.array(values, float)[:, None]).all():
                raise ValueError(f"{name!r} holds an infinite value")
            return numbers - np.median(numbers)
        _check_terms(len(self.levels))
        return (_codes(values, self.levels)[:, None] == np.arange(1, len(self.levels))).astype(
            float
        )

    def __str__(self) -> str:
        name, role, values = self.variable
        if role != "test":
            return f"{name} ({plural(len(self.levels), 'label') if self.levels else 'a number'})"
        if self.levels is None:
            return f"the slope on {name}"
        reference, up = (f"{_text(x)} ({values.count(x):,})" for x in self.levels[:2])
        return f"{name} {up} against {reference}"


class SampleDesign(NamedTuple):
    """A unit is a sample, or a block's samples, merged. The terms have a row for each."""

    units: np.ndarray  # of the samples
    tested: np.ndarray
    adjust: np.ndarray
    labels: np.ndarray | None  # that are absorbed
    df: int  # of the residuals
    tested_terms: list[Term]
    adjusted: list[Term]
    description: str


def design_of(variables: list[Variable], question: Question) -> SampleDesign:
    """No value may be missing."""
    if strays := {*question.labels, *question.numbers} - {x.name for x in variables}:
        raise ValueError(
            f"{min(strays)!r} is said to be labels or numbers, but is not in the model"
        )
    tested, adjust, block = (
        [x for x in variables if x.role == y] for y in ("test", "adjust", "block")
    )
    downs, ups = (_for_each(x, len(tested)) for x in (question.reference, question.compare))
    terms = [_tested(*x, question) for x in zip(tested, downs, ups, strict=True)]
    adjusted = [Term(x, _levels(x.values) if _are_labels(x, question) else None) for x in adjust]
    columns, said = terms[0].columns, str(terms[0])
    if len(terms) == 2:
        second, said = terms[1].columns, f"the interaction of {terms[0]} with {terms[1]}"
        _check_terms(columns.shape[1] * second.shape[1])
        products = (columns[:, :, None] * second[:, None]).reshape(len(columns), -1)
        columns = np.hstack([products, columns, second])

    units, others = np.arange(len(columns)), adjusted
    is_compared = np.all([x.columns[:, 1:].sum(axis=1) == 0 for x in terms], axis=0)
    if not is_compared.all():
        said += f", with {plural(int(np.sum(~is_compared)), 'more sample')} for the variances"
    said += f", adjusted for {', '.join(map(str, adjusted))}" if adjusted else ""
    if block:
        name, _, blocks = block[0]
        cells = list(zip(blocks, *(x.values for x in tested), strict=True))
        per_block = Counter(x[0] for x in {x for x, y in zip(cells, is_compared, strict=True) if y})
        if np.mean(np.array(list(per_block.values())) > 1) >= 0.5:
            units, others = _codes(cells), [Term(block[0], _levels(blocks)), *adjusted]
            said += f", within each {name} ({len(per_block):,})"
        else:
            units = _codes(blocks)
            said += f", with the samples of each {name} merged ({units.max() + 1:,})"
    return SampleDesign(units, *_of_units(columns, others, units, tested), terms, adjusted, said)


def _of_units(
    columns: np.ndarray, others: list[Term], units: np.ndarray, tested: list[Variable]
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None, int]:
    """The tested column, the others, the labels with most levels to absorb, and the df left."""
    n, name = int(units.max()) + 1, ":".join(x.name for x in tested)
    whole = [
        x for x in others if x.levels and len({*zip(units, x.variable.values, strict=True)}) == n
    ]
    absorbed, labels = max(whole, key=lambda x: len(x.levels or ()), default=None), np.zeros(n, int)
    if absorbed:
        labels[units] = _codes(absorbed.variable.values)
    contrast, adjust = _means(columns[:, :1], units), _means(columns[:, 1:], units)
    earlier: list[str] = []
    for term in [None, *sorted(others, key=lambda x: x is not absorbed)]:
        if term and term is not absorbed:
            adjust = np.hstack([adjust, _means(term.columns, units)])
            _check_terms(adjust.shape[1])
        own = labels if term else 0 * labels
        if (terms := _rank(np.hstack([adjust, contrast]), own)) == _rank(adjust, own):
            raise _confounded(name, term and term.variable.name, earlier)
        earlier += [term.variable.name] if term else []
    if n - terms < _FEWEST_DF:
        raise ValueError(
            f"too few samples: a model with {', '.join(map(repr, [name, *earlier]))} has {terms} "
            f"terms, and needs at least {terms + _FEWEST_DF} independent samples to judge the "
            f"noise; there are {n}"
        )
    return contrast[:, 0].round(12), adjust.round(12), absorbed and labels, n - terms


def _confounded(tested: str, term: str | None, earlier: list[str]) -> ValueError:
    if term is None:
        return ValueError(
            f"{tested!r} cannot be tested: it needs samples of every combination, and blocks that "
            "differ"
        )
    beside = f", together with {', '.join(map(repr, earlier))}," if earlier else ""
    return ValueError(
        f"{term!r}{beside} is confounded with {tested!r}: it already tells which samples are "
        "compared. Adjust only for what varies within the groups. If it names the person or "
        "animal, give it as block (--block). If it is an amount, name it in numbers (--numbers)"
    )


def _for_each(given: Any, terms: int) -> list[Any]:
    """For an interaction, a group of each term."""
    if terms == 1 or given is None:
        return [given] * terms
    if len(parts := given.split(":") if isinstance(given, str) else list(np.ravel(given))) != 2:
        raise ValueError(f"for an interaction name a group of each term, as in a:b, not {given!r}")
    return [None if x == "" else x for x in parts]


def _tested(variable: Variable, reference: Any, compare: Any, question: Question) -> Term:
    name, levels = variable.name, _levels(variable.values)
    if len(levels) < 2:
        raise ValueError(f"{name!r} is the same for all samples, so nothing can be compared")
    if reference is None and compare is None and not _are_labels(variable, question):
        return Term(variable, levels if levels[1:] == [levels[0] + 1] else None)
    down, up = (None if x is None else _level_named(x, name, levels) for x in (reference, compare))
    if up is not None and up == down:
        raise ValueError(f"the reference and the group to compare with it are both {_text(up)}")
    if len(levels) > 2 and (up is None or down is None):
        raise ValueError(
            f"{name!r} has {len(levels):,} groups: {_listed(levels)}. Name the two to compare, as "
            "compare and reference (--compare, --reference)"
        )
    down = next(x for x in levels if x != up) if down is None else down
    return Term(variable, sorted(levels, key=lambda x: (x != down, x != up)))


def _level_named(wanted: Any, name: str, levels: list[Any]) -> Any:
    """On the command line a number is text."""
    for same in (lambda x: x, str.casefold):
        for level in levels:
            if level == wanted or same(_text(level)) == same(str(wanted)):
                return level
    raise ValueError(f"{name!r} has no group {wanted!r}; it has {_listed(levels)}")


def _are_labels(variable: Variable, question: Question) -> bool:
    """Whole numbers that repeat could be either. A count of batches, as labels, fits any slope."""
    name, role, values = variable
    times = Counter(values)
    if not all(isinstance(x, Real) for x in times):
        if name in question.numbers:
            raise ValueError(
                f"{name!r} is said to be numbers, but it has {_listed(_levels(values))}"
            )
        return True
    if name in question.labels or name in question.numbers:
        return name in question.labels
    repeats = [count > 1 for count in times.values()]
    may_be_groups = all(repeats) if role == "test" else any(repeats)
    if len(times) < 3 or not may_be_groups or not all(float(x).is_integer() for x in times):
        return False
    if role == "adjust" and all(repeats) and max(times) - min(times) == len(times) - 1:
        return True
    how = "name two (--compare, --reference)" if role == "test" else "name it in labels (--labels)"
    raise ValueError(
        f"{name!r} holds whole numbers that repeat. If they are labels, {how}. If they are "
        f"amounts, name it in numbers (--numbers {name})"
    )


def _levels(values: list[Any]) -> list[Any]:
    are_numbers = all(isinstance(x, Real) for x in values)
    return sorted(set(values), key=None if are_numbers else lambda x: (str(x).lower(), str(x)))


def _codes(values: Iterable[Hashable], levels: Iterable[Hashable] = ()) -> np.ndarray:
    places = {level: place for place, level in enumerate(levels)}
    return np.array([places.setdefault(x, len(places)) for x in values])


def _means(columns: np.ndarray, codes: np.ndarray) -> np.ndarray:
    sums = np.zeros((codes.max() + 1, columns.shape[1]))
    np.add.at(sums, codes, columns)
    return sums / np.bincount(codes)[:, None]


def _rank(columns: np.ndarray, labels: np.ndarray) -> int:
    """With a mean for each label."""
    lengths = np.linalg.norm(columns - columns.mean(axis=0), axis=0).clip(1e-9)
    left = (columns - _means(columns, labels)[labels]) / lengths
    return int(labels.max() + 1 + np.sum(np.linalg.svd(left, compute_uv=False) > _EXPLAINED))


def _check_terms(terms: int) -> None:
    if terms > MOST_TERMS:
        raise ValueError(f"the model has {terms:,} terms or more, and the limit is {MOST_TERMS}")


def _text(level: Any) -> str:
    return f"{level:g}" if isinstance(level, float) else str(level)


def _listed(levels: list[Any]) -> str:
    return ", ".join(short(_text(x)) for x in levels[:_NAMED]) + ", ..." * (len(levels) > _NAMED)
