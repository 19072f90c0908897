"""The tests of a candidate with no closed form. They need no refit.

If a model is right, its data at one draw from its posterior are like any others simulated at that
draw (Johnson, 2007). So their normal scores are independent and standard normal, whatever the model
is, and the tests of a linear model apply to them. The directions in which the parameters move the
mean are taken out first, which leaves little to the choice of the draw.
"""

from dataclasses import replace

import numpy as np
from scipy.special import chdtr, chdtrc

from dprob_mcmc.candidates.general.tabulated import Tabulated
from dprob_mcmc.checks import LEVEL, shape, spread
from dprob_mcmc.checks.departures import Departure, Emphasis, departures, most_curves
from dprob_mcmc.checks.discrete.mean import EMPHASIS
from dprob_mcmc.checks.discrete.noise import two_sided
from dprob_mcmc.checks.evidence import (
    Frame,
    is_spanned,
    likeliest_shapes,
    other_lines,
    weigh_departures,
)
from dprob_mcmc.checks.leftovers import Leftovers
from dprob_mcmc.checks.outcome import BAYES_FACTOR, Outcome, Trial, lowest
from dprob_mcmc.checks.simulation import LeastSquares, Simulator
from dprob_mcmc.errors import InputError
from dprob_mcmc.reference.inputs import Sample
from dprob_mcmc.support import runner
from dprob_mcmc.support.arrays import Floats

NOISE_TESTS = {"spread": spread.statistics, "shape": shape.statistics}
_NEARLY = 0.05


def _outside(span: Floats, values: Floats) -> Floats:
    return values - span @ (span.T @ values)


def _at_the_pivot(own: Tabulated) -> Tabulated:
    """Shrunken fitted values go with their residuals, and a draw's mean does not."""
    mean, variance = own.arrays.pivot_moments
    return replace(own, arrays=replace(own.arrays, mean=mean, variance=variance))


def _sharpened(sample: Sample, own: Tabulated) -> Tabulated:
    """A span from draws is a little off. A level or a line that nearly lies in it is put in whole,
    or the error would pass for a way in which the mean can be wrong."""
    span, root, numbers = own.span, own.working.root_weight, sample.unit[:, ~sample.is_factor]
    for column in (root, *(root * (x - np.average(x, weights=root**2)) for x in numbers.T)):
        if is_spanned(span, column, _NEARLY) and not is_spanned(span, column, 1e-10):
            span = np.linalg.qr(np.column_stack([span, column]))[0]
    return replace(own, arrays=replace(own.arrays, span=span))


def _frame(sample: Sample, own: Tabulated, knows_variance: bool = False) -> Frame:
    root = own.working.root_weight
    return Frame(own.span, other_lines(sample, own.span, root), root, knows_variance)


def _departures(
    sample: Sample, own: Tabulated, trial: Trial, emphasis: Emphasis
) -> list[Departure]:
    has_level = is_spanned(own.span, own.working.root_weight)
    return departures(sample, own.working.values, trial.is_best, emphasis, has_level)


def _wild(
    sample: Sample, own: Tabulated, source: LeastSquares, trial: Trial, emphasis: Emphasis
) -> Floats:
    simulator, length = (
        Simulator(source, trial.simulation, trial.seed),
        np.linalg.norm(source.residual),
    )
    options = _departures(sample, own, trial, emphasis)
    return weigh_departures(
        options,
        _frame(sample, own),
        lambda batch: simulator.residuals(batch) / length,
        trial.count,
        trial.cores,
        trial.show,
    )


def _conflict(span: Floats, scores: Floats, with_size: bool) -> float:
    """The other tests cannot see a level, a slope or a noise's size that the prior holds wrong.
    It is made conservative, so that it is not blamed for another part's fault."""
    basis = np.linalg.qr(np.column_stack([span, np.ones(len(scores))]))[0]
    sizes = (basis**2).T @ np.maximum(scores**2, 1.0)
    found = [chdtrc(basis.shape[1], ((basis.T @ scores) ** 2 / sizes).sum())]
    if with_size:
        found += [tail(len(scores), scores @ scores) for tail in (chdtr, chdtrc)]
    return float(min(8 * min(found), 1.0))


def _continuous(sample: Sample, own: Tabulated, trial: Trial) -> Outcome:
    scores = own.arrays.pivot[0]
    source = LeastSquares(own.span, own.fitted, _outside(own.span, scores))
    values = _wild(sample, own, source, trial, Emphasis())
    p_values = {"mean": lowest(values)}
    if trial.parts[1:]:
        leftovers = Leftovers.of(replace(sample, response=scores), source, trial.seed)
        for part in trial.parts[1:]:
            p_values[part] = lowest(
                NOISE_TESTS[part](leftovers, trial.count, trial.cores, trial.show)
            )
    conflict = None if own.counted_rank else _conflict(own.span, scores, with_size=True)
    return Outcome(values, BAYES_FACTOR, p_values, "draw", conflict)


def _discrete(sample: Sample, own: Tabulated, trial: Trial) -> Outcome:
    stored = own.arrays.pivot
    if trial.count > len(stored) + 1:
        raise InputError(
            f"A sampled model of events or counts has at most {len(stored)} replicates."
        )
    order = runner.generator(trial.seed, 0).permutation(len(stored))
    values = np.vstack([sample.response, stored[order]]).T  # all alike give the moments
    sds = np.sqrt(values.var(axis=1, keepdims=True) + 0.01)
    standard = ((values - values.mean(axis=1, keepdims=True)) / sds)[:, : trial.count]
    residuals, eta = _outside(own.span, standard), own.working.values
    options = _departures(sample, own, trial, EMPHASIS)
    if own.is_bounded and own.counts and own.counts.trials.max() == 1:
        frame = _frame(sample, own, knows_variance=True)
        found = weigh_departures(
            options, frame, lambda batch: residuals[:, batch], trial.count, trial.cores, trial.show
        )
    else:
        found = _wild(sample, own, LeastSquares(own.span, eta, residuals[:, 0]), trial, EMPHASIS)
    p_values, span = {"mean": lowest(found)}, own.span
    if trial.parts[1:] and p_values["mean"] <= LEVEL:  # a wrong mean would pass for overdispersion
        frame, most = _frame(sample, own), most_curves(sample.rows)
        shapes = likeliest_shapes(
            options, frame, residuals[:, 0] / np.linalg.norm(residuals[:, 0]), most
        )
        span = np.linalg.qr(np.hstack([span, shapes * frame.root_weight[:, None]]))[0]
    chance = (values == 0).mean(axis=1, keepdims=True)
    zeros = ((values == 0) - chance)[:, : trial.count] / np.sqrt(chance + 0.05)
    # The covariance of those with the residuals. What an error in the mean would add is taken off.
    pull = -(chance / np.sqrt(chance + 0.05) / sds)[:, 0] * values.mean(axis=1)
    statistics = {
        "dispersion": (sds**2 / (sds**2 + 0.1) * _outside(span, standard) ** 2).sum(axis=0),
        "zeros": zeros.sum(axis=0) - (span.T @ pull) @ (span.T @ standard),
    }
    p_values |= {part: two_sided(statistics[part]) for part in trial.parts[1:]}
    return Outcome(
        found, BAYES_FACTOR, p_values, "draw", _conflict(own.span, standard[:, 0], with_size=False)
    )


def run(sample: Sample, own: Tabulated, trial: Trial) -> Outcome:
    return (_discrete if own.counts else _continuous)(
        sample, _sharpened(sample, _at_the_pivot(own)), trial
    )
