"""Where jaxfdr offers the method of an R package, how closely the two agree on real data.

R must have qvalue, fdrtool and locfdr. The p-values of Hedenfalk et al. (2001) come with qvalue,
and the HIV z-scores of van't Wout et al. (2003) with locfdr.
"""

import warnings

import numpy as np
from common import save_table, start
from peers import has_package, r_values
from public_tables import public_tables

import jaxfdr

_PI0 = "c(qvalue::pi0est(data[, 1])$pi0, qvalue::pi0est(data[, 1], pi0.method='bootstrap')$pi0)"
_FDRTOOL = """fit <- fdrtool::fdrtool(data[, 1], statistic="pvalue", plot=FALSE, verbose=FALSE)
c(fit$param[, "eta0"], fit$lfdr)"""
_LOCFDR = """fit <- locfdr::locfdr(data[, 1], plot=0)
c(fit$fp0["mlest", c("delta", "sigma")], sum(fit$fdr <= 0.2))"""


def on_p_values(p: np.ndarray) -> dict[str, float]:
    row = {rule: jaxfdr.fit(p, pi0=rule).pi0 for rule in ("smoother", "bootstrap")}
    if has_package("qvalue"):
        row["qvalue_smoother"], row["qvalue_bootstrap"] = r_values(_PI0, p)
    if has_package("fdrtool"):
        pi0, *lfdr = r_values(_FDRTOOL, p)
        ours = np.asarray(jaxfdr.grenander(p, pi0=pi0, exact=True).lfdr)
        row["near_fdrtool"] = np.mean(np.abs(ours - lfdr) <= 1e-3)
    return row


def on_z_scores(z: np.ndarray) -> list[dict[str, str | float]]:
    fitted = jaxfdr.fit(z, statistic="z", null="empirical")
    given = jaxfdr.fit(z, statistic="z", null=fitted.model.null)
    answers = {
        "locfdr": r_values(_LOCFDR, z),
        "jaxfdr": (*fitted.model.null, np.sum(fitted.lfdr <= 0.2)),
        "jaxfdr, given that null": (*given.model.null, np.sum(given.lfdr <= 0.2)),
    }
    return [
        {"method": name, "mean": float(mean), "sd": float(sd), "lfdr_up_to_0.2": int(count)}
        for name, (mean, sd, count) in answers.items()
    ]


def main() -> None:
    flags = start(__doc__)
    warnings.simplefilter("ignore", jaxfdr.FitWarning)
    tables = {name: table[:, 0] for name, table in public_tables(flags.quick).items()}
    if has_package("qvalue"):
        tables["hedenfalk"] = r_values("data(hedenfalk, package='qvalue'); hedenfalk$p")
    rows = [{"table": name, "tests": len(p)} | on_p_values(p) for name, p in tables.items()]
    save_table(rows, flags.out / "agreement.csv")
    if has_package("locfdr"):
        z = r_values("data(hivdata, package='locfdr'); hivdata")
        save_table(on_z_scores(z), flags.out / "agreement_null.csv")


if __name__ == "__main__":
    main()
