"""Functions of a small Gram matrix, compiled. Importing this loads Numba."""

import math

import numpy as np

from pardas.arrays import Array, Indices
from pardas.compiled import inner_loop

MOST_STEPS = 3


@inner_loop
def chebyshev_steps(gram: Array, bound: float, products: int, room: Array) -> Array:
    """2 Tₛ(2 gram / bound − I) for s = 1, 2, 4, as far as so many products with vectors repay."""
    order, count = len(gram), 1
    while count < MOST_STEPS and products > 2 ** (count - 1) * order // 2:
        count += 1
    size = order * order
    flat = room[: count * size].reshape(count, size)
    steps = room[: count * size].reshape(count, order, order)
    _combine(flat[0], 4 / bound, gram.reshape(size), 0.0, gram.reshape(size))
    _add_identity(flat[0], order, -2.0)
    for step in range(1, count):
        np.dot(steps[step - 1], steps[step - 1], steps[step])
        _add_identity(flat[step], order, -2.0)
    return steps


@inner_loop
def chebyshev_rows(steps: Array, rows: Array) -> None:
    """Make row t the product of Tₜ and row 0, s rows at a time: Tₜ = 2 Tₛ Tₜ₋ₛ − T|ₜ₋₂ₛ|."""
    done, step, order = 1, 0, rows.shape[1]
    while done < len(rows):
        span = 2**step
        count = min(span, len(rows) - done)
        np.dot(rows[done - span : done - span + count], steps[step], rows[done : done + count])
        for term in range(done, done + count):
            earlier = abs(term - 2 * span)
            if earlier == term:
                for i in range(order):
                    rows[term, i] /= 2
            else:
                for i in range(order):
                    rows[term, i] -= rows[earlier, i]
        done, step = done + count, min(step + 1, len(steps) - 1)


@inner_loop
def inverse_root(
    gram: Array, bound: float, table: tuple[Array, Indices, Array, Indices], room: Array
) -> Array:
    """Z = (I + gram)^(−1/2), by the `stages`. It is left in one of the six rows of `room`."""
    (bounds, degrees, coefficients, following), order = table, len(gram)
    shape, size, level = (order, order), order * order, first_above(bounds, bound)
    shifted, square, factor = room[0, :size], room[1, :size], room[2, :size]
    product, spare, extra = room[3, :size], room[4, :size], room[5, :size]
    flat = gram.reshape(size)
    _combine(shifted, 2 / bounds[level], flat, 0.0, flat)
    _add_identity(shifted, order, -1.0)
    scale, is_first = 1 / math.sqrt(1 + bounds[level]), True
    while True:
        terms, degree, then = coefficients[level], degrees[level], following[level]
        times = scale if then < 0 else 1.0  # the last factor undoes the first scaling
        f0, f1, f2, e0, c3, c4, d1, d2, e2 = terms
        if degree == 1:
            _combine(factor, times * f1, shifted, 0.0, shifted)
        else:
            np.dot(shifted.reshape(shape), shifted.reshape(shape), square.reshape(shape))
        if degree == 2:
            _combine(factor, times * f1, shifted, times * f2, square)
        elif degree > 2:
            _combine(spare, c3, shifted, c4, square)
            np.dot(square.reshape(shape), spare.reshape(shape), factor.reshape(shape))
            if degree == 4:
                for at in range(size):
                    factor[at] = times * (factor[at] + f1 * shifted[at] + f2 * square[at])
            else:
                for at in range(size):
                    spare[at] = factor[at] + d1 * shifted[at] + d2 * square[at]
                for at in range(size):
                    factor[at] += e2 * square[at]
                np.dot(spare.reshape(shape), factor.reshape(shape), extra.reshape(shape))
                even = f2 - e0 * e2
                for at in range(size):
                    lower = e0 * factor[at] + f1 * shifted[at] + even * square[at]
                    factor[at] = times * (extra[at] + lower)
        _add_identity(factor, order, times * f0)
        if then >= 0:  # from t back to M, then p M p, in the next stage's t
            low, next_low = 1 / (1 + bounds[level]), 1 / (1 + bounds[then])
            stretch = (1 - low) / (1 - next_low)
            for at in range(size):
                shifted[at] *= stretch
            _add_identity(shifted, order, (1 + low) / (1 - next_low))
            np.dot(factor.reshape(shape), shifted.reshape(shape), square.reshape(shape))
            np.dot(square.reshape(shape), factor.reshape(shape), shifted.reshape(shape))
            _add_identity(shifted, order, -(1 + next_low) / (1 - next_low))
        if is_first:
            product, factor = factor, product
        else:
            np.dot(product.reshape(shape), factor.reshape(shape), square.reshape(shape))
            product, square = square, product
        if then < 0:
            return product.reshape(shape)
        level, is_first = then, False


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
