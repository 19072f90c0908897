"""From a linear predictor to the chance p of an event, and q = 1 - p."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import log_expit, log_ndtr, ndtri_exp

from dprob_mcmc.support.arrays import Floats

LARGEST_LOG = 60.0
"""No exponential goes past this, so that a far row's density is tiny and not zero."""


class Link(Protocol):
    """A link function for events."""

    def logs(self, eta: Floats) -> tuple[Floats, Floats]:
        """log p and log q."""

    def derivatives(self, y: Floats, eta: Floats, trials: Floats) -> tuple[Floats, Floats]:
        """The slope of y log p + (trials - y) log q, and its curvature with the sign changed."""

    def from_log_odds(self, log_odds: Floats) -> Floats: ...


@dataclass(frozen=True)
class Logit:
    """The link eta = log(p / q)."""

    def logs(self, eta: Floats) -> tuple[Floats, Floats]:
        log_p = np.minimum(eta, 0) - np.log1p(np.exp(-np.abs(eta)))
        return log_p, log_p - eta

    def derivatives(self, y: Floats, eta: Floats, trials: Floats) -> tuple[Floats, Floats]:
        against = np.exp(np.minimum(-eta, LARGEST_LOG))
        p = 1 / (1 + against)
        mean = trials * p
        return y - mean, mean * p * against

    def from_log_odds(self, log_odds: Floats) -> Floats:
        return log_odds


@dataclass(frozen=True)
class Probit:
    """The link whose inverse is the normal distribution function."""

    def logs(self, eta: Floats) -> tuple[Floats, Floats]:
        return log_ndtr(eta), log_ndtr(-eta)

    def derivatives(self, y: Floats, eta: Floats, trials: Floats) -> tuple[Floats, Floats]:
        eta = eta.clip(-1e3, 1e3)
        up, down = (np.exp(-(eta**2 + np.log(2 * np.pi)) / 2 - log) for log in self.logs(eta))
        others = trials - y
        return y * up - others * down, y * up * (up + eta) + others * down * (down - eta)

    def from_log_odds(self, log_odds: Floats) -> Floats:
        return -np.sign(log_odds) * ndtri_exp(log_expit(-np.abs(log_odds)))


@dataclass(frozen=True)
class ComplementaryLogLog:
    """The link eta = log(-log q)."""

    def logs(self, eta: Floats) -> tuple[Floats, Floats]:
        rate = np.exp(eta.clip(-LARGEST_LOG, LARGEST_LOG))
        return np.log(-np.expm1(-rate)) + np.minimum(eta + LARGEST_LOG, 0), -rate

    def derivatives(self, y: Floats, eta: Floats, trials: Floats) -> tuple[Floats, Floats]:
        rate = np.exp(eta.clip(-LARGEST_LOG, LARGEST_LOG))
        up, down = rate * np.exp(-rate) / -np.expm1(-rate), (trials - y) * rate
        return y * up - down, y * up * (up + rate - 1).clip(0) + down

    def from_log_odds(self, log_odds: Floats) -> Floats:
        return np.log(np.logaddexp(0, log_odds).clip(1e-300))


LINKS: dict[str, Link] = {"logit": Logit(), "probit": Probit(), "cloglog": ComplementaryLogLog()}


def chained(link: Link, eta: Floats, slope: Floats, curvature: Floats) -> tuple[Floats, Floats]:
    """Turn a slope and a curvature in the log odds into those in `eta`, by the chain rule."""
    if isinstance(link, Logit):
        return slope, curvature
    stretch, bend = link.derivatives(np.ones(1), eta, np.zeros(1))  # of log p - log q
    return slope * stretch, curvature * stretch**2 + slope * bend
