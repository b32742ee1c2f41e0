"""The options of `fit` that say how to estimate, checked."""

from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from jaxfdr._options import check_choice
from jaxfdr.estimators.pi0 import METHODS as PI0_METHODS

METHODS = ("msl", "kerfdr", "rwk", "naive", "grenander", "msl_optax")


def check_n_tests(n_tests: int | None, n: int) -> None:
    if n_tests is not None and n_tests < n:
        raise ValueError(f"n_tests is {n_tests:,}, but there are {n:,} values")


def as_pi0(pi0: Any) -> Any:
    """A NumPy or JAX scalar becomes a plain number."""
    if np.size(pi0) != 1:
        raise ValueError(
            f"pi0 must be one number or the name of a method, not {np.size(pi0):,} values. To "
            "learn each test's own pi0, pass what it depends on as covariates. To set it, use a "
            "pure estimator, such as jaxfdr.msl(p, pi0=array)"
        )
    return pi0.item() if hasattr(pi0, "item") else pi0


@dataclass(frozen=True)
class Method:
    name: str = "msl"
    scale: str = "auto"
    kernel: str = "gaussian"
    bandwidth: float | str | None = None
    monotone: bool = True

    def __post_init__(self) -> None:
        check_choice("method", self.name, METHODS)
        check_choice("scale", self.scale, ("auto", "probit", "p"))
        if not isinstance(self.bandwidth, str | None) and not 0 < self.bandwidth < np.inf:
            raise ValueError(f"bandwidth must be positive and finite, not {self.bandwidth!r}")

    @cached_property
    def is_adaptive(self) -> bool:
        return self == Method()


@dataclass(frozen=True)
class Settings:
    """How each family is fitted."""

    method: Method = Method()
    pi0: float | str = "adaptive"
    n_tests: int | None = None
    floor: float | None = None

    def __post_init__(self) -> None:
        if isinstance(self.pi0, str):
            check_choice("pi0", self.pi0, PI0_METHODS)
        elif not (isinstance(self.pi0, Real) and 0 <= self.pi0 <= 1):
            raise ValueError(f"pi0 must lie in [0, 1] or name a method; got {self.pi0!r}")
        if self.floor is not None and not 0 < self.floor < 1:
            raise ValueError(f"floor must lie between 0 and 1, not {self.floor!r}")
        if self.n_tests is not None and not (
            isinstance(self.n_tests, Real) and self.n_tests % 1 == 0
        ):
            raise ValueError(f"n_tests must be a whole number, not {self.n_tests!r}")
