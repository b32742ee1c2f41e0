"""Reading estimates by agreement: a table says the same thing several times.

An estimate over its error, a t or a chi-square, a p-value and confidence limits each give a test's
|z|. Names only propose a reading: a scale, a kind of error and the degrees of freedom. The one that
is taken is the one under which the columns agree, to their printed precision.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxfdr.host.statistic import statistic_of_p, two_sided_p

# Wald's, the score and the likelihood-ratio test of one effect differ by about this much in z.
AGREES = 0.03
_PRECISE = 0.005  # a relative error in z that moves a p of 1e-4 by under a tenth
_ROWS_COMPARED, _SAMPLE = 300, 2_000
_DF_TRIED = np.r_[np.inf, np.geomspace(1000, 30, 150).round(), np.arange(299, 9, -1) / 10]
_LEVELS = 0.95, 0.9, 0.99  # of confidence limits
SCALES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "linear": lambda x: x,
    "ratio": np.log,
    "signed fold change": lambda x: np.sign(x) * np.log(np.abs(x)),  # -2 is a half
}


class Printed(NamedTuple):
    """Numbers, and how far rounding may have moved each."""

    values: np.ndarray
    error: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray) -> "Printed":
        """As many decimals, or as many significant digits, as the column needs."""
        some = np.abs(values[np.isfinite(values) & (values != 0)])
        some = some[:: len(some) // _SAMPLE + 1]

        def first_place(x: np.ndarray) -> np.ndarray:
            return 10 ** np.floor(np.log10(np.maximum(np.abs(x), 1e-290) * (1 + 1e-12)))

        def coarsest(unit: Any) -> float:
            for step in 10.0 ** -np.arange(9):
                if np.all(
                    np.abs((steps := some / unit / step) - np.rint(steps))
                    < 1e-6 * np.minimum(steps, 1)
                ):
                    return float(step)
            return 0.0

        relative = max(coarsest(first_place(some)), 1e-6)  # float32 has no more
        return cls(values, np.maximum(coarsest(1), relative * first_place(values)) / 2)

    def through(self, function: Callable[[np.ndarray], np.ndarray]) -> "Printed":
        moved = function(self.values + np.copysign(self.error, self.values))
        return Printed(values := function(self.values), np.abs(moved - values))

    def over(self, other: "Printed") -> "Printed":
        ratio = np.abs(self.values / other.values)
        return Printed(ratio, (self.error + ratio * other.error) / np.abs(other.values))

    def at(self, rows: Any) -> "Printed":
        return Printed(self.values[rows], self.error[rows])


def gap(first: Printed, second: Printed, share: float = 0.5) -> float:
    """How far apart two versions of |z| are beyond their rounding, in this `share` of the rows."""
    size = np.fmin(first.values, second.values) + np.abs(first.values - second.values)
    rows = np.flatnonzero(np.isfinite(size + first.error + second.error) & (size > 0))
    if not len(rows):
        return 0.0
    first, second = (x.at(rows := rows[:: len(rows) // _SAMPLE + 1]) for x in (first, second))
    apart = np.abs(first.values - second.values) - first.error - second.error
    return float(np.quantile(np.maximum(apart, 0) / size[rows], share))


class PValues(NamedTuple):
    p: np.ndarray
    upper: np.ndarray  # the largest p that each may stand for
    is_bound: np.ndarray  # as a 0 is, or a run of "<0.001"

    @classmethod
    def of(cls, printed: Printed) -> "PValues":
        p = printed.values
        least = p == np.fmin.reduce(p)
        is_bound = (p == 0) | (least & (least.sum() > 1))
        return cls(p, np.minimum(p + printed.error, 1), is_bound)

    def as_z(self, df: Any, rows: Any = slice(None)) -> Printed:
        """At the cautious end of each."""
        df = df[rows] if np.ndim(df) else df
        lower = np.maximum(2 * self.p[rows] - self.upper[rows], self.p[rows] / 2)
        most, least = (statistic_of_p(x, df) for x in (lower, self.upper[rows]))
        return Printed(least, np.where(self.is_bound[rows], np.inf, most - least))

    def telling(self, z: Printed) -> np.ndarray:
        """The rows in which the df shows best: the tail, as far as it was printed."""
        is_usable = np.isfinite(z.values + z.error) & (self.p > 1e-100) & (self.p < 0.5)
        rows = np.flatnonzero(is_usable & ~self.is_bound)
        return rows[np.argsort(self.p[rows])[:_ROWS_COMPARED]]

    def gap_at(self, z: Printed, df: Any, share: float = 0.5) -> float:
        return gap(z.at(rows := self.telling(z)), self.as_z(df, rows), share)

    def implied_df(self, z: Printed, level: float | None = None) -> float:
        """At which `z` best gives these p. If it is from limits at a `level`, it depends on df."""
        rows = self.telling(z)
        if not len(rows) or not self.gap_at(z, math.inf):
            return math.inf
        t = z.values[None, rows] * (1 if level is None else widening(level, _DF_TRIED[:, None]))
        ours, theirs = (
            statistic_of_p(x, math.inf) for x in (two_sided_p(t, _DF_TRIED[:, None]), self.p[rows])
        )
        return float(_DF_TRIED[np.median(np.abs(ours / theirs[None] - 1), axis=1).argmin()])


def widening(level: float, df: Any) -> Any:
    """How much wider Student's confidence limits are than the normal's."""
    tail = np.array(1 - level)
    return statistic_of_p(tail, df) / statistic_of_p(tail, math.inf)


class Version(NamedTuple):
    """|z| as one column gives it, under some reading."""

    role: str
    z: Printed
    se: np.ndarray | None = None  # if the column gives it directly
    level: float | None = None  # of limits; `z` and `se` are for the normal
    is_root: bool = False  # of a chi-square or an F

    def with_df(self, df: Any) -> "Version":
        if self.level is None or self.se is None:
            return self
        factor = widening(self.level, df)
        return Version(self.role, Printed(*(factor * x for x in self.z)), self.se / factor)


class SizeOfZ(NamedTuple):
    """What a table says of |z| whatever the estimates' scale."""

    statistic: Version | None
    p: PValues | None

    def gap(self, version: Version) -> float:
        if self.statistic is not None and version.level is None:
            return gap(version.z, self.statistic.z)
        if self.p is None:
            return 0.0 if self.statistic is None else gap(version.z, self.statistic.z)
        df = self.p.implied_df(version.z, version.level)
        return self.p.gap_at(version.with_df(df).z, df)

    def misses_the_origin(self, estimates: np.ndarray) -> bool:
        """Whether even the tests with p over 0.5 have estimates far from 0, for this table."""
        if self.p is not None:
            weak = self.p.p > 0.5
        elif self.statistic is not None:
            weak = self.statistic.z.values < 0.67
        else:
            return False
        sizes = np.abs(estimates)
        if np.sum(weak := weak & np.isfinite(sizes)) < 3:
            return False
        return bool(
            np.quantile(sizes[weak], 0.25) > 0.6 * np.quantile(sizes[np.isfinite(sizes)], 0.75)
        )


