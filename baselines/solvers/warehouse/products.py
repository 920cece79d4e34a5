"""Expectations over the retailers' demand, as a matrix product along each one's axis.

Demands are independent, so with two retailers E V[w, i, j] = sum over k, l of P[i, k] Q[j, l]
V[w, k, l], for their transition matrices P and Q. Summing over k and then over l never builds the
joint matrix. The transposed matrices carry probabilities forward in the same way.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse
from threadpoolctl import ThreadpoolController

from ....envs.arrays import Floats, Ints
from ....envs.threads import in_threads, spans

# A sparse product costs as much as a dense one with this many terms, and as many more per entry.
_SPARSE_OVERHEAD, _SPARSE_ENTRY = 200, 10

_libraries = cache(ThreadpoolController)  # finding them takes milliseconds


def product_work(states: int, outcomes: int) -> int:
    """The time that a product takes per entry of its result, in terms of a dense one."""
    return min(states, _SPARSE_OVERHEAD + _SPARSE_ENTRY * outcomes)


def transitions(following: Ints, probabilities: Floats, states: int) -> Any:
    """The matrix, dense or sparse, that takes row i to `following[i, k]` with probability k."""
    rows, weights = np.indices(following.shape)[0], np.tile(probabilities, len(following))
    if product_work(states, len(probabilities)) == states:
        cells = (rows * states + following).ravel()
        return np.bincount(cells, weights, len(rows) * states).reshape(-1, states)
    return sparse.csr_array((weights, (rows.ravel(), following.ravel())), (len(rows), states))


class Multiplier:
    """Multiplies into two buffers by turns, as fresh memory takes longer than the product.

    A result lasts only until the next call, unless it is that call's input.
    """

    def __init__(self) -> None:
        self._buffers = [np.empty(0), np.empty(0)]

    def __call__(self, matrices: Sequence[Any], array: Floats, add: Floats | None = None) -> Floats:
        """`array` times a matrix along each axis but the first, plus `add` in every row."""
        shape = len(array), *(matrix.shape[0] for matrix in matrices)
        free, size = int(np.may_share_memory(array, self._buffers[0])), math.prod(shape)
        if len(self._buffers[free]) < size:
            self._buffers[free] = np.empty(size + size // 4)
        result = self._buffers[free][:size].reshape(shape)

        def multiply(rows: slice) -> None:
            slab = array[rows]
            for axis, matrix in enumerate(matrices, 1):
                slab = _along(matrix, slab, axis, result[rows] if axis == len(matrices) else None)
            if add is not None:
                slab += add

        # The products are too small for BLAS's own threads, which would compete with these.
        with _libraries().limit(limits=1, user_api="blas"):
            in_threads(multiply, spans(len(array), max(size, array.size), most=len(array)))
        return result


def _along(matrix: Any, array: Floats, axis: int, out: Floats | None) -> Floats:
    """`matrix` times `array` along one axis."""
    before, after = array.shape[:axis], array.shape[axis + 1 :]
    if out is None:
        out = np.empty((*before, matrix.shape[0], *after))
    # Any number of axes becomes three: those before, the one to multiply along, and those after.
    blocks = array.reshape(math.prod(before), array.shape[axis], -1)
    result = out.reshape(len(blocks), matrix.shape[0], -1)
    if sparse.issparse(matrix):
        product = matrix @ blocks.swapaxes(0, 1).reshape(array.shape[axis], -1)
        result[:] = product.reshape(len(product), len(blocks), -1).swapaxes(0, 1)
    elif after:
        np.matmul(matrix, blocks, out=result)
    else:
        np.matmul(blocks[:, :, 0], matrix.T, out=result[:, :, 0])
    return out
