"""The latent reference's warps, and a sparse basis if its data need one."""

from dataclasses import replace

import numpy as np

from dprob_mcmc.reference.data import Data
from dprob_mcmc.reference.gp.shaping import may_be_sparse, possible_warps, sparse_basis
from dprob_mcmc.reference.kernels.axes import Axis
from dprob_mcmc.reference.latent.laplace import rough_predictor
from dprob_mcmc.responses.continuous import ContinuousResponse

_FUNCTIONS, _NEWTON_STEPS, _RIDGE = 9, 8, 1.0


def _working(data: Data) -> Data:
    """The working response and weights of an additive fit, which give that fit's score tests."""
    counts, family = data.counts, data.counts.plain_family
    axes = zip(data.inputs.T, data.is_factor, strict=True)
    curves = [Axis.build(x, is_factor, _FUNCTIONS).functions(x)[:, 1:] for x, is_factor in axes]
    design, eta = np.hstack([np.ones((data.rows, 1)), *curves]), rough_predictor(data, family)
    for _ in range(_NEWTON_STEPS):
        slopes, weights = family.derivatives(counts.values, eta, counts.trials)
        weights = weights.clip(1e-6 * weights.max())
        working = eta - counts.offset + slopes / weights
        gram = (design.T * weights) @ design + _RIDGE * np.eye(design.shape[1])
        eta = counts.offset + design @ np.linalg.solve(gram, design.T @ (weights * working))
    root = np.sqrt(weights / weights.mean())
    return replace(data, response=ContinuousResponse.of(root * working), root_weight=root)


def shape(data: Data) -> Data:
    """Warp every predictor whose rows are squeezed together, and look for a sparse basis."""
    data = replace(data, warps=possible_warps(data))
    return replace(data, basis=sparse_basis(_working(data))) if may_be_sparse(data) else data
