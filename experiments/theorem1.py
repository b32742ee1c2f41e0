"""Theorem 1: rwk's pointwise squared error falls as n^(-2β / (2β + 1))."""

import functools

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
from common import look, save_figure, save_table, start

import jaxfdr
from jaxfdr.simulation import Model1, sample

MODEL = Model1(0.65, rho=6)  # a quintic, so that even the fourth-order kernel has a bias
POINT = 0.4
# β, the kernel of matching order, and α in h = α n^(-1 / (2β + 1)). The point stays interior.
SETTINGS = [(2, "triangular", 0.6), (4, "fourth_order", 0.4)]


def squared_error(key: jax.Array, n: int, kernel: str, bandwidth: float, clip: bool) -> jax.Array:
    p = sample(MODEL, key, n).p
    est = jaxfdr.rwk(p, pi0=MODEL.pi0, bandwidth=bandwidth, kernel=kernel, clip_weights=clip)
    return (est.density(POINT) - MODEL.density(POINT)) ** 2


def main() -> None:
    flags = start(__doc__)
    sizes, replicates = ([1000, 2000], 4) if flags.quick else (2000 * 3 ** np.arange(6), 200)
    keys = jax.random.split(jax.random.key(0), replicates)
    figure, panels = plt.subplots(1, 2, figsize=(9, 3.6), sharey=True)
    rows = []
    for panel, (beta, kernel, alpha) in zip(
        panels, SETTINGS[: 1 if flags.quick else 2], strict=False
    ):
        errors = []
        for n in map(int, sizes):
            width = alpha * n ** (-1 / (2 * beta + 1))
            one = functools.partial(squared_error, n=n, kernel=kernel, bandwidth=width, clip=False)
            errors.append(jax.lax.map(one, keys, batch_size=4))
        risk, spread = np.mean(errors, axis=1), np.std(errors, axis=1, ddof=1) / replicates**0.5
        (slope, _), covariance = np.polyfit(
            np.log(sizes), np.log(risk), 1, w=risk / spread, cov="unscaled"
        )
        theory = -2 * beta / (2 * beta + 1)
        row = {"beta": beta, "kernel": kernel, "theory": theory}
        rows.append(row | {"slope": slope, "slope_se": covariance[0, 0] ** 0.5})
        panel.errorbar(
            sizes, risk, 2 * spread, capsize=2, **look("rwk") | {"label": f"rwk, slope {slope:.2f}"}
        )
        line = risk[-1] * (jnp.array(sizes) / sizes[-1]) ** theory
        panel.plot(sizes, line, "--", color="grey", label=f"theory, slope {theory:.2f}")
        panel.set(
            xscale="log",
            yscale="log",
            xlabel="number of tests, n",
            title=f"β = {beta}, {kernel} kernel",
        )
        panel.legend()
    panels[0].set_ylabel(f"mean squared error of f({POINT})")
    save_table(rows, flags.out / "theorem1.csv")
    save_figure(figure, flags.out / "theorem1.png")


if __name__ == "__main__":
    main()
