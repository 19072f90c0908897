"""What a Bambi model's terms say of the data's columns, and of its trace's intercepts."""

from collections.abc import Mapping
from typing import Any

import formulae
import numpy as np
import pandas as pd

from dprob_mcmc.candidates.sampled.adapter import Offset, Uses
from dprob_mcmc.errors import InputError


def _components(model: Any) -> dict[str, Any]:
    """By name, the likelihood's parameters that have formulas."""
    return getattr(model, "conditional_parameters", None) or model.distributional_components


def _response(model: Any) -> Any:
    return getattr(model, "response_term", None) or model.response_component.term


def require_plain_response(model: Any) -> None:
    if _response(model).is_weighted:
        raise InputError(
            "Bambi's weighted() raises each row's density to a power, after which it does not "
            "integrate to one and has no divergence. If the weights are precisions, model the "
            'noise with them, as in "sigma ~ log(w)".'
        )
    if _response(model).is_censored:
        raise InputError(
            "Its response is censored, and the reference takes every value as exact, so the two "
            "cannot be compared."
        )


def complete_rows(model: Any) -> pd.DataFrame:
    """The columns in use, at the rows that Bambi kept."""
    main, *others = map(
        formulae.model_description, [model.formula.main, *model.formula.additionals]
    )
    used = {name for own in (main, *others) for term in own.terms for name in term.var_names}
    return model.data[[n for n in model.data if n in used | main.response.var_names]].dropna()


def _factors(term: Any, data: pd.DataFrame) -> set[str]:
    """The columns that have a level for each of their values, unlike the x of C(x > 0)."""
    parts = [own for own in getattr(term, "components", ()) if own.kind == "categoric"]
    return {
        name
        for own in parts
        for name in own.var_names & set(data)
        if len(own.levels) == data[name].nunique()
    }


def _offset(term: Any, data: pd.DataFrame) -> Offset | None:
    """If it is a column or the logarithm of one."""
    values = np.ravel(term.data)
    for name in (own for own in term.term.var_names if own in data):
        column = data[name].to_numpy(float)
        if np.allclose(values, column):
            return Offset(name, is_logged=False)
        if (column > 0).all() and np.allclose(values, np.log(column)):
            return Offset(name, is_logged=True)
    return None


def uses(model: Any, data: pd.DataFrame) -> Uses:
    parent, family = model.family.likelihood.parent, model.family
    terms, groups, factors, offsets = set[str](), set[str](), set[str](), list[Offset]()
    for name, component in _components(model).items():
        shared = [_offset(own, data) for own in component.offset_terms.values()]
        is_shared = name == parent and all(shared)
        offsets += [own for own in shared if own and is_shared]
        for own in component.terms.values():
            if hasattr(own.term, "factor"):
                groups |= own.term.factor.var_names
            if not (is_shared and own in component.offset_terms.values()):
                terms |= own.term.var_names
                factors |= _factors(getattr(own.term, "expr", own.term), data)
    trials, counted = None, None
    if family.likelihood.name in ("Binomial", "BetaBinomial"):
        trials = np.asarray(_response(model).data[:, 1], dtype=float)
        named = (own for own in data if own in _response(model).term.var_names)
        counted = next((own for own in named if np.array_equal(data[own], trials)), None)
    return Uses(
        columns=[name for name in data if name in terms],
        groups=[name for name in data if name in groups],
        factors=[name for name in data if name in factors - groups],
        offsets=sorted(offsets),
        link=family.link[parent].name,
        trials=trials,
        trials_column=counted,
    )


def intercept_shifts(model: Any, draws: Mapping[str, Any]) -> dict[str, Any]:
    """By draw, what each intercept gains when Bambi centres the predictors for the sampler."""
    found = {}
    for component in _components(model).values() if model.center_predictors else ():
        if (intercept := component.intercept_term) and component.common_terms:
            name = intercept.alias or intercept.name
            found[name] = np.zeros(draws[name].shape)
            for term in component.common_terms.values():
                means = np.ravel(term.data.mean(axis=0))
                slopes = draws[term.alias or term.name].reshape(len(draws[name]), len(means), -1)
                found[name] += (means @ slopes).reshape(draws[name].shape)
    return found
