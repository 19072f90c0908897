"""Student's t distribution: as noise, and as the density of a row that is left out."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betaln, softmax, stdtr, stdtrit

from dprob_mcmc.support.arrays import Floats


@dataclass(frozen=True)
class StudentT:
    """Student's t distribution, with centre 0 and scale 1."""

    freedom: Floats | float

    def cdf(self, values: Floats) -> Floats:
        return stdtr(self.freedom, values)

    def quantile(self, probability: float) -> Floats:
        return stdtrit(self.freedom, probability)

    def log_density(self, values: Floats) -> Floats:
        constant = -betaln(0.5, self.freedom / 2) - 0.5 * np.log(self.freedom)
        return constant - (self.freedom + 1) / 2 * np.log1p(values**2 / self.freedom)

    def quadrature(self, shift: Floats | float = 0.0) -> tuple[Floats, Floats]:
        """The trapezoid rule in asinh(x), which reaches far into the tails with few nodes."""
        steps = 0.2 * (np.arange(-40, 41) + shift)
        nodes = np.sinh(steps)
        return nodes, softmax(self.log_density(nodes) + np.log(np.cosh(steps)), axis=-1)


class StudentNoise:
    """Student's t noise. Its auxiliary parameters are log(scale) and log(freedom - 1)."""

    lowest, highest, size_power = -np.inf, np.inf, 1.0

    def log_density(self, y: Floats, mean: Floats, auxiliary: Floats) -> Floats:
        standard = (y - mean) * np.exp(-auxiliary[..., :1])
        return StudentT(1 + np.exp(auxiliary[..., 1:])).log_density(standard) - auxiliary[..., :1]

    def quantile(self, probability: Floats, mean: Floats, auxiliary: Floats) -> Floats:
        standard = stdtrit(1 + np.exp(auxiliary[..., 1:]), probability)
        return mean + np.exp(auxiliary[..., :1]) * standard

    def log_prior(self, auxiliary: Floats) -> Floats:
        """The log of a Gamma(2, 0.1) prior on the degrees of freedom."""
        freedom = 1 + np.exp(auxiliary[..., 1])
        return np.log(freedom) - 0.1 * freedom + auxiliary[..., 1]

    def first_auxiliary(self, y: Floats, mean: Floats) -> Floats:
        return np.log([float(np.mean(np.abs(y - mean))), 4.0])

    def named(self, auxiliary: Floats) -> dict[str, Floats]:
        scale, spare = np.exp(auxiliary.T)
        return {"noise scale": scale, "degrees of freedom": 1 + spare}


def left_out_log_density(residual: Floats, diagonal: Floats, rss: float, freedom: int) -> Floats:
    """log p(y_i | the other rows), from e, the diagonal of I - H, and y'e. It is a Student t.

    A row that alone determines a coefficient has no such density, and gets NaN.
    """
    diagonal = np.where(diagonal > 1e-10, diagonal, np.nan)
    others = (rss - residual**2 / diagonal).clip(1e-16 * rss)
    constant = -betaln(0.5, (freedom - 1) / 2)
    return constant + 0.5 * np.log(diagonal / others) - freedom / 2 * np.log(rss / others)
