"""The chance of each ordered level at new rows."""

from typing import cast

import numpy as np
import pandas as pd

from dprob_mcmc.candidates.sets import NewRows
from dprob_mcmc.families.discrete import Discrete
from dprob_mcmc.problem.problem import Problem
from dprob_mcmc.reference.latent.posterior import LatentPosterior
from dprob_mcmc.responses.ordinal import Ordinal
from dprob_mcmc.results.record import Result
from dprob_mcmc.support.arrays import Floats, Ints

_LEFT_OUT = 1e-4
"""The lightest models, which hold this much weight together, are left out of an average."""
Pieces = list[tuple[float, Discrete, Floats]]
"""A mixture: each part's weight, its family and its linear predictor."""


def of_candidates(problem: Problem, models: Ints, shares: Floats, rows: pd.DataFrame) -> Pieces:
    """The mixture of these models. It is empty if any of them keeps no family."""
    order, pieces = np.argsort(shares), Pieces()
    for place in order[np.cumsum(shares[order]) > _LEFT_OUT]:
        columns = problem.space.columns(model := int(models[place]))
        design = problem.columns.standardised(problem.geometry, rows, columns)
        new = NewRows(rows, design, problem.offset_at(rows), np.zeros(len(rows)))
        if not (draws := problem.candidates.families_at(model, new)):
            return []
        pieces += [(shares[place] / len(draws), family, eta) for family, eta in draws]
    return pieces


def of_reference(result: Result, rows: pd.DataFrame) -> Pieces:
    """The reference's mixture, unless its rows are related."""
    if (problem := result.problem).data.structure:
        return []
    reference = cast(LatentPosterior, result.reference)
    return reference.families_at(problem.places_at(rows), problem.offset_at(rows))


def with_chances(
    table: pd.DataFrame, problem: Problem, complete: Ints, pieces: Pieces
) -> pd.DataFrame:
    """Add a column for each level to some predictions. The mixture is at their `complete` rows."""
    if not pieces:
        return table
    labels, ones = cast(Ordinal, problem.data.response).labels, np.ones(len(complete))
    chances = np.full((len(table), len(labels)), np.nan)
    total = np.sum([weight * family.quadrature(eta, ones)[1] for weight, family, eta in pieces], 0)
    chances[complete] = total / total.sum(axis=1, keepdims=True)
    return table.assign(**{f"P({label})": chances[:, i] for i, label in enumerate(labels)})
