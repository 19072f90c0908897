"""A result's groups, and the way back from them to the problem. docs/results.md has the format."""

import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from dprob_mcmc.errors import InputError, quoted, require_choice
from dprob_mcmc.results.labels import labels_from
from dprob_mcmc.results.migrations import FORMAT_VERSION, migrate
from dprob_mcmc.sampling.hyperparameters import Hyperparameters
from dprob_mcmc.support import compat
from dprob_mcmc.support.arrays import Floats, thin

if TYPE_CHECKING:
    from dprob_mcmc.problem.clues import Clue
    from dprob_mcmc.problem.problem import Problem
    from dprob_mcmc.reference.base import Posterior

REQUIRED_GROUPS = ("posterior", "dprob", "scores", "reference_check", "constant_data", "settings")
HURDLE, NESTED = "hurdle", "__"
"""The group that marks a result that has parts, and what joins a part's name to its groups'."""
_AXES = ("chain", "draw", "estimator", "model", "term", "row")


def data_group(frame: pd.DataFrame) -> xr.Dataset:
    """Store the data as one numeric table. Names and levels are values, so any text is safe."""
    levels = {name: list(frame[name].cat.categories) for name in frame.select_dtypes("category")}
    columns = [column.cat.codes if name in levels else column for name, column in frame.items()]
    return xr.Dataset(
        {"table": (("row", "column"), np.column_stack(columns).astype(float))},
        coords={"column": np.array(frame.columns, dtype=object)},
        attrs={"levels": json.dumps(levels)},
    )


def clues_group(clues: "list[Clue]") -> xr.Dataset:
    """Store the columns that hint at related rows."""
    content = [{"kind": clue.kind, "names": clue.names, "labels": clue.labels} for clue in clues]
    table = np.hstack([clue.values for clue in clues])
    return xr.Dataset({"table": (("row", "clue"), table)}, attrs={"json": json.dumps(content)})


def settings_group(problem: "Problem", settings: dict[str, Any]) -> xr.Dataset:
    """Store the problem's specification and the fit's settings as JSON."""
    content = {"specification": asdict(problem.specification), **settings}
    text = json.dumps(content, default=lambda value: value.tolist())
    return xr.Dataset({"dprob_format_version": FORMAT_VERSION}, attrs={"json": text})


def _in_order(name: str, group: xr.Dataset) -> xr.Dataset:
    """Put a group's axes back in their stored order, however they were transposed since."""
    is_ours = name in (*REQUIRED_GROUPS, "log_prior", "latent", "clues")
    return group.transpose(*_AXES, ..., missing_dims="ignore") if is_ours else group


