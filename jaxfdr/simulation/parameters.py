"""Our models as pytrees of their parameters, and the limits within which those lie."""

import dataclasses
from typing import Any, TypeVar, dataclass_transform

import jax
import numpy as np

T = TypeVar("T")

SHARE, NOT_NEGATIVE, ANY = (0.0, 1.0), (0.0, np.inf), (-np.inf, np.inf)


def within(limits: tuple[float, float], **options: Any) -> Any:
    return dataclasses.field(metadata={"limits": limits}, **options)


def fixed(**options: Any) -> Any:
    """It sets an array's size, so it cannot be traced."""
    return dataclasses.field(metadata={"static": True}, **options)


@dataclass_transform(frozen_default=True, field_specifiers=(within, fixed, dataclasses.field))
def model(cls: type[T]) -> type[T]:
    """JAX rebuilds it without its checks, since a gradient or a stack of models would fail them."""
    fields = dataclasses.fields(made := dataclasses.dataclass(frozen=True)(cls))  # type: ignore[arg-type]
    static = [field.name for field in fields if field.metadata.get("static")]
    traced = [field.name for field in fields if field.name not in static]

    def take_apart(model: T) -> Any:
        leaves = [(jax.tree_util.GetAttrKey(name), getattr(model, name)) for name in traced]
        return leaves, tuple(getattr(model, name) for name in static)

    def rebuild(options: Any, leaves: Any) -> T:
        vars(model := object.__new__(made)).update(
            zip(static + traced, (*options, *leaves), strict=True)
        )
        return model

    jax.tree_util.register_pytree_with_keys(made, take_apart, rebuild)
    return made


def limits_of(owner: Any, name: str) -> tuple[float, float]:
    """Any model's pi0 is a share."""
    field = getattr(owner, "__dataclass_fields__", {}).get(name)
    return (field and field.metadata.get("limits")) or (SHARE if name == "pi0" else ANY)


def is_known(*values: Any) -> bool:
    """A traced value cannot be checked."""
    return not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))


class Checked:
    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            low, high = limits_of(self, name)
            if (low, high) == ANY or value is None or not is_known(value):
                continue
            if not np.all(np.isfinite(x := np.asarray(value)) & (low <= x) & (x <= high)):
                rule = f"lie between {low:g} and {high:g}"
                rule = f"be finite and at least {low:g}" if high == np.inf else rule
                raise ValueError(f"{name} must {rule}, not {value!r}")


def check_count(name: str, count: Any, least: int, most: float = np.inf) -> None:
    if not (
        isinstance(count, int | float | np.integer) and least <= count <= most and count % 1 == 0
    ):
        limits = f"at least {least}" if most == np.inf else f"from {least} to {most:,}"
        raise ValueError(f"{name} must be a whole number, {limits}, not {count!r}")
