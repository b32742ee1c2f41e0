"""The summary, as text and in a notebook."""

import re
import xml.etree.ElementTree as ET

import numpy as np
import pytest
from scipy import stats

import jaxfdr
from tests.samples import mixture, two_sided, z_tests

pytestmark = pytest.mark.filterwarnings("ignore::jaxfdr.FitWarning")
Z, P, IS_NULL = z_tests(4000, 0.8)
RNG = np.random.default_rng(1)
X, PERMUTED = RNG.random(4000) + 0.5 * ~IS_NULL, RNG.random((20, 4000))
ODD = ["<script>alert(1)</script>", "$\\frac{1}$ & $x$", "two\nlines\x1b[2J", "x" * 80 + "_end"]
CASES = {
    "plain": lambda: jaxfdr.fit(P),
    "bounds and covariates": lambda: jaxfdr.fit(
        P.round(3),
        covariates={name * 20: X if name == "a" else RNG.random(4000) for name in "ab"},
        permuted=1 - (1 - PERMUTED).round(3) ** 0.5,
    ),
    "a null": lambda: jaxfdr.fit(Z.round(1), statistic="z", null="empirical", covariates=X),
    "many families": lambda: jaxfdr.fit(P.round(3), by=np.arange(4000) % 40, covariates=X),
    "a warning": lambda: jaxfdr.fit(P.clip(0.001)),
}


def shown(result):
    """The text of the HTML, which must be well formed."""
    page = ET.fromstring(result._repr_html_())
    assert {element.tag for element in page.iter()}.isdisjoint({"script", "b"})
    return "".join(page.itertext())


@pytest.mark.parametrize("name", CASES)
def test_it_is_short_and_leads_with_the_list_and_its_bound(name):
    result = CASES[name]()
    text, _, warnings = result.summary().partition("\nWarning [")
    lines = text.splitlines()
    assert (
        len(lines) <= (6 if name == "plain" else 14)
        and text.isascii()
        and bool(warnings) == bool(result.warnings)
    )
    assert lines[0].startswith(f"{result.discoveries().sum():,} discoveries at FDR 0.05")
    assert lines[2].startswith(f"  At most {result.false_upper():,} are false")
    assert ("Check first" in text) == bool(warnings) != ("No warnings. Check" in shown(result))
    assert "lfdr: the chance" in shown(result) and "lfdr: " not in text
    for line in *lines[:4], *(item.message for item in result.warnings):
        assert line.strip() in shown(result)


def test_the_families_that_are_not_listed_are_added_up():
    result = jaxfdr.fit(P, by=np.arange(4000) % 20)
    counts = np.bincount(np.arange(4000) % 20, result.discoveries())
    rows = re.findall(r"^  (\d+) .* (\d+)$", result.summary(), re.MULTILINE)
    assert all(counts[int(label)] == int(count) for label, count in rows)
    rest = np.sort(counts)[: 20 - len(rows)]
    assert f"and {len(rest)} more, with {rest.sum():.0f} discoveries" in result.summary()
    assert result._repr_html_().count("<tr>") == 21


def test_it_gives_both_counts_where_they_differ():
    result = jaxfdr.fit(mixture(5000))
    by_q = (result.qvalue <= 0.05).sum()
    assert by_q != result.discoveries().sum() and f"give {by_q:,}." in shown(result)
    assert "q-values" not in shown(jaxfdr.fit((np.arange(500) + 0.4321) / 500.0001))


def test_labels_stay_text():
    result = jaxfdr.fit(P, by=ODD * 1000, covariates={"<b>\x1b$_$": X})
    for text in result.summary(), shown(result):
        assert "\x1b" not in text
        for label in *ODD[:2], r"two\nlines\x1b[2J", "xx_end", r"<b>\x1b$_$":
            assert label in text
    assert not re.search(r"\$[^<>]*\$", result._repr_html_())


def test_families_together_get_a_bound_and_no_expected_count():
    summary = jaxfdr.fit(np.random.default_rng(0).random((100, 6)), axis=1).summary(0.2)
    assert "At most" in summary and "Expect" not in summary and "far higher" in summary
    assert "Expect about" in jaxfdr.fit(P).summary()


def test_what_was_assumed_of_some_families_says_so():
    summary = jaxfdr.fit(np.stack([P, P.round(3), P])).summary()
    assert "In 1 of the families: Taking p as rounded" in summary


def test_a_wide_centre_gets_its_inflation_factor():
    z = np.random.default_rng(0).normal(size=100_000)
    factor = np.median(1.15 * z**2) / stats.chi2.median(1)
    summary = jaxfdr.fit(two_sided(1.15**0.5 * z)).summary()
    assert f"inflation factor is {factor:.2f}" in summary and "or a hidden batch" in summary
    assert "real effects, if the null holds" in shown(jaxfdr.fit(two_sided(1.15**0.5 * z)))
    assert "inflation" not in jaxfdr.fit(two_sided(z)).summary() + jaxfdr.fit(P).summary()
