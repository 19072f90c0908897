"""The subsets of a formula, written out as a list, for a family that has no fast seam."""

from dataclasses import replace
from itertools import compress

import numpy as np

from dprob_mcmc.errors import InputError
from dprob_mcmc.formulas.terms import Formula
from dprob_mcmc.problem import spaces
from dprob_mcmc.problem.preparation import CleanData
from dprob_mcmc.problem.specification import Specification
from dprob_mcmc.support import limits


def written_out(specification: Specification, clean: CleanData, family: str) -> dict[str, str]:
    """Each subset's formula, by its label."""
    formula = specification.parser(clean.frame)(specification.formula)
    space = spaces.build(replace(specification, search="exact"), clean.frame, formula, {})[0]
    if specification.always and (specification.model_prior or [""])[0] == "beta_binomial":
        raise InputError(f"The {family} family takes always= or a beta-binomial prior, not both.")
    most = min(limits.LISTED_SUBSETS, max(limits.LISTED_SUBSET_CELLS // len(clean.frame), 4))
    models = list[int]()
    for block in space.models():
        if len(models := models + block.tolist()) > most:
            raise InputError(
                f"Each subset of the {family} family needs a posterior of its "
                f"own, and these rows allow {most:,} of them. Keep some terms in every model with "
                "always= (--always), set max_terms=, or list the models with candidates=."
            )
    members = space.membership(np.array(models))
    terms = (tuple(compress(formula.terms, has)) for has in members)
    sources = (Formula(None, some, True, frozenset()).source for some in terms)
    return dict(zip(map(space.label, models), sources, strict=True))
