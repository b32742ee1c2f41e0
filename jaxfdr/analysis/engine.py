"""Running an estimator for `fit`: cell counts in, a table of lfdr out, in float64."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxfdr._pytree import jit
from jaxfdr.analysis.settings import Method
from jaxfdr.estimators.adaptive import fit_cells
from jaxfdr.estimators.estimate import Estimate
from jaxfdr.estimators.grenander import grenander
from jaxfdr.estimators.kerfdr import kerfdr
from jaxfdr.estimators.msl import msl
from jaxfdr.estimators.naive import naive
from jaxfdr.estimators.pi0 import estimate_pi0
from jaxfdr.estimators.rwk import rwk
from jaxfdr.smoothing.cells import CELLS, CENTRES, WIDTHS
from jaxfdr.smoothing.monotone import decreasing_density
from jaxfdr.solvers.arithmetic import divide


def _msl_optax(p: Any, **options: Any) -> Estimate:
    from jaxfdr.estimators.msl_optax import msl_optax  # optax is slow to load

    return msl_optax(p, **options)


_ESTIMATORS: dict[str, Callable[..., Estimate]] = {
    "msl": msl,
    "kerfdr": kerfdr,
    "rwk": rwk,
    "naive": naive,
    "grenander": grenander,
    "msl_optax": _msl_optax,
}


@dataclass(frozen=True)
class CellTable:
    pi0: float
    lfdr: np.ndarray  # at each edge of the cells
    converged: bool


@contextlib.contextmanager
def float64() -> Iterator[None]:
    """On the CPU if there is one: the problem is tiny, and a TPU has no float64."""
    try:
        device = jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        device = None
    with jax.enable_x64(True), jax.default_device(device):
        yield


_fit_cells = jax.jit(fit_cells)


def fit_table(
    method: Method,
    mass: np.ndarray,
    observed: tuple[float, float],
    known: np.ndarray | None,
    pi0: float | None,
) -> CellTable:
    """The adaptive method ignores `pi0`; rescaling its table to another one is exact."""
    with float64():
        if method.is_adaptive:
            fit = _fit_cells(mass, np.array(observed), known)
            return CellTable(float(fit.pi0), np.r_[0, np.asarray(fit.lfdr)], bool(fit.converged))
        if known is not None and method.name not in ("msl", "kerfdr", "msl_optax"):
            raise ValueError(f"{method.name} cannot use known labels; msl and kerfdr can")
        if pi0 is None:
            pi0 = float(estimate_pi0(CENTRES, "adaptive", counts=mass))
        lfdr, converged = _paper_table(
            method.name,
            "probit" if method.scale == "auto" else method.scale,
            method.kernel,
            method.bandwidth,
            method.monotone,
            mass,
            known,
            pi0,
        )
        return CellTable(pi0, np.pad(np.asarray(lfdr), (1, 0), mode="edge"), bool(converged))


@jit
def _paper_table(
    name: str,
    scale: str,
    kernel: str,
    bandwidth: float | str | None,
    monotone: bool,
    mass: Any,
    known: Any,
    pi0: Any,
) -> tuple[jax.Array, jax.Array]:
    """Run one of the paper's estimators with the cells' centres as its observations."""
    p, options = CENTRES, {"pi0": pi0, "counts": mass}
    if name != "grenander":
        options |= {"scale": scale, "kernel": kernel, "bandwidth": bandwidth}
    if known is not None:
        p, options["known"] = np.tile(CENTRES, 3), np.repeat([np.nan, 0, 1], CELLS)
        options["counts"] = jnp.append(jnp.maximum(mass - known.sum(axis=0), 0), known)
    estimate = _ESTIMATORS[name](p, **options)
    g = pi0 + (1 - pi0) * jnp.maximum(estimate.density(CENTRES), 0)
    if monotone:
        g = decreasing_density(g * WIDTHS, jnp.asarray(WIDTHS))
    return jnp.minimum(divide(pi0, g), 1), estimate.converged
