"""A program that uses every name, argument and flag of the last release.

To record a release, run this on a checkout of it. It writes `releases/<name>.json`, with the kind
of each answer, and `releases/<name>.npz`, with every number:
`PYTHONPATH=<the checkout> python tests/released_programs.py <name>`

Under the name `next` it records only the numbers that are new or corrected since the last release.
"""

import contextlib
import inspect
import json
import shlex
import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import optax
import polars as pl
import pytest
import xlsxwriter
from matplotlib.figure import Figure
from scipy import special
from typer.testing import CliRunner

import jaxfdr
from jaxfdr import simulation
from jaxfdr.__main__ import app

RELEASE, RELEASES = "0.5.0", Path(__file__).with_name("releases")
N = 4000
RNG = np.random.default_rng(0)
X = RNG.random(N)
IS_REAL = RNG.random(N) < 0.6 * X**2
Z = RNG.normal(size=N) + 3 * IS_REAL * RNG.choice([-1, 1], N)
P = 2 * special.ndtr(-np.abs(Z))
PERMUTED = RNG.random((30, N))
KNOWN = np.where(np.arange(N) < 20, IS_REAL, np.nan)
SETS = np.array(["a", "b"] * (N // 2))
AT = np.array([0.001, 0.02, 0.3])
KEY = jax.random.key(0)
MASKED = {"where": np.arange(N) > 0, "counts": np.ones(N)}
SMOOTHED = {"pi0": 0.8, "bandwidth": 0.05, "kernel": "gaussian", "scale": "p", "exact": False}
KERNEL = SMOOTHED | MASKED | {"null": None}
ITERATED = KERNEL | {"known": KNOWN, "floor": 1e-4, "init": np.ones(N), "max_steps": 500}


class Calls:
    """Makes calls. It keeps their answers, and the names and arguments that they used."""

    def __init__(self):
        self.answers, self.numbers, self.used, self._counts = {}, {}, set(), Counter()

    def __call__(self, function, *args, **kwargs):
        name = function.__qualname__
        if inspect.ismethod(function) and not inspect.isclass(function.__self__):
            name = f"{type(function.__self__).__name__}.{function.__name__}"
        given = inspect.signature(function).bind(*args, **kwargs).arguments
        self.used |= {name, *(f"{name} {argument}" for argument in given)}
        return self._keep(name, function(*args, **kwargs))

    def command(self, line):
        self.used |= {f"jaxfdr {line.split()[0]} {word}" for word in line.split()}
        run = CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)
        assert run.exit_code == 0 or "--json" not in line, run.stderr
        answer = {"status": run.exit_code, "json": "--json" in line and json.loads(run.stdout)}
        for path in Path().glob("out.*"):
            answer[path.name] = pl.read_csv(path) if path.suffix == ".csv" else path.is_file()
            path.unlink()
        self._keep("command", answer)

    def _keep(self, name, answer):
        self._counts[name] += 1
        path = f"{name} {self._counts[name]}"
        self.answers[path] = self._described(answer, path)
        return answer

    def _described(self, x, path):
        """Its kind and its size."""
        if isinstance(x, np.ndarray | jax.Array):
            library = "jax" if isinstance(x, jax.Array) else "numpy"
            self.numbers[path] = np.asarray(x, float)
            return {"kind": f"{library} {x.dtype.kind} {x.shape}"}
        if isinstance(x, bool | int | float):
            self.numbers[path] = np.asarray(x, float)
            return {"kind": type(x).__name__.removesuffix("64")}
        if isinstance(x, str | None):
            return {"kind": type(x).__name__}
        if isinstance(x, Figure):
            return {"kind": f"figure of {len(x.axes)}"}
        if isinstance(x, pl.DataFrame):
            numbers = {c.name: c.to_numpy() if c.dtype.is_numeric() else str(c.dtype) for c in x}
            return {"kind": f"frame that begins {x.columns[0]}"} | self._parts(
                numbers.items(), path
            )
        if type(x) in (dict, list, tuple):
            parts = x.items() if isinstance(x, dict) else enumerate(x)
            return {"kind": type(x).__name__} | self._parts(parts, path)
        members = {}
        for name in dir(x):
            with contextlib.suppress(ValueError):  # as for `model`, with several families
                if not name.startswith("_") and not callable(value := getattr(x, name)):
                    members[name] = value
        self.used |= {type(x).__name__, *(f"{type(x).__name__}.{name}" for name in members)}
        return {"kind": type(x).__name__} | self._parts(members.items(), path)

    def _parts(self, parts, path):
        return {"parts": {str(name): self._described(x, f"{path}.{name}") for name, x in parts}}


def analysis_0_1(call):
    result = call(jaxfdr.fit, P)
    call(result.pfdr, AT), call(result.model.lfdr, AT), call(result.model.pfdr, AT)
    call(result.discoveries, 0.1, 0.2), call(result.summary, 0.1)
    call(result.plot, Figure().subplots(1, 3), fdr=0.1)
    call(jaxfdr.fit, -np.log10(P), statistic="neglog10p", pi0="smoother", by=SETS, floor=1e-6)
    call(jaxfdr.fit, P.reshape(-1, 2), axis=0, pi0=0.9)
    call(jaxfdr.fit, P[P < 0.5], n_tests=N)
    call(jaxfdr.fit, Z, statistic="z", null="empirical")
    call(jaxfdr.fit, Z, statistic="z", null=(0.0, 1.1), known=KNOWN)
    call(jaxfdr.fit, P, "kerfdr", scale="probit", kernel="gaussian", bandwidth=0.3, monotone=True)
    call(jaxfdr.fit, P[:50])  # it has a FitWarning
    counts = call(jaxfdr.count, P[:2000], statistic="p") + jaxfdr.count(P[2000:])
    call(counts.fit, pi0=0.8, n_tests=N, floor=1e-6)
    call(jaxfdr.support_line, P, 0.1, statistic="p", n_tests=N)


def estimators_0_1(call):
    estimate = call(jaxfdr.msl, P, **ITERATED, tol=1e-9, accelerate=True)
    call(estimate.density, AT), call(estimate.lfdr_at, AT), call(estimate.pfdr, AT)
    call(jaxfdr.kerfdr, P, **ITERATED, tol=1e-9, accelerate=False)
    call(jaxfdr.msl_optax, P, **ITERATED, tol=1e-5, optimizer=optax.adam(0.1), history=True)
    call(jaxfdr.naive, P, **KERNEL)
    call(jaxfdr.rwk, P, **KERNEL, clip_weights=True)
    call(jaxfdr.grenander, P, pi0=0.8, exact=True, **MASKED)
    call(jaxfdr.adaptive_msl, P, **MASKED)
    call(jaxfdr.estimate_pi0, P, "fixed", lambda_=0.4, **MASKED)
    call(jaxfdr.empirical_null, Z, **MASKED)
    call(jaxfdr.smoothed_loss, np.ones(N), P, **KERNEL)
    call(jaxfdr.descent_trace, P, method="msl", steps=3, init=np.ones(N), **KERNEL)
    operators = call(jaxfdr.operators, 0.1, kernel="triangular", scale="p", cells=64)
    f = 2.5 - 3 * operators.nodes**2 / 2
    call(operators.S, f), call(operators.S_star, f), call(operators.N, f)
    call(operators.kl, f, jnp.ones_like(f))
    call(simulation.population_iteration, simulation.Model1(0.8), operators, f / 2, 3)


def simulation_0_1(call):
    for kind in simulation.Model1, simulation.Model2, simulation.Model3:
        model = call(kind, 0.8, 3.0)
        call(model.draw, KEY, 50), call(model.density, AT), call(model.cdf, AT)
    call(simulation.true_lfdr, model, AT), call(simulation.true_pfdr, model, AT)
    draw = call(simulation.sample, model, KEY, 500)
    call(simulation.Draw, draw.p, draw.is_null, draw.lfdr)
    estimate = call(simulation.oracle, draw, "f1", **SMOOTHED)
    call(simulation.rmse, estimate, draw), call(simulation.rmise, estimate, model)
    call(simulation.realised_fdr, estimate, draw, 0.2), call(simulation.power, estimate, draw, 0.2)
    options = {"replicates": 3, "seed": 1, "fdr": 0.2, "batch_size": 3, "progress": False}
    call(simulation.run_study, {"m": model}, {"naive": jaxfdr.naive}, [500], **options)


def command_0_1(call):
    table = pl.DataFrame({"z": Z, "p": P, "padj": P, "set": SETS, "known": KNOWN, "x": X})
    table.write_csv("in.csv")
    with xlsxwriter.Workbook("in.xlsx") as book:
        table.drop("known").write_excel(book, "tests")
    call.command("fit in.csv --json -o out.csv --plot out.png --fdr 0.1 --support-line 0.2")
    call.command("fit in.csv --json --column z --statistic z --null empirical --by set")
    call.command("fit in.csv --json --column padj --known known --floor 1e-6 --n-tests 4000")
    call.command("fit in.xlsx --sheet tests --method grenander --pi0 0.8 --output out.csv")
    call.command("fit in.csv --column none")


def all_of_0_2(call):
    result = call(jaxfdr.fit, P, permuted=PERMUTED)
    call(result.false_upper, 0.1), call(result.to_frame)
    call(call(jaxfdr.fit, P, covariates=X).to_frame)
    call(jaxfdr.covariate_msl, P, X, where=MASKED["where"])
    call(jaxfdr.Estimate.from_density, P, lambda x: 2 - 2 * x, 0.8, where=MASKED["where"])
    call(jaxfdr.smoothed_loss, lambda x: 2 - 2 * x, P, pi0=0.8)
    call(jaxfdr.naive, P, pi0=1 - 0.6 * X**2)
    model = call(simulation.CovariateModel, 0.8, 3.0, 2.0)
    call(model.draw, KEY, 50), call(model.density, AT), call(model.cdf, AT)
    call(model.sample_with_covariates, KEY, 500)
    methods = {"own": lambda p, covariates: {"lfdr": p * (1 - covariates)}}
    call(simulation.run_study, {"m": model}, methods, [500], replicates=3, per_replicate=True)
    pl.DataFrame(PERMUTED.T).write_csv("permuted.csv")
    call.command("fit in.csv --json --covariate x --permuted permuted.csv -o out.csv")


def analysis_0_3(call):
    rng = np.random.default_rng(3)
    call(
        call(jaxfdr.fit, P, covariates={"x": X, "set": SETS}).model.lfdr,
        AT,
        {"x": AT, "set": SETS[:3]},
    )
    call(jaxfdr.fit, P, covariates=X, by=SETS, known=KNOWN)
    (
        call(jaxfdr.fit, P.round(3)),
        call(jaxfdr.fit, P[P < 0.1]),
        call(jaxfdr.fit, P.reshape(250, 16), axis=1),
    )
    call(jaxfdr.fit, np.minimum(2 * P, 1)), call(jaxfdr.fit, Z, statistic="z")
    pooled = call(jaxfdr.fit, P, by=(40 * X).astype(int), pool=True)
    call(pooled.family_frame), call(pooled.to_frame), call(pooled.false_upper, 0.1)

    se = rng.lognormal(0, 0.3, N)
    for effects in call(jaxfdr.fit_effects, Z * se, se), call(jaxfdr.fit_effects, Z, se, 10):
        call(effects.discoveries, 0.1), call(effects.interval, 0.9), call(effects.chance_beyond, 1)
    call(effects.to_frame), call(effects.summary, 0.1)
    call(effects.plot, Figure().subplots(1, 3), fsr=0.1)

    second = rng.normal(size=N) + 3 * np.sign(Z) * (IS_REAL & (SETS == "a"))
    both = call(jaxfdr.fit_studies, np.column_stack([Z, second]), "z", 2)
    call(both.discoveries, 0.1), call(both.to_frame), call(both.summary, 0.1)
    call(both.plot, Figure().subplots(1, 3), fdr=0.1)

    table = pl.DataFrame({"id": np.arange(N), "b": Z * se, "s": se, "z": Z, "p": P})
    table.with_columns(gene=(40 * X).astype(int)).write_csv("first.csv")
    table.with_columns(z=second).write_csv("second.csv")
    for name in "first", "second":
        pl.read_csv(f"{name}.csv").write_excel(f"{name}.xlsx", "tests")
    outputs = "--json --plot out.png --report out.html"
    call.command(f"fit first.csv --by gene --pool -o out.csv {outputs}")
    named = "--estimate b --se s --together"
    call.command(f"effects first.csv {named} --df 1e6 --fsr 0.1 -o out.csv {outputs}")
    call.command(f"effects first.xlsx --sheet tests {named} --beyond 1 --output out.csv")
    by_z = "--on id --column z --statistic z --at-least 2 --fdr 0.1"
    call.command(f"studies first.csv second.csv {by_z} -o out.csv {outputs}")
    call.command(f"studies first.xlsx second.xlsx {by_z} --sheet tests --output out.csv")


def pure_0_3(call):
    call(jaxfdr.pooled_lfdr, P[np.argsort(X)].reshape(200, 20))
    call(jaxfdr.qvalue, P, 0.9, MASKED["where"])
    call(jaxfdr.running_fdr, np.sqrt(P), MASKED["where"], p=P)
    t_tests = call(simulation.TTests, 0.8, 3.0, 5.0, 0.7)
    for model in t_tests, call(simulation.Correlated, simulation.Model2(0.8), 0.3, 10):
        call(model.draw, KEY, 50), call(model.density, AT), call(model.cdf, AT)
        call(model.from_noise, KEY, Z[:50])
    call(simulation.CovariateModel(0.8).from_noise, KEY, Z[:50])
    methods, metrics = {"own": lambda p: p <= 0.01}, {"listed": lambda found, draw: found.sum()}
    options = {"replicates": 3, "progress": False, "metrics": metrics, "checkpoint": "study.json"}
    call(simulation.run_study, {"m": t_tests}, methods, [500], **options)


def analysis_0_4(call):
    rng, genes = np.random.default_rng(4), (40 * X).astype(int)
    se, second = rng.lognormal(0, 0.3, N), rng.normal(size=N) + 3 * np.sign(Z) * IS_REAL
    both = call(jaxfdr.fit, P, by=genes, pool=True, covariates=X)
    call(both.model.lfdr, AT, covariates=AT, by=genes[:3])
    effects = call(jaxfdr.fit_effects, Z * se, se, by=SETS, n_tests=N // 2)
    studies = jaxfdr.fit_studies(np.column_stack([Z, second]), "z")
    for result in both, effects, studies:
        call(result.discoveries, 0.1, proved=True), call(result.summary, 0.1, proved=True)
        call(result.false_upper, 0.1)

    names, group = [f"s{i}" for i in range(8)], np.array(["a", "b"] * 4)
    data = rng.normal(size=(N, 8)) + np.outer(3 * IS_REAL, group == "b")
    batch = {"batch": list("xxxxyyyy")}
    samples = call(
        jaxfdr.fit_samples,
        data,
        group,
        batch,
        reference="a",
        compare="b",
        kind="logs",
        normalise=False,
    )
    call(samples.to_frame), call(samples.false_upper, 0.1), call(samples.discoveries, 0.1)

    table = pl.DataFrame({"id": np.arange(N), "beta": Z * se, "se": se, "p": P, "set": SETS})
    table.write_csv("signed.csv")
    pl.concat([table, table.with_columns(p=2 * special.ndtr(-np.abs(second)))]).select(
        "id", "p", cohort=pl.Series(["x"] * N + ["y"] * N)
    ).write_csv("long.csv")
    pl.DataFrame(data, names).write_excel("matrix.xlsx", "logs")
    pl.DataFrame({"sample": names, "group": group} | batch).write_csv("sheet.csv")
    listed = "--proved --only-discoveries --json"
    call.command(f"fit signed.csv -o out.csv {listed}")
    call.command(f"effects signed.csv --by set --n-tests 2000 -o out.csv {listed}")
    call.command(f"studies long.csv --on id --study cohort -o out.csv {listed}")
    design = "matrix.xlsx sheet.csv --sheet logs --test group --adjust batch --kind logs"
    design += " --no-normalise"
    unproved = listed.removeprefix("--proved")  # four against four have too few permutations
    call.command(f"samples {design} --reference a --compare b --fdr 0.1 -o out.csv {unproved}")
    call.command(f"samples {design} --output out.csv --plot out.png --report out.html --json")
    call.command(f"samples {design} --proved")


def pure_0_4(call):
    where, second = MASKED["where"], np.where(IS_REAL, P, P[::-1])
    call(call(jaxfdr.shrunken_effects, Z, np.ones(N), None, where).interval, 0.9)
    signs = np.sign(np.column_stack([Z, Z]))
    call(jaxfdr.replication_lfdr, np.column_stack([P, second]), signs, 2)
    call(jaxfdr.proved_discoveries, P, X, 0.1, lambda p, x, where: x)
    call(jaxfdr.running_fdr, np.sqrt(P), where, p=P, pi0=0.8)
    operators = jaxfdr.operators(0.1, cells=64)
    call(operators.interpolate, call(operators.bin, P, np.ones(N)), AT)
    model = simulation.Model2(0.8)
    families = call(simulation.Families, model, 0.3, 10)
    studies = call(simulation.Studies, model, 2, 0.5)
    sizes = call(simulation.EffectSizes, 0.8, 3.0, 10.0)
    call(families.from_noise, KEY, Z[:50]), call(studies.draw_tests, KEY, 50)
    call(sizes.draw, KEY, 50), call(sizes.density, AT), call(sizes.cdf, AT)
    call(sizes.from_noise, KEY, Z[:50])


def analysis_0_5(call):
    rng, sure = np.random.default_rng(5), {"complete": True, "independent": True}
    second = rng.normal(size=N) + 3 * np.sign(Z) * IS_REAL
    for result in (
        call(jaxfdr.fit, P, **sure),
        call(jaxfdr.fit_effects, Z, np.ones(N), **sure),
        call(jaxfdr.fit_studies, np.column_stack([Z, second]), "z", **sure),
    ):
        call(result.false_upper, 0.1, among=X > 0.5)
    call(jaxfdr.count(P).fit, **sure), call(jaxfdr.support_line, P, complete=True)

    names, group = [f"s{i}" for i in range(8)], np.array(["a", "b"] * 4)
    data = rng.normal(size=(N, 8)) + np.outer(3 * IS_REAL * np.sign(Z), group == "b")
    terms, kinds = {"day": [1, 1, 1, 1, 2, 2, 2, 2]}, {"labels": ["day"], "numbers": []}
    samples = call(jaxfdr.fit_samples, data, group, terms, block=names, **kinds)
    call(samples.pfdr, AT), call(samples.discoveries, 0.1, 0.2, proved=False)
    call(samples.false_upper, 0.1, among=X > 0.5)
    with pytest.raises(ValueError, match="pool=True"):
        call(samples.family_frame)
    call(samples.summary, 0.1, proved=False), call(samples.plot, None, fdr=0.1)

    table = pl.DataFrame({"id": np.arange(N), "beta": Z, "se": 1.0, "p": P, "coded": "A"})
    table.write_csv("one.csv")
    table.with_columns(beta=second, p=2 * special.ndtr(-np.abs(second))).write_csv("two.csv")
    pl.DataFrame(data, [f"log {name}" for name in names]).write_csv("matrix.csv")
    pl.DataFrame({"sample": names, "group": group} | terms).write_csv("days.csv")
    flags = "--complete --independent --json"
    call.command(f"fit one.csv --together {flags}")
    call.command(f"effects one.csv --together {flags}")
    call.command(f"studies one.csv two.csv --on id --effect-allele coded {flags}")
    call.command(f"studies one.csv two.csv --on id --aligned {flags}")
    design = "samples matrix.csv days.csv --test group --names sample --values 'log {}' --json"
    call.command(f"{design} --adjust day --labels day --block sample")
    call.command(f"{design} --adjust day --numbers day")


def pure_0_5(call):
    where, rng = MASKED["where"], np.random.default_rng(5)
    call(jaxfdr.step_up, P, 0.1, 0.9, 2 * X, where), call(jaxfdr.naive(P).discoveries, 0.1)

    def density(p, x):
        return (1 + x) * (1 - p) ** x

    call(jaxfdr.smoothed_loss, density, P, pi0=0.8, covariates=X)
    call(jaxfdr.Estimate.from_density, P, density, 0.8, covariates=X)

    tested = np.arange(8.0) % 2
    counts = rng.poisson(rng.gamma(8, 8, (500, 8)) * (1 + 2 * np.outer(IS_REAL[:500], tested)))
    design = 1.0 * counts, tested, np.arange(8.0) ** 2
    known = {"labels": np.arange(8) // 4, "depths": np.ones(8)}
    tests = call(jaxfdr.moderated_tests, *design, **known)
    call(tests.centred, 1)
    relabelled = call(jaxfdr.relabelled_tests, *design, key=KEY, count=20, tests=tests, **known)
    call(jaxfdr.relabelled_fdr, tests.pvalue, relabelled, tests.mean_level)


def simulation_0_5(call):
    model = simulation.Model2(0.8)
    linked, discrete = (
        call(simulation.Autoregressive, model, 0.5),
        call(simulation.Discrete, model, 8),
    )
    noise = call(simulation.RealNoise, Z[:800].reshape(50, 16), 4, 0.8, 3.0, 0.5)
    for x in (
        linked,
        discrete,
        noise,
        simulation.Families(model, 0.3, 10),
        simulation.Studies(model),
    ):
        call(x.draw, KEY, 50), call(x.density, AT), call(x.cdf, AT)
    call(linked.from_noise, KEY, Z[:50]), call(discrete.from_noise, KEY, Z[:50])
    call(discrete.draw_tests, KEY, 50), call(noise.draw_tests, KEY, 50)
    models = call(simulation.grid, simulation.Model2, pi0=[0.8], mu=[2.0, 3.0])
    methods = {"BH": jaxfdr.step_up, "fixed": lambda p: p <= 0.01}
    options = {"replicates": 3, "progress": False, "baseline": "BH"}
    table = call(simulation.run_study, models, methods, [500], **options)
    call(simulation.plot, table, "mu", "power", "pi0")
    call(simulation.expected, lambda draw: draw.p.mean(), model, KEY, 50, 10)
    call(simulation.sample_size, 1.0, 0.9, 0.8, 0.05)


PARTS = [analysis_0_1, estimators_0_1, simulation_0_1, command_0_1, all_of_0_2]
PARTS += [analysis_0_3, pure_0_3, analysis_0_4, pure_0_4, analysis_0_5, pure_0_5, simulation_0_5]


def run():
    calls = Calls()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for part in PARTS:
            with warnings.catch_warnings(action="ignore", category=jaxfdr.FitWarning):
                part(calls)
    return calls


def recorded_numbers(name):
    with np.load(RELEASES / f"{name}.npz") as arrays:
        return {path: arrays[key] for key in arrays for path in key.split("|")}


def agree(then, now):
    """Element by element. Another processor may move one test across the end of a list."""
    if np.shape(then) != np.shape(now):
        return False
    differ = ~np.isclose(now, then, rtol=1e-3, atol=1e-5, equal_nan=True)
    return differ.sum() <= (np.size(then) >= 1000 and np.isin(then, (0, 1)).all())


def record(name):
    calls = run()
    if name == "next":
        released = recorded_numbers(RELEASE)
        numbers = {x: y for x, y in calls.numbers.items() if not agree(released.get(x, ()), y)}
    else:
        lines = ",\n".join(f'"{path}": {json.dumps(x)}' for path, x in calls.answers.items())
        (RELEASES / f"{name}.json").write_text(f"{{{lines}}}\n")
        numbers = calls.numbers
    alike = {}  # many answers share an array, which is stored once
    for path, array in numbers.items():
        alike.setdefault((array.shape, array.astype(np.float32).tobytes()), []).append(path)
    arrays = {"|".join(paths): numbers[paths[0]].astype(np.float32) for paths in alike.values()}
    np.savez_compressed(RELEASES / f"{name}.npz", **arrays)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    record(sys.argv[1])
