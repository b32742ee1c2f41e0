"""jaxfdr beside its peers on the same data, in one run. Times are the best of a few warm calls.

Where the time goes:
- The lfdr of many tests: nearly all in the two passes, counting and looking up.
- One family: over a millisecond whatever its size, half of it in the checks. Families of exact
  p-values are fitted in batches, and all others one by one.
- vmap(msl): its slowest replicate. The default scale and bandwidth, without a mask, need no FFT.
- vmap(adaptive_msl): the pilot's Newton steps, the two passes, and the monotone projection.
- vmap(grenander): the cells that could be corners; all cells, if those are too many.
- The command: on a small table, the imports. On a large one, reading the text twice.

It runs unchanged on a GPU or TPU, where only the vmap rows use the device.
"""

import functools
import itertools
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import matplotlib.pyplot as plt
import numpy as np
import polars as pl
from common import look, save_figure, save_table, start
from peers import ashr, has_package, ihw_seconds, r_lfdr, run_r, statsmodels_lfdr
from scipy import special, stats

import jaxfdr

Row = dict[str, Any]
FIT_COMMAND = [sys.executable, "-m", "jaxfdr", "fit"]
SCRIPTS = {
    "script": "jaxfdr.fit(p).qvalue",
    "script with bounds": "x = jaxfdr.fit(p, independent=True); x.false_upper(); x.lfdr_upper",
    "script with permutations": "jaxfdr.fit(p, permuted=np.random.rand(100, len(p))).false_upper()",
    "script with a covariate": "jaxfdr.fit(p, covariates=x).fdr",
}


def p_values(*shape: int) -> np.ndarray:
    rng = np.random.default_rng(0)
    return special.ndtr(rng.normal(size=shape) - 2.5 * (rng.random(shape) < 0.2))


def timed(function: Callable[[], Any], repeats: int) -> tuple[Any, float, float]:
    """The answer, the best time, and the time of the first call, which includes compiling."""
    seconds = []
    for _ in range(1 + repeats):
        began = time.perf_counter()
        answer = jax.block_until_ready(function())
        seconds.append(time.perf_counter() - began)
    return answer, min(seconds), seconds[0]


def in_turn(ours: Callable[[], Any], theirs: Callable[[], Any], rounds: int) -> Iterator[tuple]:
    """Both as from `timed`. They take turns, so that a busy spell on the machine slows both."""
    firsts = timed(ours, 0), timed(theirs, 0)
    seconds = [[timed(side, 0)[1] for side in (ours, theirs)] for _ in range(rounds)]
    for (answer, first, _), best in zip(firsts, np.min(seconds, axis=0), strict=True):
        yield answer, best, first


def compare(work: str, peer: str, ours: tuple, theirs: tuple, n: int) -> Row:
    """`difference` is the root mean squared difference between the two answers."""
    difference = None if ours[0] is None else float(np.sqrt(np.mean((ours[0] - theirs[0]) ** 2)))
    times = {"first_s": ours[2], "jaxfdr_s": ours[1], "peer_s": theirs[1]}
    names = {"work": work, "n": n, "peer": peer}
    return names | times | {"speedup": theirs[1] / ours[1], "difference": difference}


def lfdr(sizes: list[int]) -> Iterator[Row]:
    for n in sizes:
        p = p_values(n)
        peer = functools.partial(statsmodels_lfdr, p)
        ours, first = in_turn(lambda p=p: jaxfdr.fit(p).lfdr, peer, 100 if n < 10**6 else 3)
        theirs = {"statsmodels": first}
        theirs |= r_lfdr(np.tile(p, (2, 1)))
        yield from (compare("lfdr", peer, ours, answer, n) for peer, answer in theirs.items())


def q_values(n: int) -> Row:
    p = p_values(n)
    ours = timed(lambda: jaxfdr.fit(p, pi0=1).qvalue, 3)
    return compare("qvalue", "SciPy", ours, timed(lambda: stats.false_discovery_control(p), 2), n)


