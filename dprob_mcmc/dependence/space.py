"""Correlation in space, by Vecchia's approximation: a site follows its nearest earlier sites."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from dprob_mcmc.dependence.component import FOLDS
from dprob_mcmc.dependence.field import LEAST_VARIANCE, CorrelatedField
from dprob_mcmc.dependence.layout import Loadings
from dprob_mcmc.errors import InputError, quoted
from dprob_mcmc.support import limits
from dprob_mcmc.support.arrays import Bools, Floats, Ints

_NEIGHBOURS, _PAIRED_SITES, _DISTANCES = 12, 500, 10


def _spread_out(sites: Floats) -> Ints:
    """Order the sites so that each is as far as can be from those before it (Guinness, 2018)."""
    order, nearest = [0], np.full(len(sites), np.inf)
    for _ in range(len(sites) - 1):
        nearest = np.minimum(nearest, ((sites - sites[order[-1]]) ** 2).sum(axis=1))
        order.append(int(nearest.argmax()))
    return np.array(order)


def _nearest_earlier(sites: Floats) -> Ints:
    """By site: its own place, and those of the nearest before it, padded with its own."""
    places = np.repeat(np.arange(len(sites))[:, None], 1 + min(_NEIGHBOURS, len(sites) - 1), axis=1)
    for site in range(1, len(sites)):
        squares = ((sites[:site] - sites[site]) ** 2).sum(axis=1)
        count = min(site, _NEIGHBOURS)
        near = np.flatnonzero(squares <= np.partition(squares, count - 1)[count - 1])
        places[site, 1 : 1 + count] = near[np.argsort(squares[near], kind="stable")[:count]]
    return places


def _distances(points: Floats, is_used: Bools) -> Floats:
    """By set, the distances between its points. One that is not used is far from the others."""
    distances = np.linalg.norm(points[:, :, None] - points[:, None], axis=-1)
    is_kept = (is_used[:, :, None] & is_used[:, None]) | np.eye(points.shape[1], dtype=bool)
    return np.where(is_kept, distances, np.inf)


def _kriged(distances: Floats, reach: float) -> tuple[Floats, Floats]:
    """By set, the weights that best predict its first point from the rest, and what they leave."""
    correlations = np.exp(-distances / reach)
    among = correlations[:, 1:, 1:] + LEAST_VARIANCE * np.eye(distances.shape[1] - 1)
    weights = np.asarray(np.linalg.solve(among, correlations[:, 1:, :1]), float)[..., 0]
    return weights, 1 - (weights * correlations[:, 0, 1:]).sum(axis=1)


class SpaceField(CorrelatedField):
    """A process over the plane, or over any few coordinates that have one unit."""

    word = "space"

    def __init__(self, frame: pd.DataFrame, names: Sequence[str], has_noise: bool) -> None:
        self.columns = tuple(names)
        sites, codes = np.unique(frame[list(names)].to_numpy(float), axis=0, return_inverse=True)
        if not 3 <= len(sites) <= limits.SITES:
            raise InputError(
                f"The coordinates {quoted(names)} give {len(sites):,} different places, and the "
                f"limits are 3 and {limits.SITES:,}."
                + " Round them, so that near rows share a place."
                * (len(sites) > 3)
            )
        order = _spread_out(sites)
        self.sites = sites[order]
        places = _nearest_earlier(self.sites)
        is_used = (places != places[:, :1]) | (np.arange(places.shape[1]) == 0)
        self._distances = _distances(self.sites[places], is_used)
        gap = float(np.median(KDTree(sites).query(sites, 2)[0][:, 1]))
        extent = float(np.linalg.norm(np.ptp(sites, axis=0)))
        super().__init__(np.argsort(order)[codes.ravel()], places, gap, extent, has_noise)

    def _from_earlier(self, reach: float) -> tuple[Floats, Floats]:
        return _kriged(self._distances, reach)

    def _from_fitted(self, rows: pd.DataFrame, reach: float) -> tuple[Loadings, Floats, Bools]:
        points = rows.reindex(columns=list(self.columns)).to_numpy(float)
        is_placed, points = ~np.isnan(points).any(axis=1), np.nan_to_num(points)
        places = KDTree(self.sites).query(points, min(2 * _NEIGHBOURS, len(self.sites)))[1]
        sets = np.concatenate([points[:, None], self.sites[places]], axis=1)
        is_used = np.broadcast_to(is_placed[:, None], sets.shape[:2])
        weights, variance = _kriged(_distances(sets, is_used), reach)
        return Loadings(places, weights), variance, is_placed

    def _pairs(self) -> Iterator[tuple[Ints, Ints, Floats]]:
        """The nearest third of the pairs, among a sample of the sites if there are many."""
        chosen = np.random.default_rng(0).permutation(len(self.sites))[:_PAIRED_SITES]
        left, right = (chosen[side] for side in np.triu_indices(len(chosen), 1))
        distances = np.linalg.norm(self.sites[left] - self.sites[right], axis=1)
        ends = np.linspace(0, 1, _DISTANCES + 1) ** 2 * max(len(distances) / 3, 3)
        order = np.argsort(distances)
        # On a grid, many pairs are equally far apart, and belong in one set.
        largest = distances[order[ends.astype(int).clip(1, len(order)) - 1]] * (1 + 1e-9)
        cuts = np.unique(distances[order].searchsorted(largest[1:], "right"))
        for part in np.split(order, cuts)[:-1]:
            yield left[part], right[part], distances[part]

    def folds(self) -> Ints:
        """Give each row to the nearest of the first sites, which are spread evenly."""
        tiles = KDTree(self.sites[:FOLDS]).query(self.sites)[1]
        return tiles[self.layout.loadings.places[:, 0]]

    @property
    def left_out(self) -> str:
        return "patches of space"
