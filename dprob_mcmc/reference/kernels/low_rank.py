"""A kernel of low rank, whose cost per evaluation does not depend on the number of rows.

The process f is replaced by its projection on products of orthogonal polynomials. The basis F
does not depend on the hyperparameters; only the coefficients' covariance S does, and
K is taken as F S F'. One QR factorisation, F = UB, then turns the n rows into a problem with
the covariance I + B S B', of the size of the basis.

The error is E|f - Pf|^2 summed over the rows, in units of the noise variance. Half of it bounds
the KL divergence between the exact and the approximate distribution of y.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import blas, lapack

from dprob_mcmc.reference.data import Data
from dprob_mcmc.reference.kernels.axes import Axis, Stacks
from dprob_mcmc.reference.kernels.exact import exact_variance_of_sums
from dprob_mcmc.sampling.hyperparameters import BANDWIDTHS, SCALE
from dprob_mcmc.support.arrays import Floats, Ints, blocks
from dprob_mcmc.support.compiled import compiled

_MOST_DEGREES = 400
_FEW_INPUTS = 2000
_BLOCK_CELLS = 2**21


def _ranked_degrees(data: Data, bandwidths: Floats, most: int) -> tuple[Ints, Floats]:
    """The products with the largest prior variance, largest first, and their shares of it."""
    degrees, shares = np.zeros((1, 0), dtype=np.int64), np.ones(1)
    for values, is_factor, width in zip(data.inputs.T, data.is_factor, bandwidths, strict=True):
        size = data.rows if is_factor else int(min(_MOST_DEGREES, 16 + 4 / width))
        variances = np.diag(Axis.build(values, is_factor, size).covariance(width))
        products = np.outer(shares, np.maximum(variances, 0)).ravel()
        order = np.argsort(-products, kind="stable")[:most]
        earlier, degree = np.divmod(order, len(variances))
        degrees, shares = np.column_stack([degrees[earlier], degree]), products[order]
    return degrees, shares


def choose_degrees(data: Data, points: Floats, tolerance: float, most: int) -> Ints:
    """The fewest products that keep the error under `tolerance` at every point, were the inputs
    spread evenly. Returns at most `most`, one row each, with one degree per predictor."""
    importance: dict[tuple[int, ...], float] = {}
    for point in points:
        degrees, shares = _ranked_degrees(data, np.exp(point[BANDWIDTHS]), most)
        variance = data.rows * np.exp(2 * point[SCALE])
        needed = 1 + np.count_nonzero(1 - np.cumsum(shares) > max(tolerance / variance, 1e-14))
        for row, share in zip(map(tuple, degrees[:needed]), shares, strict=False):
            importance[row] = max(importance.get(row, 0.0), share * variance)
    return np.array(sorted(importance, key=lambda row: -importance[row])[:most])


# The axes' matrices lie end to end. For the functions a and b, an axis's entry is at
# starts[a, axis] + degrees[axis, b]. The inner loops are over b, whose steps do not wait for each
# other. Tiny products become zero, because subnormal numbers are slow.


@compiled(fastmath=True)
def _expand(by_axis: Floats, starts: Ints, degrees: Ints) -> Floats:
    matrix = np.ones((len(starts), len(starts)))
    for a in range(len(starts)):
        row = matrix[a, : a + 1]
        for axis in range(len(degrees)):
            entries, places = by_axis[starts[a, axis] :], degrees[axis]
            for b in range(a + 1):
                product = row[b] * entries[places[b]]
                row[b] = product if abs(product) > 1e-200 else 0.0
        for b in range(a):
            matrix[b, a] = row[b]
    return matrix


@compiled(fastmath=True)
def _contract(
    weights: Floats, by_axis: Floats, slopes: Floats, starts: Ints, degrees: Ints
) -> Floats:
    """Half the sum of symmetric weights times S's slope in each log bandwidth and the log scale."""
    count, size = degrees.shape
    sums, before, after = np.zeros(count + 1), np.empty((count + 1, size)), np.empty(size)
    for a in range(size):
        for b in range(a + 1):
            before[0, b], after[b] = weights[a, b] * (0.5 if a == b else 1.0), 1.0
        for axis in range(count):
            entries, places = by_axis[starts[a, axis] :], degrees[axis]
            for b in range(a + 1):
                product = before[axis, b] * entries[places[b]]
                before[axis + 1, b] = product if abs(product) > 1e-120 else 0.0
        total = 0.0
        for b in range(a + 1):
            total += before[count, b]
        sums[count] += 2 * total
        for axis in range(count - 1, -1, -1):
            entries, tilts = by_axis[starts[a, axis] :], slopes[starts[a, axis] :]
            places, total = degrees[axis], 0.0
            for b in range(a + 1):
                total += before[axis, b] * tilts[places[b]] * after[b]
                product = after[b] * entries[places[b]]
                after[b] = product if abs(product) > 1e-120 else 0.0
            sums[axis] += total
    return sums


