"""Observations' coordinates as the filters take them: over columns, with the height first."""

import numpy as np

from pardas.arrays import Array, Indices
from pardas.observations.interpolation import Stencil
from pardas.state.description import State, Variable
from pardas.state.places import Columns


def with_heights(state: State, across: Array, heights: Array | None = None) -> Array:
    """Without `heights` they lie at the surface."""
    if not state.has_levels:
        return across
    if not across.shape[1]:  # a single column
        across = np.zeros((len(across), 1))
    return np.column_stack([np.full(len(across), np.nan) if heights is None else heights, across])


def heights_of(variable: Variable, stencil: Stencil, stated: Array | None) -> Array | None:
    """Those `stated` on the variable's cells, or else those of the nearest cells."""
    if not isinstance(columns := variable.place, Columns):
        return None
    if stated is not None:
        return stated * variable.cells.height_scale
    nearest: Indices = stencil.entries[np.arange(len(stencil.entries)), stencil.weights.argmax(1)]
    return columns.heights(*columns.locate(nearest.clip(0)))
