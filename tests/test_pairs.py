"""Every pair of options, and of flags, is honoured, or is refused by a message that names both.

Pairs that go together are tried many to a run, so the runs grow far more slowly than the pairs.
"""

import functools
import inspect
import itertools
import json
import re
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
import pytest
import typer
import xlsxwriter
from scipy import special
from typer.testing import CliRunner

import jaxfdr
from jaxfdr.__main__ import app

N = 2000
RNG = np.random.default_rng(0)
X = RNG.random(N)
Z = RNG.normal(0, 1.05, N) + (RNG.random(N) < 0.6 * X**3) * RNG.choice([-3, 3], N)
NULL_Z = RNG.normal(size=(20, N)) * 1.1
KNOWN = np.r_[1, 1, 0, 0, np.full(N - 4, np.nan)]
HALVES = np.arange(N) % 2


def two_sided(z):
    return 2 * special.ndtr(-np.abs(z))


class Option(NamedTuple):
    name: str
    value: object
    flag: str | None = None  # the command's, with its value


# `keywords` and `command` adapt the data, and the values that depend on them, to each pair.
OPTIONS = {
    "kerfdr": Option("method", "kerfdr", "--method kerfdr"),
    "rwk": Option("method", "rwk", "--method rwk"),
    "grenander": Option("method", "grenander", "--method grenander"),
    "z": Option("statistic", "z", "--statistic z"),
    "neglog10p": Option("statistic", "neglog10p", "--statistic neglog10p"),
    "pi0": Option("pi0", 0.95, "--pi0 0.95"),
    "smoother": Option("pi0", "smoother", "--pi0 smoother"),
    "n_tests": Option("n_tests", N, "--n-tests {n_tests}"),
    "by": Option("by", HALVES, "--by half"),
    "axis": Option("axis", 0),
    "empirical": Option("null", "empirical", "--null empirical"),
    "given null": Option("null", (0.1, 1.1)),
    "known": Option("known", KNOWN, "--known known"),
    "floor": Option("floor", 0.001, "--floor 0.001"),
    "scale": Option("scale", "p"),
    "kernel": Option("kernel", "biweight"),
    "bandwidth": Option("bandwidth", 0.2),
    "monotone": Option("monotone", False),
    "covariates": Option("covariates", X, "--covariate x"),
    "permuted": Option("permuted", NULL_Z, "--permuted permuted.csv"),
    "pool": Option("pool", True, "--pool"),
    "complete": Option("complete", True, "--complete"),
    "independent": Option("independent", True, "--independent"),
}
ONLY_FLAGS = {
    "column": "--column 2",
    "sheet": "--sheet right",
    "fdr": "--fdr 0.1",
    "support_line": "--support-line 0.2",
    "output": "--output out.csv",
    "plot": "--plot fit.svg",
    "report": "--report report.html",
    "json": "--json",
    "proved": "--proved",
    "only": "--only-discoveries",
    "together": "--together",
}
REFUSED = [
    {"neglog10p", "given null"},
    {"permuted", "empirical"},
    {"permuted", "given null"},
    {"permuted", "n_tests"},
    *({"pool", key} for key in ("kerfdr", "rwk", "grenander", "scale", "kernel", "bandwidth")),
    *({"pool", key} for key in ("monotone", "pi0", "smoother", "n_tests", "known")),
    {"pool", "permuted"},
    *({"proved", key} for key in ("empirical", "permuted", "known")),
    *({"grenander", key} for key in ("scale", "kernel", "bandwidth", "monotone")),
    {"by", "axis"},
    {"empirical", "n_tests"},
]
# The greedy runs nearly all name a method, and the default takes another path.
WITH_THE_DEFAULT = [
    ("pi0", "n_tests", "by", "known", "floor", "covariates"),
    ("z", "smoother", "axis", "known", "floor", "covariates", "permuted"),
]
# These say the same as something else, so the answer must be the same.
SAME_AS = {"neglog10p": (), "axis": ("by",), "complete": (), "independent": ()}


