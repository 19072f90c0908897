"""From the candidates that users list to formulas, and to the settings of each one's kind."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from dprob_mcmc.candidates.glm.request import GLM
from dprob_mcmc.candidates.nonlinear.request import Nonlinear
from dprob_mcmc.candidates.sampled import live as sampled
from dprob_mcmc.candidates.sampled import verification
from dprob_mcmc.candidates.sampled.request import Sampled
from dprob_mcmc.data import columns
from dprob_mcmc.errors import InputError, naming, quoted, require_between, unknown
from dprob_mcmc.families.choices import FAMILIES, GAUSSIAN
from dprob_mcmc.formulas.curves import Curve
from dprob_mcmc.formulas.formula import parse
from dprob_mcmc.formulas.names import quote
from dprob_mcmc.formulas.special import split
from dprob_mcmc.problem import adoption, matching
from dprob_mcmc.problem.mixing import largest_counts
from dprob_mcmc.problem.problem import Problem
from dprob_mcmc.problem.responses import Asked, Resolved


def _curve(request: Nonlinear, names: list[str]) -> tuple[GLM, dict[str, Any]]:
    curve, start = Curve.read(request.expression, names), request.start
    if not curve.parameters:
        raise InputError("The curve has no parameter. Every name in it is a column of the data.")
    if not curve.columns:
        raise InputError(
            f"The curve uses no column. {unknown('column', curve.parameters[-1], names)}"
        )
    if start is not None and not isinstance(start, Mapping):
        raise InputError(f'start must be a dict such as {{"{curve.parameters[0]}": 1.0}}.')
    for name, value in (start or {}).items():
        if name in names:
            raise InputError(f"{name!r} is a column, so it cannot be a parameter too. Rename it.")
        if name not in curve.parameters:
            raise unknown("parameter", str(name), curve.parameters)
        require_between(f"The start of {name!r}", value, -1e100, 1e100)
    text = " + ".join(f"I({quote(name)})" for name in curve.columns)
    settings: dict[str, Any] = {
        "kind": "nonlinear",
        "expression": request.expression,
        "columns": curve.columns,
    }
    settings["start"] = {name: float(value) for name, value in (start or {}).items()}
    return GLM(f"{curve.response} ~ {text}" if curve.response else text, family=GAUSSIAN), settings


def weights_refusal(
    kinds: Mapping[str, dict[str, Any]], formula: str, texts: Mapping[str, str], names: list[str]
) -> InputError:
    """Why a list that needs tables cannot take `weights=`."""
    if others := [label for label, own in kinds.items() if own["kind"] != "linear"]:
        return InputError(
            f"weights= is for Gaussian formulas, and {others[0]!r} is not one. Model the variance "
            "in a Sampled candidate instead."
        )
    main = parse(formula, names).response
    responses = [parse(text, names).response or main for text in texts.values()]
    sources = list(dict.fromkeys(own.source for own in responses if own))
    if len(sources) > 1:
        return InputError(
            f"A weight is a precision on one scale, and the candidates have the responses "
            f"{quoted(sources)}. List those of one response, or leave weights= out."
        )
    return InputError(
        f"weights= are precisions of the formula's response, and every candidate models "
        f'{sources[0]} instead. If they are precisions of that, write "{sources[0]} ~'
        f'{formula.partition("~")[2]}" as the formula.'
    )


@dataclass(frozen=True)
class Listing:
    """A curve or a sampled model stands in `candidates` as a formula that names its variables."""

    candidates: Any
    data: Any
    settings: dict[str, dict[str, Any]] = field(default_factory=dict)
    live: dict[str, sampled.Live] = field(default_factory=dict)
    groups: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def read(cls, candidates: Any, data: Any) -> Self:
        given = candidates.items() if isinstance(candidates, Mapping) else []
        if not any(isinstance(own, Nonlinear | Sampled) for _, own in given):
            return cls(candidates, data)
        found = cls(dict(candidates), columns.as_frame(data))
        for label, own in given:
            with naming(label):
                if isinstance(own, Nonlinear):
                    found.candidates[label], found.settings[label] = _curve(own, list(found.data))
                elif isinstance(own, Sampled):
                    found.live[label], found.candidates[label] = sampled.opened(own), "1"
        return found

    def completed(self, formula: Any, asked: Asked) -> tuple[Any, Asked]:
        """With what the sampled models say of the response, and the user has left unsaid."""
        if not self.live:
            return formula, asked
        declared = [own.declared for own in self.live.values()]
        asked = adoption.with_trials(formula, asked, declared, self.data)
        asked = replace(asked, family=self.family(asked, formula))
        if len(self.live) < len(self.candidates):
            return formula, asked
        return adoption.with_offset(formula, asked, declared, self.data)

    def family(self, asked: Asked, formula: Any) -> Any:
        """Sampled models say what the response is, unless a plain formula needs telling."""
        others = (
            [own for label, own in self.candidates.items() if label not in self.live]
            if self.live
            else []
        )
        stated = [own.family for own in others if isinstance(own, GLM) and own.family]
        if asked.family is not None or not self.live or len(stated) < len(others):
            return asked.family
        if stated or not all(own.is_discrete for own in self.live.values()):
            return stated[0] if stated else None
        if asked.trials is not None or split(formula, list(self.data)).trials:
            return "binomial"
        return (
            "bernoulli" if all(own.observed.max() <= 1 for own in self.live.values()) else "poisson"
        )

    def _as_groups(self, names: list[str], formulas: list[str]) -> None:
        """The reference must take a group's number for a label."""
        parts = [part for text in formulas for part in parse(text, list(self.data), dot=[]).parts]
        for name in (own for own in names if own not in self.groups):
            is_text = columns.is_numbered_factor(self.data[name])
            is_number = any(
                name in part.variables
                and not (part.declares_factor or (is_text and part.is_column))
                for part in parts
            )
            if is_number and columns.holds_numbers(self.data[name]):
                self.warnings.append(
                    f"Column {name!r} is a grouping in one candidate and a number in another, so "
                    "the reference sees a number, and may miss the groups' effects. If it is a "
                    f"label, write C({quote(name)})."
                )
            else:
                self.data[name] = columns.as_factor(self.data[name])
                self.groups.append(name)

    def _terms(
        self, label: str, uses: sampled.Uses, data: pd.DataFrame, bare: Problem
    ) -> list[str]:
        """What the reference must see of a sampled model, apart from the trials and the offset."""
        counts, declared = bare.sample.counts, self.live[label].declared.columns
        names = uses.variables
        if counts and uses.offsets and adoption.shares_offset(uses, data, counts.offset):
            names = uses.columns
        elif counts and uses.offsets:
            self.warnings.append(f"Candidate {label!r}: {adoption.unshared_offset_warning(uses)}")

        def is_of_response(name: str) -> bool:
            """A PyMC model's arrays do not say whether they are its trials or its offset."""
            is_auxiliary = name in bare.frame and name not in bare.formula.variables
            return is_auxiliary or bool(counts and np.array_equal(data[name], counts.trials))

        return [
            f"C({quote(name)})" if name in uses.factors else quote(name)
            for name in names
            if declared or uses.offsets or not is_of_response(name)
        ]

    def match(self, bare: Problem, dropped: int, resolved: Resolved) -> None:
        """Find each sampled model's response and variables. The frame's index holds positions."""
        assert bare.formula.response is not None
        data, left = self.data.iloc[bare.frame.index], list(bare.formula.response.variables)
        top, row_name = largest_counts(bare.sample), partial(columns.row_name, bare.frame.index)
        formulas = [text for label, text in resolved.candidates.items() if label not in self.live]
        for label, live in self.live.items():
            with naming(label):
                if live.is_discrete != (bare.sample.counts is not None):
                    raise InputError(
                        "It models events or counts, and the fit a continuous response. Give "
                        'family="bernoulli", "binomial" or "poisson".'
                        if live.is_discrete
                        else "It has a continuous density, which cannot be compared with the "
                        "probabilities of events or counts."
                    )
                if len(live.observed) == len(data):
                    response = matching.response_of(live, bare)
                uses = live.uses(data, left, list(bare.frame))
                gaps = int(data[uses.variables].isna().any(axis=1).sum())
                matching.require_rows(live, len(data) - gaps, dropped + gaps)
                if gaps:
                    raise InputError(f"Name all of {', '.join(uses.variables)} in the formula.")
                matching.require_trials(uses, bare)
                own = verification.verify(live, top, row_name)
            self._as_groups(uses.groups, formulas)
            text = " + ".join(self._terms(label, uses, data, bare)) or "1"
            self.candidates[label] = text if live.is_discrete else f"{response} ~ {text}"
            self.settings[label] = {
                "kind": "sampled",
                "support": [end if np.isfinite(end) else None for end in (own.lower, own.upper)],
                "parameters": list(sampled.shown(live)),
            }
            self.warnings.extend(
                f"Candidate {label!r}: {w}" for w in sampled.convergence_warnings(live)
            )

    def kinds(
        self, resolved: Resolved, formula: str, texts: Mapping[str, str], frame: pd.DataFrame
    ) -> dict[str, dict[str, Any]]:
        """By label, or none if one seam serves them all."""
        main, found = parse(formula, list(frame)).response, {}
        for label in texts:
            own = resolved.listed[label]
            found[label] = self.settings.get(label) or {
                "kind": "counts" if resolved.settings else "linear"
            }
            if label not in self.settings and (noise := FAMILIES[own["family"]].noise):
                found[label] = {"kind": "glm", "family": own["family"], "link": own["link"]}
                found[label]["support"] = [noise.lowest if noise.lowest > -np.inf else None, None]
        is_shared = all(
            parse(text, list(frame)).response in (None, main) for text in texts.values()
        )
        is_plain = all(own["kind"] in ("linear", "counts") for own in found.values())
        return {} if is_plain and is_shared else found
