"""A test of adequacy: a statistic's distribution when the candidate is true."""

import json
from dataclasses import asdict, dataclass, field, replace
from typing import Literal

import numpy as np
import xarray as xr

from dprob_mcmc.checks import LEVEL
from dprob_mcmc.checks.aspects.kinds import ASPECTS
from dprob_mcmc.checks.kinds import replicates_of
from dprob_mcmc.checks.outcome import DEPENDENCE_LEVEL, SPARE_SHARE, Outcome, Trial
from dprob_mcmc.checks.relations.finding import FEWEST_REPLICATES
from dprob_mcmc.checks.replicates.base import Replicates
from dprob_mcmc.checks.simulation import NOISES
from dprob_mcmc.errors import InputError, require_choice, require_count
from dprob_mcmc.problem.problem import Problem
from dprob_mcmc.results.record import Result
from dprob_mcmc.support import compat, runner
from dprob_mcmc.support.arrays import Floats, one_blas_thread

DEFAULT_REPLICATES = 199
DEFAULT_SIMULATION = "wild"


@dataclass(frozen=True)
class Calibration:
    """The outcome of `calibrate`'s test of whether a candidate is adequate."""

    p_value: float
    """The overall p-value. A small one rejects the candidate. For the mean alone it is (1 + the
    simulated statistics at or below the observed one) / (1 + replicates). If several aspects are
    tested, it is their smallest p-value times their number. It can be less if the candidate's prior
    conflicts with the data, one row lies far out, or it lacks a way in which rows are related."""
    mcse: float
    """The Monte Carlo standard error of `p_value`."""
    observed: float
    """The statistic of the test of the mean, for the real data. A lower one is a worse fit."""
    simulated: Floats
    """The same statistic for each data set that was simulated from the candidate."""
    statistic: str
    """What that statistic is, in words."""
    model: str
    """The label of the candidate that was tested: the one named, or else the best."""
    best_of_all: bool
    """Whether no candidate was named, so that the test allows for the choice of the best."""
    estimator: int
    random_seed: int
    simulation: str = "gaussian"
    """How the data were simulated: "wild" or "gaussian" as requested, but "model" for a binary
    response, "counts" for other events and counts, "levels" for an ordinal response, "mixed" if
    those are of related rows, and "draw" if there is no closed form."""
    p_values: dict[str, float] = field(default_factory=dict)
    """The p-value of each aspect tested: "mean"; "spread" and "shape" under flexible noise;
    "dispersion" for counts and for events out of several trials; "zeros" for counts; "odds" for
    ordered levels; "prior" if the candidate's is not flat; "outlier" if one far row, and nothing
    else, rejects it; and "dependence" if the rows have an order, a grouping or places to try. That
    rejects at 0.01."""

    def __repr__(self) -> str:
        if len(self.p_values) > 1:
            parts = ", ".join(f"{part}: {value:.3g}" for part, value in self.p_values.items())
            return f"Calibration(model={self.model!r}, p_value={self.p_value:.3g}, {parts})"
        return (
            f"Calibration(model={self.model!r}, p_value={self.p_value:.3g}, mcse={self.mcse:.1g}, "
            f"observed={self.observed:.2f}, {len(self.simulated)} simulated with median "
            f"{np.median(self.simulated):.2f})"
        )

    def to_group(self) -> xr.Dataset:
        details = asdict(self) | {
            "best_of_all": int(self.best_of_all),
            "random_seed": str(self.random_seed),
            "p_values": json.dumps(self.p_values),
        }
        return xr.Dataset({"simulated": ("replicate", details.pop("simulated"))}, attrs=details)


def run_tests(replicates: Replicates) -> Outcome:
    """Test the dependence, then each of the trial's aspects in a way that allows for any that is
    found, and last the prior and the furthest row."""
    dependence = ASPECTS["dependence"].p_value(replicates)
    if (finding := replicates.relations) and finding.is_clear:
        replicates = replace(replicates, found=finding.mended)
    p_values = {aspect.name: aspect.p_value(replicates) for aspect in replicates.aspects}
    others = [*(ASPECTS[name].p_value(replicates) for name in ("prior", "outlier")), dependence]
    return Outcome(*replicates.mean_statistics, p_values, replicates.simulation, *others)


def is_rejected(replicates: Replicates) -> bool:
    """Say whether the test rejects the candidate. It stops at the first fault that it finds."""
    if (finding := replicates.relations) and finding.is_clear:
        return True
    if any(a.p_value(replicates) * len(replicates.aspects) <= LEVEL for a in replicates.aspects):
        return True
    others = (ASPECTS[name].p_value(replicates) for name in ("prior", "outlier"))
    return any(p_value is not None and p_value <= SPARE_SHARE * LEVEL for p_value in others)


