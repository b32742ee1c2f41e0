"""The empirical null."""

import numpy as np
import pytest

import jaxfdr


def test_an_empirical_null_explains_a_shifted_and_widened_sample():
    z = np.random.default_rng(0).normal(0.3, 1.3, 20_000)
    result = jaxfdr.fit(z, statistic="z", null="empirical")
    np.testing.assert_allclose(result.model.null, (0.3, 1.3), atol=0.05)
    assert result.discoveries().sum() <= 2 < 300 < jaxfdr.fit(z, statistic="z").discoveries().sum()
    assert jaxfdr.fit(z, statistic="z", null=(0.3, 1.3)).pi0 > 0.97
    with pytest.warns(jaxfdr.FitWarning) as caught:
        assert jaxfdr.fit(np.zeros(500), statistic="z", null="empirical").model.null == (0, 1)
    assert caught[0].message.code == "no_empirical_null"
