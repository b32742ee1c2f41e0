"""Finding the raw p-value column by its name, and telling how its numbers are meant."""

import re
from collections.abc import Sequence

import numpy as np

_P = r"p(v|val|vals|value|values)?"
_LOG = r"(neg|negative|minus|m|n)?(log(10)?|ln)"
_ADJUSTED = re.compile(
    r"(?<!un)adj|(?<!un)corr(ected)?$|(?<!un)corrected|fdr|bonf|holm|sidak|fwer|qval"
)
_ADJUSTED_WORDS = {"q", "bh", "by", "corr", "pbh"}
_OTHER_TESTS = re.compile("het|hwe")  # heterogeneity and Hardy-Weinberg, beside the main test

# Best first. Where a program writes several, the one that its manual recommends comes first.
_RANKS = [
    re.compile(pattern)
    for pattern in (
        rf"(raw|unadj|unadjusted|uncorrected)?{_P}(raw|unadj|unadjusted|uncorrected)?|pr?[tz]",
        r"pboltlmm|pvalbeta|ptwosided",
        r"pboltlmminf|pvalnominal|nominalpval(ue)?",
        rf"{_LOG}{_P}",
    )
]
_Z = re.compile(r"z(score|scores|stat|statistic|value|val)?")
_SHOWN = 12


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def is_adjusted(name: str) -> bool:
    words = _words(name)
    return bool(_ADJUSTED.search("".join(words)) or _ADJUSTED_WORDS.intersection(words))


def _log_word(name: str) -> str | None:
    return next((word for word in _words(name) if re.fullmatch(f"{_LOG}({_P})?", word)), None)


def rank(name: str) -> int | None:
    """How well the name says "raw p-value": 0 is best, and None is not at all."""
    words = _words(name)
    key = "".join(words)
    if is_adjusted(name) or (key in ("pt", "pz", "prt", "prz") and ">" not in name):
        return None
    for place, pattern in enumerate(_RANKS):
        if pattern.fullmatch(key):
            return place
    mentions_p = "pval" in key or any(re.fullmatch(f"({_LOG})?{_P}", word) for word in words)
    if not mentions_p or any(_OTHER_TESTS.match(word) for word in words):
        return None
    return len(_RANKS) + bool(_log_word(name))


def is_z(name: str) -> bool:
    return bool(_Z.fullmatch("".join(_words(name))))


def listing(names: Sequence[str]) -> str:
    more = f" and {len(names) - _SHOWN:,} more" if len(names) > _SHOWN else ""
    return ", ".join(repr(name[:80]) for name in names[:_SHOWN]) + more


def find_named(names: list[str], wanted: str) -> int:
    """By name, then by name with any case or padding, then by number from 1."""
    for fold in (str, lambda name: name.strip().casefold()):
        matches = [i for i, name in enumerate(names) if fold(name) == fold(wanted)]
        if len(matches) == 1:
            return matches[0]
        if matches:
            numbers = " and ".join(str(i + 1) for i in matches[:_SHOWN])
            raise ValueError(f"columns {numbers} are all called {wanted!r}; give one by its number")
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    raise ValueError(f"there is no column {wanted!r}; the columns are {listing(names)}")


def find_values(names: list[str], statistic: str | None) -> int:
    """The one best column of p-values, or of z-scores if that is the statistic."""
    ranks = [(0 if is_z(name) else None) if statistic == "z" else rank(name) for name in names]
    if statistic in ("neglog10p", "log10p", "logp") and any(map(_log_word, names)):
        ranks = [
            place if _log_word(name) else None for name, place in zip(names, ranks, strict=True)
        ]
    best = min((place for place in ranks if place is not None), default=None)
    if best is None:  # a lone column, perhaps beside row names, needs no telling name
        candidates = [i for i, name in enumerate(names) if name.strip() and not is_adjusted(name)]
        if len(candidates) == sum(bool(name.strip()) for name in names) == 1:
            return candidates[0]
        raise ValueError(_why_none(names, statistic))
    candidates = [i for i, place in enumerate(ranks) if place == best]
    if len(candidates) > 1:
        tied = listing([names[i] for i in candidates])
        raise ValueError(f"several columns could hold the values: {tied}; pick one with --column")
    return candidates[0]


def _why_none(names: list[str], statistic: str | None) -> str:
    wanted = "z-scores" if statistic == "z" else "raw p-values"
    message = f"no column looks like {wanted}. The columns are {listing(names)}."
    if adjusted := [name for name in names if is_adjusted(name)]:
        message += f" Adjusted values ({listing(adjusted)}) cannot be fitted: export the raw ones."
    if statistic != "z" and any(map(is_z, names)):
        message += " To use the z-scores, add --statistic z."
    return f"{message} Choose a column with --column NAME or --column NUMBER."


def infer_statistic(name: str, values: np.ndarray) -> str:
    """The name says whether they are logs; the sign says which way, since names disagree on it."""
    if is_z(name):
        return "z"
    word = _log_word(name)
    if word is None:
        return "p"
    negated = name.strip().startswith(("-", "−")) or re.match("neg|minus|m|nlog", _words(name)[0])
    natural = re.search("ln", word)
    if not natural and (negated or np.count_nonzero(values > 0) >= np.count_nonzero(values < 0)):
        return "neglog10p"
    if natural and not negated:
        return "logp"
    if not natural and ("10" in name or name.strip() == "log(P)"):  # the latter is METAL's
        return "log10p"
    raise ValueError(
        f"column {name!r} holds logs of p, but its base is unclear; "
        "say which with --statistic log10p, logp (natural) or neglog10p"
    )
