"""On real arrays with random labels, every list is about as safe as Benjamini-Hochberg's."""

import pytest
from real_noise import LEVEL, LISTS, measure

pytestmark = pytest.mark.filterwarnings("ignore::jaxfdr.FitWarning")
INVALID = "fit, SD as covariate, moderated t"


@pytest.mark.parametrize("name", [name for name in LISTS if name != INVALID])
def test_the_level_holds(name):
    row = measure(
        "150 real genes, 15 against 15", name, 150 if name == "fit" else 30
    )  # it is quick
    assert row["fdr"] < max(LEVEL, row["bh_fdr"]) + 3 * row["excess_se"]
    assert row["fdr"] < 0.15 and row["true"] > 0.9 * row["bh_true"]


@pytest.mark.parametrize("name", ["effects, moderated t", "pooled families"])
def test_one_real_gene_does_not_bring_others_with_it(name):
    row = measure("one real gene, 15 against 15", name, 40)
    assert row["fdr"] < row["bh_fdr"] + 0.03 and row["true"] > 0.9


def test_the_sd_is_warned_of_with_moderated_tests_and_seldom_with_ordinary_ones():
    design = "150 real genes, 5 against 5"
    assert measure(design, INVALID, 12)["warned"] > 0.7
    assert measure(design, "fit, SD as covariate", 12)["warned"] < 0.3
