"""msl with a cross-validated bandwidth against Silverman's rule, on the paper's models."""

import functools

from common import MODELS, save_table, start

import jaxfdr
from jaxfdr.simulation import run_study


def main() -> None:
    flags = start(__doc__)
    models = {name: model(0.65) for name, model in MODELS.items()}
    methods = {rule: functools.partial(jaxfdr.msl, bandwidth=rule) for rule in ("silverman", "cv")}
    # One at a time: in a batch, every fold would wait for the slowest one.
    table = run_study(models, methods, [2000], replicates=2 if flags.quick else 20, batch_size=1)
    columns = "model", "method", "rmse", "rmse_se", "rmise", "rmise_se", "not_converged"
    save_table(table.select(columns), flags.out / "bandwidth.csv")


if __name__ == "__main__":
    main()
