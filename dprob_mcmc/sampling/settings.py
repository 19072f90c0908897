"""The options of the chains."""

from dataclasses import dataclass
from importlib.util import find_spec

from dprob_mcmc.errors import InputError, require_between, require_choice, require_count

DEFAULT_DRAWS = 750
DEFAULT_TUNE = 100
DEFAULT_CHAINS = 4
DEFAULT_TARGET_ACCEPT = 0.8


@dataclass(frozen=True)
class Sampling:
    """The options that `pm.sample` is given, once they are checked."""

    draws: int = DEFAULT_DRAWS
    tune: int = DEFAULT_TUNE
    chains: int = DEFAULT_CHAINS
    target_accept: float = DEFAULT_TARGET_ACCEPT
    nuts_sampler: str = "pymc"

    def __post_init__(self) -> None:
        require_count("draws", self.draws)
        require_count("tune", self.tune, least=0)
        require_count("chains", self.chains)
        require_between("target_accept", self.target_accept, 0, 1)
        require_choice("nuts_sampler", self.nuts_sampler, ("pymc", "nutpie"))
        if self.nuts_sampler == "nutpie" and find_spec("nutpie") is None:
            raise InputError('nuts_sampler="nutpie" needs nutpie: pip install nutpie.')
