"""`proved=True` and `--proved` on every kind of result: the rule, its refusals, the outputs."""

import json

import numpy as np
import polars as pl
import pytest
from scipy import stats
from typer.testing import CliRunner

import jaxfdr
from jaxfdr.__main__ import app
from jaxfdr.estimators import proved as rules
from jaxfdr.models.studies.pure import conjunction as of_studies
from tests.estimators.test_proved import by_trying_every_length, false_shares, standard_error
from tests.samples import two_sided

pytestmark = pytest.mark.filterwarnings("ignore::jaxfdr.FitWarning")

LEVEL, N = 0.1, 3000
RNG = np.random.default_rng(0)
X = RNG.random(N)
EFFECT = (RNG.random(N) < 0.7 * X**3) * RNG.choice([-3, 3], N)
Z, OTHER = EFFECT + RNG.normal(size=(2, N))
P = two_sided(Z)


def proved(result):
    return result.discoveries(LEVEL, proved=True)


def step_up(p, method="bh"):
    return stats.false_discovery_control(p, method=method) <= LEVEL


def test_each_family_gets_storeys_list_whatever_the_estimator():
    halves = np.arange(N) % 2
    found = proved(jaxfdr.fit(np.r_[Z, np.nan], statistic="z", by=np.r_[halves, 0], pi0=0.1))
    for half in 0, 1:
        assert np.array_equal(found[:-1][halves == half], rules.storey(P[halves == half], LEVEL))
    assert not found[-1]


def test_rounded_values_are_rounded_up():
    noise = np.random.default_rng(1).random(N).round(3)
    assert step_up(noise).any() and not proved(jaxfdr.fit(noise)).any()
    estimates = (0.1 * Z).round(1)
    found = proved(jaxfdr.fit_effects(estimates, 0.1))
    assert found.any() and np.all(found <= step_up(two_sided(np.abs(estimates * 10) - 0.5)))


def test_a_filtered_table_needs_its_number_of_tests():
    kept = P < 0.05
    for result in jaxfdr.fit(P[kept]), jaxfdr.fit(np.sort(P)[:12]), jaxfdr.fit_effects(Z[kept], 1):
        with pytest.raises(ValueError, match="n_tests"):
            proved(result)
    for result in jaxfdr.fit(P[kept], n_tests=N), jaxfdr.fit_effects(Z[kept], 1, n_tests=N):
        assert np.array_equal(proved(result), step_up(P)[kept])
    with pytest.warns(jaxfdr.FitWarning, match="other_theorem.*Hochberg"):
        found = proved(jaxfdr.fit(P[kept], n_tests=N, covariates=X[kept]))
    assert np.array_equal(found, step_up(P)[kept])
    with pytest.raises(ValueError, match="Study '2'"):
        proved(jaxfdr.fit_studies(np.c_[two_sided(OTHER), np.where(kept, P, np.nan)]))


def test_a_small_table_without_large_p_must_be_said_to_be_complete():
    p = np.r_[1e-6, 1e-4, np.linspace(0.03, 0.4, 9)]
    with pytest.raises(ValueError, match="complete=True"):
        proved(jaxfdr.fit(p))
    assert np.array_equal(proved(jaxfdr.fit(p, complete=True)), rules.storey(p, LEVEL))
    assert proved(jaxfdr.fit([0.001], complete=True)).all()


@pytest.mark.parametrize(
    "options",
    [
        {"null": "empirical"},
        {"permuted": RNG.random((20, N))},
        {"known": np.where(X > 0.99, 1, np.nan)},
    ],
    ids=lambda options: next(iter(options)),
)
def test_what_no_theorem_reaches_is_refused(options):
    with pytest.raises(ValueError, match=f"proved cannot be used with {next(iter(options))}"):
        proved(jaxfdr.fit(P, **options))
    with pytest.raises(ValueError, match="proved cannot be used with lfdr"):
        jaxfdr.fit(P).discoveries(lfdr=0.2, proved=True)


@pytest.mark.parametrize("columns", [1, 3])
def test_covariates_give_a_longer_list_in_any_order_of_rows(columns):
    rng = np.random.default_rng(1)
    p, x = np.r_[np.nan, P[1:1000]], np.c_[X, rng.random((N, 2))][:1000, :columns]
    found, order = proved(jaxfdr.fit(p, covariates=x)), np.argsort(p)
    assert found.sum() > 1.1 * proved(jaxfdr.fit(p)).sum()
    assert np.array_equal(proved(jaxfdr.fit(p[order], covariates=x[order])), found[order])
    if columns == 1:
        assert np.array_equal(jaxfdr.proved_discoveries(p, x, LEVEL), found)
        assert not jaxfdr.fit(p, covariates=x).discoveries(0, proved=True).any()


def test_a_covariate_from_the_test_is_not_used():
    with pytest.warns(jaxfdr.FitWarning, match="other_theorem.*Storey"):
        found = proved(jaxfdr.fit(P, covariates=np.abs(Z)))
    assert np.array_equal(found, rules.storey(P, LEVEL))


def test_families_are_cross_weighted_unless_their_tests_are_correlated():
    rng = np.random.default_rng(0)
    real = (rng.random((100, 30)) < 0.5) & (np.arange(100)[:, None] < 20)
    p = two_sided(2.8 * real + rng.normal(size=real.shape))
    found = proved(jaxfdr.fit(p, pool=True))
    assert np.sum(found & real) > 1.3 * np.sum(rules.storey(p.ravel(), LEVEL) & real.ravel())
    p = two_sided(4 * real + 0.8 * rng.normal(size=(100, 1)) + 0.6 * rng.normal(size=real.shape))
    with pytest.warns(jaxfdr.FitWarning, match="other_theorem.*Yekutieli"):
        assert np.array_equal(proved(jaxfdr.fit(p, pool=True)).ravel(), step_up(p.ravel(), "by"))


