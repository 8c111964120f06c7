"""Observations that the forecast cannot explain."""

import numpy as np

from pardas.arrays import Array
from pardas.ensemble.ensemble import Ensemble
from pardas.observations.observations import Observations


def without_outliers(forecast: Ensemble, data: Observations, beyond: Array | float) -> Observations:
    """Those within `beyond` standard deviations, of the forecast and the error together."""
    if len(data) == 0:
        return data
    mean, spread = data.predict(forecast).moments()
    far = np.abs(data.values - mean) > beyond * np.hypot(spread, data.errors.std)
    far = forecast.team.max(far.astype(np.float64)) > 0
    return data.select(np.flatnonzero(~far)) if far.any() else data
