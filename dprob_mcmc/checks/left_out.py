"""Leave-one-out scores of several models, and whether they bear the weights out.

The difference of two log D-probabilities and that of two leave-one-out scores both estimate how
much better one model predicts than the other. Only the first leans on the reference.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from dprob_mcmc.errors import InputError, require_count
from dprob_mcmc.results.leave_one_out import clear_margin, total
from dprob_mcmc.results.record import Result
from dprob_mcmc.results.tables import summary
from dprob_mcmc.support.arrays import one_blas_thread
from dprob_mcmc.support.compat import InferenceData

REFERENCE = "reference"
_LEADING, _OTHERS = 10, 20


@dataclass(frozen=True)
class LeftOut:
    """Several models' leave-one-out scores."""

    pointwise: pd.DataFrame
    """log p(y_i | the other rows), by row or fold and by model. It is NaN where the others cannot
    tell."""
    unreliable: frozenset[str]
    """The models whose scores are probably too high, by Pareto k."""

    @classmethod
    @one_blas_thread()
    def of(cls, result: Result, labels: Iterable[str], *, with_reference: bool = False) -> Self:
        problem, unreliable = result.problem, set()
        scores = {REFERENCE: result.by_row("log_density")} if with_reference else {}
        labels = list(dict.fromkeys(labels))
        for label, model in zip(labels, result.numbers(labels), strict=True):
            fitted = problem.candidates.at_rows(model)
            scores[label] = fitted.left_out_log_density(problem.data.y)
            if not fitted.is_left_out_reliable:
                unreliable.add(label)
        pooled = {label: problem.by_fold(v + problem.log_jacobian) for label, v in scores.items()}
        return cls(pd.DataFrame(pooled), frozenset(unreliable))

    def shared(self, labels: Iterable[str]) -> pd.DataFrame:
        """The rows that all these models predict. One that predicts under half has no column."""
        rows = self.pointwise[list(dict.fromkeys(labels))]
        rows = rows.loc[:, rows.notna().mean() >= 0.5].dropna()
        return rows if len(rows) > 1 else rows.iloc[:, :0]

    def table(self, labels: Iterable[str]) -> pd.DataFrame:
        """Each model's score, and its difference from the first, with their standard errors."""
        index = pd.Index(list(dict.fromkeys(labels)), name="model")
        rows = self.shared(index)
        table = pd.DataFrame(np.nan, index, ["elpd", "se", "difference", "difference_se"])
        for label, scores in rows.items():
            table.loc[label, ["elpd", "se"]] = total(scores.to_numpy())
            if index[0] in rows:
                gaps = (scores - rows[index[0]]).to_numpy()
                table.loc[label, ["difference", "difference_se"]] = total(gaps)
        return table

    def lead(self, label: str, other: str) -> tuple[float, float]:
        """One model's lead over another, and its standard error. NaN if either has no score."""
        rows = self.shared([label, other])
        if label not in rows or other not in rows:
            return np.nan, np.nan
        return total((rows[label] - rows[other]).to_numpy())


@dataclass(frozen=True)
class Dissent:
    """A model that predicts much better than its weight says."""

    label: str
    lead: float
    """Its lead over the best model, in leave-one-out score."""
    error: float


def contenders(result: Result, table: pd.DataFrame) -> list[str]:
    """The leading models of a summary, and those that could show what the weights have missed:
    the rest of a list, or for each term the heaviest subset that has it."""
    labels = list(table.index)
    if result.is_listed:
        return labels
    has_term = result.groups["scores"]["has_term"].sel(model=labels).to_numpy()
    firsts = np.unique(has_term.argmax(axis=0))
    return labels[:_LEADING] + [labels[i] for i in firsts[firsts >= _LEADING][:_OTHERS]]


def dissent(table: pd.DataFrame, scores: LeftOut) -> Dissent | None:
    """The best predictor among the models whose score is clearly above what their D-probability
    implies, and no more than a standard error below the best model's."""
    best, dissents = table.index[0], []
    for label in scores.pointwise.columns.drop([*scores.unreliable | {best}]):
        lead, error = scores.lead(label, best)
        implied = table["log_dprob"][label] - table["log_dprob"][best]
        if lead > -error and lead - implied > clear_margin(error):
            dissents.append(Dissent(label, lead, error))
    return max(dissents, key=lambda other: other.lead, default=None)


def check_reference(
    idata: InferenceData, models: int | str | Sequence[str] = 5, *, estimator: int = 1
) -> pd.DataFrame:
    """Leave-one-out log predictive densities of the reference and of some candidates.

    `models` is how many of the leading ones to take, or the labels of any. Every density is of the
    response on one scale, whichever scale a candidate models.

    Columns
    -------
    elpd, se
        The sum over rows of log p(y_i | the other rows), and its standard error. Higher is better.
    difference, difference_se
        Against the reference. A candidate that is clearly ahead shows a weak reference.
    reliable
        False if the score is by importance sampling, and Pareto k says that it may be too high.

    A row that alone determines a coefficient, such as a level seen once, is left out of every sum.
    A model with more than half its rows of that kind has no score.
    Under empirical Bayes the hyperparameters have seen all the rows, which flatters the reference.
    """
    result = Result.of(idata)
    if isinstance(models, Iterable):
        labels = [models] if isinstance(models, str) else list(models)
        if not labels:
            raise InputError("models must be a number of models, or at least one label.")
        for label in labels:
            result.problem.model(label)
    else:
        require_count("models", models)
        labels = list(summary(result, estimator).index[:models])
    scores = LeftOut.of(result, labels, with_reference=True)
    table = scores.table([REFERENCE, *labels])
    return table.assign(reliable=~table.index.isin(scores.unreliable))
