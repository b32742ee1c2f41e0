"""What a column's name says about its numbers, and the names together about the program.

Only whole words count.
"""

import functools
import re
from dataclasses import dataclass

_P = r"p(?:v|val|vals|value|values)?"
_RAW = r"(?:raw|unadj|unadjusted|unc|uncorr|uncorrected)"
_ADJUSTMENT = (
    r"(?:adj|adjust|adjusted|corr|corrected|(?:l|loc|local)?fdr|bh|bonf(?:err?onn?i)?|holm|sidak"
    r"|fwer?|hochberg|hommel|benjamini)"
)
_ADJUSTED = re.compile(rf"(?:log\d*)?(?:(?:{_P})?{_ADJUSTMENT}+(?:{_P})?\d*|q(?:val|value)?s?)")
# Whole names that only their programs explain: PLINK, ALDEx2 and FreeSurfer.
_ADJUSTED_NAME = re.compile(r"emp2|(we|wi|kw|glm)ebh|cwp")
_RAW_NAME = re.compile(r"unadj(usted)?|uncorr(ected)?|emp1|(we|wi|kw|glm)ep")
# Pr(>|t|), Prob > F, P>|z| and Probt, as words; R's syntactic names have the same ones.
_TEST = r"(?:t|z|f|r|chi ?(?:2|sq|square|squared)?)"
_TAIL = re.compile(rf"\b(?:(?:pr|prob) {_TEST}|prob{_TEST})\b")
_SIGNIFICANCE = re.compile(r"\b(?:sig|significance)\b")  # SPSS; elsewhere it is often a flag
_LOG = re.compile(
    r"\b(?P<sign>neg|negative|minus|m|n)? ?(?P<times>\d+|ten)?(?P<gap> ?x? ?)(?P<log>log|lg|ln)"
    rf" ?(?P<base>10|2|e)?(?=\b|{_P}\b)"
    r"(?! (?:rank|fc|fold|ratio|odds|likelihood|lik|linear|normal|or|hr|cpm)\b)"
)
_OTHER_TEST = re.compile(
    r"(?:log(?:10)?)?(?:p|pval)?(?:het|heterogeneity|hwe)q?(?:test)?" + f"(?:{_P})?"
)
_ENDS_IN_P = r"(?:top|exp|snp|map|gap|group|temp|step|comp|dep|rep|cap|amp)"
_Z = re.compile(r"z(score|scores|stat|statistic|value|val)?")

# Best first. Where a program writes several, the one that its manual recommends comes first.
_PLAIN = [
    re.compile(pattern)
    for pattern in (
        rf"{_RAW}?{_P}{_RAW}?",
        r"pboltlmm|pvalbeta|ptwosided",
        r"pboltlmminf|pvalnominal|nominalpval(ue)?",
    )
]
_PLAIN_LOG, _QUALIFIED, _QUALIFIED_LOG, _RUN_TOGETHER = range(len(_PLAIN), len(_PLAIN) + 4)
_LONGEST = 300  # anything longer is a title

# Tables whose plain "P" is corrected already: FSL's clusters, and gprofiler2's terms.
_CORRECTED = {"clusterindex", "voxels"}, {"effectivedomainsize", "intersectionsize"}
_PLAIN_P = "p", "log10p", "pvalue"
_TERM = re.compile(
    r"(go|kegg)?(term|pathway|geneset)(id|name|description)?|go(bp|mf|cc)?id|bgratio"
)
# How many genes of the user's list a term has, in Enrichr, clusterProfiler, DAVID, g:Profiler,
# WebGestalt, STRING, Reactome, Metascape and MSigDB.
_HITS = re.compile(
    r"overlap(size)?|generatio|count|(n|num)?hits|intersectionsize|observedgenecount"
    r"|entitiesfound|interminlist|genesinoverlapk|numberofgenes"
)

_RATIO = r"(or|hr|rr|irr|(odds|hazard|risk|rate)ratios?|expcoef|expb)"
_FOLD = r"(fc|foldchanges?)"
_EFFECT = r"(beta|effect|effectsize|estimate|coef|coeff|coefficients?|slope|params)"
_ERROR = r"(se|(std|standard)(err|error))"
_OF_LIMITS = rf"(c[il]|conf(idence)?|int(erval)?|limit|bound|wald|asymp|9[059]|{_RATIO}|{_EFFECT})*"
# The names that propose a column for each role in a table of estimates, best first.
ROLES = {
    "estimate": (
        rf"(avg)?log2?{_FOLD}|lfc|{_EFFECT}|(log|ln){_RATIO}",
        _RATIO,
        rf"{_FOLD}|ratio|lift|(mean)?diff(erence)?|est|hmbeta",
        r"hmoddsratio",
        r"value|b",  # B comes last, since limma's is no effect
    ),
    "se": (
        rf"({_EFFECT}|lfc|log2?fc|(log|ln){_RATIO})?{_ERROR}|{_ERROR}({_EFFECT}|lfc|log2?fc)|bse",
    ),
    "statistic": (
        r"(t|z|torz|tz)(stat|statistic|value|values|score|ratio)?",
        r"stat|statistic|scores",
    ),
    "square": (r"(wald)?chi(2|sq|square|squared)|wald|lr|f(value|stat|statistic)?",),
    "lower": (rf"(?=..){_OF_LIMITS}(l|lo|low|lwr|lower|lb|ll|lcl){_OF_LIMITS}|0025|25",),
    "upper": (rf"(?=..){_OF_LIMITS}(r|u|hi|high|upr|upper|ub|ul|ucl){_OF_LIMITS}|0975|975",),
    "df": (r"df|dftotal|dendf",),
}


