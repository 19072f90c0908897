"""A formula with a continuous family that has no closed form, under flat priors."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import expit, logit

from dprob_mcmc.candidates import posterior
from dprob_mcmc.candidates.linear.fits import Shrinkage, fit_columns
from dprob_mcmc.candidates.regression import Mean, Regression
from dprob_mcmc.errors import InputError
from dprob_mcmc.families.choices import FAMILIES
from dprob_mcmc.families.continuous import Continuous
from dprob_mcmc.support.arrays import Floats

Function = Callable[[Floats], Floats]
LINKS: dict[str, tuple[Function, Function]] = {
    "identity": (np.positive, np.positive),
    "log": (np.log, np.exp),
    "logit": (logit, expit),
}
"""Each link and its inverse."""
_STEP = 1e-4
_COLLAPSED = 1e-6


@np.errstate(all="ignore")
def _posterior(
    span: Floats, response: Floats, noise: Continuous, link: str
) -> tuple[posterior.ParameterDraws, float]:
    """Draws of the coefficients of orthonormal columns and then of the auxiliary parameters, and
    the log likelihood at the mode."""
    (forward, inverse), (rows, size) = LINKS[link], span.shape
    start = span.T @ forward(response)
    unit = float(np.sqrt(np.mean((forward(response) - span @ start) ** 2)))
    if not (inverse(span @ start) > noise.lowest).all():
        start = span.T @ np.full(rows, forward(response.mean(keepdims=True))[0])
    start = np.append(start, noise.first_auxiliary(response, inverse(span @ start)))
    units = np.where(np.arange(len(start)) < size, unit, rows**-0.5)

    def by_row(points: Floats, shift: float = 0.0) -> Floats:
        mean = inverse(points[..., :size] @ span.T + shift)
        return noise.log_density(response, mean, points[..., size:])

    def log_density(points: Floats) -> Floats:
        return by_row(points).sum(axis=-1) + noise.log_prior(points[..., size:])

    def loss(place: Floats) -> tuple[float, Floats]:
        point, steps = start + units * place, _STEP * np.diag(units)[size:]
        along = (by_row(point, _STEP * unit) - by_row(point, -_STEP * unit)) @ span
        across = log_density(point + steps) - log_density(point - steps)
        value, slopes = -float(log_density(point)), -np.append(along, across) / (2 * _STEP)
        return (value, slopes) if np.isfinite(slopes.sum() + value) else (1e100, 0 * place)

    place = minimize(loss, 0 * start, jac=True, method="BFGS", options={"gtol": 1e-4}).x
    mode = start + units * place
    misses = np.abs(forward(response) - span @ mode[:size])
    if loss(place)[0] == 1e100:
        raise InputError("No coefficients give it a positive mean in every row. Use the log link.")
    is_tied = np.mean(response == np.median(response)) > 0.5
    if np.median(misses) < (0.1 if is_tied else _COLLAPSED) * unit:
        raise InputError(
            "It fits most rows exactly, so its noise would have no scale. Are most responses tied?"
        )
    steps = 0.02 * min(1.0, float(np.median(misses)) / unit) * np.eye(len(place))
    bends = np.array([loss(place + s)[1] - loss(place - s)[1] for s in steps]) / (2 * steps[0, 0])
    values, vectors = np.linalg.eigh((bends + bends.T) / 2)
    root = units[:, None] * vectors / np.sqrt(np.abs(values).clip(1e-6))
    return posterior.draw(log_density, mode, root, rows), float(by_row(mode).sum())


def support_of_family(family: str) -> list[float | None]:
    """The ends of the responses that a family allows, as a result stores them."""
    noise = FAMILIES[family].load()
    ends = getattr(noise, "lowest", -np.inf), getattr(noise, "highest", np.inf)
    return [end if np.isfinite(end) else None for end in ends]


class ContinuousGLM(Regression):
    """A linear predictor and a link, with noise such as Student's t or the gamma."""

    with_groups: ClassVar = {"kind": "glm with groups"}

    @classmethod
    def settings_for(cls, family: str, link: str) -> dict[str, Any]:
        return {"family": family, "link": link, "support": support_of_family(family)}

    @property
    def noise(self) -> Continuous:
        return FAMILIES[self.settings["family"]].load()()

    def fit(self) -> list[str]:
        plain, link = self.context.closed_forms, self.settings["link"]
        self.require_noise(LINKS[link][0](self.y))
        fit = fit_columns(plain.geometry, plain.space.columns(self.model), Shrinkage())
        draws, peak = _posterior(plain.geometry.basis @ fit.directions, self.y, self.noise, link)
        size = len(fit.shrinkage)
        return self.keep(draws, draws.draws[:, :size] @ fit.root.T, size, peak)

    def mean_at(self, rows: pd.DataFrame) -> Mean:
        design, inverse = self.design_at(rows), LINKS[self.settings["link"]][1]
        return lambda coefficients: inverse(coefficients @ design.T)

    def named(self, parameters: Floats) -> dict[str, Floats]:
        plain, names = self.context.closed_forms, self.context.columns.names
        values = plain.geometry.to_user_units @ parameters.T
        return {names[column]: values[column] for column in plain.estimable(self.model)}

    def describe(self, formula: str | None) -> str:
        return f"{formula}, {self.settings['family']} noise, {self.settings['link']} link"