def test_signs_get_the_directional_step_up_rule():
    found = proved(jaxfdr.fit_effects(np.r_[np.nan, Z], 1, 20))
    assert np.array_equal(found, np.r_[False, step_up(2 * stats.t.sf(np.abs(Z), 20))])


def test_two_studies_get_bogomolov_and_hellers_list():
    z = np.c_[Z, OTHER]
    selected = two_sided(z) / 2 <= LEVEL / 2
    # Each study's one-sided p is in the direction that the other shows.
    p = stats.norm.sf(z * np.sign(z[:, ::-1]))
    nulls = 2 * (1 + np.sum(selected[:, ::-1] & (p > 0.5), axis=0, keepdims=True))
    expected = by_trying_every_length(
        lambda k: np.all(p <= np.minimum(k * LEVEL / 2 / nulls, LEVEL / 2), axis=1)
    )
    assert np.array_equal(proved(jaxfdr.fit_studies(z, "z")), expected) and expected.sum() > 200


def test_studies_that_share_samples_get_the_partial_conjunction():
    z = np.c_[Z, EFFECT + 0.6 * (Z - EFFECT) + 0.8 * (OTHER - EFFECT)]
    with pytest.warns(jaxfdr.FitWarning, match="other_theorem.*partial conjunction"):
        found = proved(jaxfdr.fit_studies(z, "z"))
    assert np.array_equal(found, step_up(np.where(z.prod(1) > 0, two_sided(z).max(1), 1)))
    assert not proved(jaxfdr.fit_studies(np.c_[P, P])).any()


@pytest.mark.parametrize(("studies", "at_least"), [(2, 1), (2, 2), (3, 2), (3, 3), (5, 3)])
@pytest.mark.parametrize(
    "rule", [of_studies.selected_in_the_others, of_studies.partial_conjunction]
)
def test_replication_holds_its_level_where_effects_just_fail_to_replicate(rule, studies, at_least):
    rng, shares = np.random.default_rng(0), []
    for _ in range(1500):
        real_in = np.where(np.arange(60) < 10, studies, at_least - 1)
        is_real = rng.permuted(np.arange(studies)[None] < real_in[:, None], axis=1)
        z = 7 * is_real + rng.normal(size=is_real.shape)
        claims = rule(of_studies.one_sided(two_sided(z), z), at_least, LEVEL)
        shares.append(false_shares(claims >= 0, (real_in < at_least) | (claims == 1)))
    shares = np.array(shares)
    assert LEVEL / 10 < shares.mean() < LEVEL + 3 * standard_error(shares)


def test_a_follow_up_of_top_hits_does_not_vouch_for_them():
    rng, shares = np.random.default_rng(0), []
    for _ in range(500):
        p = two_sided(rng.normal(size=(400, 2)) + np.array([[0, 3]]))  # null in the first
        p[p[:, 0] > 0.05, 1] = np.nan
        shares.append(np.any(of_studies.selected_in_the_others(p[None], 2, LEVEL) >= 0))
    assert np.mean(shares) < LEVEL


TABLE = pl.DataFrame({"gene": np.arange(N), "beta": Z, "se": 1.0, "p": P, "x": X})
FAMILY = (X * 60).astype(int)
COMMANDS = {
    "plain": ("fit a.csv", lambda: jaxfdr.fit(P), "Storey"),
    "covariate": ("fit a.csv --covariate x", lambda: jaxfdr.fit(P, covariates=X), "Ignatiadis"),
    "pool": (
        "fit a.csv --by set --pool",
        lambda: jaxfdr.fit(P, by=FAMILY, pool=True),
        "Ignatiadis",
    ),
    "effects": ("effects a.csv", lambda: jaxfdr.fit_effects(Z, 1), "Yekutieli"),
    "studies": (
        "studies a.csv b.csv --on gene",
        lambda: jaxfdr.fit_studies(np.c_[Z, OTHER], "z"),
        "Bogomolov",
    ),
}


@pytest.mark.parametrize("name", COMMANDS)
def test_every_output_has_the_proved_list_and_its_theorem(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (TABLE.with_columns(set=FAMILY) if name == "pool" else TABLE).write_csv("a.csv")
    TABLE.with_columns(beta=OTHER, p=two_sided(OTHER)).write_csv("b.csv")
    command, fit, author = COMMANDS[name]
    result = fit()
    expected = result.discoveries(proved=True)

    def run(flags):
        done = CliRunner().invoke(app, f"{command} {flags}".split())
        assert done.exit_code == 0, done.output
        return done.stdout

    keys, count = json.loads(run("--proved --json -o out.csv --report out.html")), expected.sum()
    assert keys["discoveries"] == count and author in keys["proved"] and keys["false_upper"] is None
    written = pl.read_csv("out.csv").sort("gene")
    assert np.array_equal(written["proved"], expected)
    assert author in written.filter("proved")["proved_by"].unique().item()
    methods = (tmp_path / "out.html").read_text().partition("<h2>Methods")[2]
    assert methods.count(author) >= 2 and f"There were {count} discoveries" in methods
    for summary in run("--proved"), result.summary(proved=True):
        assert summary.startswith(f"{count} ") and author in summary

    p = np.where(Z * OTHER > 0, np.maximum(P, two_sided(OTHER)), 1) if name == "studies" else P
    plain = np.sum(stats.false_discovery_control(p) <= 0.05)
    keys = json.loads(run("--json"))
    assert keys["bh_discoveries"] == plain and keys["proved"] is None
    assert f"gives {plain}." in result.summary()
