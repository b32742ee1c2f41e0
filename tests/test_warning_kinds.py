"""Every warning is one of two kinds: the list holds its level in spite of it, or there is no list.

Each code has a row here, which triggers it, and then measures the FDR or sees the stop.
"""

import functools
import importlib
import json
import pkgutil
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl
import pytest
from scipy import stats
from typer.testing import CliRunner

import jaxfdr
from jaxfdr.__main__ import app
from jaxfdr.host.fit_warnings import Messages
from tests.samples import holds_fdr, two_sided

pytestmark = pytest.mark.filterwarnings("ignore::jaxfdr.FitWarning")
PACKAGE = Path(jaxfdr.__file__).parent
N, LEVEL = 3000, 0.1
IDS = np.arange(N)
GROUP = np.arange(8) < 4


def all_codes():
    names = [x.name for x in pkgutil.walk_packages(jaxfdr.__path__, "jaxfdr.")]
    members = (item for name in names for item in vars(importlib.import_module(name)).values())
    return {code for item in members if isinstance(item, Messages) for code in item}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def tests(rng, n=N, share=0.2):
    """z-scores, and which are real."""
    real = rng.random(n) < share
    return rng.normal(size=n) + 3.5 * real * rng.choice([-1, 1], n), real


tests.__test__ = False


def command(verb, tables, *flags):
    for name, columns in tables.items():
        pl.DataFrame(columns).write_csv(name)
    return CliRunner().invoke(app, [verb, *tables, *flags, "--json", "-o", "out.csv"])


# Those that hold. Each gives the codes, the list, and which tests are real.


def outcome(result, real, **options):
    found = result.discoveries(LEVEL, **options)
    codes = re.findall(r"Warning \[(\w+)\]", result.summary(LEVEL, **options))
    return codes, found, real


def of_p(change, n=N, share=0.2, **options):
    def draw(rng):
        z, real = tests(rng, n, share)
        return outcome(jaxfdr.fit(change(two_sided(z), rng), **options), real)

    return draw


def of_command(real, verb, tables, *flags):
    run = command(verb, tables, *flags, "--fsr" if verb == "effects" else "--fdr", str(LEVEL))
    table = pl.read_csv("out.csv")
    found = table["svalue" if verb == "effects" else "fdr"].to_numpy() <= LEVEL
    codes = [item["code"] for item in json.loads(run.stdout)["warnings"]]
    return codes, found, real[table["id"]]


def same(p, rng):
    return p


def repeated_values(rng):
    (z, real), rows = tests(rng, 1000), rng.geometric(0.2, 1000)
    return outcome(jaxfdr.fit(two_sided(z).repeat(rows)), real.repeat(rows))


def covariate_left_out(rng):
    """The SD of a gene, beside a moderated t."""
    real, sigma = rng.random(N) < 0.05, np.sqrt(4 / rng.chisquare(4, N))
    estimate, s = 6 * real + sigma * rng.normal(size=N), sigma * np.sqrt(rng.chisquare(4, N) / 4)
    p = 2 * stats.t.sf(np.abs(estimate) / np.sqrt((1 + s**2) / 2), 8)
    return outcome(jaxfdr.fit(p, covariates=np.sqrt(4 * s**2 + estimate**2)), real)


def other_theorem(rng):
    z, real = tests(rng)
    p = np.where(np.abs(z) > 1, two_sided(z), np.nan)
    return outcome(jaxfdr.fit(p, n_tests=N, covariates=rng.random(N)), real, proved=True)


def no_usable_values(rng):
    z, real = tests(rng)
    return outcome(jaxfdr.fit(np.where(IDS < 99, np.nan, two_sided(z)), by=IDS < 99), real)


def not_converged(rng):
    """One step from the start. No other test compiles these options."""
    module = importlib.import_module("jaxfdr.estimators.kerfdr")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(module, "kerfdr", functools.partial(module.kerfdr, max_steps=1))
        return of_p(same, method="kerfdr", kernel="epanechnikov", monotone=False)(rng)


def of_effects(n, change=lambda se: se):
    def draw(rng):
        real = rng.random(n) < 0.3
        z = rng.normal(size=n) + 3.5 * real * (effect := rng.choice([-1, 1], n))
        return outcome(jaxfdr.fit_effects(z, change(np.ones(n))), real & (z * effect > 0))

    return draw


def adjusted_column(rng):
    z, real = tests(rng)
    table = {"id": IDS, "padj": stats.false_discovery_control(two_sided(z))}
    return of_command(real, "fit", {"in.csv": table}, "--column", "padj")


def conflicting_options(rng):
    z, real = tests(rng)
    table = {"id": IDS, "p": two_sided(z)}
    return of_command(real, "fit", {"in.csv": table}, "--pi0", "0.1", "--pi0", "1")


def disagrees_with_p(rng):
    z, real = tests(rng)
    table = {"id": IDS, "beta": z, "se": rng.uniform(0.5, 0.9, N), "p": two_sided(z)}
    return of_command(real, "effects", {"in.csv": table})


