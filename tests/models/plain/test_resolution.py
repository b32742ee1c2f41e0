"""A printed value stands for an interval, so rounding never makes the answer bolder."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import jaxfdr
from jaxfdr.host.statistic import Statistic
from jaxfdr.models.plain.intervals import count_intervals
from tests.samples import printed, two_sided, z_tests

pytestmark = pytest.mark.filterwarnings("ignore::jaxfdr.FitWarning")
Z, P, _ = z_tests(20_000, 0.9)

# name -> the statistic, the values from z and p, and the scale, step and digits that they have
FORMS = {
    "p to 0.01": ("p", lambda z, p: p.round(2), ("p", 0.01, 0)),
    "p to 0.001": ("p", lambda z, p: p.round(3), ("p", 0.001, 0)),
    "p to six decimals": ("p", lambda z, p: p.round(6), ("p", 1e-6, 0)),
    "p rounded down": ("p", lambda z, p: np.floor(p * 1000) / 1000, ("p", 0.001, 0)),
    "p rounded up": ("p", lambda z, p: np.ceil(p * 500) / 500, ("p", 0.002, 0)),
    "one digit": ("p", lambda z, p: printed(p, ".0e"), ("p", 0, 1)),
    "two digits": ("p", lambda z, p: printed(p, ".1e"), ("p", 0, 2)),
    "log10 p to 0.01": ("log10p", lambda z, p: np.log10(p).round(2), ("log10 p", 0.01, 0)),
    "-log10 p to 0.1": ("neglog10p", lambda z, p: -np.log10(p).round(1), ("log10 p", 0.1, 0)),
    "log p to 0.1": ("logp", lambda z, p: np.log(p).round(1), ("log p", 0.1, 0)),
    "z to 0.1": ("z", lambda z, p: z.round(1), ("z", 0.1, 0)),
    "z to two digits": ("z", lambda z, p: printed(z, ".1e"), ("z", 0, 2)),
    "p of a rounded z": ("p", lambda z, p: 2 * special.ndtr(-abs(z.round(1))), ("z", 0.1, 0)),
    "p of a rounded log": ("p", lambda z, p: 10 ** np.log10(p).round(2), ("log10 p", 0.01, 0)),
    "log of a rounded p": ("logp", lambda z, p: np.log(printed(p, ".1e")), ("p", 0, 2)),
}


def resolution(values, statistic="p"):
    found = count_intervals(values, Statistic(statistic)).resolution
    return found.scale, pytest.approx(found.step), found.digits


@pytest.mark.parametrize("name", FORMS)
def test_the_resolution_is_found_and_leaves_pi0_alone(name):
    statistic, form, expected = FORMS[name]
    values = form(Z, P)
    assert resolution(values, statistic) == expected
    result = jaxfdr.fit(values, statistic=statistic)
    assert result.pi0 == pytest.approx(jaxfdr.fit(P).pi0, abs=0.015)
    assert f"Taking {expected[0]} as rounded to" in result.summary()
    assert {item.code for item in result.warnings} <= {"discrete", "tied_floor"}


@pytest.mark.parametrize("name", ["p to 0.01", "two digits", "log10 p to 0.01", "z to 0.1"])
def test_float32_and_chunks_do_not_hide_it(name):
    statistic, form, expected = FORMS[name]
    values = form(Z, P).astype(np.float32)
    assert resolution(values, statistic) == resolution(values.astype(float), statistic) == expected
    chunks = np.array_split(np.sort(values), 50)
    model = sum(jaxfdr.count(chunk, statistic=statistic) for chunk in chunks).fit()
    np.testing.assert_array_equal(model.lfdr(values), jaxfdr.fit(values, statistic=statistic).lfdr)


@pytest.mark.parametrize("values", [P, P.astype(np.float32), printed(P, ".4g"), printed(P, ".6g")])
def test_precise_values_are_taken_as_they_are(values):
    result = jaxfdr.fit(values)
    expected = result.pi0 * stats.false_discovery_control(values.astype(float))
    np.testing.assert_allclose(result.qvalue, expected, rtol=1e-12)
    assert "interval" not in result.summary()


def test_a_short_list_is_taken_at_its_word():
    p = [0.001, 0.008, 0.039, 0.041, 0.042, 0.06, 0.074, 0.205, 0.569, 0.762, 0.94, 0.986]
    np.testing.assert_allclose(jaxfdr.fit(p, pi0=1).qvalue, stats.false_discovery_control(p))


def test_q_values_and_the_support_line_use_the_upper_ends():
    ends = 2 * special.ndtr(-np.maximum(abs(Z.round(1)) - 0.05, 0))
    result = jaxfdr.fit(Z.round(1), statistic="z", pi0=1)
    np.testing.assert_allclose(result.qvalue, stats.false_discovery_control(ends), rtol=1e-9)
    order = np.sort(ends)
    last = np.argmin(order - 0.2 * np.arange(1, len(Z) + 1) / len(Z))
    np.testing.assert_array_equal(
        jaxfdr.support_line(Z.round(1), statistic="z"), ends <= order[last]
    )


@settings(max_examples=40)
@given(
    st.sampled_from(sorted(FORMS)),
    st.sampled_from([2_000, 30_000]),
    st.sampled_from([0.6, 0.9, 0.99, 1]),
    st.integers(0, 1000),
)
def test_rounding_is_never_materially_bolder(name, n, pi0, seed):
    z, p, _ = z_tests(n, pi0, seed)
    statistic, form, _ = FORMS[name]
    exact = jaxfdr.fit(z if statistic == "z" else p, statistic="z" if statistic == "z" else "p")
    rounded = jaxfdr.fit(form(z, p), statistic=statistic)
    assert rounded.pi0 > exact.pi0 - 0.03
    # The lists are judged by what the exact values say of their members.
    for called in rounded.discoveries(fdr=0.05), rounded.qvalue <= 0.05:
        assert exact.lfdr[called].sum() <= 0.06 * called.sum() + 0.5


def permutation_p(rng, fewest, most):
    draws = rng.integers(fewest, most + 1, 2000)
    return rng.binomial(draws, rng.random(2000)) / draws


NOISE_WITH_ZEROS = {
    "two decimals": lambda rng: rng.random(1000).round(2),
    "zeros made tiny": lambda rng: rng.random(2000).round(2).clip(1e-300),
    "half of the rows": lambda rng: np.r_[rng.random(1000), rng.random(1000).round(2)],
    "one B": lambda rng: permutation_p(rng, 777, 777),
    "a B per row": lambda rng: permutation_p(rng, 400, 600),
    "that in float32": lambda rng: permutation_p(rng, 400, 600).astype(np.float32),
    "that to six decimals": lambda rng: permutation_p(rng, 400, 600).round(6),
    "zero under a limit": lambda rng: (p := rng.random(2000)) * (p > 0.01),
}


@pytest.mark.parametrize("name", NOISE_WITH_ZEROS)
@pytest.mark.parametrize("options", [{}, {"method": "kerfdr"}, {"pi0": "bootstrap"}])
def test_null_tests_printed_as_zero_are_not_called(name, options):
    p = NOISE_WITH_ZEROS[name](np.random.default_rng(0))
    result, zeros = jaxfdr.fit(p, **options), p < 1e-30
    assert zeros.any() and not jaxfdr.support_line(p, 0.1)[zeros].any()
    assert min(rate[zeros].min() for rate in (result.lfdr, result.qvalue, result.pfdr(p))) > 0.2


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_underflow_still_means_very_small(dtype):
    p = np.r_[0, 0, np.random.default_rng(0).random(2000)].astype(dtype)
    result = jaxfdr.fit(p)
    assert not result.lfdr[:2].any() and not result.qvalue[:2].any()


def test_a_permutation_count_gets_its_pseudo_count():
    counts = np.random.default_rng(0).binomial(999, P)
    expected = stats.false_discovery_control((counts + 1) / 1000)
    for p in counts / 999, (counts + 1) / 1000:
        np.testing.assert_allclose(jaxfdr.fit(p, pi0=1).qvalue, expected, rtol=1e-9)


def test_a_statistic_rounded_on_an_unknown_scale_leaves_pi0_alone():
    t = stats.t.isf(P / 2, 12).round(1)
    assert jaxfdr.fit(2 * stats.t.sf(t, 12)).pi0 == pytest.approx(jaxfdr.fit(P).pi0, abs=0.02)


@pytest.mark.parametrize("method", ["bootstrap", "smoother", "histogram"])
def test_the_classical_estimates_of_pi0_see_the_intervals(method):
    expected = jaxfdr.fit(P, pi0=method).pi0
    assert jaxfdr.fit(Z.round(1), statistic="z", pi0=method).pi0 == pytest.approx(
        expected, abs=0.02
    )


def test_an_empirical_null_from_rounded_scores():
    z = np.random.default_rng(0).normal(0.2, 1.2, 200_000).round(1)
    result = jaxfdr.fit(z, statistic="z", null="empirical")
    np.testing.assert_allclose(result.model.null, (0.2, 1.2), atol=0.03)
    assert result.pi0 > 0.97 and result.discoveries().sum() <= 4


@pytest.mark.parametrize("sign", [1, -1])
def test_scores_without_their_signs_give_the_two_sided_answer(sign):
    result = jaxfdr.fit(sign * abs(Z), statistic="z")
    assert not jaxfdr.fit(sign * abs(Z), statistic="z", null="empirical").discoveries().any()
    np.testing.assert_allclose(result.lfdr, jaxfdr.fit(P).lfdr, atol=1e-6)
    assert "lost their signs" in result.summary() and result.model.null == (0, 1)


@pytest.mark.parametrize("n", [2_000, 50_000])
@pytest.mark.parametrize(("digits", "decimals"), [(6, 8), (5, 7), (4, 9), (3, 8)])
def test_values_printed_twice_have_the_finer_step(digits, decimals, n):
    p = printed(printed(z_tests(n, 0.9)[1] ** 1.5, f".{digits}g"), f".{decimals}f")
    assert f"0 stands for p < {0.5 * 10.0**-decimals:.2g}." in jaxfdr.fit(p).summary()


@pytest.mark.parametrize("seed", range(4))
def test_any_mix_of_precisions_and_zeros_gets_a_rising_lfdr(seed):
    rng = np.random.default_rng(seed)
    for _ in range(25):
        n = rng.choice([60, 300, 2_000])
        z = rng.normal(size=n) + (rng.random(n) < 0.2) * 3 * rng.standard_t(2, n)
        exact = np.sort(two_sided(z))
        forms = rng.choice([".1f", ".2f", ".3f", ".4f", ".6f", ".1g", ".3g", ".5g", ".17g"], 3)
        p = np.choose(rng.integers(3, size=n), [printed(exact, form) for form in forms])
        p = np.where((p == 0) & (rng.random() < 0.5), exact, p)
        p[: rng.choice([0, 1, 11])] = 0
        result = jaxfdr.fit(p)
        assert np.diff(result.lfdr[np.argsort(p)]).min() > -1e-9, forms
        assert np.isfinite(result.to_frame().to_numpy()).all() and result.summary()
