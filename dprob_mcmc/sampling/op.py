"""Our own densities as PyTensor Ops."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch import numba_funcify

from dprob_mcmc.sampling.coordinates import LogDensity
from dprob_mcmc.sampling.hyperparameters import Likelihood, anywhere
from dprob_mcmc.support.arrays import Floats, one_blas_thread


class DensityOp(Op):
    """A log density of a vector. The gradient is a second output of the same node."""

    default_output = 0

    def __init__(self, density: LogDensity) -> None:
        self._density = density

    def make_node(self, vector: Any) -> Apply:  # type: ignore[override]
        return Apply(self, [pt.as_tensor(vector).astype("float64")], [pt.dscalar(), pt.dvector()])

    def compute(self, vector: Floats) -> tuple[Floats, Floats]:
        value, gradient = self._density(vector)
        return np.asarray(value), gradient

    def perform(self, node: Apply, inputs: Sequence[Any], output_storage: Sequence[Any]) -> None:
        output_storage[0][0], output_storage[1][0] = self.compute(*inputs)

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        if not isinstance(cotangents[1].type, DisconnectedType):
            return [grad_not_implemented(self, 0, inputs[0])]
        return [cotangents[0] * outputs[1]]

    if not hasattr(Op, "pullback"):  # its name before PyTensor 3
        L_op = pullback  # type: ignore[assignment]


class ValueOp(Op):
    """A number computed from a vector, with no gradient."""

    def __init__(self, function: Callable[[Floats], float]) -> None:
        self._function = function

    def make_node(self, vector: Any) -> Apply:  # type: ignore[override]
        return Apply(self, [pt.as_tensor(vector).astype("float64")], [pt.dscalar()])

    def perform(self, node: Apply, inputs: Sequence[Any], output_storage: Sequence[Any]) -> None:
        output_storage[0][0] = np.asarray(self._function(*inputs))


class Remembered:
    """A density with a cache, as PyMC starts each trajectory at a point of the last one.

    This is not `functools.lru_cache`, because numba pickles it on the way to nutpie.
    """

    def __init__(self, density: LogDensity) -> None:
        self._density = density
        self._recent: dict[bytes, tuple[float, Floats]] = {}

    def __call__(self, z: Floats) -> tuple[float, Floats]:
        key = z.tobytes()
        value, gradient = self._recent[key] = self._recent.get(key) or self._density(z)
        for old in list(self._recent)[:-64]:
            self._recent.pop(old, None)  # nutpie's chains are threads, and share this
        return value, gradient.copy()


def by_values(likelihood: Likelihood, rough: bool, values: Floats) -> tuple[float, Floats]:
    """The log likelihood and its gradient, by the hyperparameters and not by their logarithms."""
    if not np.all(values > 0):
        return -np.inf, np.zeros(len(values))
    with one_blas_thread():
        value, gradient = anywhere(likelihood, np.log(values), rough)
    return value, gradient / values


class MarginalLikelihood(DensityOp):
    """`op(bandwidth, scale)` is log p(y | bandwidth, scale), up to a constant.

    The value and the gradient cost one factorisation together. Where the hyperparameters are not
    positive, or the scale is past what double precision can factorise, the value is minus
    infinity, and NUTS reports a divergence.
    """

    def __init__(self, likelihood: Likelihood, predictors: int) -> None:
        super().__init__(partial(by_values, likelihood, False))
        self.likelihood, self._predictors = likelihood, predictors

    def __call__(self, bandwidth: Any, scale: Any) -> Any:  # type: ignore[override]
        widths = pt.specify_shape(pt.as_tensor(bandwidth), (self._predictors,))
        return super().__call__(pt.concatenate([widths, pt.specify_shape(scale, ())[None]]))


@numba_funcify.register(DensityOp)
def _for_numba(op: DensityOp, **_: Any) -> Callable[..., Any]:
    """Call back into Python, as PyTensor would by itself but with a warning about speed."""

    def compute(vector: Floats) -> tuple[Floats, Floats]:
        return op.compute(vector)

    scalar, array = numba.types.Array(numba.float64, 0, "C"), numba.float64[::1]

    @numba.njit
    def density(vector: Floats) -> tuple[Floats, Floats]:
        with numba.objmode(value=scalar, gradient=array):
            value, gradient = compute(vector)
        return value, gradient

    return density