def studies(rng, correlation=0.0, second=(1, 0)):
    """Each effect of the first study is times one of `second` in the other."""
    first = 4 * (rng.random(N) < 0.3) * rng.choice([-1, 1], N)
    effects = np.column_stack([first, first * rng.choice(second, N)])
    noise = np.sqrt(correlation) * rng.normal(size=(N, 1))
    z = effects + noise + np.sqrt(1 - correlation) * rng.normal(size=(N, 2))
    return z, effects.prod(axis=1) > 0


def signs_reversed(rng):
    z, real = studies(rng, second=(1, -1))
    return outcome(jaxfdr.fit_studies(z, "z"), real)


def copied_study(rng):
    z, real = studies(rng)
    return outcome(jaxfdr.fit_studies(z[:, [0, 0, 1]], "z", 2), real)


def overlap_unknown(rng):
    """A follow-up of the top hits, in largely the same samples."""
    z, real = studies(rng, correlation=0.8)
    z[np.abs(z[:, 0]) < 2, 1] = np.nan
    return outcome(jaxfdr.fit_studies(z, "z", complete=True), real)


def overlap_in_groups(rng):
    """Two pairs of studies, each with samples of its own."""
    kind = rng.choice(3, (N, 1), p=[0.7, 0.1, 0.2])
    noise = (rng.normal(size=(N, 2)).repeat(2, axis=1) + rng.normal(size=(N, 4))) / np.sqrt(2)
    z = noise + 5 * ((kind == 2) | ((kind == 1) & (np.arange(4) == 0)[None]))
    return outcome(jaxfdr.fit_studies(z, "z", 2), kind[:, 0] == 2)


def poor_match(rng):
    z, real = studies(rng)
    keys = {"a.csv": IDS, "b.csv": np.where(IDS < N / 3, IDS, N + IDS)}
    tables = {name: {"id": keys[name], "z": x} for name, x in zip(keys, z.T, strict=True)}
    return of_command(np.tile(real, 2), "studies", tables, "--on", "id")


def of_samples(labels=None, empty=()):
    def draw(rng):
        real = rng.random(N) < 0.1
        data = rng.normal(size=(N, 8)) + 3 * np.outer(real, GROUP)
        data[:, list(empty)] = np.nan
        group = dict(zip("abcdefgh", GROUP, strict=True)) | (labels or {})
        return outcome(jaxfdr.fit_samples(pl.DataFrame(data, list("abcdefgh")), group), real)

    return draw


HOLDS = {
    "few_tests": of_p(same, n=60),
    "pile_at_one": of_p(lambda p, rng: np.where(rng.random(N) < 0.3, 1, p)),
    "u_shaped": of_p(lambda p, rng: np.where(rng.random(N) < 0.3, 1 - (1 - p) / 3, p)),
    "not_decreasing": of_p(lambda p, rng: p ** (1 - np.sqrt(p) * (1 - p)), share=0.05),
    "looks_adjusted": of_p(lambda p, rng: stats.false_discovery_control(p)),
    "discrete": of_p(lambda p, rng: np.ceil(100 * p) / 100),
    "tied_floor": of_p(lambda p, rng: p.clip(0.002)),
    "repeated_values": repeated_values,
    "low_pi0": of_p(same, share=0.8),
    "pi0_below_fdr": of_p(same, share=0.95, complete=True),
    "covariate_left_out": covariate_left_out,
    "other_theorem": other_theorem,
    "conflicting_options": conflicting_options,
    "not_converged": not_converged,
    "no_usable_values": no_usable_values,
    "adjusted_column": adjusted_column,
    "few_estimates": of_effects(80),
    "unusable_estimates": of_effects(N, lambda se: se * (IDS > 20)),
    "disagrees_with_p": disagrees_with_p,
    "signs_reversed": signs_reversed,
    "copied_study": copied_study,
    "overlap_unknown": overlap_unknown,
    "overlap_in_groups": overlap_in_groups,
    "poor_match": poor_match,
    "unmatched_samples": of_samples({"spare": True}),
    "unlabelled_samples": of_samples({"a": None}),
    "empty_samples": of_samples(empty=[0]),
}


@pytest.mark.parametrize("code", HOLDS)
def test_the_list_holds_its_level_in_spite_of(code):
    shares, true = [], 0
    while true < 1500 or len(shares) < 6:  # enough to know the FDR to about 0.01
        codes, found, real = HOLDS[code](np.random.default_rng(len(shares)))
        assert code in codes and not jaxfdr.FitWarning(code, "").stops and len(shares) < 300
        shares.append((found & ~real).sum() / max(found.sum(), 1))
        true += (found & real).sum()
    assert holds_fdr(shares, LEVEL)


# Those that stop.

RNG = np.random.default_rng(0)
Z, REAL = tests(RNG)
P, SE = two_sided(Z), np.exp(RNG.normal(-2, 0.5, N))
LARGE, S = np.abs(Z * SE) > 0.1, np.sqrt(RNG.chisquare(4, N) / 4)
ZEROS = np.where(IDS < 200, 0, P)
WIDE = 100 * (RNG.normal(0, 0.2, (N, 8)) + np.outer(REAL, GROUP))
TOO_WIDE = np.where(REAL, Z, RNG.uniform(0.7, 1.3, N) * np.sign(Z))


