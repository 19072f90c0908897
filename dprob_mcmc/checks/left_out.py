"""Leave-one-out scores of several models, on the same rows and the response's own scale."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from dprob_mcmc.results.leave_one_out import total
from dprob_mcmc.results.record import Result
from dprob_mcmc.support.arrays import one_blas_thread

REFERENCE = "reference"


@dataclass(frozen=True)
class LeftOut:
    pointwise: pd.DataFrame
    """log p(y_i | the other rows), by row and model. It is NaN where the others cannot tell."""
    unreliable: frozenset[str]
    """The models whose scores are probably too high, by Pareto k."""

    @classmethod
    @one_blas_thread()
    def of(cls, result: Result, labels: Iterable[str], *, with_reference: bool = False) -> Self:
        problem, found, unreliable = result.problem, {}, set()
        if with_reference:
            found[REFERENCE] = result.groups["reference_check"]["log_density"].to_numpy()
        scores = result.groups["scores"]
        known = dict(zip(scores["model"].to_numpy(), scores["number"].to_numpy(), strict=True))
        for label in dict.fromkeys(labels):
            model = int(known[label]) if label in known else problem.model(label)
            own = problem.candidates.at_rows(model)
            found[label] = own.left_out_log_density(problem.data.y)
            if not own.is_left_out_reliable:
                unreliable.add(label)
        return cls(pd.DataFrame(found).add(problem.log_jacobian, axis=0), frozenset(unreliable))

    def shared(self, labels: Iterable[str]) -> pd.DataFrame:
        """The rows that all these models predict. One that predicts under half has no column."""
        own = self.pointwise[list(dict.fromkeys(labels))]
        own = own.loc[:, own.notna().mean() >= 0.5].dropna()
        return own if len(own) > 1 else own.iloc[:, :0]

    def table(self, labels: Iterable[str]) -> pd.DataFrame:
        """Each model's score, and its difference from the first, with their standard errors."""
        index = pd.Index(list(dict.fromkeys(labels)), name="model")
        rows = self.shared(index)
        table = pd.DataFrame(np.nan, index, ["elpd", "se", "difference", "difference_se"])
        for label, own in rows.items():
            table.loc[label, ["elpd", "se"]] = total(own.to_numpy())
            if index[0] in rows:
                gaps = (own - rows[index[0]]).to_numpy()
                table.loc[label, ["difference", "difference_se"]] = total(gaps)
        return table

    def lead(self, label: str, other: str) -> tuple[float, float]:
        """Of one model over another, with its standard error. NaN if either has no score."""
        rows = self.shared([label, other])
        if label not in rows or other not in rows:
            return np.nan, np.nan
        return total((rows[label] - rows[other]).to_numpy())
