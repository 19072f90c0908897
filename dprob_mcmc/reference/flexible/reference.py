"""From the data to draws of the flexible reference, by way of a Gaussian pilot fit."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from dprob_mcmc.errors import InputError, quoted
from dprob_mcmc.options import Options
from dprob_mcmc.reference.base import Draws, Reference
from dprob_mcmc.reference.data import Data
from dprob_mcmc.reference.fields import Fields
from dprob_mcmc.reference.flexible.components import levels_for
from dprob_mcmc.reference.flexible.draw import FlexibleDraw
from dprob_mcmc.reference.flexible.gibbs import Gibbs, draws_at
from dprob_mcmc.reference.flexible.posterior import FlexiblePosterior
from dprob_mcmc.reference.flexible.sampler import FlexibleTarget
from dprob_mcmc.reference.flexible.setup import LATENT, Setup, tilting_groups
from dprob_mcmc.reference.gp.approximation import Approximation
from dprob_mcmc.reference.gp.peaks import as_search, distinct_peaks
from dprob_mcmc.reference.gp.search import find_modes
from dprob_mcmc.reference.marginal import other_modes
from dprob_mcmc.reference.process import Weighted
from dprob_mcmc.sampling.coordinates import Coordinates
from dprob_mcmc.sampling.hyperparameters import BANDWIDTHS, SCALE, Hyperparameters, joined
from dprob_mcmc.sampling.modes import (
    SAMPLED_SHARE,
    Search,
    maximise,
    plausible_points,
    separate_modes,
)
from dprob_mcmc.support.progress import progress

_PILOT_DRAWS, _AVERAGED_DRAWS = 30, 150
_FEW_ROWS, _FEWEST_DRAWS = 100, 20
"""Past so many rows, a model that is checked alone gets fewer draws, down to this number."""


def _refusal(name: str, value: str) -> InputError:
    return InputError(
        f'noise="flexible" has a step method of its own, and cannot take {name}={value!r}. '
        f"Leave {name} out."
    )


def _require_suitable(data: Data, options: Options) -> None:
    if options.own_priors:
        raise InputError('With noise="flexible", each prior must be a gamma\'s (shape, rate).')
    if options.nuts_sampler != "pymc":
        raise _refusal("nuts_sampler", options.nuts_sampler)
    if data.mean == "zero":
        raise InputError('noise="flexible" needs an intercept. Use another mean than "zero".')
    if data.has_copies:
        raise InputError(
            'Many rows are exact copies of others, which noise="flexible" would take for proof of '
            "no noise. Use drop_duplicates()."
        )


@dataclass(frozen=True)
class FlexibleReference(Reference):
    """A Gaussian process, with noise whose size and shape may change with the predictors."""

    setup: Setup
    approximation: str

    aspects = ("mean", "spread", "shape")
    checks = ("repeats",)
    latent = LATENT
    is_marginal = False

    @classmethod
    def searched(cls, data: Data, options: Options) -> Self:
        _require_suitable(data, options)
        approximation = Approximation(data.for_hyperparameters(), options.approximation, True)
        search = find_modes(approximation, options)
        mode, points = search.modes[0].point, plausible_points(search)
        if not options.is_sampled:  # the hyperparameters will stay near the mode
            points = joined(mode[None][BANDWIDTHS] - 0.1, mode[None][SCALE] + 0.2)
        # Where the noise is small, the process has more to follow than the pilot could see.
        harder = joined(points[BANDWIDTHS] - 0.15, points[SCALE] + 0.5)
        pilot = approximation.build(mode[None])
        residual, diagonal, _ = pilot.residuals(mode)
        tilting = tilting_groups(Fields(data), residual / np.sqrt(diagonal.clip(1e-6)))
        degrees = approximation.degrees(harder)
        setup = Setup(data, pilot.noise(mode), degrees, tilting, levels_for(data.rows))
        return cls(search, setup, options.approximation)

    @classmethod
    def unsampled(cls, data: Data, options: Options) -> Draws:
        """Fix the bandwidths and the scale at their mode, and average the rest over a short chain.

        The chain has a seed of its own, so the result repeats.
        """
        if options.method == "fixed":
            raise _refusal("method", options.method)
        reference = cls.searched(data, options)
        with progress("Learning the noise", 1, options.progressbar):
            gibbs, _, search = reference._warmed_up()
            setup, point = reference.setup, search.modes[0].point
            # The more rows, the less a draw's divergence varies, and one model needs only that.
            count = _AVERAGED_DRAWS
            if options.is_alone:
                count = int(np.clip(count * np.sqrt(_FEW_ROWS / data.rows), _FEWEST_DRAWS, count))
            # Tilts are forced on at first, and a chain needs time to drop a needless one.
            settling = 3 * _PILOT_DRAWS if setup.tilting else count // 5
            draws_at(setup, gibbs, point, settling, is_warm_up=True)
            draws = draws_at(setup, gibbs, point, count, is_warm_up=False)
        values = Hyperparameters.at(np.tile(point, (1, len(draws), 1)))
        latent = {name: np.array([[draw[name] for draw in draws]]) for name in LATENT}
        settings = {"method": "eb"} | search.priors.settings | reference.settings
        return Draws(values, settings, latent, warnings=other_modes(search, data.predictors))

    @classmethod
    def restore(cls, data: Data, draws: Draws, approximation: str) -> FlexiblePosterior:
        """Make the posterior in the basis of its draws, whatever `approximation` is."""
        count = draws.values.scale.size
        if missing := [name for name in LATENT if name not in draws.latent]:
            raise InputError(
                f"The trace of this flexible reference lacks {quoted(missing, 3)}, for some draws "
                "or all. Pass the whole trace, and thin it as in "
                "trace.isel(draw=slice(None, None, 2))."
            )
        latent = {name: np.reshape(draws.latent[name], (count, -1)) for name in LATENT}
        setup = Setup.restore(data, draws.settings["constants"])
        return FlexiblePosterior(setup, draws.values.points, latent)

    @classmethod
    def describe(cls, data: Data, constants: dict[str, Any], sampled: Collection[Any]) -> list[str]:
        return ["flexible noise"]

    @property
    def settings(self) -> dict[str, Any]:
        return {"constants": self.setup.settings}

    def _warmed_up(self) -> tuple[Gibbs, Weighted, Search]:
        """A chain that has warmed up at the pilot's mode, with the likelihood and the modes that
        normal noise would give if it had that chain's variance in each row."""
        setup, priors, point = self.setup, self.search.priors, self.search.modes[0].point
        gibbs = Gibbs(setup, point, np.random.default_rng(0))
        draws = draws_at(setup, gibbs, point, _PILOT_DRAWS, is_warm_up=True)[_PILOT_DRAWS // 2 :]
        logs = np.log([FlexibleDraw(setup, point, draw).variance for draw in draws])
        likelihood = Weighted(setup.process, setup.response, np.exp(logs.mean(axis=0)))
        peaks = [maximise(likelihood, priors, mode.point, 0.1) for mode in self.search.modes]
        return (
            gibbs,
            likelihood,
            as_search(likelihood, priors, [p for p, _ in distinct_peaks(peaks)]),
        )

    def pymc_model(self, options: Options) -> Any:
        return self.target(options).model()

    def target(self, options: Options) -> FlexibleTarget:
        _, likelihood, search = self._warmed_up()
        modes, priors = separate_modes(search, SAMPLED_SHARE), search.priors
        coordinates = Coordinates.around(partial(priors.log_posterior, likelihood), modes[0])
        return FlexibleTarget(self.setup, priors, modes, coordinates)

    def rank_error(self, draws: Draws) -> float:
        return self.restore(self.setup.data, draws, self.approximation).rank_error()

    def widened(self, draws: Draws) -> Self | None:
        data = self.setup.data
        points = self.restore(data, draws, self.approximation).weighted_points()
        degrees = Approximation(data, self.approximation, many_draws=True).degrees(points)
        if degrees is not None and len(degrees) <= len(self.setup.degrees or ()):
            return None
        return replace(self, setup=replace(self.setup, degrees=degrees))
