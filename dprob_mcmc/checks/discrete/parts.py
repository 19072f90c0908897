"""The divergence of a candidate for counts, split into its mean, its dispersion and its zeros."""

from typing import cast

import numpy as np

from dprob_mcmc.checks.discrete.replicates import candidate
from dprob_mcmc.families.discrete import EXTRA_ZEROS, OVERDISPERSION
from dprob_mcmc.reference.latent.posterior import LatentPosterior
from dprob_mcmc.results.record import Result
from dprob_mcmc.support.arrays import Floats, spaced

EXTRAS = {"dispersion": OVERDISPERSION, "zeros": EXTRA_ZEROS}
_DRAWS, _SLOW_DRAWS = 100, 40


def traces(result: Result, model: int, total: Floats | None) -> dict[str, Floats]:
    """By draw, for a few draws. `total` is the stored trace of n KL, if there is one.

    The parts then take up the difference between those draws' mean and that of all of them, each
    as far as it moves with the total.
    """
    own, parts = candidate(result.problem, model), result.parts[1:]
    if total is not None and not parts:
        return {"mean": total, "total": total}
    chosen = spaced(len(result.points), _SLOW_DRAWS if own.kind.extras else _DRAWS)
    needs, totals, shortfalls = result.problem.candidates.needs, [], []
    for draw in cast(LatentPosterior, result.reference).draws(chosen):
        totals.append(-own.fits.log_dprob(draw.moments(needs))[0, 0])
        shortfalls.append(draw.shortfalls(own.kind))
    found = dict(zip(parts, np.transpose(shortfalls), strict=False))
    found = {"mean": np.array(totals) - sum(found.values()), **found}
    if total is not None and np.var(totals) > 0:
        shift = (total.mean() - np.mean(totals)) / np.var(totals, ddof=1)
        found = {name: part + shift * np.cov(part, totals)[0, 1] for name, part in found.items()}
    elif total is not None:
        found["mean"] += total.mean() - np.mean(totals)
    return found | {"total": np.sum(list(found.values()), axis=0)}
