import errno
import io
import json
import os
import re
import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import polars as pl
import pytest
from scipy import special, stats
from typer.testing import CliRunner

import jaxfdr
from jaxfdr.__main__ import app
from tests.samples import mixture

P = mixture(1000)
DEMO = Path(__file__).parents[2] / "notebooks" / "nci60_melanoma.csv"


@pytest.fixture(autouse=True)
def _table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ids = [f"{number:04}" for number in range(1000)]
    columns = {"id": ids, "pvalue": P, "fdr": "x", "set": ["a", "b"] * 500, "z": special.ndtri(P)}
    pl.DataFrame(columns).write_csv("in.csv")


def run(*arguments, **options):
    return CliRunner().invoke(app, ["fit", *arguments], catch_exceptions=False, **options)


def report(*arguments):
    return json.loads(run(*arguments, "--json").stdout)


def test_the_table_comes_back_with_the_librarys_numbers():
    summary, expected = report("in.csv", "-o", "out.csv"), jaxfdr.fit(P)
    assert summary["discoveries"] == expected.discoveries().sum()
    assert (summary["column"], summary["rows"], summary["pi0"]) == ("pvalue", 1000, expected.pi0)
    lines = zip(
        *(Path(name).read_text().splitlines() for name in ("in.csv", "out.csv")), strict=True
    )
    assert all(after.startswith(before + ",") for before, after in lines)
    added = pl.read_csv("out.csv").select("lfdr", "jaxfdr_fdr", "qvalue").to_numpy().T
    np.testing.assert_array_equal(added, [expected.lfdr, expected.fdr, expected.qvalue])


def test_the_demo_data():
    assert (stats.false_discovery_control(pl.read_csv(DEMO)["pvalue"]) <= 0.05).sum() == 600
    summary = report(str(DEMO))
    assert summary["n"] == 6830 and summary["discoveries"] > 600 and summary["warnings"] == []


def test_pipes_keep_the_table_and_the_summary_apart():
    result = run("-", "-o", "-", input="\n".join(["NA", *map(str, P)]))
    assert "1,000 tests, leaving out 1 missing value" in result.stderr
    table = pl.read_csv(io.StringIO(result.stdout), separator="\t")
    np.testing.assert_array_equal(table["lfdr"], np.r_[np.nan, jaxfdr.fit(P).lfdr])


def test_flags_reach_the_fit():
    families = report("in.csv", "--by", "set")["families"]
    assert [(f["label"], f["pi0"]) for f in families] == [
        ("a", jaxfdr.fit(P[::2]).pi0),
        ("b", jaxfdr.fit(P[1::2]).pi0),
    ]
    assert report("in.csv", "--statistic", "z")["column"] == "z"
    assert report("in.csv", "--column", "2", "--pi0", "0.5")["pi0"] == 0.5
    assert report("in.csv", "--support-line", "0.2")["support_line"] == jaxfdr.support_line(P).sum()
    Path("known.csv").write_text(
        "p,k\n" + "".join(f"{p},{'' if i else 0}\n" for i, p in enumerate(P))
    )
    run("known.csv", "--known", "k", "-o", "out.parquet")
    assert pl.read_parquet("out.parquet")["lfdr"][0] == 1


@pytest.mark.parametrize(
    ("name", "start"), [("a.png", b"\x89PNG"), ("a.svg", b"<?xml"), ("a.pdf", b"%PDF")]
)
def test_plots(name, start):
    assert run("in.csv", "--by", "set", "--plot", name).exit_code == 0
    assert Path(name).read_bytes().startswith(start)
    assert not plt.get_fignums()


