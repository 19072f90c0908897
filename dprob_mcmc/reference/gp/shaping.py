"""A basis for many rows and many curved predictors: main effects, and the interactions that show.

The prior gives every interaction some variance, so a basis that covers it grows steeply with the
curved predictors. Here a block of products enters only if the residuals lie along it. If near rows
still have like residuals, or the exact reference finds a pattern in them, the basis is given up.
"""

from dataclasses import replace
from itertools import combinations, product

import numpy as np
from scipy.spatial import KDTree
from scipy.special import chdtrc

from dprob_mcmc.reference.data import Data
from dprob_mcmc.reference.gp.search import pilot_rows
from dprob_mcmc.reference.gp.solver import Solver
from dprob_mcmc.reference.kernels.axes import Axis
from dprob_mcmc.reference.warps import Warp
from dprob_mcmc.sampling.hyperparameters import joined
from dprob_mcmc.sampling.modes import maximise
from dprob_mcmc.sampling.priors import Priors
from dprob_mcmc.support import limits
from dprob_mcmc.support.arrays import Floats

LEAST_ROWS, LEAST_CURVED = 2000, 6
_MOST_ROWS, _EXACT_ROWS, _CLEAR_GAIN, _LEVEL = 30_000, 1200, 6.0, 0.01
_NEIGHBOURS, _CLEAR_AGREEMENT = 8, 3.0
_DEGREES = {1: (4, 8, 12, 20, 32, 48), 2: (1, 2, 4, 6), 3: (1, 2)}
"""By the number of predictors in a block, the highest degrees that it may have."""
_MOST_ACTIVE = {1: limits.PREDICTORS, 2: 24, 3: 10}
Degrees = tuple[int, ...]
_PILOT_ROWS = 300
_CLEARLY_BETTER = 10.0
"""The plain scale is kept only if it beats the warp by this much log posterior density."""


class _Growing:
    """Least squares on a basis that gains blocks."""

    def __init__(self, data: Data) -> None:
        self.data, self.degrees = data, list[Degrees]()
        sizes = np.where(data.is_factor, limits.FACTOR_LEVELS, _DEGREES[1][-1] + 1)
        self._functions = [
            np.asfortranarray(Axis.build(x, is_factor, size).functions(x))
            for x, is_factor, size in zip(data.inputs.T, data.is_factor, sizes, strict=True)
        ]
        self._span, self.residual = np.empty((data.rows, 0)), data.y.copy()
        self.add([(0,) * len(sizes)])

    def block(self, axes: tuple[int, ...], top: int) -> list[Degrees]:
        """The products of these axes, up to `top`, not yet in. A factor brings all its levels."""
        ranges: list[range] = [range(1)] * len(self._functions)
        for axis in axes:
            size = self._functions[axis].shape[1]
            ranges[axis] = range(1, size if self.data.is_factor[axis] else min(top + 1, size))
        return sorted(set(product(*ranges)) - set(self.degrees))

    def _columns(self, block: list[Degrees]) -> Floats:
        columns, degrees = self.data.root[:, None], np.array(block)
        for axis in np.flatnonzero(degrees.any(axis=0)):
            columns = columns * self._functions[axis][:, degrees[:, axis]]
        return columns

    def p_value(self, block: list[Degrees]) -> float:
        """A score test that holds under unequal variance."""
        columns = self._columns(block)
        columns -= self._span @ (self._span.T @ columns)
        scores = columns * self.residual[:, None]
        values, vectors = np.linalg.eigh(scores.T @ scores)
        kept = values > 1e-10 * self.residual @ self.residual
        distance = ((scores.sum(axis=0) @ vectors[:, kept]) ** 2 / values[kept]).sum()
        return float(chdtrc(kept.sum(), distance)) if kept.any() else 1.0

    def add(self, block: list[Degrees]) -> None:
        columns = self._columns(block)
        for _ in range(2):
            columns = columns - self._span @ (self._span.T @ columns)
        vectors, sizes, _ = np.linalg.svd(columns, full_matrices=False)
        vectors = vectors[:, sizes > 1e-7 * np.sqrt(self.data.rows)]
        self._span, self.degrees = np.hstack([self._span, vectors]), self.degrees + block
        self.residual -= vectors @ (vectors.T @ self.residual)

    def grow(self, groups: list[tuple[int, ...]], most: int) -> bool:
        """Add each group's clearest block, with the next degree, and say whether any entered."""
        before = len(self.degrees)
        for axes in groups:
            blocks = {top: self.block(axes, top) for top in _DEGREES[len(axes)]}
            tests = {top: self.p_value(new) for top, new in blocks.items() if 0 < len(new) <= most}
            if tests and min(tests.values()) < _LEVEL / (len(groups) * len(blocks)):
                self.add(self.block(axes, min(tests, key=tests.__getitem__) + 1))
            if len(self.degrees) > most:
                break
        return len(self.degrees) > before


