"""The table of listed candidates' kinds, and how each is made from its settings."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import pandas as pd

from dprob_mcmc.candidates.general.member import Member
from dprob_mcmc.candidates.general.posterior import Posterior
from dprob_mcmc.candidates.general.regression import Regression
from dprob_mcmc.candidates.glm import continuous
from dprob_mcmc.candidates.glm.member import GeneralisedMember
from dprob_mcmc.candidates.glm.pool import GeneralisedCandidates
from dprob_mcmc.candidates.linear.fits import Shrinkage, fit_columns
from dprob_mcmc.candidates.linear.member import LinearMember
from dprob_mcmc.candidates.linear.pool import LinearCandidates
from dprob_mcmc.candidates.nonlinear import fit as nonlinear
from dprob_mcmc.candidates.nonlinear.search import Squares
from dprob_mcmc.candidates.pool import Candidates
from dprob_mcmc.candidates.sampled.live import Live, shown
from dprob_mcmc.candidates.sampled.member import SampledMember
from dprob_mcmc.errors import InputError
from dprob_mcmc.families.choices import FAMILIES
from dprob_mcmc.families.normal import ENTROPY, NormalNoise
from dprob_mcmc.formulas.curves import Curve
from dprob_mcmc.problem.columns import Columns
from dprob_mcmc.support.arrays import Floats


@dataclass(frozen=True)
class Making:
    """A kind fills `stored` with its draws, unless a result has given them."""

    settings: dict[str, Any]
    model: int
    frame: pd.DataFrame
    response: Floats
    """On the candidate's own scale."""
    plain: Candidates
    columns: Columns
    offset_at: Callable[[pd.DataFrame], Floats]
    variables: list[str]
    """The predictors, and what the offset needs."""
    top: Floats | None
    live: Live | None
    stored: dict[str, Floats]
    warnings: list[str]

    def design_at(self, rows: pd.DataFrame) -> Floats:
        return self.columns.standardised(
            self.plain.geometry, rows, self.plain.space.columns(self.model)
        )

    def require_noise(self) -> None:
        geometry = self.plain.geometry.with_response(self.response)
        fit = fit_columns(geometry, self.plain.space.columns(self.model), Shrinkage())
        if fit.rss <= 1e-16 * geometry.total_ss:
            raise InputError("It fits the response exactly, so there is no noise to measure it by.")

    def keep(self, found: Posterior, parameters: Floats, size: int, peak: float) -> None:
        self.stored.update(
            parameters=parameters, extras=found.draws[:, size:], peak=np.array([peak, size])
        )
        if not found.has_settled:
            self.warnings.append(
                "Its posterior is far from normal, and the draws from it had not settled, so its "
                "divergence is rough. Write it with fewer parameters, or with others."
            )


def _linear(own: Making) -> Member:
    own.require_noise()
    pool = LinearCandidates(own.plain.geometry.with_response(own.response), own.plain.space)
    return LinearMember(pool, own.model, own.design_at, own.columns.names)


def _counts(own: Making) -> Member:
    pool = cast(GeneralisedCandidates, own.plain)
    return GeneralisedMember(pool, own.model, own.design_at, own.offset_at, own.columns.names)


def _glm(own: Making) -> Member:
    geometry, columns = own.plain.geometry, own.plain.space.columns(own.model)
    noise, link = FAMILIES[own.settings["family"]].noise, own.settings["link"]
    assert noise is not None
    forward, inverse = continuous.LINKS[link]
    fit = fit_columns(geometry, columns, Shrinkage())
    if "parameters" not in own.stored:
        replace(own, response=forward(own.response)).require_noise()
        found, peak = continuous.fit(geometry.basis @ fit.directions, own.response, noise, link)
        size = len(fit.shrinkage)
        own.keep(found, found.draws[:, :size] @ fit.root.T, size, peak)

    def mean_at(rows: pd.DataFrame) -> Callable[[Floats], Floats]:
        design = own.design_at(rows)
        return lambda coefficients: inverse(coefficients @ design.T)

    def name(draws: Floats) -> dict[str, Floats]:
        values = geometry.to_user_units @ draws.T
        return {own.columns.names[c]: values[c] for c in np.setdiff1d(columns, fit.aliased)}

    return Regression(mean_at, own.frame, noise, name, own.stored)


def _nonlinear(own: Making) -> Member:
    names = own.settings["columns"]
    if lost := [name for name in names if name not in own.frame]:
        raise InputError(f"Column {lost[0]!r} is constant. Write its value in the curve.")
    curve = Curve.read(own.settings["expression"], names)

    def mean_at(rows: pd.DataFrame) -> Callable[[Floats], Floats]:
        columns = {name: rows[name].to_numpy(float) for name in names}
        return lambda parameters: curve.at(parameters, columns)[0]

    if "parameters" not in own.stored:
        squares = Squares(curve, {name: own.frame[name].to_numpy() for name in names}, own.response)
        found, rss, notes = nonlinear.fit(squares, own.settings["start"])
        rows, size = len(own.frame), len(curve.parameters)
        own.keep(found, found.draws[:, :size], size, -rows * (ENTROPY + np.log(rss / rows) / 2))
        own.stored["unbounded"] = found.is_unbounded.astype(float)
        own.warnings.extend(notes)
    return Regression(
        mean_at,
        own.frame,
        NormalNoise(),
        lambda x: dict(zip(curve.parameters, x.T, strict=True)),
        own.stored,
    )


def _sampled(own: Making) -> Member:
    if "parameters" not in own.stored and own.live:
        own.stored["parameters"] = np.array(list(shown(own.live).values()) or [np.zeros(1)])
    parameters = dict(
        zip(own.settings["parameters"], own.stored.get("parameters", ()), strict=False)
    )
    return SampledMember(own.live, parameters, own.frame, own.variables, own.top)


@dataclass(frozen=True)
class Kind:
    make: Callable[[Making], Member]
    has_terms: bool = True
    """If not, its formula only names its response and its variables."""
    has_own_seam: bool = False
    """On the reference's scale. It then needs no table."""


KINDS = {
    "linear": Kind(_linear, has_own_seam=True),
    "counts": Kind(_counts, has_own_seam=True),
    "glm": Kind(_glm),
    "nonlinear": Kind(_nonlinear, has_terms=False),
    "sampled": Kind(_sampled, has_terms=False),
}
