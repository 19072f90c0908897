"""A measurement, which may take any value."""

from typing import ClassVar, Self

import numpy as np
import pandas as pd

from dprob_mcmc.errors import InputError
from dprob_mcmc.responses.base import Evaluator, Response, ResponseSettings

_SMALL_COUNT = 5


class ContinuousResponse(Response):
    """A continuous response. Its values are on the reference's scale."""

    measure = "continuous"
    references = ("gaussian", "flexible")
    aspects = ("mean", "spread", "shape")
    checks = ("residuals", "repeats")
    plots = ("plot_spread", "plot_noise")
    words: ClassVar[dict[str, str]] = {
        "linear predictor": "",
        "average": "mean",
        "coefficients": "In the data's units",
        "noise": "the spread and the shape are of the noise",
    }
    has_scales = True
    spare_rows = 3

    @classmethod
    def read(
        cls, settings: ResponseSettings, name: str, values: pd.Series, evaluate: Evaluator
    ) -> Self:
        return cls.of(values.to_numpy(copy=True))

    def cautions(self, name: str) -> list[str]:
        values = self.values
        if np.ptp(values) <= 1e-14 * np.abs(values).max():
            raise InputError(f"The response {name} is constant, so there is nothing to model.")
        if np.ptp(values) < 1e-100:
            raise InputError(f"The response {name} varies by less than 1e-100. Rescale it.")
        if len(np.unique(values)) == 2:
            return [
                f"The response {name} is binary, and the models are Gaussian. The D-probabilities "
                "compare linear probability models. For logistic regression, give "
                'family="bernoulli" (--family bernoulli).'
            ]
        if values.min() == 0 and values.mean() < _SMALL_COUNT and not (values % 1).any():
            return [
                f"The response {name} looks like small counts, and the models are Gaussian. If it "
                'is, give family="poisson" or "negative_binomial" (--family), or "binomial" with '
                "trials=."
            ]
        return []
