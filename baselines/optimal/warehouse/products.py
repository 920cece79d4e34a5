"""Expectations over one retailer's demand, as a matrix product along its axis."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from ....envs.arrays import Floats, Ints

# A sparse product costs as much as a dense one with this many terms, and as many more per entry.
_SPARSE_OVERHEAD, _SPARSE_ENTRY = 200, 10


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

    def __call__(self, matrix: Any, array: Floats, axis: int) -> Floats:
        """`matrix` times `array` along one axis."""
        before, after = array.shape[:axis], array.shape[axis + 1 :]
        blocks = array.reshape(math.prod(before), array.shape[axis], -1)
        shape = len(blocks), matrix.shape[0], blocks.shape[2]
        free, size = int(np.may_share_memory(array, self._buffers[0])), math.prod(shape)
        if len(self._buffers[free]) < size:
            self._buffers[free] = np.empty(size + size // 4)
        result = self._buffers[free][:size].reshape(shape)
        if sparse.issparse(matrix):
            product = matrix @ blocks.swapaxes(0, 1).reshape(array.shape[axis], -1)
            result[:] = product.reshape(len(product), len(blocks), -1).swapaxes(0, 1)
        elif after:
            np.matmul(matrix, blocks, out=result)
        else:
            np.matmul(blocks[:, :, 0], matrix.T, out=result[:, :, 0])
        return result.reshape(*before, -1, *after)
