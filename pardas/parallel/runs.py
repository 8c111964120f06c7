"""Copying runs of a block's columns, compiled. Importing this loads Numba."""

import numpy as np
from numpy.typing import NDArray

from pardas.arrays import Array
from pardas.compiled import compiled


@compiled
def copy_runs(
    source: Array,
    source_starts: NDArray[np.uintp],
    target: Array,
    target_starts: NDArray[np.uintp],
    lengths: NDArray[np.uintp],
) -> None:
    for row in range(len(source)):
        for run in range(len(lengths)):
            read, written = source_starts[run], target_starts[run]
            for at in range(lengths[run]):
                target[row, written + at] = source[row, read + at]
