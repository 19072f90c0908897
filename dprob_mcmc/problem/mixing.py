"""From a list of candidates of several kinds to their set."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from dprob_mcmc.candidates.base import Context
from dprob_mcmc.candidates.kinds import CANDIDATES, TABULATORS
from dprob_mcmc.candidates.mixed import MixedSet
from dprob_mcmc.candidates.sampled.adapter import ModelAdapter
from dprob_mcmc.candidates.scales import Opened
from dprob_mcmc.candidates.tabulation.model import Tabulation
from dprob_mcmc.candidates.tabulation.pareto import pareto_warnings
from dprob_mcmc.data.columns import row_name
from dprob_mcmc.errors import InputError, naming
from dprob_mcmc.problem.scaling import Scaling
from dprob_mcmc.support import limits
from dprob_mcmc.support.arrays import Floats


@dataclass(frozen=True)
class CandidateStates:
    """What is slow or impossible to compute again. Building a problem fills in what it lacks."""

    arrays: dict[int, dict[str, Floats]] = field(default_factory=dict)
    adapters: dict[int, ModelAdapter] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def support_of(settings: Mapping[str, Any]) -> Opened:
    """The interval of responses that a candidate allows, on its own scale."""
    lower, upper = settings.get("support", (None, None))
    return Opened(-np.inf if lower is None else lower, np.inf if upper is None else upper)


def mixed_set(
    kinds: Mapping[str, dict[str, Any]],
    context: Context,
    scaling: Scaling,
    widths: Floats,
    states: CandidateStates,
) -> MixedSet:
    """Fit and tabulate each candidate, unless its state shows that to be done already."""
    response, name_of = context.response, partial(row_name, context.frame.index)
    tabulator = TABULATORS[response.measure](response, widths, scaling.reference, name_of)
    listed, tabulated = [], {}
    for model, (label, settings) in enumerate(kinds.items()):
        scale, state = scaling.scales[model], states.arrays.setdefault(model, {})
        y, adapter = scale.forward(scaling.response), states.adapters.get(model)
        candidate = CANDIDATES[settings["kind"]](context, model, settings, y, state, adapter)
        needs_table = not (candidate.has_own_seam and scale is scaling.reference)
        with naming(label):
            if needs_table and len(y) > limits.TABULATED_ROWS:
                raise InputError(
                    f"A candidate of its kind takes at most {limits.TABULATED_ROWS:,} rows. Fit a "
                    "random sample, from data.sample()."
                )
            notes, batches = [] if state else candidate.fit(), None
            if needs_table and "knots" not in state:
                arrays, batches = tabulator.tabulate(candidate, scale)
                state.update(vars(arrays))
                notes += pareto_warnings(arrays.pareto_k, name_of)
        if needs_table:
            arrays = Tabulation.of(state)
            given = arrays, candidate.rank, response, batches, candidate.is_held_out
            tabulated[model] = tabulator.model(*given)
        listed.append(candidate)
        states.warnings.extend(f"Candidate {label!r}: {note}" for note in notes)
    plain, on_own_scale = context.closed_forms, replace(response, values=scaling.response)
    scales = scaling.scales, scaling.reference, on_own_scale
    return MixedSet(plain.geometry, plain.space, plain, *scales, listed=listed, tabulated=tabulated)
