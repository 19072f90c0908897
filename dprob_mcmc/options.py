"""The options of a fit, gathered and checked once."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from dprob_mcmc.errors import InputError, quoted, require_between, require_choice, require_count
from dprob_mcmc.sampling.chains import Sampling
from dprob_mcmc.sampling.hyperparameters import Hyperparameters
from dprob_mcmc.sampling.priors import Gamma, gamma_prior
from dprob_mcmc.support import runner

DEFAULT_STARTS = 6


@dataclass(frozen=True, kw_only=True)
class Options(Sampling):
    """The keyword arguments of `fit`, which describes them.

    Those that need no data are checked here, and the rest by `problem.validation`.
    """

    method: str = "mcmc"
    mean: str | None = None
    noise: str | None = None
    family: Any = None
    link: Any = None
    trials: Any = None
    exposure: Any = None
    weights: Any = None
    frequencies: Any = None
    event: Any = None
    levels: Any = None
    time: Any = None
    space: Any = None
    bandwidth_prior: Gamma | None = None
    scale_prior: Gamma | None = None
    own_priors: Mapping[str, Callable[..., Any]] = field(default_factory=dict)
    """For `reference_model`: by variable, a function of the user's that creates it."""
    bandwidth: Any = None
    scale: Any = None
    g: float | None = None
    candidates: Any = None
    prior_covariance: Any = None
    always: Any = None
    model_prior: Any = None
    max_terms: int | None = None
    search: str | None = None
    starts: int = DEFAULT_STARTS
    is_alone: bool = False
    """Whether one model is being checked. No weights then hang on the reference, and a smaller
    pilot fit may find its modes."""
    are_subsets: bool = False
    """Whether the listed candidates are the formula's subsets, written out."""
    approximation: str = "auto"
    cores: int | None = None
    random_seed: Any = None
    """Whatever was given, it is a whole number afterwards."""
    progressbar: bool = False

    def __post_init__(self) -> None:
        require_choice("method", self.method, ("mcmc", "eb", "fixed"))
        require_count("starts", self.starts)
        if self.cores is not None:
            require_count("cores", self.cores)
        if self.g is not None:
            require_between("g", self.g)
        if self.method != "fixed" and (self.bandwidth is not None or self.scale is not None):
            raise InputError(
                'bandwidth= and scale= apply to method="fixed". For priors, use bandwidth_prior= '
                "and scale_prior=."
            )
        for name in ("bandwidth_prior", "scale_prior"):
            object.__setattr__(self, name, gamma_prior(name, getattr(self, name)))
        super().__post_init__()
        object.__setattr__(self, "random_seed", runner.resolve_seed(self.random_seed))

    @property
    def is_sampled(self) -> bool:
        """Whether the hyperparameters are to be sampled."""
        return self.method == "mcmc"

    @property
    def keeps_scales(self) -> bool:
        """Whether the user gave values or priors, which are for the predictors with no warps."""
        priors = self.bandwidth_prior, self.scale_prior, self.own_priors
        return self.method == "fixed" or any(priors)

    @property
    def holds_candidates(self) -> bool:
        """Whether the reference gets the default mean, which holds the candidates' terms."""
        return self.mean is None and not self.keeps_scales

    def pilot_rows(self, usual: int, predictors: int) -> int:
        """How many rows the search for modes begins on."""
        return min(usual, 150 + 20 * predictors) if self.is_alone else usual

    def fixed_values(self, predictors: list[str]) -> Hyperparameters:
        """Check the given bandwidths and scale, and return them as one draw."""
        given = self.bandwidth
        if given is None or self.scale is None:
            raise InputError('method="fixed" needs both bandwidth= and scale=.')
        if isinstance(given, Mapping | pd.Series) and set(given.keys()) == set(predictors):
            given = [given[name] for name in predictors]
        widths = np.ravel(np.asarray(given, dtype=object))
        if isinstance(given, Mapping | pd.Series) or len(widths) not in (1, len(predictors)):
            raise InputError(
                f"bandwidth must be one number, or one for each of {quoted(predictors)}."
            )
        for width in widths:
            require_between("Each bandwidth", width, 1e-100, 1e100)
        require_between("scale", self.scale, 1e-100, 1e100)
        bandwidth = np.full((1, 1, len(predictors)), widths, float)
        return Hyperparameters(bandwidth, np.full((1, 1), self.scale, float))
