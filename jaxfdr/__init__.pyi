# The public names. __init__.py loads each on first use.
from . import simulation as simulation
from .estimators.adaptive.adaptive_msl import adaptive_msl as adaptive_msl
from .estimators.base.estimate import Estimate as Estimate
from .estimators.decisions import qvalue as qvalue
from .estimators.decisions import running_fdr as running_fdr
from .estimators.decisions import step_up as step_up
from .estimators.descent import Trace as Trace
from .estimators.descent import descent_trace as descent_trace
from .estimators.empirical_null import EmpiricalNull as EmpiricalNull
from .estimators.empirical_null import empirical_null as empirical_null
from .estimators.grenander import grenander as grenander
from .estimators.kerfdr import kerfdr as kerfdr
from .estimators.msl import msl as msl
from .estimators.msl_optax import msl_optax as msl_optax
from .estimators.naive import naive as naive
from .estimators.pi0 import estimate_pi0 as estimate_pi0
from .estimators.rwk import rwk as rwk
from .estimators.smoothed_loss import smoothed_loss as smoothed_loss
from .host.fit_warnings import FitWarning as FitWarning
from .models.covariates.pure.covariate_msl import covariate_msl as covariate_msl
from .models.covariates.pure.proved_discoveries import (
    proved_discoveries as proved_discoveries,
)
from .models.effects.fit_effects import Effects as Effects
from .models.effects.fit_effects import fit_effects as fit_effects
from .models.effects.pure.shrunken_effects import ShrunkenEffects as ShrunkenEffects
from .models.effects.pure.shrunken_effects import shrunken_effects as shrunken_effects
from .models.fit.fit import fit as fit
from .models.fit.lfdr_model import Counts as Counts
from .models.fit.lfdr_model import LfdrModel as LfdrModel
from .models.fit.lfdr_model import count as count
from .models.fit.result import Result as Result
from .models.plain.support_line import support_line as support_line
from .models.pooling.pure.pooled_lfdr import PooledLfdr as PooledLfdr
from .models.pooling.pure.pooled_lfdr import pooled_lfdr as pooled_lfdr
from .models.samples.fit_samples import SamplesResult as SamplesResult
from .models.samples.fit_samples import fit_samples as fit_samples
from .models.studies.fit_studies import Replication as Replication
from .models.studies.fit_studies import fit_studies as fit_studies
from .models.studies.pure.replication_lfdr import ReplicationLfdr as ReplicationLfdr
from .models.studies.pure.replication_lfdr import replication_lfdr as replication_lfdr
from .smoothing.operators import Operators as Operators
from .smoothing.operators import operators as operators

__version__: str
from .models.samples.pure.moderated_tests import ModeratedTests as ModeratedTests
from .models.samples.pure.moderated_tests import moderated_tests as moderated_tests
from .models.samples.pure.relabelled_fdr import RelabelledFdr as RelabelledFdr
from .models.samples.pure.relabelled_fdr import relabelled_fdr as relabelled_fdr
from .models.samples.pure.relabelled_tests import relabelled_tests as relabelled_tests
