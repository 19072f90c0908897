"""A formula for the mean, with others for the spread and the zeros, in a list of candidates."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd

from dprob_mcmc.candidates import posterior
from dprob_mcmc.candidates.base import SAMPLES, STRATA, Candidate
from dprob_mcmc.candidates.distributional.newton import Block, Joint, Peak
from dprob_mcmc.candidates.distributional.parameters import (
    MEAN,
    SPREAD,
    ZEROS,
    ContinuousParameters,
    DiscreteParameters,
    Parameters,
    parameters_of,
)
from dprob_mcmc.candidates.distributional.sides import Side
from dprob_mcmc.candidates.glm.continuous import support_of_family
from dprob_mcmc.candidates.glm.fits import WEAK_PRIOR_SD
from dprob_mcmc.candidates.sets import Estimates
from dprob_mcmc.data.columns import row_name
from dprob_mcmc.errors import InputError
from dprob_mcmc.families.discrete import Discrete
from dprob_mcmc.support.arrays import Floats, spaced
from dprob_mcmc.support.wording import joined_by

SIDES = {"spread": SPREAD, "zero_inflated": ZEROS, "hurdle": ZEROS}
"""The arguments of `GLM` that may be formulas, with the predictor that each is for."""
_WIDENING, _LEVEL_SD = 6.0, 10.0
"""The likelihood of a count levels off where it has no extra zeros or no overdispersion. So those
predictors always have a prior, which is wide unless the likelihood has no maximum."""
_WIDEST_SPREAD = np.log(1e6)
_COUNTING_DRAWS = 48


def side_texts(arguments: Mapping[str, Any]) -> dict[str, str]:
    """The formulas among the arguments of a `GLM`, by the predictor that each is for."""
    texts = ((name, arguments.get(key)) for key, name in SIDES.items())
    return {name: text for name, text in texts if isinstance(text, str)}


@dataclass(frozen=True)
class JointDraws:
    """The `PosteriorDraws` of a regression with several linear predictors."""

    parameters: Parameters
    designs: list[Floats]
    coefficients: list[Floats]
    offset: Floats
    least_at_zero: float = -np.inf
    """A floor for the log chance of a zero."""

    @property
    def count(self) -> int:
        return len(self.coefficients[0])

    def predictors(self, draws: Any) -> list[Floats]:
        pairs = zip(self.coefficients, self.designs, strict=True)
        mean, *others = (coefficients[draws] @ design.T for coefficients, design in pairs)
        return [mean + self.offset, *others]

    def log_density(self, values: Floats, draw: int) -> Floats:
        logs = self.parameters.log_density(values, self.predictors(draw))
        return np.where(values == 0, np.maximum(logs, self.least_at_zero), logs)

    def simulate(self, draw: int, rng: np.random.Generator) -> Floats:
        return self.parameters.simulate(self.predictors(draw), rng)


class Distributional(Candidate):
    """A regression in which the spread or the zeros have terms of their own.

    Its state has the draws of all its `parameters`, and the `peak` of its log likelihood.
    """

    has_free_noise = True

    @classmethod
    def settings_for(cls, family: str, link: str) -> dict[str, Any]:
        return {"family": family, "link": link, "support": support_of_family(family)}

    @cached_property
    def _parameters(self) -> Parameters:
        return parameters_of(self.context.response, **self.settings)

    @cached_property
    def _sides(self) -> dict[str, Side]:
        context, plain = self.context, self.context.closed_forms
        texts = side_texts(self.settings)
        sides = {MEAN: Side(context.columns, plain.geometry, plain.space.columns(self.model))}
        for name in self._parameters.names[1:]:
            sides[name] = Side.of(context.design_of(texts.get(name, "1")), context.frame)
        return sides

    def _with_priors(self, joint: Joint, peak: Peak) -> Joint:
        blocks = []
        for (name, side), block, is_adrift in zip(
            self._sides.items(), joint.blocks, peak.is_adrift, strict=True
        ):
            if name == MEAN:
                precision = side.precision(1.0, np.inf) * is_adrift
            else:
                precision = side.precision(1.0 if is_adrift else _WIDENING, _LEVEL_SD)
            blocks.append(replace(block, precision=precision))
        return replace(joint, blocks=blocks)

    def _separation(self, peak: Peak) -> list[str]:
        sides = zip(self._sides.items(), peak.is_adrift, strict=True)
        names = [name for (name, side), is_adrift in sides if is_adrift and side.variables]
        if not names:
            return []
        return [
            f"Its likelihood has no maximum in the terms of the {joined_by(names)}, as when the "
            "rows of one level have no zeros, or nothing else. Those slopes get a weak normal "
            f"prior, with a standard deviation of {WEAK_PRIOR_SD:g} for a factor's level or for "
            "two standard deviations of a number, and the largest owe their size to it."
        ]

    def _require_spread(self, peak: Peak) -> None:
        if np.ptp(peak.predictors[1]) > _WIDEST_SPREAD or peak.is_adrift[1]:
            where = row_name(self.context.frame.index, int(peak.predictors[1].argmin()))
            raise InputError(
                f"It can fit {where} and its like exactly, so the spread there has no size. Give "
                "the spread fewer terms, or merge its rare levels."
            )

    def _require_zeros(self) -> None:
        zeros = np.flatnonzero(self.y == 0)
        if self.settings.get("truncated") and len(zeros):
            where = row_name(self.context.frame.index, zeros[0])
            raise InputError(
                f"It is truncated, but the count is 0 in {where}. Drop the zeros, or give them a "
                "chance of their own with hurdle=True."
            )
        if self.settings.get("hurdle") and not len(zeros):
            raise InputError("It has a hurdle, but no count is 0. Give truncated=True instead.")

    def fit(self) -> list[str]:
        family, sides = self._parameters, list(self._sides.values())
        self._require_zeros()
        if self.settings.get("spread") and SPREAD not in family.names:
            raise InputError("With two values, the mean fixes the spread. Leave spread out.")
        if family.has_scale:
            self.require_noise(family.rough(self.y))
        blocks = [Block(sides[0].span, self.context.response.offset)]
        joint = Joint(self.y, family, blocks + [Block(side.span) for side in sides[1:]])
        if not joint.log_density(start := joint.start()) > -np.inf:
            raise InputError(
                "No coefficients give it a positive mean in every row. Use the log link."
            )
        peak, notes = joint.maximised(start), []
        height = family.log_density(self.y, list(peak.predictors)).sum()
        self.state["peak"] = np.array([height, len(peak.coefficients)])
        if family.has_scale:
            self._require_spread(peak)
        else:
            joint, notes = self._with_priors(joint, peak), self._separation(peak)
            peak = joint.maximised(start if peak.is_adrift.any() else peak.coefficients)
        drawn = posterior.draw(joint.log_density, peak.coefficients, peak.root, len(self.y))
        parts = zip(sides, joint.places, strict=True)
        self.state["parameters"] = np.hstack([drawn.draws[:, at] @ s.loadings.T for s, at in parts])
        return notes + drawn.warnings

    @cached_property
    def _coefficients(self) -> list[Floats]:
        ends = np.cumsum([len(side.loadings) for side in self._sides.values()])
        return np.split(self.state["parameters"], ends[:-1], axis=1)

    def _at(self, rows: pd.DataFrame) -> JointDraws:
        designs = [side.at(rows) for side in self._sides.values()]
        return JointDraws(
            self._parameters, designs, self._coefficients, self.context.offset_at(rows)
        )

    def posterior_draws(self) -> JointDraws:
        """The reference can never be quite sure that zeros are impossible. So a truncated count is
        charged for that doubt as though one row in all might be a zero."""
        draws = self._at(self.context.frame)
        is_truncated = self.settings.get("truncated")
        return replace(draws, least_at_zero=-np.log(len(self.y))) if is_truncated else draws

    @np.errstate(all="ignore")
    def samples(self, rows: pd.DataFrame) -> Floats:
        draws = self._at(rows)
        if not self._parameters.has_scale:
            return self._parameters.mean(draws.predictors(slice(None)))
        order = np.random.default_rng(0).permutation(SAMPLES // 2) % draws.count
        predictors = draws.predictors(np.append(order, order[::-1]))
        return cast(ContinuousParameters, self._parameters).quantile(STRATA[:, None], predictors)

    def means(self, rows: pd.DataFrame) -> Iterator[Floats]:
        draws = self._at(rows)
        return (self._parameters.mean(draws.predictors(draw)) for draw in range(draws.count))

    def families_at(self, rows: pd.DataFrame) -> list[tuple[Discrete, Floats]]:
        draws, family = self._at(rows), cast(DiscreteParameters, self._parameters)
        each = map(draws.predictors, spaced(draws.count, _COUNTING_DRAWS))
        return list(map(family.family_at, each))

    def estimates(self, level: float) -> Estimates:
        pairs = zip(self._sides.items(), self._coefficients, strict=True)
        by_side = self._parameters.reported({name: side.named(x) for (name, side), x in pairs})
        named = {
            f"{name}: " * (name != MEAN) + column: draws
            for name, columns in by_side.items()
            for column, draws in columns.items()
        }
        return Estimates.of(named, level)

    def maximum(self) -> tuple[float, int]:
        height, count = self.state["peak"]
        return float(height), int(count)

    @property
    def variables(self) -> list[str]:
        return [name for side in self._sides.values() for name in side.variables]

    @property
    def rank(self) -> int:
        return sum(
            side.span.shape[1] for name, side in self._sides.items() if name in (MEAN, ZEROS)
        )

    def describe(self, formula: str | None) -> str:
        words = [
            f"{formula}, {self.settings['family'].replace('_', ' ')}, {self.settings['link']} link"
        ]
        for key in (*SIDES, "truncated"):
            if value := self.settings.get(key):
                words.append(key.replace("_", "-") + f" ~ {value}" * isinstance(value, str))
        return ", ".join(words)
