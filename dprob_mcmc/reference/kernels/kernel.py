"""What a reference asks of its covariance."""

from typing import Protocol

from dprob_mcmc.support.arrays import Floats


class Kernel(Protocol):
    """K in some orthonormal coordinates, outside which it is zero."""

    rank: int | None

    def covariance(self, point: Floats) -> Floats:
        """K + I, in the lower triangle. The caller may overwrite it, but not keep it."""

    def gradient(self, point: Floats, weights: Floats) -> Floats:
        """Half the sum of weights * dK/dpoint, at the point last given to `covariance`."""

    def cross_covariance(self, point: Floats, inputs: Floats) -> Floats:
        """The covariance of the coordinates (rows) with f at new inputs (columns)."""

    def variance(self, point: Floats, inputs: Floats) -> Floats:
        """The prior variance of f at new inputs."""

    def error(self, point: Floats) -> float:
        """The variance that the kernel leaves out, over all rows, in units of the noise's."""
