"""A study's models, laid out by their factors."""

import itertools
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from jaxfdr.simulation.sampling import Model


class Label(str):
    """A model's name. It carries its factors, so that grids can be merged as any dicts are."""

    factors: dict[str, Any]


def grid(make_model: Callable[..., Model], **factors: Any) -> dict[str, Model]:
    """A model for each combination of the factors. In `run_study`'s table, each is a column.

    Args:
        make_model: It gets one value of each factor, by name.
        factors: Each is a sequence of numbers or of strings. For values of any other kind, give a
            dict from their names in the table.

    >>> list(jaxfdr.simulation.grid(jaxfdr.simulation.Model2, pi0=[0.7, 0.9], mu=[2.5]))
    ['pi0=0.7, mu=2.5', 'pi0=0.9, mu=2.5']
    """
    if not factors:
        raise ValueError("grid needs a factor, such as pi0=[0.7, 0.9]")
    levels = {name: _levels(name, values) for name, values in factors.items()}
    models: dict[str, Model] = {}
    for chosen in itertools.product(*levels.values()):
        shown = dict(zip(levels, chosen, strict=True))
        label = Label(", ".join(f"{name}={value!r}" for name, value in shown.items()))
        label.factors = shown
        try:
            models[label] = make_model(**{name: levels[name][x] for name, x in shown.items()})
        except (TypeError, ValueError) as error:
            raise ValueError(f"no model can be made with {label}: {error}") from error
    return models


def _levels(name: str, values: Any) -> dict[Any, Any]:
    """From what the table shows to what the model gets."""
    if (
        isinstance(values, str)
        or not isinstance(values, Iterable)
        or getattr(values, "ndim", 1) != 1
    ):
        raise ValueError(f"factor {name!r} must be a sequence of values, not {values!r}")
    given = list(values)
    shown = [x.item() if getattr(x, "shape", None) == () else x for x in given]
    kinds = {isinstance(x, str) for x in shown if x is not None}
    if len(kinds) > 1 or not all(isinstance(x, str | int | float | None) for x in shown):
        raise ValueError(
            f"factor {name!r} must hold only numbers or only strings. For other values, give a "
            "dict from their names"
        )
    if not shown or len(set(shown)) < len(shown) or any(x != x for x in shown):
        raise ValueError(f"factor {name!r} needs values that differ, and no NaN: it has {shown}")
    return dict(zip(shown, values.values() if isinstance(values, Mapping) else shown, strict=True))