def require_test(problem: Problem, replicates: int, simulation: str) -> None:
    """Refuse a test that cannot be made of this problem."""
    require_choice("simulation", simulation, NOISES)
    # With fewer, the test could never reject, and its silence would pass for approval.
    require_count("replicates", replicates, least=round(len(problem.aspects) / LEVEL) - 1)
    if simulation == "gaussian" and problem.specification.noise != "gaussian":
        raise InputError(
            'simulation="gaussian" assumes normal noise of one variance, and this fit does not. '
            "Leave simulation out."
        )


@one_blas_thread()
def calibrate(
    idata: compat.InferenceData,
    model: str | None = None,
    replicates: int = DEFAULT_REPLICATES,
    random_seed: runner.Seed = None,
    *,
    simulation: Literal["wild", "gaussian"] = "wild",
    estimator: int = 1,
    cores: int | None = None,
    progressbar: bool = True,
) -> Calibration:
    """Test whether a candidate is adequate, by simulating data from it. A small p-value rejects it.

    Parameters
    ----------
    model
        A candidate's label. By default, the test is of whether the best candidate is adequate.
    replicates
        How many data sets to simulate. With k aspects to test, the p-value from them is at least
        k / (replicates + 1), so 20 k - 1 are needed to reject at 0.05. Fewer are refused. If the
        dispersion or the zeros are a close call, they get up to 999.
    simulation
        "wild" tests the mean alone, and holds under unequal variance and heavy tails: each row
        keeps its own residual, with a random sign. The statistic is a log Bayes factor against
        smooth departures from the candidate.
        "gaussian" is exact if the noise is normal with one variance, and may blame the mean if it
        is not. Its statistic is the log D-probability over a fixed grid of hyperparameters, which
        is near the fit's own but is not that number.
        A fit with fixed hyperparameters is tested by its own log D-probability under either.

    Under flexible noise, the spread and the shape get tests of their own, in `p_values`. Each holds
    its level when the other aspects are wrong. For counts, so do the dispersion and the zeros.
    If none finds a fault, one far studentised residual is enough to reject the candidate.

    A candidate with no closed form is tested at one draw from its posterior, and is never refitted.

    A candidate is also rejected if its prior holds its fit far from the data, or if its
    residuals are related by group, time or place. The test of the mean then allows for that.

    The outcome is also stored in `idata`, replacing any earlier one, so that `describe`, `report`
    and `save` carry the verdict.
    """
    seed, result = runner.resolve_seed(random_seed), Result.of(idata)
    require_choice("estimator", estimator, (1, 2))
    require_test(result.problem, replicates, simulation)
    if cores is not None:
        require_count("cores", cores)
    number, is_best = result.model(model, estimator), model in (None, "best")
    count, aspects = replicates + 1, result.aspects
    trial = Trial(number, is_best, count, seed, simulation, estimator, cores, progressbar, aspects)
    outcome = run_tests(replicates_of(result, result.problem, trial))
    p_values = dict(outcome.p_values)
    least = min(p_values.values())
    mcse = len(p_values) * float(np.sqrt(least * (1 - least) / replicates))
    if outcome.p_value < outcome.of_the_parts:  # it was not simulated
        mcse = 0.0
    if (related := outcome.dependence) and related <= DEPENDENCE_LEVEL and not mcse:
        mcse = LEVEL / DEPENDENCE_LEVEL * float(np.sqrt(related / FEWEST_REPLICATES))
    if outcome.dependence is not None:
        p_values["dependence"] = outcome.dependence
    if outcome.conflict is not None:
        p_values["prior"] = outcome.conflict
    if outcome.outlier is not None and outcome.has_only_an_outlier:
        p_values["outlier"] = outcome.outlier
    calibration = Calibration(
        p_value=outcome.p_value,
        mcse=mcse,
        observed=float(outcome.values[0]),
        simulated=outcome.values[1:],
        statistic=outcome.statistic,
        model=result.problem.space.label(number),
        best_of_all=is_best,
        estimator=estimator,
        random_seed=seed,
        simulation=outcome.simulation,
        p_values=p_values,
    )
    result.groups["calibration"] = calibration.to_group()
    if idata is not result:
        compat.set_group(idata, "calibration", result.groups["calibration"])
    return calibration
