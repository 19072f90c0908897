"""All the ways in which the rows of one model are related."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from dprob_mcmc.dependence.component import Component
from dprob_mcmc.dependence.covariance import Covariance
from dprob_mcmc.dependence.layout import Layout, Loadings, joined_steps
from dprob_mcmc.families.log_normal import LogNormal
from dprob_mcmc.support.arrays import Floats, Ints


class Relation(NamedTuple):
    """How some new rows are related to the fitted ones."""

    loadings: Loadings
    unknown: Floats
    """By row, the variance of its effects that the fitted rows' effects do not explain."""
    unplaced: Floats
    """The variance of the effects that it does not name. A population's mean leaves those out."""
    independent: float

    def variance(self, noise: Floats) -> Floats:
        """What an interval adds, for these shares of the noise variance. Zero is for a mean."""
        return self.unknown + (noise > 0) * self.unplaced + noise * self.independent


def _distinct(names: Sequence[str]) -> list[str]:
    kept: list[str] = []
    for name in names:
        while name in kept:
            name += "2"
        kept.append(name)
    return kept


@dataclass(frozen=True, eq=False)
class Structure:
    """Independent components. With none, the rows are independent.

    `logs` are the logarithms of all their parameters, in order.
    """

    components: tuple[Component, ...]
    rows: int
    has_noise: bool = True
    """Whether the response has a noise variance, of which time and space then take a share."""
    chosen: Ints | None = None
    """The rows that a pilot fit has, if not all."""

    def take(self, rows: Ints) -> "Structure":
        return replace(self, chosen=rows)

    @cached_property
    def layout(self) -> Layout:
        whole = Layout.joined([component.layout for component in self.components], self.rows)
        return (
            whole
            if self.chosen is None
            else replace(whole, loadings=whole.loadings.take(self.chosen))
        )

    @cached_property
    def priors(self) -> dict[str, LogNormal]:
        pairs = [pair for component in self.components for pair in component.priors.items()]
        return dict(zip(_distinct([name for name, _ in pairs]), (p for _, p in pairs), strict=True))

    @cached_property
    def centre(self) -> Floats:
        """The logs at the centre of their prior."""
        return np.array([prior.centre for prior in self.priors.values()])

    @property
    def bounds(self) -> list[tuple[float, float]]:
        return [prior.bounds for prior in self.priors.values()]

    def log_prior(self, logs: Floats) -> float:
        """Their log density, up to a constant."""
        return float(self.prior_slopes(logs) @ (logs - self.centre)) / 2

    def prior_slopes(self, logs: Floats) -> Floats:
        return (self.centre - logs) / np.square([prior.sd for prior in self.priors.values()])

    @property
    def columns(self) -> list[str]:
        """The columns that say where a row is."""
        return list(dict.fromkeys(name for part in self.components for name in part.columns))

    def _each(self, logs: Floats) -> Iterator[tuple[Component, Floats]]:
        for component in self.components:
            yield component, logs[: len(component.priors)]
            logs = logs[len(component.priors) :]

    def independent(self, logs: Floats) -> float:
        """The share of the noise variance that is independent from row to row."""
        ratios = [np.exp(2 * own[0]) for part, own in self._each(logs) if part.is_noise]
        return 1 / (1 + float(sum(ratios))) if self.has_noise else 1.0

    def _parts(self, logs: Floats) -> Iterator[tuple[Component, Floats, float]]:
        """Each component with its logs, and the size of its unit."""
        unit = self.independent(logs) ** 0.5
        return ((part, own, unit if part.is_noise else 1.0) for part, own in self._each(logs))

    def covariance(self, logs: Floats, root: Floats) -> Covariance:
        """The rows' covariance, over the noise variance. `root` has the roots of their weights."""
        steps = joined_steps([part.steps(own) / unit for part, own, unit in self._parts(logs)])
        return Covariance(self.layout, steps, self.independent(logs), root)

    def relate(self, rows: pd.DataFrame, logs: Floats) -> Relation:
        loadings, (unknown, unplaced) = [], np.zeros((2, len(rows)))
        for part, own, unit in self._parts(logs):
            extension = part.extend(rows, own)
            loadings.append(extension.loadings)
            unknown += unit**2 * extension.variance * extension.is_placed
            unplaced += unit**2 * extension.variance * ~extension.is_placed
        sizes = [part.layout.size for part in self.components]
        joined = Loadings.joined(loadings, sizes, len(rows))
        return Relation(joined, unknown, unplaced, self.independent(logs))

    def estimates(self, logs: Floats, sd: float = 1.0) -> dict[str, float]:
        """The parameters as a reader knows them, given the noise's standard deviation."""
        parts = (part.estimates(own, sd * unit) for part, own, unit in self._parts(logs))
        values = {name: value for estimates in parts for name, value in estimates.items()}
        if not (self.has_noise and values):
            return values
        return values | {"sd(independent noise)": sd * self.independent(logs) ** 0.5}

    def traces(self, points: Floats) -> dict[str, Floats]:
        """The parameters and the correlations that follow from them, at each row of logs."""
        derived = [
            {
                name: value
                for part, own in self._each(logs)
                for name, value in part.correlations(own).items()
            }
            for logs in points
        ]
        sampled = dict(zip(self.priors, np.exp(points.T), strict=True))
        return sampled | {name: np.array([draw[name] for draw in derived]) for name in derived[0]}

    @cached_property
    def folds(self) -> Ints:
        """Each row's part, for leaving out. The first component decides."""
        return self.components[0].folds()
