"""The reference as a PyMC model or a PyTensor Op, for users who sample it themselves."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from dprob_mcmc.candidates.requests import GLM, Nonlinear, Sampled
from dprob_mcmc.families.choices import FamilyName, LinkName
from dprob_mcmc.options import DEFAULT_STARTS, Options
from dprob_mcmc.problem import defaults, validation
from dprob_mcmc.reference.gp.approximation import Approximation
from dprob_mcmc.results import origin
from dprob_mcmc.support import compat
from dprob_mcmc.support.arrays import one_blas_thread

if TYPE_CHECKING:
    from pymc import Model

    from dprob_mcmc.sampling.op import MarginalLikelihood

LOG_PRIOR = "log_hyperprior"
_NO_CANDIDATES = {"intercept": "1"}
"""The formula then only names the reference's variables, and need not be a model."""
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

    options = Options(mean=mean, candidates=_NO_CANDIDATES)
    rows = validation.check(formula, data, options).problem.data.for_hyperparameters()
    exact = Approximation(rows, "exact", many_draws=False).build(np.empty(0))
    return MarginalLikelihood(exact, len(rows.is_factor))


@one_blas_thread()
def reference_model(
    formula: str,
    data: pd.DataFrame,
    *,
    mean: Literal["constant", "linear", "zero"] | None = None,
    noise: Literal["gaussian", "flexible"] | None = None,
    family: FamilyName | None = None,
    link: LinkName | None = None,
    trials: str | None = None,
    exposure: str | None = None,
    weights: str | None = None,
    frequencies: str | None = None,
    event: object = None,
    levels: Sequence[object] | None = None,
    time: str | None = None,
    space: Sequence[str] | None = None,
    candidates: Mapping[str, str | GLM | Nonlinear | Sampled] | None = None,
    bandwidth_prior: UserPrior = None,
    scale_prior: UserPrior = None,
    starts: int = DEFAULT_STARTS,
    approximation: Literal["auto", "exact", "low_rank"] = "exact",
) -> "Model":
    """The PyMC model of `bandwidth` and `scale`, with initial values at the posterior's mode.

    It is the model that `fit` samples, and `model.step()` is the step method that `fit` uses:

        with reference_model("y ~ x", data) as model:
            trace = pm.sample(step=model.step(), tune=100)

    Without that, PyMC's NUTS or nutpie samples it, more slowly. Under gamma priors each variable is
    transformed to be nearly normal.

    The arguments are those of `fit`. The default reference holds the formula's terms, or the listed
    `candidates`. A prior may also be a function that is called with the variable's name and keyword
    arguments, and creates it:

        reference_model("y ~ x", data, bandwidth_prior=partial(pm.LogNormal, mu=0, sigma=1))

    With `noise="flexible"` the model has the noise's variables too, and needs its own step method.
    For events and counts it has the family's auxiliary parameters.

    A low-rank basis is chosen around that mode, and nothing here can tell if your own sampler
    leaves it. So the default is exact.
    """
    given = {name: value for name, value in locals().items() if name not in ("formula", "data")}
    priors = {"bandwidth": bandwidth_prior, "scale": scale_prior}
    own_priors = {name: given.pop(f"{name}_prior") for name in priors if callable(priors[name])}
    given["candidates"] = _NO_CANDIDATES if candidates is None else candidates
    options = Options(**given, own_priors=own_priors)
    analysis = validation.check(formula, data, options, holds=options.holds_candidates)
    terms = analysis.problem.formula.terms if candidates is None else ()
    problem = defaults.settle(analysis, options, also=terms).problem
    pm = compat.quiet_import("pymc")
    reference = problem.reference.searched(problem.data, options)
    with reference.pymc_model(options) as model:
        # For `prior_sensitivity`. PyMC's compute_log_prior refuses a model that has initial values.
        names = ("bandwidth", "scale", *reference.auxiliary, *reference.search.priors.auxiliary)
        variables = [rv for rv in model.free_RVs if rv.name in names]
        pm.Deterministic(LOG_PRIOR, sum(pm.logp(rv, rv).sum() for rv in variables))
        record = origin.Origin.of(problem, reference.settings).without_candidates()
        pm.Data(origin.NAME, record.to_numbers())
    return model
