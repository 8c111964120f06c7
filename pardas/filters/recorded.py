"""Analyses of data whose predictions were recorded beforehand, as by a run of the model."""

import numpy as np

from pardas.arrays import Array
from pardas.ensemble.ensemble import Ensemble
from pardas.filters.base import Filter
from pardas.observations.observations import Observations
from pardas.observations.operators import FunctionOperator, RecordedOperator


def analyse_recorded(
    filter: Filter, prior: Ensemble, data: Observations, predicted: Array, seed: int
) -> Ensemble:
    """In the prior's memory, with this rank's (m, p) `predicted` in place of the data's operator.

    A local filter needs the data's `coordinates`.
    """
    rows = np.arange(len(data))
    nowhere = FunctionOperator(lambda _: predicted, len(data), rows)
    recorded = data.through(RecordedOperator(lambda: predicted, rows, nowhere))
    return filter.analyse(prior, recorded, seed=seed, overwrite=True)
