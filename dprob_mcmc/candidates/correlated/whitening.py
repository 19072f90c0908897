"""The design and the response under one covariance, on which a model is a plain linear one."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from dprob_mcmc.candidates.linear.geometry import Geometry
from dprob_mcmc.dependence.covariance import Covariance
from dprob_mcmc.dependence.structure import Structure
from dprob_mcmc.seams.views import View
from dprob_mcmc.support.arrays import Floats


@dataclass(frozen=True)
class Whitening:
    """A design at one value of a structure's parameters."""

    plain: Geometry
    y: Floats
    structure: Structure
    logs: Floats

    @cached_property
    def covariance(self) -> Covariance:
        return self.structure.covariance(self.logs, self.plain.root)

    @cached_property
    def _products(self) -> Floats:
        """Those of Q, and of what it leaves of the response, through the covariance's inverse."""
        basis = self.plain.basis
        return self.covariance.products(
            np.column_stack([basis, self.y - basis @ self.plain.response])
        )

    @cached_property
    def _triangle(self) -> Floats:
        return np.asarray(np.linalg.cholesky(self._products[:-1, :-1]), float).T

    @cached_property
    def view(self) -> View:
        return View(self.covariance, solve_triangular(self._triangle, np.eye(len(self._triangle))))

    @cached_property
    def geometry(self) -> Geometry:
        """The geometry in which lengths and means are taken through the covariance's inverse.

        Its basis is still at the rows, so that it gives fitted values and not whitened ones.
        """
        plain, triangle = self.plain, self._triangle
        columns = triangle @ plain.columns
        centres = plain.centres + columns[0] * plain.lengths / (plain.lengths[0] * columns[0, 0])
        centres[0], columns[0, 1:] = 0.0, 0.0
        norms = np.linalg.norm(columns, axis=0)
        norms[norms == 0] = 1.0
        extra = self.view.turn.T @ self._products[:-1, -1]
        return replace(
            plain,
            basis=plain.basis @ self.view.turn,
            columns=columns / norms,
            centres=centres,
            lengths=plain.lengths * norms,
            response=triangle @ plain.response + extra,
            outside_rss=max(float(self._products[-1, -1] - extra @ extra), 0.0),
        )

    def restandardised(self, design: Floats) -> Floats:
        """Columns that the plain geometry has standardised, as this one would."""
        plain, ours = self.plain, self.geometry
        return (design * plain.lengths + (plain.centres - ours.centres)) / ours.lengths
