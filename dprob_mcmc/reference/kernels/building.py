"""The kernel of a sample, exact or of low rank, with any terms that the sample holds."""

from typing import NamedTuple

import numpy as np

from dprob_mcmc.reference.data import Data
from dprob_mcmc.reference.kernels.exact import ExactKernel
from dprob_mcmc.reference.kernels.held import HeldKernel
from dprob_mcmc.reference.kernels.kernel import Kernel
from dprob_mcmc.reference.kernels.sparse import low_rank_kind
from dprob_mcmc.support.arrays import Floats, Ints


class Built(NamedTuple):
    kernel: Kernel
    columns: Floats
    """Those that were given, in the kernel's coordinates."""
    span: Floats | None
    """The coordinates' orthonormal basis, if it was asked for and is not the rows themselves."""


def build_kernel(
    data: Data, degrees: Ints | None, columns: Floats, *, keep_span: bool = False
) -> Built:
    """The exact kernel, or the low-rank one on the given polynomial degrees."""
    kernel: Kernel
    if degrees is None:
        kernel, held, span = ExactKernel(data), data.held, None
    else:
        kernel = low = low_rank_kind(data, degrees)(data, degrees, columns, keep_span=keep_span)
        held, columns, span = low.held, low.columns, low.span
    return Built(HeldKernel(kernel, held) if np.size(held) else kernel, columns, span)