def _beyond(basis: Floats, held: Floats) -> Floats:
    """Independent columns that span what the basis leaves of the held ones."""
    if not held.size:
        return held
    rest = held / np.linalg.norm(held, axis=0).clip(1e-300)
    inside = np.linalg.qr(basis)[0]
    vectors, sizes, _ = np.linalg.svd(rest - inside @ (inside.T @ rest), full_matrices=False)
    vectors = vectors[:, sizes > 1e-9]
    # Singular vectors may turn freely among themselves. Projections of fixed columns cannot.
    return vectors @ (vectors.T @ np.random.default_rng(0).standard_normal(vectors.shape))


class LowRankKernel:
    """B S B', in the coordinates of the QR factorisation."""

    def __init__(
        self, data: Data, degrees: Ints, columns: Floats, *, keep_span: bool = False
    ) -> None:
        """Factorise the basis with `columns` and the data's held columns, whose coordinates become
        `self.columns` and `self.held`. `keep_span` keeps U, which has n rows, as `self.span`."""
        self._data = data
        self.rank: int | None = len(degrees)
        by_axis = zip(data.inputs.T, data.is_factor, degrees.max(axis=0), strict=True)
        self._axes = [Axis.build(x, is_factor, int(top) + 1) for x, is_factor, top in by_axis]
        self._stacks = Stacks(self._axes)
        self._degrees = np.ascontiguousarray(degrees, dtype=np.int64)
        self._by_function = np.ascontiguousarray(degrees.T, dtype=np.uint64)  # unsigned is faster
        self._starts = self._stacks.starts + self._degrees * self._stacks.sizes
        self.span, triangle = self._with_span(columns) if keep_span else self._in_blocks(columns)
        self._root = np.asfortranarray(triangle[: len(degrees), : len(degrees)])
        self.held: Floats = triangle[:, len(degrees) : -columns.shape[1] or None].copy()
        self.columns: Floats = triangle[:, len(degrees) + self.held.shape[1] :].copy()

    def _with_span(self, columns: Floats) -> tuple[Floats | None, Floats]:
        """U, and the coordinates of the basis, the held columns and `columns`.

        Draws are saved in these coordinates, so they must be the same with any LAPACK.
        """
        basis, held = self._basis(slice(None)), self._data.held
        beyond = _beyond(basis, held)
        span, triangle = np.linalg.qr(np.hstack([basis, beyond, columns]))
        signs = np.where(triangle.diagonal() < 0, -1.0, 1.0)
        span, triangle = span * signs, triangle * signs[:, None]
        first, _, last = np.split(triangle, np.cumsum([basis.shape[1], beyond.shape[1]]), axis=1)
        return span, np.hstack([first, span.T @ held, last])

    def _in_blocks(self, columns: Floats) -> tuple[Floats | None, Floats]:
        """The same coordinates, a few rows at a time and with no U."""
        held, rank = self._data.held, len(self._degrees)
        size = rank + held.shape[1] + columns.shape[1]
        triangle = np.zeros((size, size), order="F")
        for rows in self._row_blocks():
            block = np.hstack([self._basis(rows), held[rows], columns[rows]])
            triangle = lapack.dtpqrt(0, min(size, 64), triangle, block, overwrite_a=1)[0]
        if not held.size:
            return None, triangle
        # Most held columns lie within the basis, and need no coordinate of their own.
        lengths = np.linalg.norm(triangle[:, rank:], axis=0).clip(1e-300)
        vectors, sizes, _ = np.linalg.svd(triangle[rank:, rank:] / lengths)
        return None, np.vstack([triangle[:rank], vectors[:, sizes > 1e-11].T @ triangle[rank:]])

    def _row_blocks(self) -> list[slice]:
        return blocks(self._data.rows, _BLOCK_CELLS // len(self._degrees))

    def _products(self, by_axis: Sequence[Floats]) -> Floats:
        result = by_axis[0][:, self._degrees[:, 0]]
        for values, degrees in zip(by_axis[1:], self._degrees.T[1:], strict=True):
            result *= values[:, degrees]
        return result

    def _basis(self, rows: slice, power: int = 1) -> Floats:
        """F at these rows, times that power of their root weights."""
        inputs = self._data.inputs[rows]
        by_axis = [axis.functions(x) for axis, x in zip(self._axes, inputs.T, strict=True)]
        by_axis[0] *= self._data.root[rows, None] ** power
        return self._products(by_axis)

    def _functions(self, inputs: Floats) -> Floats:
        """The basis at new inputs, level past the fitted range, where polynomials run away."""
        inputs = np.where(self._data.is_factor, inputs, inputs.clip(0, 1))
        return self._products([a.functions(x) for a, x in zip(self._axes, inputs.T, strict=True)])

    def _cross(self, point: Floats, inputs: Floats) -> Floats:
        by_axis = zip(self._axes, inputs.T, np.exp(point[BANDWIDTHS]), strict=True)
        return self._products([axis.cross(x, width) for axis, x, width in by_axis])

    def _by_axis(self, point: Floats) -> Floats:
        return self._stacks.covariances(np.exp(point[BANDWIDTHS]))

    def _correlations(self, point: Floats) -> Floats:
        """S, over the square of the scale."""
        return _expand(self._by_axis(point), self._starts, self._by_function)

    def _rotated(self, point: Floats) -> Floats:
        half = blas.dtrmm(np.exp(2 * point[SCALE]), self._root, self._correlations(point))
        return blas.dtrmm(1.0, self._root, half, side=1, trans_a=1, overwrite_b=1)

    def covariance(self, point: Floats) -> Floats:
        matrix = np.eye(len(self.columns), order="F")
        matrix[: self.rank, : self.rank] += self._rotated(point)
        return matrix

    def gradient(self, point: Floats, weights: Floats) -> Floats:
        # Against a symmetric matrix, the lower triangle with half the diagonal gives half the sum.
        lower = np.tril(weights[: self.rank, : self.rank])
        lower[np.diag_indices_from(lower)] /= 2
        half = blas.dtrmm(1.0, self._root, blas.dtrmm(1.0, self._root, lower, side=1), trans_a=1)
        slopes = self._stacks.covariances(np.exp(point[BANDWIDTHS]), is_slope=True)
        by_axis = self._by_axis(point)
        sums = _contract(half + half.T, by_axis, slopes, self._starts, self._by_function)
        return sums * np.exp(2 * point[SCALE])

    def cross_covariance(self, point: Floats, inputs: Floats) -> Floats:
        result = np.zeros((len(self.columns), len(inputs)), order="F")
        cross = self._cross(point, inputs)
        result[: self.rank] = blas.dtrmm(np.exp(2 * point[SCALE]), self._root, cross.T)
        return result

    def variance(self, point: Floats, inputs: Floats) -> Floats:
        return np.full(len(inputs), np.exp(2 * point[SCALE]))

    def _variance_in_basis(self, point: Floats, inputs: Floats, weights: Floats) -> Floats:
        sums = self._functions(inputs).T @ weights
        return np.exp(2 * point[SCALE]) * np.einsum(
            "ij,ij->j", self._correlations(point) @ sums, sums
        )

    def variance_of_sums(self, point: Floats, inputs: Floats, weights: Floats) -> Floats:
        """The kernel's own for a few inputs. For more, leave out what lies beyond the basis on both
        sides, which is of the second order in its error."""
        if len(inputs) <= _FEW_INPUTS:
            return exact_variance_of_sums(self._data, point, inputs, weights)
        sums, cross = self._functions(inputs).T @ weights, self._cross(point, inputs).T @ weights
        shared = np.exp(2 * point[SCALE]) * np.einsum("ij,ij->j", cross, sums)
        return 2 * shared - self._variance_in_basis(point, inputs, weights)

    def error(self, point: Floats) -> float:
        inputs = self._data.inputs
        shared = sum(
            np.einsum("ij,ij", self._basis(rows, 2), self._cross(point, inputs[rows]))
            for rows in self._row_blocks()
        )
        rest = np.exp(2 * point[SCALE]) * ((self._data.root**2).sum() - 2 * shared)
        return max(float(rest + np.trace(self._rotated(point))), 0.0)
