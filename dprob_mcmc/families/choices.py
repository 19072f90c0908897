"""The table of families, by the names that users give them. It imports none until it is used."""

from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any, Literal, TypeAlias

GAUSSIAN = "gaussian"
_OF_EVENTS = ("logit", "probit", "cloglog")


@dataclass(frozen=True)
class Family:
    """A family that candidates may have."""

    response: str
    """The kind of response that it describes. Families can be rivals only if they share this."""
    links: tuple[str, ...]
    """The usual one comes first."""
    home: str
    """Its class, as `module:name` within this package."""
    candidate: str = "counts"
    """The kind of candidate that a formula of this family is."""
    has_trials: bool = False
    has_spread: bool = True
    """Whether it has a parameter for its spread, which the mean does not fix."""

    def load(self) -> Any:
        """Import the family's class."""
        return resolve_name(f"{__package__}.{self.home}")


FAMILIES = {
    GAUSSIAN: Family("continuous", ("identity",), "normal:NormalNoise", "linear"),
    "student_t": Family("continuous", ("identity",), "student_t:StudentNoise", "glm"),
    "gamma": Family("continuous", ("log", "identity"), "gamma:GammaNoise", "glm"),
    "beta": Family("continuous", ("logit",), "beta:BetaNoise", "glm"),
    "bernoulli": Family("events", _OF_EVENTS, "binomial:Binomial", has_spread=False),
    "binomial": Family(
        "events", _OF_EVENTS, "binomial:Binomial", has_trials=True, has_spread=False
    ),
    "beta_binomial": Family("events", _OF_EVENTS, "beta_binomial:BetaBinomial", has_trials=True),
    "ordinal": Family("ordinal", ("logit", "probit"), "cumulative:Cumulative"),
    "poisson": Family("counts", ("log",), "poisson:Poisson", has_spread=False),
    "negative_binomial": Family("counts", ("log",), "negative_binomial:NegativeBinomial"),
    "generalised_poisson": Family(
        "counts", ("log",), "generalised_poisson:GeneralisedPoisson", "distributional"
    ),
}
LINK_NAMES = ("identity", *_OF_EVENTS, "log")
FamilyName: TypeAlias = Literal[tuple(FAMILIES)]  # type: ignore[valid-type]
LinkName: TypeAlias = Literal[LINK_NAMES]  # type: ignore[valid-type]
