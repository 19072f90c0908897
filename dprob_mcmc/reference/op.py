"""The marginal likelihood and its gradient, as one PyTensor Op."""

from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch import numba_funcify

from dprob_mcmc.arrays import Floats, one_blas_thread
from dprob_mcmc.reference.posterior import Reference


class MarginalLikelihood(Op):
    """`op(bandwidth, scale)` is log p(y | bandwidth, scale), up to a constant.

    The gradient is a second output of the same node, so both cost one factorisation. Where the
    hyperparameters are not positive, or the scale is past what double precision can factorise,
    the value is minus infinity, and NUTS reports a divergence.
    """

    default_output = 0

    def __init__(self, reference: Reference, *, for_chain: bool = False) -> None:
        """`for_chain` takes two short cuts that suit a single chain of NUTS.

        The gradient may be rough: it only steers, and the exact value decides where to go. And
        recent points are remembered, since each trajectory starts at a point of the last one.
        """
        self.reference, self._for_chain = reference, for_chain
        self._recent: dict[bytes, tuple[float, Floats]] = {}

    def _evaluate(self, point: Floats) -> tuple[float, Floats]:
        found = self._recent.get(point.tobytes())
        if found is None:
            with one_blas_thread():
                found = self.reference.value_and_gradient(point, rough=self._for_chain)
        if self._for_chain:
            self._recent[point.tobytes()] = found
            if len(self._recent) > 64:
                del self._recent[next(iter(self._recent))]
        return found

    def make_node(self, bandwidth: Any, scale: Any) -> Apply:  # type: ignore[override]
        predictors = self.reference.sample.inputs.shape[1]
        inputs = [
            pt.specify_shape(pt.as_tensor(bandwidth).astype("float64"), (predictors,)),
            pt.specify_shape(pt.as_tensor(scale).astype("float64"), ()),
        ]
        return Apply(self, inputs, [pt.dscalar(), pt.dvector()])

    def compute(self, bandwidth: Floats, scale: Floats) -> tuple[Floats, Floats]:
        values = np.append(bandwidth, scale)
        if (
            np.all((values > 1e-100) & (values < 1e100))
            and scale <= self.reference.sample.breakdown_scale
        ):
            try:
                value, gradient = self._evaluate(np.log(values))
                return np.asarray(value), gradient / values
            except np.linalg.LinAlgError:
                pass
        return np.asarray(-np.inf), np.zeros(len(values))

    def perform(self, node: Apply, inputs: Sequence[Any], output_storage: Sequence[Any]) -> None:
        output_storage[0][0], output_storage[1][0] = self.compute(*inputs)

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        if not isinstance(cotangents[1].type, DisconnectedType):
            return [grad_not_implemented(self, i, value) for i, value in enumerate(inputs)]
        return [cotangents[0] * outputs[1][:-1], cotangents[0] * outputs[1][-1]]

    if not hasattr(Op, "pullback"):  # its name before PyTensor 3
        L_op = pullback  # type: ignore[assignment]


@numba_funcify.register(MarginalLikelihood)
def _for_numba(op: MarginalLikelihood, **_: Any) -> Callable[..., Any]:
    """Call back into Python, as PyTensor would by itself but with a warning about speed."""

    def compute(bandwidth: Floats, scale: Floats) -> tuple[Floats, Floats]:
        return op.compute(bandwidth, scale)

    scalar, vector = numba.types.Array(numba.float64, 0, "C"), numba.float64[::1]

    @numba.njit
    def likelihood(bandwidth: Floats, scale: Floats) -> tuple[Floats, Floats]:
        with numba.objmode(value=scalar, gradient=vector):
            value, gradient = compute(bandwidth, scale)
        return value, gradient

    return likelihood
