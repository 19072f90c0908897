"""The fast seam: all that linear candidates with Gaussian noise need of a reference.

Symbols: H is the reference's hat matrix, e = (I - H)y its residual, R0 = y'e, and Q an
orthonormal basis of the design. Both KL estimators are linear in the fields below, so the
average over draws of a KL is the KL of the averaged statistics.

They are written with e and not with the mean Hy, which would lose digits on precise data.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import digamma

from dprob_mcmc.families.normal import ENTROPY
from dprob_mcmc.seams.rows import ByDraw
from dprob_mcmc.support.arrays import Floats


@dataclass(frozen=True)
class Statistics(ByDraw):
    """The reference's sufficient statistics, by draw along the first axis of every field."""

    base: Floats
    """|(I - QQ')Hy|^2 + |Q'e|^2 + R0 (n + tr H) / (n - 2)"""
    residual: Floats
    """Q'e"""
    log_rss: Floats
    """log R0"""
    spread: Floats | None = None
    """Q'ee'Q + R0 (I + Q'HQ) / (n - 2). Estimator 2 needs this and the next."""
    log_det: Floats | None = None
    """log |I + H|"""

    @property
    def estimators(self) -> int:
        return 1 if self.spread is None else 2

    @classmethod
    def from_rows(
        cls, basis: Floats, response: Floats, mean: Floats, variance: Floats, entropy: Floats
    ) -> Self:
        """Build one draw of any continuous reference, from each row's distribution.

        R0 is that of the Gaussian reference with the same entropy.
        """
        centred = mean - basis[:, 0] * (basis[:, 0] @ response)
        residual = basis.T @ (response - mean)
        outside = centred - basis @ (basis.T @ centred)
        log_rss = 2 * (entropy.mean() - ENTROPY) + np.log(2) + digamma(len(mean) / 2)
        base = outside @ outside + residual @ residual + variance.sum()
        return cls(np.array([base]), residual[None], np.array([log_rss]))

    @classmethod
    def from_moments(
        cls,
        *,
        rows: int,
        gap: Floats,
        residual: Floats,
        rss: Floats,
        trace: Floats,
        projected_hat: Floats,
        log_det: Floats,
    ) -> Self:
        """Build from |(I - QQ')Hy|^2, Q'e, R0, tr H, Q'HQ and log |I + H|."""
        variance = rss / (rows - 2)
        base = gap + (residual**2).sum(-1) + variance * (rows + trace)
        noise = variance[:, None, None] * (np.eye(residual.shape[-1]) + projected_hat)
        spread = residual[:, :, None] * residual[:, None, :] + noise
        return cls(base, residual, np.log(rss), spread, log_det)

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*(part.arrays() for part in parts), strict=True)))

    def first(self) -> Self:
        return type(self)(self.base, self.residual, self.log_rss)

    def at(self, index: int) -> Self:
        """Pick out one draw."""
        return type(self)(*(array[index : index + 1] for array in self.arrays()))
