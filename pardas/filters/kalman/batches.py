"""Observations of equal reach, which the localized EnKF analyses one batch after another.

A taper that differs by observation is no correlation function, so one system for them all need
not be positive definite. Batches with independent errors may follow each other (Houtekamer &
Mitchell 2001), and each has one taper.
"""

from dataclasses import replace

import numpy as np

from pardas.arrays import Indices
from pardas.ensemble.ensemble import Ensemble
from pardas.errors import InputError
from pardas.filters.kalman.tapered import Neighbourhoods
from pardas.observations.covariances import Dense, Sparse
from pardas.observations.localization import Geometry
from pardas.observations.observations import Observations
from pardas.observations.reach import Reach, reaches_of


def batches_of(
    prior: Ensemble, data: Observations, default: Reach, taper: str
) -> list[Neighbourhoods]:
    """In the order of their first observations."""
    geometry, names = Geometry(prior, data), [part.name for part in prior.state.variables]
    reaches, which = reaches_of(data.tags.get("reach"), len(data), default)
    numbers: dict[Reach, int] = {}
    batch = np.array([numbers.setdefault(_plain(own, names), len(numbers)) for own in reaches])
    batch = batch[which]
    if len(numbers) > 1:
        _require_independent(data, batch)
    return [
        Neighbourhoods(prior, geometry, np.flatnonzero(batch == number), reach, taper)
        for reach, number in numbers.items()
    ]


def _plain(reach: Reach, names: list[str]) -> Reach:
    """One spelling for reaches that mean the same, as a batch more would change the result."""
    return replace(
        reach,
        vertical_radius=None if reach.vertical_radius == np.inf else reach.vertical_radius,
        updates=tuple(name for name in names if name in (reach.updates or names)),
    )


def _require_independent(data: Observations, batch: Indices) -> None:
    if isinstance(data.errors, Dense | Sparse):
        rows, columns = data.errors.matrix.nonzero()
        if (batch[rows] != batch[columns]).any():
            raise InputError(
                "observations whose errors are correlated need the same radius, vertical_radius "
                "and updates"
            )
