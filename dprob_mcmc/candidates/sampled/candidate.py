"""A sampled model in a list of candidates. After loading, only its stored draws are left."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dprob_mcmc.candidates.base import SAMPLES, Candidate, Entry, PosteriorDraws
from dprob_mcmc.candidates.requests import GLM, Nonlinear, Sampled
from dprob_mcmc.candidates.sampled import verification
from dprob_mcmc.candidates.sampled.adapter import ModelAdapter, opened
from dprob_mcmc.candidates.sampled.groups import in_any_group
from dprob_mcmc.candidates.sets import Estimates
from dprob_mcmc.candidates.tabulation.building import moments
from dprob_mcmc.candidates.tabulation.discrete import whole_number_knots
from dprob_mcmc.data.columns import is_factor
from dprob_mcmc.errors import InputError
from dprob_mcmc.formulas.terms import Inputs
from dprob_mcmc.support.arrays import Floats, blocks, spaced

_MEANS, _PLACING_DRAWS = 1000, 40


class SampledCandidate(Candidate):
    """A model that another library has fitted, seen through a `ModelAdapter`."""

    request = Sampled
    has_free_noise = True

    @classmethod
    def accepts(cls, request: Any) -> bool:
        """Any object that is not plainly something else, so that it gets an error that helps."""
        is_ours = isinstance(request, GLM | Nonlinear | Entry)
        return not (is_ours or isinstance(request, str) or type(request).__module__ == "builtins")

    @classmethod
    def read(cls, request: Any, table: pd.DataFrame) -> Entry:
        """Open the model. Its inputs are found by `problem/sampled.py`, once the rows are known."""
        adapter = opened(request)
        return Entry(inputs=Inputs.of(None, {}), settings={"kind": "sampled"}, adapter=adapter)

    def fit(self) -> list[str]:
        self.state["parameters"] = np.array(list(self._adapter.shown().values()) or [np.zeros(1)])
        return []

    def describe(self, formula: str | None) -> str:
        return self.settings.get("description", ModelAdapter.description)

    @property
    def variables(self) -> list[str]:
        return self.context.variables

    @property
    def is_chained(self) -> bool:
        return self.settings.get("chained", True)

    @property
    def frame(self) -> pd.DataFrame:
        """The fitted rows."""
        return self.context.frame

    @property
    def top(self) -> Floats | None:
        """The largest count that each row allows, if it models counts."""
        return self.context.response.largest

    @property
    def _adapter(self) -> ModelAdapter:
        if self.adapter is None:
            raise InputError(
                "This needs the live model, and a saved result holds no code. Pass the result and "
                "the candidate to evaluate, which needs no new sampling."
            )
        return self.adapter

    def posterior_draws(self) -> PosteriorDraws:
        return self._adapter.fitted()

    def _means(self, drawn: PosteriorDraws, draws: list[int], top: Floats) -> Floats:
        """The mean of one trial, by draw and row."""
        rng = np.random.default_rng(0)
        simulated = np.array([drawn.simulate(i, rng) for i in spaced(drawn.count, _PLACING_DRAWS)])
        placed = whole_number_knots(simulated, top)
        knots, weights = placed.values, placed.weights
        means = [moments(knots, drawn.log_density(knots, draw), weights)[0] for draw in draws]
        return means / self.context.response.trials

    @cached_property
    def _can_move(self) -> bool:
        if self._adapter.can_move is not None:
            return self._adapter.can_move
        return verification.predicts_row_by_row(self._adapter, self.frame, self.variables, self.top)

    def _samples(self, drawn: PosteriorDraws) -> Floats:
        if self.top is not None:
            return self._means(drawn, spaced(drawn.count, _MEANS), self.top)
        rng, draws = np.random.default_rng(0), np.arange(SAMPLES) * drawn.count // SAMPLES
        return np.array([drawn.simulate(draw, rng) for draw in draws.tolist()], dtype=float)

    def _places(self, rows: pd.DataFrame) -> list[int]:
        """Find new rows among the fitted ones. Equal predictors must give equal densities."""
        fitted = list(self.frame[self.variables].itertuples(index=False))
        new = list(rows[self.variables].itertuples(index=False))
        places, adapter = {row: place for place, row in enumerate(fitted)}, self._adapter
        if not places.keys() >= set(new):
            remedy = adapter.cannot_move
            raise InputError(f"It can predict only the rows that it was fitted to. {remedy}")
        twins = np.array([places[row] for row in fitted])
        if not verification.has_same_rows(adapter, adapter.fitted(), twins, self.top):
            raise InputError(
                "It predicts differently for fitted rows that have the same predictors, so it uses "
                "a column that could not be recognised. Name that column in the formula."
            )
        return [places[row] for row in new]

    def samples(self, rows: pd.DataFrame) -> Floats:
        groups = [name for name in self.context.groups if is_factor(self.frame[name])]
        if not groups:
            return self._in_fitted_groups(rows)
        return in_any_group(self._in_fitted_groups, rows, self.frame, groups, self.top)

    @np.errstate(all="ignore")
    def _in_fitted_groups(self, rows: pd.DataFrame) -> Floats:
        """Sample new rows, as many at a time as the model has, since its shapes are fixed."""
        if not self._can_move:
            return self._samples(self.posterior_draws())[:, self._places(rows)]
        parts = []
        for part in blocks(len(rows), len(self.frame)):
            repeated = np.resize(np.arange(len(rows))[part], len(self.frame))
            moved = self._adapter.moved(self.frame, rows[self.variables].iloc[repeated])
            parts.append(self._samples(moved)[:, : part.stop - part.start])
        return np.hstack(parts)

    def estimates(self, level: float) -> Estimates:
        draws = zip(self.settings["parameters"], self.state["parameters"], strict=False)
        return Estimates.of(dict(draws), level)

    def maximum(self) -> tuple[float, int]:
        raise InputError(
            "A sampled model has no BIC or AIC. check_reference gives each candidate's "
            "leave-one-out density."
        )
