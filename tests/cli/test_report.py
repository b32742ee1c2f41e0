"""`--report`, and what the report and the JSON say of their own making."""

import hashlib
import json
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from replication import DESIGNS
from typer.testing import CliRunner

import jaxfdr
from jaxfdr.__main__ import app
from tests.samples import two_sided

Z = DESIGNS["independent"].draw(np.random.default_rng(0))[0]
HOSTILE = "<img src=//x>$a$"
COMMANDS = {
    "fit": ["fit", "a.csv"],
    "effects": ["effects", "a.csv"],
    "studies": ["studies", "a.csv", "b.csv", "--on", HOSTILE],
}


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.links, self.tags, self.text = [], [], ""
        self.feed(Path(path).read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture(autouse=True)
def _tables(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, z in ("a.csv", Z[:, 0]), ("b.csv", Z[:, 1]):
        columns = {HOSTILE: [f"<script>{i}" for i in range(len(z))], "half": np.arange(len(z)) % 2}
        pl.DataFrame(columns | {"beta": z, "se": 1.0, "p": two_sided(z)}).write_csv(name)


def run(*arguments, **options):
    return CliRunner().invoke(app, list(arguments), catch_exceptions=False, **options)


def digest(name):
    return hashlib.sha256(Path(name).read_bytes()).hexdigest()


@pytest.mark.parametrize("command", COMMANDS)
def test_the_page_stands_alone_keeps_text_as_text_and_says_what_made_it(command):
    keys = json.loads(run(*COMMANDS[command], "--json", "--report", "r.html").stdout)
    page, files = Page("r.html"), [name for name in COMMANDS[command] if name.endswith(".csv")]
    assert keys["version"] == jaxfdr.__version__
    assert keys["input"] == [{"name": name, "sha256": digest(name)} for name in files]
    assert [link[:22] for link in page.links] == ["data:image/png;base64,"]
    assert "script" not in page.tags and HOSTILE in page.text
    assert all(digest(name) in page.text for name in files)
    assert f"Command: jaxfdr {command} a.csv" in page.text
    assert f"there were {keys['discoveries']:,} discoveries" in page.text
    if command != "studies":
        assert f"<script>{np.abs(Z[:, 0]).argmax()}" in page.text


def test_standard_input_is_hashed_too():
    keys = json.loads(run("fit", "-", "--json", input=Path("a.csv").read_bytes()).stdout)
    assert keys["input"] == [{"name": "-", "sha256": digest("a.csv")}]


@pytest.mark.parametrize(
    ("flags", "said", "not_said"),
    [
        ("", ["smoothed likelihood", "ESAIM", "estimated as 0.8"], ["Efron", "group"]),
        ("--method grenander --pi0 1", ["Strimmer K", "set to 1"], ["smoothed", "ESAIM"]),
        ("--by half --null empirical", ["within each group", "Efron B"], ["empirical Bayes"]),
        ("--support-line 0.2", ["support line at 0.2", "Soloff JA"], ["Efron"]),
        ("--by half --pool --fdr 0.1", ["grouped by half", "rate of 0.1,"], ["separately"]),
    ],
)
def test_the_methods_are_those_of_this_run(flags, said, not_said):
    run("fit", "a.csv", "--report", "r.html", *flags.split())
    methods = Page("r.html").text.partition("Methods")[2].partition("What made")[0]
    assert [x for x in said if x not in methods] == [x for x in not_said if x in methods] == []


def test_a_report_replaces_no_input():
    Path("a.csv").rename("a.html")
    done = run("fit", "a.html", "--report", "a.html")
    assert done.exit_code == 2 and "replace the input" in done.stderr
    assert "end its name with .html" in run("fit", "b.csv", "--report", "r.pdf").stderr
