"""The adapter of simulated responses, from which each row's density is estimated.

A row's own simulations are too few for its tails, so the rows share what they can. Their means are
smoothed towards the formula's terms, as far as the Monte Carlo error allows. The terms that they
follow are taken for the model's parameters, and get a normal posterior, so that it pays for them.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import orth
from scipy.sparse.linalg import svds
from scipy.special import chdtrc, ndtr

from dprob_mcmc.candidates.base import PosteriorDraws
from dprob_mcmc.candidates.posterior import along_columns
from dprob_mcmc.candidates.regression import AtRows
from dprob_mcmc.candidates.requests import Simulated
from dprob_mcmc.candidates.sampled.adapter import ModelAdapter, Setting
from dprob_mcmc.candidates.sampled.pooling import PooledCounts, PooledNoise
from dprob_mcmc.candidates.scales import PLAIN, Opened
from dprob_mcmc.errors import InputError
from dprob_mcmc.responses.discrete import DiscreteResponse
from dprob_mcmc.support.arrays import Floats

FEWEST, _LEVEL, _STEPS = 100, 1e-3, 12


@dataclass(frozen=True)
class _Smooth:
    """Noisy values by row, fitted on an intercept and on the terms that they clearly follow."""

    columns: Floats
    fitted: Floats
    share: float
    """How much of the rest is more than Monte Carlo error."""

    @classmethod
    def of(cls, values: Floats, sds: Floats, terms: list[Floats]) -> "_Smooth":
        def fit(kept: list[Floats]) -> tuple[Floats, float, int]:
            columns = np.column_stack([np.ones(len(values)), *kept])
            basis = orth(
                (scaled := columns / sds[:, None]) / np.linalg.norm(scaled, axis=0).clip(1e-300),
                1e-10,
            )
            fitted = basis @ (basis.T @ (values / sds))
            return basis * sds[:, None], float(((values / sds - fitted) ** 2).sum()), basis.shape[1]

        kept, (columns, squares, rank) = list(terms), fit(terms)
        for place in reversed(range(len(terms))):
            fewer, more_squares, less = fit(kept[:place] + kept[place + 1 :])
            if less == rank or chdtrc(rank - less, more_squares - squares) > _LEVEL:
                columns, squares, rank = fewer, more_squares, less
                del kept[place]
        freedom = max(len(values) - rank, 1)
        share = 1 - freedom / squares if chdtrc(freedom, squares) < _LEVEL else 0.0
        return cls(columns, columns @ (columns.T @ (values / sds**2)), share)

    def towards(self, values: Floats) -> Floats:
        return self.fitted + self.share * (values - self.fitted)


def _moves(smooth: _Smooth, linear: Floats, sds: Floats, extra: int) -> tuple[Floats, Floats]:
    """Whatever the terms leave of the means is one more direction for the parameters."""
    columns = np.column_stack([smooth.columns, *[linear] * bool(smooth.share)])
    return along_columns(linear, columns, sds, extra)


def _require_independent_rows(values: Floats) -> None:
    """Refuse rows that move together. A posterior's own uncertainty at most doubles the variance
    in any direction, which gives a largest eigenvalue of 2 (1 + rows / draws)."""
    standard = (values - values.mean(axis=0)) / values.std(axis=0).clip(1e-300)
    largest = svds(standard, 1, return_singular_vectors=False, rng=0)[0] ** 2 / len(values)
    if largest > 3.5 * (1 + values.shape[1] / len(values)):
        raise InputError(
            "Its rows are correlated from one simulation to the next, as when group effects are "
            "drawn afresh. Simulate given the fitted effects (re.form = NULL in lme4), and name "
            "the groups in the formula."
        )


def _continuous(values: Floats, terms: list[Floats]) -> tuple[PosteriorDraws, Opened]:
    if not (sds := values.std(axis=0)).all():
        raise InputError("Some rows are the same in every simulation. Add the model's noise.")
    # Normal noise would often have crossed zero, so something holds these above it.
    is_positive = values.min() > 0 and len(values) * ndtr(-values.mean(axis=0) / sds).sum() > 10
    values, root = np.log(values) if is_positive else values, np.sqrt(len(values))
    means = values.mean(axis=0)
    misses = np.abs(values - means)
    logs = np.log(misses.mean(axis=0))
    error = np.full(len(means), (misses / np.exp(logs)).std() / root)
    spreads = np.exp(_Smooth.of(logs, error, [*terms, means]).towards(logs))
    sds = spreads * ((values - means) / spreads).std()
    smooth = _Smooth.of(means, sds / root, terms)
    noise = PooledNoise.of((values - smooth.towards(means)) / sds, sds, bool(is_positive))
    linear, normals = _moves(smooth, smooth.towards(means), sds, 1)
    draws = AtRows(np.positive, noise, linear, normals / np.sqrt(2 * len(means)))
    return draws, Opened(noise.lowest) if is_positive else PLAIN


def _discrete(values: Floats, terms: list[Floats], response: DiscreteResponse) -> PosteriorDraws:
    """The means are smoothed by iteratively reweighted least squares."""
    if (values % 1).any() or values.min() < 0 or (values > response.largest).any():
        raise InputError(
            "The response is of events or counts, so the simulations must be whole numbers from 0 "
            "to each row's trials. For events they are counts, and not proportions."
        )
    count, trials, offset = len(values), response.trials, response.offset
    means, variances, least = values.mean(axis=0) / trials, values.var(axis=0), 0.25 / count
    fitted = (means + least) / (1 + 2 * least * np.isfinite(response.largest))
    for _ in range(_STEPS):
        linear, slopes = response.canonical(fitted)
        reach = response.reach(fitted)
        excess = (variances / slopes - 1) @ reach / max(float(reach @ reach), 1e-300)
        sds = np.sqrt((1 + excess * reach).clip(0.05) / slopes)
        working = linear + (means - fitted) * trials / slopes - offset
        smooth = _Smooth.of(working, sds / np.sqrt(count), terms)
        fitted = response.mean_from((smooth.fitted + offset).clip(-20, response.furthest))
    fitted = fitted + min(smooth.share, 1 - least) * (means - fitted)
    linear = response.canonical(fitted)[0]
    pooled = PooledCounts.of(values, linear, response)
    drawn, normals = _moves(smooth, linear - offset, sds, len(pooled.family.auxiliary))
    return pooled.at(linear + (drawn + offset - linear).clip(-4, 4), normals)


class SimulatedAdapter(ModelAdapter):
    """A model that is known only by the responses that it has simulated."""

    label = "simulated"
    cannot_move = "Simulations say nothing of other rows."
    can_move = False
    support = PLAIN

    def __init__(self, values: Floats) -> None:
        self._values, self.description = values, f"{len(values):,} simulated sets of responses"
        if (values % 1).any() or (values < 0).any():
            self.family = "gaussian"
        else:
            self.family = "poisson" if (values > 1).any() else "bernoulli"

    def bind(self, setting: Setting) -> None:
        values, response, rows = self._values, setting.response, len(setting.rows)
        if values.shape[1] == setting.table_rows:
            values = values[:, setting.places]
        if values.shape[1] != rows:
            remedy = " Transpose them." * (len(values) in (rows, setting.table_rows))
            raise InputError(
                f"The simulations must be draws by rows, with {rows:,} rows, and they are "
                f"{values.shape[0]:,} by {values.shape[1]:,}.{remedy}"
            )
        if len(values) < FEWEST:
            raise InputError(
                f"There are too few simulations: {len(values)}. Give at least {FEWEST}, and 1,000 "
                "if you can."
            )
        if not np.ptp(values, axis=0).any():
            raise InputError("The simulations are all the same. Add the model's noise.")
        _require_independent_rows(values)
        self.observed = response.values
        if isinstance(response, DiscreteResponse):
            self.family = "poisson"
            self._draws = _discrete(values, setting.terms, response)
        else:
            self.family = "gaussian"
            self._draws, self.support = _continuous(values, setting.terms)

    def fitted(self) -> PosteriorDraws:
        return self._draws


def adapt(request: Simulated) -> SimulatedAdapter:
    """Read the simulations. Any leading axes, such as chain and draw, are run together."""
    try:
        values = np.array(request.responses, dtype=float)
    except (TypeError, ValueError):
        raise InputError("The simulations must be an array of numbers, draws by rows.") from None
    if values.ndim < 2 or not values.size:
        raise InputError(
            f"The simulations must be draws by rows, and have the shape {values.shape}."
        )
    if not np.isfinite(values).all():
        raise InputError("The simulations have missing or infinite values.")
    return SimulatedAdapter(values.reshape(-1, values.shape[-1]))
