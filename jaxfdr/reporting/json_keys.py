"""A record under the keys of the command's JSON summary."""

from typing import Any

from jaxfdr.reporting.record import FamilyRecord, Pooled, Record


def as_keys(record: Record, by_family: bool) -> dict[str, Any]:
    families = [_family_keys(family) for family in record.families]
    covariates = record.covariates
    if record.pooled:
        families = _pooled_keys(record.pooled, record.families[0].null)
    only = {} if by_family else families[0]
    return {
        "rows": record.rows,
        "n": record.n,
        "pi0": sum(family.n / record.n * family.pi0 for family in record.families if family.n),
        "pi0_upper": only.get("pi0_upper"),
        "null": only.get("null"),
        "fdr": record.fdr,
        "discoveries": record.discoveries,
        "false_upper": record.false_upper,
        "confidence": record.confidence,
        "qvalue_discoveries": record.q_discoveries,
        "covariates": covariates
        and {
            "mattered": covariates.mattered,
            "no_effect": covariates.idle,
            "discoveries_without": covariates.discoveries_without,
        },
        "pool": record.pooled
        and {
            "families_found": record.pooled.found,
            "correlation": record.pooled.correlation,
            "discoveries_without": record.pooled.discoveries_without,
        },
        "families": families if by_family else None,
        "warnings": warning_keys(record.warnings),
    }


def warning_keys(warnings: list[tuple[str, str]]) -> list[dict[str, str]]:
    return [{"code": code, "message": message} for code, message in warnings]


def _family_keys(family: FamilyRecord) -> dict[str, Any]:
    return {
        "label": family.label,
        "n": family.n,
        "pi0": family.pi0 if family.n else None,
        "pi0_upper": family.pi0_upper if family.n else None,
        "null": family.null,
        "discoveries": family.discoveries,
    }


def _pooled_keys(pooled: Pooled, null: tuple[float, float] | None) -> list[dict[str, Any]]:
    rates = "pi0", "pi0_upper", "lfdr", "fdr"
    return [
        {
            "label": label,
            "n": int(pooled.n[i]),
            "null": null,
            "discoveries": int(pooled.discoveries[i]),
        }
        | {name: float(getattr(pooled, name)[i]) if pooled.n[i] else None for name in rates}
        for i, label in enumerate(pooled.labels)
    ]
