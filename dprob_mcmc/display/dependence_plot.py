"""The plot of how a candidate's residuals are related."""

import numpy as np
from matplotlib.axes import Axes

from dprob_mcmc.checks.kinds import replicates_of
from dprob_mcmc.checks.outcome import Trial
from dprob_mcmc.dependence.component import Profile
from dprob_mcmc.display import canvas
from dprob_mcmc.display.canvas import BLUE, GREY, RED, literal
from dprob_mcmc.errors import InputError
from dprob_mcmc.results.record import Result
from dprob_mcmc.support.arrays import one_blas_thread
from dprob_mcmc.support.compat import InferenceData

_MOST_DOTS = 60


@one_blas_thread()
def _profile(result: Result, model: int) -> Profile:
    trial = Trial(model, False, 200, 0, "wild", 1, 1, False, ("mean",))
    if not (finding := replicates_of(result, result.problem, trial).relations):
        raise InputError(
            "There is no dependence to draw: the rows are too few, or have no grouping, no places "
            "and no order but that of the response or a predictor."
        )
    return finding.profile()


def plot_dependence(
    idata: InferenceData, model: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """Plot how a candidate's residuals are related, against the 90% range that it expects.

    For time or space that is their correlation at each distance. For groups it is each group's
    residual, in order of size. It shows what the test of dependence finds, or else what the
    candidate declares, or else the likeliest suspect. The candidate is by default the best.
    """
    result = Result.of(idata)
    profile, ax = _profile(result, result.model(model)), canvas.axes(ax, 7, 3.8)
    lower, middle, upper = np.quantile(profile.values[:, 1:], [0.05, 0.5, 0.95], axis=1)
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.fill_between(profile.along, lower, upper, color=RED, alpha=0.15, linewidth=0)
    ax.plot(profile.along, middle, "--", color=RED, label="candidate, with 90% band")
    style = "o" if len(profile.along) <= _MOST_DOTS else "-"
    ax.plot(
        profile.along, profile.values[:, 0], style, color=BLUE, markersize=4, label="its residuals"
    )
    ax.set(xlabel=literal(profile.along_what, 70), ylabel=literal(profile.of_what, 34))
    ax.legend(frameon=False, fontsize=9)
    return ax
