"""The table of aspects."""

from dprob_mcmc.checks.aspects.base import Aspect
from dprob_mcmc.checks.aspects.dependence import DependenceAspect
from dprob_mcmc.checks.aspects.dispersion import DispersionAspect
from dprob_mcmc.checks.aspects.mean import MeanAspect
from dprob_mcmc.checks.aspects.odds import OddsAspect
from dprob_mcmc.checks.aspects.outlier import OutlierAspect
from dprob_mcmc.checks.aspects.prior import PriorAspect
from dprob_mcmc.checks.aspects.shape import ShapeAspect
from dprob_mcmc.checks.aspects.spread import SpreadAspect
from dprob_mcmc.checks.aspects.zeros import ZerosAspect

_PARTS = (
    MeanAspect,
    SpreadAspect,
    ShapeAspect,
    DispersionAspect,
    ZerosAspect,
    OddsAspect,
    DependenceAspect,
)
"""The aspects that have a share of the divergence."""
ASPECTS: dict[str, Aspect] = {kind.name: kind() for kind in (*_PARTS, PriorAspect, OutlierAspect)}
