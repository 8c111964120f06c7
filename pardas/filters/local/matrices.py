"""Functions of a small Gram matrix, compiled. Importing this loads Numba."""

import math

import numpy as np

from pardas.arrays import Array, Indices
from pardas.compiled import inner_loop


@inner_loop
def sum_series(
    gram: Array, bound: float, terms: Array, start: Array, first: Array, second: Array, room: Array
) -> None:
    """Two sums of Tₜ(2 gram / bound − I) start. The last three rows of `room` are scratch."""
    order = len(start)
    previous, current, product = room[-3, :order], room[-2, :order], room[-1, :order]
    np.dot(gram, start, product)
    for i in range(order):
        previous[i], current[i] = start[i], 2 / bound * product[i] - start[i]
        first[i] = terms[0, 0] * previous[i] + terms[0, 1] * current[i]
        second[i] = terms[1, 0] * previous[i] + terms[1, 1] * current[i]
    stretch = 4 / bound
    for term in range(2, terms.shape[1]):
        np.dot(gram, current, product)
        to_first, to_second = terms[0, term], terms[1, term]
        for i in range(order):
            following = stretch * product[i] - 2 * current[i] - previous[i]
            previous[i], current[i] = current[i], following
            first[i] += to_first * following
            second[i] += to_second * following


@inner_loop
def inverse_root(
    gram: Array, bound: float, table: tuple[Array, Indices, Array, Indices], room: Array
) -> Array:
    """Z = (I + gram)^(−1/2), by the `stages`. It is left in one of the five rows of `room`."""
    (bounds, degrees, coefficients, following), order = table, len(gram)
    shape, size, level = (order, order), order * order, first_above(bounds, bound)
    shifted, square, factor = room[0, :size], room[1, :size], room[2, :size]
    product, spare, flat = room[3, :size], room[4, :size], gram.reshape(size)
    stretch, scale = 2 / bounds[level], 1 / math.sqrt(1 + bounds[level])
    for at in range(size):
        shifted[at] = stretch * flat[at]
    _add_identity(shifted, order, -1.0)
    is_first = True
    while True:
        terms, degree = coefficients[level], degrees[level]
        if degree > 1:
            np.dot(shifted.reshape(shape), shifted.reshape(shape), square.reshape(shape))
            _combine(factor, terms[degree], square, terms[degree - 1], shifted)
            _add_identity(factor, order, terms[degree - 2])
        else:
            _combine(factor, terms[1], shifted, 0.0, shifted)
            _add_identity(factor, order, terms[0])
        for term in range(degree - 4, -1, -2):  # Horner's rule in the square
            np.dot(factor.reshape(shape), square.reshape(shape), spare.reshape(shape))
            _combine(factor, 1.0, spare, terms[term + 1], shifted)
            _add_identity(factor, order, terms[term])
        if is_first:
            _combine(product, scale, factor, 0.0, factor)
        else:
            np.dot(product.reshape(shape), factor.reshape(shape), spare.reshape(shape))
            product, spare = spare, product
        if following[level] < 0:
            return product.reshape(shape)
        # From t back to M, then p M p, in the next stage's t.
        low, next_low = 1 / (1 + bounds[level]), 1 / (1 + bounds[following[level]])
        _combine(square, (1 - low) / (1 - next_low), shifted, 0.0, shifted)
        _add_identity(square, order, (1 + low) / (1 - next_low))
        np.dot(factor.reshape(shape), square.reshape(shape), spare.reshape(shape))
        np.dot(spare.reshape(shape), factor.reshape(shape), shifted.reshape(shape))
        _add_identity(shifted, order, -(1 + next_low) / (1 - next_low))
        level, is_first = following[level], False


@inner_loop
def first_above(bounds: Array, value: float) -> int:
    """Of bounds that grow by √2 each. It may be past the last."""
    return math.ceil(2 * math.log2(max(value / bounds[0], 1.0)))


@inner_loop
def _combine(result: Array, a: float, first: Array, b: float, second: Array) -> None:
    for at in range(len(result)):
        result[at] = a * first[at] + b * second[at]


@inner_loop
def _add_identity(flat: Array, order: int, multiple: float) -> None:
    for at in range(0, len(flat), order + 1):
        flat[at] += multiple


@inner_loop
def solve(gram: Array, root: Array, given: Array, solved: Array, room: Array) -> None:
    """(I + gram)⁻¹ given, from Z. Precise data make `given` large, so a step refines it."""
    left, halfway = room[-2, : len(given)], room[-1, : len(given)]
    np.dot(root, given, halfway)
    np.dot(root, halfway, solved)
    np.dot(gram, solved, left)
    for i in range(len(given)):
        left[i] = given[i] - solved[i] - left[i]
    np.dot(root, left, halfway)
    np.dot(root, halfway, left)
    for i in range(len(given)):
        solved[i] += left[i]


@inner_loop
def damp(root: Array, columns: Array) -> None:
    """Multiply by g = Z (I + Z)⁻¹ Z, in place. I + Z is too well conditioned to need pivots."""
    order, count = columns.shape
    upper, solved = np.empty((order, order)), np.empty((order, count))
    np.dot(root, columns, solved)
    for i in range(order):
        for j in range(order):
            upper[i, j] = root[i, j] + (i == j)
    for i in range(order):
        for j in range(i + 1, order):
            factor, target, source = upper[i, j] / upper[i, i], upper[j, j:], upper[i, j:]
            for k in range(len(target)):
                target[k] -= factor * source[k]
            for k in range(count):
                solved[j, k] -= factor * solved[i, k]
    for i in range(order - 1, -1, -1):
        for j in range(i + 1, order):
            factor = upper[i, j]
            for k in range(count):
                solved[i, k] -= factor * solved[j, k]
        for k in range(count):
            solved[i, k] /= upper[i, i]
    np.dot(root, solved, columns)
