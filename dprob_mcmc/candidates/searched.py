"""Subsets that are too many to number by their bits. A model is numbered when it is first met."""

from dataclasses import dataclass, field

import numpy as np

from dprob_mcmc.candidates.spaces import Subsets
from dprob_mcmc.support.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Searched(Subsets):
    _numbers: dict[bytes, int] = field(default_factory=dict)
    _models: dict[int, bytes] = field(default_factory=dict)
    """As bytes, since thousands of small arrays are slow to send to a worker."""

    def remember(self, models: Ints, chosen: Bools) -> None:
        """The numbers that a result has stored."""
        for model, own in sorted(
            zip(models.tolist(), chosen.astype(bool), strict=True), key=lambda pair: pair[0]
        ):
            self._numbers[own.tobytes()], self._models[model] = model, own.tobytes()

    def numbers(self, chosen: Bools) -> Ints:
        found = []
        for own in chosen:
            if (key := own.tobytes()) not in self._numbers:
                self._numbers[key] = next(reversed(self._models), -1) + 1
                self._models[self._numbers[key]] = key
            found.append(self._numbers[key])
        return np.array(found, dtype=np.int64)

    def chosen(self, models: Ints) -> Bools:
        found = bytearray().join(self._models[model] for model in models.tolist())
        return np.frombuffer(found, dtype=bool).reshape(len(models), len(self.free))

    def weight_by_term(self, models: Ints, weights: Floats) -> Floats:
        return weights @ self.membership(models)
