"""What the uncertainty of a structure's parameters adds to an interval.

A standard error is taken at the parameters' estimates. How far it moves when they do gives its
degrees of freedom, as in Satterthwaite's approximation.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtri, stdtrit
from scipy.stats import qmc

from dprob_mcmc.candidates.sets import Estimates
from dprob_mcmc.dependence.structure import Structure
from dprob_mcmc.families.mixture import Mixture, condense
from dprob_mcmc.families.normal import Normal
from dprob_mcmc.support.arrays import Floats, Ints

_STEP, _LEAST_FREEDOM, _DRAWS = 0.5, 1.0, 1024


def around(logs: Floats, uncertainty: Floats) -> Floats:
    """The logs, then a short step up along each axis of their posterior, and then one down."""
    return np.vstack([logs, logs + _STEP * uncertainty, logs - _STEP * uncertainty])


def slopes(values: Floats) -> Floats:
    """By axis, what one standard deviation changes of values that are given `around` the logs."""
    up, down = np.split(values[1:], 2)
    return (up - down) / (2 * _STEP)


@dataclass(frozen=True)
class Satterthwaite:
    """Student's t distributions, by quantity and model."""

    centres: Floats
    variances: Floats
    freedom: Floats

    @classmethod
    def of(cls, moments: list[tuple[Floats, Floats]], freedom: Floats | float = np.inf) -> Self:
        """Take the centres and variances `around` the logs, and the noise variance's freedom."""
        logs = np.log(np.array([variances for _, variances in moments]).clip(1e-300))
        unsure = (slopes(logs) ** 2).sum(axis=0) + 2 / freedom
        return cls(*moments[0], (2 / unsure.clip(1e-9)).clip(_LEAST_FREEDOM))

    @classmethod
    def joined(cls, parts: list[Self], places: Ints) -> Self:
        """Put the parts' models together, each at its place."""
        fields = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*(np.hstack(field)[:, np.argsort(places)] for field in fields))

    def sds(self, level: float) -> Floats:
        """The standard deviations of normals that have the same intervals at this level."""
        upper = (1 + level) / 2
        return np.sqrt(self.variances.clip(0)) * stdtrit(self.freedom, upper) / ndtri(upper)


def interval(summary: Satterthwaite, shares: Floats, level: float) -> Floats:
    """The ends of the central interval of the models' average, by end and quantity."""
    kept, condensed = condense(shares)
    centres, sds = summary.centres[:, kept], summary.sds(level)[:, kept]
    return Mixture(Normal(), condensed, centres, sds).interval(level)


def structure_estimates(
    structure: Structure,
    logs: Floats,
    uncertainty: Floats,
    level: float,
    log_variances: Floats | None = None,
    freedom: float = np.inf,
) -> Estimates:
    """Summarise a structure's parameters: their mode, and the spread of Laplace's approximation.

    A response with noise gives its `log_variances` around the logs, and their degrees of freedom.
    """
    if log_variances is None:
        log_variances = np.zeros(1 + 2 * len(logs))
    normals = qmc.MultivariateNormalQMC(np.zeros(len(logs) + 1), seed=0).random(_DRAWS)
    normals = np.vstack([0 * normals[0], normals])
    moved = logs + normals[:, 1:] @ uncertainty
    sds = np.exp(
        (log_variances[0] + normals @ np.append(np.sqrt(2 / freedom), slopes(log_variances))) / 2
    )
    mode, *draws = map(structure.estimates, moved, sds)
    estimates = Estimates.of(
        {name: np.array([draw[name] for draw in draws]) for name in mode}, level
    )
    estimates.table[:, 0] = list(mode.values())
    return estimates
