"""Each model's entry point warns when one of its iterations did not converge."""

import importlib

import pytest

import jaxfdr
from jaxfdr.host.programs import Program
from tests.samples import families_of_z, two_sided

Z = families_of_z(0)[0]
P = two_sided(Z)
# The module whose solver is made to fail, the solver, the program that runs it, and a call.
CASES = {
    "pooling": (
        "models.pooling.pure.correlation.mixture_weights",
        "models.pooling.pool._fit_counts",
        lambda: jaxfdr.fit(P, pool=True),
    ),
    "covariates": (
        "models.covariates.pure.shifts.mixture_weights",
        "models.covariates.family._fit_counts",
        lambda: jaxfdr.fit(P.ravel(), covariates=(Z**2).mean(axis=1).repeat(40)),
    ),
    "effects' power": (
        "models.effects.pure.prior.mixture_weights",
        "models.effects.shrinkage._fit_counts",
        lambda: jaxfdr.fit_effects(Z, 1),
    ),
    "effects' shapes": (
        "models.effects.pure.prior.iterate",
        "models.effects.shrinkage._fit_counts",
        lambda: jaxfdr.fit_effects(Z, 1),
    ),
    "studies": (
        "models.studies.pure.iteration.iterate",
        "models.studies.joint._fit_counts",
        lambda: jaxfdr.fit_studies(P.reshape(-1, 2)),
    ),
}


def named(path):
    module, _, name = f"jaxfdr.{path}".rpartition(".")
    return getattr(importlib.import_module(module), name)


@pytest.mark.filterwarnings("ignore::jaxfdr.FitWarning")
@pytest.mark.parametrize("name", CASES)
def test_a_failed_iteration_is_warned_of(name, monkeypatch):
    solver, program, call = CASES[name]
    assert "did not converge" not in call().summary()
    solve, function = named(solver), named(program)._function

    def failing(*arguments):
        *answer, converged = solve(*arguments)
        return *answer, converged & False

    def with_failure(*arrays, **options):
        return function(*arrays, **options)

    with_failure.__name__ = f"failing {name}"  # which keeps it apart in the store
    monkeypatch.setattr(f"jaxfdr.{solver}", failing)
    monkeypatch.setattr(f"jaxfdr.{program}", Program(with_failure))
    assert "did not converge" in " ".join(item.message for item in call().warnings)
