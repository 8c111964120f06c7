"""What the iterative filter needs of a run's bounds, periods and transforms."""

from pardas.arrays import Array
from pardas.ensemble.ensemble import Ensemble
from pardas.filters.base import Filter
from pardas.observations.observations import Observations


class Limits:
    """None at all. A run's `Constraints` says what each method does."""

    def hold(self, block: Array) -> int:
        return 0

    def count(self, clipped: int, members: Ensemble) -> int:
        return 0

    def unwrap(self, members: Ensemble) -> None:
        return

    def unwrapped(self, members: Ensemble) -> Ensemble:
        return members

    def shift(self, block: Array, origin: Array, target: Array) -> None:
        block += target - origin

    def beside(self, unwrapped: Ensemble, data: Observations) -> Observations:
        return data

    def analyse(self, filter: Filter, prior: Ensemble, data: Observations, seed: int) -> Ensemble:
        return filter.analyse(prior, data, seed=seed, overwrite=True)
