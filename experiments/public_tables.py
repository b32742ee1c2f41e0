"""Real p-values with covariates, from the packages that ship them.

Five tables come with the adafdr package (Zhang, Xia and Zou, 2019). Only its files are read, so
`pip install --no-deps adafdr` is enough.
"""

from importlib import metadata
from pathlib import Path

import numpy as np
import polars as pl

DEMO = Path(__file__).parents[1] / "notebooks" / "nci60_melanoma.csv"
# The file, and its covariates: a log mean count; or the distance to the gene, and allele frequency.
_IN_ADAFDR = {
    "airway": ("airway", [2]),
    "bottomly": ("bottomly", [2]),
    "gtex_subcutaneous": ("Adipose_Subcutaneous_chr21_300k", [4, 3]),
    "pasilla": ("pasilla", [2]),
    "gtex_visceral": ("Adipose_Visceral_Omentum_chr21_300k", [4, 3]),
}


def public_tables(only_demo: bool) -> dict[str, np.ndarray]:
    """Each has p in its first column, and covariates in the rest."""
    tables = {"nci60": pl.read_csv(DEMO).select("pvalue", "sd").to_numpy()}
    if only_demo:
        return tables
    try:
        package = metadata.distribution("adafdr")
    except metadata.PackageNotFoundError:
        raise SystemExit("the tables are missing: pip install --no-deps adafdr") from None
    for name, (file, covariates) in _IN_ADAFDR.items():
        path = str(package.locate_file(f"adafdr/data/{file}"))
        tables[name] = np.loadtxt(path, delimiter=",", usecols=[0, *covariates])
    return tables
