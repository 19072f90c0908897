"""The latent reference's basis, and the search for its posterior's modes."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.optimize import minimize

from dprob_mcmc.families.binomial import Binomial
from dprob_mcmc.families.discrete import EXTRA_ZEROS, Discrete
from dprob_mcmc.families.links import LINKS
from dprob_mcmc.reference.gaussian.approximation import ACCEPTABLE_ERROR, Approximation, mean_error
from dprob_mcmc.reference.gaussian.search import distinct_peaks, ripple
from dprob_mcmc.reference.inputs import Sample
from dprob_mcmc.reference.latent.laplace import Laplace, link_variance, rough_predictor
from dprob_mcmc.reference.latent.noises import (
    EXTRA_PRIORS,
    WORTH_AN_EXTRA,
    freedoms,
    links_to_try,
    widened,
)
from dprob_mcmc.reference.latent.selection import better_noise
from dprob_mcmc.reference.latent.slopes import NO_SLOPES, Slopes
from dprob_mcmc.reference.process import Process
from dprob_mcmc.reference.protocol import Request
from dprob_mcmc.sampling.hyperparameters import BANDWIDTHS, SCALE, joined
from dprob_mcmc.sampling.modes import Search
from dprob_mcmc.sampling.optimise import climb, laplace
from dprob_mcmc.sampling.priors import Priors, default_bandwidth_prior, default_scale_prior
from dprob_mcmc.support.arrays import Floats, Ints
from dprob_mcmc.support.progress import Meter

_PILOT_ROWS = 500
_RUNGS = np.log([0.4, 0.15, 0.06, 0.024])
_HOPELESS = 12.0
"""A rung this many nats below the smooth mode is not climbed from."""


@dataclass(frozen=True)
class Builder:
    """Builds the likelihood that serves a set of points."""

    sample: Sample
    approximation: str
    many_draws: bool
    slopes: Slopes = NO_SLOPES

    def with_family(self, family: Discrete, slopes: Slopes = NO_SLOPES) -> Self:
        return replace(self, sample=replace(self.sample, family=family), slopes=slopes)

    def without(self, extra: str) -> Self:
        return self.with_family(self.sample.discrete[0].without(extra))

    def by_link(self) -> list[Self]:
        extras = self.sample.discrete[0].extras
        plains = [Binomial(LINKS[name]) for name in links_to_try(self.sample)]
        return [self.with_family(widened(plain, extras)) for plain in plains] or [self]

    @property
    def settings(self) -> dict[str, Any]:
        family = self.sample.discrete[0]
        constants = {"extras": list(family.extras), "slopes": self.slopes.to_settings(self.sample)}
        links = [name for name in LINKS if family.plain == Binomial(LINKS[name])]
        link = {"link": links[0]} if links else {}
        return {"constants": constants | link | {"tried": list(freedoms(self.sample))}}

    def as_saved(self, constants: dict[str, Any]) -> Self:
        """From `settings`. Older results have the logit, and no slopes."""
        plain = self.sample.discrete[0].plain
        plain = Binomial(LINKS[constants.get("link", "logit")]) if plain.is_bounded else plain
        slopes = Slopes.from_settings(self.sample, constants.get("slopes", []))
        return self.with_family(widened(plain, constants["extras"]), slopes)

    def in_noise_units(self, points: Floats, near: Floats) -> Floats:
        """The kernel's points, with the scale over a typical row's noise, as a rank sees it."""
        family, counts = self.sample.discrete
        count = len(family.extras)
        family = family.with_extras(np.median(points[:, :count], axis=0))
        weight = family.derivatives(counts.values, near, counts.trials)[1].clip(1e-9).mean()
        weight *= link_variance(self.sample)
        return joined(points[BANDWIDTHS][:, count:], points[SCALE] + np.log(weight) / 2)

    def build(self, points: Floats, near: Floats) -> Laplace:
        chooser = Approximation(self.sample, self.approximation, self.many_draws)
        degrees = chooser.degrees(self.in_noise_units(points, near))
        found = Laplace(Process.build(self.sample, degrees), near, self.slopes)
        return replace(found, near=found.value_and_mode(np.median(points, axis=0))[1])

    def error(self, likelihood: Laplace, points: Floats) -> float:
        return mean_error(likelihood.process.kernel, self.in_noise_units(points, likelihood.near))


def priors_for(sample: Sample, request: Request) -> Priors:
    family, counts = sample.discrete
    spread = float((counts.rough(family.is_bounded) - counts.offset).std())
    return Priors(
        request.bandwidth_prior or default_bandwidth_prior(len(sample.is_factor)),
        request.scale_prior or default_scale_prior(spread / 1.5),
        {name: EXTRA_PRIORS[name] for name in family.extras},
    )


def first_point(sample: Sample) -> Floats:
    extras = [-2.0 if name == EXTRA_ZEROS else -1.0 for name in sample.discrete[0].extras]
    return np.append(extras, joined(np.zeros(len(sample.is_factor)), 0.0))


def best_extras(likelihood: Laplace, priors: Priors, point: Floats) -> Floats:
    """The point with the extras that suit its bandwidths and scale best."""
    count = len(priors.extras)

    def depth(values: Floats) -> tuple[float, Floats]:
        value, gradient = priors.log_posterior(likelihood, np.append(values, point[count:]))
        return -value, -gradient[:count]

    if not count:
        return point
    bounds, options = [(-16, 5)] * count, {"gtol": 0.02, "ftol": 1e-15}
    found = minimize(depth, point[:count], jac=True, bounds=bounds, options=options)
    return np.append(found.x, point[count:])


def _pilot_rows(sample: Sample) -> Ints:
    """Zeros and the rest in equal numbers, if need be, so that rare events are all there."""
    order = np.random.default_rng(0).permutation(sample.rows)
    is_zero = sample.response[order] == 0
    turns = np.where(is_zero, is_zero.cumsum(), (~is_zero).cumsum())
    is_rare = min(is_zero.mean(), 1 - is_zero.mean()) < 0.2 and sample.discrete[1].trials.max() == 1
    is_even = is_rare and sample.discrete[0].is_bounded
    return np.sort(
        order[np.argsort(turns, kind="stable") if is_even else slice(None)][:_PILOT_ROWS]
    )


def _ladder_starts(pilot: Laplace, priors: Priors, smooth: Floats, top: float) -> list[Floats]:
    """Points with one bandwidth shortened that are better than the rungs beside them."""
    sample, ranked = pilot.process.sample, []
    rungs = _RUNGS[np.log(3 / sample.rows) < _RUNGS]
    for axis in np.flatnonzero(~sample.is_factor) + len(priors.extras):
        points = np.tile(smooth, (len(rungs), 1))
        points[:, axis], points[SCALE] = rungs, smooth[SCALE].clip(max=0)
        found = [pilot.value_and_mode(at)[0] + priors.value_and_gradient(at)[0] for at in points]
        heights = np.array([top - _HOPELESS / 2, *found, -np.inf])
        is_peak = heights[1:-1] > np.maximum(heights[:-2], heights[2:]).clip(top - _HOPELESS)
        ranked += [(-found[i], points[i]) for i in np.flatnonzero(is_peak & (rungs < smooth[axis]))]
    return [point for _, point in sorted(ranked, key=lambda entry: entry[0])]


def _polish(
    builder: Builder, priors: Priors, starts: list[Floats], near: Floats
) -> tuple[Laplace, list[Floats]]:
    """Climb on all the rows, and widen a low-rank basis for as long as the climbs outrun it."""
    room = np.append(np.zeros(len(priors.extras)), 0 * starts[0][len(priors.extras) :] - 0.25)
    room[SCALE] = 0.25
    for _ in range(5):
        likelihood = builder.build(np.array(starts) + room, near)
        peaks = distinct_peaks([climb(likelihood, priors, start) for start in starts])
        moved = min(np.abs(peaks[0][0] - start).max() for start in starts)
        starts = [point for point, _ in peaks]
        near = likelihood.value_and_mode(starts[0])[1]
        likelihood = replace(likelihood, near=near)
        if moved < 0.1 or builder.error(likelihood, starts[0][None]) < ACCEPTABLE_ERROR / 5:
            break
    return likelihood, starts


def _without_needless_extras(
    builder: Builder, priors: Priors, likelihood: Laplace, points: list[Floats]
) -> tuple[Builder, Priors, Laplace, list[Floats]]:
    """Each must earn its place. A chance of an extra zero that the data merely fail to rule out,
    about one in n, would cost a true Poisson model as many nats as its typical count. And with few
    rows, a needless overdispersion would blur the mean."""
    for name in reversed(priors.extras):
        place, other = list(priors.extras).index(name), builder.without(name)
        fewer = replace(priors, extras={k: v for k, v in priors.extras.items() if k != name})
        # Without the extra, the process may take over its job. That is no gain, so it may not.
        start = np.delete(points[0], place)
        plain = Laplace(replace(likelihood.process, sample=other.sample), likelihood.near)
        top = likelihood.value_and_mode(points[0])[0]
        if top - plain.value_and_mode(best_extras(plain, fewer, start))[0] <= WORTH_AN_EXTRA:
            starts = [np.delete(point, place) for point in points]
            builder, priors = other, fewer
            likelihood, points = _polish(builder, priors, starts, likelihood.near)
    return builder, priors, likelihood, points


def _with_better_noise(
    builder: Builder, priors: Priors, likelihood: Laplace, points: list[Floats]
) -> tuple[Builder, Priors, Laplace, list[Floats]]:
    """Under the wrong noise the process took up some of the misfit, so the choice is made twice."""
    for _ in range(2):
        if not (found := better_noise(likelihood, points[0])):
            break
        family, slopes, extras = found
        starts = [np.append(extras, point[len(priors.extras) :]) for point in points]
        builder = builder.with_family(family, slopes)
        priors = replace(priors, extras={name: EXTRA_PRIORS[name] for name in family.extras})
        likelihood, points = _polish(builder, priors, starts, likelihood.near)
    return builder, priors, likelihood, points


def find_modes(builder: Builder, request: Request, meter: Meter) -> tuple[Builder, Search, Floats]:
    """With the builder for the family that is kept, and the linear predictor at the best mode."""

    def log_evidence(search: Search) -> float:
        return search.modes[0].log_mass + len(search.priors.extras) * np.log(2 * np.pi) / 2

    found = [_modes_for_link(own, request, meter) for own in builder.by_link()]
    return max(found, key=lambda own: log_evidence(own[1]))


def _modes_for_link(
    builder: Builder, request: Request, meter: Meter
) -> tuple[Builder, Search, Floats]:
    sample, priors = builder.sample, priors_for(builder.sample, request)
    few = sample.take(_pilot_rows(sample))
    pilot = Laplace(Process.build(few, None), rough_predictor(few))
    pilot = replace(pilot, near=pilot.value_and_mode(first_point(sample))[1])
    peaks = [climb(pilot, priors, first_point(sample), 0.05)]
    pilot = replace(pilot, near=pilot.value_and_mode(peaks[0][0])[1])
    others = _ladder_starts(pilot, priors, *peaks[0]) if request.starts > 1 else []
    for start in others[: request.starts - 1]:
        peaks.append(climb(pilot, priors, start, 0.05))
        meter.advance()
    points = [point for point, _ in distinct_peaks(peaks)][:3]
    near = pilot.near if few.rows == sample.rows else rough_predictor(sample)
    likelihood, points = _polish(builder, priors, points, near)
    if few.rows < sample.rows and request.starts > 1:
        family, counts = likelihood.split(points[0])[0], likelihood.counts
        slopes = family.derivatives(counts.values, likelihood.near, counts.trials)[0]
        if found := ripple(sample, slopes, slopes**2 / 2 + np.mean(slopes**2) / 2):
            start = points[0].copy()
            start[len(priors.extras) + found[0]], start[SCALE] = found[1], start[SCALE].clip(max=0)
            likelihood, points = _polish(builder, priors, [*points, start], likelihood.near)
    for step in (_without_needless_extras, _with_better_noise):
        builder, priors, likelihood, points = step(builder, priors, likelihood, points)
    modes = [laplace(likelihood, priors, point) for point in points]
    return builder, Search(priors, sorted(modes, key=lambda mode: -mode.log_mass)), likelihood.near
