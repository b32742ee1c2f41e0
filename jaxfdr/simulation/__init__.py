"""Simulation studies: the paper's models, oracle estimators, error measures and a runner."""

from jaxfdr.simulation.correlated import Correlated
from jaxfdr.simulation.metrics import power, realised_fdr, rmise, rmse
from jaxfdr.simulation.models import CovariateModel, Model1, Model2, Model3
from jaxfdr.simulation.oracles import oracle, population_iteration
from jaxfdr.simulation.sampling import Draw, Model, sample, true_lfdr, true_pfdr
from jaxfdr.simulation.study import run_study
from jaxfdr.simulation.t_tests import TTests

__all__ = [
    "Correlated",
    "CovariateModel",
    "Draw",
    "Model",
    "Model1",
    "Model2",
    "Model3",
    "TTests",
    "oracle",
    "population_iteration",
    "power",
    "realised_fdr",
    "rmise",
    "rmse",
    "run_study",
    "sample",
    "true_lfdr",
    "true_pfdr",
]
