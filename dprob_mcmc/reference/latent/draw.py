"""One draw of the latent reference, as a distribution for each row."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_expit

from dprob_mcmc.families.discrete import EXTRA_ZEROS, Discrete
from dprob_mcmc.families.summation import pooled
from dprob_mcmc.families.uncertain import Uncertain
from dprob_mcmc.responses.discrete import DiscreteResponse
from dprob_mcmc.seams import moments
from dprob_mcmc.seams.moments import POOLED_NODES, Moments, Needs
from dprob_mcmc.support.arrays import Floats, blocks

_WORTH_POOLING, _POINTS_AT_ONCE = 12, 2048


def _rival(family: Discrete, eta: Floats, core: Discrete | None) -> tuple[Discrete, Floats]:
    """The family with this core in place of its own, and the `eta` that keeps its means."""
    if core is None:
        return family, eta
    rival = family.with_core(core)
    return rival, rival.from_common(family.to_common(eta))


@dataclass(frozen=True)
class _Points:
    """Values of `eta` with weights, which turn a function of it into its sum of means over rows."""

    family: Discrete
    """The family, with each point's own auxiliary parameters."""
    eta: Floats
    trials: Floats
    weights: Floats

    @classmethod
    def of(cls, family: Discrete, nodes: Floats, trials: Floats, weights: Floats) -> "_Points":
        """Make them from arrays by node and row. Rows with the same trials and auxiliary
        parameters differ only in `eta`, so a few points stand for them all."""
        weights = np.broadcast_to(weights, nodes.shape)
        if _moving(family):
            rows = np.tile(np.arange(len(trials)), len(nodes))
            return cls(family.take(rows), nodes.ravel(), trials[rows], weights.ravel())
        sizes, places, repeats = np.unique(trials, return_inverse=True, return_counts=True)
        is_rare = (repeats < _WORTH_POOLING)[places]
        parts = [[a[:, is_rare].ravel() for a in (nodes, trials + 0 * nodes, weights)]]
        for size in sizes[repeats >= _WORTH_POOLING]:
            eta, shares = pooled(*(a[:, trials == size].ravel() for a in (nodes, weights)))
            parts.append([eta, np.full(len(eta), size), shares])
        return cls(family, *np.hstack(parts))

    def with_counts(self) -> Iterator[tuple[Floats, "_Points"]]:
        """In blocks: each point's possible counts, along a second axis, with their weights."""
        for block in blocks(len(self.eta), _POINTS_AT_ONCE):
            family, eta, trials = self.family.take(block), self.eta[block], self.trials[block]
            y, masses = family.quadrature(eta, trials)
            masses = self.weights[block, None] * masses
            yield y, _Points(family.take(np.s_[:, None]), eta[:, None], trials[:, None], masses)


def _moving(family: Discrete) -> set[str]:
    """The auxiliary parameters that differ by row."""
    return {name for name in family.auxiliary if family.parameter(name).size > 1}


