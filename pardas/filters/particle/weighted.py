"""Turning importance weights into a posterior."""

import numpy as np

from pardas.arrays import Array
from pardas.ensemble.ensemble import Ensemble
from pardas.ensemble.weights import Weights, warn_if_collapsed
from pardas.errors import RunError


def weigh(members: Ensemble, log_weights: Array) -> Ensemble:
    """The posterior for importance weights whose sum estimates the likelihood of the data."""
    if log_weights.max() == -np.inf:
        raise RunError("the data have likelihood zero for every member")
    weighting, log_likelihood = Weights.from_log(log_weights)
    warn_if_collapsed(weighting)
    return members.changed(weighting=weighting).noting(log_likelihood=log_likelihood)
