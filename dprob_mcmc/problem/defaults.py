"""What is settled about the reference once the data are checked: its trend and its warps."""

from dataclasses import replace

from dprob_mcmc.errors import quoted, warn
from dprob_mcmc.problem.validation import Checked
from dprob_mcmc.reference.kinds import KINDS
from dprob_mcmc.reference.warps import filled_share

_BLIND = 0.2
"""A predictor whose values fill less than this share of its range hides much from the kernel."""


def settle(checked: Checked, mean: str | None, *, keep_scale: bool) -> Checked:
    """`keep_scale` is for bandwidths or priors that the user gave for the plain predictors."""
    problem = checked.problem
    if not keep_scale and mean != "zero":
        kind = KINDS[problem.specification.noise].load()
        problem = problem.with_sample(kind.shape(problem.sample, may_add_trend=mean is None))
    return note_squeezed(replace(checked, problem=problem))


def note_squeezed(checked: Checked) -> Checked:
    problem, sample = checked.problem, checked.problem.sample
    squeezed = [
        name
        for axis, name in enumerate(problem.predictors)
        if axis not in sample.warps
        and not sample.is_factor[axis]
        and filled_share(sample.unit[:, axis]) < _BLIND
    ]
    if not squeezed:
        return checked
    message = (
        "Far values or a long tail squeeze most rows into a small part of the range of "
        f"{quoted(squeezed)}, which this reference takes on its plain scale. It may miss a misfit "
        "among those rows. Put a logarithm of the column in the data, or check its far values."
    )
    warn(message)
    return replace(checked, warnings=[*checked.warnings, message])
