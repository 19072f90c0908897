"""Subsets that are too many to number by their bits. A model is numbered when it is first met."""

from dataclasses import dataclass, field

import numpy as np

from dprob_mcmc.candidates.spaces import Subsets
from dprob_mcmc.support.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Searched(Subsets):
    """The subsets that a stochastic search visits, numbered in the order that it meets them."""

    _numbers: dict[bytes, int] = field(default_factory=dict)
    _models: dict[int, bytes] = field(default_factory=dict)
    """Each model's free terms, as bytes: thousands of small arrays are slow to send to a worker."""

    def remember(self, models: Ints, chosen: Bools) -> None:
        """Restore the numbers that a result has stored."""
        for place in np.argsort(models, kind="stable"):
            model, key = int(models[place]), chosen[place].astype(bool).tobytes()
            self._numbers[key], self._models[model] = model, key

    def numbers(self, chosen: Bools) -> Ints:
        models = []
        for row in chosen:
            if (key := row.tobytes()) not in self._numbers:
                self._numbers[key] = next(reversed(self._models), -1) + 1
                self._models[self._numbers[key]] = key
            models.append(self._numbers[key])
        return np.array(models, dtype=np.int64)

    def chosen(self, models: Ints) -> Bools:
        joined = bytearray().join(self._models[model] for model in models.tolist())
        return np.frombuffer(joined, dtype=bool).reshape(len(models), len(self.free))

    def weight_by_term(self, models: Ints, weights: Floats) -> Floats:
        return weights @ self.membership(models)
