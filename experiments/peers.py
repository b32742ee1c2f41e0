"""Running the peer packages. R is used where it is installed."""

import functools
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from statsmodels.stats.multitest import local_fdr_correction

_R_LFDR = {
    "qvalue": "qvalue::lfdr(p)",
    "fdrtool": 'fdrtool::fdrtool(p, statistic="pvalue", plot=FALSE, verbose=FALSE)$lfdr',
}


def statsmodels_lfdr(p: np.ndarray) -> np.ndarray:
    """It has no estimator of pi0, so it gets Storey's at λ = 0.5."""
    return local_fdr_correction(p, min(1, 2 * np.mean(p > 0.5))).lfdr


@functools.cache
def has_r() -> bool:
    script = "library(qvalue); library(fdrtool); library(data.table)"
    found = bool(shutil.which("Rscript")) and run_r(script, check=False).returncode == 0
    if not found:
        print("R with qvalue, fdrtool and data.table was not found; those peers are skipped.")
    return found


def run_r(script: str, check: bool = True) -> subprocess.CompletedProcess[str]:
    return subprocess.run(["Rscript", "-e", script], capture_output=True, text=True, check=check)


def r_lfdr(samples: np.ndarray) -> dict[str, tuple[np.ndarray, float]]:
    """Each R peer's lfdr for each row, NaN where it fails, and its best time for one row."""
    answers = {}
    with tempfile.TemporaryDirectory() as folder:
        given, taken = Path(folder, "p"), Path(folder, "lfdr")
        samples.tofile(given)
        for name, call in _R_LFDR.items() if has_r() else ():
            seconds = run_r(f"""
                loadNamespace("{name}") -> loaded; best <- Inf
                x <- readBin("{given.as_posix()}", "double", {samples.size})
                x <- matrix(x, {samples.shape[1]})
                lfdr <- apply(x, 2, function(p) {{
                    began <- Sys.time()
                    answer <- tryCatch({call}, error=function(e) NaN * p)
                    best <<- min(best, as.numeric(Sys.time() - began, units="secs"))
                    answer
                }})
                writeBin(as.double(lfdr), "{taken.as_posix()}"); cat(best)
            """).stdout
            answers[name] = np.fromfile(taken).reshape(samples.shape), float(seconds)
    return answers


def ihw_seconds(p: np.ndarray, covariate: np.ndarray) -> float | None:
    """The best of three warm calls of IHW at its defaults, or None if it is not installed."""
    if not has_r():
        return None
    with tempfile.TemporaryDirectory() as folder:
        given = Path(folder, "data")
        np.r_[p, covariate].tofile(given)
        script = f"""
            x <- matrix(readBin("{given.as_posix()}", "double", {2 * len(p)}), ncol=2)
            cat(min(replicate(4, system.time(IHW::ihw(x[, 1], x[, 2], alpha=0.1))[["elapsed"]])))
        """
        done = run_r(script, check=False)
    return None if done.returncode else float(done.stdout)


ASHR_SETTINGS = {"default": "", "skewed": ', mixcompdist="halfuniform"', "scaled": ", alpha=1"}


@functools.cache
def has_ashr() -> bool:
    found = bool(shutil.which("Rscript")) and run_r("library(ashr)", check=False).returncode == 0
    if not found:
        print("R with ashr was not found; that peer is skipped.")
    return found


def ashr(
    estimates: np.ndarray, se: np.ndarray, df: float | None, setting: str = "default"
) -> tuple[np.ndarray, np.ndarray, float]:
    """For each row the posterior means and the s-values, and the best time for one row."""
    with tempfile.TemporaryDirectory() as folder:
        given, taken = Path(folder, "data"), Path(folder, "answers")
        np.hstack([estimates, se]).tofile(given)
        seconds = run_r(f"""
            loadNamespace("ashr") -> loaded; best <- Inf; n <- {se.shape[1]}
            x <- matrix(readBin("{given.as_posix()}", "double", {2 * se.size}), 2 * n)
            answers <- apply(x, 2, function(both) {{
                began <- Sys.time()
                fit <- ashr::ash(both[1:n], both[-(1:n)], df={df or "NULL"}{ASHR_SETTINGS[setting]})
                best <<- min(best, as.numeric(Sys.time() - began, units="secs"))
                c(ashr::get_pm(fit), ashr::get_svalue(fit))
            }})
            writeBin(as.double(answers), "{taken.as_posix()}"); cat(best)
        """).stdout
        means, svalues = np.hsplit(np.fromfile(taken).reshape(len(se), -1), 2)
    return means, svalues, float(seconds)
