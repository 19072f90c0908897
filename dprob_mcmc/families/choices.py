"""The table of families, by the names that users give them."""

from collections.abc import Callable
from dataclasses import dataclass

from dprob_mcmc.families.binomial import Binomial
from dprob_mcmc.families.continuous import Continuous
from dprob_mcmc.families.discrete import Discrete
from dprob_mcmc.families.gamma import GammaNoise
from dprob_mcmc.families.links import LINKS
from dprob_mcmc.families.negative_binomial import NegativeBinomial
from dprob_mcmc.families.poisson import Poisson
from dprob_mcmc.families.student_t import StudentNoise
from dprob_mcmc.families.zero_inflated import ZeroInflated

GAUSSIAN = "gaussian"


@dataclass(frozen=True)
class Choice:
    response: str
    """Families can be rivals only if they share this."""
    links: tuple[str, ...]
    """The usual one first."""
    build: Callable[[str], Discrete] | None = None
    noise: Continuous | None = None
    """Of a continuous family with no closed form, which only a listed candidate can have."""


FAMILIES = {
    GAUSSIAN: Choice("continuous", ("identity",)),
    "student_t": Choice("continuous", ("identity",), noise=StudentNoise()),
    "gamma": Choice("continuous", ("log", "identity"), noise=GammaNoise()),
    "bernoulli": Choice("events", tuple(LINKS), lambda link: Binomial(LINKS[link])),
    "binomial": Choice("events", tuple(LINKS), lambda link: Binomial(LINKS[link])),
    "poisson": Choice("counts", ("log",), lambda _: Poisson()),
    "negative_binomial": Choice("counts", ("log",), lambda _: NegativeBinomial()),
}


def discrete(family: str, link: str, zero_inflated: bool = False) -> Discrete:
    build = FAMILIES[family].build
    assert build is not None
    return ZeroInflated(build(link)) if zero_inflated else build(link)
