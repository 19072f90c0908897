"""The default reference's shape: which predictors are warped, and whether its basis is sparse."""

from dataclasses import replace

import numpy as np

from dprob_mcmc.reference.gaussian.search import pilot_rows
from dprob_mcmc.reference.gaussian.solver import Reference
from dprob_mcmc.reference.gaussian.structure import sparse_basis
from dprob_mcmc.reference.inputs import Sample
from dprob_mcmc.reference.warps import Warp
from dprob_mcmc.sampling.hyperparameters import (
    joined,
)
from dprob_mcmc.sampling.optimise import climb
from dprob_mcmc.sampling.priors import Priors, default_bandwidth_prior

_PILOT_ROWS = 300
_CLEARLY_BETTER = 10.0
"""The plain scale is kept only if it beats the warp by this much log posterior density."""


def possible_warps(sample: Sample) -> dict[int, Warp]:
    """For each numeric predictor whose rows are squeezed together. The response plays no part."""
    axes = np.flatnonzero(~sample.is_factor).tolist()
    return {axis: warp for axis in axes if (warp := Warp.fit(sample.unit[:, axis]))}


def leaves_noise(sample: Sample) -> bool:
    return sample.spread > 1e-8 * float(sample.response.std())


def _useful(sample: Sample) -> dict[int, Warp]:
    """The sample's warps, less any that a pilot fit is clearly better without.

    That is so when the response is a smooth curve in the plain values, far into their tail.
    """
    columns = sample.unit[:, list(sample.warps)]
    ends = [*columns.argmin(axis=0), *columns.argmax(axis=0)]
    most = max(_PILOT_ROWS, 3 * (sample.trend.shape[1] + sample.held.shape[1]))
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


def shape(sample: Sample) -> Sample:
    if warps := possible_warps(sample):
        sample = replace(sample, warps=_useful(replace(sample, warps=warps).for_hyperparameters()))
    return replace(sample, basis=sparse_basis(sample))
