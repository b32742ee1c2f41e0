"""Theorem 1: rwk's pointwise squared error falls as n^(-2β / (2β + 1))."""

import functools

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
from common import look, save_figure, save_table, start
from scipy import stats

import jaxfdr
from jaxfdr.simulation import Model1, sample

MODEL = Model1(0.65, rho=6)  # a quintic, so that even the fourth-order kernel has a bias
POINT = 0.4
# β, the kernel of matching order, and α in h = α n^(-1 / (2β + 1)). The point stays interior.
SETTINGS = [(2, "triangular", 0.6), (4, "fourth_order", 0.4)]
VERSIONS: dict[str, dict] = {
    "rwk": {},
    "rwk with the right Σ w": {"linestyle": "--", "mfc": "white"},
}


def squared_errors(key: jax.Array, n: int, kernel: str, bandwidth: float) -> jax.Array:
    """For the paper's rwk, and for the same with Σ w replaced by its target, n (1 - pi0).

    Near 0 and 1 the kernel estimate of g is too low, so Σ w is off by O(h). That error reaches
    even interior points, and the second version shows how much of the risk it is.
    """
    p = sample(MODEL, key, n).p
    est = jaxfdr.rwk(p, pi0=MODEL.pi0, bandwidth=bandwidth, kernel=kernel, clip_weights=False)
    f = est.density(POINT) * jnp.array([1, est.weights.mean() / (1 - MODEL.pi0)])
    return (f - MODEL.density(POINT)) ** 2


def main() -> None:
    flags = start(__doc__)
    sizes = np.array([1000, 2000]) if flags.quick else 2000 * 3 ** np.arange(6)
    keys = jax.random.split(jax.random.key(0), 4 if flags.quick else 200)
    figure, panels = plt.subplots(1, 2, figsize=(10, 3.8), sharey=True)
    rows = []
    for panel, (beta, kernel, alpha) in zip(panels, SETTINGS[: 2 - flags.quick], strict=False):
        theory, errors = -2 * beta / (2 * beta + 1), []
        for n in map(int, sizes):
            width = alpha * n ** (-1 / (2 * beta + 1))
            one = functools.partial(squared_errors, n=n, kernel=kernel, bandwidth=width)
            errors.append(jax.lax.map(one, keys, batch_size=4))
        risks, spreads = np.mean(errors, axis=1).T, stats.sem(errors, axis=1).T
        for (name, line), risk, spread in zip(VERSIONS.items(), risks, spreads, strict=True):
            (slope, _), covariance = np.polyfit(
                np.log(sizes), np.log(risk), 1, w=risk / spread, cov="unscaled"
            )
            row = {"beta": beta, "kernel": kernel, "estimator": name, "theory": theory}
            rows.append(row | {"slope": slope, "slope_se": covariance[0, 0] ** 0.5})
            style = look("rwk") | line | {"label": f"{name}: slope {slope:.2f}"}
            panel.errorbar(sizes, risk, 2 * spread, capsize=2, **style)
        guide = risk[0] * (sizes / sizes[0]) ** theory
        panel.plot(sizes, guide, ":", color="grey", label=f"theory: slope {theory:.2f}")
        panel.set(xscale="log", yscale="log", xlabel="number of tests, n")
        panel.set_title(f"β = {beta}, {kernel.replace('_', '-')} kernel")
        panel.legend(loc="lower left")
    panels[0].set_ylabel(f"mean squared error of f({POINT}), ± 2 s.e.")
    save_table(rows, flags.out / "theorem1.csv")
    save_figure(figure, flags.out / "theorem1.png")


if __name__ == "__main__":
    main()
