"""Proposition 2: the population iteration reaches one limit from any start."""

import jax.numpy as jnp
import matplotlib.pyplot as plt
from common import MODELS, save_figure, save_table, start

import jaxfdr
from jaxfdr.simulation import population_iteration

STARTS = {
    "flat": (jnp.ones_like, "-"),
    "rising": (lambda x: 3 * x**2, "--"),
    "spike at 0.5": (lambda x: jnp.exp(-200 * (x - 0.5) ** 2) + 1e-3, "-."),
    "waves": (lambda x: 1.05 + jnp.cos(25 * x), ":"),
}


def main() -> None:
    flags = start(__doc__)
    operators, steps = jaxfdr.operators(0.08), 20 if flags.quick else 2000
    x = operators.nodes
    figure, panels = plt.subplots(2, 3, figsize=(11, 6))
    rows = []
    for (top, bottom), (name, build) in zip(panels.T, MODELS.items(), strict=True):
        model, paths = build(0.65), {}
        for label, (shape, _) in STARTS.items():
            density = shape(x) / jnp.sum(operators.widths * shape(x))
            paths[label] = population_iteration(model, operators, density, steps)
        limit = paths["flat"][0][-1]
        top.plot(x[1:-1], model.density(x[1:-1]), color="#BBBBBB", linewidth=4, label="true f")
        for label, (f, _) in paths.items():
            style = {"color": "#0072B2", "linestyle": STARTS[label][1], "label": f"start: {label}"}
            top.plot(x, f[-1], **style)
            bottom.semilogy(jnp.abs(f[:300] - limit[None]).max(axis=1), **style)
        top.set(title=name, xlabel="p-value", ylabel="limit of f", ylim=(0, 1.2 * limit.max()))
        bottom.set(xlabel="step", ylabel="largest distance from the limit")
        rows.append(
            {
                "model": name,
                "limits_differ_by": max(
                    float(jnp.abs(f[-1] - limit).max()) for f, _ in paths.values()
                ),
                "largest_rise_of_l": max(float(jnp.diff(path).max()) for _, path in paths.values()),
            }
        )
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    save_table(rows, flags.out / "proposition2.csv")
    save_figure(figure, flags.out / "proposition2.png")


if __name__ == "__main__":
    main()