def pairs(keys):
    def name(key):
        return OPTIONS[key].name if key in OPTIONS else key

    return [pair for pair in itertools.combinations(keys, 2) if name(pair[0]) != name(pair[1])]


def conflicting(keys):
    return [pair for pair in pairs(keys) if set(pair) in REFUSED]


def runs(keys):
    """Sets of keys that go together, chosen greedily until every such pair is in one."""
    allowed = [pair for pair in pairs(keys) if pair not in conflicting(keys)]
    left = list(allowed)
    while left:
        run = set(left[0])
        for key in sorted(keys, key=lambda key: -sum(key in pair for pair in left)):
            new = [pair for pair in allowed if key in pair and set(pair) - {key} <= run]
            if len(new) == len(run) and any(pair in left for pair in new):
                run.add(key)
        left = [pair for pair in left if not set(pair) <= run]
        yield tuple(key for key in keys if key in run)


def keywords(keys, data_for):
    """The arguments of `fit`, with data that suit the options `data_for`."""
    given = {OPTIONS[key].name: OPTIONS[key].value for key in keys}
    if "given null" in data_for:
        given.setdefault("statistic", "z")
    if "pool" in data_for and "axis" not in given:
        given.setdefault("by", HALVES)
    as_z = given.get("statistic") == "z"
    convert = {"p": two_sided, "z": np.copy, "neglog10p": lambda z: -np.log10(two_sided(z))}
    convert = convert[given.get("statistic", "p")]
    given["values"] = convert(Z)
    if "n_tests" in data_for:
        given["values"][two_sided(Z) > 0.6] = np.nan
    if "n_tests" in given and {"by", "axis"} & set(given):
        given["n_tests"] = N // 2
    if "permuted" in given:
        given["permuted"] = NULL_Z if as_z else convert(NULL_Z)
    if "axis" in given:
        for name in {"values", "by", "known", "covariates", "permuted"} & set(given):
            given[name] = given[name].reshape(*given[name].shape[:-1], -1, 2)
    return given


@functools.cache
def fitted(keys, data_for):
    with warnings.catch_warnings(action="ignore", category=jaxfdr.FitWarning):
        return jaxfdr.fit(**keywords(keys, data_for))


def names_both(message, names):
    return all(re.search(rf"(?<![\w-]){name}\b", message) for name in names)


def test_the_table_has_every_option_and_flag():
    assert {"values", *(x.name for x in OPTIONS.values())} == set(
        inspect.signature(jaxfdr.fit).parameters
    )
    flags = [*(x.flag for x in OPTIONS.values() if x.flag), *ONLY_FLAGS.values(), "file"]
    parameters = typer.main.get_command(app).commands["fit"].params
    assert {flag.split()[0] for flag in flags} == {parameter.opts[0] for parameter in parameters}


@pytest.mark.parametrize("pair", conflicting(OPTIONS), ids="+".join)
def test_two_options_that_conflict(pair):
    with pytest.raises(ValueError, match="cannot be used with") as refusal:
        fitted(pair, pair)
    assert names_both(str(refusal.value), [OPTIONS[key].name for key in pair])


@pytest.mark.parametrize("run", [*runs(OPTIONS), *WITH_THE_DEFAULT], ids="+".join)
def test_each_option_is_honoured_beside_the_others(run):
    result = fitted(run, run)
    for key in run:
        if (key == "z" and "given null" in run) or (key == "by" and "pool" in run):
            continue  # there is no such null, and no pool, without it
        if key == "covariates" and "n_tests" in run:
            assert "covariate_left_out" in [item.code for item in result.warnings]
            continue
        without = fitted((*(x for x in run if x != key), *SAME_AS.get(key, ())), run)
        moved = np.nanmax(np.abs(result.lfdr.ravel() - without.lfdr.ravel()))
        assert moved < 1e-6 if key in SAME_AS else moved > 1e-4, key
    if "pi0" in run:
        assert np.all(result.pi0 == 0.95)
    if "known" in run:
        lfdr = result.lfdr.ravel()[:4]
        assert np.all((lfdr == 1 - KNOWN[:4]) | np.isnan(lfdr))


