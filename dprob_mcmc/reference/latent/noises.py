"""The reference's families, and the priors of their extras."""

from collections.abc import Collection

import numpy as np

from dprob_mcmc.families.beta_binomial import BetaBinomial
from dprob_mcmc.families.binomial import Binomial
from dprob_mcmc.families.conway_maxwell import ConwayMaxwell
from dprob_mcmc.families.discrete import (
    EXTRA_ZEROS,
    EXTRAS,
    MISSING_ZEROS,
    OVERDISPERSION,
    UNDERDISPERSION,
    Discrete,
)
from dprob_mcmc.families.links import LINKS
from dprob_mcmc.families.negative_binomial import NegativeBinomial
from dprob_mcmc.families.zero_deflated import ZeroDeflated
from dprob_mcmc.families.zero_inflated import ZeroInflated
from dprob_mcmc.reference.inputs import HELD, Sample
from dprob_mcmc.sampling.priors import Gamma

NOISES: dict[str, Discrete] = {
    "binary": Binomial(),
    "grouped": BetaBinomial(),
    "counts": ZeroInflated(NegativeBinomial()),
}
"""For each kind of response, the family that the search starts from."""
EXTRA_PRIORS = dict.fromkeys(EXTRAS, Gamma(1.0, 1.0)) | {MISSING_ZEROS: Gamma(1.0, 0.2)}
"""Their densities are highest at zero, which is the plain family. That of the missing zeros is
wide, so that a few rows can show a hurdle, which has lost them all."""
WORTH_AN_EXTRA = 1.0
"""In log likelihood."""


def widened(plain: Discrete, extras: Collection[str]) -> Discrete:
    """The family that has these extras. It cannot have both kinds of dispersion."""
    family = plain
    if OVERDISPERSION in extras:
        family = BetaBinomial(plain.link) if isinstance(plain, Binomial) else NegativeBinomial()
    elif UNDERDISPERSION in extras:
        family = ConwayMaxwell(plain)
    if MISSING_ZEROS in extras:
        family = ZeroDeflated(family)
    return ZeroInflated(family) if EXTRA_ZEROS in extras else family


def links_to_try(sample: Sample) -> list[str]:
    """The process can make one link look like another, but not beside an offset, which it does
    not see. There the reference needs a candidate's own, and a sampled one may have any."""
    family, counts = sample.discrete
    if sample.mean != HELD or not family.is_bounded or np.ptp(counts.offset) < 1e-9:
        return []
    if sample.has_sampled_candidate:
        return list(LINKS)
    return [name for name, link in LINKS.items() if Binomial(link) in sample.plain_families]


def freedoms(sample: Sample) -> dict[str, str]:
    """What the reference must try, to be able to be these candidates, with the words for each."""
    family, counts = sample.discrete
    found = {name: f"the {name} link" for name in links_to_try(sample)}
    is_binary = family.is_bounded and counts.trials.max() == 1
    if sample.mean == HELD and sample.has_sampled_candidate and not is_binary:
        found["own_noise"] = "the zeros and the dispersion that a sampled model may have"
    return found
