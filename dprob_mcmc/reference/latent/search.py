"""The search for the latent reference's modes, which also chooses its family."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.optimize import minimize

from dprob_mcmc.options import Options
from dprob_mcmc.reference.gp.peaks import as_search, other_peaks, polish, ripple
from dprob_mcmc.reference.latent.builder import WORTH_A_PARAMETER, Builder
from dprob_mcmc.reference.latent.laplace import Laplace, rough_predictor
from dprob_mcmc.reference.latent.selection import better_noise
from dprob_mcmc.reference.merging import Merging
from dprob_mcmc.reference.process import Process
from dprob_mcmc.sampling.hyperparameters import SCALE, joined
from dprob_mcmc.sampling.modes import Search, maximise
from dprob_mcmc.sampling.priors import Priors, default_bandwidth_prior, default_scale_prior
from dprob_mcmc.support.arrays import Floats
from dprob_mcmc.support.progress import Meter, progress

_PILOT_ROWS = 500
_RUNGS = np.log([0.4, 0.15, 0.06, 0.024])
_HOPELESS = 12.0
"""A rung this many nats below the smooth mode is no start."""


def priors_for(builder: Builder, options: Options) -> Priors:
    """The priors of the bandwidths, the scale and the family's auxiliary parameters."""
    counts = builder.data.counts
    spread = float((counts.rough() - counts.offset).std())
    return Priors(
        options.bandwidth_prior or default_bandwidth_prior(len(builder.data.is_factor)),
        options.scale_prior or default_scale_prior(spread / 1.5),
        builder.priors,
    )


def first_point(builder: Builder) -> Floats:
    """The point that the search starts from."""
    return np.append(builder.start, joined(np.zeros(len(builder.data.is_factor)), 0.0))


def best_auxiliary(likelihood: Laplace, priors: Priors, point: Floats) -> Floats:
    """The point with the auxiliary parameters that suit its bandwidths and scale best."""
    count = len(priors.auxiliary)

    def depth(values: Floats) -> tuple[float, Floats]:
        value, gradient = priors.log_posterior(likelihood, np.append(values, point[count:]))
        return -value, -gradient[:count]

    if not count:
        return point
    bounds = [prior.bounds for prior in priors.auxiliary.values()]
    options = {"gtol": 0.02, "ftol": 1e-15}
    best = minimize(depth, point[:count], jac=True, bounds=bounds, options=options)
    return np.append(best.x, point[count:])


def _ladder_starts(pilot: Laplace, priors: Priors, smooth: Floats, top: float) -> list[Floats]:
    """Points with one bandwidth shortened that are better than the rungs beside them."""
    data, ranked = pilot.process.data, []
    rungs = _RUNGS[np.log(3 / data.rows) < _RUNGS]
    for axis in np.flatnonzero(~data.is_factor) + len(priors.auxiliary):
        points = np.tile(smooth, (len(rungs), 1))
        points[:, axis], points[SCALE] = rungs, smooth[SCALE].clip(max=0)
        values = [pilot.log_likelihood(at) + priors.value_and_gradient(at)[0] for at in points]
        heights = np.array([top - _HOPELESS / 2, *values, -np.inf])
        is_peak = heights[1:-1] > np.maximum(heights[:-2], heights[2:]).clip(top - _HOPELESS)
        is_peak &= rungs < smooth[axis]
        ranked += [(-values[i], points[i]) for i in np.flatnonzero(is_peak)]
    return [point for _, point in sorted(ranked, key=lambda entry: entry[0])]


