"""The exact kernel matrix, built and differentiated in compiled loops."""

import threading
from typing import Any

import numpy as np

from dprob_mcmc.reference.data import SMALLEST_EXPONENT, Data, cross_correlation
from dprob_mcmc.sampling.hyperparameters import BANDWIDTHS, SCALE
from dprob_mcmc.support.arrays import Floats, blocks
from dprob_mcmc.support.compiled import compiled

# The loops visit the pairs i > j column by column, and keep their values packed in that order.
# Numbers lie in [0, 1] and factor codes are whole, so min(difference^2, 1) serves for both.


@compiled(fastmath=True)
def _exponents(inputs: Floats, rates: Floats, packed: Floats) -> None:
    predictors, rows = inputs.shape
    start = 0
    for j in range(rows - 1):
        column = packed[start : start + rows - j - 1]
        for i in range(len(column)):
            column[i] = 0.0
        for axis in range(predictors):
            below, here, rate = inputs[axis, j + 1 :], inputs[axis, j], rates[axis]
            for i in range(len(column)):
                column[i] -= rate * min((below[i] - here) ** 2, 1.0)
        for i in range(len(column)):
            column[i] = max(column[i], SMALLEST_EXPONENT)
        start += len(column)


@compiled(fastmath=True)
def _unpack(packed: Floats, variance: float, transposed: Floats) -> None:
    start = 0
    for j in range(len(transposed)):
        transposed[j, j] = variance + 1.0
        column = transposed[j, j + 1 :]
        values = packed[start : start + len(column)]
        for i in range(len(column)):
            column[i] = variance * values[i]
        start += len(column)


@compiled(fastmath=True)
def _contract(inputs: Floats, packed: Floats, transposed: Floats, sums: Floats) -> None:
    predictors, rows = inputs.shape
    start = 0
    for j in range(rows):
        column = transposed[j, j + 1 :]
        values = packed[start : start + len(column)]
        total = 0.0
        for i in range(len(column)):
            column[i] *= values[i]
            total += column[i]
        sums[predictors] += 2.0 * total + transposed[j, j]
        for axis in range(predictors):
            below, here, total = inputs[axis, j + 1 :], inputs[axis, j], 0.0
            for i in range(len(column)):
                total += column[i] * min((below[i] - here) ** 2, 1.0)
            sums[axis] += total
        start += len(column)


@compiled(fastmath=True)
def _scale(transposed: Floats, root: Floats) -> None:
    for j in range(len(root)):
        for i in range(j, len(root)):
            transposed[j, i] *= root[j] * root[i]


def exact_variance_of_sums(data: Data, point: Floats, inputs: Floats, weights: Floats) -> Floats:
    """See `Kernel.variance_of_sums`."""
    widths, total = np.exp(point[BANDWIDTHS]), np.zeros(weights.shape[1])
    for part in blocks(len(inputs), 256):
        correlations = cross_correlation(inputs[part], inputs[: part.stop], data.is_factor, widths)
        correlations[:, : part.start] *= 2
        total += np.einsum("ij,ij->j", correlations @ weights[: part.stop], weights[part])
    return np.exp(2 * point[SCALE]) * total


class ExactKernel:
    """K itself. Its coordinates are the rows of the data."""

    rank: int | None = None

    def __init__(self, data: Data) -> None:
        self._data = data
        self._inputs = np.array(data.inputs.T, order="C")
        self._local = threading.local()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._data,)

    def _buffers(self) -> tuple[Floats, Floats]:
        """Arrays to reuse, one pair a thread, because nutpie's chains share the kernel."""
        if not hasattr(self._local, "buffers"):
            rows = self._data.rows
            packed = np.empty(rows * (rows - 1) // 2)
            self._local.buffers = packed, np.zeros((rows, rows), order="F")
        return self._local.buffers

    def covariance(self, point: Floats) -> Floats:
        packed, matrix = self._buffers()
        _exponents(self._inputs, 0.5 * np.exp(-2 * point[BANDWIDTHS]), packed)
        np.exp(packed, out=packed)
        _unpack(packed, np.exp(2 * point[SCALE]), matrix.T)
        if (root := self._data.root_weight) is not None:
            _scale(matrix.T, root)
            np.einsum("ii->i", matrix)[:] = 1 + np.exp(2 * point[SCALE]) * root**2
        return matrix

    def gradient(self, point: Floats, weights: Floats) -> Floats:
        sums = np.zeros(len(point))
        if (root := self._data.root_weight) is not None:
            _scale(weights.T, root)
        _contract(self._inputs, self._buffers()[0], weights.T, sums)
        sums[BANDWIDTHS] *= np.exp(-2 * point[BANDWIDTHS])
        return sums * np.exp(2 * point[SCALE])

    def cross_covariance(self, point: Floats, inputs: Floats) -> Floats:
        data, widths = self._data, np.exp(point[BANDWIDTHS])
        correlations = cross_correlation(data.inputs, inputs, data.is_factor, widths)
        return (np.exp(2 * point[SCALE]) * data.root[:, None]) * correlations

    def variance(self, point: Floats, inputs: Floats) -> Floats:
        return np.full(len(inputs), np.exp(2 * point[SCALE]))

    def variance_of_sums(self, point: Floats, inputs: Floats, weights: Floats) -> Floats:
        return exact_variance_of_sums(self._data, point, inputs, weights)

    def error(self, point: Floats) -> float:
        return 0.0
