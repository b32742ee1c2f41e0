import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import jaxfdr
from jaxfdr.__main__ import app
from jaxfdr.models.fit import job
from tests.samples import mixture

P = mixture(600) ** 1.5
Q = np.random.default_rng(1).random((30, 600)) ** 1.5
GENES = pd.Index([f"g{number}" for number in range(600)], name="gene")
FRAME = pd.DataFrame(Q.T, GENES).add_prefix("perm")


@pytest.fixture(autouse=True)
def _results(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(job, "_CELLS_AT_ONCE", 600 * 8)
    pd.DataFrame({"pvalue": P}, GENES).to_csv("in.csv")


def run(*more):
    return CliRunner().invoke(app, ["fit", "in.csv", "--permuted", "q", *more])


WRITERS = {
    "with names": FRAME.to_csv,
    "with row numbers": FRAME.reset_index(drop=True).to_csv,
    "with a header of numbers": lambda path: pd.DataFrame(Q.T).to_csv(path, index=False),
    "with both": pd.DataFrame(Q.T).to_csv,
    "bare": lambda path: np.savetxt(path, Q.T),
    "with the observed column": FRAME.assign(pvalue=P).to_csv,
    "npy": lambda path: (np.save(path, Q.T), path.with_suffix(".npy").rename(path)),
}


@pytest.mark.parametrize("name", WRITERS)
def test_the_command_gives_the_librarys_bound(name, tmp_path):
    WRITERS[name](tmp_path / "q")
    summary, expected = json.loads(run("--json").stdout), jaxfdr.fit(P, permuted=Q)
    assert (summary["false_upper"], summary["pi0"]) == (expected.false_upper(), expected.pi0)
    assert "30 permutations" in summary["confidence"]


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (FRAME.T, "transposed"),
        (FRAME[1:], "599 rows"),
        (FRAME[::-1], "same order"),
        (FRAME.iloc[:, :5], "too few"),
        (FRAME.iloc[:, :0], "no column of numbers"),
        (FRAME * 3, "same scale"),
        (
            FRAME.astype(object).replace(Q[3, 7], "oops"),
            "'oops' in row 8 (line 9) of column 'perm3'",
        ),
        (None, "No such file"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(table, cause):
    if table is not None:
        table.to_csv("q")
    result = run()
    assert result.exit_code == 2 and cause in result.stderr


def test_the_support_line_uses_their_null_too():
    FRAME.to_csv("q")
    passed = json.loads(run("--support-line", "0.2", "--json").stdout)["support_line"]
    assert passed == pytest.approx(jaxfdr.support_line(P ** (1 / 1.5)).sum(), rel=0.1)
    assert passed < 0.9 * jaxfdr.support_line(P).sum()
