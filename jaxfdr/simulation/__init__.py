"""Simulation studies: the paper's models, oracle estimators, error measures and a runner."""

from jaxfdr.simulation.designs import EffectSizes, Families, Studies
from jaxfdr.simulation.factors import grid
from jaxfdr.simulation.figure import plot
from jaxfdr.simulation.metrics import oracle, population_iteration, power, realised_fdr, rmise, rmse
from jaxfdr.simulation.models import CovariateModel, Model1, Model2, Model3, TTests
from jaxfdr.simulation.planning import expected, sample_size
from jaxfdr.simulation.real_noise import RealNoise
from jaxfdr.simulation.sampling import Draw, Model, sample, true_lfdr, true_pfdr
from jaxfdr.simulation.study import run_study
from jaxfdr.simulation.wrapped import Autoregressive, Correlated, Discrete

__all__ = [
    "Autoregressive",
    "Correlated",
    "CovariateModel",
    "Discrete",
    "Draw",
    "EffectSizes",
    "Families",
    "Model",
    "Model1",
    "Model2",
    "Model3",
    "RealNoise",
    "Studies",
    "TTests",
    "expected",
    "grid",
    "oracle",
    "plot",
    "population_iteration",
    "power",
    "realised_fdr",
    "rmise",
    "rmse",
    "run_study",
    "sample",
    "sample_size",
    "true_lfdr",
    "true_pfdr",
]