def _neighbours_agree(inputs: Floats, residual: Floats) -> bool:
    """Whether near rows have like residuals, as under an interaction too thin for any block."""
    others = KDTree(inputs).query(inputs, _NEIGHBOURS + 1)[1]
    rows = np.repeat(np.arange(len(inputs)), _NEIGHBOURS + 1)
    pairs = np.unique(np.sort([rows, others.ravel()], axis=0), axis=1)
    products = residual[pairs[:, pairs[0] != pairs[1]]].prod(axis=0)
    return bool(products.sum() > _CLEAR_AGREEMENT * np.linalg.norm(products))


def _leaves_a_pattern(data: Data, residual: Floats) -> bool:
    rest = replace(data.with_y(residual), mean="constant", trend_axes=None)
    exact = Solver.build(rest.take(np.arange(_EXACT_ROWS)))
    count = len(data.is_factor)
    start = joined(np.full(count, np.log(0.7)), np.log(0.5))
    point = maximise(exact, Priors.pilot(count), start, 0.3)[0]
    nothing = exact.log_likelihood(joined(np.zeros(count), -10.0))
    return exact.log_likelihood(point) > nothing + _CLEAR_GAIN


def may_be_sparse(data: Data) -> bool:
    """Whether there are enough rows and numeric predictors for a sparse basis to be needed."""
    numbers = int(np.count_nonzero(~data.is_factor))
    return data.rows >= LEAST_ROWS and numbers >= LEAST_CURVED and not data.groups


def sparse_basis(data: Data) -> list[list[int]] | None:
    """The degrees of a sparse basis, or None if the ordinary one will do or this one would not."""
    axes = np.flatnonzero(~data.is_factor).tolist()
    if not may_be_sparse(data):
        return None
    rows = np.random.default_rng(0).permutation(data.distinct_rows())[:_MOST_ROWS]
    if len(rows) < LEAST_ROWS:
        return None
    fit = _Growing(data.take(rows))
    most = min(limits.FLEXIBLE_RANK, len(rows) // 5)
    singles = [(axis,) for axis in range(len(data.is_factor))]
    fit.add([degrees for single in singles for degrees in fit.block(single, 1)])
    bends = [fit.p_value(block) if (block := fit.block(single, 4)) else 1e-9 for single in singles]
    if np.count_nonzero(np.take(bends, axes) < 1e-4) < LEAST_CURVED:
        return None
    order = np.argsort(bends, kind="stable").tolist()
    by_size = [list(combinations(sorted(order[:top]), size)) for size, top in _MOST_ACTIVE.items()]
    while any(fit.grow(groups, most) for groups in by_size):
        if len(fit.degrees) > most:
            return None
    near = fit.data.inputs[:, order[: _MOST_ACTIVE[3]]]
    if _neighbours_agree(near, fit.residual) or _leaves_a_pattern(fit.data, fit.residual):
        return None
    return list(map(list, fit.degrees))


def possible_warps(data: Data) -> dict[int, Warp]:
    """A warp for each numeric predictor whose rows are squeezed together, whatever the response."""
    axes = np.flatnonzero(~data.is_factor).tolist()
    return {axis: warp for axis in axes if (warp := Warp.fit(data.unit[:, axis]))}


def leaves_noise(data: Data) -> bool:
    """Whether the trend leaves more of the response than rounding error."""
    return data.spread > 1e-8 * float(data.y.std())


def _useful(data: Data) -> dict[int, Warp]:
    """The data's warps, less any that a pilot fit is clearly better without.

    That is so when the response is a smooth curve in the plain values, far into their tail.
    """
    columns = data.unit[:, list(data.warps)]
    ends = [*columns.argmin(axis=0), *columns.argmax(axis=0)]
    most = max(_PILOT_ROWS, 3 * (data.trend.shape[1] + data.held.shape[1]))
    pilot = data.take(np.union1d(pilot_rows(data)[:most], ends))
    priors = Priors.pilot(len(data.is_factor))
    start = joined(np.full(len(data.is_factor), -np.log(2 * priors.bandwidth.rate)), 0.0)
    point, height = maximise(Solver.build(pilot), priors, start, 0.2)
    for axis in data.warps:
        plain = replace(pilot, warps={a: w for a, w in pilot.warps.items() if a != axis})
        moved, other = maximise(Solver.build(plain), priors, point, 0.2)
        if other > height + _CLEARLY_BETTER:
            pilot, point, height = plain, moved, other
    return dict(pilot.warps)


def shape(data: Data) -> Data:
    """Give the data the warps that help, and a sparse basis if they need one."""
    if warps := possible_warps(data):
        data = replace(data, warps=_useful(replace(data, warps=warps).for_hyperparameters()))
    return replace(data, basis=sparse_basis(data))