class ScaleReading(NamedTuple):
    scale: str
    estimates: Printed
    versions: list[Version]  # from the error column, and from the limits
    misfit: float


def readings(
    columns: dict[str, Printed], evidence: SizeOfZ, proposed: str
) -> Iterator[ScaleReading]:
    """Under each scale that the values allow, the `proposed` one first."""
    values = columns["estimate"].values
    allowed = {
        "linear": True,
        "ratio": not np.any(values < 0),
        "signed fold change": np.any(values < 0) and not np.any(np.abs(values) < 1),
    }
    for scale in sorted(filter(allowed.get, SCALES), key=lambda scale: scale != proposed):
        estimates, versions = columns["estimate"].through(SCALES[scale]), []
        misfit = float(evidence.misses_the_origin(estimates.values))
        if "se" in columns:
            versions.append(min(_from_errors(columns, estimates, scale), key=evidence.gap))
        if "lower" in columns:
            off_centre, widths = min(_widths(columns, estimates, scale), key=lambda x: x[0])
            others = evidence if any(evidence) or not versions else SizeOfZ(versions[0], None)
            versions.append(_best(_from_limits(estimates, widths), others.gap))
            misfit += off_centre + (others.gap(versions[-1]) if others is not evidence else 0)
        yield ScaleReading(scale, estimates, versions, misfit + sum(map(evidence.gap, versions)))


