"""Tables of the probabilities of events or counts, and the models that they describe."""

import numpy as np

from dprob_mcmc.candidates.fitted import CountModel, Working
from dprob_mcmc.candidates.tabulation.building import Converted, Knots, Tabulator
from dprob_mcmc.candidates.tabulation.model import TabulatedModel, whole_knots
from dprob_mcmc.responses.discrete import DiscreteResponse
from dprob_mcmc.support.arrays import Floats

REPLICATES = 399
_LOG_ROUNDING = float(np.log(np.finfo(float).eps))


def whole_number_knots(simulated: Floats, top: Floats) -> Knots:
    """Place knots on the counts around these simulated ones. Each stands for those nearest it."""
    centre, spread = np.median(simulated, axis=0), simulated.std(axis=0).clip(1.0)
    values, last = whole_knots(centre, spread, top)
    values = np.array(values.T, order="C")
    steps = np.pad(np.diff(values, axis=0), [(1, 1), (0, 0)])
    places = np.arange(len(values))[:, None]
    weights = ((steps[1:] + steps[:-1]) + (places == 0) + (places == last)) / 2
    return Knots(centre, spread, values, weights, last)


class TabulatedCounts(TabulatedModel, CountModel):
    """A tabulated model of events or counts."""

    response: DiscreteResponse
    replicates = "draws"
    first_smooth = 1
    has_own_noise = True

    @property
    def working(self) -> Working:
        values, slopes = self.response.canonical(self.fitted)
        return Working(values, slopes / np.sqrt(self.variances), slopes / np.sqrt(self.variances))

    def variances_at(self, linear: Floats) -> Floats:
        return self.variances

    @property
    def simulated(self) -> Floats:
        return self.arrays.simulated

    @property
    def expected_zeros(self) -> float:
        return float((self.simulated == 0).sum(axis=1).mean())


class DiscreteTabulator(Tabulator):
    """Places knots on whole numbers."""

    response: DiscreteResponse
    model = TabulatedCounts
    remedy = 'It must allow every count. If there is a largest, give family="binomial" and trials=.'

    def place(self, candidate: Converted, few: list[int]) -> tuple[Knots, Floats]:
        simulated = candidate.simulate(few)
        return whole_number_knots(simulated, self.response.largest), simulated

    def mended(self, logs: Floats, knots: Knots) -> Floats:
        """Take a chance that has rounded to 0 or 1 to be just short of it."""
        top = self.response.largest
        for end, place in ((0, 0), (top, -1)):
            is_lost = np.isfinite(top) & (logs[place] > -1e-12) & np.isinf(logs)
            logs = np.where(is_lost, _LOG_ROUNDING * np.abs(knots.values - end), logs)
        return logs

    def at_pivot(self, candidate: Converted, pivot: int, knots: Knots) -> Floats:
        return candidate.simulate([pivot] * REPLICATES)
