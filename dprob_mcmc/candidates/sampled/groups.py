"""A sampled model's predictions for a new group or the population, from those for fitted groups."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from dprob_mcmc.dependence.groups import Grouping
from dprob_mcmc.support.arrays import Floats, spaced

_STAND_INS = 40


def _typical(means: Floats, top: Floats) -> Floats:
    """The average along the last axis, on the log odds or the log scale."""
    if np.isfinite(top).all():
        return expit(logit(means.clip(1e-15, 1 - 1e-15)).mean(axis=-1))
    return np.exp(np.log(means.clip(1e-300)).mean(axis=-1))


def in_any_group(
    sample: Callable[[pd.DataFrame], Floats],
    rows: pd.DataFrame,
    fitted: pd.DataFrame,
    groups: Sequence[str],
    top: Floats | None,
) -> Floats:
    """Sample rows whose groups may be new or missing. `top` has the largest counts, if any.

    A new group is like a fitted one that is taken at random, as in Bambi. So is a continuous
    response of the population. The population's chance or count is that of the average group.
    """
    located = {name: Grouping(fitted, [name]).locate(rows) for name in groups}
    is_unknown = np.any(
        [np.zeros(len(rows), bool), *(codes < 0 for codes, _ in located.values())], axis=0
    )
    sources = fitted[list(groups)].drop_duplicates().sample(frac=1, random_state=0)
    sources = sources.iloc[spaced(len(sources), _STAND_INS)]
    repeats = np.where(is_unknown, len(sources), 1)
    owners, starts = np.repeat(np.arange(len(rows)), repeats), np.cumsum(repeats) - repeats
    turns, filled = np.arange(len(owners)) - starts[owners], {}
    for name, (codes, _) in located.items():
        chosen = np.where(
            codes[owners] < 0, sources[name].cat.codes.to_numpy()[turns], codes[owners]
        )
        filled[name] = pd.Categorical.from_codes(chosen, dtype=fitted[name].dtype)
    samples = sample(rows.iloc[owners].assign(**filled))
    draws = np.arange(len(samples))[:, None]
    values = samples[draws, starts + draws % repeats]
    if top is not None:
        is_new = np.any(
            [np.zeros(len(rows), bool), *((c < 0) & named for c, named in located.values())], axis=0
        )
        for row in np.flatnonzero(is_unknown & ~is_new):
            values[:, row] = _typical(samples[:, owners == row], top)
    return values
