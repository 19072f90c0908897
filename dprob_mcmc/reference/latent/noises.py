"""The reference's family for each kind of response, and the priors of its extras."""

from dprob_mcmc.families.beta_binomial import BetaBinomial
from dprob_mcmc.families.binomial import Binomial
from dprob_mcmc.families.discrete import EXTRA_ZEROS, OVERDISPERSION, Discrete
from dprob_mcmc.families.negative_binomial import NegativeBinomial
from dprob_mcmc.families.zero_inflated import ZeroInflated
from dprob_mcmc.sampling.priors import Gamma

NOISES: dict[str, Discrete] = {
    "binary": Binomial(),
    "grouped": BetaBinomial(),
    "counts": ZeroInflated(NegativeBinomial()),
}
EXTRA_PRIORS = {OVERDISPERSION: Gamma(1.0, 1.0), EXTRA_ZEROS: Gamma(1.0, 1.0)}
"""Their densities are highest at zero, which is the plain family."""
