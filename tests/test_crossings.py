"""A small run of the experiment that crosses every option with every kind of p-value."""

import numpy as np
import pytest
from crossings import LEVEL, OPTIONS, SOURCES, measure

from tests.samples import covers_95

pytestmark = pytest.mark.filterwarnings("ignore::jaxfdr.FitWarning")


@pytest.mark.parametrize("option", OPTIONS)
def test_the_fdr_and_its_bound_hold_on_every_source(option):
    """With many effects, each list is long enough to show an FDR that is a third too high."""
    cells = [measure(option, source, 0.2, 10_000, 4) for source in SOURCES]
    assert max(cell["fdr"] for cell in cells) < 1.2 * LEVEL
    assert np.mean([cell["covers"] for cell in cells]) > 0.8


@pytest.mark.parametrize("source", SOURCES)
def test_pure_noise_is_seldom_called_or_vouched_for(source):
    cells = [measure(option, source, 0.0, 1_000, 22) for option in OPTIONS]
    assert max(cell["fdr"] for cell in cells) < 0.5 and np.mean([x["fdr"] for x in cells]) < 0.16
    assert covers_95([run < round(22 * x["covers"]) for x in cells for run in range(22)])