def command(run):
    """Write the tables, and return the arguments. The first sheet and column are decoys."""
    given = keywords([key for key in run if key in OPTIONS], run)
    name = {"p": "pvalue", "z": "z", "neglog10p": "score"}[given.get("statistic", "p")]
    columns = {name: given["values"], "half": HALVES, "known": KNOWN, "x": X}
    if "column" in run:
        columns = {"p": RNG.random(N)} | columns
    table, file = pl.DataFrame(columns, nan_to_null=True), "in.csv"
    table.write_csv(file)
    if "sheet" in run:
        with xlsxwriter.Workbook(file := "in.xlsx") as book:
            table.head(10).write_excel(book, "wrong")
            table.write_excel(book, "right")
    if "permuted" in run:
        pl.DataFrame(given["permuted"].T).write_csv("permuted.csv")
    flags = [ONLY_FLAGS.get(key) or OPTIONS[key].flag.format(**given) for key in run]
    if name == "score" and "column" not in run:
        flags.append("--column score")
    if "pool" in run and "by" not in run:
        flags.append("--by half")
    if "only" in run and "output" not in run:
        flags.append(ONLY_FLAGS["output"])
    if name == "z" and "z" not in run:
        flags.append("--statistic z")
    return ["fit", file, *" ".join(flags).split()]


FLAGS = [*(key for key, option in OPTIONS.items() if option.flag), *ONLY_FLAGS]


@pytest.mark.parametrize("keys", [OPTIONS, FLAGS], ids=["options", "flags"])
def test_the_runs_hold_every_pair(keys):
    tried = [*runs(keys), *conflicting(keys)]
    assert all(any(set(pair) <= set(run) for run in tried) for pair in pairs(keys))
    assert len(tried) < len(pairs(keys)) / 5


@pytest.mark.parametrize("run", [*runs(FLAGS), *conflicting(FLAGS)], ids="+".join)
def test_flags_together(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    done = CliRunner().invoke(app, command(run), catch_exceptions=False)
    if set(run) in REFUSED:
        flags = [(ONLY_FLAGS.get(key) or OPTIONS[key].flag).split()[0] for key in run]
        assert done.exit_code == 2 and names_both(done.stderr, flags)
        return
    assert done.exit_code == 0, done.stderr
    options = tuple(key for key in run if key in OPTIONS)
    expected, fdr = fitted(options, options), 0.1 if "fdr" in run else 0.05
    with warnings.catch_warnings(action="ignore", category=jaxfdr.FitWarning):
        found = expected.discoveries(fdr, proved=(proved := "proved" in run)).sum()
        false = None if proved else expected.false_upper(fdr)
    if "json" in run:
        report = json.loads(done.stdout)
        assert (report["discoveries"], report["false_upper"], report["fdr"]) == (found, false, fdr)
        assert (report["support_line"] is not None) == ("support_line" in run)
    else:
        assert done.stdout.splitlines()[:3] == expected.summary(fdr, proved=proved).splitlines()[:3]
        assert ("pass the support line" in done.stdout) == ("support_line" in run)
    assert Path("fit.svg").exists() == ("plot" in run)
    assert Path("report.html").exists() == ("report" in run)
    if "only" in run:
        assert pl.read_csv("out.csv").height == found
    elif "output" in run:
        written = pl.read_csv("out.csv")
        np.testing.assert_allclose(written["lfdr"].to_numpy(), expected.lfdr, atol=1e-9)
        assert ("support_line" in written) == ("support_line" in run)
