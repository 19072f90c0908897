"""The design, in the coordinates of an orthonormal basis Q. No candidate needs the rows again."""

from dataclasses import dataclass, replace

import numpy as np

from dprob_mcmc.support import arrays
from dprob_mcmc.support.arrays import Floats, weighted_mean


@dataclass(frozen=True)
class Geometry:
    """A design whose column 0 is the intercept. The others are centred, and all have length 1."""

    basis: Floats
    """Q, whose first column is constant, or in proportion to `root`."""
    columns: Floats
    """Q' times the standardised columns."""
    centres: Floats
    lengths: Floats
    tolerance: float
    """A column is aliased when no more than this much of it is new."""
    response: Floats
    """z = Q'y"""
    outside_rss: float
    """|y - Qz|^2"""
    root: Floats
    """The roots of the rows' weights, whose mean is 1. The columns and y are multiplied by them."""

    @classmethod
    def build(cls, design: Floats, response: Floats, root: Floats) -> "Geometry":
        """Factorise a design whose first column is ones. `response` is already times `root`."""
        centres = np.append(0.0, weighted_mean(root[:, None] * design[:, 1:], root))
        centred = root[:, None] * (design - centres)
        centred[:, 1:] = arrays.centred(centred[:, 1:], root)
        lengths = np.linalg.norm(centred, axis=0)
        sizes = np.linalg.norm(root[:, None] * design, axis=0)
        is_constant = lengths <= 1e-13 * sizes
        centred[:, is_constant], lengths[is_constant] = 0.0, 1.0
        basis, columns = np.linalg.qr(centred / lengths)
        basis[:, 0], columns[0] = root * len(design) ** -0.5, 0.0
        columns[0, 0] = 1.0
        # A column far from zero carries its rounding error into whatever it is aliased with.
        tolerance = float(np.clip(1e-15 * (sizes / lengths)[~is_constant].max(), 1e-9, 1e-3))
        empty = cls(basis, columns, centres, lengths, tolerance, np.empty(0), 0.0, root)
        return empty.with_response(response)

    def with_response(self, response: Floats) -> "Geometry":
        centred = arrays.centred(response, self.root)
        coordinates = self.basis.T @ centred
        outside = centred - self.basis @ coordinates
        coordinates[0] = weighted_mean(response, self.root) * np.sqrt(self.rows)
        return replace(self, response=coordinates, outside_rss=float(outside @ outside))

    @property
    def rows(self) -> int:
        return len(self.basis)

    @property
    def total_ss(self) -> float:
        return self.outside_rss + float(self.response[1:] @ self.response[1:])

    def standardise(self, design: Floats) -> Floats:
        return (design - self.centres) / self.lengths

    @property
    def from_user_units(self) -> Floats:
        """The matrix that takes the raw columns' coefficients to the standardised columns'."""
        matrix = np.diag(self.lengths)
        matrix[0, 1:] = self.lengths[0] * self.centres[1:]
        return matrix

    @property
    def to_user_units(self) -> Floats:
        matrix = np.diag(1 / self.lengths)
        matrix[0, 1:] = -self.centres[1:] / self.lengths[1:]
        return matrix