@dataclass(frozen=True)
class _Progress:
    """How far the search has come: a family, its priors, and its peaks on all the rows."""

    builder: Builder
    priors: Priors
    likelihood: Laplace
    points: list[Floats]

    @classmethod
    def polished(cls, builder: Builder, priors: Priors, starts: list[Floats]) -> Self:
        priors = replace(priors, auxiliary=builder.priors)
        likelihood, points = polish(builder, priors, starts)
        return cls(replace(builder, near=likelihood.near), priors, likelihood, points)

    def with_ripple(self) -> Self:
        """Try fine structure that is too faint for the pilot rows, but shows in all of them."""
        data, start = self.builder.data, self.points[0].copy()
        family = self.likelihood.split(start)[0]
        slopes = family.derivatives(data.y, self.likelihood.near, data.counts.trials)[0]
        if not (fine := ripple(data, slopes, slopes**2 / 2 + np.mean(slopes**2) / 2)):
            return self
        start[len(self.priors.auxiliary) + fine[0]], start[SCALE] = (
            fine[1],
            start[SCALE].clip(max=0),
        )
        return self.polished(self.builder, self.priors, [*self.points, start])

    def without_needless(self, name: str) -> Self:
        """Drop an auxiliary parameter unless it earns its place.

        A chance of an extra zero that the data merely fail to rule out, about one in n, would cost
        a true Poisson model as many nats as its typical count. And with few rows, a needless
        overdispersion would blur the mean.
        """
        auxiliary, other = self.priors.auxiliary, self.builder.without(name)
        fewer = replace(self.priors, auxiliary={k: v for k, v in auxiliary.items() if k != name})
        starts = [np.delete(point, list(auxiliary).index(name)) for point in self.points]
        # Without the parameter, the process may take over its job. That is no gain, so it may not.
        plain = other.likelihood(self.likelihood.process, self.likelihood.near)
        top = self.likelihood.log_likelihood(self.points[0])
        gain = top - plain.log_likelihood(best_auxiliary(plain, fewer, starts[0]))
        return self.polished(other, fewer, starts) if gain <= WORTH_A_PARAMETER else self

    def with_better_noise(self) -> Self | None:
        """Move to a better family, if there is one."""
        if not (better := better_noise(self.likelihood, self.points[0])):
            return None
        family, slopes, auxiliary = better
        starts = [np.append(auxiliary, at[len(self.priors.auxiliary) :]) for at in self.points]
        builder = replace(self.builder, family=family, slopes=slopes)
        return self.polished(builder, self.priors, starts)


def _modes_for_link(builder: Builder, options: Options, meter: Meter) -> tuple[Search, Builder]:
    data, priors, start = builder.data, priors_for(builder, options), first_point(builder)
    order = data.counts.pilot_order(np.random.default_rng(0).permutation(data.rows))
    few = data.take(rows := np.sort(order[: options.pilot_rows(_PILOT_ROWS, data.unit.shape[1])]))
    process = Process.exact(few, Merging.of(few))
    pilot = builder.likelihood(process, rough_predictor(few, builder.family), rows)
    pilot = pilot.centred(start)
    first = maximise(pilot, priors, start, 0.05)
    pilot = pilot.centred(first[0])
    others = _ladder_starts(pilot, priors, *first) if options.starts > 1 else []
    points = other_peaks(pilot, priors, first, others[: options.starts - 1], 0.05, meter)
    has_all_rows = few.rows == data.rows
    builder = replace(builder, near=pilot.near if has_all_rows else None)
    state = _Progress.polished(builder, priors, points[:3])
    if not has_all_rows and options.starts > 1:
        state = state.with_ripple()
    for name in builder.optional:
        state = state.without_needless(name)
    # Under the wrong noise the process took up some of the misfit, so the choice is made twice.
    if builder.may_widen and (better := state.with_better_noise()):
        state = better.with_better_noise() or better
    return as_search(state.likelihood, state.priors, state.points), state.builder


def find_modes(builder: Builder, options: Options) -> tuple[Search, Builder]:
    """Find the modes, and the builder for the link and the family that the data favour."""

    def log_evidence(search: Search) -> float:
        return search.modes[0].log_mass + len(search.priors.auxiliary) * np.log(2 * np.pi) / 2

    builders = builder.by_link()
    total = options.starts * len(builders)
    with progress("Searching for modes", total, options.progressbar) as meter:
        searches = [_modes_for_link(each, options, meter) for each in builders]
    return max(searches, key=lambda pair: log_evidence(pair[0]))
