"""The default reference's shape: which predictors are warped, and whether it has a linear trend.

A process that must also carry a steep plane needs a large scale, which then lets it bend wherever
rows are far apart. They are far apart when there are many predictors. And a line in a predictor
is a sharp curve in its warp. In both cases the trend takes the plane off the process's hands.
"""

from dataclasses import replace

import numpy as np

from dprob_mcmc.reference.gaussian.search import pilot_rows
from dprob_mcmc.reference.gaussian.solver import Reference
from dprob_mcmc.reference.gaussian.structure import sparse_basis
from dprob_mcmc.reference.inputs import Sample
from dprob_mcmc.reference.trends import sloping_predictors
from dprob_mcmc.reference.warps import Warp
from dprob_mcmc.sampling.hyperparameters import (
    joined,
)
from dprob_mcmc.sampling.optimise import climb
from dprob_mcmc.sampling.priors import FEW_PREDICTORS, Priors, default_bandwidth_prior

_PILOT_ROWS = 300
_CLEARLY_BETTER = 10.0
"""The plain scale is kept only if it beats the warp by this much log posterior density."""


def possible_warps(sample: Sample) -> dict[int, Warp]:
    """For each numeric predictor whose rows are squeezed together. The response plays no part."""
    axes = np.flatnonzero(~sample.is_factor).tolist()
    return {axis: warp for axis in axes if (warp := Warp.fit(sample.unit[:, axis]))}


def leaves_noise(sample: Sample) -> bool:
    return sample.spread > 1e-8 * float(sample.response.std())


def with_trend(sample: Sample) -> Sample:
    axes = sloping_predictors(sample)
    linear = replace(sample, mean="linear", trend_axes=axes)
    return linear if axes and leaves_noise(linear) else sample


def _useful(sample: Sample) -> dict[int, Warp]:
    """The sample's warps, less any that a pilot fit is clearly better without.

    That is so when the response is a smooth curve in the plain values, far into their tail.
    """
    columns = sample.unit[:, list(sample.warps)]
    ends = [*columns.argmin(axis=0), *columns.argmax(axis=0)]
    most = max(_PILOT_ROWS, 3 * sample.trend.shape[1])
    pilot = sample.take(np.union1d(pilot_rows(sample)[:most], ends))
    priors = Priors(default_bandwidth_prior(len(sample.is_factor)), None)
    start = joined(np.full(len(sample.is_factor), -np.log(2 * priors.bandwidth.rate)), 0.0)
    point, height = climb(Reference.build(pilot), priors, start, 0.2)
    for axis in sample.warps:
        plain = replace(pilot, warps={a: w for a, w in pilot.warps.items() if a != axis})
        moved, other = climb(Reference.build(plain), priors, point, 0.2)
        if other > height + _CLEARLY_BETTER:
            pilot, point, height = plain, moved, other
    return dict(pilot.warps)


def _warped_and_trended(sample: Sample, *, may_add_trend: bool) -> Sample:
    is_wide = len(sample.is_factor) > FEW_PREDICTORS or bool(sample.groups)
    if warps := possible_warps(sample):
        trended = with_trend(sample) if may_add_trend else sample
        if warps := _useful(replace(trended, warps=warps)):
            return replace(trended, warps=warps)
    return with_trend(sample) if is_wide and may_add_trend else sample


def shape(sample: Sample, *, may_add_trend: bool) -> Sample:
    sample = _warped_and_trended(sample, may_add_trend=may_add_trend)
    return replace(sample, basis=sparse_basis(sample))
