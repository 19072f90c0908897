"""The reference's families, and the priors of their auxiliary parameters."""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from dprob_mcmc.families.beta_binomial import BetaBinomial
from dprob_mcmc.families.binomial import Binomial
from dprob_mcmc.families.conway_maxwell import ConwayMaxwell
from dprob_mcmc.families.discrete import (
    AUXILIARY,
    EXTRA_ZEROS,
    MISSING_ZEROS,
    OVERDISPERSION,
    UNDERDISPERSION,
    Discrete,
)
from dprob_mcmc.families.negative_binomial import NegativeBinomial
from dprob_mcmc.families.poisson import Poisson
from dprob_mcmc.families.zero_deflated import ZeroDeflated
from dprob_mcmc.families.zero_inflated import ZeroInflated
from dprob_mcmc.reference.data import HELD, Data
from dprob_mcmc.sampling.priors import Gamma

_OVERDISPERSED: dict[type, Callable[[Any], Discrete]] = {
    Binomial: lambda plain: BetaBinomial(plain.link),
    Poisson: lambda plain: NegativeBinomial(),
}
AUXILIARY_PRIORS = dict.fromkeys(AUXILIARY, Gamma(1.0, 1.0)) | {MISSING_ZEROS: Gamma(1.0, 0.2)}
"""Priors whose densities are highest at zero, which is the plain family. That of the missing zeros
is wide, so that a few rows can show a hurdle, which has lost them all."""
WORTH_A_PARAMETER = 1.0
"""The gain in log likelihood that pays for one more parameter."""


def widened(plain: Discrete, auxiliary: Collection[str]) -> Discrete:
    """The family that has these auxiliary parameters. It cannot have both kinds of dispersion."""
    family = plain
    if OVERDISPERSION in auxiliary:
        family = _OVERDISPERSED[type(plain)](plain)
    elif UNDERDISPERSION in auxiliary:
        family = ConwayMaxwell(plain)
    if MISSING_ZEROS in auxiliary:
        family = ZeroDeflated(family)
    return ZeroInflated(family) if EXTRA_ZEROS in auxiliary else family


def links_to_try(data: Data) -> list[str]:
    """The links to try. The process can mimic any link, but not beside an offset, which it does
    not see. There the reference needs a candidate's own, and a sampled one may have any."""
    counts = data.counts
    if data.mean != HELD or np.ptp(counts.offset) < 1e-9:
        return []
    plains = {name: counts.plain_family.with_link(name) for name in counts.links}
    return [name for name in plains if data.has_free_noise or plains[name] in data.plain_families]


def freedoms(data: Data) -> dict[str, str]:
    """What the reference must try, to be able to be these candidates, with the words for each."""
    words = {name: f"the {name} link" for name in links_to_try(data)}
    if data.mean == HELD and data.has_free_noise and not data.counts.has_known_variance:
        words["own_noise"] = "the zeros and the dispersion that a sampled model may have"
    return words
