"""From `model_prior`, `max_terms` and `search` to plain settings, and from those to a prior."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.special import betaln, logit

from dprob_mcmc.candidates.priors import ModelPrior
from dprob_mcmc.errors import InputError, require_between, require_choice, require_count
from dprob_mcmc.options import Options

_FORMS = '"uniform", ("bernoulli", p) or ("beta_binomial", a, b)'


def checked(options: Options) -> dict[str, Any]:
    """Check these three options, and return them as fields of a `Specification`."""
    model_prior, max_terms = options.model_prior, options.max_terms
    search = "auto" if options.search is None else options.search
    require_choice("search", search, ("auto", "exact", "stochastic"))
    if max_terms is not None:
        require_count("max_terms", max_terms, least=0)
    if options.candidates is not None and (max_terms is not None or search == "stochastic"):
        raise InputError("max_terms= and search= apply to subsets, and not to candidates=.")
    prior: list[Any] | None
    match model_prior.tolist() if isinstance(model_prior, np.ndarray) else model_prior:
        case None | "uniform" | ["uniform"]:
            prior = None
        case ["bernoulli", chances]:
            by_term = dict(chances) if hasattr(chances, "keys") else None
            for chance in [chances] if by_term is None else by_term.values():
                if chance is not True and isinstance(chance, int | float) and chance == 1:
                    raise InputError("To keep a term in every model, name it in always=.")
                require_between("Each probability in model_prior", chance, 0, 1)
            named = {str(term): float(chance) for term, chance in (by_term or {}).items()}
            prior = ["bernoulli", float(chances) if by_term is None else named]
        case ["beta_binomial", a, b]:
            for value in (a, b):
                require_between("Each of a beta-binomial prior's a and b", value)
            prior = ["beta_binomial", float(a), float(b)]
        case _:
            raise InputError(f"model_prior must be {_FORMS}, not {model_prior!r}.")
    return {
        "model_prior": prior,
        "max_terms": max_terms if max_terms is None else int(max_terms),
        "search": search,
    }


def model_prior(
    settings: list[Any] | None, terms: int, place_of: Callable[[str], int]
) -> ModelPrior:
    """Make the prior on the models. A term that a mapping leaves out has an even chance."""
    log_odds, sizes = np.zeros(terms), np.arange(terms + 1.0)
    match settings:
        case ["beta_binomial", a, b]:
            return ModelPrior(log_odds, betaln(a + sizes, b + terms - sizes))
        case ["bernoulli", Mapping() as chances]:
            for text, chance in chances.items():
                log_odds[place_of(text)] = logit(chance)
        case ["bernoulli", chance]:
            log_odds[:] = logit(chance)
    return ModelPrior(log_odds, 0 * sizes)
