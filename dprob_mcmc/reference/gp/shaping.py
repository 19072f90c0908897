"""The default reference's shape: which predictors are warped, and whether its basis is sparse."""

from dataclasses import replace

import numpy as np

from dprob_mcmc.reference.data import Data
from dprob_mcmc.reference.gp.search import pilot_rows
from dprob_mcmc.reference.gp.solver import Solver
from dprob_mcmc.reference.gp.structure import sparse_basis
from dprob_mcmc.reference.warps import Warp
from dprob_mcmc.sampling.hyperparameters import joined
from dprob_mcmc.sampling.optimise import maximise
from dprob_mcmc.sampling.priors import Priors

_PILOT_ROWS = 300
_CLEARLY_BETTER = 10.0
"""The plain scale is kept only if it beats the warp by this much log posterior density."""


def possible_warps(data: Data) -> dict[int, Warp]:
    """A warp for each numeric predictor whose rows are squeezed together, whatever the response."""
    axes = np.flatnonzero(~data.is_factor).tolist()
    return {axis: warp for axis in axes if (warp := Warp.fit(data.unit[:, axis]))}


def leaves_noise(data: Data) -> bool:
    """Whether the trend leaves more of the response than rounding error."""
    return data.spread > 1e-8 * float(data.y.std())


def _useful(data: Data) -> dict[int, Warp]:
    """The data's warps, less any that a pilot fit is clearly better without.

    That is so when the response is a smooth curve in the plain values, far into their tail.
    """
    columns = data.unit[:, list(data.warps)]
    ends = [*columns.argmin(axis=0), *columns.argmax(axis=0)]
    most = max(_PILOT_ROWS, 3 * (data.trend.shape[1] + data.held.shape[1]))
    pilot = data.take(np.union1d(pilot_rows(data)[:most], ends))
    priors = Priors.pilot(len(data.is_factor))
    start = joined(np.full(len(data.is_factor), -np.log(2 * priors.bandwidth.rate)), 0.0)
    point, height = maximise(Solver.build(pilot), priors, start, 0.2)
    for axis in data.warps:
        plain = replace(pilot, warps={a: w for a, w in pilot.warps.items() if a != axis})
        moved, other = maximise(Solver.build(plain), priors, point, 0.2)
        if other > height + _CLEARLY_BETTER:
            pilot, point, height = plain, moved, other
    return dict(pilot.warps)


def shape(data: Data) -> Data:
    """Give the data the warps that help, and a sparse basis if they need one."""
    if warps := possible_warps(data):
        data = replace(data, warps=_useful(replace(data, warps=warps).for_hyperparameters()))
    return replace(data, basis=sparse_basis(data))