@dataclass(frozen=True)
class Logarithm:
    """The column may hold `times` the log of p."""

    base: str | None  # "10", "2", "e", or None if it is not stated
    negated: bool
    times: int
    beside_p: bool  # as in log10p, but not in log_intensity_p
    alone: bool  # the name says nothing else

    @property
    def is_certain(self) -> bool:
        """A chemist's logP and the lymph node in Tumor_vs_LN_pvalue are not."""
        return self.negated or self.times > 1 or (self.beside_p and self.base in ("10", "2"))


@functools.lru_cache(2**16)
def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:_LONGEST]).lower())


def is_adjusted(name: str) -> bool:
    words = _words(name)
    negated = {"un", "non", "not"}.intersection(words)
    if _ADJUSTED_NAME.fullmatch(bare(name)):
        return True
    return words[-1:] == ["by"] or (not negated and any(map(_ADJUSTED.fullmatch, words)))


def bare(name: str) -> str:
    """In lower case, with no spaces or punctuation."""
    return "".join(_words(name))


def is_z(name: str) -> bool:
    return bool(_Z.fullmatch(bare(name)))


def is_t(name: str) -> bool:
    return bool(re.fullmatch(r"t(stat|statistic|values?|score|ratio)?", bare(name)))


def is_ratio(name: str) -> bool:
    """Such as an odds ratio, whose no effect is 1. PLINK marks a random-effects one with (R)."""
    return bool(re.fullmatch(rf"(hm)?{_RATIO}r?|{_FOLD}|ratio", bare(name)))


def is_plain_p(name: str) -> bool:
    """Whether it says "p-value", or a log of it, and nothing else."""
    return rank(name) in range(_PLAIN_LOG + 1)


def is_only_significance(name: str) -> bool:
    text = " ".join(_words(name))
    return bool(_SIGNIFICANCE.search(text)) and not re.search(rf"\b{_P}\b", text)


def logarithm(name: str) -> Logarithm | None:
    name = re.sub("[−–]", "-", name[:_LONGEST])
    text = re.sub("^x (?=\\d|l)", "", " ".join(_words(name)))  # R puts an X for a leading minus
    if re.search(r"\bphred", text):
        return Logarithm(
            "10", negated=True, times=10, beside_p=bool(re.search(rf"\b{_P}\b", text)), alone=False
        )
    match = _LOG.search(text)
    if not match:
        return None
    before, after = text[: match.start()].strip(), text[match.end() :].strip()
    minus = bool(re.search(r"(?<![^\W_])-[\s\d*×·.x(]*l", name, re.IGNORECASE))
    has_sign_word = bool(match["sign"]) and (len(match["sign"]) > 1 or not before)
    # In day_10_log10p the number is no multiplier.
    operator = re.search(r"\d\s*[*×·x]\s*\(?-?l", name, re.IGNORECASE)
    stands_apart = not before or minus or has_sign_word or not match["gap"]
    times = {"ten": "10", None: "1"}.get(match["times"], match["times"])
    if not (operator or (stands_apart and times in ("2", "10", "100", "1000"))):
        times = "1"
    if trailing := re.search(r"(?:[*×·]|[ )_]x)\s*\(?(-?)([1-9]\d*)\)?\s*$", name):
        minus, times, after = (
            minus or bool(trailing[1]),
            trailing[2],
            re.sub(r" ?x? ?\d+$", "", after),
        )
    p_words = rf"{_P}(?: val| value| values)?"
    return Logarithm(
        base={"ln": "e", "lg": "10" if minus else None}.get(match["log"], match["base"]),
        negated=minus or has_sign_word,
        times=max(int(times), 1),
        beside_p=bool(
            re.match(rf"{_P}\b", after) or (not after and re.search(rf"\b{p_words}$", before))
        ),
        alone=bool(re.fullmatch(p_words, before + after)),
    )


@functools.lru_cache(2**16)  # each delimiter that is tried asks again
def rank(name: str) -> int | None:
    """How well the name says "raw p-value": 0 is best, and None is not at all."""
    words = _words(name)
    text, key = " ".join(words), "".join(words)
    if len(name) > _LONGEST or is_adjusted(name) or _OTHER_TEST.fullmatch(key):
        return None
    if _TAIL.fullmatch(text) or (re.fullmatch(f"p {_TEST}", text) and re.search(r">|\.\.", name)):
        return 0
    for place, pattern in enumerate(_PLAIN):
        if pattern.fullmatch(key):
            return place
    log = logarithm(name)
    if log and log.beside_p and log.is_certain:
        return _PLAIN_LOG if log.alone else _QUALIFIED_LOG
    if (log and log.alone) or re.search(rf"\b{_RAW}?{_P}\b", text) or _TAIL.search(text):
        return _QUALIFIED_LOG if log and log.is_certain else _QUALIFIED
    if _SIGNIFICANCE.search(text) or (log and log.beside_p):
        return _QUALIFIED
    # Words run together, as in wilcoxpval, are the last resort, with names that lack the p.
    glued = "pval" in text and not re.search(f"{_ADJUSTMENT}|{_ENDS_IN_P}val", text)
    return _RUN_TOGETHER if glued or _RAW_NAME.fullmatch(key) else None


def holds_adjusted_values(names: list[str], column: int) -> bool:
    present = set(map(bare, names))
    is_corrected = any(layout <= present for layout in _CORRECTED)
    return is_adjusted(names[column]) or (is_corrected and bare(names[column]) in _PLAIN_P)


def column_of_hits(names: list[str]) -> int | None:
    """In the table of an enrichment analysis, the one that counts each term's hits."""
    keys = list(map(bare, names))
    if not any(map(_TERM.fullmatch, keys)):
        return None
    return next((i for i, key in enumerate(keys) if _HITS.fullmatch(key)), None)
