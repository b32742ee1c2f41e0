"""The lfdr error and the realised FDR of `jaxfdr.fit`'s default, against the best peer.

For the standard families, the peers' errors on these very samples are in peer_errors.csv: two of
the five (kerfdr and locfdr) cannot be installed everywhere. For the rest, the peers run here.

peer_errors.csv records two more peers. kerfdr ran with its binning call replaced by R's current
one, at a tolerance of 1e-7. locfdr ran with the theoretical null, on the probit of p.
"""

import warnings
from pathlib import Path

import numpy as np
import polars as pl
from common import save_table, start
from families import HELD_OUT, REPLICATES, STANDARD, VARIED, draw
from peers import r_lfdr, statsmodels_lfdr

import jaxfdr

LEVEL = 0.1


def rmse(lfdr: np.ndarray, truth: np.ndarray) -> float:
    return float(np.sqrt(np.mean((lfdr - truth) ** 2, axis=1)).mean())


def measure(name: str, n: int, recorded: pl.DataFrame) -> dict[str, str | float]:
    p, truth, is_null = draw(name, n, REPLICATES[n])
    # A whole table of mostly real effects may be taken for a filtered one, and then gets no lfdr.
    result, stopped = jaxfdr.fit(p, complete=True), (jaxfdr.fit(p).lfdr == 1).all(axis=1)
    stopped &= (result.lfdr < 1).any(axis=1)
    found = result.discoveries(fdr=LEVEL)
    false_share = (found & is_null).sum(axis=1) / np.maximum(found.sum(axis=1), 1)
    if name in STANDARD:
        errors = recorded.filter(family=name, n=n).drop("family", "n").row(0, named=True)
        if not np.isclose(errors.pop("mean_p"), p.mean(), rtol=0, atol=1e-9):
            raise SystemExit("this NumPy or SciPy draws other samples than the peers saw")
    else:
        errors = {peer: rmse(lfdr, truth) for peer, (lfdr, _) in r_lfdr(p).items()}
        errors["statsmodels"] = rmse(np.array([statsmodels_lfdr(row) for row in p]), truth)
    best, peer = min((error, peer) for peer, error in errors.items() if error and error > 0)
    return {
        "family": name,
        "n": n,
        "rmse": rmse(result.lfdr, truth),
        "best_peer": peer,
        "peer_rmse": best,
        "ratio": rmse(result.lfdr, truth) / best,
        "fdr": false_share.mean(),
        "fdr_se": false_share.std(ddof=1) / np.sqrt(len(p)),
        "stopped_by_default": stopped.mean(),
    }


def main() -> None:
    flags = start(__doc__)
    warnings.simplefilter("ignore", jaxfdr.FitWarning)
    recorded = pl.read_csv(Path(__file__).with_name("peer_errors.csv"))
    groups = {"standard": STANDARD, "varied": VARIED, "held out": HELD_OUT}
    rows = [
        {"group": group} | measure(name, n, recorded)
        for group, families in groups.items()
        for name in list(families)[: 1 if flags.quick else None]
        for n in list(REPLICATES)[: 1 if flags.quick else None]
    ]
    table = save_table(rows, flags.out / "accuracy.csv")
    # Always answering "all null" would win that family by any factor.
    ratio = pl.col("ratio")
    scored = table.filter(pl.col("family") != "all-null").group_by("group", maintain_order=True)
    print(scored.agg(geometric_mean=ratio.log().mean().exp(), worst=ratio.max()))


if __name__ == "__main__":
    main()
