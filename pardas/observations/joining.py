"""Observations of several kinds or times, independent of each other, as those of one analysis."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pardas.arrays import Array, Indices
from pardas.errors import InputError
from pardas.observations.covariances import Diagonal, as_error_covariance
from pardas.observations.likelihoods import Mixed
from pardas.observations.observations import Observations
from pardas.observations.operators import (
    IndexOperator,
    MatrixOperator,
    Operator,
    StackedOperator,
    untransformed,
)
from pardas.observations.reach import Reach
from pardas.state.description import State


def joined(given: Sequence[Observations], state: State) -> Observations:
    """They have the same tags, but for "reach"."""
    if len(given) == 1:
        return given[0]
    parts = [part for part in given if len(part)] or given[:1]
    operator = _stacked(
        [part.operator for part in parts], [len(part) for part in parts], state.width
    )
    data = Observations(
        np.concatenate([part.values for part in parts]),
        operator,
        np.concatenate([part.errors.std for part in parts]),
        coordinates=None
        if isinstance(operator, IndexOperator) and all(part.coordinates is None for part in parts)
        else stacked_places([places_of(part, state) for part in parts]),
    )
    data.missing = sum(part.missing for part in given)
    tags = [part.tags for part in parts]
    if any("reach" in own for own in tags):
        tags = [{"reach": Reach().tag(len(part)), **part.tags} for part in parts]
    data.tags = {name: np.concatenate([own[name] for own in tags]) for name in tags[0]}
    kinds = [part.likelihood for part in parts]
    which = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    data.likelihood = kinds[0] if kinds.count(kinds[0]) == len(kinds) else Mixed(kinds, which)
    if not all(isinstance(part.errors, Diagonal) for part in parts):
        if isinstance(data.likelihood, Mixed):
            raise InputError("correlated errors cannot share an analysis with another likelihood")
        data.errors = as_error_covariance(None, _blocks(parts), len(data), np.arange(len(data)))
    return data


def _blocks(parts: Sequence[Observations]) -> Any:
    from scipy.sparse import block_diag, csr_array, diags

    blocks = [getattr(part.errors, "matrix", diags(part.errors.std**2)) for part in parts]
    return block_diag([csr_array(block) for block in blocks], format="csr")


def _stacked(operators: Sequence[Operator], counts: list[int], width: int) -> Operator:
    """As simple as its parts allow, since filters make use of indices and matrices."""
    entries = [one.entries for one in operators if isinstance(one, IndexOperator)]
    if len(entries) == len(operators):
        return IndexOperator(np.concatenate(entries))
    linear = [one for one in operators if isinstance(one, IndexOperator | MatrixOperator)]
    if len(linear) < len(operators):
        return StackedOperator(operators, counts, np.arange(sum(counts)))
    from scipy.sparse import csr_array, vstack

    rows = [
        csr_array(one.matrix) if isinstance(one, MatrixOperator) else picking(one.entries, width)
        for one in linear
    ]
    return MatrixOperator(vstack(rows, format="csr"))


def picking(entries: Indices, width: int) -> Any:
    """The sparse matrix that takes these entries."""
    from scipy.sparse import csr_array

    count = len(entries)
    return csr_array((np.ones(count), entries, np.arange(count + 1)), shape=(count, width))


def places_of(data: Observations, state: State) -> Array | None:
    operator = untransformed(data.operator)
    if data.coordinates is None and isinstance(operator, IndexOperator):
        return state.coordinates(operator.entries)
    return data.coordinates


def stacked_places(places: Sequence[Array | None]) -> Array | None:
    """None unless all have coordinates, and as many of them."""
    known = [at for at in places if at is not None]
    is_alike = len(known) == len(places) and len({at.shape[1] for at in known}) == 1
    return np.vstack(known) if is_alike else None
