"""The reference as a PyMC model or a PyTensor Op, for users who sample it themselves."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from dprob_mcmc.errors import require_count
from dprob_mcmc.problem import defaults, validation
from dprob_mcmc.reference.gaussian.approximation import Approximation
from dprob_mcmc.reference.gaussian.search import DEFAULT_STARTS, find_modes
from dprob_mcmc.results import origin
from dprob_mcmc.sampling.modes import plausible_points
from dprob_mcmc.sampling.priors import gamma_prior
from dprob_mcmc.support import compat
from dprob_mcmc.support.arrays import one_blas_thread
from dprob_mcmc.support.progress import Meter

if TYPE_CHECKING:
    from pymc import Model

    from dprob_mcmc.sampling.op import MarginalLikelihood

LOG_PRIOR = "log_hyperprior"
UserPrior = tuple[float, float] | Callable[..., Any] | None


def marginal_likelihood(
    formula: str, data: pd.DataFrame, *, mean: Literal["constant", "linear", "zero"] = "constant"
) -> "MarginalLikelihood":
    """The exact reference's likelihood as a PyTensor Op, for a model built from scratch.

    `op(bandwidth, scale)` is log p(y | bandwidth, scale) up to a constant, and is differentiable
    once. There is one bandwidth for each of the formula's variables, in their order. No
    predictor is warped.
    """
    from dprob_mcmc.sampling.op import MarginalLikelihood

    sample = validation.check_reference_only(formula, data, mean).problem.sample
    sample = sample.for_hyperparameters()
    exact = Approximation(sample, "exact", many_draws=False).build(np.empty(0))
    return MarginalLikelihood(exact, len(sample.is_factor))


@one_blas_thread()
def reference_model(
    formula: str,
    data: pd.DataFrame,
    *,
    mean: Literal["constant", "linear", "zero"] | None = None,
    bandwidth_prior: UserPrior = None,
    scale_prior: UserPrior = None,
    starts: int = DEFAULT_STARTS,
    approximation: Literal["auto", "exact", "low_rank"] = "exact",
) -> "Model":
    """The PyMC model of `bandwidth` and `scale`, with initial values at the posterior's mode.

    Under gamma priors the variables are transformed to the nearly normal coordinates that `fit`
    samples in, so 100 tuning draws are enough.

    The arguments are those of `fit`. A prior may also be a function that is called with the
    variable's name and keyword arguments, and creates it:

        reference_model("y ~ x", data, bandwidth_prior=partial(pm.LogNormal, mu=0, sigma=1))

    A low-rank basis is chosen around that mode, and nothing here can tell if your own sampler
    leaves it. So the default is exact.
    """
    require_count("starts", starts)
    gammas = [
        None if callable(prior) else gamma_prior(name, prior)
        for name, prior in (("bandwidth_prior", bandwidth_prior), ("scale_prior", scale_prior))
    ]
    checked = validation.check_reference_only(formula, data, mean)
    has_priors = bandwidth_prior is not None or scale_prior is not None
    problem = defaults.settle(checked, mean, keep_scale=has_priors).problem
    kind = Approximation(problem.sample.for_hyperparameters(), approximation, many_draws=True)
    search = find_modes(kind, gammas[0], gammas[1], starts, Meter())
    pm = compat.quiet_import("pymc")
    from dprob_mcmc.reference.gaussian.model import build_model
    from dprob_mcmc.sampling.op import MarginalLikelihood

    reference = kind.build(plausible_points(search))
    model = build_model(
        MarginalLikelihood(reference, len(problem.predictors), for_sampling=True),
        problem.predictors,
        search,
        bandwidth_prior if callable(bandwidth_prior) else None,
        scale_prior if callable(scale_prior) else None,
    )
    # For `prior_sensitivity`. PyMC's compute_log_prior refuses a model that has initial values.
    with model:
        pm.Deterministic(LOG_PRIOR, sum(pm.logp(rv, rv).sum() for rv in model.free_RVs))
        record = origin.Origin.of(problem, {}).without_candidates()
        pm.Data(origin.NAME, record.to_numbers())
    return model
