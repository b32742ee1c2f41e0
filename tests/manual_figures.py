"""Each figure in the manual, from the experiments' results. Run this to write them anew."""

import re
from pathlib import Path

import polars as pl
from scipy import stats

ROOT = Path(__file__).parents[1]


def results(name, **where):
    table = pl.read_csv(ROOT / "experiments" / "results" / f"{name}.csv")
    return table.filter(**where) if where else table


def row(name, columns, **where):
    (found,) = results(name, **where).select(columns.split()).rows()
    return found


def span(name, column, **where):
    values = results(name, **where).select(column).to_series()
    return values.min(), values.max()


def accuracy(group):
    """Without the design that has no effects, which the answer "all null" would win."""
    ratios = results("accuracy", group=group).filter(pl.col("family") != "all-null")["ratio"]
    return stats.gmean(ratios), ratios.max()


def too_high():
    table = results("accuracy")
    high = table.filter(pl.col("fdr") - 2 * pl.col("fdr_se") > 0.1)
    return len(high), len(table), high["fdr"].max()


def largest_gap(method):
    return span("agreement", (pl.col(method) - pl.col(f"qvalue_{method}")).abs())[1]


def real_tables():
    others = pl.max_horizontal("swfdr", "CAMT", "AdaPT", "AdaFDR")
    table = results("real_covariates").select("table", "without", "with", "IHW", others)
    return [(x.replace("_", " "), *y, f"{z:,}" if z else "-") for x, *y, z in table.rows()]


def against_ashr():
    errors = results("effects").pivot("method", index="design", values="rmse")
    ratios = errors.select(pl.col("jaxfdr") / pl.min_horizontal("^ashr.*$")).to_series()
    return ratios.min(), ratios.max()


def speeds():
    shown = ["covariate", "effects", "families of 200", "pooled families of 200", "command -o"]
    chosen = pl.col("work").is_in([*shown, "vmap(msl)", "vmap(adaptive_msl)"])
    chosen |= (pl.col("work") == "lfdr") & pl.col("n").is_in([20_000, 10**7])
    table = results("speed").filter(chosen, ~pl.col("peer").is_in(["fdrtool", "plain q-values"]))
    return table.select("work", "n", "jaxfdr_s", "peer", "speedup").rows()


