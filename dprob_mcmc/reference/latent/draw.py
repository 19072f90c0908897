"""One draw of the latent reference, as a distribution for each row."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import minimize

from dprob_mcmc.families.discrete import EXTRA_ZEROS, OVERDISPERSION, Counts, Discrete
from dprob_mcmc.families.summation import pooled
from dprob_mcmc.families.uncertain import Uncertain
from dprob_mcmc.families.zero_inflated import ZeroInflated
from dprob_mcmc.seams import moments
from dprob_mcmc.seams.moments import Moments, Needs
from dprob_mcmc.support.arrays import Floats, blocks

_WORTH_POOLING, _POINTS_AT_ONCE = 12, 2048
_LARGEST_MEAN = 10
"""Times the largest count. Where extra zeros hide the mean, its tail would have no end."""


@dataclass(frozen=True)
class _Sum:
    """Turns a function of (y, eta, trials), by point and node, into its sum of means over rows."""

    y: Floats
    eta: Floats
    trials: Floats
    weights: Floats

    def log_kernel(self, family: Discrete, eta: Floats) -> float:
        return float((self.weights * family.log_kernel(self.y, eta, self.trials)).sum())


@dataclass(frozen=True)
class Draw:
    uncertain: Uncertain
    eta: Floats
    counts: Counts

    @property
    def family(self) -> Discrete:
        return self.uncertain.family

    @cached_property
    def _nodes(self) -> tuple[Floats, Floats]:
        nodes, weights = self.uncertain.nodes(self.eta)
        top = np.inf if self.family.is_bounded else np.log(_LARGEST_MEAN * self.counts.values.max())
        return nodes.clip(-60, min(top, 30.0)), weights

    @cached_property
    def mean(self) -> Floats:
        """For one trial."""
        return self._nodes[1] @ self.family.mean(self._nodes[0])

    @property
    def variance(self) -> Floats:
        (nodes, weights), trials = self._nodes, self.counts.trials
        between = (trials * (self.family.mean(nodes) - self.mean)) ** 2
        return weights @ (self.family.variance(nodes, trials) + between)

    @cached_property
    def _sums(self) -> list[_Sum]:
        """Rows with the same trials differ only in `eta`, so a few points stand for them all."""
        (nodes, weights), trials = self._nodes, self.counts.trials
        sizes, places, repeats = np.unique(trials, return_inverse=True, return_counts=True)
        is_rare = (repeats < _WORTH_POOLING)[places]
        shares = np.broadcast_to(weights[:, None], nodes.shape)
        parts = [[a[:, is_rare].ravel() for a in (nodes, shares, trials + 0 * nodes)]]
        for size in sizes[repeats >= _WORTH_POOLING]:
            own = pooled(nodes[:, trials == size].ravel(), shares[:, trials == size].ravel())
            parts.append([*own, np.full(len(own[0]), size)])
        eta, shares, sizes = np.hstack(parts)
        found = []
        for block in blocks(len(eta), _POINTS_AT_ONCE):
            y, masses = self.family.quadrature(eta[block], sizes[block])
            found.append(
                _Sum(y, eta[block, None], sizes[block, None], shares[block, None] * masses)
            )
        return found

    @cached_property
    def _base(self) -> float:
        return sum(part.log_kernel(self.family, part.eta) for part in self._sums)

    def moments(self, needs: Needs) -> Moments:
        (nodes, weights), zeros, masses = self._nodes, np.empty(0), np.empty(0)
        if needs.zeros:
            zeros = weights @ np.exp(
                self.family.log_kernel(0 * self.eta, nodes, self.counts.trials)
            )
        if needs.pooled:
            masses = np.sum([moments.pool(part.y, part.weights) for part in self._sums], axis=0)
        means = self.counts.trials * self.mean
        return Moments(np.array([self._base]), means[None], zeros[None], masses[None])

    def _n_kl(self, other: Discrete) -> float:
        """To another family with this draw's own means."""
        etas = (other.from_common(self.family.to_common(part.eta)) for part in self._sums)
        return self._base - sum(map(_Sum.log_kernel, self._sums, [other] * len(self._sums), etas))

    def shortfalls(self, other: Discrete) -> dict[str, float]:
        """The least n KL that a model of another family could have, by the extra that it lacks.

        If it lacks both, the overdispersion's share is what would be left with the extra zeros.
        """
        lacking = [name for name in self.family.extras if name not in other.extras]
        found = dict.fromkeys((OVERDISPERSION, EXTRA_ZEROS), 0.0)
        if not lacking:
            return found
        if other.extras:
            start = [-1.0] * len(other.extras)
            least = minimize(
                lambda x: self._n_kl(other.with_extras(x)),
                start,
                method="L-BFGS-B",
                bounds=[(-16, 6)] * len(start),
                options={"ftol": 1e-5, "eps": 1e-3},
            ).fun
        else:
            least = self._n_kl(other)
        found[lacking[-1]] = max(least, 0.0)
        if len(lacking) > 1:
            inflated = ZeroInflated(other, self.family.extra(EXTRA_ZEROS))
            found[OVERDISPERSION] = float(np.clip(self._n_kl(inflated), 0, found[EXTRA_ZEROS]))
            found[EXTRA_ZEROS] -= found[OVERDISPERSION]
        return found

    def _by_node(self) -> list[tuple[Floats, Floats, Floats]]:
        found = []
        for eta, weight in zip(*self._nodes, strict=True):
            y, masses = self.family.quadrature(eta, self.counts.trials)
            logs = self.family.log_density(y, eta[:, None], self.counts.trials[:, None])
            found.append((y, weight * masses, logs))
        return found

    def quadrature(self) -> tuple[Floats, Floats]:
        y, masses, _ = map(np.hstack, zip(*self._by_node(), strict=True))
        return y, masses

    @property
    def entropy(self) -> Floats:
        return -np.sum([(masses * logs).sum(axis=1) for _, masses, logs in self._by_node()], axis=0)
