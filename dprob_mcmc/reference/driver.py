"""How any reference is learnt: search for its modes, and sample until the chains have converged."""

from collections.abc import Callable, Generator
from dataclasses import fields, replace
from typing import Any

import numpy as np

from dprob_mcmc.options import Options
from dprob_mcmc.reference.base import Draws, Reference
from dprob_mcmc.reference.data import Data
from dprob_mcmc.reference.gp.approximation import ACCEPTABLE_ERROR, Approximation
from dprob_mcmc.sampling import convergence
from dprob_mcmc.sampling.chains import Sampling
from dprob_mcmc.sampling.hyperparameters import Hyperparameters
from dprob_mcmc.sampling.modes import several_modes, unmixed_modes
from dprob_mcmc.sampling.rounds import Run
from dprob_mcmc.support import runner
from dprob_mcmc.support.arrays import Floats

MOST_DRAWS = 8000
"""No chain is made longer than this unless the user asks."""
_MARGIN = 1.25
_MANY_ROWS = 250
"""With this many, the chains will need workers, which start during the search."""
_PILOT_DRAWS, _MOST_RESTARTS = 40, 2
"""The chains start again when they meet a new mode: so often in their pilot, and again after it."""
_STUCK = 0.15
"""Chains whose ESS is under this share of their draws may have met a new mode."""
_UNMIXED = "The chains do not mix between them, so the averages weight them only roughly."
Figures = dict[str, Any]


def _is_longest(run: Run) -> bool:
    return 1.2 * run.kept * run.every > MOST_DRAWS


def _is_stuck(run: Run, figures: Figures) -> bool:
    return (figures["ess_bulk"] or 0) < _STUCK * run.kept * run.every * run.settings.chains


def _points(reference: Reference, run: Run) -> Floats:
    """The run's hyperparameters as points, by chain and draw."""
    names = *reference.search.priors.auxiliary, "bandwidth", "scale"
    return np.log(np.dstack([run.variables[name] for name in names]))


def _draws(reference: Reference, predictors: list[str], run: Run) -> Draws:
    search, priors, latent = reference.search, reference.search.priors, dict(run.variables)
    values = Hyperparameters(latent.pop("bandwidth"), latent.pop("scale"))
    settings = {"method": "mcmc", **vars(run.settings), "draws": run.kept, "random_seed": run.seed}
    settings["step"] = run.target.step | {
        "refused": float(run.stats["refused"].mean()) if "refused" in run.stats else None,
        "thinning": run.every,
        "is_capped": run.settings.draws is None and _is_longest(run),
    }
    if run.settings.nuts_sampler != "pymc":
        settings["step"]["name"] = "nutpie's NUTS"
    settings |= priors.settings | reference.settings
    log_prior = priors.log_density(values)
    log_prior += sum(prior.log_density(latent[name]) for name, prior in priors.auxiliary.items())
    unmixed = unmixed_modes(search, _points(reference, run))
    notes = several_modes(unmixed, [*priors.auxiliary, *predictors], _UNMIXED)
    draws = Draws(values, settings, latent, run.stats, log_prior, notes)
    return replace(draws, rank_error=reference.rank_error(draws))


def _new_run(reference: Reference, options: Options) -> Run:
    # Workers get these options alone, since the rest may hold models that cannot be pickled.
    given = Sampling(**{field.name: getattr(options, field.name) for field in fields(Sampling)})
    return Run.new(reference.target(options), given, options.random_seed)


def _first_round(
    reference: Reference, options: Options, restarts: int, run: Run | None = None
) -> tuple[Reference, Run]:
    """Start the chains. If a few draws meet further modes, they start again with those."""
    run, how = run or _new_run(reference, options), (options.cores, options.progressbar)
    if restarts and not options.draws and run.target.may_hide_modes:
        pilot = replace(run, settings=replace(run.settings, tune=_PILOT_DRAWS // 4))
        points = _points(reference, pilot.extended(_PILOT_DRAWS, "Exploring", *how))
        if explored := reference.explored(run.target, points, options):
            return _first_round(explored, options, restarts - 1)
    draws = options.draws or reference.first_draws
    return reference, run.extended(draws, "Sampling", *how)


def _longer(run: Run, figures: Figures, options: Options, can_keep: Callable[[int], bool]) -> Run:
    """Make the chains as long as their figures ask for, but 1.5 to 2 times what they are."""
    length = run.kept * run.every
    growth = np.clip(_MARGIN * convergence.shortfall(figures), 1.5, 2.0)
    wanted = min(int(growth * length), MOST_DRAWS)
    if not can_keep(wanted // run.every):
        run = run.thinned()
    label = f"Sampling on, from {convergence.in_words(figures)}"
    return run.extended(wanted // run.every - run.kept, label, options.cores, options.progressbar)


def learn(
    kind: type[Reference], data: Data, options: Options, has_room: Callable[[int], bool]
) -> Generator[Draws, Figures, None]:
    """Draw the hyperparameters of a reference of this kind, by the method in the options.

    The caller scores the draws. If the scores have not converged it sends their figures, and gets
    more draws unless there are to be none. `has_room` says whether so many draws can be scored.
    """
    Approximation(data, options.approximation, options.is_sampled)  # which checks its limits
    if not options.is_sampled:
        yield kind.unsampled(data, options)
        return

    def can_keep(draws: int) -> bool:
        return draws * min(options.chains, 4) <= 4 * kind.most_kept and has_room(
            draws * options.chains
        )

    needs_workers = data.rows >= _MANY_ROWS and not options.draws
    with runner.starting("dprob_mcmc.reference.models", options.cores if needs_workers else 1):
        reference = kind.searched(data, options)
        run = _new_run(reference, options)
    reference, run = _first_round(reference, options, _MOST_RESTARTS, run)
    may_widen, restarts = True, _MOST_RESTARTS
    while True:
        draws, points = _draws(reference, data.predictors, run), _points(reference, run)
        # The draws may have gone where a low-rank basis is too coarse.
        if (
            may_widen
            and draws.rank_error > ACCEPTABLE_ERROR
            and (wider := reference.widened(draws))
        ):
            (reference, run), may_widen = _first_round(wider, options, 0), False
        elif options.draws or _is_longest(run):
            yield draws
            return
        elif convergence.has_converged(figures := convergence.measure(points, None)):
            run = _longer(run, (yield draws), options, can_keep)
        elif (
            restarts
            and _is_stuck(run, figures)
            and (explored := reference.explored(run.target, points, options))
        ):
            (reference, run), restarts = _first_round(explored, options, 0), restarts - 1
        else:
            run = _longer(run, figures, options, can_keep)
