"""From a plain family and some auxiliary parameters to the family that has them."""

from collections.abc import Callable, Collection
from typing import Any

from dprob_mcmc.families.beta_binomial import BetaBinomial
from dprob_mcmc.families.binomial import Binomial
from dprob_mcmc.families.conway_maxwell import ConwayMaxwell
from dprob_mcmc.families.discrete import (
    EXTRA_ZEROS,
    GENERALISED_DISPERSION,
    MISSING_ZEROS,
    OVERDISPERSION,
    UNDERDISPERSION,
    Discrete,
)
from dprob_mcmc.families.generalised_poisson import GeneralisedPoisson
from dprob_mcmc.families.negative_binomial import NegativeBinomial
from dprob_mcmc.families.poisson import Poisson
from dprob_mcmc.families.zero_deflated import ZeroDeflated
from dprob_mcmc.families.zero_inflated import ZeroInflated

_OVERDISPERSED: dict[type, Callable[[Any], Discrete]] = {
    Binomial: lambda plain: BetaBinomial(plain.link),
    Poisson: lambda plain: NegativeBinomial(),
}


def widened(plain: Discrete, auxiliary: Collection[str]) -> Discrete:
    """The family that has these auxiliary parameters. It cannot have two kinds of dispersion."""
    family = plain
    if OVERDISPERSION in auxiliary:
        family = _OVERDISPERSED[type(plain)](plain)
    elif UNDERDISPERSION in auxiliary:
        family = ConwayMaxwell(plain)
    elif GENERALISED_DISPERSION in auxiliary:
        family = GeneralisedPoisson()
    if MISSING_ZEROS in auxiliary:
        family = ZeroDeflated(family)
    return ZeroInflated(family) if EXTRA_ZEROS in auxiliary else family