@dataclass(frozen=True)
class Result:
    """The groups of a fit, from which its problem and its reference are rebuilt on demand."""

    groups: dict[str, xr.Dataset]

    @classmethod
    def unchecked(cls, groups: dict[str, xr.Dataset]) -> "Result":
        """Read groups of any format, without the checks that `of` makes."""
        return cls({name: _in_order(name, group) for name, group in migrate(groups).items()})

    @classmethod
    def of(cls, idata: compat.InferenceData, *, has_parts: bool = False) -> "Result":
        """Read what `fit`, `evaluate` or `load` returned, and refuse it if it has been cut down.
        One that `has_parts` is refused too, unless the caller can deal with that."""
        groups = idata.groups if isinstance(idata, Result) else compat.to_groups(idata)
        if HURDLE in groups and not has_parts:
            raise InputError(
                "This response has a hurdle, and this function is for one part of it at a time. "
                'Pass it one of parts(idata), such as parts(idata)["rest"].'
            )
        if isinstance(idata, Result):
            return idata
        if any(name not in groups for name in REQUIRED_GROUPS):
            raise InputError(
                "This is not a result of fit, evaluate or load. To score a trace of your own, "
                "pass it to evaluate first."
            )
        result = cls.unchecked(groups)
        sizes = groups["posterior"].sizes
        if [sizes.get("chain"), sizes.get("draw")] != result.settings["shape"]:
            raise InputError(
                "The draws were changed after they were scored, so the stored averages no longer "
                "describe them. Pass the result to evaluate to score these draws."
            )
        table = result.groups["constant_data"]["table"]
        if list(table.shape) != result.settings["table_shape"]:
            raise InputError(
                "Rows or columns were taken out of the result, so its scores no longer describe "
                "its data. Use the whole result, or fit the smaller table afresh."
            )
        return result

    @cached_property
    def settings(self) -> dict[str, Any]:
        return json.loads(self.groups["settings"].attrs["json"])

    @property
    def is_mcmc(self) -> bool:
        return self.settings["method"] == "mcmc"

    @property
    def is_listed(self) -> bool:
        """Whether the candidates were given as a list, and are not the subsets of a formula."""
        return self.settings["specification"]["candidates"] is not None

    @property
    def rows(self) -> int:
        return self.groups["constant_data"].sizes["row"]

    @cached_property
    def problem(self) -> "Problem":
        from dprob_mcmc.candidates.spaces import Searched
        from dprob_mcmc.problem.problem import Problem  # slow, and tables do not need it
        from dprob_mcmc.problem.specification import Specification
        from dprob_mcmc.results.keeping import from_group

        data = self.groups["constant_data"]
        names, levels = map(str, data["column"].to_numpy()), json.loads(data.attrs["levels"])
        columns = dict(zip(names, data["table"].to_numpy().T, strict=True))
        for name in levels.keys() & columns.keys():
            columns[name] = pd.Categorical.from_codes(columns[name].astype(int), levels[name])
        states = from_group(self.groups.get("candidates", xr.Dataset()))
        specification = Specification(**self.settings["specification"])
        labels = labels_from(self.groups["rows"]) if "rows" in self.groups else None
        problem = Problem.build(specification, pd.DataFrame(columns, labels), states)
        if isinstance(problem.space, Searched):
            scores = self.groups["scores"]
            terms = scores["known_terms"].transpose("known", ...)
            problem.space.remember(scores["known_number"].to_numpy(), terms.to_numpy())
        return problem

    @cached_property
    def clues(self) -> "list[Clue]":
        """The columns that hint at related rows. Results of older formats have kept none."""
        from dprob_mcmc.problem.clues import Clue

        if (group := self.groups.get("clues")) is None:
            return []
        content = json.loads(group.attrs["json"])
        ends = np.cumsum([len(clue["names"]) for clue in content])
        parts = np.split(group["table"].to_numpy(), ends[:-1], axis=1)
        return [Clue(**c, values=part) for c, part in zip(content, parts, strict=True)]

    @property
    def aspects(self) -> tuple[str, ...]:
        """The ways in which this reference can see a candidate fail."""
        return self.problem.aspects

    @property
    def parts(self) -> tuple[str, ...]:
        """The aspects that have a share of the divergence."""
        return self.problem.parts

    @property
    def hyperparameters(self) -> Hyperparameters:
        posterior, names = self.groups["posterior"], self.problem.predictors
        if missing := set(names) - set(posterior.indexes.get("predictor", ())):
            raise InputError(
                f"The bandwidths of {quoted(sorted(missing))} were taken out of the result, and "
                "the reference needs them all. Use the whole result."
            )
        widths = posterior["bandwidth"].sel(predictor=names)
        return Hyperparameters(widths.to_numpy(), posterior["scale"].to_numpy())

    @property
    def points(self) -> Floats:
        return self.hyperparameters.points

    def _restored(self, values: Hyperparameters) -> "Posterior":
        from dprob_mcmc.reference.base import Draws

        latent = self.groups.get("latent", xr.Dataset()).data_vars.items()
        draws = Draws(values, self.settings, {str(name): v.to_numpy() for name, v in latent})
        approximation = "exact" if self.settings["rank"] is None else "low_rank"
        return self.problem.reference.restore(self.problem.data, draws, approximation)

    @cached_property
    def reference(self) -> "Posterior":
        return self._restored(self.hyperparameters)

    @cached_property
    def floors(self) -> dict[str, float]:
        """By aspect, about the n KL that a true model would show. Format 1 did not store them."""
        if "floors" in self.settings:
            return self.settings["floors"]
        few = self._restored(Hyperparameters.at(thin(self.points, 24)[None]))
        return few.score(self.problem.candidates.needs, 1, False).floors

    def by_row(self, name: str) -> Floats:
        """One of the reference's summaries at the rows, such as its `fitted` values."""
        return self.groups["reference_check"][name].to_numpy()

    def scores(self, estimator: int) -> xr.Dataset:
        """One estimator's scores, with `log_weight` up to a constant. Format 1 has no prior."""
        require_choice("estimator", estimator, (1, 2))
        if estimator not in self.groups["scores"]["estimator"]:
            raise InputError(
                "Estimator 2 compares joint predictive densities, which only the Gaussian "
                "reference has in closed form, and only for linear candidates of one response, "
                "with independent rows and at most 150 columns under MCMC. Use estimator 1."
            )
        scores = self.groups["scores"].sel(estimator=estimator)
        return scores.assign(log_weight=scores["log_dprob"] + scores.get("log_prior", 0.0))

    def model(self, label: str | None, estimator: int = 1) -> int:
        """The number of a model, or of the best one for None or "best"."""
        if label is None or label == "best":
            scores = self.scores(estimator)
            return int(scores["number"][int(scores["log_weight"].to_numpy().argmax())])
        return self.problem.model(label)

    def numbers(self, labels: Iterable[str]) -> list[int]:
        """The numbers of these models. A label is parsed only if it is not among those stored."""
        stored = self.groups["scores"]["number"].to_series().to_dict()
        return [stored[label] if label in stored else self.problem.model(label) for label in labels]
