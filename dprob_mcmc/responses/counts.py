"""Counts with no upper limit."""

from typing import ClassVar

import numpy as np
import pandas as pd

from dprob_mcmc.families.discrete import EXTRA_ZEROS, GENERALISED_DISPERSION, MISSING_ZEROS
from dprob_mcmc.families.negative_binomial import NegativeBinomial
from dprob_mcmc.families.poisson import Poisson
from dprob_mcmc.families.zero_inflated import ZeroInflated
from dprob_mcmc.responses.base import ResponseSettings
from dprob_mcmc.responses.discrete import NOT_WHOLE, DiscreteResponse, is_fraction, refuse
from dprob_mcmc.support.arrays import Floats

_LARGEST_MEAN = 10
"""Times the largest count. Where extra zeros hide the mean, its tail would have no end."""


class Counts(DiscreteResponse):
    """Counts, which have one trial in each row."""

    references = ("counts",)
    aspects = ("mean", "dispersion", "zeros")
    plots = ("plot_fit", "plot_counts")
    words: ClassVar[dict[str, str]] = DiscreteResponse.words | {
        "linear predictor": "log mean of ",
        "canonical scale": "on the log mean",
        "means": "expected counts",
        "average": "mean",
        "too little variance": "the counts have a ceiling, or come at regular intervals",
    }
    plain_family = Poisson()
    widest_family = ZeroInflated(NegativeBinomial())
    largest_overdispersion = 100.0

    @classmethod
    def whole_numbers(
        cls, settings: ResponseSettings, subject: str, values: pd.Series, trials: pd.Series
    ) -> pd.Series:
        remedy = "For a rate, model the count and give exposure=."
        refuse(is_fraction(values), subject, values, f"{NOT_WHOLE} {remedy}")
        return values.round()

    @property
    def largest(self) -> Floats:
        return np.full(len(self.trials), np.inf)

    def rough(self) -> Floats:
        return np.log(self.values + min(self.values.mean(), 0.5))

    def canonical(self, means: Floats) -> tuple[Floats, Floats]:
        means = means.clip(1e-12)
        return np.log(means), means

    def reach(self, means: Floats) -> Floats:
        return means

    def dispersion_parameters(self, has_free_noise: bool) -> list[str]:
        usual = super().dispersion_parameters(has_free_noise)
        return usual + [GENERALISED_DISPERSION] * has_free_noise

    def zero_parameters(self, has_free_noise: bool) -> list[str]:
        return [MISSING_ZEROS, EXTRA_ZEROS]

    @property
    def highest_predictor(self) -> float:
        return min(np.log(_LARGEST_MEAN * self.values.max()), self.furthest)