CONSISTENCY = results("safety_consistency")
SENTENCES = {
    "README.md": {
        (
            "On held-out designs, the error of `fit`'s lfdr is {:.2f} times that of the best of "
            "qvalue, fdrtool and statsmodels. At worst it is {:.2f} times."
        ): accuracy("held out"),
        (
            "On two cores, `fit` takes {:.2f} s for ten million p-values, which is {:.0f} times "
            "as fast as qvalue."
        ): row("speed", "jaxfdr_s speedup", work="lfdr", n=10**7, peer="qvalue"),
        (
            "runs {:.1f} times as fast as a loop of NumPy and statsmodels with `msl`, and {:.1f} "
            "times with `adaptive_msl`."
        ): (
            *row("studies_speed", "speedup", work="run_study(msl)"),
            *row("studies_speed", "speedup", work="run_study(adaptive_msl)"),
        ),
    },
    "docs/benchmarks.md": {
        ("up to {:.0%} of them get no list without it."): span("accuracy", "stopped_by_default")[
            1:
        ],
        (
            "At a level of 0.1, the FDR is over two standard errors too high in {} of {} cases, "
            "and reaches {:.3f} among them."
        ): too_high(),
        ("From 300,000 to 3,000,000 tests it rises in {} of the {} designs of `safety.py`."): (
            int((CONSISTENCY["n=3000000"] > CONSISTENCY["n=300000"]).sum()),
            len(CONSISTENCY),
        ),
        ("At a level of 0.1, the FDR is {:.3f} to {:.3f}."): span("safety_valid", "fdr"),
        ("At 0.05, pure noise gives a list in {:.1%} to {:.1%} of the samples."): span(
            "safety_no_signal", "some_discovery"
        ),
        (
            "At 0.1, the FDR of any such combination is at most {:.3f}, as a mean over three "
            "designs."
        ): (results("crossings").group_by("option", "source").mean()["fdr"].max(),),
        (
            "In `safety.py`, if all tests have a correlation of 0.5, a level of 0.05 gives "
            "{:.3f}, and BH gives {:.3f}."
        ): row("safety_dependence", "jaxfdr bh", block=10_000, correlation=0.5, pi0=0.9),
        (
            "on up to 10,000 independent tests, `false_upper` covers at least {:.2f} of the "
            "time, and `pi0_upper` {:.2f}."
        ): results("bounds_independent")
        .filter(pl.col("n") <= 10_000)
        .select("covers", "pi0_covers")
        .min()
        .row(0),
        (
            "At π0 = 0.9, a list of {:.0f} gets a bound of {:.0f} from us, and of {:.0f} from "
            "sanssouci's Beta template."
        ): row(
            "bounds_correlated",
            "listed bound sanssouci_beta",
            reading="p",
            pi0=0.9,
            permutations=100,
        ),
        (
            "At a level of 0.1, the FDR is {:.3f} to {:.3f}, and the bound covers at least {:.3f}"
            " of the time."
        ): (*span("matrices_truth", "fdr"), span("matrices_truth", "covered")[0]),
        ("BH's FDR reaches {:.3f}, and the proved list's {:.3f}."): (
            span("matrices_truth", "bh_fdr")[1],
            span("matrices_truth", "proved_fdr")[1],
        ),
        ("It finds {:.2f} to {:.2f} times BH's true discoveries."): span(
            "matrices_truth", (pl.col("true") / pl.col("bh_true")).drop_nans()
        ),
        (
            "On held-out designs we find {:.2f} to {:.2f} of its true discoveries, at an FDR of "
            "at most {:.3f} for 0.1."
        ): (
            *span("covariates", "of_oracle", group="held out"),
            span("covariates", "fdr", group="held out")[1],
        ),
        ("On real genes, {:.0%} of the tests with an lfdr near 0.2 are null."): (
            results("covariates_calibration", data="real genes")["null"][1],
        ),
        (
            "Over 20 designs, the FDR is at most {:.3f} (SE {:.3f}), and the median list keeps "
            "{:.2f} of the estimated one's true discoveries."
        ): (
            *results("proved").sort("fdr").select("fdr", "fdr_se").row(-1),
            results("proved")["kept"].median(),
        ),
        ("Correlated families keep as little as {:.2f}."): span("proved", "kept")[:1],
        ("With the same one covariate, real tables give {:.2f} to {:.2f} times IHW's count."): span(
            "proved_real", pl.col("proved, first covariate") / pl.col("IHW")
        ),
        (
            "Those with effects have an FDR of at most {:.3f}, and the bound covers at least "
            "{:.3f} of the time."
        ): (
            results("pooling").filter(pl.col("true") > 0)["fdr"].max(),
            span("pooling", "covers")[0],
        ),
        (
            "With 15% of the families active, pooling finds {:.0f} real effects, and one fit "
            "{:.0f}."
        ): row("pooling", "true one_fit_true", design="independent"),
        ("For weak effects in strong linkage it finds fewer: {:.0f} against {:.0f}."): row(
            "pooling", "true one_fit_true", design="weak effects together, autoregressive"
        ),
        (
            "In a design like an eQTL study, pooling with a covariate finds {:.0f}, where each "
            "alone finds {:.0f} and {:.0f}."
        ): row("pooling_covariates", "true pooled_true covariate_true", design="independent"),
        ("The shrunken effects' error is {:.2f} to {:.2f} times that of its best."): against_ashr(),
        ("At 0.05, the share of wrong signs is at most {:.3f}."): span(
            "effects", "wrong_share", method="jaxfdr"
        )[1:],
        ("At 0.1, the FDR is at most {:.3f}."): span("replication", "fdr")[1:],
        (
            "Two independent studies give {:.0f} true discoveries, and BH on the larger p gives "
            "{:.0f}."
        ): row("replication", "true conjunction_true", design="independent"),
        ("In `scale.py`, a billion p-values in chunks take {:.0f} s and {:.2f} GB."): row(
            "scale", "seconds peak_gb", n=10**9
        ),
    },
    "docs/from-r.md": {
        ("The smoother's π0 is within {:.5f} of qvalue's."): (largest_gap("smoother"),),
        (
            "On the HIV data of van't Wout et al. (2003), it has {} tests with an lfdr up to 0.2,"
            " and we have {}."
        ): (*results("agreement_null")["lfdr_up_to_0.2"][:2],),
    },
    "docs/guide.md": {
        ("limma lists {:,} genes here."): row(
            "matrices_contrasts", "limma", contrast="melanoma against renal"
        ),
    },
    "docs/paper.md": {
        ("With a kernel of order 2, theory gives a slope of {:.2f}, and rwk has {:.2f}."): row(
            "theorem1", "theory slope", beta=2, estimator="rwk"
        ),
        ("With the true value of that sum, the slope is {:.2f}."): row(
            "theorem1", "slope", beta=2, estimator="rwk with the right Σ w"
        ),
    },
}
# By their headers: the form of a row, and the rows.
TABLES = {
    "docs/benchmarks.md": {
        ("| designs | geometric mean | worst |"): (
            "{} | {:.2f} | {:.2f}",
            [(x, *accuracy(x)) for x in ("held out", "standard", "varied")],
        ),
        ("| method | gives a list | of 100 or more | the longest |"): (
            "{} | {:.1%} | {:.1%} | {:,}",
            results("no_effect", arrays="leukaemia")
            .select("method", "any", "long", "longest")
            .rows(),
        ),
        ("| π0 | relabellings | listed | `false_upper` | covers | `pi0_upper` covers | FDR |"): (
            "{} | {} | {:,.0f} | {:,.0f} | {:.2f} | {:.2f} | {:.3f}",
            results("bounds_correlated", reading="p")
            .head(8)
            .filter(pl.col("pi0") != 0.98)
            .select("pi0", "permutations", "listed", "bound", "covers", "pi0_covers", "fdr")
            .rows(),
        ),
        ("| list | FDR | BH's | true discoveries | BH's |"): (
            "{} | {:.3f} | {:.3f} | {:.0f} | {:.0f}",
            results("real_noise", design="150 real genes, 5 against 5")
            .select("list", "fdr", "bh_fdr", "true", "bh_true")
            .rows(),
        ),
        ("| contrast | jaxfdr | at most false | BH | limma |"): (
            "{} | {} | {} | {} | {}",
            results("matrices_contrasts").select(pl.nth(range(5))).rows(),
        ),
        ("| matrix | seconds | first call | GB | one limma fit |"): (
            "{} | {:.2g} | {:.0f} | {:.1f} | {}",
            [
                (*x, f"{y:.2g}" if y else "-")
                for *x, y in results("matrices_speed")
                .filter(~pl.col("data").str.contains("by (12|40|400) counts|by 1,000"))
                .select("data", "seconds", "first_seconds", "peak_gb", "limma_seconds")
                .rows()
            ],
        ),
        ("| table | without covariates | with | IHW | best other |"): (
            "{} | {:,} | {:,} | {:,} | {}",
            real_tables(),
        ),
        ("| work | tests | seconds | peer | speed-up |"): (
            "{} | {:,} | {:.2g} | {} | {:.1f}",
            speeds(),
        ),
        ("| work | microseconds | peer | speed-up |"): (
            "{} | {:,.0f} | {} | {:.2g}",
            results("studies_speed")
            .filter(~pl.col("work").str.contains("correlated|vmap.replication"))
            .select("work", "jaxfdr_us", "peer", "speedup")
            .rows(),
        ),
    },
    "docs/jax.md": {
        ("| method | steps | milliseconds |"): (
            "{} | {:,} | {:.2f}",
            results("optimisers").rows(),
        ),
    },
    "docs/paper.md": {
        ("| model | π0 | naive | rwk | kerfdr | msl | st |"): (
            "{} | {} | {:.3f} | {:.3f} | {:.3f} | {:.3f} | {:.3f}",
            results("paper_study", n=5000)
            .pivot("method", index=["model", "pi0"], values="rmse")
            .select("model", "pi0", "naive", "rwk", "kerfdr", "msl", "st")
            .rows(),
        ),
    },
}
PAGES = sorted({*SENTENCES, *TABLES})


def with_figures(page, text):
    """Each sentence and table must stand once in the `text`."""
    for sentence, values in SENTENCES.get(page, {}).items():
        words = [r"\s+".join(map(re.escape, x.split(" "))) for x in re.split(r"{.*?}", sentence)]
        (found,) = re.finditer(r"(-?[\d.,]*\d%?)".join(words) + r"(?!\d)", text)
        figures = zip(re.findall(r"{.*?}", sentence), values, strict=True)
        for group, (form, value) in reversed(list(enumerate(figures, 1))):
            text = text[: found.start(group)] + form.format(value) + text[found.end(group) :]
    for header, (form, rows) in TABLES.get(page, {}).items():
        (found,) = re.finditer(rf"{re.escape(header)}\n.*\n((?:\|.*\n)*)", text)
        lines = "".join(f"| {form.format(*cells)} |\n" for cells in rows)
        text = text[: found.start(1)] + lines + text[found.end(1) :]
    return text


if __name__ == "__main__":
    for page in PAGES:
        (ROOT / page).write_text(with_figures(page, (ROOT / page).read_text("utf-8")), "utf-8")
