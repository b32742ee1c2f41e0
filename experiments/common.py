"""What the experiments share: flags, one look per method, and saving."""

import argparse
import os
import platform
from pathlib import Path
from typing import Any

import jax
import matplotlib.pyplot as plt
import polars as pl
from matplotlib.figure import Figure

from jaxfdr.simulation import Model1, Model2, Model3

RESULTS = Path(__file__).with_name("results")
MODELS = {"model 1": Model1, "model 2": Model2, "model 3": Model3}

# Okabe and Ito's colour-blind-safe palette.
_LOOKS = {
    "naive": ("#999999", "x"),
    "rwk": ("#E69F00", "o"),
    "kerfdr": ("#009E73", "^"),
    "msl": ("#0072B2", "s"),
    "st": ("#CC79A7", "v"),
    "accelerated msl": ("#56B4E9", "D"),
    "L-BFGS": ("#D55E00", "P"),
    "Adam": ("#000000", "*"),
    "jaxfdr": ("#0072B2", "s"),
    "statsmodels": ("#D55E00", "o"),
    "qvalue": ("#009E73", "^"),
    "fdrtool": ("#CC79A7", "v"),
}


def look(name: str) -> dict[str, Any]:
    colour, marker = _LOOKS[name]
    return {"color": colour, "marker": marker, "markersize": 5, "label": name}


def start(
    description: str | None, out: Path = RESULTS, **extra: dict[str, Any]
) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="a small run, to check the script")
    parser.add_argument("--out", type=Path, default=out, help="the folder for the results")
    for name, options in extra.items():
        parser.add_argument(f"--{name}", **options)
    flags = parser.parse_args()
    if flags.quick and flags.out == out:
        parser.error("--quick needs --out, so that it does not replace the full results")
    flags.out.mkdir(parents=True, exist_ok=True)
    jax.config.update("jax_enable_x64", jax.default_backend() != "tpu")
    plt.rcParams.update({"axes.spines.top": False, "axes.spines.right": False})
    plt.rcParams.update({"legend.frameon": False, "figure.constrained_layout.use": True})
    device = jax.devices()[0].device_kind
    print(f"{os.cpu_count()} cores ({platform.machine()}), JAX {jax.__version__} on {device}")
    return flags


def save_table(rows: Any, path: Path, show: bool = True) -> pl.DataFrame:
    table = pl.DataFrame(rows).with_columns(pl.selectors.float().round_sig_figs(5))
    table.write_csv(path)
    if show:
        with pl.Config(tbl_rows=-1, tbl_cols=-1, fmt_str_lengths=60, tbl_width_chars=200):
            print(table)
    return table


def save_figure(figure: Figure, path: Path) -> None:
    figure.savefig(path, dpi=100)
    plt.close(figure)
