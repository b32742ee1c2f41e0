# For type checkers and editors: __init__.py loads these names lazily.
from jaxfdr import simulation as simulation
from jaxfdr.estimators.adaptive.adaptive_msl import adaptive_msl as adaptive_msl
from jaxfdr.estimators.base.estimate import Estimate as Estimate
from jaxfdr.estimators.decisions import qvalue as qvalue
from jaxfdr.estimators.decisions import running_fdr as running_fdr
from jaxfdr.estimators.descent import Trace as Trace
from jaxfdr.estimators.descent import descent_trace as descent_trace
from jaxfdr.estimators.empirical_null import EmpiricalNull as EmpiricalNull
from jaxfdr.estimators.empirical_null import empirical_null as empirical_null
from jaxfdr.estimators.grenander import grenander as grenander
from jaxfdr.estimators.kerfdr import kerfdr as kerfdr
from jaxfdr.estimators.msl import msl as msl
from jaxfdr.estimators.msl_optax import msl_optax as msl_optax
from jaxfdr.estimators.naive import naive as naive
from jaxfdr.estimators.pi0 import estimate_pi0 as estimate_pi0
from jaxfdr.estimators.rwk import rwk as rwk
from jaxfdr.estimators.smoothed_loss import smoothed_loss as smoothed_loss
from jaxfdr.host.fit_warnings import FitWarning as FitWarning
from jaxfdr.models.covariates.pure.covariate_msl import covariate_msl as covariate_msl
from jaxfdr.models.covariates.pure.proved_discoveries import (
    proved_discoveries as proved_discoveries,
)
from jaxfdr.models.effects.fit_effects import Effects as Effects
from jaxfdr.models.effects.fit_effects import fit_effects as fit_effects
from jaxfdr.models.effects.pure.shrunken_effects import ShrunkenEffects as ShrunkenEffects
from jaxfdr.models.effects.pure.shrunken_effects import shrunken_effects as shrunken_effects
from jaxfdr.models.fit.fit import fit as fit
from jaxfdr.models.fit.lfdr_model import Counts as Counts
from jaxfdr.models.fit.lfdr_model import LfdrModel as LfdrModel
from jaxfdr.models.fit.lfdr_model import count as count
from jaxfdr.models.fit.result import Result as Result
from jaxfdr.models.plain.support_line import support_line as support_line
from jaxfdr.models.pooling.pure.pooled_lfdr import PooledLfdr as PooledLfdr
from jaxfdr.models.pooling.pure.pooled_lfdr import pooled_lfdr as pooled_lfdr
from jaxfdr.models.samples.fit_samples import SamplesResult as SamplesResult
from jaxfdr.models.samples.fit_samples import fit_samples as fit_samples
from jaxfdr.models.studies.fit_studies import Replication as Replication
from jaxfdr.models.studies.fit_studies import fit_studies as fit_studies
from jaxfdr.models.studies.pure.replication_lfdr import ReplicationLfdr as ReplicationLfdr
from jaxfdr.models.studies.pure.replication_lfdr import replication_lfdr as replication_lfdr
from jaxfdr.smoothing.operators import Operators as Operators
from jaxfdr.smoothing.operators import operators as operators

__version__: str
from jaxfdr.models.samples.pure.moderated_tests import ModeratedTests as ModeratedTests
from jaxfdr.models.samples.pure.moderated_tests import moderated_tests as moderated_tests
from jaxfdr.models.samples.pure.relabelled_fdr import RelabelledFdr as RelabelledFdr
from jaxfdr.models.samples.pure.relabelled_fdr import relabelled_fdr as relabelled_fdr
from jaxfdr.models.samples.pure.relabelled_tests import relabelled_tests as relabelled_tests
