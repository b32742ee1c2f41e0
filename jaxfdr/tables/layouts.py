"""What a table's names say together, about the program that wrote it."""

import re

from jaxfdr.tables.names import bare, is_adjusted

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
    r"|entitiesfound|interminlist|genesinoverlapk"
)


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
