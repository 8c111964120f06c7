"""Observation operators: from an (m, n) block of members to their (m, p) predictions."""

import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pardas.arrays import Array, Indices, as_floats, read_only
from pardas.errors import InputError, RunError, describe


@dataclass(frozen=True)
class IndexOperator:
    entries: Indices

    def __call__(self, block: Array) -> Array:
        return block.take(self.entries, axis=1)

    @cached_property
    def _span(self) -> tuple[int, int]:
        return int(self.entries.min()), int(self.entries.max())

    def check(self, width: int) -> None:
        if not len(self.entries) or (self._span[0] >= 0 and self._span[1] < width):
            return
        for at in np.flatnonzero((self.entries < 0) | (self.entries >= width))[:1]:
            raise InputError(
                f"observation {at} has index {self.entries[at]}, outside the state's entries "
                f"0 to {width - 1}"
            )

    def select(self, kept: Indices) -> "IndexOperator":
        return IndexOperator(self.entries[kept])


@dataclass(frozen=True)
class MatrixOperator:
    matrix: Any  # (p, n), dense or CSR

    def __call__(self, block: Array) -> Array:
        if isinstance(self.matrix, np.ndarray):
            return block @ self.matrix.T
        # Row by row in a wide block, because SciPy would copy all of it to transpose it.
        if len(block) < block.shape[1]:
            return np.array([self.matrix @ member for member in block])
        return np.ascontiguousarray((self.matrix @ block.T).T)

    def check(self, width: int) -> None:
        if self.matrix.shape[1] != width:
            raise InputError(
                f"the operator has {self.matrix.shape[1]} columns for a state of {width} entries"
            )

    def select(self, kept: Indices) -> "MatrixOperator":
        return MatrixOperator(self.matrix[kept])


@dataclass(frozen=True)
class FunctionOperator:
    function: Callable[[Array], Any]
    count: int
    kept: Indices

    def __call__(self, block: Array) -> Array:
        predicted = _call(self.function, block)
        if self.count == 1 and predicted.shape == (len(block),):
            predicted = predicted[:, None]
        if predicted.shape != (len(block), self.count):
            raise InputError(
                f"the observation operator returned shape {predicted.shape} for {len(block)} "
                f"members and {self.count} observations"
            )
        return np.take(predicted, self.kept, axis=1)

    def check(self, width: int) -> None:
        """Only a call can tell whether the function fits the state."""

    def select(self, kept: Indices) -> "FunctionOperator":
        return FunctionOperator(self.function, self.count, self.kept[kept])


def _call(function: Callable[[Array], Any], block: Array) -> Array:
    try:
        returned = function(read_only(block))
    except Exception as error:
        raise RunError(f"the observation operator raised {describe(error)}") from error
    return as_floats(returned, "the observation operator's result")


def output_count(function: Callable[[Array], Any], state: Array) -> int:
    """How many values a user's operator gives for one state."""
    try:
        with np.errstate(all="ignore"):
            predicted = _call(function, state[None])
    except RunError as error:
        raise InputError(str(error)) from None
    if predicted.shape not in ((1,), (1, predicted.size)):
        raise InputError(
            f"it returned shape {predicted.shape} for a block of shape (1, {len(state)})"
        )
    return predicted.size


@dataclass(frozen=True)
class TransformedOperator:
    """A linear operator, then one function of each of its values."""

    linear: IndexOperator | MatrixOperator
    transform: Callable[[Array], Array]

    def __call__(self, block: Array) -> Array:
        return self.transform(self.linear(block))

    def check(self, width: int) -> None:
        self.linear.check(width)

    def select(self, kept: Indices) -> "TransformedOperator":
        return TransformedOperator(self.linear.select(kept), self.transform)


@dataclass(frozen=True)
class StackedOperator:
    """The values `kept` of those that several operators give side by side."""

    parts: Sequence["Operator"]
    counts: Sequence[int]  # of each part's values
    kept: Indices

    def __call__(self, block: Array) -> Array:
        return np.take(np.hstack([part(block) for part in self.parts]), self.kept, axis=1)

    def check(self, width: int) -> None:
        for part in self.parts:
            part.check(width)

    def select(self, kept: Indices) -> "StackedOperator":
        return StackedOperator(self.parts, self.counts, self.kept[kept])

    def by_part(self) -> Iterator[tuple[Indices, "Operator"]]:
        """The rows that each part gives, and the operator of just those."""
        stops = np.cumsum(self.counts)
        for part, start, stop in zip(self.parts, stops - self.counts, stops, strict=True):
            rows = np.flatnonzero((self.kept >= start) & (self.kept < stop))
            yield rows, part.select(self.kept[rows] - start)


@dataclass(frozen=True)
class RecordedOperator:
    """Predictions that were made beforehand for this rank's members, whatever they hold now."""

    recalled: Callable[[], Array]
    kept: Indices
    origin: "Operator"  # says where the kept values look, and is never called

    def __call__(self, block: Array) -> Array:
        return self.recalled().take(self.kept, axis=1)

    def check(self, width: int) -> None:
        """It reads no entry."""

    def select(self, kept: Indices) -> "RecordedOperator":
        return RecordedOperator(self.recalled, self.kept[kept], self.origin.select(kept))


Direct = IndexOperator | MatrixOperator | FunctionOperator | StackedOperator
Operator = Direct | TransformedOperator | RecordedOperator


def unrecorded(operator: Operator) -> Operator:
    return operator.origin if isinstance(operator, RecordedOperator) else operator


def untransformed(operator: Operator) -> Direct:
    """What says where an operator looks."""
    if isinstance(operator, RecordedOperator):
        return untransformed(operator.origin)
    return operator.linear if isinstance(operator, TransformedOperator) else operator


def is_sparse(matrix: Any) -> bool:
    # Whoever holds a sparse matrix has imported the module; nobody else should pay for it.
    return "scipy.sparse" in sys.modules and bool(sys.modules["scipy.sparse"].issparse(matrix))


def as_matrix(matrix: Any, name: str) -> Any:
    """A dense float64 array or a CSR array."""
    if not is_sparse(matrix):
        return as_floats(matrix, name)
    from scipy.sparse import csr_array

    return csr_array(matrix, dtype=np.float64)


def require_finite(matrix: Any, name: str, numbers: Indices) -> None:
    """Refuse a matrix with one row per observation, naming the first that holds NaN or inf."""
    for row in np.flatnonzero(~np.isfinite(abs(matrix) @ np.ones(matrix.shape[1])))[:1]:
        raise InputError(f"{name} is not finite in the row of observation {numbers[row]}")


def as_operator(operator: Any, count: int) -> Operator:
    if isinstance(operator, Operator):
        return operator
    if callable(operator):
        return FunctionOperator(operator, count, np.arange(count))
    matrix = as_matrix(operator, "operator")
    if matrix.ndim == 2:
        result: Operator = MatrixOperator(matrix)
        require_finite(matrix, "the operator", np.arange(matrix.shape[0]))
    elif matrix.ndim < 2 and (np.asarray(operator).dtype.kind in "iu" or matrix.size == 0):
        matrix = matrix.reshape(-1)
        result = IndexOperator(np.array(operator, dtype=np.intp).reshape(-1))
    else:
        raise InputError(
            "operator must be integer indices, a (p, n) matrix or a function, not an array of "
            f"{np.asarray(operator).dtype} with shape {matrix.shape}"
        )
    if matrix.shape[0] != count:
        raise InputError(f"the operator makes {matrix.shape[0]} observations for {count} values")
    return result