def test_names_are_printed_as_plain_text():
    Path("odd.csv").write_text("[bold]\x1b[2J padj\n" + "\n".join(map(str, P)))
    printed = run("odd.csv", "--column", "1").stdout
    assert r"[bold]\x1b[2J" in printed and "\x1b" not in printed and "adjusted_column" in printed


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        ("g,p\na,0.1\nb,oops\n", [], "'oops' in row 2 (line 3) of column 'p'"),
        ("g,p\na,0.1\nb,7\n", [], "add --statistic neglog10p"),
        ("g,p\na,NA\n", [], "no usable values"),
        ("g,p\n", [], "no rows"),
        ("PAR1\0\0broken", [], "cannot handle this table"),
        ("g,p\na,0.1\n", ["--column", "q"], "the columns are 'g', 'p'"),
        ("g,p\na,0.1\n", ["--fdr", "5"], "5% is 0.05"),
        ("g,p\na,0.1\n", ["-o", "out.doc"], "end its name with"),
        ("g,p\na,0.1\n", ["-o", "bad.csv"], "would replace the input"),
        (None, [], "No such file"),
    ],
)
def test_bad_input_exits_with_2_and_a_reason(content, flags, message):
    if content is not None:
        Path("bad.csv").write_text(content)
    result = run("bad.csv", *flags)
    assert result.exit_code == 2 and message in result.stderr and result.stdout == ""


def test_a_closed_pipe_ends_quietly_and_the_cache_is_private():
    command = [sys.executable, "-m", "jaxfdr", "fit", DEMO, "-o", "-", "--plot", "fit.png"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline() == b"gene,t,sd,pvalue,lfdr,fdr,qvalue\n"
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)
    assert Path("fit.png").exists()
    cache = Path(os.environ["XDG_CACHE_HOME"], "jaxfdr")
    assert cache.stat().st_mode & 0o777 == 0o700 and any(cache.iterdir())


@pytest.mark.parametrize("target", ["-", "out.csv"])
def test_windows_calls_a_closed_pipe_an_invalid_argument(target, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr("jaxfdr.tables.write._write_text", refuse)
    monkeypatch.setattr("jaxfdr.cli.options._discard_output", lambda: None)
    result = run("in.csv", "-o", target)
    assert (result.exit_code, bool(result.stderr)) == ((0, False) if target == "-" else (1, True))


@pytest.mark.parametrize(
    ("name", "prefix", "status"),
    [("SIGTERM", [], 143), ("SIGHUP", [], 129), ("SIGHUP", ["nohup"], 2)],
)
def test_a_signal_leaves_no_scratch_folder(name, prefix, status, tmp_path, monkeypatch, request):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setenv("TMPDIR", str(scratch))
    command = [*prefix, sys.executable, "-m", "jaxfdr", "fit", "-"]
    # A child inherits an ignored signal, as when these tests run under nohup.
    request.addfinalizer(partial(signal.signal, signal.SIGHUP, signal.getsignal(signal.SIGHUP)))
    signal.signal(signal.SIGHUP, signal.SIG_DFL)
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL) as process:
        while not any(scratch.glob("*/input")) and process.poll() is None:
            time.sleep(0.05)
        process.send_signal(getattr(signal, name))
    assert process.returncode == status and not any(scratch.iterdir())


def test_help_names_each_value():
    for shown in run("--help").stdout, CliRunner().invoke(app, ["--help"]).stdout:
        assert "--help" in shown and not re.search(r"[<{]|TEXT|FLOAT|INTEGER|PATH", shown)
    assert "--fdr LEVEL" in run("--help").stdout


def test_heavy_libraries_load_only_when_needed():
    script = """
import sys
import jaxfdr
assert not {"jax", "typer", "rich"} & set(sys.modules)
jaxfdr.fit, jaxfdr.msl, jaxfdr.simulation
assert not {"polars", "typer", "rich", "matplotlib"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
    command = [sys.executable, "-X", "importtime", "-m", "jaxfdr", "fit", "--help"]
    imports = subprocess.run(command, check=True, capture_output=True, text=True).stderr
    assert "typer" in imports and "jaxlib" not in imports and "polars" not in imports


def test_a_long_run_of_families_shows_progress(monkeypatch):
    shares = []

    def watch(items, doing):
        for item, done in items:
            shares.append((doing, done))
            yield item

    for module in "models.fit.job", "cli.outputs":
        monkeypatch.setattr(f"jaxfdr.{module}.with_progress", watch)
    pl.DataFrame({"p": P, "set": np.arange(1000) % 100}).write_csv("many.csv")
    assert len(report("many.csv", "--by", "set")["families"]) == 100
    assert [x for x in shares if x[0] != "Reading"] == [
        ("Fitting", done / 100) for done in range(1, 101)
    ]
