"""Each listed candidate's scale of the response, and the one that the reference is fitted on.

The reference must have no mass where a candidate has none. So its scale is set by the candidates'
supports, and never by which response the main formula names.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from dprob_mcmc.candidates.general.scales import Opened, Scale, Transformation
from dprob_mcmc.data.columns import row_name
from dprob_mcmc.errors import InputError, naming
from dprob_mcmc.formulas import curves
from dprob_mcmc.formulas.design import response_values
from dprob_mcmc.formulas.names import quote
from dprob_mcmc.formulas.rules import CURRENT
from dprob_mcmc.formulas.terms import Part
from dprob_mcmc.support.arrays import Floats

PLAIN = Opened()


def _transformation(part: Part, frame: pd.DataFrame) -> Transformation:
    name, y = part.variables[0], frame[part.variables[0]].to_numpy()
    response_values(part, frame, CURRENT)  # for its checks
    tree = curves.frozen(part.expression, {name: y})

    def function(values: Floats) -> tuple[Floats, Floats]:
        found, (slopes,) = curves.evaluate(tree, {name: values}, [name])
        return found, slopes

    found = Transformation(function, y)
    if not found.is_monotone():
        raise InputError(
            f"{part.label} does not always rise, or always fall, with {name}, so it has no density "
            "to compare with the other candidates'."
        )
    return found


@dataclass(frozen=True)
class Scaling:
    name: str
    response: Floats
    """These two are of the response's own scale, which predictions are on."""
    label: str
    reference: Scale
    scales: list[Scale]

    @property
    def log_jacobian(self) -> Floats:
        """By row, from a log density on the reference's scale to one on the response's own."""
        return self.reference.log_slope(self.response)

    @classmethod
    @np.errstate(all="ignore")
    def of(
        cls, main: Part, parts: Mapping[str, Part], supports: list[Opened], frame: pd.DataFrame
    ) -> Self:
        """`supports` are on each candidate's own scale."""
        scales: dict[Part, Scale] = {}
        if all(part == main for part in parts.values()):
            name, y, scales[main] = main.label, response_values(main, frame, CURRENT), PLAIN
        else:
            name, y = quote(main.variables[0]), frame[main.variables[0]].to_numpy()
        domains = []
        for (label, part), own in zip(parts.items(), supports, strict=True):
            with naming(label):
                if part not in scales:
                    scales[part] = PLAIN if part.is_column else _transformation(part, frame)
                scale = scales[part]
                domains.append(own if not isinstance(scale, Transformation) else scale.domain(own))
                values = scale.forward(y)
                is_inside = (
                    (own.lower < values) & (values < own.upper) & np.isfinite(scale.log_slope(y))
                )
                if len(
                    bad := np.flatnonzero(
                        ~is_inside | (y <= domains[-1].lower) | (y >= domains[-1].upper)
                    )
                ):
                    raise InputError(
                        f"{name} is {y[bad[0]]:g} in {row_name(frame.index, bad[0])}, at or past "
                        "the edge of what it allows, where its density is zero or infinite. Shift "
                        f"the response, as in sqrt({name} + 0.5), or use another family. Censored "
                        "values and exact zeros among positive ones cannot be compared."
                    )
        own_scales = [scales[part] for part in parts.values()]
        if len(scales) == 1 and all(own == PLAIN for own in supports):
            return cls(name, y, next(iter(parts.values())).label, own_scales[0], own_scales)
        opened = Opened(max(own.lower for own in domains), min(own.upper for own in domains))
        opened, stretched = PLAIN if opened == PLAIN else opened, opened.forward(y)
        own_scales = [
            opened
            if np.allclose(own.forward(y), stretched, rtol=1e-12, atol=1e-12 * stretched.std())
            else own
            for own in own_scales
        ]
        return cls(name, y, opened.label(name), opened, own_scales)
