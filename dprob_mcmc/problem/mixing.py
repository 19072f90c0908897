"""From a list of candidates of several kinds to their pool."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dprob_mcmc.candidates.general.left_out import pareto_warnings
from dprob_mcmc.candidates.general.pool import MixedCandidates
from dprob_mcmc.candidates.general.scales import Opened
from dprob_mcmc.candidates.general.tabulated import Arrays, Tabulated
from dprob_mcmc.candidates.general.tabulation import Setting, tabulate
from dprob_mcmc.candidates.pool import Candidates
from dprob_mcmc.candidates.sampled.live import Live
from dprob_mcmc.data.columns import row_name
from dprob_mcmc.errors import InputError, naming
from dprob_mcmc.problem.columns import Columns
from dprob_mcmc.problem.members import KINDS, Making
from dprob_mcmc.problem.scaling import Scaling
from dprob_mcmc.reference.inputs import Sample
from dprob_mcmc.support import limits
from dprob_mcmc.support.arrays import Floats


@dataclass(frozen=True)
class Kept:
    """What is slow or impossible to compute again. Building a problem fills in what it lacks."""

    arrays: dict[int, dict[str, Floats]] = field(default_factory=dict)
    live: dict[int, Live] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def support_of(settings: Mapping[str, Any]) -> Opened:
    lower, upper = settings.get("support", (None, None))
    return Opened(-np.inf if lower is None else lower, np.inf if upper is None else upper)


def largest_counts(sample: Sample) -> Floats | None:
    """For events and counts, the largest that each row allows."""
    if sample.counts is None:
        return None
    is_bounded = sample.family and sample.family.is_bounded
    return sample.counts.trials if is_bounded else np.full(sample.rows, np.inf)


def mixed(
    kinds: Mapping[str, dict[str, Any]],
    plain: Candidates,
    scaling: Scaling,
    sample: Sample,
    frame: pd.DataFrame,
    columns: Columns,
    offset_at: Callable[[pd.DataFrame], Floats],
    variables: list[str],
    kept: Kept,
) -> MixedCandidates:
    counts, is_bounded = sample.counts, bool(sample.family and sample.family.is_bounded)
    top = largest_counts(sample)
    widths = sample.widths if counts is None else np.zeros(sample.rows)
    setting = Setting(
        sample.response, widths, scaling.reference, top, partial(row_name, frame.index)
    )
    members, tabulated = [], {}
    for model, ((label, settings), scale) in enumerate(
        zip(kinds.items(), scaling.scales, strict=True)
    ):
        kind, stored, notes = (
            KINDS[settings["kind"]],
            kept.arrays.setdefault(model, {}),
            list[str](),
        )
        needs_table = not (kind.has_own_seam and scale is scaling.reference)
        response = scale.forward(scaling.response) if counts is None else sample.response
        with naming(label):
            if needs_table and sample.rows > limits.TABULATED_ROWS:
                raise InputError(
                    f"A candidate of its kind takes at most {limits.TABULATED_ROWS:,} rows. Fit a "
                    "random sample, from data.sample()."
                )
            live = kept.live.get(model)
            member = kind.make(
                Making(
                    settings,
                    model,
                    frame,
                    response,
                    plain,
                    columns,
                    offset_at,
                    variables,
                    top,
                    live,
                    stored,
                    notes,
                )
            )
            batches = None
            if needs_table and "knots" not in stored:
                arrays, batches = tabulate(member, scale, setting)
                stored.update(arrays.to_dict())
                notes += pareto_warnings(arrays.pareto_k, setting.row_name)
        if needs_table:
            tabulated[model] = Tabulated(
                Arrays.of(stored), member.rank, counts, is_bounded, batches
            )
        members.append(member)
        kept.warnings.extend(f"Candidate {label!r}: {note}" for note in notes)
    return MixedCandidates(
        plain.geometry, plain.space, plain, members, scaling.scales, tabulated, scaling.response
    )