def with_covariate(n: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
    x = rng.random(n)
    return special.ndtr(rng.normal(size=n) - 2.5 * (rng.random(n) < 0.6 * x**2)), x


def covariates(n: int) -> Iterator[Row]:
    """Both sides give a rate per test from which a list at any level can be cut."""
    p, x = with_covariate(n)
    ours = timed(lambda: jaxfdr.fit(p, covariates=x).fdr, 2)
    theirs = timed(lambda: jaxfdr.fit(p).qvalue, 2)
    yield compare("covariate", "plain q-values", (None, *ours[1:]), theirs, n)
    p, x = with_covariate(10_000)
    if seconds := ihw_seconds(p, x):
        ours = timed(lambda: jaxfdr.fit(p, covariates=x).fdr, 10)
        yield compare("covariate", "IHW", (None, *ours[1:]), (None, seconds), len(p))


def vmapped(name: str) -> Any:
    return jax.jit(jax.vmap(lambda row: getattr(jaxfdr, name)(row).lfdr))


def replicates(count: int, names: list[str]) -> Iterator[Row]:
    p = p_values(count, 5000)
    for name in names:
        fit = functools.partial(vmapped(name), jax.device_put(p))
        ours, theirs = in_turn(fit, functools.partial(statsmodels_loop, p), 25)
        yield compare(f"vmap({name})", "statsmodels loop", ours, theirs, p.size)


def statsmodels_loop(p: np.ndarray) -> np.ndarray:
    return np.array([statsmodels_lfdr(row) for row in p])


def write_gwas_table(path: Path, n: int) -> None:
    rng, p = np.random.default_rng(1), p_values(n)
    row, alleles = pl.int_range(n, eager=True), pl.Series(list("ACGT"))
    z, error = -special.ndtri(p / 2), rng.uniform(0.01, 0.2, n)
    columns = {
        "#CHROM": row * 22 // n + 1,
        "POS": row * 23,
        "ID": "rs" + row.cast(pl.String),
        **{name: alleles.gather(rng.integers(0, 4, n)) for name in ("REF", "ALT", "A1")},
        "A1_FREQ": rng.random(n).round(4),
        "OBS_CT": rng.integers(9000, 10_000, n),
        "BETA": (z * error).round(6),
        "SE": error.round(6),
        "T_STAT": z.round(5),
        "P": pl.Series(p).round_sig_figs(6),
    }
    pl.DataFrame(columns).write_csv(path, separator="\t")


def command(*arguments: str | Path, cache: Path | str) -> Callable[[], str]:
    def run() -> str:
        variables = os.environ | {"JAXFDR_CACHE": str(cache)}
        done = subprocess.run(arguments, env=variables, check=True, capture_output=True, text=True)
        return done.stdout

    return run


def whole_processes(folder: Path, scripts: dict[str, str], rounds: int) -> Iterator[Row]:
    """Each round times `import jax`, a first run with an empty cache, and a later run."""
    write_gwas_table(table := folder / "small.tsv", 20_000)
    np.save(data := folder / "data.npy", with_covariate(20_000))
    start = f"import numpy as np, jaxfdr; p, x = np.load({str(data)!r}); "
    runs = {name: [sys.executable, "-c", start + code] for name, code in scripts.items()}
    for work, arguments in (runs | {"command": [*FIT_COMMAND, table]}).items():
        seconds = []
        for number in range(rounds):
            cache = folder / f"{work}{number}"
            steps = [sys.executable, "-c", "import jax"], arguments, arguments
            seconds.append([timed(command(*step, cache=cache), 0)[1] for step in steps])
        importing, first, later = np.min(seconds, axis=0)
        yield compare(work, "import jax", (None, later, first), (None, importing), 20_000)


def families(count: int) -> Iterator[Row]:
    p = p_values(count, 200)
    for work, fit in {
        "families of 200": lambda: jaxfdr.fit(p).lfdr,
        "families of 200, to_frame": lambda: (
            jaxfdr.fit(p).to_frame()["lfdr"].to_numpy().reshape(p.shape)
        ),
    }.items():
        ours, theirs = in_turn(fit, lambda: statsmodels_loop(p), 6)
        yield compare(work, "statsmodels loop", ours, theirs, p.size)


def pooled(count: int) -> Row:
    p = p_values(count, 200)
    ours, theirs = in_turn(lambda: jaxfdr.fit(p, pool=True).lfdr, lambda: statsmodels_loop(p), 6)
    return compare("pooled families of 200", "statsmodels loop", ours, theirs, p.size)


def effects(n: int) -> Iterator[Row]:
    """Both sides give the posterior means and the s-values."""
    rng = np.random.default_rng(0)
    se = np.exp(0.5 * rng.normal(size=n))
    estimates = (rng.random(n) < 0.2) * rng.laplace(0, 2, n) + se * rng.normal(size=n)

    def ours() -> np.ndarray:
        fitted = jaxfdr.fit_effects(estimates, se)
        return np.array([fitted.mean, fitted.svalue])[0]

    if has_package("ashr"):
        means, _, seconds = ashr(np.tile(estimates, (2, 1)), np.tile(se, (2, 1)), None)
        yield compare("effects", "ashr", timed(ours, 5), (means[0], seconds), n)


def effects_with_df(n: int) -> Iterator[Row]:
    rng = np.random.default_rng(0)
    sd = np.exp(0.3 * rng.normal(size=n))
    estimates = (rng.random(n) < 0.2) * rng.normal(0, 3, n) + sd * rng.normal(size=n)
    se = sd * np.sqrt(rng.chisquare(10, n) / 10)
    p = 2 * special.stdtr(10, -np.abs(estimates / se))
    ours, plain = in_turn(
        lambda: jaxfdr.fit_effects(estimates, se, 10).svalue, lambda: jaxfdr.fit(p).qvalue, 10
    )
    yield compare("effects with df", "plain q-values", (None, *ours[1:]), plain, n)
    if has_package("ashr"):
        seconds = ashr(np.tile(estimates, (2, 1)), np.tile(se, (2, 1)), 10)[2]
        yield compare("effects with df", "ashr", (None, *ours[1:]), (None, seconds), n)


def studies(n: int) -> Row:
    """Two studies that share samples. Both sides give a rate per test."""
    rng = np.random.default_rng(0)
    effects = (rng.random((n, 1)) < 0.2) * (rng.random((n, 2)) < 0.6) * rng.normal(0, 3, (n, 1))
    z = effects + rng.multivariate_normal([0, 0], [[1, 0.3], [0.3, 1]], n)
    p = np.ascontiguousarray(2 * special.ndtr(-np.abs(z.T)))
    ours, theirs = in_turn(
        lambda: jaxfdr.fit_studies(z, "z").fdr, lambda: [jaxfdr.fit(x).qvalue for x in p], 3
    )
    return compare("two studies", "two plain fits with q-values", (None, *ours[1:]), theirs, n)


def large_table(folder: Path, rows: int) -> Iterator[Row]:
    table, ours_out, theirs_out = (folder / f"{name}.tsv" for name in ("in", "ours", "theirs"))
    if not (has_package("qvalue") and has_package("data.table")):
        return
    write_gwas_table(table, rows)
    script = f"""
        library(data.table); setDTthreads(0); x <- fread("{table.as_posix()}")
        q <- qvalue::qvalue(x$P); x[, c("lfdr", "qvalue") := list(q$lfdr, q$qvalues)]
        fwrite(x, "{theirs_out.as_posix()}", sep="\\t")
    """
    ours = timed(command(*FIT_COMMAND, table, "-o", ours_out, cache=folder / "cache"), 1)
    theirs = timed(lambda: run_r(script).returncode, 1)
    answers = [
        pl.read_csv(path, separator="\t", columns=["qvalue"]).to_numpy()
        for path in (ours_out, theirs_out)
    ]
    peer = "fread, qvalue, fwrite"
    yield compare("command -o", peer, (answers[0], *ours[1:]), (answers[1], *theirs[1:]), rows)


def draw(table: pl.DataFrame, path: Path) -> None:
    figure, panel = plt.subplots(figsize=(6, 4))
    for (peer,), rows in table.filter(work="lfdr").group_by("peer", maintain_order=True):
        panel.loglog(rows["n"], rows["peer_s"], **look(peer))
    panel.loglog(rows["n"], rows["jaxfdr_s"], **look("jaxfdr"))
    panel.set(xlabel="number of tests, n", ylabel="seconds to get the lfdr")
    panel.legend()
    save_figure(figure, path)


def main() -> None:
    flags = start(__doc__)
    warnings.simplefilter("ignore", jaxfdr.FitWarning)
    sizes = [20_000] if flags.quick else [20_000, 10**5, 10**6, 10**7]
    rows = [*lfdr(sizes), q_values(sizes[-1]), *covariates(sizes[-1])]
    rows += families(4 if flags.quick else 500)
    rows.append(pooled(4 if flags.quick else 2_000))
    rows += () if flags.quick else [*effects(10**5), *effects_with_df(3000), studies(10**6)]
    names = ["msl", "kerfdr", "adaptive_msl", "grenander"]
    rows += replicates(2, names[-1:]) if flags.quick else replicates(100, names)
    with tempfile.TemporaryDirectory() as folder:
        scripts = dict(itertools.islice(SCRIPTS.items(), 1)) if flags.quick else SCRIPTS
        rows += whole_processes(Path(folder), scripts, 1 if flags.quick else 5)
        rows += large_table(Path(folder), sizes[-1])
    draw(save_table(rows, flags.out / "speed.csv"), flags.out / "speed.png")


if __name__ == "__main__":
    main()
