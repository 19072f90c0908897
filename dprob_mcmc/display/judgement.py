"""What the verdict says of single rows, of collinearity, and of whether a misfit matters."""

import pandas as pd

from dprob_mcmc.checks import LEVEL
from dprob_mcmc.checks.consequences.judgement import Conclusion, Judgement
from dprob_mcmc.checks.consequences.notable import NotableRows
from dprob_mcmc.checks.cost.widths import percent
from dprob_mcmc.data.columns import row_name
from dprob_mcmc.scoring.averaging import INTERVAL
from dprob_mcmc.support.arrays import one_blas_thread
from dprob_mcmc.support.wording import figure, joined_by, signed

_NAMED = 3


def _opened(text: str) -> str:
    """Begin a sentence with a row's name, which keeps the case of the user's own word for rows."""
    return f"R{text[1:]}" if text.startswith("row ") else f"The {text}"


def _outliers(notable: NotableRows) -> str:
    rows, problem = notable.rows, notable.rows.case.result.problem
    first, *others = rows.outliers
    is_exact, index = rows.tails.studentised is not None, problem.frame.index
    size = (rows.tails.studentised if is_exact else rows.residuals)[first]  # type: ignore[index]
    expected = rows.fitted[first] * problem.data.response.trials[first]
    value = problem.scaling.response[first] + problem.data.response.origin
    p_value = max(rows.p_outlier[first], 1e-99)
    text = (
        f"{_opened(row_name(index, first))} is an outlier (p = {p_value:.1g}): "
        f"{problem.scaling.name} is {value:g} where {signed(expected)} is expected, a "
        f"{'studentised' if is_exact else 'quantile'} residual of {size:.1f}."
    )
    if not others:
        return text
    names = [row_name(index, place) for place in others[: _NAMED - 1]]
    names += [f"{len(others) - len(names):,} more"] * (len(others) > len(names))
    return f"{text} So {'are' if len(others) > 1 else 'is'} {joined_by(names)}."


def _influential(notable: NotableRows) -> str:
    index, places = notable.rows.case.result.problem.frame.index, notable.influential[:_NAMED]
    names = joined_by([row_name(index, place) for place in places])
    sizes = joined_by([figure(size) for size in notable.rows.influence[places]])
    if len(places) == 1:
        return f"{_opened(names)} pulls hard on the fit, with a Cook's distance of {sizes}."
    return f"{_opened(names)} pull hard on the fit, with Cook's distances of {sizes}."


def notable_rows(notable: NotableRows) -> str | None:
    """Name the rows that matter, and say what changes without them."""
    texts = [_outliers(notable)] if len(notable.rows.outliers) else []
    texts += [_influential(notable)] if len(notable.influential) else []
    these, them = ("that row", "it") if len(notable.places) == 1 else ("those rows", "them")
    if (p_value := notable.p_value_without) is not None:
        texts.append(
            f"The misfit is due to {these} alone: without {them} the model passes "
            f"(p = {p_value:.2g})."
            if p_value > LEVEL
            else f"The misfit remains without {these}."
        )
    if shift := notable.shift:
        texts.append(
            f"Without {them}, the coefficient of {shift.name} goes from {signed(shift.before)} to "
            f"{signed(shift.after)}."
            if shift.errors > 1
            else f"Without {them}, no slope moves by as much as its standard error."
        )
    return " ".join(texts) or None


@one_blas_thread()
def collinearity(judgement: Judgement) -> str | None:
    """Name the predictors that the others nearly determine."""
    if not (found := judgement.slopes.collinear()):
        return None
    first = found[0]
    names = list(dict.fromkeys([first.name, first.partner, *(each.name for each in found)]))
    names[5:] = [f"{len(names) - 5} more"] * (len(names) > 5)
    return (
        f"The terms in {joined_by(names)} are collinear, so their separate effects are poorly "
        f"known: the standard error for {first.name} is {figure(first.factor)} times what it "
        "would be otherwise."
    )


def _effects(judgement: Judgement) -> str | None:
    effects, changed = judgement.effects, judgement.changed_effects
    if not len(changed):
        return (
            "No average effect changes materially under the reference." if effects.labels else None
        )
    first, (lower, upper) = changed[0], effects.reference.interval(INTERVAL)
    text = (
        f"The average effect of {effects.labels[first]} changes materially: it is "
        f"{signed(effects.model.centres[first])} in the model, and "
        f"{signed(effects.reference.centres[first])} under the reference (90% interval "
        f"{signed(lower[first])} to {signed(upper[first])})."
    )
    if others := [effects.labels[place] for place in changed[1:]]:
        others[_NAMED:] = [f"{len(others) - _NAMED} more"] * (len(others) > _NAMED)
        text += f" So {'do those' if len(changed) > 2 else 'does that'} of {joined_by(others)}."
    return text


def _errors(judgement: Judgement) -> str | None:
    if not (error := judgement.error) or "dependence" in judgement.cost.case.faults:
        return None
    if not judgement.is_wrong(error):
        is_close = not judgement.is_large(error.ratio)
        return f"Its standard errors {'hold' if is_close else 'are not clearly wrong'}."
    size, how = (
        max(error.ratio, 1 / max(error.ratio, 1e-9)),
        "small" if error.ratio > 1 else "large",
    )
    return (
        f"Its standard errors do not hold: that of {error.name} is {figure(size)} times too {how}."
    )


def _coverage(judgement: Judgement) -> str | None:
    if not judgement.coverage:
        return None
    whole, worst = judgement.coverage
    text = f"Its 90% intervals cover {whole.value:.0%} of the responses"
    if not worst:
        return f"{text}."
    if worst.p_value <= judgement.level:
        return f"{text}, and only {worst.value:.0%} where {worst.where}."
    return f"{text}, and at worst {worst.value:.0%}, where {worst.where}, which may be chance."


def consequences(judgement: Judgement) -> str | None:
    """Say whether the effects, the standard errors and the intervals hold."""
    texts = (say(judgement) for say in (_effects, _errors, _coverage))
    return " ".join(filter(None, texts)) or None


def finding(judgement: Judgement) -> str:
    """End the verdict in one of the four findings."""
    conclusion, cost = judgement.conclusion, judgement.cost
    limit = f"the tolerance of {100 * judgement.tolerance:.3g}%"
    most = percent(cost.parts["total"].upper)
    if not cost.in_widths:
        limit += f" (a divergence of {figure(judgement.allowed)})"
        most = f"a divergence of {figure(cost.parts['total'].upper)}"
    subject = "The misfit is real, and" if cost.case.faults else "A misfit could have escaped, and"
    harms = joined_by(judgement.harms or [""])
    reasons = {
        Conclusion.ADEQUATE: f"Any misfit is within {limit}.",
        Conclusion.SMALL: f"It is within {limit}.",
        Conclusion.MATTERS: f"Its {harms} are off by more than {limit} allows.",
        Conclusion.UNSURE: f"{subject} may cost up to {most}, against {limit}.",
    }
    return f"Finding: {conclusion.value}. {reasons[conclusion]}"


def effects_table(judgement: Judgement) -> pd.DataFrame:
    """The average effects as text, those that change materially first."""
    table = judgement.effects.table(INTERVAL).map(signed)
    columns = {}
    for name in ("model", "reference"):
        ends = zip(table[f"{name}_lower"], table[f"{name}_upper"], strict=True)
        columns[name] = list(table[name])
        columns[f"{name} interval"] = [f"{low} to {high}" if low else "" for low, high in ends]
    order = list(dict.fromkeys([*judgement.changed_effects, *range(len(table))]))
    return pd.DataFrame(columns, table.index).iloc[order]
