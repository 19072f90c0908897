"""The test of the mean: the Gaussian test's Bayes factor, for a model's weighted residuals.

The weights stay those of the observed fit, so that one factorisation serves every replicate.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.optimize import brentq

from dprob_mcmc.candidates.glm.model import working
from dprob_mcmc.checks.departures import Emphasis, departures
from dprob_mcmc.checks.discrete.replicates import Refits, Regression
from dprob_mcmc.checks.evidence import (
    Frame,
    is_spanned,
    likeliest_shapes,
    other_lines,
    weigh_departures,
)
from dprob_mcmc.checks.simulation import LeastSquares, Simulator
from dprob_mcmc.reference.inputs import Sample
from dprob_mcmc.support.arrays import Floats

EMPHASIS = Emphasis(ends=(1.0, 0.5), waves=(1.5, 1.5, 0.2), surface=5.0)
"""Counts say less than measurements do, and least at the ends of a range. So fine detail is seldom
there to be found, and gets little weight."""


def reach(regression: Regression, eta: Floats) -> Floats:
    """By row, what overdispersion multiplies, in variance = plain variance (1 + s^2 reach)."""
    family = regression.family
    return regression.counts.trials - 1 if family.is_bounded else family.plain.mean(eta)


def _allowing_overdispersion(regression: Regression) -> Regression:
    """The plain family by quasi-likelihood, with the weights that make Pearson's statistic its
    degrees of freedom. That fits a right mean whatever the noise is (Williams, 1982)."""
    regression, counts = replace(regression, family=regression.family.plain), regression.counts
    freedom = max(len(counts.values) - regression.span.shape[1], 1)
    for _ in range(3):
        family, eta = regression.family, regression.eta
        squares = (counts.values - counts.trials * family.mean(eta)) ** 2
        squares, sizes = (
            squares / family.variance(eta, counts.trials).clip(1e-9),
            reach(regression, eta),
        )

        def excess(log_share: float) -> float:
            return float(np.sum(squares / (1 + np.exp(log_share) * sizes))) - freedom  # noqa: B023

        if excess(-30) <= 0:
            break
        share = np.exp(3 if excess(3) >= 0 else brentq(excess, -30, 3, xtol=0.01))
        regression = replace(regression, weights=1 / (1 + share * sizes))
    return regression


def statistics(
    sample: Sample,
    regression: Regression,
    was_chosen: bool,
    count: int,
    seed: int,
    cores: int | None,
    show: bool,
) -> tuple[Floats, Callable[[int], Floats]]:
    """The observed one first, where a low one speaks against the mean; and a function for at most
    so many columns that would mend it.

    A single trial can have no wrong variance, so its replicates are from the model. Any other
    count keeps its own residual with a random sign, or overdispersion would take the blame.
    """
    counts = regression.counts
    is_binary = regression.family.is_bounded and counts.trials.max() == 1
    regression = regression if is_binary else _allowing_overdispersion(regression)
    family, eta, weights = regression.family, regression.eta, regression.weights
    weights = np.ones(len(eta)) if weights is None else weights
    root = (working(family, eta, counts.trials).term_weight * np.sqrt(weights)).clip(1e-5)
    span = np.linalg.qr(root[:, None] * regression.span)[0]

    def standardised(values: Floats, at: Floats) -> Floats:
        found = (family.derivatives(values, at, counts.trials)[0] * weights / root).T
        return found - span @ (span.T @ found)

    source = LeastSquares(span, eta, standardised(counts.values, eta))
    if span.shape[1] == len(eta) or not (length := np.linalg.norm(source.residual)) > 1e-6:
        return np.zeros(count), lambda _: span[:, :0]

    def studentised(own: Refits) -> Floats:
        """Under the observed weights, more of a rare event would mean larger residuals."""
        sizes = (working(family, own.eta, counts.trials).term_weight ** 2).sum(axis=1)
        return standardised(own.values, own.eta) * np.sqrt(root @ root / sizes.clip(1e-3))

    def residuals(batch: slice) -> Floats:
        if not is_binary:
            return Simulator(source, "wild", seed).residuals(batch) / length
        return np.hstack([studentised(own) for own in regression.refits(seed, batch)])

    frame = Frame(span, other_lines(sample, span, root), root, knows_variance=is_binary)
    options = departures(sample, eta, was_chosen, EMPHASIS, is_spanned(span, root))
    shapes = partial(likeliest_shapes, options, frame, source.residual / length)
    return weigh_departures(options, frame, residuals, count, cores, show), shapes
