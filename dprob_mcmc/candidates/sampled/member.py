"""A sampled model in a list of candidates. After loading, only its stored draws are left."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd

from dprob_mcmc.candidates.general.member import SAMPLES, Drawn, Estimates, Member
from dprob_mcmc.candidates.general.table import whole_knots
from dprob_mcmc.candidates.general.tabulation import moments, whole_weights
from dprob_mcmc.candidates.sampled import verification
from dprob_mcmc.candidates.sampled.live import Live
from dprob_mcmc.errors import InputError
from dprob_mcmc.support.arrays import Floats, blocks, spaced

_MEANS, _PLACING_DRAWS = 1000, 40


@dataclass(frozen=True)
class SampledMember(Member):
    live: Live | None
    parameters: dict[str, Floats]
    frame: pd.DataFrame
    """The fitted rows."""
    variables: list[str]
    top: Floats | None
    is_chained: ClassVar[bool] = True

    @property
    def _live(self) -> Live:
        if self.live is None:
            raise InputError(
                "This needs the live model, and a saved result holds no code. Pass the result and "
                "the Sampled candidate to evaluate, which needs no new sampling."
            )
        return self.live

    def drawn(self) -> Drawn:
        return self._live.fitted()

    def _means(self, drawn: Drawn, draws: list[int], top: Floats) -> Floats:
        """For one trial."""
        rng = np.random.default_rng(0)
        simulated = np.array([drawn.simulate(i, rng) for i in spaced(drawn.count, _PLACING_DRAWS)])
        knots, last = whole_knots(np.median(simulated, axis=0), simulated.std(axis=0).clip(1), top)
        knots, weights = knots.T, whole_weights(knots.T, last)
        found = [moments(knots, drawn.log_density(knots, draw), weights)[0] for draw in draws]
        return found / np.where(np.isfinite(top), top, 1)

    @cached_property
    def _can_move(self) -> bool:
        return verification.predicts_row_by_row(self._live, self.frame, self.variables, self.top)

    def _samples(self, drawn: Drawn) -> Floats:
        if self.top is not None:
            return self._means(drawn, spaced(drawn.count, _MEANS), self.top)
        rng, draws = np.random.default_rng(0), np.arange(SAMPLES) * drawn.count // SAMPLES
        return np.array([drawn.simulate(draw, rng) for draw in draws.tolist()], dtype=float)

    def _places(self, rows: pd.DataFrame) -> list[int]:
        """Among the fitted rows. Those with the same predictors must have the same density."""
        fitted, new = (
            list(own[self.variables].itertuples(index=False)) for own in (self.frame, rows)
        )
        places, live = {row: place for place, row in enumerate(fitted)}, self._live
        if not places.keys() >= set(new):
            raise InputError(
                f"It can predict only the rows that it was fitted to. {live.cannot_move}"
            )
        twins = np.array([places[row] for row in fitted])
        if not verification.has_same_rows(live, live.fitted(), twins, self.top):
            raise InputError(
                "It predicts differently for fitted rows that have the same predictors, so it uses "
                "a column that could not be recognised. Name that column in the formula."
            )
        return [places[row] for row in new]

    @np.errstate(all="ignore")
    def samples(self, rows: pd.DataFrame) -> Floats:
        """The model's shapes are fixed, so new rows go through it as many at a time as it has."""
        if not self._can_move:
            return self._samples(self.drawn())[:, self._places(rows)]
        found = []
        for part in blocks(len(rows), len(self.frame)):
            filled = rows[self.variables].iloc[
                np.resize(np.arange(len(rows))[part], len(self.frame))
            ]
            found.append(
                self._samples(self._live.moved(self.frame, filled))[:, : part.stop - part.start]
            )
        return np.hstack(found)

    def estimates(self, level: float) -> Estimates:
        return Estimates.of(self.parameters, level)

    def maximum(self) -> tuple[float, int]:
        raise InputError(
            "A sampled model has no BIC or AIC. check_reference gives each candidate's "
            "leave-one-out density."
        )