class Stop(NamedTuple):
    verb: str | None
    table: dict[str, Any]
    flags: list[str]
    remedy: list[str]  # the flags that the message names, which give a list if added or taken away
    fit: Any = None  # the same in the library, if it can be seen there


STOPS = {
    "no_large_p_values": Stop(
        "fit", {"p": P[LARGE]}, [], ["--n-tests", "3000"], lambda: jaxfdr.fit(P[LARGE])
    ),
    "no_small_estimates": Stop(
        "effects",
        {"beta": (Z * SE)[LARGE], "se": SE[LARGE], "p": P[LARGE]},
        [],
        ["--n-tests", "3000"],
        lambda: jaxfdr.fit_effects((Z * SE)[LARGE], SE[LARGE]),
    ),
    "no_small_changes": Stop(
        "fit",
        pl.DataFrame({"avg_log2FC": Z * SE, "p_val": P}).filter(Z * SE > 0.01).to_dict(),
        [],
        ["--n-tests", "3000"],
    ),
    "only_terms_with_hits": Stop(
        "fit", {"Term": IDS, "Overlap": "2/40", "P-value": P}, [], ["--n-tests", "4000"]
    ),
    "isolated_zeros": Stop(
        "fit", {"p": ZEROS}, [], ["--floor", "1e-12"], lambda: jaxfdr.fit(ZEROS)
    ),
    "unknown_df": Stop(
        "effects",
        {"estimate": 2 * Z * REAL + Z, "std.error": S},
        [],
        ["--df", "4"],
        lambda: jaxfdr.fit_effects(2 * Z * REAL + Z, S),
    ),
    "short_rows": Stop(None, {}, [], ["axis=0"], lambda: jaxfdr.fit(P.reshape(-1, 15))),
    "mixed_families": Stop(
        "fit", {"TEST": np.where(REAL, "AGE", "ADD"), "P": P}, [], ["--together"]
    ),
    "no_empirical_null": Stop(
        "fit",
        {"z": TOO_WIDE},
        ["--statistic", "z", "--null", "empirical", "--complete"],
        ["--null", "theoretical"],
        lambda: jaxfdr.fit(TOO_WIDE, statistic="z", null="empirical", complete=True),
    ),
    "unknown_scale": Stop(
        "samples",
        dict(zip("abcdefgh", WIDE.T, strict=True)),
        ["sheet.csv", "--test", "group"],
        ["--kind", "logs"],
        lambda: jaxfdr.fit_samples(WIDE, GROUP),
    ),
    "too_few_permutations": Stop(
        "samples",
        dict(zip("abcdefgh", WIDE.T / 100, strict=True)),
        ["sheet.csv", "--test", "group", "--proved"],
        ["--proved"],
    ),
}


@pytest.mark.parametrize("code", [code for code, stop in STOPS.items() if stop.fit])
def test_the_library_lists_nothing_after(code):
    with pytest.warns(jaxfdr.FitWarning) as caught:
        result = STOPS[code].fit()
    (said,) = (item.message for item in caught if item.message.code == code)
    assert said.stops and STOPS[code].remedy[0] in said.message
    assert not result.discoveries(0.5).any() and result.summary().startswith("No list")
    rates = pl.selectors.matches("fdr|qvalue|lfsr|svalue")
    assert (result.to_frame().select(rates).to_numpy() == 1).all()
    assert result.false_upper(among=(everything := ~result.discoveries())) == everything.size


@pytest.mark.parametrize("code", [code for code, stop in STOPS.items() if stop.verb])
def test_the_command_stops_and_names_a_flag_after(code):
    verb, table, flags, remedy, _ = STOPS[code]
    pl.DataFrame({"sample": list("abcdefgh"), "group": GROUP}).write_csv("sheet.csv")
    stopped = command(verb, {"in.csv": table}, *flags)
    assert stopped.exit_code == 2 and not stopped.stdout and not Path("out.csv").exists()
    assert f"[{code}]" in stopped.stderr and remedy[0] in stopped.stderr
    flags = flags[:-1] if flags[-1:] == remedy else flags + remedy
    assert json.loads(command(verb, {"in.csv": table}, *flags).stdout)["discoveries"] > 100


def test_every_code_has_its_row_and_its_line_in_the_manual():
    assert sorted([*HOLDS, *STOPS]) == sorted(all_codes())
    page = (PACKAGE.parent / "docs" / "files.md").read_text("utf-8")
    stopping, holding = page.split("### Warnings that stop the list")[1].split("### ")
    assert [code for code in STOPS if f"`{code}`" not in stopping] == []
    assert [code for code in HOLDS if f"`{code}`" not in holding] == []


def test_no_code_is_made_outside_the_messages():
    sources = "".join(path.read_text("utf-8") for path in PACKAGE.rglob("*.py"))
    assert not re.search(r"""FitWarning\(\s*f?["']""", sources)
