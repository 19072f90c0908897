"""What a fit was told about its rows' dependence, and the structures that follow from it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import pandas as pd

from dprob_mcmc.dependence.component import Component
from dprob_mcmc.dependence.groups import GroupEffects, Grouping
from dprob_mcmc.dependence.series import TimeField
from dprob_mcmc.dependence.space import SpaceField
from dprob_mcmc.dependence.structure import Structure
from dprob_mcmc.errors import InputError
from dprob_mcmc.formulas.design import Design, multiply
from dprob_mcmc.formulas.groups import split_groups
from dprob_mcmc.support import limits
from dprob_mcmc.support.wording import joined_by


@dataclass(frozen=True)
class DependenceSettings:
    """Plain values, which a result stores as `Specification.dependence`."""

    effects: list[str] = field(default_factory=list)
    """The reference's terms of group effects, which are also those of every subset."""
    time: str | None = None
    dates: str | None = None
    """How the times were spelt, if they were dates."""
    series: list[str] = field(default_factory=list)
    """The columns whose combinations each have a series of their own."""
    space: list[str] = field(default_factory=list)
    seen: list[str] = field(default_factory=list)
    """The columns that the reference sees on their account, such as those with slopes."""
    listed: dict[str, dict[str, Any]] = field(default_factory=dict)
    """Each listed candidate's `effects`, and whether it is `independent` in time and space."""
    is_conditional: bool = False
    """Whether the list has several kinds or scales, and so is compared given the group effects.
    The reference then sees each grouping as a factor, and has no structure."""

    def of_candidate(self, label: str) -> tuple[list[str], bool]:
        """A candidate's terms of group effects, and whether it ignores time and space."""
        own = self.listed.get(label, {"effects": self.effects, "independent": False})
        return own["effects"], own["independent"]

    def describe(self) -> str:
        """The reference's structure in words."""
        within = f" within each {':'.join(self.series)}" if self.series else ""
        phrases = [
            self.effects and f"the group effects {' + '.join(self.effects)}",
            self.time and f"correlation along {self.time}{' (in days)' * bool(self.dates)}{within}",
            self.space and f"correlation over {joined_by(self.space)}",
        ]
        return joined_by([str(phrase) for phrase in phrases if phrase])


@dataclass(frozen=True)
class Structures:
    """Builds the structures of one fit, which share their components."""

    settings: DependenceSettings
    frame: pd.DataFrame
    design: Callable[[str], Design]
    """Builds the columns of a formula at the fitted rows."""
    has_noise: bool
    _built: dict[str, Component] = field(default_factory=dict)

    def _group_effects(self, source: str) -> Component:
        (term,) = split_groups(source, list(self.frame))[1]
        grouping, design = Grouping(self.frame, term.by), self.design(term.effects.source)
        if grouping.count == 1:
            raise InputError(
                f"All the rows are in one group of {grouping.label!r}, so nothing shows how groups "
                f"differ. Leave {source} out."
            )
        if len(design.names) > limits.GROUP_COLUMNS:
            raise InputError(
                f"{source} has {len(design.names)} effects for each group, and the limit is "
                f"{limits.GROUP_COLUMNS}. Use fewer slopes. For a factor, nest it: (1 | g/f)."
            )
        at = partial(multiply, design.products, design.parts)
        return GroupEffects(grouping, self.frame, design.names, at)

    def _once(self, key: str, build: Callable[[], Component]) -> Component:
        if key not in self._built:
            self._built[key] = build()
        return self._built[key]

    def _structure(self, effects: Sequence[str], is_independent: bool) -> Structure:
        settings, frame = self.settings, self.frame
        components = [
            self._once(source, partial(self._group_effects, source)) for source in effects
        ]
        if (time := settings.time) and not is_independent:
            series = partial(Grouping, frame, settings.series)
            components.append(
                self._once("time", lambda: TimeField(frame, time, series(), self.has_noise))
            )
        if settings.space and not is_independent:
            components.append(
                self._once("space", partial(SpaceField, frame, settings.space, self.has_noise))
            )
        return Structure(tuple(components), len(frame), self.has_noise)

    def of_reference(self) -> Structure:
        return self._structure(self.settings.effects, False)

    def of_candidates(self) -> list[Structure]:
        """One for each listed candidate, or one for all the subsets."""
        labels = self.settings.listed or [""]
        return [self._structure(*self.settings.of_candidate(label)) for label in labels]