@dataclass(frozen=True)
class LatentDraw:
    """Each row's distribution at one draw, with the linear predictor normal around `eta`."""

    uncertain: Uncertain
    eta: Floats
    counts: DiscreteResponse

    @property
    def family(self) -> Discrete:
        return self.uncertain.family

    @cached_property
    def _nodes(self) -> tuple[Floats, Floats]:
        nodes, weights = self.uncertain.nodes(self.eta)
        return nodes.clip(-60, self.counts.highest_predictor), weights

    def left_out_log_density(self) -> Floats:
        """The log density of each response, given the other rows."""
        return self.uncertain.left_out_log_density(self.counts.values, self.eta, self.counts.trials)

    @cached_property
    def mean(self) -> Floats:
        """Each row's mean, for one trial."""
        return self._nodes[1] @ self.family.mean(self._nodes[0])

    @property
    def variance(self) -> Floats:
        (nodes, weights), trials = self._nodes, self.counts.trials
        between = (trials * (self.family.mean(nodes) - self.mean)) ** 2
        return weights @ (self.family.variance(nodes, trials) + between)

    @cached_property
    def _log_kept(self) -> Floats | None:
        """The log chance of not being an extra zero, if there are any."""
        has_any = EXTRA_ZEROS in self.family.auxiliary
        return log_expit(-self.family.parameter(EXTRA_ZEROS)) if has_any else None

    @cached_property
    def _zeros(self) -> Floats:
        """The chance of a zero, by node and row."""
        return np.exp(self.family.log_zero(self._nodes[0], self.counts.trials))

    @cached_property
    def _counts(self) -> list[tuple[Floats, _Points]]:
        """The counts that are not extra zeros. The chance of one is then only a weight, so that
        rows can be pooled even where it differs."""
        (nodes, weights), family = self._nodes, self.family.without(EXTRA_ZEROS)
        shares = weights[:, None] * (1.0 if self._log_kept is None else np.exp(self._log_kept))
        return list(_Points.of(family, nodes, self.counts.trials, shares).with_counts())

    def _log_kernel(self, core: Discrete | None = None) -> float:
        """The expected log kernel, summed over the rows: the reference's, or with another core."""
        (nodes, weights), total = self._nodes, 0.0
        for y, points in self._counts:
            family, eta = _rival(points.family, points.eta, core)
            masses = points.weights if self._log_kept is None else points.weights * (y > 0.5)
            total += (masses * family.log_kernel(y, eta, points.trials)).sum()
        if self._log_kept is not None:
            family, eta = _rival(self.family, nodes, core)
            at_zero = self._zeros * family.log_zero(eta, self.counts.trials)
            total += (weights @ (at_zero + (1 - self._zeros) * self._log_kept)).sum()
        return float(total)

    @cached_property
    def _base(self) -> float:
        return self._log_kernel()

    @cached_property
    def _pooled(self) -> Floats:
        return np.sum([moments.pool(y, points.weights) for y, points in self._counts], axis=0)

    def moments(self, needs: Needs) -> Moments:
        zeros = self._nodes[1] @ self._zeros if needs.zeros else np.empty(0)
        masses = self._pooled if needs.pooled else np.empty(0)
        means = self.counts.trials * self.mean
        by_row = needs.by_row.masses(*self.quadrature()) if needs.by_row else np.empty(0)
        return Moments(np.array([self._base]), means[None], zeros[None], masses[None], by_row[None])

    @cached_property
    def _by_point(self) -> Floats:
        """The mean on the common scale; and the mean, the trials and the chance of a zero, each
        times the point's weight."""
        nodes, weights = self._nodes
        points = _Points.of(self.family, nodes, self.counts.trials, weights[:, None])
        family, eta, trials = points.family, points.eta, points.trials
        values = trials * family.mean(eta), trials, np.exp(family.log_zero(eta, trials))
        return np.vstack([family.to_common(eta), points.weights * values])

    def _n_kl(self, other: Discrete) -> float:
        """n KL to a candidate's family at this draw's means, in the form of `seams/moments.py`."""
        if not other.has_coefficients:
            trials = self.counts.trials[:, None]
            etas = other.from_common(self.family.to_common(self._nodes[0]))
            return self._base - sum(
                float((masses * other.log_kernel(y, eta[:, None], trials)).sum())
                for (y, masses, _), eta in zip(self._by_node, etas, strict=True)
            )
        common, *weighted = self._by_point
        pairs = zip(other.coefficients(other.from_common(common)), weighted, strict=True)
        total = sum(np.sum(coefficient * moment) for coefficient, moment in pairs)
        if np.ndim(excess := other.log_excess(POOLED_NODES)):
            total += self._pooled @ excess
        return self._base - float(total)

    def _nearest(self, other: Discrete) -> Discrete:
        def n_kl(logs: Floats) -> float:
            return self._n_kl(other.with_auxiliary(logs))

        count, options = len(other.auxiliary), {"ftol": 1e-5, "eps": 1e-3}
        best = minimize(n_kl, other.first_auxiliary, bounds=[(-16, 6)] * count, options=options)
        return other.with_auxiliary(best.x)

    def shortfalls(self, other: Discrete) -> tuple[float, float]:
        """The least n KL that a model of another family could have, as the part that is due to
        its dispersion and the part that is due to its zeros.

        If both fall short, the first is what would be left if it had the reference's zeros.
        """
        lacking = (set(self.family.auxiliary) - set(other.auxiliary)) | _moving(self.family)
        if not lacking:
            return 0.0, 0.0
        other = self._nearest(other) if other.auxiliary else other
        least = max(self._n_kl(other), 0.0)
        of_dispersion = set(self.family.core.auxiliary)
        if lacking <= of_dispersion or "zeros" not in self.counts.aspects:
            return least, 0.0
        if not lacking & of_dispersion:
            return 0.0, least
        dispersion = float(np.clip(self._base - self._log_kernel(other.core), 0, least))
        return dispersion, least - dispersion

    @cached_property
    def _by_node(self) -> list[tuple[Floats, Floats, Floats]]:
        parts, by_row = [], self.family.take(np.s_[:, None])
        for eta, weight in zip(*self._nodes, strict=True):
            y, masses = self.family.quadrature(eta, self.counts.trials)
            logs = by_row.log_density(y, eta[:, None], self.counts.trials[:, None])
            parts.append((y, weight * masses, logs))
        return parts

    def quadrature(self) -> tuple[Floats, Floats]:
        y, masses, _ = map(np.hstack, zip(*self._by_node, strict=True))
        return y, masses

    @property
    def entropy(self) -> Floats:
        return -np.sum([(masses * logs).sum(axis=1) for _, masses, logs in self._by_node], axis=0)
