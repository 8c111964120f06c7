"""Means and variances of rows that one rank holds."""

import numpy as np

from pardas.arrays import Array
from pardas.parallel.partition import CHUNK, chunk_length, spans


def block_moments(block: Array, weights: Array, pivot: int, count: int = 2) -> Array:
    """The mean and, if `count` is 2, the variance about it, for weights that sum to 1.

    Sums of offsets from the row `pivot` keep their digits, and are 0 where all rows agree.
    """
    found = np.empty((count, block.shape[1]))
    if block.size > CHUNK and block.shape[1] > 16:
        for columns in spans(block.shape[1], chunk_length(len(block), least=16)):
            found[:, columns] = block_moments(block[:, columns], weights, pivot, count)
        return found
    offsets = block - block[pivot]
    shift = weights @ offsets
    np.add(block[pivot], shift, out=found[0])
    if count == 2:
        np.maximum(weights @ np.square(offsets, out=offsets) - shift**2, 0, out=found[1])
    return found
