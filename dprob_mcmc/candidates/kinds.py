"""The tables of candidates' kinds."""

from collections.abc import Callable
from typing import Any

from dprob_mcmc.candidates.base import Candidate
from dprob_mcmc.candidates.correlated.candidates import CorrelatedSet
from dprob_mcmc.candidates.correlated.grouped import ContinuousGroupedCandidate, GroupedCandidate
from dprob_mcmc.candidates.correlated.mixed_candidates import GeneralisedMixedSet
from dprob_mcmc.candidates.distributional.candidate import Distributional
from dprob_mcmc.candidates.glm.candidates import GeneralisedCandidate, GeneralisedSet
from dprob_mcmc.candidates.glm.continuous import ContinuousGLM
from dprob_mcmc.candidates.linear.candidates import LinearCandidate, LinearSet
from dprob_mcmc.candidates.linear.geometry import Geometry
from dprob_mcmc.candidates.nonlinear.candidate import CurveCandidate
from dprob_mcmc.candidates.sampled.candidate import SampledCandidate
from dprob_mcmc.candidates.sets import CandidateSet
from dprob_mcmc.candidates.spaces import Space
from dprob_mcmc.candidates.tabulation.building import Tabulator
from dprob_mcmc.candidates.tabulation.continuous import ContinuousTabulator
from dprob_mcmc.candidates.tabulation.discrete import DiscreteTabulator
from dprob_mcmc.families.discrete import Discrete

CANDIDATES: dict[str, type[Candidate]] = {
    "linear": LinearCandidate,
    "counts": GeneralisedCandidate,
    "glm": ContinuousGLM,
    "distributional": Distributional,
    "nonlinear": CurveCandidate,
    "counts with groups": GroupedCandidate,
    "glm with groups": ContinuousGroupedCandidate,
    "sampled": SampledCandidate,
}
"""The kinds of candidate, by the name that a result stores."""
CLOSED_FORMS: dict[str, Callable[[Geometry, Space, Any, list[Discrete]], CandidateSet]] = {
    "continuous": lambda geometry, space, *_: LinearSet(geometry, space),
    "discrete": GeneralisedSet,
}
"""By the response's measure: the set that scores formulas, given the response and the families."""
RELATED_FORMS: dict[str, Callable[..., CandidateSet]] = {
    "continuous": lambda geometry, space, response, _, *related: CorrelatedSet(
        geometry, space, response.values, *related
    ),
    "discrete": GeneralisedMixedSet,
}
"""The same for related rows, given the structures and the folds too."""
TABULATORS: dict[str, type[Tabulator]] = {
    "continuous": ContinuousTabulator,
    "discrete": DiscreteTabulator,
}
