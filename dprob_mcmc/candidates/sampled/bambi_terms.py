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
    """Refuse a weighted or a censored response."""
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
    formulas = model.formula.main, *model.formula.additionals
    main, *others = map(formulae.model_description, formulas)
    used = {name for part in (main, *others) for term in part.terms for name in term.var_names}
    return model.data[[n for n in model.data if n in used | main.response.var_names]].dropna()


def _factors(term: Any, data: pd.DataFrame) -> set[str]:
    """The columns that have a level for each of their values, unlike the x of C(x > 0)."""
    parts = [part for part in getattr(term, "components", ()) if part.kind == "categoric"]
    names = ((name, len(part.levels)) for part in parts for name in part.var_names & set(data))
    return {name for name, levels in names if levels == data[name].nunique()}


def _offset(term: Any, data: pd.DataFrame) -> Offset | None:
    """The term as an `Offset`, if it is a column or the logarithm of one."""
    values = np.ravel(term.data)
    for name in (n for n in term.term.var_names if n in data):
        column = data[name].to_numpy(float)
        if np.allclose(values, column):
            return Offset(name, is_logged=False)
        if (column > 0).all() and np.allclose(values, np.log(column)):
            return Offset(name, is_logged=True)
    return None


def uses(model: Any, data: pd.DataFrame) -> Uses:
    """Read from a model's terms the columns, groups, offsets and trials that it depends on."""
    parent, family = model.family.likelihood.parent, model.family
    terms, groups, factors, offsets = set[str](), set[str](), set[str](), list[Offset]()
    for name, component in _components(model).items():
        shared = [_offset(term, data) for term in component.offset_terms.values()]
        is_shared = name == parent and all(shared)
        offsets += [offset for offset in shared if offset and is_shared]
        for entry in component.terms.values():
            if hasattr(entry.term, "factor"):
                groups |= entry.term.factor.var_names
            if not (is_shared and entry in component.offset_terms.values()):
                terms |= entry.term.var_names
                factors |= _factors(getattr(entry.term, "expr", entry.term), data)
    trials, counted = None, None
    if family.likelihood.name in ("Binomial", "BetaBinomial"):
        trials = np.asarray(_response(model).data[:, 1], dtype=float)
        named = (name for name in data if name in _response(model).term.var_names)
        counted = next((name for name in named if np.array_equal(data[name], trials)), None)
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
    shifts = {}
    for component in _components(model).values() if model.center_predictors else ():
        if (intercept := component.intercept_term) and component.common_terms:
            name = intercept.alias or intercept.name
            shifts[name] = np.zeros(draws[name].shape)
            for term in component.common_terms.values():
                means = np.ravel(term.data.mean(axis=0))
                slopes = draws[term.alias or term.name].reshape(len(draws[name]), len(means), -1)
                shifts[name] += (means @ slopes).reshape(draws[name].shape)
    return shifts
