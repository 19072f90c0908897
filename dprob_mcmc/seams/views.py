"""The seam for related rows: `Statistics` for each covariance that the candidates have.

Whiten the rows by a candidate's covariance, and it is a plain linear model. The reference's noise
is then no longer white, which changes two traces and a determinant, but not the closed forms.
"""

from dataclasses import dataclass

from dprob_mcmc.dependence.covariance import Covariance
from dprob_mcmc.seams.rows import ByDraw
from dprob_mcmc.seams.statistics import Statistics
from dprob_mcmc.support.arrays import Floats


@dataclass(frozen=True)
class View:
    """The design as the candidates of one covariance see it."""

    covariance: Covariance
    turn: Floats
    """Q times this is orthonormal through the covariance's inverse."""


@dataclass(frozen=True)
class Views:
    """What the candidates need the reference to know."""

    basis: Floats
    """Q"""
    views: list[View]


@dataclass(frozen=True)
class ViewStatistics(ByDraw):
    """The fields of `Statistics` for estimator 1, by draw and then by view."""

    base: Floats
    residual: Floats
    log_rss: Floats

    def of_view(self, view: int) -> Statistics:
        return Statistics(self.base[:, view], self.residual[:, view], self.log_rss[:, view])
