"""The table of aspects."""

from dprob_mcmc.checks.aspects.base import Aspect
from dprob_mcmc.checks.aspects.dispersion import DispersionAspect
from dprob_mcmc.checks.aspects.mean import MeanAspect
from dprob_mcmc.checks.aspects.outlier import OutlierAspect
from dprob_mcmc.checks.aspects.prior import PriorAspect
from dprob_mcmc.checks.aspects.shape import ShapeAspect
from dprob_mcmc.checks.aspects.spread import SpreadAspect
from dprob_mcmc.checks.aspects.zeros import ZerosAspect

ASPECTS: dict[str, Aspect] = {
    aspect.name: aspect
    for aspect in (
        MeanAspect(),
        SpreadAspect(),
        ShapeAspect(),
        DispersionAspect(),
        ZerosAspect(),
        PriorAspect(),
        OutlierAspect(),
    )
}
