"""Each listed candidate's scale of the response, and the one that the reference is fitted on.

The reference must have no mass where a candidate has none. So its scale is set by the candidates'
supports, and never by which response the main formula names. If only some need the response to be
positive, a pilot fit chooses between its logarithm and the response itself, bent near zero.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
import pandas as pd

from dprob_mcmc.candidates.scales import PLAIN, Opened, Scale, Softened, Transformation
from dprob_mcmc.data.columns import row_name
from dprob_mcmc.errors import InputError, naming
from dprob_mcmc.families.student_t import left_out_log_density
from dprob_mcmc.formulas import curves
from dprob_mcmc.formulas.design import response_values
from dprob_mcmc.formulas.names import quote
from dprob_mcmc.formulas.terms import Part
from dprob_mcmc.formulas.values import CURRENT
from dprob_mcmc.options import Options
from dprob_mcmc.reference.data import Data
from dprob_mcmc.reference.gp.approximation import Approximation
from dprob_mcmc.reference.gp.search import find_modes, pilot_rows
from dprob_mcmc.reference.gp.shaping import shape
from dprob_mcmc.reference.holding import holding_lines
from dprob_mcmc.support.arrays import Floats

_PILOT_ROWS = 300


def _left_out(data: Data) -> float:
    """The leave-one-out log density of a Gaussian reference at its posterior mode."""
    approximation = Approximation(shape(holding_lines(data)), "exact", many_draws=False)
    point = find_modes(approximation, Options(starts=2)).modes[0].point
    solver = approximation.build(point[None])
    densities = left_out_log_density(*solver.residuals(point), solver.degrees_of_freedom)
    return float(np.nansum(densities))


def prefers_soft(scaling: "Scaling", data: Data) -> bool:
    """Whether the reference predicts better on the softened scale than on the logarithm.

    It is kindest to the candidates whose noise is closest to its own, so that must be the best.
    """
    rows = pilot_rows(data)[:_PILOT_ROWS]

    def score(choice: Scaling) -> float:
        pilot = replace(data.with_y(choice.reference.forward(choice.response)), mean="constant")
        return _left_out(pilot.take(rows)) + choice.log_jacobian[rows].sum()

    return bool(score(scaling.soft()) > score(scaling))


def _transformation(part: Part, frame: pd.DataFrame) -> Transformation:
    name, y = part.variables[0], frame[part.variables[0]].to_numpy()
    response_values(part, frame, CURRENT)  # for its checks
    tree = curves.frozen(part.expression, {name: y})

    def function(values: Floats) -> tuple[Floats, Floats]:
        values, (slopes,) = curves.evaluate(tree, {name: values}, [name])
        return values, slopes

    transformation = Transformation(function, y)
    if not transformation.is_monotone():
        raise InputError(
            f"{part.label} does not always rise, or always fall, with {name}, so it has no density "
            "to compare with the other candidates'."
        )
    return transformation


@dataclass(frozen=True)
class Scaling:
    """The response's own scale, the reference's, and each listed candidate's."""

    name: str
    response: Floats
    """These two are of the response's own scale, which predictions are on."""
    label: str
    reference: Scale
    scales: list[Scale]
    softened: Softened | None = None
    """The alternative to a logarithm, if some candidates need one and others do not."""

    @property
    def log_jacobian(self) -> Floats:
        """By row, from a log density on the reference's scale to one on the response's own."""
        return self.reference.log_slope(self.response)

    @classmethod
    @np.errstate(all="ignore")
    def of(
        cls, main: Part, parts: Mapping[str, Part], supports: list[Opened], frame: pd.DataFrame
    ) -> Self:
        """Choose the scales, from each candidate's response and its support on its own scale."""
        scales: dict[Part, Scale] = {}
        if all(part == main for part in parts.values()):
            name, y, scales[main] = main.label, response_values(main, frame, CURRENT), PLAIN
        else:
            name, y = quote(main.variables[0]), frame[main.variables[0]].to_numpy()
        domains = []
        for (label, part), ends in zip(parts.items(), supports, strict=True):
            with naming(label):
                if part not in scales:
                    scales[part] = PLAIN if part.is_column else _transformation(part, frame)
                scale = scales[part]
                domains.append(scale.domain(ends) if isinstance(scale, Transformation) else ends)
                values = scale.forward(y)
                is_inside = (ends.lower < values) & (values < ends.upper)
                is_inside &= (domains[-1].lower < y) & (y < domains[-1].upper)
                if len(bad := np.flatnonzero(~(is_inside & np.isfinite(scale.log_slope(y))))):
                    raise InputError(
                        f"{name} is {y[bad[0]]:g} in {row_name(frame.index, bad[0])}, at or past "
                        "the edge of what it allows, where its density is zero or infinite. Shift "
                        f"the response, as in sqrt({name} + 0.5), or use another family. For exact "
                        "zeros among positive values, give every candidate GLM(..., hurdle=True)."
                    )
        own_scales = [scales[part] for part in parts.values()]
        if len(scales) == 1 and set(supports) == {PLAIN}:
            return cls(name, y, next(iter(parts.values())).label, own_scales[0], own_scales)
        opened = Opened(max(ends.lower for ends in domains), min(ends.upper for ends in domains))
        opened, stretched = PLAIN if opened == PLAIN else opened, opened.forward(y)
        is_same = partial(np.allclose, b=stretched, rtol=1e-12, atol=1e-12 * stretched.std())
        own_scales = [opened if is_same(scale.forward(y)) else scale for scale in own_scales]
        soft = None
        if opened.lower > -np.inf and opened.upper == np.inf and PLAIN in domains:
            soft = Softened(opened.lower, max(y.min() - opened.lower, y.std() / 20) / 4)
        return cls(name, y, opened.label(name), opened, own_scales, soft)

    def soft(self) -> Self:
        """The same scales, with the reference on the softened one."""
        assert self.softened is not None
        return replace(self, label=self.name, reference=self.softened)
