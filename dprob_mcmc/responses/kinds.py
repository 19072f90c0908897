"""The table of responses, by the names that the table of families gives them."""

from dprob_mcmc.families.choices import FAMILIES
from dprob_mcmc.responses.base import Response
from dprob_mcmc.responses.continuous import ContinuousResponse
from dprob_mcmc.responses.counts import Counts
from dprob_mcmc.responses.events import Events
from dprob_mcmc.responses.ordinal import Ordinal

RESPONSES: dict[str, type[Response]] = {
    "continuous": ContinuousResponse,
    "events": Events,
    "counts": Counts,
    "ordinal": Ordinal,
}


def kind_of(family: str) -> type[Response]:
    """The kind of response that a family describes."""
    return RESPONSES[FAMILIES[family].response]
