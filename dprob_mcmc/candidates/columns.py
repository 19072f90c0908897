"""The columns of all the candidates' designs, at the fitted rows or at new ones."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dprob_mcmc.candidates.linear.geometry import Geometry
from dprob_mcmc.formulas.coding import Product, require_width
from dprob_mcmc.formulas.design import Design, column_name, multiply
from dprob_mcmc.formulas.rules import Rules
from dprob_mcmc.support.arrays import Floats, Ints


def join(designs: Sequence[Design], rules: Rules) -> tuple[list[Product], list[Ints]]:
    """Every distinct column, the intercept first, and the positions of each design's among them."""

    def key(product: Product) -> Hashable:
        return frozenset(product) if rules.merges_spellings else product

    distinct: dict[Hashable, Product] = {key(()): ()}
    for product in (product for design in designs for product in design.products):
        distinct.setdefault(key(product), product)
    require_width(len(distinct))
    positions = {name: position for position, name in enumerate(distinct)}
    places = [np.array([positions[key(p)] for p in d.products], dtype=np.int64) for d in designs]
    return list(distinct.values()), places


@dataclass(frozen=True)
class Columns:
    """The distinct columns of some designs, which can be computed at any rows."""

    designs: list[Design]
    products: list[Product]
    """What each column is a product of, in the order of the geometry's columns."""

    @property
    def names(self) -> list[str]:
        return [column_name(product) for product in self.products]

    def variables(self, columns: Ints) -> list[str]:
        """The data's columns that these are computed from."""
        parts = (piece.part for column in columns for piece in self.products[column])
        return list(dict.fromkeys(name for part in parts for name in part.variables))

    def at(self, rows: pd.DataFrame, columns: Iterable[int]) -> Floats:
        parts = {part: values for design in self.designs for part, values in design.parts.items()}
        return multiply([self.products[column] for column in columns], parts, rows)

    def standardised(self, geometry: Geometry, rows: pd.DataFrame, columns: Ints) -> Floats:
        """The intercept and these columns at new rows. The others are zero."""
        design, columns = np.tile(geometry.centres, (len(rows), 1)), np.union1d(0, columns)
        design[:, columns] = self.at(rows, columns)
        return geometry.standardise(design)
