"""How latent effects reach the rows, and how each follows from those before it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array

from dprob_mcmc.dependence.sparse import SparsePattern
from dprob_mcmc.support.arrays import Floats, Ints
from dprob_mcmc.support.compiled import compiled


class Loadings(NamedTuple):
    """A sparse matrix A, from the effects to some rows. Both arrays are by row."""

    places: Ints
    values: Floats

    @classmethod
    def joined(cls, parts: Sequence["Loadings"], sizes: Sequence[int], rows: int) -> "Loadings":
        """Put the loadings on several sets of effects, of these sizes, side by side."""
        shifted = [
            part.places + start for part, start in zip(parts, np.cumsum([0, *sizes]), strict=False)
        ]
        places = np.hstack([np.empty((rows, 0), dtype=np.int64), *shifted])
        return cls(places, np.hstack([np.empty((rows, 0)), *(part.values for part in parts)]))

    def take(self, rows: Ints | slice) -> "Loadings":
        return Loadings(self.places[rows], self.values[rows])

    def dense(self, size: int) -> Floats:
        """A', for so many effects."""
        matrix = np.zeros((size, len(self.places)))
        for places, values in zip(self.places.T, self.values.T, strict=True):
            matrix[places, np.arange(len(places))] += values
        return matrix

    def matrix(self, size: int) -> csr_array:
        rows, width = self.places.shape
        starts = width * np.arange(rows + 1)
        return csr_array((self.values.flatten(), self.places.flatten(), starts), shape=(rows, size))


@compiled(fastmath=True)
def _colour(places: Ints, steps: Floats, values: Floats) -> None:
    for j in range(len(values)):
        here = values[j]
        for a in range(1, places.shape[1]):
            earlier, step = values[places[j, a]], steps[j, a]
            for k in range(len(here)):
                here[k] -= step * earlier[k]
        for k in range(len(here)):
            here[k] /= steps[j, 0]


@compiled(fastmath=True)
def _colour_transposed(places: Ints, steps: Floats, values: Floats) -> None:
    for j in range(len(values) - 1, -1, -1):
        here = values[j]
        for k in range(len(here)):
            here[k] /= steps[j, 0]
        for a in range(1, places.shape[1]):
            earlier, step = values[places[j, a]], steps[j, a]
            for k in range(len(here)):
                earlier[k] -= step * here[k]


def joined_steps(parts: Sequence[Floats]) -> Floats:
    """The steps of several layouts, for the one that joins them."""
    steps, start = np.zeros((sum(map(len, parts)), max([1, *(p.shape[1] for p in parts)]))), 0
    for part in parts:
        steps[start : start + len(part), : part.shape[1]] = part
        start += len(part)
    return steps


@dataclass(frozen=True)
class Layout:
    """The pattern of some effects u, which add A u to the rows.

    Their prior is that F u is standard normal, where F is lower triangular and sparse. The values
    of F depend on the parameters, and are called *steps*.
    """

    loadings: Loadings
    step_places: Ints
    """By effect: its own place, and then the earlier ones that it follows. To pad the table, a
    place is repeated with a step of zero."""

    @classmethod
    def joined(cls, parts: Sequence["Layout"], rows: int) -> Self:
        """The layout of several independent sets of effects."""
        sizes = [part.size for part in parts]
        starts = np.cumsum([0, *sizes])
        tables = [part.step_places + start for part, start in zip(parts, starts, strict=False)]
        width = max([1, *(table.shape[1] for table in tables)])
        padded = (np.pad(table, [(0, 0), (0, width - table.shape[1])], "edge") for table in tables)
        places = np.vstack([np.empty((0, width), dtype=np.int64), *padded])
        return cls(Loadings.joined([part.loadings for part in parts], sizes, rows), places)

    @property
    def size(self) -> int:
        """The number of effects."""
        return len(self.step_places)

    @cached_property
    def to_rows(self) -> csr_array:
        """A"""
        return self.loadings.matrix(self.size)

    @cached_property
    def from_rows(self) -> csr_array:
        """A'"""
        return self.to_rows.T.tocsr()

    @cached_property
    def pattern(self) -> SparsePattern:
        """That of A'WA + F'F, for any diagonal W."""
        return SparsePattern.of([self.loadings.places, self.step_places], self.size)

    def stepped(self, steps: Floats, values: Floats, *, transposed: bool = False) -> Floats:
        """F times a vector, or F' times it if `transposed`."""
        if transposed:
            products = (steps * values[:, None]).ravel()
            return np.bincount(self.step_places.ravel(), products, self.size).astype(float)
        return np.einsum("ij,ij->i", steps, values[self.step_places])

    def coloured(self, steps: Floats, values: Floats, *, transposed: bool = False) -> Floats:
        """Solve F u = values, or F'u = values if `transposed`."""
        solved = np.array(values if values.ndim == 2 else values[:, None], order="C")
        (_colour_transposed if transposed else _colour)(self.step_places, steps, solved)
        return solved.reshape(values.shape)
