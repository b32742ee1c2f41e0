"""The notebooks, the experiments and the examples in the manual all run."""

import importlib
import os
import re
import shlex
import shutil
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import nbclient
import nbformat
import polars as pl
import pytest
from typer.testing import CliRunner

import jaxfdr
from jaxfdr.__main__ import app
from tests import manual_figures

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.examples
@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.name)
def test_notebooks_run(path, monkeypatch):
    for variable in "MPLBACKEND", "JAX_DISABLE_MOST_OPTIMIZATIONS", "XLA_FLAGS":
        monkeypatch.delenv(variable)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    notebook = nbformat.read(path, 4)
    nbclient.execute(notebook, cwd=path.parent, timeout=300)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_resolve(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "notebooks", tmp_path / "notebooks")
    monkeypatch.chdir(tmp_path)
    names = {}
    for code in blocks(page, "python"):
        exec(code, names)
    for session in blocks(page, "console"):
        for command, shown in re.findall(
            r"^\$ jaxfdr (.*)\n((?:[^$].*\n)*)", session, re.MULTILINE
        ):
            result = CliRunner().invoke(app, shlex.split(command))
            assert result.exit_code == 0 and shown in result.stdout
    for link, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / link if link else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), anchor


@pytest.mark.parametrize("page", manual_figures.PAGES)
def test_the_figures_are_those_of_the_results(page):
    text = (ROOT / page).read_text("utf-8")
    assert manual_figures.with_figures(page, text) == text


def test_the_manual_is_short():
    assert len(PAGES) <= 13 and sum(len(page.read_text().split()) for page in PAGES) <= 15_000


def test_the_papers_settings_can_have_no_power_where_the_default_has():
    p = pl.read_csv(ROOT / "notebooks/nci60_melanoma.csv")["pvalue"].to_numpy()
    assert jaxfdr.msl(p).lfdr.min() > 0.05 and jaxfdr.fit(p).discoveries(0.05).sum() > 500


EXPERIMENTS = sorted(
    path.stem for path in ROOT.glob("experiments/*.py") if '"__main__"' in path.read_text("utf-8")
)


@pytest.mark.examples
@pytest.mark.parametrize("name", EXPERIMENTS)
def test_experiments_run_in_small(name, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", [name, "--quick", "--out", str(tmp_path)])
    monkeypatch.setattr("shutil.which", lambda program: None)  # the same with and without R
    with plt.rc_context():
        importlib.import_module(name).main()
    written = list(tmp_path.glob("*.csv"))
    assert written
    for path in written:
        if name == "make_demo_data":
            assert path.read_bytes() == (ROOT / "notebooks" / path.name).read_bytes()
        else:
            committed = pl.read_csv(ROOT / "experiments" / "results" / path.name)
            assert pl.read_csv(path).columns[0] == committed.columns[0] and pl.read_csv(path).height
