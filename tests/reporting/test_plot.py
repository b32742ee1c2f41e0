import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import integrate

import jaxfdr
from tests.samples import mixture

P = mixture(5000)


def test_the_plot_shows_the_results_numbers():
    result = jaxfdr.fit(P)
    figure, axes = plt.subplots(1, 3)
    assert result.plot(axes) is figure
    p, g = axes[0].lines[0].get_data()
    assert integrate.trapezoid(g, p) == pytest.approx(np.mean(p[0] < P), abs=0.01)
    p, lfdr = axes[1].lines[0].get_data()
    np.testing.assert_allclose(lfdr, result.model.lfdr(p), rtol=1e-6)
    found = result.discoveries().sum()
    assert np.interp(0.05, *axes[2].lines[0].get_data()) == pytest.approx(found, abs=3)


def test_labels_are_not_read_as_mathematics():
    levels = np.where(np.arange(5000) < 2000, "$\\nonsense$", "two\nlines\x1b")
    figure = jaxfdr.fit(P, covariates={"$_^$": levels}).plot()
    figure.canvas.draw()  # it would fail on either formula
    ticks = {label.get_text() for label in figure.axes[3].get_xticklabels()}
    assert ticks == {r"\$\nonsense\$", r"two lines\x1b"}