def best_reading(columns: dict[str, Printed], evidence: SizeOfZ, proposed: str) -> ScaleReading:
    return _best(readings(columns, evidence, proposed), lambda reading: reading.misfit)


def _best(options: Iterator[Any], misfit: Callable[[Any], float]) -> Any:
    """The first, unless a later one is plainly better."""
    scored = [(misfit(option), option) for option in options]
    least = min(score for score, _ in scored)
    return next(option for score, option in scored if score <= least + AGREES)


def _from_errors(columns: dict[str, Printed], estimates: Printed, scale: str) -> Iterator[Version]:
    """Beside a ratio, PLINK gives the error of its log, and Stata that of the ratio itself."""
    se = columns["se"]
    kinds = [se]
    if scale != "linear":
        kinds += [se.over(columns["estimate"]), se.through(lambda x: x * math.log(2))]
    for kind in kinds:
        yield Version("se", estimates.over(kind), kind.values)


def _widths(
    columns: dict[str, Printed], estimates: Printed, scale: str
) -> Iterator[tuple[float, Printed]]:
    """How far the estimates are off the limits' middle, and half their distance.

    The limits may be those of the ratio where the estimate is its log.
    """
    for function in map(SCALES.__getitem__, dict.fromkeys([scale, "ratio"])):
        lower, upper = (columns[role].through(function) for role in ("lower", "upper"))
        half = Printed((upper.values - lower.values) / 2, (upper.error + lower.error) / 2)
        off = np.abs(lower.values + half.values - estimates.values) - half.error - estimates.error
        off = np.nan_to_num(off / half.values, nan=1)[
            np.isfinite(estimates.values + columns["lower"].values)
        ]
        # Many limits are too narrow to show their scale, so the wider ones decide.
        yield float(np.quantile(off.clip(0, 1), 0.75)) if len(off) else 1.0, half


def _from_limits(estimates: Printed, widths: Printed) -> Iterator[Version]:
    for level in _LEVELS:
        se = Printed(*(x / statistic_of_p(np.array(1 - level), math.inf) for x in widths))
        yield Version("lower", estimates.over(se), se.values, level)


def most_precise(versions: list[Version], estimates: Printed) -> tuple[np.ndarray, np.ndarray]:
    """Each row's standard error, from the first version that is precise or else from the best.

    It is NaN where none gives one. The second array says which version served each row.
    """
    sizes = np.abs(estimates.values)
    errors = np.array([sizes / x.z.values if x.se is None else x.se for x in versions])
    relative = [x.z.error / x.z.values for x in versions], estimates.error / sizes
    doubts, blur = (np.nan_to_num(x, nan=1e9, posinf=1e9) for x in relative)
    is_direct = np.array([[x.se is not None] for x in versions])
    gives_one = np.where(is_direct, ~np.isnan(errors), np.isfinite(errors) & (errors > 0))
    # Under |z| = 1 the error matters more than z. A rounded estimate blurs one that came from z.
    doubts += np.where(sizes[None] < errors, np.where(is_direct, -blur, blur), 0)
    chosen = np.where(gives_one, np.maximum(doubts, _PRECISE), np.inf).argmin(axis=0)
    se = np.where(gives_one, errors, np.nan)[chosen, np.arange(len(sizes))]
    return se, chosen
