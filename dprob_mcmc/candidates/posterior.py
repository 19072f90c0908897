"""Draws from a posterior of a few parameters, starting from its Laplace approximation.

Importance weights correct that approximation, and show if it is poor. If so, the draws are bent
along the posterior's ridge, or carried to it by sequential Monte Carlo, and then take Metropolis
steps.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import orth
from scipy.optimize import brentq
from scipy.special import chdtri, ndtri, softmax
from scipy.stats import qmc

from dprob_mcmc.support.arrays import Floats, Ints, blocks

DRAWS, _PROPOSALS, _FREEDOM = 1024, 2048, 15
_ENOUGH, _WORKABLE = 0.6, 0.1
"""Thresholds for the effective share of the weighted draws."""
_SWEEPS, _LAST_SWEEPS, _MOST_ROUNDS, _MOST_STAGES = 8, 15, 12, 60
_CELLS_AT_ONCE = 2**16
_EVEN_DRAWS = 256
"""A table takes this many draws. Every other point of a longer Sobol sequence would be biased."""
LogDensity = Callable[[Floats], Floats]
Bend = Callable[[Floats], tuple[Floats, Floats]]
"""A map from standard points to parameters that follow the posterior's ridge, with the log of the
volume that each stands for. That is minus infinity where there are none."""


@dataclass(frozen=True)
class ParameterDraws:
    """Draws from a posterior, one a row, and whether they had stopped spreading."""

    draws: Floats
    has_settled: bool = True

    @property
    def warnings(self) -> list[str]:
        return [
            "Its posterior is far from normal, and the draws from it had not settled, so its "
            "divergence is rough. Write it with fewer parameters, or with others."
        ] * (not self.has_settled)


def _effective_share(log_weights: Floats) -> float:
    return float(1 / (len(log_weights) * (softmax(log_weights) ** 2).sum()))


def _resampled(log_weights: Floats) -> Ints:
    marks = (np.arange(DRAWS) + 0.5) / DRAWS
    return np.searchsorted(np.cumsum(softmax(log_weights)), marks).clip(max=len(log_weights) - 1)


def _log_proposal(points: Floats) -> Floats:
    return -(_FREEDOM + points.shape[1]) / 2 * np.log1p((points**2).sum(axis=1) / _FREEDOM)


def _move(
    target: LogDensity, points: Floats, heights: Floats, power: float, rng: np.random.Generator
) -> None:
    """One Metropolis step, in place. Half the draws step along the differences of the others, which
    follow a curved ridge. Of those, some swing about their centre, which suits many dimensions."""
    halves = np.split(rng.permutation(DRAWS), 2)
    for half, rest in (halves, halves[::-1]):
        now, others = points[half], points[rest]
        sizes = np.exp(rng.uniform(np.log(0.03), 0, (len(half), 1)))
        pairs = others[rng.integers(len(others), size=(2, len(half)))]
        new = now + sizes * (pairs[0] - pairs[1])
        log_ratio = np.zeros(len(half))
        covariance = np.atleast_2d(np.cov(others.T)) + 1e-10 * np.eye(others.shape[1])
        root = np.linalg.cholesky(covariance)
        swings = rng.random(len(half)) < 0.4
        white = np.linalg.solve(root, (now - others.mean(axis=0)).T).T
        swung = np.sqrt(1 - sizes) * white + np.sqrt(sizes) * rng.standard_normal(now.shape)
        new[swings] = (others.mean(axis=0) + swung @ root.T)[swings]
        log_ratio[swings] = (swung**2 - white**2).sum(axis=1)[swings] / 2
        proposed = target(new)
        log_ratio += power * (proposed - heights[half])
        log_ratio += (1 - power) * (_log_proposal(new) - _log_proposal(now))
        is_taken = -rng.standard_exponential(len(half)) < log_ratio
        points[half[is_taken]], heights[half[is_taken]] = new[is_taken], proposed[is_taken]


def _tempered(target: LogDensity, points: Floats, heights: Floats) -> tuple[Floats, Floats, bool]:
    rng, power = np.random.default_rng(0), 0.0
    points, heights = points[heights > -np.inf], heights[heights > -np.inf]
    for _ in range(_MOST_STAGES):
        gaps, step = heights - _log_proposal(points), 1 - power
        if _effective_share(step * gaps) < _ENOUGH:
            log_step = brentq(lambda x: _effective_share(np.exp(x) * gaps) - _ENOUGH, -700, 0)  # noqa: B023
            step = min(np.exp(log_step), step)
        kept, power = _resampled(step * gaps), power + step
        points, heights = points[kept], heights[kept]
        for _ in range(_SWEEPS):
            _move(target, points, heights, power, rng)
        if power > 1 - 1e-12:
            break
    return points, heights, power > 1 - 1e-12


def _settle(target: LogDensity, points: Floats, heights: Floats) -> bool:
    """Move the draws in place until they have stopped spreading."""
    rng, calm = np.random.default_rng(1), 0
    for _ in range(_MOST_ROUNDS):
        before = heights.copy()
        for _ in range(_LAST_SWEEPS):
            _move(target, points, heights, 1.0, rng)
        change = heights - before
        calm = calm + 1 if abs(change.mean()) < 2 * change.std() / np.sqrt(DRAWS) else 0
        if calm == 2:
            break
    return calm > 0


@np.errstate(all="ignore")
def draw(
    log_density: LogDensity, mode: Floats, root: Floats, rows: int, bend: Bend | None = None
) -> ParameterDraws:
    """Draw from a posterior, where `root @ root.T` is Laplace's covariance and `log_density` takes
    one point a row."""

    def target(points: Floats) -> Floats:
        parts = blocks(len(points), _CELLS_AT_ONCE // rows)
        logs = np.concatenate([log_density(mode + points[part] @ root.T) for part in parts])
        return np.where(np.isfinite(logs), logs, -np.inf)

    uniform = qmc.Sobol(len(mode) + 1, rng=0).random(_PROPOSALS).clip(1e-9, 1 - 1e-9)
    points = ndtri(uniform[:, 1:]) * np.sqrt(_FREEDOM / chdtri(_FREEDOM, uniform[:, :1]))
    points = points[np.argsort((points**2).sum(axis=1))]  # so that resampling is stratified
    heights, wide = target(points), root
    if _effective_share(log_weights := heights - _log_proposal(points)) >= _ENOUGH:
        return ParameterDraws(mode + points[_resampled(log_weights)] @ root.T)
    if bend:
        parts = [bend(points[part]) for part in blocks(len(points), _CELLS_AT_ONCE // rows)]
        bent, log_volumes = map(np.concatenate, zip(*parts, strict=True))
        bent = np.linalg.solve(root, (bent - mode).T).T
        raised = target(bent)
        log_weights = raised + log_volumes - _log_proposal(points)
        if _effective_share(log_weights) >= _WORKABLE:
            kept = _resampled(log_weights)
            bent, raised = bent[kept], raised[kept]
            has_settled = _settle(target, bent, raised)
            return ParameterDraws(mode + bent @ root.T, has_settled)
    for power in range(1, 40):
        if np.isfinite(heights).mean() > 0.05:
            break
        root = wide / 4**power  # far too wide, as it is on a plateau
        heights = target(points)
    points, heights, has_arrived = _tempered(target, points, heights)
    has_settled = _settle(target, points, heights) and has_arrived
    return ParameterDraws(mode + points @ root.T, has_settled)


def along_columns(
    linear: Floats, columns: Floats, sds: Floats, extra: int
) -> tuple[Floats, Floats]:
    """Evenly spread draws from the normal posterior of a linear predictor, whose data have these
    errors. They come with `extra` columns of standard normals, for any other parameters."""
    scaled = columns / sds[:, None]
    basis = orth(scaled / np.linalg.norm(scaled, axis=0).clip(1e-300), 1e-8)
    uniform = qmc.Sobol(basis.shape[1] + extra, rng=0).random(_EVEN_DRAWS)
    normals = ndtri(uniform.clip(1e-4, 1 - 1e-4))
    return linear + normals[:, extra:] @ basis.T * sds, normals[:, :extra]
