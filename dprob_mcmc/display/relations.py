"""What the verdict says of related rows."""

import numpy as np

from dprob_mcmc.checks.case import Case
from dprob_mcmc.checks.consequences.slopes import understatements
from dprob_mcmc.checks.relations.finding import Finding
from dprob_mcmc.support.arrays import one_blas_thread
from dprob_mcmc.support.wording import figure, joined_by

_PLAIN_RATIO = 1.15
_IN_ANOTHER_FIT = (
    "A fit of this kind cannot take that, so give it to an ordinary formula with the same terms, "
    "and see which effects hold."
)


def _errors(case: Case, finding: Finding) -> str:
    """A clause on the standard error that is understated most, if any clearly is."""
    problem = case.result.problem
    columns, ratios = problem.candidates.estimable(case.model), understatements(case, finding)
    of_slopes = np.where(columns > 0, ratios, 0.0)
    name, ratio = "the overall level", ratios.max()
    if of_slopes.max() > _PLAIN_RATIO:
        name, ratio = problem.columns.names[columns[of_slopes.argmax()]], of_slopes.max()
    return f"the standard error of {name} is {figure(ratio)} times too small" * bool(
        ratio > _PLAIN_RATIO
    )


def remedy(case: Case, finding: Finding) -> str:
    """Say what to add. The slopes of one grouping go into one term."""
    first, term = finding.culprits[0], finding.group_term
    if first.component.is_noise and not case.result.problem.specification.takes_correlation:
        return f"{first.remedy}. {_IN_ANOTHER_FIT}"
    if not any(each.slope for each in finding.culprits):
        return f"{first.remedy}."
    if any(part.columns == first.component.columns for part in finding.fit.structure.components):
        return f"Widen its group effects to take in {term}."
    return f"Add {term} to the formula."


@one_blas_thread()
def sentences(case: Case, finding: Finding | None) -> list[str]:
    """Say that the rows are related, what that costs, and what to do about it."""
    if not finding:
        return []
    first, is_plain = finding.culprits[0], not finding.fit.structure.components
    how = "not independent" if is_plain else "related in a way that the model lacks"
    text = f"The rows are {how} (p = {case.p_values['dependence']:.2g}): {first.finding}."
    cure = remedy(case, finding)
    if first.is_declared:
        return [f"{text} {cure}"]
    if not (errors := _errors(case, finding)):
        return [f"{text} That hardly changes the standard errors. {cure}"]
    rows, worth = case.result.rows, max(round(finding.effective_rows), 1)
    cost = f"T{errors[1:]}"
    if is_plain and worth < rows / _PLAIN_RATIO:
        cost = f"The {rows:,} rows are worth about {figure(worth)}, and {errors}"
    counted = [name for name in case.faults if name in ("dispersion", "zeros")]
    excuse = f" The same cause may be behind the {joined_by(counted)}." if counted else ""
    return [
        f"{text} {cost}. {cure}",
        "Until then, the weights and the intervals are not sound. The test of the mean allows "
        f"for it, roughly.{excuse}",
    ]


def slow_wave(case: Case, finding: Finding | None) -> str | None:
    """A caution for a time or a place that is also a predictor, unless groups repeat it."""
    problem = case.result.problem
    parts = [suspect.component for suspect in finding.culprits] if finding else []
    parts += problem.data.structure.components if problem.data.structure else ()
    names = [name for part in parts for name in part.columns if name in problem.predictors]
    if not (names and case.p_values and all(part.is_noise for part in parts)):
        return None
    if finding and any(not part.is_noise for part in finding.fit.structure.components):
        return None
    along = joined_by(list(dict.fromkeys(names)))
    return f"A slow wave in {along} cannot be told from strong correlation."
