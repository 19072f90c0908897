"""The parts' results as one, and the way back to each."""

import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np
import xarray as xr

from dprob_mcmc.candidates.mixed import MixedSet
from dprob_mcmc.errors import InputError
from dprob_mcmc.hurdles.splitting import REST
from dprob_mcmc.problem.problem import Problem
from dprob_mcmc.results.assembly import with_leaders
from dprob_mcmc.results.record import HURDLE, NESTED, Result
from dprob_mcmc.scoring.averaging import score_models
from dprob_mcmc.seams.rows import Divergences
from dprob_mcmc.support import compat
from dprob_mcmc.support.arrays import Floats

_OF_THE_WHOLE = ("posterior", "dprob", "scores")
_OF_THE_REST = (*_OF_THE_WHOLE, "log_likelihood", "calibration")


def _n_kls(result: Result, labels: list[str], draws: int) -> Floats:
    """By draw and model. The parts are independent, so any draws may be paired."""
    trace = result.groups["dprob"]["log_dprob"].sel(estimator=1, model=labels).to_numpy()
    trace = trace.reshape(-1, len(labels))
    return -trace[np.arange(draws) * len(trace) // draws]


def joined(results: dict[str, Result], problem: Problem) -> Result:
    """The result whose weights are of all the parts together. `problem` is the continuous one's."""
    rest, labels = results[REST], list(problem.specification.candidates or {})
    chains, length = rest.settings["shape"]
    n_kls = np.sum([_n_kls(each, labels, chains * length) for each in results.values()], axis=0)
    plain, errors = problem.candidates, np.zeros(len(labels))
    if problem.candidates.tabulated:
        errors = cast(MixedSet, plain).errors(rest.reference.rows, chains * length)
    else:  # any set can be scored from its divergences, as a mixed one is
        given = problem.scaling.reference, problem.data.response
        plain = MixedSet(plain.geometry, plain.space, plain, [], *given, listed=labels)
    dprob, scores, _ = score_models(plain, Divergences(n_kls, errors), chains, 1, False)
    groups = {name: group for name, group in rest.groups.items() if name not in _OF_THE_REST}
    groups |= {"dprob": dprob, "scores": scores}
    groups["posterior"] = with_leaders(rest.groups["posterior"], dprob)
    groups[HURDLE] = xr.Dataset({"parts": len(results)}, attrs={"json": json.dumps(list(results))})
    for part, result in results.items():
        own = (name for name in result.groups if part != REST or name in _OF_THE_REST)
        groups |= {f"{part}{NESTED}{name}": result.groups[name] for name in own}
    return Result(groups)


@dataclass(frozen=True)
class Hurdled:
    """A result that has parts."""

    result: Result

    @cached_property
    def whole(self) -> Result:
        """The scores of the whole. All else in it is of the continuous part."""
        groups = self.result.groups
        return Result(
            {name: groups[name] for name in groups if NESTED not in name and name != HURDLE}
        )

    @cached_property
    def parts(self) -> dict[str, Result]:
        """Each part's own result, with the gates first."""
        groups, found = self.result.groups, {}
        for part in json.loads(groups[HURDLE].attrs["json"]):
            prefix = part + NESTED
            own = {
                name.removeprefix(prefix): groups[name]
                for name in groups
                if name.startswith(prefix)
            }
            found[part] = Result.unchecked((self.whole.groups if part == REST else {}) | own)
        return found

    @property
    def gates(self) -> dict[str, Result]:
        """The binary parts."""
        return {part: result for part, result in self.parts.items() if part != REST}

    @property
    def rows(self) -> int:
        return next(iter(self.parts.values())).rows

    def label(self, model: str | None) -> str:
        """A model's label. By default it is the one that is best on the whole."""
        return self.whole.problem.space.label(self.whole.model(model))

    def places(self) -> dict[str, Any]:
        """The positions of each part's rows, among all."""
        places, rows = {}, np.arange(self.rows)
        for part, result in self.parts.items():
            places[part] = rows
            rows = rows[result.problem.data.y == 0] if part != REST else rows
        return places

    def store(self, idata: Any, part: str, name: str) -> None:
        """Copy a part's new group into the user's container."""
        self.result.groups[key := f"{part}{NESTED}{name}"] = self.parts[part].groups[name]
        if idata is not self.result:
            compat.set_group(idata, key, self.result.groups[key])


def parts(idata: compat.InferenceData) -> dict[str, compat.InferenceData]:
    """Split the result for a continuous response with a hurdle into an ordinary one for each part.

    "zeros" is a logistic regression of whether a row is zero. For a proportion, "ones" is one of
    whether another row is one. "rest" has the rows that are left. Any function takes a part, and a
    part's weights are for that part alone.
    """
    if HURDLE not in (result := Result.of(idata, has_parts=True)).groups:
        raise InputError(
            "Only a continuous response with a hurdle has parts. Use this result whole."
        )
    return {name: compat.to_container(part.groups) for name, part in Hurdled(result).parts.items()}
