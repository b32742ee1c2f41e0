"""Local false discovery rates from p-values, in JAX."""

import importlib
from typing import Any

importlib.import_module("jaxfdr._fork")  # it must be listening before any fork

__version__ = "0.4.0"

# Names load on first use, so that `jaxfdr --help` does not wait for JAX.
_HOMES = {
    "fit": "models.fit.fit",
    "Result": "models.fit.result",
    "fit_effects": "models.effects.fit_effects",
    "Effects": "models.effects.fit_effects",
    "fit_studies": "models.studies.fit_studies",
    "Replication": "models.studies.fit_studies",
    "fit_samples": "models.samples.fit_samples",
    "SamplesResult": "models.samples.fit_samples",
    "moderated_tests": "models.samples.pure.moderated_tests",
    "ModeratedTests": "models.samples.pure.moderated_tests",
    "relabelled_tests": "models.samples.pure.relabelled_tests",
    "relabelled_fdr": "models.samples.pure.relabelled_fdr",
    "RelabelledFdr": "models.samples.pure.relabelled_fdr",
    "FitWarning": "host.fit_warnings",
    "count": "models.fit.lfdr_model",
    "Counts": "models.fit.lfdr_model",
    "LfdrModel": "models.fit.lfdr_model",
    "support_line": "models.plain.support_line",
    "naive": "estimators.naive",
    "rwk": "estimators.rwk",
    "kerfdr": "estimators.kerfdr",
    "msl": "estimators.msl",
    "msl_optax": "estimators.msl_optax",
    "grenander": "estimators.grenander",
    "adaptive_msl": "estimators.adaptive.adaptive_msl",
    "covariate_msl": "models.covariates.pure.covariate_msl",
    "pooled_lfdr": "models.pooling.pure.pooled_lfdr",
    "PooledLfdr": "models.pooling.pure.pooled_lfdr",
    "shrunken_effects": "models.effects.pure.shrunken_effects",
    "ShrunkenEffects": "models.effects.pure.shrunken_effects",
    "replication_lfdr": "models.studies.pure.replication_lfdr",
    "ReplicationLfdr": "models.studies.pure.replication_lfdr",
    "proved_discoveries": "models.covariates.pure.proved_discoveries",
    "Estimate": "estimators.base.estimate",
    "estimate_pi0": "estimators.pi0",
    "qvalue": "estimators.decisions",
    "running_fdr": "estimators.decisions",
    "empirical_null": "estimators.empirical_null",
    "EmpiricalNull": "estimators.empirical_null",
    "smoothed_loss": "estimators.smoothed_loss",
    "descent_trace": "estimators.descent",
    "Trace": "estimators.descent",
    "operators": "smoothing.operators",
    "Operators": "smoothing.operators",
}
__all__ = [*_HOMES, "simulation"]


def __getattr__(name: str) -> Any:
    if name == "simulation":
        return importlib.import_module("jaxfdr.simulation")
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxfdr' has no attribute {name!r}")
    value = globals()[name] = getattr(importlib.import_module(f"jaxfdr.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return __all__
