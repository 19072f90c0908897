"""Which further auxiliary parameters the reference needs, and which predictors move them.

Each choice is judged by its marginal likelihood at one set of bandwidths and one scale, less a
price for its parameters. What a candidate may have is priced as by AIC, so that no candidate is
charged for a feature that the data support. What none can have is priced as by BIC.

Extra zeros that move with a predictor move the mean, so every candidate has a stake in them. Only
a sampled candidate can have a dispersion that moves, and without one it is constant.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize

from dprob_mcmc.families.discrete import (
    AUXILIARY,
    DISPERSIONS,
    EXTRA_ZEROS,
    GENERALISED_DISPERSION,
    MISSING_ZEROS,
    OVERDISPERSION,
    UNDERDISPERSION,
    Discrete,
)
from dprob_mcmc.reference.data import HELD, Data
from dprob_mcmc.reference.latent.builder import AUXILIARY_PRIORS, WORTH_A_PARAMETER
from dprob_mcmc.reference.latent.laplace import Laplace
from dprob_mcmc.reference.latent.slopes import Slopes, SlopeTerm, possible_terms, shifted
from dprob_mcmc.support.arrays import Floats

_SLOPE_SD = 2.5
_PROBES = (-2.3, -1.2, 0.0)
"""The logarithms at which a new auxiliary parameter is first tried."""
_PROMISING, _MOST_TRIED = 0.3, 3
"""An addition is fitted if a first look shows this share of its price, and so many at most."""
_NEGLIGIBLE = 1e-3
"""The process's variance that may be left out, in a row, over the variance of that row's noise."""


@dataclass(frozen=True)
class NoiseChoice:
    """The logarithms of some auxiliary parameters, with their slopes."""

    auxiliary: Mapping[str, float]
    slopes: Mapping[SlopeTerm, Floats]
    value: float = -np.inf
    """The log marginal likelihood."""

    def without(self, parameter: str) -> "NoiseChoice":
        auxiliary = {name: log for name, log in self.auxiliary.items() if name != parameter}
        slopes = {term: slope for term, slope in self.slopes.items() if term.parameter != parameter}
        return NoiseChoice(auxiliary, slopes)


@dataclass(frozen=True)
class _Judge:
    """A judge of choices of noise, all under one covariance of the process."""

    likelihood: Laplace
    covariance: Floats

    @property
    def data(self) -> Data:
        return self.likelihood.process.data

    @cached_property
    def _columns(self) -> dict[SlopeTerm, Floats]:
        data, offset = self.data, self.likelihood.counts.offset
        movable = data.counts.moving_parameters(data.has_free_noise)
        terms = [term for parameter in movable for term in possible_terms(data, parameter)]
        return {term: term.columns(data, data.unit, offset) for term in terms}

    def family(self, noise: NoiseChoice) -> Discrete:
        family = self.data.counts.widened(self.likelihood.family.plain, noise.auxiliary)
        family = family.changed(lambda name, _: np.array([noise.auxiliary[name]]))
        return shifted(family, [(t, self._columns[t] @ slope) for t, slope in noise.slopes.items()])

    def _price_of_parameter(self, name: str) -> float:
        if self.data.has_free_noise or name in (OVERDISPERSION, EXTRA_ZEROS):
            return WORTH_A_PARAMETER
        return max(WORTH_A_PARAMETER, np.log(self.data.rows) / 2)

    def _price_of_term(self, term: SlopeTerm) -> float:
        """A price that rises with the terms to choose from, or some would always pass."""
        rivals = sum(other.parameter == term.parameter for other in self._columns)
        return WORTH_A_PARAMETER * max(self._columns[term].shape[1] - 1, 1) + np.log(rivals) / 2

    def merit(self, noise: NoiseChoice) -> float:
        """The log marginal likelihood, less the prices of the parameters and the terms."""
        prices = map(self._price_of_parameter, noise.auxiliary)
        return noise.value - sum([*prices, *map(self._price_of_term, noise.slopes)])

    def valued(self, noise: NoiseChoice) -> NoiseChoice:
        return replace(noise, value=self.likelihood.solve(self.family(noise), self.covariance)[1])

    def with_lines(self) -> "_Judge":
        """Make room for each predictor's main effect. Zeros and counts may move in opposite ways,
        and a process that was fitted with constant zeros has then seen no effect at all."""
        data = self.data
        names = [name for axis, name in enumerate(data.labels) if axis not in data.groups]
        columns = [
            SlopeTerm("", name).columns(data, data.unit, data.counts.offset) for name in names
        ]
        by_row = np.hstack([np.empty((data.rows, 0)), *columns])
        lines = self.likelihood.process.to_coordinates(by_row)
        return replace(self, covariance=np.asfortranarray(self.covariance + lines @ lines.T))

    def reduced(self) -> "_Judge":
        """Keep the few directions that the process can take, where a likelihood costs far less."""
        process, counts = self.likelihood.process, self.likelihood.counts
        plain = self.likelihood.family.plain
        weight = plain.derivatives(counts.values, self.likelihood.near, counts.trials)[1].max()
        factor, order, rank, _ = lapack.dpstrf(self.covariance, tol=_NEGLIGIBLE / weight, lower=1)
        is_cheaper = 0 < rank < len(factor) / 2 and self.data.rows * rank**2 < len(factor) ** 3
        if process.span is not None or not is_cheaper:
            return self
        span, root = np.linalg.qr(np.tril(factor[:, :rank])[np.argsort(order)])
        reduced = replace(process, span=process.at_rows(span), merging=None)
        likelihood = replace(self.likelihood, process=reduced)
        return _Judge(likelihood, np.asfortranarray(root @ root.T))

    def fitted(self, start: NoiseChoice) -> NoiseChoice:
        """The choice at the mode of its auxiliary parameters and its slopes."""
        names, terms = list(start.auxiliary), list(start.slopes)
        if not names:
            return self.valued(start)
        ends = np.cumsum([len(names), *map(len, start.slopes.values())])
        shapes, rates, bends = np.transpose([AUXILIARY_PRIORS[n].coefficients for n in names])
        unit = 4 / np.sqrt(self.data.rows)  # about a standard error

        def noise_at(steps: Floats) -> NoiseChoice:
            logs, *slopes = np.split(unit * steps, ends[:-1])
            auxiliary = dict(zip(names, logs, strict=True))
            return NoiseChoice(auxiliary, dict(zip(terms, slopes, strict=True)))

        def depth(steps: Floats) -> tuple[float, Floats]:
            logs, slopes = np.split(unit * steps, ends[:1])
            value, scores = self.likelihood.scores(self.family(noise_at(steps)), self.covariance)
            by_term = [scores[term.parameter] @ self._columns[term] for term in terms]
            gradient = np.hstack([scores[name].sum() for name in names] + by_term)
            value += shapes @ logs - rates @ np.exp(logs) - slopes @ slopes / (2 * _SLOPE_SD**2)
            value -= bends @ logs**2 / 2
            gradient += np.append(
                shapes - rates * np.exp(logs) - bends * logs, -slopes / _SLOPE_SD**2
            )
            return -value, -unit * gradient

        first = np.hstack([*start.auxiliary.values(), *start.slopes.values()]) / unit
        bounds, options = [(-16 / unit, 5 / unit)] * len(names), {"gtol": 0.03, "ftol": 1e-9}
        bounds += [(-16 / unit, 16 / unit)] * (len(first) - len(names))
        best = minimize(depth, first, jac=True, bounds=bounds, options=options | {"maxfun": 80})
        return self.valued(noise_at(best.x))

    def _further_parameters(self, noise: NoiseChoice) -> Iterator[NoiseChoice]:
        """The choice with each parameter that a first look makes promising. The search for modes
        has already tried overdispersion and extra zeros, but not beside slopes or a hurdle."""
        names = {UNDERDISPERSION, MISSING_ZEROS}
        if noise.slopes or {*noise.auxiliary} - {OVERDISPERSION, EXTRA_ZEROS}:
            names |= {OVERDISPERSION, EXTRA_ZEROS}
        if {*DISPERSIONS} & {*noise.auxiliary}:
            names -= {*DISPERSIONS}
        names &= {*self.data.counts.optional_parameters(self.data.has_free_noise)}
        for name in sorted(names - {*noise.auxiliary}):
            best = noise
            for log in _PROBES:
                tried = self.valued(replace(noise, auxiliary={**noise.auxiliary, name: log}))
                if not tried.value > best.value:
                    break
                best = tried
            if best.value - noise.value > _PROMISING * self._price_of_parameter(name):
                yield best

    def _further_terms(self, noise: NoiseChoice) -> Iterator[NoiseChoice]:
        """The choice with each of the terms that a score test makes most promising."""
        unused = [term for term in self._columns if term not in noise.slopes]
        terms = [term for term in unused if term.parameter in noise.auxiliary]
        if not terms:
            return
        scores, shares = self.likelihood.scores(self.family(noise), self.covariance)[1], {}
        for term in terms:
            score = scores[term.parameter][:, None]
            beside = [self._columns[t] for t in noise.slopes if t.parameter == term.parameter]
            known = np.linalg.qr(score * np.hstack([np.ones_like(score), *beside]))[0]
            new = score * self._columns[term]
            total = new.sum(axis=0)
            new = new - known @ (known.T @ new)
            information = new.T @ new + np.eye(len(total)) / _SLOPE_SD**2
            gain = total @ np.linalg.solve(information, total) / 2
            shares[term] = gain / self._price_of_term(term)
        for term in sorted(terms, key=lambda term: -shares[term])[:_MOST_TRIED]:
            if shares[term] > _PROMISING:
                zeros = np.zeros(self._columns[term].shape[1])
                yield replace(noise, slopes={**noise.slopes, term: zeros})

    def additions(self, noise: NoiseChoice) -> Iterator[NoiseChoice]:
        return chain(self._further_terms(noise), self._further_parameters(noise))

    def _neighbours(self, noise: NoiseChoice) -> Iterator[NoiseChoice]:
        yield from self.additions(noise)
        yield from (noise.without(name) for name in noise.auxiliary if name in AUXILIARY)
        for term in noise.slopes:
            yield replace(noise, slopes={t: noise.slopes[t] for t in noise.slopes if t != term})

    def improved(self, start: NoiseChoice) -> NoiseChoice:
        """Improve a choice by taking any one step that pays, until none does."""
        best = self.fitted(start)
        seen = {frozenset([*start.auxiliary, *start.slopes])}
        while True:
            for neighbour in self._neighbours(best):
                if (key := frozenset([*neighbour.auxiliary, *neighbour.slopes])) not in seen:
                    seen.add(key)
                    if self.merit(tried := self.fitted(neighbour)) > self.merit(best):
                        best = tried
                        break
            else:
                return best

    def reshaped(self, noise: NoiseChoice) -> NoiseChoice:
        """Try the generalised Poisson in place of another dispersion. At the same variance it has
        other tails, for which a reference without it would take extra zeros or missing ones."""
        may_try = GENERALISED_DISPERSION in self.data.counts.optional_parameters(
            self.data.has_free_noise
        )
        if not (may_try and {OVERDISPERSION, UNDERDISPERSION} & {*noise.auxiliary}):
            return noise
        rival = self.improved(NoiseChoice({GENERALISED_DISPERSION: 0.0}, {}))
        return max(noise, rival, key=self.merit)


def better_noise(likelihood: Laplace, point: Floats) -> tuple[Discrete, Slopes, Floats] | None:
    """A family, its slopes and its log auxiliary parameters, unless those at this point will do.

    Only a reference that holds the candidates looks for one.
    """
    data, family = likelihood.process.data, likelihood.family
    if data.mean != HELD or data.counts.has_known_variance:
        return None
    judge = _Judge(likelihood, likelihood.covariance(likelihood.split(point)[1]).copy("F"))
    auxiliary = dict(zip(family.auxiliary, point, strict=False))
    present = NoiseChoice(auxiliary, likelihood.slopes.coefficients)
    if data.has_free_noise and data.counts.optional_parameters(has_free_noise=True):
        # A parameter may not pay until it has a slope, and a hurdle needs two at once.
        zeros = data.counts.zero_parameters(has_free_noise=True)
        others = [names for names in ([OVERDISPERSION], zeros) if {*names} != {*family.auxiliary}]
        starts = [present, *(NoiseChoice(dict.fromkeys(names, -1.0), {}) for names in others)]
    elif present.slopes or any(judge.additions(judge.valued(present))):
        starts = [present]
    else:
        return None
    judge = judge.with_lines().reduced()
    best = judge.reshaped(max(map(judge.improved, starts), key=judge.merit))
    if not (best.slopes or present.slopes) and best.auxiliary.keys() == present.auxiliary.keys():
        return None
    family = data.counts.widened(family.plain, best.auxiliary)
    logs = np.array([best.auxiliary[name] for name in family.auxiliary])
    return family, Slopes(best.slopes), logs
