"""The statistics that pass from the reference to the candidates.

Symbols: H is the reference's hat matrix, e = (I - H)y its residual, R0 = y'e, and Q an
orthonormal basis of the design. Both KL estimators are linear in the fields below, so the
average over draws of a KL is the KL of the averaged statistics.

They are written with e and not with the mean Hy, which would lose digits on precise data.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from scipy.special import betaln

from dprob_mcmc.arrays import Floats


@dataclass(frozen=True)
class Statistics:
    """One entry per draw, along the first axis of every field."""

    base: Floats
    """|(I - QQ')Hy|^2 + |Q'e|^2 + R0 (n + tr H) / (n - 2)"""
    residual: Floats
    """Q'e"""
    spread: Floats
    """Q'ee'Q + R0 (I + Q'HQ) / (n - 2)"""
    log_rss: Floats
    """log R0"""
    log_det: Floats
    """log |I + H|"""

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
        identity = np.eye(residual.shape[-1])
        return cls(
            base=gap + (residual**2).sum(-1) + variance * (rows + trace),
            residual=residual,
            spread=residual[:, :, None] * residual[:, None, :]
            + variance[:, None, None] * (identity + projected_hat),
            log_rss=np.log(rss),
            log_det=log_det,
        )

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        return cls(
            *(np.concatenate(field) for field in zip(*(p.arrays() for p in parts), strict=True))
        )

    def arrays(self) -> list[Floats]:
        return [getattr(self, field.name) for field in fields(self)]

    def average(self) -> Self:
        return type(self)(*(array.mean(axis=0, keepdims=True) for array in self.arrays()))

    def at(self, index: int) -> Self:
        return type(self)(*(array[index : index + 1] for array in self.arrays()))


def left_out_log_density(residual: Floats, diagonal: Floats, rss: float, freedom: int) -> Floats:
    """log p(y_i | the other rows), from e, the diagonal of I - H, and y'e. It is a Student t.

    A row that alone determines a coefficient has no such density, and gets NaN.
    """
    diagonal = np.where(diagonal > 1e-10, diagonal, np.nan)
    others = (rss - residual**2 / diagonal).clip(1e-16 * rss)
    constant = -betaln(0.5, (freedom - 1) / 2)
    return constant + 0.5 * np.log(diagonal / others) - freedom / 2 * np.log(rss / others)
